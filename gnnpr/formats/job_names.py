"""Which node or link of a Problem a plan or a table of drives means, in a form that lasts from plan to re-plan."""

import re
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.columns import KINDS_OF_LINK, KINDS_OF_NODE
from gnnpr.formats.lookup import ByKey, Lookup, grouped, listed_in, narrowed, suggestion
from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.records import Job, Link, ParallelLink, Stage, StageOf, link_name
from gnnpr.model.revision import Ends, JobKey, PlanRow

_PLAIN_NUMBER = re.compile(r"\d{1,30}(?:\.\d{1,30})?")
_NODE, _LINK = 1, 2  # the length of its name


class JobNames:
    """A node is `(id,)`, and a link the pair of its ends; a link with an id beside another is a ParallelLink.

    `Problem.elements` gives the plain pair to the first of parallel cut links, which changes as they are repaired.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.nodes = problem, Lookup.of(problem.nodes)
        self._beside = grouped((frozenset(link[:2]), link) for link in problem.circuits)
        self.of_circuits = list(map(self._name_of, problem.circuits))
        self._links = ByKey((link.id, ends) for link, ends in zip(problem.circuits, self.of_circuits, strict=True))
        self.crews = ByKey((crew.name, number) for number, crew in enumerate(problem.roster, 1))
        # The number of each as an element; an intact link has -1.
        self.numbers: dict[Ends, int] = {(node.id,): number for number, node in enumerate(problem.nodes)}
        self.numbers |= zip(self.of_circuits, problem.internal.circuit_elements.tolist(), strict=True)
        items = problem.internal.items
        self.demands = {ends: items[number].demand if number >= 0 else 0 for ends, number in self.numbers.items()}

    def element(self, ends: Ends) -> Hashable:
        """As `Problem.elements` has it; an intact link is none of those, and keeps its name."""
        return ends if self.numbers[ends] < 0 else self.problem.elements[self.numbers[ends]]

    @cached_property
    def jobs(self) -> dict[JobKey, Job]:
        """All that the network has."""
        return {row.key: job for job in self.problem.internal.jobs if (row := self.row(job.id))}

    def job(self, row: PlanRow) -> Hashable:
        """As a plan names it."""
        element = self.element(row.ends)
        return StageOf(element, len(self._stages(row.ends)) + 1 - row.stages_after) if row.stages_after else element

    def demand(self, row: PlanRow) -> Amount:
        """The work that the network has for a job."""
        if not row.stages_after:
            return self.demands[row.ends]
        stages = self._stages(row.ends)
        return stages[-row.stages_after].demand if row.stages_after <= len(stages) else 0

    def row(self, job: Any) -> PlanRow | None:
        """The reverse of `job`. None if the network lacks it."""
        is_stage = isinstance(job, StageOf)
        if not (ends := self.of(job.element if is_stage else job)):
            return None
        last = len(self._stages(ends)) + 1
        stage = job.stage if is_stage else last
        return PlanRow(ends, stages_after=last - stage) if stage in range(1, last + 1) else None

    def listed(self, text: str, where: str) -> list[Hashable]:
        """The elements that a cell lists. Raises InputError, led by `where`, for one that the network lacks."""
        return [PlanRow(self.only(self.called(name), name, where)).element for name in listed_in(text, self.called)]

    def _stages(self, ends: Ends) -> Sequence[Stage]:
        return self.problem.internal.items[self.numbers[ends]].earlier_stages if self.demands[ends] else ()

    def of(self, element: Any) -> Ends | None:
        """The name of a node's id or of a link, which may be (source, target, id). None if the network lacks it."""
        key = tuple(element) if isinstance(element, list) else element
        if isinstance(key, Hashable) and (key,) in self.numbers:
            return (key,)
        if isinstance(key, tuple) and len(key) in (2, 3):
            return self._between(key[0], key[1], key[2] if key[2:] else getattr(key, "id", None))
        return None

    def called(self, typed: object) -> list[Ends]:
        """All that an id or a name may mean. Its kind may lead it, as in `link 251`.

        A node and a link may share an id, as in water models. It then means the one that is damaged, the node first.
        """
        kind, _, rest = str(typed).partition(" ")
        found = self._spelled(typed)
        if not found and kind.casefold() in (*KINDS_OF_NODE, *KINDS_OF_LINK):
            found = self._spelled(rest, _NODE if kind.casefold() in KINDS_OF_NODE else _LINK)
        nodes = [ends for ends in found if len(ends) == _NODE]
        return nodes if any(map(self.demands.get, nodes)) else narrowed(found, self.demands.get)

    def in_row(self, row: Mapping[str, Any]) -> Ends:
        """From a row's cells `element`, `link_to` and `link_id`. Raises InputError, with its `where`, for no match."""
        first, second, link_id, where = row.get("element"), row.get("link_to"), row.get("link_id"), row["where"]
        if isinstance(first, list) and len(first) in (2, 3) and not self.nodes.by_id(first):  # a link in JSON
            first, second, link_id = (*first, None)[:3]
        if first is None and link_id is None:
            raise InputError(f"{where}: the node to repair is missing; fill it in, or remove this row.")
        if first is None:
            return self.only(narrowed(self._spelled(link_id, _LINK), self.demands.get), link_id, where)
        if second is None:
            return self.only(self.called(first), first, where)
        (source,), (target,) = (self.only(self._spelled(end, _NODE), end, where) for end in (first, second))
        if (found := self._between(source, target, link_id)) is None:
            which = f" with the id {link_id!r}" if self._between(source, target, None) else ""
            raise InputError(f"{where}: no link{which} joins {source!r} and {target!r}; correct or remove this row.")
        return found

    def only(self, found: list[Ends], typed: object, where: str) -> Ends:
        """Raises InputError, led by `where`, unless one thing was found for what is typed."""
        if not found:
            near = suggestion(typed, self.nodes.names, self.nodes.names.values(), self._links.items)
            raise InputError(f"{where}: {typed!r} is not the id or name of such a node or link.{near}")
        if len(found) > 1:
            options = " or ".join(link_name(ends) if len(ends) == _LINK else f"node {ends[0]!r}" for ends in found[:4])
            raise InputError(
                f"{where}: {typed!r} could be {options}; write `node` or `link` before its id, or give a link's ends."
            )
        return found[0]

    def _spelled(self, typed: object, size: int | None = None) -> list[Ends]:
        """The nodes and links with that id or name; with a `size`, only the nodes or only the links."""
        found = [(node,) for node in self.nodes.called(typed)] + self._links(typed)
        if not any(size in (None, len(ends)) for ends in found):
            found = self._by_number(_number(typed))
        return [ends for ends in dict.fromkeys(found) if size in (None, len(ends))]

    @cached_property
    def _by_number(self) -> ByKey[Ends]:
        """A spreadsheet saves `007` as 7."""
        ids: list[tuple[Hashable, Ends]] = [(node, (node,)) for node in self.nodes.names]
        ids += [(link_id, ends) for link_id, links in self._links.items.items() for ends in links]
        return ByKey((_number(own), ends) for own, ends in ids)

    def _between(self, source: Hashable, target: Hashable, link_id: object) -> Ends | None:
        """The link with that id, or else the first that is cut."""
        names = set(map(self._name_of, self._beside[frozenset((source, target))]))
        if not names:  # two buses of a transformer with three windings, which is a node between them
            hubs = (node.id for node in self.problem.nodes if node.equipment and source != target)
            joins = (hub for hub in hubs if all(self._beside[frozenset((hub, end))] for end in (source, target)))
            return min(((hub,) for hub in joins), key=lambda ends: not self.demands[ends], default=None)
        if link_id is not None and len(names) > 1:
            names.intersection_update(self._spelled(link_id, _LINK))
        return min(names, key=lambda ends: (self.numbers[ends] < 0, self.numbers[ends], repr(ends)), default=None)

    def _name_of(self, link: Link) -> Ends:
        beside = self._beside[frozenset(link[:2])]
        same = [other for other in beside if other.id == link.id]
        if link.id is None or same == beside:
            return min(same, key=lambda other: other.demand)[:2]
        return ParallelLink(*same[0][:2], link.id)


def _number(typed: object) -> Decimal | None:
    return Decimal(str(typed)) if _PLAIN_NUMBER.fullmatch(str(typed)) else None
