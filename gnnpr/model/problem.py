"""A damaged network and the resources to repair it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model import graphs
from gnnpr.model.amounts import Number, exact_resources
from gnnpr.model.checking import checked_links, checked_node
from gnnpr.model.clock import Clock, checked_step
from gnnpr.model.crews import checked_crews
from gnnpr.model.internal import Cache, numbered
from gnnpr.model.parallel_links import merge_parallel
from gnnpr.model.records import Link, Node
from gnnpr.model.roster import Crew, Travel, check_jobs, checked_roster, checked_travel
from gnnpr.model.service_rules import CONNECTED, OWN, PRESSURE, ServiceRule, checked_service

if TYPE_CHECKING:
    import networkx as nx

# The arguments that leave the network as it is, each with its check.
_SETTINGS: dict[str, Callable[[Any], Any]] = {
    "crews": checked_crews,
    "service": checked_service,
    "roster": checked_roster,
    "travel": checked_travel,
    "step_length": lambda step: None if step is None else checked_step(step, "step_length"),
} | dict.fromkeys(("name", "clock", "unit", "hydraulics"), lambda value: value)


class Problem:
    """A damaged network, the means to repair it, and the rule by which it serves.

    Args:
        nodes: at least one is a control node, unless they have layers.
        links: undirected. Self-loops are dropped.
        resources: the work that each crew does in a step: a number, or a list whose last entry repeats.
        name: the title of its reports.
        crews: a whole number, or a list for each step that never falls.
        service: `connected`, `flow`, `dc`, `pressure`, or a function from the frozenset of elements that are still
            failed to the utility served, as a total or as `{node: amount}`.
        roster: named crews in place of `crews`, each a `Crew` or a mapping of its fields.
        travel: the drives of a roster's crews, as a `Travel` or a mapping of its fields.
        clock: how long a step lasts, and when the first begins.
        unit: what utility is measured in, such as `MW` or `customers`.
        hydraulics: under `pressure`, the text of the EPANET model.
        step_length: the real time that a step lasts, where there is no clock to say so.

    Attributes:
        circuits: every link as it was given, with exact amounts (int or Fraction).
        links: the same, with parallel links merged into the cheapest. A cut link with an id of its own stays.
        elements: the id of every node, then (source, target) for every cut link of `links`.
        first_step: in the problem of a re-plan, where `resources` and `crews` begin.
        under_way: in the problem of a re-plan, the crew of each element that is in hand. Those come first.

    Treat all attributes as read-only; `internal` is private. Raises InputError if the input breaks the rules.
    """

    first_step: int = 1
    under_way: Mapping[Hashable, int] = MappingProxyType({})
    drawing: Any = None  # private: the map that `read` found, for a plan as GeoJSON
    account: Any = None  # private: what `read` made of each row of the damage list
    served_before: Any = None  # private: in a re-plan, the State of an earlier moment that serves more than the present
    origin: Problem | None = None  # private: the problem in real time that this one counts in ticks

    def __init__(
        self,
        nodes: Iterable[Node],
        links: Iterable[Link],
        resources: Number | Sequence[Number] = 1,
        name: str = "",
        crews: int | Sequence[int] = 1,
        service: ServiceRule = CONNECTED,
        roster: Iterable[Crew | Mapping[str, Any]] | None = None,
        travel: Travel | Mapping[str, Any] | None = None,
        clock: Clock | None = None,
        unit: str | None = None,
        hydraulics: str | None = None,
        step_length: timedelta | None = None,
    ) -> None:
        self.name, self.clock, self.unit, self.hydraulics = name, clock, unit, hydraulics
        self.step_length: timedelta | None = _SETTINGS["step_length"](step_length)
        self.crews = checked_crews(crews)
        self.resources = exact_resources(resources)
        self.service = checked_service(service)
        self.roster, self.travel = checked_roster(roster), checked_travel(travel)
        self.nodes = tuple(map(checked_node, nodes))
        number_of = _number_nodes(self.nodes)
        self.two_layers = _has_two_layers(self.nodes)
        self.circuits, ends = checked_links(links, self.nodes, number_of)
        self.links, merged_into = merge_parallel(self.circuits, ends)
        self.internal = numbered(self.nodes, self.links, merged_into, ends, number_of, self.resources)
        self.elements: tuple[Hashable, ...] = self.internal.elements
        check_jobs(self)

    def replace(self, **changes: Any) -> Problem:
        """A copy with other arguments, as in `problem.replace(service="dc", crews=3)`.

        Args:
            changes: any arguments of `Problem`.
        """
        if unknown := changes.keys() - {"nodes", "links", "resources", *_SETTINGS}:
            raise TypeError(f"Problem has no argument {listed(sorted(unknown))}")
        if changes.keys() - _SETTINGS.keys():
            given = {name: getattr(self, name) for name in ("nodes", "resources", *_SETTINGS)}
            given |= {"links": self.circuits} | changes
            other = Problem(**given)
            other.first_step, other.drawing, other.account = self.first_step, self.drawing, self.account
            if in_hand := {job: crew for job, crew in self.under_way.items() if job in other.failed}:
                other.under_way = in_hand
            if other.service == self.service:
                other.served_before = self.served_before
            return other
        other = copy.copy(self)
        for name, value in changes.items():
            setattr(other, name, _SETTINGS[name](value))
        if changes.keys() & {"service", "hydraulics"}:
            other.internal, other.served_before = self.internal._replace(cache=Cache()), None
        check_jobs(other)
        return other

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
        service: ServiceRule | None = None,
        roster: Iterable[Crew | Mapping[str, Any]] | None = None,
    ) -> Problem:
        """The problem in a NetworkX graph, whose attributes are named as the arguments of `Node`, `Link` and `Problem`.

        A node's position is `pos`. Attributes such as `capacity` and `skill` are read only under a rule of service or
        a roster that uses them. Where no node has a utility or a demand, each is 1, with a notice.

        Args:
            graph: of any NetworkX class.
            control: one node or several, in place of those with the attribute `control`.
            resources: in place of the graph's.
            default_utility: for nodes that lack one.
            default_demand: for nodes that lack one.
            crews: in place of the graph's.
            service: in place of the graph's.
            roster: in place of the graph's.

        Raises InputError where only some nodes lack an amount and no default is given.
        """
        settings = {"resources": resources, "crews": crews, "service": service, "roster": roster}
        return cls(**graphs.arguments_in(graph, control, default_utility, default_demand, settings))

    def to_networkx(self) -> nx.Graph:
        """The graph that `from_networkx` turns back into this problem; a MultiGraph if it has parallel links."""
        return graphs.graph_of(self)

    @property
    def service_name(self) -> str:
        """The name of the rule of service; `own` for a function."""
        return self.service if isinstance(self.service, str) else OWN

    @property
    def real_time(self) -> bool:
        """Whether a repair serves from the moment at which it ends, and not for the whole of that step."""
        return self.origin is None and bool(self.clock or self.step_length or self.service == PRESSURE)

    @property
    def step(self) -> timedelta:
        """The real time that a step lasts: the clock's, or `step_length`, or else an hour."""
        return self.clock.step if self.clock else self.step_length or timedelta(hours=1)

    @property
    def hours_a_step(self) -> Fraction:
        """The same, in hours."""
        return Fraction(self.step // timedelta(seconds=1), 3600)

    @cached_property
    def size(self) -> tuple[int, int]:
        """The numbers of nodes and of links as the user's model counts them, without equipment and its own link."""
        equipment = sum(node.equipment for node in self.nodes)
        return len(self.nodes) - equipment, len(self.links) - equipment

    @cached_property
    def unreachable(self) -> list[Hashable]:
        """The nodes that would not work even with everything repaired."""
        return [self.elements[v] for v in np.flatnonzero(~self.internal.reachable[: len(self.nodes)])]

    @cached_property
    def failed(self) -> list[Hashable]:
        """The elements that a plan puts in order: all that is damaged and reachable."""
        return [element for element, work in zip(self.elements, self.internal.counts.demand, strict=True) if work]

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<Problem{name}: {len(self.nodes)} nodes, {len(self.links)} links, {len(self.failed)} to repair>"


def _number_nodes(nodes: Sequence[Node]) -> dict[Hashable, int]:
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


def has_chances(problem: Problem) -> bool:
    """Whether something that a plan would repair may be intact. A chance that could not be read does not count."""
    return any(item.demand and isinstance(item.chance, float) for item in problem.internal.items)
