"""Which links of an EPANET model are shut for good: closed at the start, with nothing that ever opens them."""

import re
from collections.abc import Iterator, Mapping

from gnnpr.formats.readers.water.sections import Line, Sections
from gnnpr.formats.tables import cells

# At a setting of 0, these carry nothing. Other valves then hold no pressure back, or add no loss.
_SHUT_AT_ZERO = ("pump", "FCV", "PCV")


def shut_links(sections: Sections, patterns: Mapping[str, list[float]]) -> set[str]:
    kinds, shut = dict[str, str](), dict[str, bool]()
    for line in sections["PIPES"]:
        kinds[line.word(0)] = "CV" if is_check_valve(line) else "pipe"
        shut[line.word(0)] = len(line.words) > 3 and (line.says(6, "CLOSED") or line.says(7, "CLOSED"))
    for line in sections["PUMPS"]:
        kinds[line.word(0)], shut[line.word(0)] = "pump", cells.coordinate(_keyed(line, "SPEE")) == 0
    for line in sections["VALVES"]:
        kinds[line.word(0)] = kind = line.word(4)[:3].upper()
        shut[line.word(0)] = kind in _SHUT_AT_ZERO and cells.coordinate(line.word(5)) == 0

    def closes(link: str, setting: str, *also_at_zero: str) -> bool:
        at_zero = kinds.get(link) in (*_SHUT_AT_ZERO, *also_at_zero) and cells.coordinate(setting) == 0
        return at_zero or setting.upper().startswith("CLOSED")

    for line in sections["STATUS"]:
        for link in _named(line, kinds):
            if kinds[link] != "CV":
                shut[link] = closes(link, line.word(-1))
    for line in sections["PUMPS"]:
        if pattern := _keyed(line, "PATT"):
            shut[line.word(0)] = not any(patterns.get(pattern, [1]))
    controls = [line for line in sections["CONTROLS"] if not line.says(-1, "DISABLED")]
    for line in controls:
        if line.says(4, "TIME") and re.fullmatch(r"[0:.]+", line.word(5)):
            shut[line.word(1)] = closes(line.word(1), line.word(2), "pipe")
    actions = [(line.word(1), line.word(2)) for line in controls] + list(_rule_actions(sections["RULES"]))
    opened = {link for link, setting in actions if not closes(link, setting, "pipe")}
    return {link for link, is_shut in shut.items() if is_shut} - opened


def is_check_valve(pipe: Line) -> bool:
    return pipe.says(6, "CV") or pipe.says(7, "CV")


def _keyed(pump: Line, keyword: str) -> str:
    """After its ends, a pump has pairs of a keyword and a value."""
    return next((pump.word(at + 1) for at in range(3, len(pump.words), 2) if pump.says(at, keyword)), "")


def _named(status: Line, links: Mapping[str, str]) -> list[str]:
    """Two ids are a range: of numbers if both start with one, and else of the alphabet."""
    first, last = status.word(0), status.word(1)
    if len(status.words) < 3:
        return [first] if first in links else []
    if (low := _leading_number(first)) > 0 and (high := _leading_number(last)) > 0:
        return [link for link in links if low <= _leading_number(link) <= high]
    return [link for link in links if first <= link <= last]


def _leading_number(text: str) -> int:
    return int(found[0]) if (found := re.match(r"\+?[0-9]{1,18}", text)) else 0


def _rule_actions(lines: list[Line]) -> Iterator[tuple[str, str]]:
    """Each link and what it is set to, as in `THEN PUMP 9 STATUS IS OPEN`, by the rules that are not disabled."""
    actions, acting = list[tuple[str, str]](), False
    for line in lines:
        acting = line.says(0, "THEN", "ELSE") or (acting and line.says(0, "AND"))
        if line.says(0, "RULE"):
            yield from actions
        if line.says(0, "RULE", "DISABLED"):
            actions = []
        elif acting and len(line.words) > 3:
            actions.append((line.word(2), line.word(-1)))
    yield from actions
