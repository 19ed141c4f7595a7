"""`gnnpr compile`: every family of solvers on a small problem, so that no later plan waits for the compiler."""

import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import gnnpr
from gnnpr.cli.console import show, tell
from gnnpr.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from gnnpr import Problem

_ITERATIONS = 3000


def _grid(side: int, kind: str = "storm") -> "Problem":
    import networkx as nx

    return gnnpr.generate(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)), kind, resources=3)


def _two_layers() -> "Problem":
    """Two failed rings that support each other at opposite points."""
    layers = "function", "infrastructure"
    nodes = [gnnpr.Node((layer, v), 1 + v % 3, 1 + v % 4, layer=layer) for layer in layers for v in range(8)]
    links = [gnnpr.Link((layer, v), (layer, (v + 1) % 8)) for layer in layers for v in range(8)]
    for v, (giver, taker) in (0, layers), (4, layers[::-1]):
        links.append(gnnpr.Link((giver, v), (taker, v), supporter=(giver, v)))
    return gnnpr.Problem(nodes, links)


def _power_grid(service: str) -> "Problem":
    problem = _grid(5)
    links = [link._replace(capacity=150, reactance=1) for link in problem.links]
    return gnnpr.Problem(problem.nodes, links, problem.resources, service=service)


def _plan(*problems: "Problem") -> None:
    for method in "greedy", "search", "exact":
        gnnpr.solve_many(problems, method, max_iterations=_ITERATIONS)


def _one_crew() -> None:
    _plan(gnnpr.read("example:outage"), _grid(7), _grid(7, "heavy"))
    gnnpr.solve(_grid(10), "exact", max_iterations=10 * _ITERATIONS)  # a proof that outgrows its first table
    gnnpr.solve(_grid(46, "cut"), time_limit=0)  # large networks get their first plan in another way


def _crews() -> None:
    _plan(*(problem.replace(crews=2) for problem in (_grid(3), _grid(7), gnnpr.read("example:figure1"), _two_layers())))


def _flows() -> None:
    from gnnpr.learning.guide import paced_order
    from gnnpr.solvers.budget import Budget

    paced_order(_power_grid("dc"), Budget())
    for service in "flow", "dc":
        _plan(_power_grid(service), _power_grid(service).replace(crews=2))
    _plan(_grid(4, "chains"), _grid(4, "capacity"))
    _plan(_grid(4).replace(service=lambda failed: 100 - len(failed)))


def _rosters() -> None:
    roster = [gnnpr.Crew("first"), gnnpr.Crew("second", shift=gnnpr.Shift(0, 8, 24))]
    plain = _grid(3), _grid(7), _power_grid("dc")
    _plan(gnnpr.read("example:storm"), *(problem.replace(roster=roster) for problem in plain))


def _advice() -> None:
    from gnnpr.unseen.advice import prospects

    problem = gnnpr.read("example:blackout")
    gnnpr.forecast(problem, 2)
    for method in "search", "index", "greedy":
        prospects(problem, gnnpr.advise(problem, method))


def _gnn() -> None:
    for problem in _grid(4), _grid(20), _power_grid("dc"):
        for model in "plain", "hybrid":
            gnnpr.solve(problem, "gnn", model=model)


FAMILIES: dict[str, Callable[[], None]] = {
    "one-crew": _one_crew,
    "two-layers": lambda: _plan(_two_layers()),
    "crews": _crews,
    "flows": _flows,
    "feeders": lambda: _plan(gnnpr.generate("sndlib/germany50", "feeder")),
    "rosters": _rosters,
    "traffic": lambda: _plan(_grid(3, "pairs"), _grid(5, "chains"), _grid(5, "traffic").replace(crews=2)),
    "advice": _advice,
    "gnn": _gnn,
}


def compile_solvers(
    families: Annotated[
        list[str] | None, Argument(metavar="[FAMILY]...", help=f"Any of {', '.join(FAMILIES)}. By default, all.")
    ] = None,
) -> None:
    """Compile the solvers now, so that no later plan waits for it."""
    from gnnpr.compiling import can_cache

    for name in families or ():
        if name not in FAMILIES:
            hint = did_you_mean(name, FAMILIES) or f" Use any of {', '.join(FAMILIES)}."
            raise InputError(f"no family of solvers is called {name!r}.{hint}")
    if not can_cache():
        raise InputError("no cache folder can be written; set NUMBA_CACHE_DIR to a folder that can.")

    logging.getLogger("gnnpr").setLevel(logging.ERROR)  # notices on these problems are of no use; `guard` resets it
    for place, name in enumerate(chosen := families or FAMILIES, 1):
        started = time.perf_counter()
        tell(f"Compiling {name}, {place} of {len(chosen)}")
        FAMILIES[name]()
        tell(f"{name}: ready after {time.perf_counter() - started:.0f} s")
    show("Compiled. Run this again after an upgrade, or on another kind of processor.\n")
