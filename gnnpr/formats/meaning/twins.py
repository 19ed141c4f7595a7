"""Rows with the same two ends, which are either parallel links or one link that is listed twice."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property

from gnnpr.errors import listed
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells, keys
from gnnpr.formats.tables.table import Network


class Twins:
    """`said` is the user's --repeated-links. Under `flows` each circuit counts; otherwise only cut ones matter."""

    def __init__(self, strands: list[Strand], network: Network, said: str | None, flows: bool) -> None:
        self.strands, self.network, self.said, self.flows = strands, network, said, flows

    def without_second_listings(self, notices: list[str]) -> list[Strand]:
        if (self.network.ours or self.network.understood) and self.network.multigraph and not self.said:
            return self.strands
        repeats: dict[Strand, Strand] = {}  # each with the listing that stands for it
        doubtful, bypassed = [], []
        for bundle in self._bundles():
            kept: list[Strand] = []
            for strand in sorted(bundle, key=lambda strand: (not strand.demand, strand.demand)):
                if first := next((first for first in kept if self._repeats(first, strand)), None):
                    repeats[strand] = first
                else:
                    kept.append(strand)
            beside_intact = bool(kept[0].demand and not kept[-1].demand)
            distinct = all(map(_has_own_id, kept)) and len({strand.source for strand in kept}) == 1
            if len(kept) > 1 and (self.flows or beside_intact) and not (distinct or self.network.multigraph):
                doubtful.append(kept[0])
            if len(kept) > 1 and self.flows:
                _number(kept)
            elif beside_intact:
                bypassed += [strand for strand in kept if strand.demand and strand.id is None]
        for strand, first in repeats.items():
            if strand.capacity is not None and (first.capacity is None or strand.capacity < first.capacity):
                first.capacity = strand.capacity
        if not self.said:
            left_out = set(bypassed)
            self._tell(repeats, [strand for strand in doubtful if strand not in left_out], bypassed, notices)
        return [strand for strand in self.strands if strand not in repeats] if repeats else self.strands

    def _bundles(self) -> list[list[Strand]]:
        cut = [strand for strand in self.strands if strand.demand or self.flows]
        near = {strand.source for strand in cut} | {strand.target for strand in cut}
        bundles: dict[frozenset[Hashable], list[Strand]] = defaultdict(list)
        for strand in self.strands if cut else []:
            if strand.source in near and strand.target in near and strand.source != strand.target:
                bundles[strand.ends].append(strand)
        several = (bundle for bundle in bundles.values() if len(bundle) > 1)
        return [bundle for bundle in several if self.flows or any(strand.demand for strand in bundle)]

    def _repeats(self, first: Strand, second: Strand) -> bool:
        """`first` is the cheaper to repair, and is cut if `second` is."""
        if not self.flows and (not first.demand or (second.demand and first.id == second.id)):
            return False  # the Problem merges these, with their chances and supporters
        if self.said:
            return self.said == "same"
        if first.table is second.table and first.row == second.row:
            return False  # two stretches of one line
        own_ids = _has_own_id(first) and _has_own_id(second)
        named_apart = own_ids if first.report is None else first.report is not second.report
        if second.demand and first.id != second.id and named_apart:
            return False  # two jobs
        turned = first.source == second.target
        if self.network.multigraph or (own_ids and first.id != second.id):
            one_way = cells.yes_or_no(first.table.rows[first.row].get("directed"))
            return turned and (self._both_ways or bool(one_way))
        return turned or own_ids or (self.flows and first.table.rows[first.row] == second.table.rows[second.row])

    @cached_property
    def _both_ways(self) -> bool:
        arcs = {(strand.source, strand.target) for strand in self.strands}
        return self.network.directed or 2 * sum((b, a) in arcs for a, b in arcs) > len(arcs) + 2

    def _tell(
        self, repeats: dict[Strand, Strand], doubtful: list[Strand], bypassed: list[Strand], notices: list[str]
    ) -> None:
        cut = list({first: None for strand, first in repeats.items() if first.demand and not strand.demand})
        twice = list(dict.fromkeys(repeats.values())) if self.flows and not cut else []
        for strands, fact, other in (
            (cut, "the cut link {} is listed as intact too, which is taken for the same link, so the cut stands", True),
            (twice, "link {} is listed twice, and counts once, with its lower capacity", True),
            (bypassed, "the cut link {} has an intact link beside it and no id, so it is left out of the plan", False),
            (doubtful, "link {} has another row with the same ends, which is taken for a parallel link", False),
        ):
            if strands:
                fix = "parallel, set --repeated-links parallel" if other else "one link, set --repeated-links same"
                notices.append(f"{strands[0].where}: {fact.format(listed(strands))}. If the two are {fix}.")


def _has_own_id(strand: Strand) -> bool:
    """A data frame's index only counts the rows."""
    first = next(iter(strand.table.headers), "")
    return strand.id is not None and not (keys.is_index(first) and strand.table.used.get(first) == "id")


def _number(circuits: Sequence[Strand]) -> None:
    """A Problem tells parallel circuits apart by their ids."""
    taken = set[Hashable]()
    for number, strand in enumerate(sorted(circuits, key=lambda strand: strand.row), 1):
        if strand.id is None or (strand.id in taken and strand.share == 1):
            strand.id = f"circuit {number}" if strand.id is None else f"{strand.id}, circuit {number}"
        taken.add(strand.id)
