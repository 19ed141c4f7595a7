"""Links and nodes that are out of service, which is not the same as damaged: no repair brings them back."""

from collections import defaultdict
from collections.abc import Sequence

from gnnpr.errors import listed
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table, fold, without_unit, words_of

NO_COLUMN = "none"  # as --status-column
_SERVING = ("inservice", "active", "isactive", "enabled", "operational")
_NOT_SERVING = ("outofservice", "inactive", "disabled", "abandoned", "planned", "normallyopen")
_STATES = ("status", "brstatus", "state", "lifecycle", "lifecyclestatus")
# These only get a notice. A water model's controls may open a link that starts closed, and the Topology Zoo's maps are
# known by their links, the planned ones too.
_ADVISORY = ("initialstatus", "initialst", "linkstatus")
_ABSENT = {
    *("planned", "proposed", "future", "underconstruction", "construction", "abandoned", "retired", "removed"),
    *("decommissioned", "disused", "dismantled", "cancelled", "normallyopen"),
}
_OFF = {"outofservice", "notinservice", "inactive", "disabled", "off", "offline", "out", "disconnected"}
BROKEN = {"damaged", "broken", "failed", "cut", "down", "destroyed", "burst"}


def serving(
    strands: list[Strand], nodes: Nodes, working: Sequence[bool], chosen: str | None, own_work: bool, notices: list[str]
) -> list[Strand]:
    """The links that are in service, and whose ends are. `working` tells the nodes that have no stated repair work.

    With `own_work`, the work came from the same tables, where out of service may be their word for damaged.
    """
    if chosen and fold(chosen) == NO_COLUMN:
        return strands
    by_table = defaultdict(list)
    for strand in strands:
        by_table[strand.table].append(strand)
    if chosen and by_table and not any(table.column(chosen) for table in (nodes.table, *by_table)):
        next(iter(by_table)).column(chosen=chosen)
    dropped = set[Strand]()
    for table, own in by_table.items():
        for column in _columns(table, chosen, (*_SERVING, *_NOT_SERVING, *_STATES)):
            dropped.update(_out(table, column, own, own_work, bool(chosen), notices))
        for column in [] if chosen else _columns(table, None, _ADVISORY):
            if shut := [s for s in own if fold(str(column.values[s.row])) in ("closed", *_ABSENT, *_OFF)]:
                notices.append(
                    f"{table.file}: link {listed(shut, 3)} has the {column.header} {column.values[shut[0].row]!r}, and "
                    f"is taken to carry service all the same. If it does not, set --status-column {column.header}."
                )
    for column in _columns(nodes.table, None, ("inservice",)):
        flags = zip(nodes.ids, nodes.table.use("in service", column), working, strict=False)
        if out := {node: None for node, flag, sound in flags if sound and cells.yes_or_no(flag) is False}:
            dropped.update(strand for strand in strands if strand.source in out or strand.target in out)
            notices.append(
                f"{nodes.table.file}: node {listed(map(repr, out))} is out of service, so its links carry nothing; "
                f"--status-column {NO_COLUMN} keeps them."
            )
    return [strand for strand in strands if strand not in dropped] if dropped else strands


def _columns(table: Table, chosen: str | None, names: Sequence[str]) -> list[Column]:
    if chosen:
        return [column] if (column := table.column(chosen)) else []
    return [table.exactly(header) for header in table.headers if without_unit(header) in names]


def _shut(table: Table, states: list[str]) -> str:
    """An open switch carries nothing, and neither does a closed pipe or road. Most links of a network do carry."""
    words = {word for header in (*table.headers, table.title) for word in words_of(header)}
    electric = not words.isdisjoint(("bus", "kv", "voltage", "switch", "switches", "phase", "feeder"))
    return "open" if electric or states.count("closed") > 3 * states.count("open") else "closed"


def _out(
    table: Table, column: Column, strands: list[Strand], own_work: bool, chosen: bool, notices: list[str]
) -> list[Strand]:
    name = without_unit(column.header)
    words = ["" if cells.is_blank(value) else fold(str(value)) for value in column.values]
    flags = [cells.yes_or_no(value) if word else None for value, word in zip(column.values, words, strict=True)]
    if name in _STATES and any(
        word and flag is None and word.isdecimal() for word, flag in zip(words, flags, strict=True)
    ):
        flags = [None] * len(flags)  # codes such as 0 to 4, which only their owner can read
    shut = _shut(table, words)
    off = [
        flag is (name in _NOT_SERVING) or word in _OFF or word == shut for word, flag in zip(words, flags, strict=True)
    ]
    absent = [word in _ABSENT or (name in _ABSENT and out) for word, out in zip(words, off, strict=True)]
    if own_work and (unplanned := [s for s in strands if words[s.row] in BROKEN and not s.demand]):
        notices.append(
            f"{unplanned[0].where}: link {listed(unplanned)} is {column.values[unplanned[0].row]!r} but has no repair "
            "work, so it is taken as intact; give it a demand."
        )
    cut = {strand.row for strand in strands if strand.demand and own_work}
    if name in _STATES and not chosen and any(off):
        if cut and cut == {row for row, flag in enumerate(flags) if flag}:
            return []  # 1 means damaged
        if all(off):
            notices.append(f"{table.file}: {column.header!r} is ignored, as no link would be in service.")
            return []
    means_damage = all(off[row] or absent[row] or words[row] in BROKEN for row in cut)
    out = [s for s in strands if absent[s.row] or (off[s.row] and not (means_damage and s.row in cut))]
    if out or name not in _STATES:
        table.use("in service", column)
    if out:
        cut_too = [strand for strand in out if strand.demand]
        repairs = f" The damage to {listed(cut_too)} is left out of the plan." if cut_too else ""
        notices.append(
            f"{table.file}: by {column.header!r}, link {listed(out, 3)} is out of service and carries nothing; "
            f"--status-column {NO_COLUMN} keeps all links.{repairs}"
        )
    return out
