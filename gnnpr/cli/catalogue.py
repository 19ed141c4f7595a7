"""`gnnpr topologies`, `gnnpr examples` and `gnnpr scenario`: networks to try things on."""

import json
from typing import Annotated

from typer import Argument, Option

from gnnpr.cli.arguments import Outputs, Reading, Seed, flag, with_reading
from gnnpr.cli.console import show
from gnnpr.errors import InputError, did_you_mean
from gnnpr.options import several

_DRAWN_AT_RANDOM = (
    *("control", "damage", "utility_column", "demand_column", "link_demand_column", "chance_column"),
    *("service", "roster", "clock", "default_utility", "default_demand", "default_chance"),
)
Out = Annotated[str | None, Option(metavar="FILE.json", help="Write the scenario here, not to standard output.")]


def topologies(
    word: Annotated[str, Argument(metavar="[WORD]", help="List only the names that contain this.")] = "",
) -> None:
    """List the built-in topologies, with their sizes."""
    from gnnpr.scenarios.topologies import names, size

    if not (found := [name for name in names() if word.casefold() in name.casefold()]):
        hint = did_you_mean(word, (name.rpartition("/")[2] for name in names()))
        raise InputError(f"no built-in topology has {word!r} in its name.{hint}")
    rows = [("Name", "Nodes", "Links"), *((name, *size(name)) for name in found)]
    width = max(len(row[0]) for row in rows)
    show("".join(f"{name:{width}}  {nodes:>5}  {links:>5}\n" for name, nodes, links in rows))


def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print or write.")] = None,
    out: Out = None,
) -> None:
    """List the example outages, or give one as a file to edit."""
    from gnnpr import examples

    if name is not None:
        _deliver(examples.text(name), out, {})
    elif out is not None:
        raise InputError(f"name the example to write, as in `gnnpr examples outage --out {out}`.")
    else:
        for known in examples.names():
            show(f"{examples.PREFIX}{known}\n    {json.loads(examples.text(known))['graph']['description']}\n")


@with_reading
def scenario(
    topology: Annotated[
        str, Argument(metavar="TOPOLOGY", help="A built-in name, a network file, or gnp for a random graph.")
    ],
    *,
    reading: Reading,
    kind: Annotated[str, Option(metavar="NAME", help="The kind of damage and service; see above.")] = "compliant",
    seed: Seed = 0,
    nodes: Annotated[int | None, Option(metavar="N", help="The size of a gnp graph. Default: 19.")] = None,
    out: Out = None,
) -> None:
    """Write a seeded outage on a topology.

    It has one random control node, and random utilities and demands. In compliant, adversarial and heavy, every other
    node has failed. cut cuts every link, and storm hits some links and some nodes. unseen and unseen-links give
    each node or link that is out of sight a chance of damage. traffic, pairs, chains and capacity are storms on a
    backbone with traffic, and flow and dc on a power grid.
    """
    from gnnpr.formats import read_graph
    from gnnpr.formats.notices import notice
    from gnnpr.formats.scenario_file import scenario_json
    from gnnpr.formats.tables import cells
    from gnnpr.scenarios import generate

    if nodes is not None and (topology != "gnp" or nodes > 5000):
        raise InputError("--nodes goes with the topology gnp, up to 5,000: a fifth of all pairs of nodes are linked.")
    graph = topology if topology == "gnp" and reading["links"] is None else read_graph(topology, **reading)
    made = generate(graph, kind, cells.resources(reading["resources"] or 1), seed, 19 if nodes is None else nodes)
    if drawn := [name for name in _DRAWN_AT_RANDOM if reading[name] is not None]:
        notice(f"A scenario draws its own control node and amounts, whatever {', '.join(map(flag, drawn))} says.")
    crews = cells.crews(reading["crews"] or 1)
    _deliver(scenario_json(made.replace(crews=crews)), out, reading, topology)


def _deliver(text: str, out: str | None, reading: Reading, *inputs: str) -> None:
    from gnnpr.formats.writing import write_text

    outputs = Outputs(several(out), [".json"], reading, *inputs)
    outputs.deliver("" if out else text, lambda path: write_text(path, text))
