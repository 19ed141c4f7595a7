"""Links and nodes that are out of service, which is not the same as damaged: no repair brings them back."""

from collections import defaultdict
from collections.abc import Sequence

from gnnpr.errors import listed
from gnnpr.formats.meaning import states
from gnnpr.formats.meaning.node_states import nodes_out
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.states import ABSENT, BROKEN, NO_COLUMN, NOT_SERVING, OFF, ON, SERVING, STATES
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table

# These only get a notice. A water model's controls may open a link that starts closed, and the Topology Zoo's maps are
# known by their links, the planned ones too.
_ADVISORY = ("initialstatus", "linkstatus")
_SWITCH_CLOSED = "cond"  # SimBench's column: 1 for a closed switch


def serving(
    strands: list[Strand], nodes: Nodes, working: Sequence[bool], chosen: str | None, own_work: bool, notices: list[str]
) -> list[Strand]:
    """The links that are in service, and whose ends are. `working` tells the nodes that have no stated repair work.

    With `own_work`, the work came from the same tables, where out of service may be their word for damaged.
    """
    if chosen and chosen.strip().casefold() == NO_COLUMN:
        return strands
    by_table = defaultdict(list)
    for strand in strands:
        by_table[strand.table].append(strand)
    if chosen and by_table and not any(table.column(chosen) for table in (nodes.table, *by_table)):
        next(iter(by_table)).column(chosen=chosen)
    dropped = set[Strand]()
    for table, own in by_table.items():
        marks = _Marks(table, own, own_work, bool(chosen), len(by_table) == 1, notices)
        for column in filter(None, [table.column(chosen)]) if chosen else marks.columns():
            dropped.update(marks.out(column))
        if not chosen:
            marks.name_other_states()
    if out := nodes_out(nodes, working, chosen, notices):
        dropped.update(strand for strand in strands if strand.source in out or strand.target in out)
    return [strand for strand in strands if strand not in dropped] if dropped else strands


class _Marks:
    """What the columns of one table of links say."""

    def __init__(
        self, table: Table, strands: list[Strand], own_work: bool, chosen: bool, alone: bool, notices: list[str]
    ) -> None:
        self.table, self.strands, self.notices = table, strands, notices
        self.own_work, self.chosen, self.alone = own_work, chosen, alone

    def columns(self) -> list[Column]:
        switched = [c for c in states.columns(self.table, [_SWITCH_CLOSED]) if states.holds_switches(self.table)]
        return states.columns(self.table, (*SERVING, *NOT_SERVING, *STATES)) + switched

    def _yes_is_off(self, name: str | None) -> bool:
        if name in ("closed", "isclosed", "open", "isopen"):
            return ("open" in name) == (states.is_electric(self.table) or states.holds_switches(self.table))
        return name in NOT_SERVING

    def out(self, column: Column) -> list[Strand]:
        table, strands, words = self.table, self.strands, states.words_in(column)
        name = states.name_of(column.header, (*SERVING, *NOT_SERVING, *STATES, "closed", "isclosed", "open", "isopen"))
        flags = [cells.yes_or_no(value) if word else None for value, word in zip(column.values, words, strict=True)]
        if name in STATES and any(flag is None and word.isdecimal() for word, flag in zip(words, flags, strict=True)):
            flags = [None] * len(flags)  # codes such as 0 to 4, which only their owner can read
        shut, yes_is_off = states.shut_word(table, words), self._yes_is_off(name)
        off = [flag is yes_is_off or word in OFF or word == shut for word, flag in zip(words, flags, strict=True)]
        absent = [word in ABSENT or (name in ABSENT and out) for word, out in zip(words, off, strict=True)]
        if self.chosen:
            self._name_unknown_words(column, words, flags)
        if self.own_work and (unplanned := [s for s in strands if words[s.row] in BROKEN and not s.demand]):
            self.notices.append(
                f"{unplanned[0].where}: link {listed(unplanned)} is {column.values[unplanned[0].row]!r} but has no "
                "repair work, so it is taken as intact; give it a demand."
            )
        cut = {strand.row for strand in strands if strand.demand and self.own_work}
        if name in STATES and not self.chosen and any(off):
            if cut and cut == {row for row, flag in enumerate(flags) if flag}:
                return []  # 1 means damaged
            if all(off) and (self.alone or not states.holds_switches(table)):
                self.notices.append(f"{table.file}: {column.header!r} is ignored, as no link would be in service.")
                return []
        means_damage = all(off[row] or absent[row] or words[row] in BROKEN for row in cut)
        out = [s for s in strands if absent[s.row] or (off[s.row] and not (means_damage and s.row in cut))]
        if out or name not in STATES:
            table.use("in service", column)
        if out:
            cut_too = [strand for strand in out if strand.demand]
            repairs = f" The damage to {listed(cut_too)} is left out of the plan." if cut_too else ""
            self.notices.append(
                f"{table.file}: by {column.header!r}, link {listed(out, 3)} is out of service and carries nothing; "
                f"--status-column {NO_COLUMN} keeps all links.{repairs}"
            )
        return out

    def _name_unknown_words(self, column: Column, words: list[str], flags: list[bool | None]) -> None:
        known = {"", "open", "closed", *ON, *OFF, *ABSENT, *BROKEN}
        cells_read = zip(column.values, words, flags, strict=True)
        if unknown := {repr(value): None for value, word, flag in cells_read if flag is None and word not in known}:
            self.notices.append(
                f"{self.table.file}: {listed(unknown, 8)} under {column.header!r} is no known state, so those links "
                "carry service; write yes or no, or in service or out of service."
            )

    def name_other_states(self) -> None:
        """Columns such as `switch_state`, whose meaning is less sure."""
        table, read = self.table, {column.header for column in self.columns()}
        for header in table.headers:
            advisory = states.name_of(header, _ADVISORY)
            if header in read or not (advisory or states.tells_a_state(header)):
                continue
            words = states.words_in(column := table.exactly(header))
            off = {"closed" if advisory else states.shut_word(table, words), *ABSENT, *OFF}
            if shut := [strand for strand in self.strands if words[strand.row] in off]:
                self.notices.append(
                    f"{table.file}: link {listed(shut, 3)} has the {header} {column.values[shut[0].row]!r}, and "
                    f"is taken to carry service all the same. If it does not, set --status-column {header}."
                )
