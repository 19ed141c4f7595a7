"""Finding the element that an id, a name or two ends mean."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats.damage.index import Found, Hit, Index
from gnnpr.formats.damage.kinds import LINK, NODE, PART, Kind, kind_in
from gnnpr.formats.lookup import loose
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables.table import Table, fold
from gnnpr.formats.writing import original_cell

_MOST_COMPARED = 20_000
_LED_BY_KIND = re.compile(r"([A-Za-z_]\w{1,20})[ :#]+(\S.*)")
_SETTLE = "add a column type that says node or link, or give a link by its ends or by the id shown here"


class Naming(NamedTuple):
    """An id or a name in a row, what the row says of its kind, and the header above it."""

    typed: Any
    kind: str = ""
    header: str = ""

    @property
    def is_name(self) -> bool:
        return fold(self.header).endswith(("name", "label"))


class Matcher:
    """Raises InputError, led by `where`, for what names nothing, or more than one thing."""

    def __init__(self, index: Index) -> None:
        self.index, self.lookup = index, index.nodes.lookup
        self.doubts: dict[str, list[str]] = defaultdict(list)  # of each sort, only the first is told in full

    def between(self, where: str, a: Any, b: Any, namings: Sequence[Naming]) -> Hit:
        """All the links with those ends, unless an id picks one."""
        ends = [self._end(where, end) for end in (Naming(*a), Naming(*b))]
        a, b = a[0], b[0]
        if not (found := self.index.between(*ends)):
            near = {other: None for end in ends for s in self.index.at.get(end, []) for other in s.ends - {*ends}}
            raise InputError(f"{where}: no link joins {a!r} and {b!r}; they have links to {listed(map(repr, near))}.")
        for naming in namings:
            own = [hit for hit in self.hits(naming._replace(kind=naming.kind or LINK)) if hit.strands]
            if meant := tuple(strand for hit in own for strand in hit.strands if strand in found):
                return Hit(strands=meant)
            if own and kind_in(naming.header).may_be == {LINK}:
                raise InputError(f"{where}: {own[0]} does not join {a!r} and {b!r}; correct the id or the ends.")
        if len({strand.id for strand in found}) > 1:
            self.doubts["parallel"].append(f"{where}: {len(found)} links join {a!r} and {b!r}; all are taken as cut.")
        return Hit(strands=tuple(found))

    def named(self, where: str, namings: Sequence[Naming]) -> Hit:
        """By the first naming. The others may settle a doubt, and must not name something else."""
        if not namings:
            raise InputError(f"{where}: it names no node and no link; fill in an id or both ends, or remove the row.")
        if not (hits := self.hits(first := namings[0])):
            raise self._unknown(where, first)
        for naming in namings[1:]:
            if (others := self.hits(naming)) and not set(hits) & set(others):
                raise InputError(
                    f"{where}: it names both {hits[0]} and {others[0]}; give each row one thing, or name the column "
                    "that counts with --damage-id-column."
                )
            hits = [hit for hit in hits if hit in others] or hits
        if len(hits) > 1:
            self._check_kind(where, first, hits[-1])
            raise InputError(f"{where}: {first.typed!r} could be {' or '.join(map(str, hits[:4]))}; {_SETTLE}.")
        self._check_kind(where, first, hits[0])
        if part := hits[0].part:
            self.doubts["part"].append(
                f"{where}: {first.typed!r} is the {kind_in(part.kind).family or part.kind} {part.id!r} at bus "
                f"{part.node}; it is repaired apart from its bus, which goes on working."
            )
        if not any(map(self.hits, namings[1:])):
            self._check_name(where, first, hits[0])
        return hits[0]

    def hits(self, naming: Naming) -> list[Hit]:
        typed, kind = self._unescaped(naming.typed), kind_in(naming.kind)
        parts = [part for part in self.index.parts.get(loose(typed), []) if PART in kind.may_be]
        parts = [part for part in parts if kind.family in ("", kind_in(part.kind).family)]
        parts = [part for part in parts if fold(part.kind) == _stem(naming.kind)] or parts
        if parts and kind.family:
            return [Hit(part=part) for part in parts]
        for found in self._readings(typed, naming):
            links = self._links(found.strands, typed, naming.kind) if LINK in kind.may_be else []
            if hits := [Hit(node) for node in found.nodes if NODE in kind.may_be] + links:
                return links if links and kind.family and PART not in kind.may_be else hits
        if not parts and (led := _LED_BY_KIND.fullmatch(str(typed))) and kind_in(led[1]).word:
            return self.hits(Naming(led[2], led[1]))
        return [Hit(part=part) for part in parts]

    def _readings(self, typed: object, naming: Naming) -> Iterator[Found]:
        if naming.is_name:
            yield self.index.by_name(typed)
        if fold(naming.header) not in ("", "id"):
            yield self.index.by_column(naming.header, typed)
        yield self.index.by_id(typed)
        yield self.index.by_alias(typed)

    def _links(self, found: list[Strand], typed: object, kind: str) -> list[Hit]:
        """Rows are one link if they share their id and their ends."""
        found = [strand for strand in dict.fromkeys(found) if str(strand.id) == str(typed)] or list(
            dict.fromkeys(found)
        )
        if family := kind_in(kind).family:
            found = [strand for strand in found if kind_in(_kind_of(strand)).family == family] or found
        if stem := _stem(kind):
            found = [strand for strand in found if _stem(_kind_of(strand)) == stem] or found
            found = [strand for strand in found if fold(strand.table.title).startswith(stem)] or found
        first_ends, groups = dict[tuple[Table, int], object](), defaultdict(list)
        for strand in found:
            groups[strand.id, first_ends.setdefault((strand.table, strand.row), strand.ends)].append(strand)
        return [Hit(strands=tuple(group)) for group in groups.values()]

    def _end(self, where: str, end: Naming) -> Any:
        typed = self._unescaped(end.typed)
        if end.is_name and len(named := self.lookup.by_name(typed)) == 1:
            return named[0]
        self._check_name(where, end._replace(kind=NODE), Hit(node := self.lookup.find(typed, f"{where}: the end")))
        return node

    def _check_kind(self, where: str, naming: Naming, hit: Hit) -> None:
        """Tools number each kind on its own, so `trafo 1` is not line 1."""
        led = _LED_BY_KIND.fullmatch(str(naming.typed))
        said, network = kind_in(naming.kind or (led[1] if led else "")), self.index.network
        if hit.strands:
            actual = kind_in(_kind_of(hit.strands[0]))
            is_part = PART in said.may_be and bool(network.attached)
            if not said.family or said.family == actual.family or not (actual.family or is_part):
                return
        elif hit.part or PART not in said.may_be or not said.family or not network.attached:
            return
        is_kept_apart = said.family in (kind_in(table.title).family for table in network.links)
        fact = f"{where}: there is no {said.word} {led[2] if led and not naming.kind else naming.typed!r}"
        other = f"the {_kind_of(hit.strands[0])} {hit.strands[0]}" if hit.strands else f"the whole {hit}"
        if hit.strands and (is_kept_apart or network.understood) and not network.hydraulics:
            raise InputError(f"{fact}, only {other}; correct the id or the kind.")
        if not hit.strands or network.understood or len(network.links) > 1:
            self.doubts["kind"].append(f"{fact}, so it is taken for {other}.")

    def _check_name(self, where: str, naming: Naming, hit: Hit) -> None:
        """Buses are often named from 1 and indexed from 0."""
        if naming.is_name or hit.part or "index" in fold(naming.header):
            return
        found, kind = self.index.by_name(naming.typed), kind_in(naming.kind)
        named = [Hit(node) for node in found.nodes if NODE in kind.may_be]
        named += self._links(found.strands, naming.typed, naming.kind) if LINK in kind.may_be else []
        if named and hit not in named:
            self.doubts["name"].append(
                f"{where}: {naming.typed!r} is taken as the id of {hit}, not as the name of {named[0]}; "
                "if the column holds names, end its header with name."
            )

    def _unknown(self, where: str, naming: Naming) -> InputError:
        kind, known = kind_in(naming.kind), list[object]()
        if NODE in kind.may_be:
            known += [word for pair in islice(self.lookup.names.items(), _MOST_COMPARED) for word in pair]
        if LINK in kind.may_be:
            known += [strand.id for strand in islice(self.index.strands, _MOST_COMPARED)]
        if PART in kind.may_be:
            known += islice(self.index.parts, _MOST_COMPARED)
        near = did_you_mean(str(naming.typed)[:100], (str(word) for word in known if word is not None))
        return InputError(f"{where}: {naming.typed!r} is not the id of {self._wanted(kind)}.{near}")

    def _wanted(self, kind: Kind) -> str:
        if kind.family and self.index.network.understood:
            return f"a {kind.word}"
        return " or ".join(f"a {sort}" for sort in (NODE, LINK) if sort in kind.may_be)

    def _unescaped(self, typed: Any) -> Any:
        escaped = isinstance(typed, str) and typed.startswith("'") and not self.lookup.by_id(typed)
        return original_cell(typed) if escaped else typed


def _kind_of(strand: Strand) -> str:
    return str(strand.table.rows[strand.row].get("element_type") or strand.table.title)


def _stem(kind: str) -> str:
    return fold(kind).removesuffix("s")
