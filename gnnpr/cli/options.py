"""The arguments that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

Source = Annotated[
    str,
    Argument(
        metavar="SOURCE",
        help="A network file (tables, JSON, GML, GraphML, GEXF, GeoJSON, shapefile, GeoPackage, EPANET, MATPOWER, "
        "pandapower, TNTP, edge list), a folder of tables, a built-in topology, or example:outage.",
    ),
]
TimeLimit = Annotated[float, Option(metavar="SECONDS", help="Stop after this long, with the best plan so far.")]
MaxIterations = Annotated[
    int | None, Option(metavar="N", help="A limit in place of --time-limit that gives repeatable results.")
]
Seed = Annotated[int, Option(metavar="N", help="Seed of the random choices.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")]

# Each is a keyword of gnnpr.read.
_READING = {
    "links": ("FILE", "The table of links, where SOURCE is a table of nodes; repeat for several."),
    "damage": ("FILE", "A list of failed nodes and cut links, with their work; all else is undamaged. May repeat."),
    "control": ("NODE", "A control node, by id or name; repeat for several. Replaces the file's."),
    "resources": ("2|1,1,3", "Repair work a step; the last entry repeats. Default: the file's, or 1."),
    "crews": ("3|2,2,5", "How many crews each do that work; the last entry repeats. Default: the file's, or 1."),
    "utility_column": ("NAME", "The column or attribute with each node's service a step."),
    "demand_column": ("NAME", "The column or attribute with the repair work; 0 means undamaged."),
    "default_utility": ("X", "The utility of nodes that have none."),
    "default_demand": ("X", "The demand of nodes that have none."),
    "chance_column": ("NAME", "The column or attribute with the chance of damage, as 0.4 or 40%."),
    "default_chance": ("X", "The chance of damage where a node or link with a demand has none. Default: 1."),
    "id_column": ("NAME", "The column with node ids."),
    "source_column": ("NAME", "The column with one end of each link."),
    "target_column": ("NAME", "The column with the other end."),
    "link_demand_column": ("NAME", "The column with the repair work of cut links."),
    "link_id_column": ("NAME", "The column with each link's own id."),
    "status_column": ("NAME|none", "The column that says which links are in service; none keeps them all."),
    "repeated_links": ("same|parallel", "Whether two rows with the same ends, one cut, are one link or two."),
    "layer": ("NAME", "A map layer or sheet to read, where a file has several; may repeat."),
    "tolerance": ("METRES", "How near lines and points on a map must be to join. Default: 0.1."),
    "crs": ("EPSG:CODE", "The coordinate system, where the file states none or a wrong one."),
    "encoding": ("NAME", "The code page of files that are not Unicode, such as cp1250."),
    "decimal": (".|,", "The decimal mark, where a number such as 1,234 leaves it open."),
    "service": ("RULE", "What counts as served: connected, flow, dc or pressure. Default: the file's, or connected."),
    "roster": ("FILE", "A sheet of named crews, with base, skills, first moment and shift; in place of --crews."),
    "travel": ("FILE", "A roster's driving times between places, as a matrix or as from-to rows."),
    "roads": ("FILE", "A road network, from which a roster's driving times are worked out."),
    "speed": ("40km/h", "How fast a roster's crews drive: in a straight line, or on --roads."),
    "clock": ("DATE", "When step 1 begins, as in 2026-12-21T06:00. Outputs then have dates and hours."),
    "timezone": ("NAME", "The clock's time zone, such as Europe/Oslo, for changes to and from summer time."),
    "step_length": ("1h|30min", "The real time that a step lasts. Default: an hour."),
    "damage_id_column": ("NAME", "The column of the damage list that names the damaged node or link."),
    "supply_column": ("NAME", "For --service flow or dc: the column with the most that a control node gives."),
    "load_column": ("NAME", "For --service flow or dc: the column with what a node needs. Default: its utility."),
    "capacity_column": ("NAME", "For --service flow or dc: the column with the most that a link carries."),
    "reactance_column": ("NAME", "For --service dc: the column with each link's reactance."),
}
_REPEATED = ("links", "damage", "control", "layer")


def input_files(reading: dict[str, Any]) -> list[str]:
    """The files that are read beside SOURCE."""
    others = (reading.get(name) for name in ("roster", "travel", "roads"))
    return [*(reading["links"] or []), *(reading["damage"] or []), *filter(None, others)]


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `gnnpr.read`, which it receives as the dictionary `reading`."""

    @wraps(command)
    def wrapped(**arguments: Any) -> None:
        reading = {name: arguments.pop(name) for name in _READING}
        command(reading=reading | {name: reading[name] or None for name in _REPEATED}, **arguments)

    own = [value for name, value in inspect.signature(command).parameters.items() if name != "reading"]
    for name, (metavar, text) in _READING.items():
        kind: Any = list[str] | None if name in _REPEATED else str | None
        annotation = Annotated[kind, Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)]
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    wrapped.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return wrapped
