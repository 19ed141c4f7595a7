"""Lower bounds on the loss that take about as long as a sort.

Most count a repair in progress as partly done. The utility reached with a given amount of work then lies under a
concave curve, and `unfinished_loss` adds back the least that this overstates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.instance import Instance, arcs
from gnnpr.solvers.connectivity.trees import dominator_tree, horn

Floats = NDArray[np.float64]
ROUNDING = 1e-9  # of the largest possible loss: more than floating-point sums of a million terms can be off by
_MOST_SPANS = 2048


class Spans(NamedTuple):
    """All steps but the last, in runs of consecutive ones, so that no cost grows with the number of steps."""

    steps: Floats
    mean_work: Floats
    most_work: Floats


def is_linear(instance: Instance) -> bool:
    """Whether a repair's step is simply the work done so far. Much more is known about this case."""
    return instance.rate == 1 and len(instance.arrived) == 1


def quick_bound(instance: Instance) -> int:
    """No order loses less."""
    return max(knapsack_bound(instance), dominator_bound(instance))


def knapsack_bound(instance: Instance) -> int:
    """The loss if any node could be repaired at any time, and in part."""
    demand, spans = shared_demand(instance), step_spans(instance)
    return loss_under(instance, demand, spans, knapsack_curve(instance, demand, spans))


def knapsack_curve(instance: Instance, demand: Ints, spans: Spans) -> Floats:
    ranked = by_ratio(instance.utility, demand)
    paid = ranked[demand[ranked] > 0]
    work = np.concatenate([[0], demand[paid].cumsum()])
    worth = np.concatenate([[0], instance.utility[paid].cumsum()]) + instance.utility[demand == 0].sum()
    return np.interp(spans.mean_work, work, worth)


def dominator_bound(instance: Instance) -> int:
    """The loss if a node needed only the nodes on all of its paths to the root. Exact on a tree at one a step."""
    order = horn(dominator_tree(instance), instance.utility, instance.demand)[0]
    worth, work, rate = int(instance.utility.sum()), int(instance.demand.sum()), instance.rate
    weighted = sum(map(int.__mul__, instance.utility[order].tolist(), instance.demand[order].cumsum().tolist()))
    if worth * work >= 2**52:  # below this, floats tell all different ratios apart
        weighted -= math.ceil(ROUNDING * worth * work)
    head_start = max(arrived - step * rate for step, arrived in enumerate(instance.arrived.tolist()))
    return max(0, -((head_start * worth - weighted) // rate) - worth)


def loss_under(instance: Instance, demand: Ints, spans: Spans, curve: Floats) -> int:
    """The least loss, given for each span a bound on its mean utility that counts repairs in progress in part."""
    everything = float(instance.utility.sum())
    margin = ROUNDING * everything
    fluid = spans.steps @ (everything - curve - margin) + unfinished_loss(instance, demand).sum()
    whole = spans.steps @ (everything - np.where(spans.steps == 1, np.floor(curve + margin), curve))
    return max(0, math.ceil(fluid), math.ceil(whole - margin * spans.steps.sum()))


def unfinished_loss(instance: Instance, demand: Ints) -> Floats:
    """For each node, the least utility that counting it in part credits it with before it is finished."""
    most = max(instance.rate, int(np.diff(instance.arrived).max(initial=0)))
    ends = (np.maximum(demand - 1, 0) // most).astype(float)  # of steps, that must fall within its repair
    return instance.utility * ends * (demand - most * (ends + 1) / 2) / np.maximum(demand, 1)


def step_spans(instance: Instance) -> Spans:
    steps = max(step_of(int(instance.demand.sum()), instance.arrived, instance.rate) - 1, 0)
    listed = min(steps, len(instance.arrived) - 1)
    early = instance.arrived[1 : listed + 1].astype(float)
    later = int(steps - listed)
    count = max(1, min(later, _MOST_SPANS))
    edges = np.arange(count + 1) * (later // count) + np.minimum(np.arange(count + 1), later % count)
    first, last = (instance.arrived[listed] + float(instance.rate) * step for step in (edges[:-1] + 1, edges[1:]))
    return Spans(
        np.concatenate([np.ones(listed), np.diff(edges)]),
        np.concatenate([early, (first + last) / 2]),
        np.concatenate([early, last]),
    )


def shared_demand(instance: Instance) -> Ints:
    """Demands under which undamaged groups are not free: each takes a share from the repair that reconnects it.

    Whatever the order, no node ends later with these demands than it does with the real ones.
    """
    demand, size = instance.demand, len(instance.demand)
    if demand[1:].all():
        return demand
    node, group = arcs(instance.indptr, instance.indices).T
    kept = (demand[group] == 0) & (instance.utility[group] > 0)
    node, group = node[kept], group[kept]
    # One of a node's neighbours works before it does.
    brought = np.minimum(np.bincount(node, minlength=size), np.diff(instance.indptr) - 1)
    offer = demand // np.maximum(brought + (instance.utility > 0), 1)
    taken, largest, total = np.zeros((3, size), np.int64)
    taken[group] = demand.max()
    np.minimum.at(taken, group, offer[node])
    np.maximum.at(largest, node, taken[group])
    np.add.at(total, node, taken[group])
    return demand - np.minimum(total, largest * brought) + taken


def by_ratio(utility: Ints, demand: Ints) -> Ints:
    """All nodes but the root, from the highest utility/demand down."""
    ratio = np.where(demand > 0, utility / np.maximum(demand, 1), np.inf)
    return np.argsort(-ratio[1:], kind="stable") + 1
