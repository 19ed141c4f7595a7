"""Every plan is scored here, whoever made it: its timing says when repairs end, and its service what that brings."""

from itertools import compress
from typing import Any, cast

import numpy as np

from gnnpr.model.amounts import Utility, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.result import Result
from gnnpr.model.rules import works_from
from gnnpr.model.timing import Plan, timetable_of
from gnnpr.service import service_of
from gnnpr.service.base import SecondsLeft, unlimited

_PROOF_TOLERANCE, _NOISE = 1e-6, 1e-5  # as shares of the loss, where a simulator gives it


def result_of(
    problem: Problem,
    plan: Plan,
    least_lost: Utility = 0,
    method: str = "given",
    *,
    rough_bound: bool = False,
    seconds_left: SecondsLeft = unlimited,
    urgent_first: bool = False,
) -> Result:
    """The Result of a plan whose elements are numbers. No plan loses less utility than `least_lost`.

    Where `seconds_left` runs out, the loss is an estimate. With `urgent_first`, a plan that takes no heed of
    priorities or deadlines is rearranged for them.
    """
    service, timetable, cost = service_of(problem), timetable_of(problem, plan), None
    restoration = service.final_restoration(timetable, seconds_left)
    if urgent_first and problem.internal.urgent:
        timetable, heedless = timetable.urgent_first(), restoration.lost
        restoration = service.final_restoration(timetable, seconds_left)
        cost = extra_loss(restoration.lost, heedless)
    lost = restoration.lost
    proven = least_lost >= (lost * (1 - _PROOF_TOLERANCE) if isinstance(lost, float) else lost)
    least = lost if proven else least_lost
    return Result(timetable, restoration, least, method, rough_bound=rough_bound, priority_cost=cost)


def extra_loss(lost: Utility, other: Utility) -> int | float:
    """How much more one plan loses than another, if that is more than a simulator's noise."""
    noise = _NOISE * lost if isinstance(lost, float) else 0
    return plain(lost - other) if lost - other > noise else 0


def real_loss(problem: Problem, lost: Utility, lacking: Utility) -> Utility:
    """A solver's loss or bound in utility × steps. `lacking` is what is not served before any repair.

    Where ticks are rounded it errs low, by less than a tick, so that a bound stays one.
    """
    if problem.origin is None:
        return lost
    counts = problem.internal.counts
    return (lost + lacking * counts.ends_on_ticks) * counts.tick


def lacking_at_first(problem: Problem) -> Utility:
    """What is not served before any repair."""
    internal, service = problem.internal, cast(Any, service_of(problem))
    if problem.service != CONNECTED:
        optimist, damaged = service.optimist, service.damaged
        # A bound must hold for states that serve more than the rule has found.
        return max(service.full - (optimist(service.by_job(damaged)) if optimist else service.total(damaged)), 0)
    ready_at = np.zeros(len(problem.elements), np.int64)
    ready_at[internal.failed] = 1
    waiting = compress(internal.counts.utility, works_from(internal.wiring, ready_at))
    return sum(waiting) * internal.counts.utility_unit
