"""A damaged network and the resources to repair it."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.amounts import Amount, Number, exact, exact_resources
from gnnpr.model.chances import Chance, UnreadChance, checked_chance, read_chance
from gnnpr.model.crews import checked_crews
from gnnpr.model.internal import Internal
from gnnpr.model.records import Link, Node
from gnnpr.model.reduction import count, one_layer, reduce
from gnnpr.model.rules import Wiring, adjacency, works_from

if TYPE_CHECKING:
    import networkx as nx

FUNCTION, INFRASTRUCTURE = LAYERS = ("function", "infrastructure")
_log = logging.getLogger("gnnpr")


class Problem:
    """A damaged network and the resources that arrive each step: a number, or a list whose last entry repeats.

    Each of the `crews` does that much work a step. They are a whole number, or a list for each step that never falls.

    `nodes`, `links` and `resources` hold the input with exact amounts (int or Fraction), without self-loops, and with
    the cheapest of parallel links. `elements` has the id of every node, then (source, target) for every cut link.
    Treat all of them as read-only; `internal` is private. Raises InputError if the input breaks the rules.

    The problem of a re-plan is what is left to do. Its `resources` and `crews` begin at `first_step`, and `under_way`
    has the crew of each element that is in hand. Those come first in every order.
    """

    first_step: int = 1
    under_way: Mapping[Hashable, int] = MappingProxyType({})

    def __init__(
        self,
        nodes: Iterable[Node],
        links: Iterable[Link],
        resources: Number | Sequence[Number] = 1,
        name: str = "",
        crews: int | Sequence[int] = 1,
    ) -> None:
        self.name = name
        self.drawing: Any = None  # private: the map that `read` found, for a plan as GeoJSON
        self.crews = checked_crews(crews)
        self.resources = exact_resources(resources)
        self.nodes = tuple(_checked_node(node) for node in nodes)
        self._index = _index_nodes(self.nodes)
        self.two_layers = _has_two_layers(self.nodes)
        self.links = self._simple_links(links)
        cut = [link for link in self.links if link.demand]
        self.elements: tuple[Hashable, ...] = (*self._index, *((link.source, link.target) for link in cut))

        self._wiring = self._wire()
        self._reachable = self._find_reachable()
        utility = [node.utility for node in self.nodes] + [0] * len(cut)
        demand = [item.demand for item in self.nodes] + [link.demand for link in cut]
        counts = count(self._where_reachable(utility), self._where_reachable(demand), self.resources)
        wiring, same_rule = self._wiring, True
        if self.two_layers:
            is_function = np.array([node.layer == FUNCTION for node in self.nodes] + [False] * len(cut))
            wiring = one_layer(wiring, is_function, self._reachable)
            same_rule = not any(node.utility for node in self.nodes if node.layer == FUNCTION) and all(
                link.supporter is None for link in self.links
            )
        reduction = reduce(wiring, self._reachable, counts, same_rule)
        self.internal = Internal(self.elements, self._index, self._wiring, self._reachable, counts, reduction)

    @classmethod
    def from_networkx(
        cls,
        graph: nx.Graph,
        control: Iterable[Hashable] | Hashable | None = None,
        resources: Number | Sequence[Number] | None = None,
        *,
        default_utility: Number | None = None,
        default_demand: Number | None = None,
        crews: int | Sequence[int] | None = None,
    ) -> Problem:
        """Read the node attributes `utility`, `demand`, `control`, `layer`, `name`, `pos` and `chance`, the edge
        attributes `demand`, `supporter` and `chance`, and the graph attributes `resources` and `crews`. The arguments
        `control`, `resources` and `crews` replace the graph's.

        Where no node has a utility or a demand, each is 1, with a notice. Raises InputError where only some lack it
        and no default is given.
        """
        if control is None:
            controls = {node for node, flag in graph.nodes(data="control") if flag}
        elif control in graph or isinstance(control, str) or not isinstance(control, Iterable):
            controls = {control}
        else:
            controls = set(control)
        if unknown := [repr(node) for node in controls if node not in graph]:
            raise InputError(f"control node {listed(unknown)} is not in the network; ids keep their type.")
        utility = _attribute(graph, "utility", default_utility)
        demand = _attribute(graph, "demand", default_demand)
        nodes = [
            Node(
                v,
                utility[v],
                demand[v],
                v in controls,
                data.get("name"),
                data.get("pos"),
                data.get("layer"),
                _chance(data, f"node {v!r}"),
            )
            for v, data in graph.nodes(data=True)
        ]
        links = [
            Link(a, b, data.get("demand", 0), data.get("supporter"), _chance(data, _named((a, b))))
            for a, b, data in graph.edges(data=True)
        ]
        resources = graph.graph.get("resources", 1) if resources is None else resources
        return cls(nodes, links, resources, graph.name, _crews_of(graph) if crews is None else crews)

    @cached_property
    def unreachable(self) -> list[Hashable]:
        """The nodes that would not work even with everything repaired."""
        return [self.elements[v] for v in np.flatnonzero(~self._reachable[: len(self.nodes)])]

    @cached_property
    def failed(self) -> list[Hashable]:
        """The elements that a plan puts in order: all that is damaged and reachable."""
        return [element for element, work in zip(self.elements, self.internal.counts.demand, strict=True) if work]

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<Problem{name}: {len(self.nodes)} nodes, {len(self.links)} links, {len(self.failed)} to repair>"

    def _simple_links(self, links: Iterable[Link]) -> tuple[Link, ...]:
        kept: dict[tuple[int, int], Link] = {}
        for link in links:
            for end in link[:2]:
                if end not in self._index:
                    raise InputError(f"{_named(link)} ends at {end!r}, which is not a node; add it or fix the link.")
            a, b = self._index[link.source], self._index[link.target]
            if type(link.demand) is not int or link.demand < 0:
                link = link._replace(demand=exact(link.demand, f"the demand of {_named(link)}"))
            if type(link.chance) is not int or link.chance != 1:
                link = link._replace(chance=checked_chance(link.chance, f"the chance of {_named(link)}"))
            if link.supporter is not None and (
                link.supporter not in link[:2] or self.nodes[a].layer == self.nodes[b].layer
            ):
                raise InputError(
                    f"{_named(link)} has the supporter {link.supporter!r}; "
                    "a supporter must be one end of a link between the two layers."
                )
            if a != b:
                key = (a, b) if a < b else (b, a)
                kept[key] = merged(kept[key], link) if key in kept else link
        return tuple(kept.values())

    def _wire(self) -> Wiring:
        pairs, supports, next_cut = [], [], len(self.nodes)
        for link in self.links:
            a, b = self._index[link.source], self._index[link.target]
            if self.nodes[a].layer == self.nodes[b].layer:
                pairs += [(a, next_cut), (next_cut, b)] if link.demand else [(a, b)]
            else:
                for giver, taker in (a, b), (b, a):
                    if link.supporter is None or self._index[link.supporter] == giver:
                        supports.append((giver, taker, next_cut if link.demand else giver))
            next_cut += bool(link.demand)
        control = np.zeros(len(self.elements), dtype=bool)
        control[: len(self.nodes)] = [node.control and not self.two_layers for node in self.nodes]
        return Wiring(*adjacency(len(self.elements), pairs), control, np.array(supports, np.int64).reshape(-1, 3))

    def _find_reachable(self) -> np.ndarray:
        reachable = works_from(self._wiring, np.zeros(len(self.elements), np.int64)) == 0
        supporter, _, link = self._wiring.supports.T
        reachable[link[reachable[supporter]]] = True  # a cut dependency is worth repairing if its supporter can work
        return reachable

    def _where_reachable(self, amounts: list[Amount]) -> list[Amount]:
        return [amount if kept else 0 for amount, kept in zip(amounts, self._reachable.tolist(), strict=True)]


def _named(ends: Sequence[Hashable]) -> str:
    return f"the link {ends[0]!r} – {ends[1]!r}"


def _chance(attributes: dict[str, Any], owner: str) -> Chance:
    return read_chance(attributes.get("chance"), f"the chance of {owner}")


def _crews_of(graph: nx.Graph) -> Sequence[int]:
    """The attribute may mean something else to the graph's owner, so a wrong one is passed over."""
    try:
        return checked_crews(graph.graph.get("crews", 1))
    except InputError as error:
        _log.warning("The graph's attribute %s Planning for one crew.", error)
        return (1,)


def merged(first: Link, second: Link) -> Link:
    """Parallel links count as the cheapest; dependencies in opposite directions make a mutual one.

    Two links with ids of their own part their ends only if both are damaged. Otherwise they may be one link listed
    twice, and the lower chance stands.
    """
    link, chances = _cheapest(first, second), (first.chance, second.chance)
    if chances == (1, 1) or not link.demand:
        return link
    if unread := [chance for chance in chances if isinstance(chance, UnreadChance)]:
        return link._replace(chance=unread[0])
    distinct = None not in (first.id, second.id) and first.id != second.id
    return link._replace(chance=first.chance * second.chance if distinct else min(chances))


def _cheapest(first: Link, second: Link) -> Link:
    if first.demand == second.demand:
        return first if first.supporter == second.supporter else first._replace(supporter=None)
    cheapest = min(first, second, key=lambda link: link.demand)
    if cheapest.supporter is not None and first.supporter != second.supporter:
        raise InputError(f"{_named(first)} is given twice, with different supporters and demands; give it one demand.")
    return cheapest


def _checked_node(node: Node) -> Node:
    if node.layer is not None and node.layer not in LAYERS:
        raise InputError(f"node {node.id!r} has the layer {node.layer!r}; use {FUNCTION} or {INFRASTRUCTURE}.")
    utility = exact(node.utility, f"the utility of node {node.id!r}")
    demand = exact(node.demand, f"the demand of node {node.id!r}")
    chance = getattr(node, "chance", 1)
    if type(chance) is not int or chance != 1:
        chance = checked_chance(chance, f"the chance of node {node.id!r}")
    return Node(node.id, utility, demand, bool(node.control), node.name, node.position, node.layer, chance)


def _index_nodes(nodes: Sequence[Node]) -> dict[Hashable, int]:
    if not nodes:
        raise InputError("the network has no nodes.")
    index: dict[Hashable, int] = {}
    for number, node in enumerate(nodes):
        if index.setdefault(node.id, number) != number:
            raise InputError(f"the node id {node.id!r} is used twice; give each node its own.")
    return index


def _has_two_layers(nodes: Sequence[Node]) -> bool:
    without = [node.id for node in nodes if node.layer is None]
    if without and len(without) < len(nodes):
        raise InputError(f"node {listed(map(repr, without))} has no layer; give every node one, or none.")
    if without and not any(node.control for node in nodes):
        raise InputError("no node is a control node; mark one as control, or name it with --control (control=).")
    return not without


def _attribute(graph: nx.Graph, name: str, default: Number | None) -> dict[Hashable, Any]:
    values = dict(graph.nodes(data=name))
    lacking = [node for node, value in values.items() if value is None]
    if lacking and default is None:
        if len(lacking) < len(values):
            raise InputError(f"node {listed(map(repr, lacking))} has no {name}; give one, or set default_{name}.")
        _log.warning("No node has a %s, so each is 1.", name)
        default = 1
    return values | dict.fromkeys(lacking, default)
