"""Nodes that let nothing pass: those out of service, and shut valves and open switches that are drawn as points."""

from collections.abc import Hashable, Sequence

from gnnpr.errors import listed
from gnnpr.formats.meaning import states
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.states import ABSENT, NO_COLUMN, NOT_SERVING, OFF, SERVING, STATES, SWITCHES, VALVES
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column

_SURE = "inservice", "outofservice"
_POSITIONS = {"closed": "closed", "isclosed": "closed", "normallyclosed": "closed"}
_POSITIONS |= {"open": "open", "isopen": "open", "normallyopen": "open"}
_OPPOSITE = {"open": "closed", "closed": "open"}
_NAMES = (*SERVING, *NOT_SERVING, *STATES, *_POSITIONS)


def nodes_out(nodes: Nodes, working: Sequence[bool], chosen: str | None, notices: list[str]) -> dict[Hashable, None]:
    """A node with repair work is damaged, whatever its state. Where a state is less sure, it only gets a notice."""
    table, out = nodes.table, dict[Hashable, None]()
    named = table.column(chosen) if chosen else None
    for header in table.headers:
        is_named = bool(named and header == named.header)
        if not (is_named or states.name_of(header, _NAMES) or states.tells_a_state(header)):
            continue
        sure, column = is_named or bool(states.name_of(header, _SURE)), table.exactly(header)
        words = _words(column, sure)
        doubts = {*ABSENT, *OFF, states.shut_word(table, words)}
        kinds = states.kinds_in(table) if {"open", "closed"} & set(words) else [set()] * len(words)
        shut, doubtful = list[int](), list[int]()
        for row, (word, kind, sound) in enumerate(zip(words, kinds, working, strict=False)):
            if sound and word in _OPPOSITE and kind & (SWITCHES | VALVES):
                shut += [row] * (word == ("open" if kind & SWITCHES else "closed"))
            elif sound and word in doubts:
                (shut if sure else doubtful).append(row)
        if sure or shut:
            table.use("in service", column)
        out |= {nodes.ids[row]: None for row in shut}
        if doubtful and not chosen:
            notices.append(
                f"{table.file}: node {listed((repr(nodes.ids[row]) for row in doubtful), 3)} has the {header} "
                f"{column.values[doubtful[0]]!r}, and is taken to carry service all the same. If it does not, set "
                f"--status-column {header}."
            )
    if out:
        notices.append(
            f"{table.file}: node {listed(map(repr, out))} is out of service or shut, so its links carry nothing; "
            f"--status-column {NO_COLUMN} keeps them."
        )
    return out


def _words(column: Column, sure: bool) -> list[str]:
    """With each yes and no as the state that it stands for. A bare 0 under `status` may as well mean undamaged."""
    name, words = states.name_of(column.header, _NAMES), states.words_in(column)
    if name in _POSITIONS:
        meaning = {True: _POSITIONS[name], False: _OPPOSITE[_POSITIONS[name]]}
    elif name in NOT_SERVING:
        meaning = {True: "off"}
    else:
        meaning = {False: "off"} if sure or name in SERVING else {}
    flags = map(cells.yes_or_no, column.values)
    return [word if flag is None else meaning.get(flag, "") for word, flag in zip(words, flags, strict=True)]
