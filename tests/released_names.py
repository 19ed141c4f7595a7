"""Lists the public parameters and flags of the gnnpr that is imported. Run it at a release to store them."""

import inspect
import json
from pkgutil import resolve_name

import typer

import gnnpr
from gnnpr.cli.app import app

BESIDE_THE_PACKAGE = [
    "gnnpr:Problem.from_networkx",
    "gnnpr.formats:read_order",
    "gnnpr.report:write",
    "gnnpr.report:plot_utility",
    "gnnpr.report:plot_network",
    "gnnpr.report:plot_crews",
    "gnnpr.model.revision:Revision",
    "gnnpr.dispatch.crew_counts:CrewCount",
    "gnnpr.learning.encoders:Encoder",
    "gnnpr.learning.gym:RecoveryEnv",
]
MADE_ONLY_BY_GNNPR = ("Result", "Forecast", "InputError")


def parameters(name):
    """Those that may be given by position, and then those that may not."""
    found = inspect.signature(resolve_name(name)).parameters.values()
    return [[p.name for p in found if (p.kind == p.KEYWORD_ONLY) == keyword] for keyword in (False, True)]


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for option in command.params for flag in option.opts) for name, command in commands.items()
    }


if __name__ == "__main__":
    names = [f"gnnpr:{name}" for name in gnnpr.__all__ if name not in MADE_ONLY_BY_GNNPR] + BESIDE_THE_PACKAGE
    print(json.dumps({"parameters": {name: parameters(name) for name in names}, "flags": flags()}))
