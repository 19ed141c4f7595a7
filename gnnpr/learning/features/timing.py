"""Features of how a repair falls across the steps, which matter once a step's resources can outlast it."""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import FRONTIER, Recovery, Status
from gnnpr.learning.features.knapsack import Floats, Knapsack, knapsack
from gnnpr.model.instance import Instance
from gnnpr.model.rules import Ints, arrived_by, step_of

SUPPLY_FEATURES = ("has_leftovers", "repairs_a_step", "supply_now", "supply_next", "supply_after_next")
TIMING_FEATURES = ("ends_this_step", "steps", "gain_a_step", "leftover", "filled_gain", "filled_ratio", "unfilled")
SECOND_FEATURES = (*TIMING_FEATURES, "opened", "gain", "ratio_to_best")
_FILLERS = 12


@compiled
def _has_leftovers(instance: Instance) -> bool:
    return instance.rate > 1 or len(instance.arrived) > 1


@compiled
def supply_features(instance: Instance, work: int, left: Knapsack) -> Floats:
    """All 0 where every repair ends with its step."""
    x = np.zeros(5)
    if _has_leftovers(instance):
        x[0], x[1] = 1.0, np.log1p(min(1 / left.steps_a_repair, 20.0))
        now = step_of(work + 1, instance.arrived, instance.rate)
        for ahead in range(3):
            until = arrived_by(now + ahead, instance.arrived, instance.rate)
            x[2 + ahead], work = np.log1p(min((until - work) / left.mean_demand, 20.0)), until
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
        x[row, 0], x[row, 1] = step == now, np.log(steps) / 2
        x[row, 2] = np.log1p(filled / steps)
        x[row, 3] = np.log1p(min((step_end - end) / left.mean_demand, 20.0))
        x[row, 4] = np.log1p(filled)
        x[row, 5] = np.log(filled * left.mean_demand / (step_end - work) + 0.05) / 2
        x[row, 6] = np.log1p(min(room / left.mean_demand, 20.0))


def second_features(recovery: Recovery, first: int, seconds: Ints) -> NDArray[np.float32]:
    """A row for each node that could take the leftover of `first`."""
    x = np.zeros((len(seconds), len(SECOND_FEATURES)), np.float32)
    if len(seconds):
        later = recovery.after(first)
        left = knapsack(later.instance, later.status, later.work)
        timing_features(x, later.instance, later.status, later.work, left, seconds)
        gain = left.gain[seconds] / left.mean_utility
        ratio = gain * left.mean_demand / later.instance.demand[seconds] + 0.02
        x[:, -3] = (recovery.status[seconds] != FRONTIER) & (first != recovery.started)
        x[:, -2], x[:, -1] = np.log1p(gain), -np.log1p(4 * np.log(ratio.max() / ratio))
    return x
