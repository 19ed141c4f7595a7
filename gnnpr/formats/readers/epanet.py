"""EPANET models. Only the layout is read: WNTR fails on a model without [OPTIONS], or with a fault in its times."""

import re
from collections import defaultdict
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.limits import check_count
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import GEOMETRY, Network, Point, Table

Sections = dict[str, list[tuple[int, list[str]]]]
_SECTION = re.compile(r"^[ \t]*\[(JUNCTIONS|RESERVOIRS|PIPES)\]", re.MULTILINE | re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_UTILITY, _CONTROL, _IN_SERVICE = "utility (base demand)", "control (reservoir)", "in service (not Closed)"


def claims(file: File) -> bool:
    return bool(_SECTION.search(file.head))


def parse(file: File) -> Network:
    """Raises InputError for a line that lacks its ids, or a demand that is no number."""
    sections = _sections(file)
    if not (sections["JUNCTIONS"] or sections["RESERVOIRS"] or sections["TANKS"]):
        raise InputError(f"{file.name} has no [JUNCTIONS], so it is not an EPANET model; export it from EPANET.")
    places = {words[0]: point for _, words in sections["COORDINATES"] if (point := _point(words))}
    return Network(_nodes(file, sections, places), [_links(file, sections, places)], multigraph=True)


def _sections(file: File) -> Sections:
    sections: Sections = defaultdict(list)
    title = ""
    for place, line in enumerate(file.text.split("\n"), 1):
        if not (text := line.partition(";")[0].strip()):
            continue
        if text.startswith("["):
            if (title := text[1:].partition("]")[0].strip().upper()) == "END":
                break
        else:
            sections[title].append((place, [quoted or bare for quoted, bare in _WORD.findall(text)]))
    for kind, title in ("nodes", "JUNCTIONS"), ("links", "PIPES"):
        check_count(file.name, len(sections[title]), kind)
    return sections


def _nodes(file: File, sections: Sections, places: dict[str, Point]) -> Table:
    def demand(place: int, words: list[str]) -> float:
        if (number := cells.coordinate(words[0] if words else 0)) is None:
            raise InputError(f"{file.name}, line {place}: the demand is {words[0]!r}; it must be a number.")
        return number

    by_category: dict[str, float] = defaultdict(float)  # these replace a junction's own
    for place, words in sections["DEMANDS"]:
        if words[0].upper() != "MULTIPLY":
            by_category[words[0]] += demand(place, words[1:])
    table, inflows = Table(file.name, key="id"), []
    for kind in "junction", "reservoir", "tank":
        for place, words in sections[f"{kind.upper()}S"]:
            use = by_category.get(words[0], demand(place, words[2:])) if kind == "junction" else 0
            inflows += [words[0]] * (use < 0)
            row = {"id": words[0], "type": kind, _UTILITY: cells.rounded(max(use, 0)), _CONTROL: kind == "reservoir"}
            table.add(row | {"pos": places.get(words[0])}, place)
    if not sections["RESERVOIRS"]:
        sources = {*inflows, *(words[0] for _, words in sections["TANKS"])}
        table.put(_CONTROL, (row["id"] in sources for row in table.rows))
        file.notices.append(f"{file.name} has no reservoir, so tanks and inflows are the control nodes; see --control.")
    elif inflows:
        file.notices.append(
            f"{file.name}: water enters at junction {listed(inflows)}, whose utility is 0; see --control for sources."
        )
    if not any(row[_UTILITY] for row in table.rows):
        table.put(_UTILITY, (int(row["type"] == "junction") for row in table.rows))
        file.notices.append(f"{file.name}: no junction uses water, so each has the utility 1.")
    return table


def _links(file: File, sections: Sections, places: dict[str, Point]) -> Table:
    status = {words[0]: words[-1].upper() for _, words in sections["STATUS"]}
    operated, bends = _operated(sections), defaultdict(list)
    for _, words in sections["VERTICES"]:
        if point := _point(words):
            bends[words[0]].append(point)
    table = Table(file.name, key="id")
    for kind in "pipe", "pump", "valve":
        for place, words in sections[f"{kind.upper()}S"]:
            if len(words) < 3:
                raise InputError(f"{file.name}, line {place}: a {kind} needs an id and two nodes; complete the line.")
            link, a, b = words[:3]
            rest = [word.upper() for word in words[3:]]
            closed = status[link] == "CLOSED" if link in status else kind == "pipe" and "CLOSED" in rest
            row: dict[str, Any] = {"id": link, "type": kind, "source": a, "target": b}
            row[_IN_SERVICE] = not closed or link in operated or "PATTERN" in rest
            if a in places and b in places:
                row[GEOMETRY] = [[places[a], *bends[link], places[b]]]
            table.add(row, place)
    return table


def _operated(sections: Sections) -> set[str]:
    """The links that a control or a rule may open."""
    operated = {words[1] for _, words in sections["CONTROLS"] if len(words) > 2 and words[2].upper() != "CLOSED"}
    acting = False
    for _, words in sections["RULES"]:
        acting = words[0].upper() in ("THEN", "ELSE") or (acting and words[0].upper() == "AND")
        if acting and len(words) > 3 and words[-1].upper() != "CLOSED":
            operated.add(words[2])
    return operated


def _point(words: list[str]) -> Point | None:
    return cells.point(words[1:3])
