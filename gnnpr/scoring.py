"""Every plan is scored here, whoever made it: its timing says when repairs end, and its service what that brings."""

from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.model.timetable import Plan
from gnnpr.service import service_of
from gnnpr.timing import timetable_of

_PROOF_TOLERANCE = 1e-6  # as a share of the loss, where a simulator gives it


def result_of(
    problem: Problem, plan: Plan, least_lost: Utility = 0, method: str = "given", *, rough_bound: bool = False
) -> Result:
    """The Result of a plan whose elements are numbers. No plan loses less utility than `least_lost`."""
    timetable = timetable_of(problem, plan)
    restoration = service_of(problem).restoration(timetable)
    lost = restoration.lost
    proven = least_lost >= (lost * (1 - _PROOF_TOLERANCE) if isinstance(lost, float) else lost)
    return Result(timetable, restoration, lost if proven else least_lost, method, rough_bound=rough_bound)
