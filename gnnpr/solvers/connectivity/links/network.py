"""An Instance with its cut links as arcs between sites, and the ways between the two forms."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.instance import Instance, arcs


class Network(NamedTuple):
    """The *sites* are the nodes of an Instance that are no links; site 0 is its root.

    A *tour* lists every site but the root once, each after a neighbour. It enters each site by the cheapest arc from an
    earlier one. A link gives nothing by itself, so the best tour loses just what the best order of the Instance does.
    """

    indptr: Ints  # of the arcs into each site, cheapest first; at most one from each other site
    tail: Ints
    cost: Ints  # the work on the arc's link and on the site that it enters
    reverse: Ints  # the arc in the other direction
    utility: Ints
    arrived: Ints
    rate: int
    node: Ints  # of the Instance, for each site
    link: Ints  # the node of the Instance on each arc, or 0


def link_nodes(instance: Instance) -> np.ndarray:
    """Which nodes act as cut links: failed, without utility, and with at most two neighbours. No two touch."""
    is_link = (instance.demand > 0) & (instance.utility == 0) & (np.diff(instance.indptr) <= 2)
    a, b = arcs(instance.indptr, instance.indices).T
    is_link[a[is_link[a] & is_link[b] & (a < b)]] = False  # real links are numbered after the failed nodes
    return is_link


def network_of(instance: Instance) -> Network:
    is_link = link_nodes(instance)
    node, site = np.flatnonzero(~is_link), np.cumsum(~is_link) - 1
    head, tail = arcs(instance.indptr, instance.indices).T
    link = np.where(is_link[tail], tail, 0)
    ends = instance.indices[instance.indptr[link]] + instance.indices[instance.indptr[link + 1] - 1]
    tail = np.where(link, ends - head, tail)
    kept = ~is_link[head] & (head != tail)
    head, tail, link = site[head[kept]], site[tail[kept]], link[kept]

    by_work = np.lexsort((link, instance.demand[link]))
    pairs, cheapest = np.unique((head * len(node) + tail)[by_work], return_index=True)
    by_head = np.argsort(pairs // len(node) * len(link) + cheapest)
    head, tail, link = (column[by_work[cheapest[by_head]]] for column in (head, tail, link))
    reverse = np.argsort(by_head)[np.searchsorted(pairs, tail * len(node) + head)]
    indptr, cost = np.searchsorted(head, np.arange(len(node) + 1)), instance.demand[link] + instance.demand[node[head]]
    return Network(indptr, tail, cost, reverse, instance.utility[node], instance.arrived, instance.rate, node, link)


def graph_of(network: Network, demand: Ints) -> Instance:
    """The sites and their neighbours, with these demands in place of the arcs' costs."""
    return Instance(network.indptr, network.tail, network.utility, demand, network.arrived, network.rate)


def heads(network: Network) -> Ints:
    """The site that each arc enters."""
    return network.tail[network.reverse]


def tour_of(network: Network, order: Ints) -> Ints:
    """The sites in an order of the Instance. The tour loses no more than the order."""
    site = np.zeros(len(order) + 1, np.int64)
    site[network.node] = np.arange(len(network.node))
    return site[order][site[order] > 0]


def order_of(instance: Instance, network: Network, tour: Ints) -> Ints:
    """The order that repairs a tour's links as it needs them, and the others last. It loses no more than the tour."""
    wish = np.column_stack([network.link[entries(network, tour)[tour]], network.node[tour]]).ravel()
    return order_starting_with(instance, wish[wish > 0])


@compiled
def entries(network: Network, tour: Ints) -> Ints:
    """The arc by which a tour enters each site: the cheapest, and of those the one from the earliest site."""
    place, entry = np.zeros(len(tour) + 1, np.int64), np.zeros(len(tour) + 1, np.int64)
    for at in range(len(tour)):
        place[tour[at]] = at + 1
    for v in tour:
        earliest = place[v]
        for arc in range(network.indptr[v], network.indptr[v + 1]):
            if earliest < place[v] and network.cost[arc] > network.cost[entry[v]]:
                break
            if place[network.tail[arc]] < earliest:
                entry[v], earliest = arc, place[network.tail[arc]]
    return entry


@compiled
def tour_loss(network: Network, tour: Ints) -> int:
    entry, work, lost = entries(network, tour), 0, 0
    for v in tour:
        work += network.cost[entry[v]]
        lost += network.utility[v] * (step_of(work, network.arrived, network.rate) - 1)
    return lost
