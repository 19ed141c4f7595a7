"""The graph that the GNN works on: places without service, and cut links as the work of going between them."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.env.recovery import FRONTIER, NONE, WORKING, Status
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.connectivity.instance import Instance

_NO_ENTRY = 2**62
_LISTED_STEPS = 64  # of uneven resources that a dark graph knows of, before the lasting rate


class Places(NamedTuple):
    """An instance with each cut link folded into an arc. The other nodes but the root are places.

    `members` and each place's arcs are sorted by what the places are like and not by their numbers, so ties that are
    broken by position do not depend on the numbering. Utilities have no common factor.
    """

    members: Ints
    indptr: Ints  # by node of the instance
    heads: Ints
    links: Ints  # the node of the instance that is each arc's cut link, or NONE
    utility: Ints
    utility_unit: int


class DarkGraph(NamedTuple):
    """The places that do not work yet, breadth first from place 0, which stands for all that works.

    The arcs of place 0 lead to the candidates, places 1, 2, ..., by their cheapest entries. Any other arc is kept only
    if it is cheaper than its head's entry, so no plan worth making is lost. Steps and work count from now.
    """

    indptr: Ints
    heads: Ints
    link: Ints  # the work of each arc's cut link, or 0
    utility: Ints
    demand: Ints
    hops: Ints
    nodes: Ints  # each place's node of the instance
    moves: Ints  # for each candidate, the node to repair next: its cheapest cut link, or itself
    arrived: Ints
    rate: int


def places_of(instance: Instance) -> Places:
    unit = max(int(np.gcd.reduce(instance.utility)), 1)
    utility = instance.utility // unit
    kinds = (np.unique(amounts, return_inverse=True)[1] for amounts in (utility, instance.demand))
    rank = np.argsort(np.argsort(_signatures(instance, *kinds), kind="stable"))
    tails, heads, links, is_place = _fold_links(instance)
    order = np.lexsort((np.where(links == NONE, -1, rank[links]), rank[heads], tails))
    members = np.flatnonzero(is_place)[1:]
    indptr = np.searchsorted(tails[order], np.arange(len(utility) + 1))
    return Places(members[np.argsort(rank[members])], indptr, heads[order], links[order], utility, unit)


@compiled
def _signatures(instance: Instance, utility_kind: Ints, demand_kind: Ints) -> Ints:
    """A hash of each node's surroundings, by colour refinement. Overflow wraps round."""
    colour = utility_kind * 1_000_003 + demand_kind
    colour[0] = -1
    for _ in range(6):
        for v in range(len(colour)):
            mixed = (colour[v] + 1) * 6_364_136_223_846_793_005
            colour[v] = (mixed ^ (mixed >> 29)) * 1_442_695_040_888_963_407
        heard = colour.copy()
        for v in range(len(colour)):
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                heard[v] += colour[instance.indices[arc]] >> 7
        colour = heard
    return colour


@compiled
def _fold_links(instance: Instance) -> tuple[Ints, Ints, Ints, Status]:
    """The tail, head and cut link of each arc, and which nodes are places.

    A cut link is any failed node without utility that has one or two neighbours, none of them of its own sort.
    """
    indptr, indices, size = instance.indptr, instance.indices, len(instance.demand)
    thin, is_place = np.zeros(size, np.int8), np.ones(size, np.int8)
    for v in range(1, size):
        thin[v] = instance.demand[v] > 0 and not instance.utility[v] and indptr[v + 1] - indptr[v] <= 2
    for v in range(1, size):
        is_place[v] = not thin[v] or thin[indices[indptr[v]]] or thin[indices[indptr[v + 1] - 1]]
    arcs, count = np.empty((3, len(indices)), np.int64), 0
    for v in range(1, size):
        for arc in range(indptr[v], indptr[v + 1] if is_place[v] else 0):
            head, link = indices[arc], NONE
            if not is_place[head]:
                link, head = head, indices[indptr[head]] + indices[indptr[head + 1] - 1] - v
            if head != v:
                arcs[0, count], arcs[1, count], arcs[2, count] = v, head, link
                count += 1
    return arcs[0, :count], arcs[1, :count], arcs[2, :count], is_place


@kernel
def move_to(instance: Instance, places: Places, status: Status, place: int) -> int:
    """The next repair on the way to a dark place: itself, or its cheapest link from what works. NONE if neither."""
    if status[place] == FRONTIER:
        return place
    move = NONE
    for arc in range(places.indptr[place], places.indptr[place + 1]):
        link = places.links[arc]
        if link != NONE and status[link] == FRONTIER:
            move = link if move == NONE or instance.demand[link] < instance.demand[move] else move
    return move


@compiled
def dark_graph(instance: Instance, places: Places, status: Status, work: int, members: Ints) -> DarkGraph:
    """Of those `members` that do not work and can be reached through each other. Members must not repeat."""
    number = np.zeros(len(status), np.int32)  # -1 for a member that is not reached yet
    most = len(members) + 1
    nodes, hops, moves = np.zeros(most, np.int64), np.zeros(most, np.int64), np.empty(most, np.int64)
    entry, size, arcs = np.empty(most, np.int64), 1, most
    for v in members:
        if status[v] != WORKING:
            number[v], move = -1, move_to(instance, places, status, v)
            arcs += places.indptr[v + 1] - places.indptr[v]
            if move != NONE:
                entry[size], moves[size - 1] = 0 if move == v else instance.demand[move], move
                number[v], nodes[size], hops[size] = size, v, 1
                size += 1
    candidates = count = size - 1
    indptr, heads, links = np.zeros(most + 1, np.int64), np.empty(arcs, np.int64), np.empty(arcs, np.int64)
    for arc in range(candidates):
        heads[arc], links[arc] = arc + 1, entry[arc + 1]
    indptr[1], place = count, 1
    while place < size:
        for arc in range(places.indptr[nodes[place]], places.indptr[nodes[place] + 1]):
            head, link = places.heads[arc], 0 if places.links[arc] == NONE else instance.demand[places.links[arc]]
            if number[head] < 0:
                number[head], nodes[size], hops[size], entry[size] = size, head, hops[place] + 1, _NO_ENTRY
                size += 1
            if number[head] and link < entry[number[head]]:
                heads[count], links[count] = number[head], link
                count += 1
        place += 1
        indptr[place] = count
    utility, demand = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for place in range(1, size):
        utility[place], demand[place] = places.utility[nodes[place]], instance.demand[nodes[place]]
    return DarkGraph(
        indptr[: size + 1], heads[:count], links[:count], utility, demand, hops[:size], nodes[:size],
        moves[:candidates], _arrivals_from(instance, work), instance.rate,
    )  # fmt: skip


@compiled
def _arrivals_from(instance: Instance, work: int) -> Ints:
    """`arrived` for a clock whose step 1 is the one in which the next work is done."""
    now = step_of(work + 1, instance.arrived, instance.rate)
    begun = arrived_by(now, instance.arrived, instance.rate) - work != instance.rate
    arrived = np.zeros(min(max(len(instance.arrived) - now, int(begun)), _LISTED_STEPS) + 1, np.int64)
    for step in range(1, len(arrived)):
        arrived[step] = arrived_by(now + step - 1, instance.arrived, instance.rate) - work
    return arrived
