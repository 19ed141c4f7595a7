"""Features of how a repair falls across the steps, which matter once a step's resources can outlast it."""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compat.version1.columns import SECOND_WIDTH, SUPPLY_WIDTH, Second, Supply, Timing
from gnnpr.compat.version1.knapsack import Floats, Knapsack, knapsack
from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import FRONTIER, Recovery, Status
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.instance import Instance

_FILLERS = 12


@compiled
def _has_leftovers(instance: Instance) -> bool:
    return instance.rate > 1 or len(instance.arrived) > 1


@compiled
def supply_features(instance: Instance, work: int, left: Knapsack) -> Floats:
    """All 0 where every repair ends with its step."""
    x = np.zeros(SUPPLY_WIDTH)
    if _has_leftovers(instance):
        x[Supply.HAS_LEFTOVERS.value] = 1.0
        x[Supply.REPAIRS_A_STEP.value] = np.log1p(min(1 / left.steps_a_repair, 20.0))
        now = step_of(work + 1, instance.arrived, instance.rate)
        for ahead in range(3):
            until = arrived_by(now + ahead, instance.arrived, instance.rate)
            x[Supply.NOW.value + ahead], work = np.log1p(min((until - work) / left.mean_demand, 20.0)), until
    return x


@compiled
def timing_features(
    x: NDArray[np.float32], instance: Instance, status: Status, work: int, left: Knapsack, candidates: Ints
) -> None:
    """Fill the leading rows of `x` with how each candidate would end, and what of the frontier fits its leftover."""
    if not _has_leftovers(instance):
        return
    fillers, count = np.empty(_FILLERS + 1, np.int64), 0
    for v in left.ranked:
        if status[v] == FRONTIER and count <= _FILLERS:
            fillers[count] = v
            count += 1
    now = step_of(work + 1, instance.arrived, instance.rate)
    for row, v in enumerate(candidates):
        end = work + instance.demand[v]
        step = step_of(end, instance.arrived, instance.rate)
        step_end = arrived_by(step, instance.arrived, instance.rate)
        room, filled, tried = step_end - end, left.gain[v], 0
        for w in fillers[:count]:
            tried += w != v
            if w != v and tried <= _FILLERS and instance.demand[w] <= room:
                room -= instance.demand[w]
                filled += left.worth[w]
        filled /= left.mean_utility
        steps = min(step - now + 1, 50)
        x[row, Timing.ENDS_THIS_STEP.value] = step == now
        x[row, Timing.STEPS.value] = np.log(steps) / 2
        x[row, Timing.GAIN_A_STEP.value] = np.log1p(filled / steps)
        x[row, Timing.LEFTOVER.value] = np.log1p(min((step_end - end) / left.mean_demand, 20.0))
        x[row, Timing.FILLED_GAIN.value] = np.log1p(filled)
        x[row, Timing.FILLED_RATIO.value] = np.log(filled * left.mean_demand / (step_end - work) + 0.05) / 2
        x[row, Timing.UNFILLED.value] = np.log1p(min(room / left.mean_demand, 20.0))


def second_features(recovery: Recovery, first: int, seconds: Ints) -> NDArray[np.float32]:
    """A row for each node that could take the leftover of `first`."""
    x = np.zeros((len(seconds), SECOND_WIDTH), np.float32)
    if len(seconds):
        later = recovery.after(first)
        left = knapsack(later.instance, later.status, later.work)
        timing_features(x, later.instance, later.status, later.work, left, seconds)
        gain = left.gain[seconds] / left.mean_utility
        ratio = gain * left.mean_demand / later.instance.demand[seconds] + 0.02
        x[:, Second.OPENED] = (recovery.status[seconds] != FRONTIER) & (first != recovery.started)
        x[:, Second.GAIN], x[:, Second.RATIO_TO_BEST] = np.log1p(gain), -np.log1p(4 * np.log(ratio.max() / ratio))
    return x
