"""Which node or link a row of a plan means, in a form that holds from one re-plan to the next."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.lookup import Lookup
from gnnpr.formats.tables.headers import KINDS_OF_LINK, KINDS_OF_NODE
from gnnpr.formats.writing import original_cell
from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, ParallelLink
from gnnpr.model.revision import Ends

_PLAIN_NUMBER = re.compile(r"\d{1,30}(?:\.\d{1,30})?")


class JobNames:
    """A node is `(id,)`, and a link the pair of its ends; a link with an id beside another is a ParallelLink.

    `Problem.elements` gives the plain pair to the first of parallel cut links, which changes as they are repaired.
    """

    def __init__(self, problem: Problem, escaped: bool = False) -> None:
        """`escaped` says that rows come from a sheet, where an id such as `=A` has a leading apostrophe."""
        self.problem, self._escaped = problem, escaped
        self.nodes = Lookup((node.id for node in problem.nodes), (node.name for node in problem.nodes))
        self._bundles: dict[frozenset[Hashable], list[int]] = defaultdict(list)
        for number, link in enumerate(problem.circuits):
            self._bundles[frozenset(link[:2])].append(number)
        self.of_circuits = [self._circuit_ends(link) for link in problem.circuits]
        self._elements: dict[Ends, int] = {(node.id,): number for number, node in enumerate(problem.nodes)}
        self._elements |= zip(self.of_circuits, problem.internal.circuit_elements.tolist(), strict=True)
        items = problem.internal.items
        self.demands: dict[Ends, Amount] = {
            ends: items[number].demand if number >= 0 else 0 for ends, number in self._elements.items()
        }

    def element(self, ends: Ends) -> Hashable:
        """As `Problem.elements` has it; an intact link is none of those, and keeps its name."""
        return ends if self._elements[ends] < 0 else self.problem.elements[self._elements[ends]]

    def number(self, ends: Ends) -> int:
        return self._elements[ends]

    def of(self, element: Any) -> Ends | None:
        """The name of a node's id or of a link, which may be (source, target, id). None if the network lacks it."""
        key = tuple(element) if isinstance(element, list) else element
        if not isinstance(key, Hashable):
            return None
        if (key,) in self.demands:
            return (key,)
        if not isinstance(key, tuple) or len(key) not in (2, 3):
            return None
        return self.between(key[0], key[1], key[2] if len(key) == 3 else getattr(key, "id", None))

    def between(self, source: Hashable, target: Hashable, link_id: object = None) -> Ends | None:
        """The link with that id, or else the first that is cut."""
        bundle = self._bundles.get(frozenset((source, target)), [])
        if not bundle:  # two buses of a transformer with three windings, which is a node between them
            hubs = (node.id for node in self.problem.nodes if node.equipment and source != target)
            joins = (hub for hub in hubs if all(self._bundles.get(frozenset((hub, end))) for end in (source, target)))
            return min(((hub,) for hub in joins), key=lambda ends: not self.demands[ends], default=None)
        names = [self.of_circuits[number] for number in bundle]
        if link_id not in (None, "") and len(set(names)) > 1:
            by_id = {ends.id: ends for ends in names if isinstance(ends, ParallelLink)}
            found = _by_id(Lookup(by_id, [None] * len(by_id)), link_id)
            return by_id[found[0]] if found else None
        return min(names, key=lambda ends: (self._elements[ends] < 0, self._elements[ends]), default=None)

    def in_row(self, row: Mapping[str, Any]) -> Ends:
        """From a row's cells `element`, `link_to` and `link_id`. Raises InputError, with its `where`, for no match."""
        first, second, link_id, where = *map(row.get, ("element", "link_to", "link_id")), row["where"]
        if isinstance(first, list) and len(first) in (2, 3) and not self.nodes.by_id(first):  # a link in JSON
            first, second, link_id = (*first, None)[:3]
        if first is None and link_id is None:
            raise InputError(f"{where}: the node to repair is missing; fill it in, or remove this row.")
        if first is None:
            if links := self._links_called(link_id):
                return self._only(links, link_id, where)
            raise InputError(f"{where}: {link_id!r} is not the id of a cut link.{self._link_ids.suggestion(link_id)}")
        if second is None:
            return self._alone(first, where)
        ends = self._node(first, where), self._node(second, where)
        if (found := self.between(*ends, link_id)) is None:
            which = f" with the id {link_id!r}" if self.between(*ends) else ""
            raise InputError(f"{where}: no link{which} joins {ends[0]!r} and {ends[1]!r}; correct or remove this row.")
        return found

    def _alone(self, typed: Any, where: str) -> Ends:
        """A node and a link may share an id, as in water models. It then means the one that is damaged."""
        kind, _, rest = str(typed).partition(" ")
        nodes, links = self._nodes_called(typed), self._links_called(typed)
        if not nodes and not links and kind.casefold() in KINDS_OF_LINK:
            links = self._links_called(rest)
        elif not nodes and not links and kind.casefold() in KINDS_OF_NODE and self._nodes_called(rest):
            return (self._node(rest, where),)
        if links and nodes and not any(self.demands[node,] for node in nodes):
            if not any(map(self.demands.get, links)):
                raise InputError(
                    f"{where}: {typed!r} is the id of a node and of a link; write `node {typed}` or `link {typed}`."
                )
            nodes = []
        return self._only(links, typed, where) if links and not nodes else (self._node(typed, where),)

    def _only(self, links: list[Ends], typed: object, where: str) -> Ends:
        if len(links := [ends for ends in links if self.demands[ends]] or links) > 1:
            raise InputError(f"{where}: several links have the id {typed!r}; give the two ends of the one you mean.")
        return links[0]

    def _node(self, typed: Any, where: str) -> Hashable:
        if isinstance(typed, str) and self._escaped and self.nodes.by_id(original_cell(typed)):
            typed = original_cell(typed)
        found = self._nodes_called(typed)
        return found[0] if len(found) == 1 and not self.nodes.by_id(typed) else self.nodes.find(typed, f"{where}:")

    def _nodes_called(self, typed: Any) -> list[Hashable]:
        return self.nodes.by_id(typed) or self.nodes.by_name(typed) or _by_id(self.nodes, typed)

    def _links_called(self, typed: object) -> list[Ends]:
        return list(dict.fromkeys(ends for found in _by_id(self._link_ids, typed) for ends in self._links[found]))

    @cached_property
    def _links(self) -> dict[Hashable, list[Ends]]:
        links = defaultdict(list)
        for link, ends in zip(self.problem.circuits, self.of_circuits, strict=True):
            if link.id is not None:
                links[link.id].append(ends)
        return links

    @cached_property
    def _link_ids(self) -> Lookup:
        return Lookup(self._links, [None] * len(self._links))

    def _circuit_ends(self, link: Link) -> Ends:
        bundle = [self.problem.circuits[number] for number in self._bundles[frozenset(link[:2])]]
        if link.id is None or all(other.id == link.id for other in bundle):
            return min((other for other in bundle if other.id == link.id), key=lambda other: other.demand)[:2]
        return ParallelLink(*next(other for other in bundle if other.id == link.id)[:2], link.id)


def _by_id(lookup: Lookup, typed: Any) -> list[Hashable]:
    """Also as a spreadsheet may have saved it: with our leading apostrophe, or `007` as 7."""
    if found := lookup.by_id(typed) or (isinstance(typed, str) and lookup.by_id(original_cell(typed))):
        return found
    if not _PLAIN_NUMBER.fullmatch(str(typed)):
        return []
    number = Decimal(str(typed))
    return [key for key in lookup.names if _PLAIN_NUMBER.fullmatch(str(key)) and Decimal(str(key)) == number]
