"""`gnnpr inspect`."""

import json as json_text
from collections.abc import Iterable, Iterator
from typing import Any

from gnnpr.cli.arguments import Json, Reading, Source, with_reading
from gnnpr.cli.console import show
from gnnpr.errors import listed
from gnnpr.printable import counted, number, printable


@with_reading
def inspect(source: Source, *, reading: Reading, json: Json = False) -> None:
    """Show what is understood of a network, before planning.

    Gives the format, what each column became, the counts, the islands, what was merged or dropped, the limits, the
    roster, and what became of each row of the damage list. For a file that plan refuses, it shows as much as can be
    read, and why.
    """
    from gnnpr.formats import inspection
    from gnnpr.formats.scenario_file import json_value

    facts = inspection.inspect(source, **reading)
    if json:
        show(json_text.dumps(facts, default=json_value) + "\n")
        return
    blocks: list[Iterable[tuple[str, str]]] = [
        [("Source", facts["source"]), ("Format", facts["format"])],
        *map(_table, facts["tables"]),
        _counts(facts),
        _service(facts),
        _roster(facts),
        _account(facts),
        [("Notice", notice) for notice in facts["notices"]],
        [("Cannot plan", error) for error in facts["errors"]],
    ]
    paragraphs = ("".join(f"{label:16}{printable(text)}\n" for label, text in block) for block in blocks)
    show("\n".join(filter(None, paragraphs)))


def _table(table: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield f"{table['role'].capitalize()} from", f"{table['file']}, {counted(table['rows'], 'row')}"
    for header, field in table["columns"].items():
        yield "", f"{header} -> {field}"
    if table["ignored"]:
        yield "", f"ignored: {listed(table['ignored'], 40)}"


def _counts(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "nodes" not in facts:
        return
    sizes = [counted(facts[f"{kind}s"], kind) for kind in ("node", "link") if f"{kind}s" in facts]
    joints = f"; {facts['joints']:,} of the nodes are made where lines meet or end" if facts["joints"] else ""
    yield "Network", ", ".join(sizes) + joints + ("; two layers" if facts.get("two_layers") else "")
    if "utility" in facts:
        yield "Utility", f"{number(facts['utility'])} {facts.get('unit') or 'a step'} in all"
    kinds = ("failed_nodes", "failed node"), ("cut_links", "cut link")
    if damage := [counted(facts[key], kind) for key, kind in kinds if key in facts]:
        yield "Damage", ", ".join(damage)
    if (controls := facts.get("control_nodes")) is not None and not facts.get("two_layers"):
        yield "Control nodes", f"{len(controls):,}: {listed(controls, 10)}" if controls else "0"
    if islands := facts.get("islands"):
        small = (f"{counted(island['nodes'], 'node')} (with {island['ids'][0]})" for island in islands)
        yield "Islands", f"{len(islands):,}: {listed(small)}" if len(islands) > 1 else "1, so all is connected"
    if unreachable := facts.get("unreachable"):
        yield "Unreachable", f"{counted(len(unreachable), 'node')}: {listed(unreachable, 10)}"
    if "links" in facts:
        yield "Merged", f"{counted(facts['merged_links'], 'link')} parallel to another or listed twice"
        yield (
            "Dropped",
            f"{counted(facts['out_of_service'], 'link')} out of service, {counted(facts['self_loops'], 'self-loop')}",
        )
    if system := facts["coordinate_system"]:
        yield "Coordinates", system[:80]


def _service(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "service" in facts:
        yield "Service", facts["service"] + (f", in {facts['unit']}" if facts["unit"] else "")
    if traffic := facts.get("traffic"):
        yield "Traffic", f"{number(traffic['amount'])} in {counted(traffic['flows'], 'flow')}"
        for chain in traffic["chains"]:
            yield "Chain", " > ".join(chain)
        for function, hosts in traffic["hosts"].items():
            yield "Function", f"{function}, at {listed(hosts, 10)}"
    if not (limits := facts.get("limits")):
        return
    supplies = [number(limits["supply"])] if limits["supply"] else []
    if unlimited := limits["unlimited_supplies"]:
        supplies.append(f"{counted(unlimited, 'control node')} without a limit")
    yield "Supply", ", and ".join(supplies) or "0"
    yield "Load", number(limits["load"]) + " MW, and supplies and capacities in MVA" * ("switching" in facts)
    span = f", from {' to '.join(map(number, limits['capacities']))}" if limits["capacities"] else ""
    yield "Capacities", f"on {limits['with_capacity']:,} of {counted(limits['circuits'], 'circuit')}{span}"
    if facts["service"] != "flow":
        yield "Reactances", f"on {limits['with_reactance']:,}; {limits['controllable']:,} controllable"
    if switching := facts.get("switching"):
        yield "Switches", f"{switching['switches']:,}, between {counted(switching['zones'], 'zone')}"
        for key, label in ("ties", "Open ties"), ("off_normal", "Off normal"), ("loop", "Not radial at"):
            if switching[key]:
                yield label, listed(switching[key], 12)
        if switching["customers"]:
            yield "Customers", number(switching["customers"])


def _roster(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if clock := facts.get("clock"):
        yield "Clock", f"from {clock['start']}, in steps of {number(clock['step_hours'])} h"
    for place, crew in enumerate(facts.get("roster", [])):
        skills = "every skill" if crew["skills"] is None else listed(crew["skills"], 10) or "no skill"
        parts = [f"base {crew['base']}"] * (crew["base"] is not None) + [skills]
        parts += [f"from time {number(crew['available_from'])}"] * bool(crew["available_from"])
        if shift := crew["shift"]:
            parts.append("on duty {1} of each {2} steps from time {0}".format(*map(number, shift.values())))
        yield "" if place else "Crews", f"{crew['name']}: {'; '.join(parts)}; may do {counted(crew['may_do'], 'job')}"
    if travel := facts.get("travel"):
        yield (
            "Travel",
            f"between {counted(travel['places'], 'place')}; the longest drive is {travel['longest']:.3g} steps",
        )


def _account(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from gnnpr.formats.damage import JOB, Entry, summary

    if "damage_rows" not in facts:
        return
    entries = [Entry(**row) for row in facts["damage_rows"]]
    yield "Damage list", summary(entries)
    several_files = len({entry.file for entry in entries}) > 1
    for entry in entries:
        parts = [f"{entry.element}, by {entry.matched_by}"] if entry.element else []
        parts += [f"work {number(entry.work)}"] if entry.work else []
        parts += [entry.fate + f" ({entry.note})" * bool(entry.note)] * (entry.fate != JOB)
        yield "", f"{f'{entry.file}, ' * several_files}{entry.place}: {'; '.join(parts)}"
