"""Which node or link a row of a plan means, in a form that holds from one re-plan to the next."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.columns import KINDS_OF_LINK, KINDS_OF_NODE
from gnnpr.formats.lookup import Lookup
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, ParallelLink
from gnnpr.model.revision import Ends

_PLAIN_NUMBER = re.compile(r"\d{1,30}(?:\.\d{1,30})?")


class JobNames:
    """A node is `(id,)`, and a link the pair of its ends; a link with an id beside another is a ParallelLink.

    `Problem.elements` gives the plain pair to the first of parallel cut links, which changes as they are repaired.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.nodes = problem, Lookup.of(problem.nodes)
        self._beside: dict[frozenset[Hashable], list[Link]] = defaultdict(list)
        for link in problem.circuits:
            self._beside[frozenset(link[:2])].append(link)
        self.of_circuits = list(map(self._name_of, problem.circuits))
        # The number of each as an element; an intact link has -1.
        self.numbers: dict[Ends, int] = {(node.id,): number for number, node in enumerate(problem.nodes)}
        self.numbers |= zip(self.of_circuits, problem.internal.circuit_elements.tolist(), strict=True)
        items = problem.internal.items
        self.demands = {ends: items[number].demand if number >= 0 else 0 for ends, number in self.numbers.items()}

    def element(self, ends: Ends) -> Hashable:
        """As `Problem.elements` has it; an intact link is none of those, and keeps its name."""
        return ends if self.numbers[ends] < 0 else self.problem.elements[self.numbers[ends]]

    def of(self, element: Any) -> Ends | None:
        """The name of a node's id or of a link, which may be (source, target, id). None if the network lacks it."""
        key = tuple(element) if isinstance(element, list) else element
        if isinstance(key, Hashable) and (key,) in self.numbers:
            return (key,)
        if isinstance(key, tuple) and len(key) in (2, 3):
            return self._between(key[0], key[1], key[2] if key[2:] else getattr(key, "id", None))
        return None

    def in_row(self, row: Mapping[str, Any]) -> Ends:
        """From a row's cells `element`, `link_to` and `link_id`. Raises InputError, with its `where`, for no match."""
        first, second, link_id, where = row.get("element"), row.get("link_to"), row.get("link_id"), row["where"]
        if isinstance(first, list) and len(first) in (2, 3) and not self.nodes.by_id(first):  # a link in JSON
            first, second, link_id = (*first, None)[:3]
        if first is None and link_id is None:
            raise InputError(f"{where}: the node to repair is missing; fill it in, or remove this row.")
        if first is None:
            return self._link(link_id, where)
        if second is None:
            return self._node_or_link(first, where)
        ends = self._node(first, where), self._node(second, where)
        if (found := self._between(*ends, link_id)) is None:
            which = f" with the id {link_id!r}" if self._between(*ends, None) else ""
            raise InputError(f"{where}: no link{which} joins {ends[0]!r} and {ends[1]!r}; correct or remove this row.")
        return found

    def _between(self, source: Hashable, target: Hashable, link_id: object) -> Ends | None:
        """The link with that id, or else the first that is cut."""
        names = set(map(self._name_of, self._beside[frozenset((source, target))]))
        if not names:  # two buses of a transformer with three windings, which is a node between them
            hubs = (node.id for node in self.problem.nodes if node.equipment and source != target)
            joins = (hub for hub in hubs if all(self._beside[frozenset((hub, end))] for end in (source, target)))
            return min(((hub,) for hub in joins), key=lambda ends: not self.demands[ends], default=None)
        if link_id is not None and len(names) > 1:
            names.intersection_update(self._links_called(link_id))
        return min(names, key=lambda ends: (self.numbers[ends] < 0, self.numbers[ends], repr(ends)), default=None)

    def _node_or_link(self, typed: Any, where: str) -> Ends:
        """A node and a link may share an id, as in water models. It then means the one that is damaged."""
        nodes, links = self._nodes_called(typed), self._links_called(typed)
        if not nodes and not links:
            kind, _, rest = str(typed).partition(" ")
            if kind.casefold() in KINDS_OF_LINK and self._links_called(rest):
                return self._link(rest, where)
            if kind.casefold() in KINDS_OF_NODE and self._nodes_called(rest):
                return (self._node(rest, where),)
        if not links or any(self.demands[node,] for node in nodes):
            return (self._node(typed, where),)
        if nodes and not any(map(self.demands.get, links)):
            raise InputError(
                f"{where}: {typed!r} is the id of a node and of a link; write `node {typed}` or `link {typed}`."
            )
        return self._link(typed, where)

    def _node(self, typed: Any, where: str) -> Hashable:
        found = self._nodes_called(typed)
        return found[0] if len(found) == 1 and not self.nodes.by_id(typed) else self.nodes.find(typed, f"{where}:")

    def _link(self, typed: object, where: str) -> Ends:
        links = self._links_called(typed)
        links = list(filter(self.demands.get, links)) or links
        if not links:
            raise InputError(f"{where}: {typed!r} is not the id of a cut link.{self._link_ids.suggestion(typed)}")
        if len(links) > 1:
            raise InputError(f"{where}: several links have the id {typed!r}; give the two ends of the one you mean.")
        return links[0]

    def _nodes_called(self, typed: Any) -> list[Hashable]:
        return self.nodes.called(typed) or _by_number(self.nodes, typed)

    def _links_called(self, typed: object) -> list[Ends]:
        ids = self._link_ids.by_id(typed) or _by_number(self._link_ids, typed)
        return [ends for found in ids for ends in self._links[found]]

    @cached_property
    def _links(self) -> dict[Hashable, set[Ends]]:
        links = defaultdict(set)
        for link, ends in zip(self.problem.circuits, self.of_circuits, strict=True):
            if link.id is not None:
                links[link.id].add(ends)
        return links

    @cached_property
    def _link_ids(self) -> Lookup:
        return Lookup(self._links, [None] * len(self._links))

    def _name_of(self, link: Link) -> Ends:
        beside = self._beside[frozenset(link[:2])]
        same = [other for other in beside if other.id == link.id]
        if link.id is None or same == beside:
            return min(same, key=lambda other: other.demand)[:2]
        return ParallelLink(*same[0][:2], link.id)


def _by_number(lookup: Lookup, typed: Any) -> list[Hashable]:
    """A spreadsheet saves `007` as 7."""
    if not _PLAIN_NUMBER.fullmatch(str(typed)):
        return []
    return [
        key for key in lookup.names if _PLAIN_NUMBER.fullmatch(str(key)) and Decimal(str(key)) == Decimal(str(typed))
    ]
