"""Which columns of a damage list name the element, judged by their headers and by what their cells fit.

A field form has ids of its own, times headed start and end, and a running number. Any of them may look like ours.
"""

from collections.abc import Sequence
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.damage.index import Hit
from gnnpr.formats.damage.kinds import LINK, PART, kind_in
from gnnpr.formats.damage.matching import Matcher, Naming
from gnnpr.formats.tables import cells, headers, keys
from gnnpr.formats.tables.headers import Columns
from gnnpr.formats.tables.table import Column, Table, fold, words_of

BLANK = (None, "")
ROWS_SAMPLED = 200
SETTLE = "--damage-id-column settles it"
_OF_A_KIND, _ELEMENT, _ID, _SHARED, _NAME, _INDEX = range(6)  # how surely a header names what is damaged
_KINDS = ("element_type", "asset_type", "component_type", "type", "kind", "table", "layer")
_ENDS_KIND = (["type"], ["kind"], ["class"], ["category"])
_HEADS_OTHER_KIND = {"crew", "skill", "damage", "fault", "failure", "break", "cause", "repair", "work", "job", "road"}


class Namings:
    """The columns of ids, the surest first, and the pair of ends. Only `rows` are judged: the others are no jobs."""

    def __init__(self, table: Table, rows: Sequence[int], matcher: Matcher, chosen: Columns) -> None:
        self.table, self.rows, self.matcher, self.chosen = table, rows, matcher, chosen
        self.notices = matcher.index.nodes.notices
        self.kinds = [str(kind or "") for kind in table.use("kind", _kinds(table))]
        pairs = keys.end_pairs(table, chosen) or keys.end_pairs(table, Columns())
        if (other := table.column("link_to")) and (element := table.column("element")):
            pairs = [(element, other)]
        self.ends = min(pairs, key=lambda pair: (-self._joined(pair), keys.is_vague(pair)), default=None)
        named = table.column(chosen=chosen.damage_id) if chosen.damage_id else None
        self.columns = [named] if named else self._headed()
        self.fitting = [column for column in self.columns if named or self._fit(column) > 0.5]
        if not named:
            self._weigh_other_columns()
            self._pass_over_own_ids()
        self._weigh_ends()

    def of(self, row: int) -> list[Naming]:
        return [self._naming(column, row) for column in self.columns if column.values[row] not in BLANK]

    def hit(self, row: int) -> tuple[Hit, str]:
        """The element, and the columns that name it. Raises InputError unless it is one."""
        where, namings = self.table.where(row), self.of(row)
        if self.ends and self.has_ends(row):
            a, b = (Naming(column.values[row], "", column.header) for column in self.ends)
            return self.matcher.between(where, a, b, namings), f"{a.header} and {b.header}"
        hit, stated = self.matcher.named(where, namings), kind_in(self.kinds[row])
        is_bus = hit.node is not None and kind_in(namings[0].kind) != stated and self.matcher.index.network.attached
        if is_bus and stated.family and PART in stated.may_be:
            self.matcher.doubts["bus"].append(
                f"{where}: the whole {hit} is taken as damaged; if only a {stated.word} there is, give its own id."
            )
        return hit, namings[0].header

    def plain_hit(self, row: int) -> tuple[Hit | None, str]:
        """The element, if the row plainly names one. A row that is no job gives no error and no notice."""
        if self.ends and self.has_ends(row):
            a, b = (self.matcher.lookup.by_id(column.values[row]) for column in self.ends)
            strands = self.matcher.index.between(a[0], b[0]) if a and b else []
            return Hit(strands=tuple(strands)) if strands else None, " and ".join(c.header for c in self.ends)
        hits = [(hit, naming.header) for naming in self.of(row)[:1] for hit in self.matcher.hits(naming)]
        return hits[0] if len(hits) == 1 else (None, "")

    def has_ends(self, row: int) -> bool:
        return bool(self.ends) and all(column.values[row] not in BLANK for column in self.ends or ())

    def may_be_own(self, column: Column) -> bool:
        """Whether it may number the rows of the list, and not name elements."""
        vague = keys.likeness(Column(column.header, [])) in (keys.COUNTER, keys.INDEX, keys.FEATURE_NUMBER)
        numbers = all(cells.is_number(column.values[row]) for row in self.rows)
        return numbers and not self.chosen.damage_id and (vague or self._rank(column.header) is None)

    def settle(self) -> None:
        """Note the columns for `inspect`. Raises InputError if the header may be a report itself."""
        for field, column in zip(("source", "target"), self.ends or (), strict=False):
            self.table.use(field, column)
        for column in self.columns:
            self.table.use(f"{kind_in(column.header).word} id".strip(), column)
            doubtful = self._rank(column.header) is None and not self.chosen.damage_id
            if self.table.separator is not None and doubtful and self.matcher.hits(Naming(column.header)):
                raise InputError(
                    f"{self.table.file}: no header row says what is damaged, as {column.header!r} is an id itself; "
                    "head the columns id and demand, or source, target and demand."
                )

    def _naming(self, column: Column, row: int) -> Naming:
        """The header gives the kind, unless the row gives a narrower one, as `trafo` under `link`."""
        headed, stated = kind_in(column.header), kind_in(self.kinds[row])
        narrower = not headed.family and stated.family and headed.may_be & stated.may_be == {LINK}
        return Naming(
            column.values[row], headed.word if headed.word and not narrower else self.kinds[row], column.header
        )

    def _rank(self, header: str) -> int | None:
        name, chosen = fold(header), self.chosen
        rest = [word for word in words_of(header) if word not in headers.ID_WORDS]
        if name in (*headers.MORE_IDS, *headers.LINK_ID, "nodename"):
            return _OF_A_KIND
        if len(rest) == 1 and kind_in(rest[0]).word and len(words_of(header)) > 1:
            return _OF_A_KIND
        if name in ("gen", "sgen", "generator", "storage") and self.matcher.index.network.attached:
            return _OF_A_KIND
        if name in ("id", "guid", "globalid"):
            return _ID
        if name in (*headers.ELEMENT, fold(chosen.id or "id"), fold(chosen.link_id or "id")):
            return _ELEMENT
        if len(rest) == 1 and rest[0] in headers.ELEMENT:
            return _ELEMENT
        shared = name in (fold(own) for table in self.matcher.index.tables for own in table.headers)
        if shared and keys.likeness(Column(header, [])) in (keys.OTHER, keys.FEATURE_NUMBER):
            return _SHARED
        return _INDEX if keys.is_index(header) else _NAME if name in headers.NAME else None

    def _headed(self) -> list[Column]:
        ends = [column.header for column in self.ends or () if fold(column.header) != "element"]
        ranks = {header: self._rank(header) for header in self.table.headers if header not in ends}
        known = {header: rank for header, rank in ranks.items() if rank is not None and header not in self.table.used}
        columns = map(self.table.exactly, sorted(known, key=known.__getitem__))
        return [column for column in columns if any(value not in BLANK for value in column.values)]

    def _fit(self, column: Column) -> float:
        """The share of its cells that name an element."""
        rows = [row for row in self.rows if column.values[row] not in BLANK][:ROWS_SAMPLED]
        return sum(bool(self.matcher.hits(self._naming(column, row))) for row in rows) / max(len(rows), 1)

    def _nodes_named(self, pair: keys.Pair) -> list[list[list[Any]]]:
        lookup, rows = self.matcher.lookup, ([column.values[row] for column in pair] for row in self.rows)
        filled = [ends for ends in rows if not any(end in BLANK for end in ends)][:ROWS_SAMPLED]
        return [[lookup.by_id(end) + lookup.by_name(end) for end in ends] for ends in filled]

    def _joined(self, pair: keys.Pair) -> float:
        """The share of its rows that name the ends of a link."""
        rows, between = self._nodes_named(pair), self.matcher.index.between
        return sum(any(between(a, b) for a in one for b in other) for one, other in rows) / max(len(rows), 1)

    def _covers(self, columns: Sequence[Column], rows: Sequence[int]) -> bool:
        return all(any(column.values[row] not in BLANK for column in columns) for row in rows)

    def _weigh_other_columns(self) -> None:
        """Where no header says which element, or only one that may be the list's own, the cells decide."""
        first = self.fitting[0] if self.fitting else None
        if (first and not self.may_be_own(first)) or (self.ends and self._joined(self.ends) > 0.5):
            return
        taken = {*self.table.used, *(column.header for column in (*self.columns, *(self.ends or ())))}
        others = [self.table.exactly(header) for header in self.table.headers if header not in taken]
        others = [c for c in others if not self.may_be_own(c) or set(words_of(c.header)) & set(headers.ID_WORDS)]
        others = [column for column in others if self._covers([column], self.rows) and self._fit(column) > 0.5]
        others.sort(key=lambda column: (is_running(column), self.may_be_own(column), -self._fit(column)))
        if first and others and self.may_be_own(others[0]) and is_running(others[0]):
            return
        if others and (not first or is_running(first) or self._fit(first) < self._fit(others[0])):
            passed = [repr(column.header) for column in (*self.fitting[:1], *others[1:]) if not is_running(column)]
            passed = passed or [repr(column.header) for column in self.fitting[:1]]
            self.columns = self.fitting = others[:1]
            self._say(f"{others[0].header!r} is taken for the ids" + f", not {listed(passed)}" * bool(passed))
        elif others and first:
            self._say(f"{first.header!r} is taken for the ids, though {others[0].header!r} would fit too")

    def _pass_over_own_ids(self) -> None:
        kept: list[Column] = []
        for column in self.columns:
            filled = [row for row in self.rows if column.values[row] not in BLANK]
            is_own = self._rank(column.header) in (_ID, _INDEX) or self.may_be_own(column)
            if kept and is_own and (is_running(column) or self._covers(kept, filled)):
                continue
            if not kept and column not in self.fitting and self.fitting and self._covers(self.fitting, filled):
                if not is_own or self._fit(column):
                    self._say(f"{self.fitting[0].header!r} is taken for the ids, as {column.header!r} does not fit")
                continue
            kept.append(column)
        self.columns = kept

    def _weigh_ends(self) -> None:
        """Mileposts, cross streets and times go by the names of ends too."""
        if not (pair := self.ends) or not self.fitting or not self._covers(self.fitting, self.rows):
            return
        are_nodes = any(all(ends) for ends in self._nodes_named(pair))
        if self._joined(pair) < 1 and (keys.is_vague(pair) or not are_nodes or self.chosen.damage_id):
            self.ends = None
            if (are_nodes or not keys.is_vague(pair)) and not self.chosen.damage_id:
                self._say(f"{pair[0].header!r} and {pair[1].header!r} name no link, so {self.fitting[0].header!r} does")

    def _say(self, choice: str) -> None:
        self.notices.append(f"{self.table.file}: {choice}; {SETTLE}.")


def _kinds(table: Table) -> Column | None:
    """Of the columns headed like a kind, the first that tells one: a `type` may be that of the fault."""
    headed = [table.column(name) for name in _KINDS]
    others = (header for header in table.headers if words_of(header)[-1:] in _ENDS_KIND)
    headed += [table.exactly(header) for header in others if not _HEADS_OTHER_KIND & set(words_of(header))]
    columns = [column for column in headed if column]
    return next((c for c in columns if any(kind_in(str(value)).word for value in c.values[:ROWS_SAMPLED])), None)


def is_running(column: Column) -> bool:
    """Whether it counts the rows. Two numbers in turn are no proof, unless they are the first."""
    first = cells.coordinate(column.values[0])
    in_turn = first is not None and all(cells.coordinate(value) == first + n for n, value in enumerate(column.values))
    return in_turn and (len(column.values) > 2 or first in (0, 1))
