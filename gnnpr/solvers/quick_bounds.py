"""Lower bounds on the loss under connectivity that take about as long as a sort.

Most count a repair in progress as partly done. The utility reached with a given amount of work then lies under a
concave curve, and `unfinished_loss` adds back the least that this overstates.
"""

import math
from operator import mul
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.graph import Graph, dominator_tree, entry_work, horn, without_links
from gnnpr.solvers.instance import KERNEL_LIMIT, Floats, Instance, arc_owners, arcs, head_start, most_work_a_step

ROUNDING = 1e-9  # of the largest possible loss: more than floating-point sums of a million terms can be off by
_MOST_SPANS = 2048


class Spans(NamedTuple):
    """All steps but the last, in runs of consecutive ones, so that no cost grows with the number of steps."""

    steps: Floats
    mean_work: Floats
    most_work: Floats


@inline_subroutine
def is_linear(instance: Instance | Graph) -> bool:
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
    """The most utility that each span's work can bring, taking the nodes by falling utility/demand."""
    paid = np.flatnonzero(demand)
    paid = paid[np.argsort(-instance.utility[paid] / demand[paid], kind="stable")]
    work = np.concatenate([[0], demand[paid].cumsum()])
    utility = np.concatenate([[0], instance.utility[paid].cumsum()]) + instance.utility[demand == 0].sum()
    return np.interp(spans.mean_work, work, utility)


def dominator_bound(instance: Instance) -> int:
    """The loss if a node needed only the nodes on all of its paths to the root. Exact on a tree at one a step."""
    order = horn(dominator_tree(instance), instance.utility, instance.demand)[0]
    largest = int(instance.utility.sum()) * int(instance.demand.sum())
    utilities, ends = instance.utility[order].tolist(), instance.demand[order].cumsum().tolist()
    weighted = sum(map(mul, utilities, ends))  # in Python's integers, which do not overflow
    if largest >= 2**52:  # below this, floats tell all different ratios apart
        weighted -= math.ceil(ROUNDING * largest)
    return max(0, loss_in_steps(instance, weighted))


def loss_in_steps(instance: Instance, weighted_work: int) -> int:
    """The least loss, given a bound on the sum of each node's utility × the work done when it comes back.

    What needs so much work ends no sooner than in step (work − head start) ÷ rate.
    """
    everything = int(instance.utility.sum())
    return -((head_start(instance.arrived, instance.rate) * everything - weighted_work) // instance.rate) - everything


def loss_under(instance: Instance, demand: Ints, spans: Spans, curve: Floats) -> int:
    """The least loss, given for each span a bound on its mean utility that counts repairs in progress in part."""
    everything = float(instance.utility.sum())
    margin = ROUNDING * everything
    in_part = spans.steps @ (everything - curve - margin) + unfinished_loss(instance, demand).sum()
    # In a single step the utility is a whole number, so its bound may be rounded down.
    whole = spans.steps @ (everything - np.where(spans.steps == 1, np.floor(curve + margin), curve))
    return max(0, math.ceil(in_part), math.ceil(whole - margin * spans.steps.sum()))


def unfinished_loss(instance: Instance, demand: Ints) -> Floats:
    """For each node, the least utility that counting it in part credits it with before it is finished."""
    most = most_work_a_step(instance.arrived, instance.rate)
    ends = (np.maximum(demand - 1, 0) // most).astype(float)  # of steps, that must fall within its repair
    return instance.utility * ends * (demand - most * (ends + 1) / 2) / np.maximum(demand, 1)


def step_spans(instance: Instance) -> Spans:
    steps = max(step_of(int(instance.demand.sum()), instance.arrived, instance.rate) - 1, 0)
    listed = min(steps, len(instance.arrived) - 1)
    # A span for each step whose resources are listed, and spans of about equal length for the later ones.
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


# What a node of a Graph costs at the least, whichever arc enters it.


def relaxed_instance(graph: Graph) -> Instance:
    """Each node with the work of its cheapest arc added to its demand. No sequence loses more here than on the graph.

    An arc from a node that can only be reached through this one is of no use, and does not count.
    """
    plain = without_links(graph, graph.demand)
    if not graph.link_work.any():
        return plain
    useless = dominator_tree(plain)[graph.neighbour] == arc_owners(graph.indptr)
    cheapest = np.minimum.reduceat(np.where(useless, KERNEL_LIMIT, entry_work(graph)), graph.indptr[1:-1])
    return without_links(graph, np.append(0, cheapest))


def unfinished_by_arc(graph: Graph, relaxed: Instance) -> Floats:
    """For each arc, the least utility that counting its work in part credits its node with too early.

    A node that is entered for free comes back with its neighbour, so it waits for a move into that from elsewhere.
    """
    owner, work, neighbour = arc_owners(graph.indptr), entry_work(graph), graph.neighbour
    cheapest = graph.indptr[neighbour]
    from_elsewhere: Ints = np.minimum(cheapest + (neighbour[cheapest] == owner), graph.indptr[neighbour + 1] - 1)
    wait = np.where(work > 0, work, np.maximum(work[from_elsewhere], relaxed.demand[neighbour]))
    return unfinished_loss(relaxed._replace(utility=graph.utility[owner]), wait)
