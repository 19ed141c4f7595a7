"""The nodes and links of an EPANET model. A junction's utility is the water that it takes on average.

The file is read without EPANET, which does not install everywhere, and refuses a model for a fault in any section.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean
from typing import Any, NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import coordinate, point
from gnnpr.formats.equipment import ELEMENT_TYPE
from gnnpr.formats.file import File
from gnnpr.formats.grid import on_one_scale
from gnnpr.formats.limits import check_count
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import GEOMETRY, Network, Table
from gnnpr.model.records import CONNECTED, DC, FLOW

_TITLES = re.findall(
    r"\w+",
    "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES DEMANDS EMITTERS LEAKAGE STATUS CONTROLS RULES PATTERNS CURVES "
    "OPTIONS TIMES ENERGY ROUGHNESS QUALITY SOURCES REACTIONS MIXING REPORT TITLE TAGS COORDINATES VERTICES LABELS "
    "BACKDROP",
)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_FLOW_UNITS = re.compile("CFS|GPM|I?MGD|AFD|LP[SM]|MLD|CM[HDS]")
_SHUT_AT_ZERO = "pump", "FCV", "PCV"  # at a setting of 0, other valves hold no pressure back, or add no loss
_ONE_WAY = "CV", "pump", "PRV", "PSV"
_UTILITY, _CONTROL = "utility (mean demand)", "control (reservoir)"


class _Line(NamedTuple):
    file: str
    place: int
    words: list[str]

    def word(self, at: int) -> str:
        """Empty where the line is too short."""
        return self.words[at] if at < len(self.words) else ""

    def says(self, at: int, *keywords: str) -> bool:
        return self.word(at).upper().startswith(keywords)

    def number(self, at: int, what: str, default: float = 0) -> float:
        """The default is for a line that is too short. Raises InputError for what is no number."""
        if (number := coordinate(self.word(at) or default)) is None:
            raise InputError(f"{self.file}, line {self.place}: the {what} is {self.word(at)!r}; it must be a number.")
        return number


Sections = dict[str, list[_Line]]  # by the first four letters of their titles
Means = dict[str, float]  # of the multipliers of each pattern


def read_epanet(file: File) -> Network:
    """Raises InputError for a line that lacks its ids, or a demand that is no number."""
    sections, multipliers = _sections(file), defaultdict(list)
    for line in sections["PATT"]:
        for at in range(1, len(line.words)):
            multipliers[line.word(0)].append(line.number(at, "multiplier"))
    means = {pattern: float(f"{fmean(values):.6g}") for pattern, values in multipliers.items()}
    places = {line.word(0): point(line.words[1:3]) for line in sections["COOR"]}
    nodes = _nodes(file, sections, places, _demands(file, sections, means))
    kinds, shut = _states(sections, means)
    network = Network(
        nodes, [_links(file, sections, places, shut)], multigraph=True, hydraulics=file.text, understood=True
    )
    network.lacks = dict.fromkeys((FLOW, DC), f"{file.name} is a water model, without ratings; use --service pressure.")
    if any(nodes.values(_UTILITY)):
        network.unit = "GPM"
        for line in sections["OPTI"]:
            if line.says(0, "UNIT") and (unit := _FLOW_UNITS.match(line.word(1).upper().replace("SI", "LPS"))):
                network.unit = unit[0]
    else:
        nodes.put(_UTILITY, (int(kind == "junction") for kind in nodes.values("type")))
        notice(f"{file.name}: no junction uses water, so each has the utility 1.")

    if one_way := [link for link, kind in kinds.items() if kind in _ONE_WAY and link not in shut]:
        text = (
            f"{file.name}: the pump or valve {listed(one_way, 3)} lets water pass one way only, but is taken to "
            "work both ways; --service pressure follows it."
        )
        network.notices_under = [(CONNECTED, text)]
    if emitting := [line.word(0) for line in sections["EMIT"] if coordinate(line.word(1))]:
        notice(f"{file.name}: junction {listed(emitting, 3)} has an emitter, whose flow counts as no service.")
    return network


def _sections(file: File) -> Sections:
    sections: Sections = defaultdict(list)
    lines = sections["TITL"]
    for place, line in enumerate(file.text.split("\n"), 1):
        text = line.partition(";")[0].strip()
        if text.startswith("["):
            title = text[1:].partition("]")[0].strip().upper()
            if title == "END":
                break
            lines = sections[title[:4]]
            if not any(known.startswith(title) for known in _TITLES):  # EPANET knows a keyword by how it starts
                lines = []
                notice(f"{file.name}: [{title}] is no section of EPANET's, so it is not read.")
        elif text:
            lines.append(_Line(file.name, place, [quoted or bare for quoted, bare in _WORD.findall(text)]))
    check_count(file.name, len(sections["JUNC"]), "nodes")
    check_count(file.name, len(sections["PIPE"]), "links")
    return sections


def _demands(file: File, sections: Sections, means: Means) -> dict[str, float]:
    """Each base demand times the mean of its pattern, or of the default one. [DEMANDS] replaces a junction's own."""
    usual, multiplier, missing = "1", 1.0, set()
    for line in sections["OPTI"]:
        if line.says(0, "PATT"):
            usual = line.word(1)
        elif line.says(0, "DEMA") and line.says(1, "MULT"):
            multiplier = line.number(2, "multiplier", 1)

    def mean(line: _Line, at: int) -> float:
        if (pattern := line.word(at + 1)) and pattern not in means:
            missing.add(pattern)
        return line.number(at, "demand") * means.get(pattern or usual, 1)

    own = {line.word(0): mean(line, 2) for line in sections["JUNC"]}
    categories = defaultdict[str, float](float)
    for line in sections["DEMA"]:
        if line.word(0) not in own and line.says(0, "MULT"):
            multiplier = line.number(1, "multiplier", 1)
        else:
            categories[line.word(0)] += mean(line, 1)
    if missing:
        notice(f"{file.name}: the pattern {listed(sorted(missing))} is not in the file, so it is taken as 1.")
    return {junction: categories.get(junction, demand) * multiplier for junction, demand in own.items()}


def _nodes(file: File, sections: Sections, places: dict[str, Any], demands: dict[str, float]) -> Table:
    table = Table(file.name, key="id")
    for title, kind in ("JUNC", "junction"), ("RESE", "reservoir"), ("TANK", "tank"):
        for line in sections[title]:
            # To EPANET, a tank with only a head, or with no diameter, is a reservoir.
            own = "reservoir" if kind == "tank" and not coordinate(line.word(5)) else kind
            table.add({"id": line.word(0), "type": own, "pos": places.get(line.word(0))}, line.place)
    if not table.rows:
        raise InputError(f"{file.name} has no [JUNCTIONS], so it is not an EPANET model; export it from EPANET.")
    kinds = table.values("type")
    taken = [demands.get(node, 0) for node in table.values("id")]
    table.put(_UTILITY, on_one_scale(taken))
    sources = [kind == "reservoir" for kind in kinds]
    if not any(sources):
        sources = [kind == "tank" or demand < 0 for kind, demand in zip(kinds, taken, strict=True)]
        notice(f"{file.name} has no reservoir, so tanks and inflows are the control nodes; see --control.")
    elif inflows := [junction for junction, demand in demands.items() if demand < 0]:
        notice(
            f"{file.name}: water enters at junction {listed(inflows)}, whose utility is 0; see --control for sources."
        )
    table.put(_CONTROL, sources)
    return table


def _links(file: File, sections: Sections, places: dict[str, Any], shut: set[str]) -> Table:
    bends = defaultdict(list)
    for line in sections["VERT"]:
        if bend := point(line.words[1:3]):
            bends[line.word(0)].append(bend)
    table = Table(file.name, key="id")
    for kind in "pipe", "pump", "valve":
        for line in sections[kind[:4].upper()]:
            if len(line.words) < 3:
                raise InputError(f"{file.name}, line {line.place}: a {kind} needs an id and two nodes; complete it.")
            link, a, b = line.words[:3]
            row = {"id": link, "type": kind, "source": a, "target": b, "in service (not Closed)": link not in shut}
            course = [places.get(a), *bends[link], places.get(b)]
            table.add(row | {ELEMENT_TYPE: kind, GEOMETRY: [course] if all(course) else None}, line.place)
    return table


def _states(sections: Sections, means: Means) -> tuple[dict[str, str], set[str]]:
    """The kind of each link; and those that are shut for good: closed at the start, with nothing that opens them."""
    kinds = {line.word(0): "CV" if line.says(6, "CV") or line.says(7, "CV") else "pipe" for line in sections["PIPE"]}
    kinds |= {line.word(0): "pump" for line in sections["PUMP"]}
    kinds |= {line.word(0): line.word(4)[:3].upper() for line in sections["VALV"]}

    def closes(link: str, setting: str, *also_at_zero: str) -> bool:
        at_zero = kinds.get(link) in (*_SHUT_AT_ZERO, *also_at_zero) and coordinate(setting) == 0
        return at_zero or setting.upper().startswith("CLOSED")

    # Each of these replaces what comes before it.
    first = {line.word(0): line.word(7) or line.word(6) for line in sections["PIPE"]}
    first |= {line.word(0): _keyed(line, "SPEE") for line in sections["PUMP"]}
    first |= {line.word(0): line.word(5) for line in sections["VALV"]}
    for line in sections["STAT"]:
        first |= {link: line.words[-1] for link in _named(line, kinds) if kinds[link] != "CV"}
    for line in sections["PUMP"]:
        if pattern := _keyed(line, "PATT"):
            first[line.word(0)] = str(means.get(pattern, 1))
    shut = {link for link, setting in first.items() if closes(link, setting)}
    controls = [line for line in sections["CONT"] if not line.says(-1, "DISABLED")]
    at_once = [line for line in controls if line.says(4, "TIME") and re.fullmatch("[0:.]+", line.word(5))]
    shut |= {line.word(1) for line in at_once}  # unless it opens the link
    actions = [(line.word(1), line.word(2)) for line in controls] + list(_rule_actions(sections["RULE"]))
    return kinds, shut - {link for link, setting in actions if not closes(link, setting, "pipe")}


def _keyed(pump: _Line, keyword: str) -> str:
    """After its ends, a pump has pairs of a keyword and a value."""
    return next((pump.word(at + 1) for at in range(3, len(pump.words), 2) if pump.says(at, keyword)), "")


def _named(status: _Line, links: dict[str, str]) -> list[str]:
    """Two ids are a range: of numbers if both start with one, and else of the alphabet."""
    first, last = status.word(0), status.word(1)
    if len(status.words) < 3:
        return [first] if first in links else []
    key = _leading_number if _leading_number(first) and _leading_number(last) else str
    return [link for link in links if key(first) <= key(link) <= key(last)]


def _leading_number(text: str) -> Any:
    return int(found[0]) if (found := re.match(r"\+?[0-9]{1,18}", text)) else 0


def _rule_actions(lines: list[_Line]) -> Iterator[tuple[str, str]]:
    """Each link and what it is set to, as in `THEN PUMP 9 STATUS IS OPEN`, by the rules that are not disabled."""
    actions, acting = list[tuple[str, str]](), False
    for line in lines:
        acting = line.says(0, "THEN", "ELSE") or (acting and line.says(0, "AND"))
        if line.says(0, "RULE"):
            yield from actions
        if line.says(0, "RULE", "DISABLED"):
            actions = []
        elif acting:
            actions.append((line.word(2), line.words[-1]))
    yield from actions
