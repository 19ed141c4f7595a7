"""A lower bound on the loss that is still to come from a working set: a fractional knapsack for each step."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.quick import (
    ROUNDING,
    Floats,
    by_ratio,
    is_linear,
    shared_demand,
    step_spans,
    unfinished_loss,
)
from gnnpr.solvers.connectivity.instance import Instance, step_at

_SLACK = 1e-12  # for rounding, in sums of up to some thousand terms
_MOST_CELLS = 4096


class RemainingLoss(NamedTuple):
    light: Ints  # the shared demands
    ranked: Ints  # by utility / shared demand
    unfinished: Floats
    linear: bool  # one resource a step, and amounts small enough for floats to rank all ratios rightly
    # The utility that waits in each step whatever the plan, in cells of `width` steps; empty if nothing is known.
    waiting: Floats
    waited: Floats  # before each cell
    width: int


def remaining_loss_of(instance: Instance, curve: Floats | None) -> RemainingLoss:
    """`curve` bounds the mean utility in each of the `step_spans`."""
    light, everything = shared_demand(instance), int(instance.utility.sum())
    linear = is_linear(instance) and everything * int(instance.demand.sum()) < 2**52
    waiting, width = np.empty(0), 1
    if curve is not None:
        steps = step_spans(instance).steps.astype(np.int64)
        width = int(steps.sum()) // _MOST_CELLS + 1
        last_steps = np.arange(1, (steps.sum() + 1) // width + 2) * width - 1
        # Utility never falls, so the next span's mean bounds every step of a longer span.
        span = np.searchsorted(steps.cumsum(), last_steps)
        span += np.append(steps, 1)[span] > 1
        waiting = np.maximum(everything * (1 - ROUNDING) - np.append(curve, everything)[span], 0)
    facts = (light, by_ratio(instance.utility, light), unfinished_loss(instance, light), linear)
    return RemainingLoss(*facts, waiting, np.append(0, waiting.cumsum() * width), width)


@kernel
def least_to_come(instance: Instance, remaining: RemainingLoss, done: np.ndarray, work: int, waiting: int) -> int:
    """`work` is done so far, and `waiting` is the utility of the nodes that are not `done`.

    Takes the loss of the ratio order, and gives credit for the progress that each step ends on. There are three ways
    to count that credit, and the least of them holds.
    """
    capped = len(remaining.waiting) > 0
    lost, whole, fluid, connected = 0, 0, 0.0, 0.0
    step = step_at(instance, work)
    waited = _waited(remaining, step) if capped else 0.0
    margin = _SLACK * remaining.waited[-1]
    for v in remaining.ranked:
        if done[v]:
            continue
        first, before, worth = step, work, instance.utility[v]
        work += remaining.light[v]
        step = step_at(instance, work)
        lost += worth * (step - 1)
        if step > first and (capped or not remaining.linear):
            progress = work_beyond(instance.arrived, instance.rate, before, first, step)
            credit = (1 + _SLACK) * progress * worth / remaining.light[v]
            unfinished = (1 - _SLACK) * remaining.unfinished[v]
            fluid += credit - unfinished
            if capped:
                earlier, waited = waited, _waited(remaining, step)
                credit = min(credit, (1 + _SLACK) * waiting * (step - first) - (waited - earlier) + margin)
            whole += int(np.floor(credit))
            connected += credit - (unfinished if instance.demand[v] else 0.0)
        waiting -= worth
    after = max(remaining.waited[-1] - waited - margin, 0.0)
    return lost - min(whole - int(after), int(np.floor(min(fluid, connected - after))))


@kernel
def work_beyond(arrived: Ints, rate: int, start: int, first: int, end: int) -> float:
    """The work that has arrived beyond `start`, summed over a range of steps."""
    listed, progress = len(arrived), 0.0
    for step in range(first, min(end, listed)):
        progress += arrived[step] - start
    if end > listed:
        first = max(first, listed)
        at_first = arrived[listed - 1] + (first - listed + 1) * rate - start
        progress += (end - first) * (at_first + (end - first - 1) * rate / 2)
    return progress


@kernel
def _waited(remaining: RemainingLoss, step: int) -> float:
    """The sum of `waiting` over the steps before this one."""
    if remaining.width == 1:
        return remaining.waited[step]
    cell = step // remaining.width
    return remaining.waited[cell] + (step - cell * remaining.width) * remaining.waiting[cell]
