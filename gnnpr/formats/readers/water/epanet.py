"""The nodes and links of an EPANET model. A junction's utility is the water that it takes on average."""

import re
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.meaning.equipment import ELEMENT_TYPE
from gnnpr.formats.readers import quantities
from gnnpr.formats.readers.one_way import Arc, used_backwards
from gnnpr.formats.readers.water import status
from gnnpr.formats.readers.water.sections import Line, Sections, patterns_of, sections_of
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import GEOMETRY, Network, Point, Table
from gnnpr.model.service_rules import CONNECTED, DC, FLOW

_SECTION = re.compile(r"^[ \t]*\[(JUNCTIONS|RESERVOIRS|PIPES)\]", re.MULTILINE | re.IGNORECASE)
_UTILITY, _CONTROL, _IN_SERVICE = "utility (mean demand)", "control (reservoir)", "in service (not Closed)"
_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS")


def claims(file: File) -> bool:
    return bool(_SECTION.search(file.head))


def parse(file: File) -> Network:
    """Raises InputError for a line that lacks its ids, or a demand that is no number."""
    sections = sections_of(file)
    if not (sections["JUNCTIONS"] or sections["RESERVOIRS"] or sections["TANKS"]):
        raise InputError(f"{file.name} has no [JUNCTIONS], so it is not an EPANET model; export it from EPANET.")
    patterns = patterns_of(sections)
    places = {line.word(0): point for line in sections["COORDINATES"] if (point := cells.point(line.words[1:3]))}
    demands = _demands(file, sections, patterns)
    nodes, links = _nodes(file, sections, demands, places), _links(file, sections, patterns, places)
    network = Network(nodes, [links], multigraph=True, hydraulics=file.text, understood=True)
    if any(demand > 0 for demand in demands.values()):
        network.unit = _flow_unit(sections)
    else:
        nodes.put(_UTILITY, (int(row["type"] == "junction") for row in nodes.rows))
        file.notices.append(f"{file.name}: no junction uses water, so each has the utility 1.")
    network.notices_under[CONNECTED] = _left_to_pressure(file, sections, nodes, links)
    network.lacks = dict.fromkeys((FLOW, DC), f"{file.name} is a water model, without ratings; use --service pressure.")
    return network


def _option(sections: Sections, *keywords: str) -> Line | None:
    """The last one given stands."""
    lines = reversed(sections["OPTIONS"])
    return next((line for line in lines if all(line.says(at, word) for at, word in enumerate(keywords))), None)


def _flow_unit(sections: Sections) -> str:
    stated = _option(sections, "UNIT")
    if stated and stated.says(1, "SI"):
        return "LPS"
    return next((unit for unit in _FLOW_UNITS if stated and stated.says(1, unit)), "GPM")


def _demands(file: File, sections: Sections, patterns: Mapping[str, list[float]]) -> dict[str, float]:
    """Each base demand times the mean of its pattern, or of the default one. [DEMANDS] replaces a junction's own."""
    means = {name: float(f"{fmean(multipliers):.6g}") for name, multipliers in patterns.items()}
    usual = means.get(line.word(1) if (line := _option(sections, "PATT")) else "1", 1)
    multiplier = line.number(2, "multiplier", 1) if (line := _option(sections, "DEMA", "MULT")) else 1
    missing: dict[str, None] = {}

    def mean(line: Line, at: int) -> float:
        if (pattern := line.word(at + 1)) and pattern not in means:
            missing[pattern] = None
        return line.number(at, "demand") * (means.get(pattern, 1) if pattern else usual)

    categories: dict[str, float] = defaultdict(float)
    own = {line.word(0): mean(line, 2) for line in sections["JUNCTIONS"]}
    for line in sections["DEMANDS"]:
        if line.word(0) not in own and line.says(0, "MULT"):
            multiplier = line.number(1, "multiplier", 1)
        else:
            categories[line.word(0)] += mean(line, 1)
    if missing:
        file.notices.append(f"{file.name}: the pattern {listed(missing)} is not in the file, so it is taken as 1.")
    return {junction: categories.get(junction, demand) * multiplier for junction, demand in own.items()}


def _nodes(file: File, sections: Sections, demands: Mapping[str, float], places: Mapping[str, Point]) -> Table:
    kinds = [(line, "junction") for line in sections["JUNCTIONS"]]
    kinds += [(line, "reservoir") for line in sections["RESERVOIRS"]]
    # To EPANET, a tank with only a head, or with no diameter, is a reservoir.
    kinds += [(line, "tank" if cells.coordinate(line.word(5)) else "reservoir") for line in sections["TANKS"]]
    uses = quantities.on_one_scale([max(demands[line.word(0)], 0) if kind == "junction" else 0 for line, kind in kinds])
    table, inflows = Table(file.name, key="id"), [junction for junction, demand in demands.items() if demand < 0]
    for (line, kind), use in zip(kinds, uses, strict=True):
        row = {"id": line.word(0), "type": kind, _UTILITY: use, _CONTROL: kind == "reservoir"}
        table.add(row | {"pos": places.get(line.word(0))}, line.place)
    if not any(row[_CONTROL] for row in table.rows):
        table.put(_CONTROL, (row["type"] == "tank" or demands[row["id"]] < 0 for row in table.rows))
        file.notices.append(f"{file.name} has no reservoir, so tanks and inflows are the control nodes; see --control.")
    elif inflows:
        file.notices.append(
            f"{file.name}: water enters at junction {listed(inflows)}, whose utility is 0; see --control for sources."
        )
    return table


def _links(file: File, sections: Sections, patterns: Mapping[str, list[float]], places: Mapping[str, Point]) -> Table:
    shut, bends = status.shut_links(sections, patterns), defaultdict(list)
    for line in sections["VERTICES"]:
        if point := cells.point(line.words[1:3]):
            bends[line.word(0)].append(point)
    table = Table(file.name, key="id")
    for kind in "pipe", "pump", "valve":
        for line in sections[f"{kind.upper()}S"]:
            if len(line.words) < 3:
                raise InputError(
                    f"{file.name}, line {line.place}: a {kind} needs an id and two nodes; complete the line."
                )
            link, a, b = line.words[:3]
            row: dict[str, Any] = {"id": link, "type": kind, "source": a, "target": b, _IN_SERVICE: link not in shut}
            row[ELEMENT_TYPE] = kind
            if a in places and b in places:
                row[GEOMETRY] = [[places[a], *bends[link], places[b]]]
            table.add(row, line.place)
    return table


def _left_to_pressure(file: File, sections: Sections, nodes: Table, links: Table) -> list[str]:
    """Notices on what only a hydraulic model can follow."""
    one_way = {line.word(0) for line in sections["PIPES"] if status.is_check_valve(line)}
    one_way |= {line.word(0) for line in sections["PUMPS"]}
    one_way |= {line.word(0) for line in sections["VALVES"] if line.says(4, "PRV", "PSV")}
    arcs = [Arc(r["id"], r["source"], r["target"], r["id"] in one_way) for r in links.rows if r[_IN_SERVICE]]
    sources, users = ({row["id"] for row in nodes.rows if row[column]} for column in (_CONTROL, _UTILITY))
    notices = []
    if reversible := used_backwards(arcs, sources, users):
        notices.append(
            f"{file.name}: the pump or valve {listed(reversible, 3)} lets water pass one way only, but is taken to "
            "work both ways; --service pressure follows it."
        )
    if emitting := [line.word(0) for line in sections["EMITTERS"] if cells.coordinate(line.word(1))]:
        notices.append(
            f"{file.name}: junction {listed(emitting, 3)} has an emitter, whose flow depends on the pressure and is "
            "not in its utility; --service pressure counts it."
        )
    return notices
