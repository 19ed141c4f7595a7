"""`gnnpr inspect`."""

import json as json_text
from collections.abc import Iterator
from typing import Any

from gnnpr.cli import options
from gnnpr.cli.console import show
from gnnpr.errors import listed
from gnnpr.printable import number, printable


@options.with_reading
def inspect(source: options.Source, *, reading: dict[str, Any], json: options.Json = False) -> None:
    """Show what is understood of a network, before planning.

    Gives the format, what each column became, the counts, the islands, and what was merged or dropped. For a file that
    plan refuses, it shows as much as can be read, and why.
    """
    from gnnpr.formats import inspection
    from gnnpr.formats.scenario_file import json_value

    facts = inspection.inspect(source, **reading)
    if json:
        show(json_text.dumps(facts, default=json_value) + "\n")
        return
    blocks = [
        [("Source", facts["source"]), ("Format", facts["format"])],
        *(list(_table(table)) for table in facts["tables"]),
        list(_counts(facts)),
        [("Notice", notice) for notice in facts["notices"]],
        [("Cannot plan", error) for error in facts["errors"]],
    ]
    show("\n".join("".join(_line(*entry) for entry in block) for block in blocks if block))


def _line(label: str, text: str) -> str:
    return f"{label:16}{printable(text)}\n"


def _table(table: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield f"{table['role'].capitalize()} from", f"{table['file']}, {_some(table['rows'], 'row')}"
    for header, field in table["columns"].items():
        yield "", f"{header} -> {field}"
    if table["ignored"]:
        yield "", f"ignored: {listed(table['ignored'], 40)}"


def _counts(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "nodes" not in facts:
        return
    sizes = [_some(facts[f"{kind}s"], kind) for kind in ("node", "link") if f"{kind}s" in facts]
    joints = f"; {facts['joints']:,} of the nodes are made where lines meet or end" if facts["joints"] else ""
    yield "Network", ", ".join(sizes) + joints + ("; two layers" if facts.get("two_layers") else "")
    if "utility" in facts:
        yield "Utility", f"{number(facts['utility'])} a step in all"
    kinds = ("failed_nodes", "failed node"), ("cut_links", "cut link")
    if damage := [_some(facts[key], kind) for key, kind in kinds if key in facts]:
        yield "Damage", ", ".join(damage)
    if (controls := facts.get("control_nodes")) is not None and not facts.get("two_layers"):
        yield "Control nodes", f"{len(controls):,}: {listed(controls, 10)}" if controls else "0"
    if islands := facts.get("islands"):
        small = (f"{_some(island['nodes'], 'node')} (with {island['ids'][0]})" for island in islands)
        yield "Islands", f"{len(islands):,}: {listed(small)}" if len(islands) > 1 else "1, so all is connected"
    if unreachable := facts.get("unreachable"):
        yield "Unreachable", f"{_some(len(unreachable), 'node')}: {listed(unreachable, 10)}"
    if "links" in facts:
        yield "Merged", f"{_some(facts['merged_links'], 'link')} parallel to another or listed twice"
        yield (
            "Dropped",
            f"{_some(facts['out_of_service'], 'link')} out of service, {_some(facts['self_loops'], 'self-loop')}",
        )
    if system := facts["coordinate_system"]:
        yield "Coordinates", system[:80]


def _some(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
