"""Timing: from a plan to when each repair ends."""

from collections.abc import Callable
from typing import NamedTuple

from gnnpr.model.problem import Problem
from gnnpr.model.timetable import Plan, Timetable
from gnnpr.timing.crews import crew_horizon, crew_timetable
from gnnpr.timing.roster import route_horizon, route_timetable


class Timing(NamedTuple):
    timetable: Callable[[Problem, Plan], Timetable]
    horizon: Callable[[Problem], int]


CREWS, ROSTER = "crews", "roster"  # one pool of resources is one crew
TIMINGS = {CREWS: Timing(crew_timetable, crew_horizon), ROSTER: Timing(route_timetable, route_horizon)}


def timing_of(problem: Problem) -> str:
    return ROSTER if problem.roster else CREWS


def timetable_of(problem: Problem, plan: Plan) -> Timetable:
    """The plan names each failed element once, by its number. Those under way may be left out, and are put first."""
    return TIMINGS[timing_of(problem)].timetable(problem, plan)


def horizon_of(problem: Problem) -> int:
    """The steps over which totals are summed. No plan takes longer."""
    return TIMINGS[timing_of(problem)].horizon(problem)
