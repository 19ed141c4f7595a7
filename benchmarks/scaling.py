"""How time and memory grow with the network and with the demands. Each run is a new process (Linux or macOS).

python benchmarks/scaling.py [planning] [reading]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

import gnnpr
from gnnpr.scenarios import topologies

# A child inherits its parent's peak memory, so a small process stands between this one and the command.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, sep="\\n")
"""


def sparse_network(nodes: int) -> nx.Graph:
    """A square grid with 30% of its links taken out."""
    side, rng = round(nodes**0.5), np.random.default_rng(0)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    graph.remove_edges_from([link for link in graph.edges if rng.random() < 0.3])
    return graph


def scenario(graph: nx.Graph, demand_scale: int = 1, kind: str = "compliant") -> dict:
    """Scaled demands of nodes get a random remainder, so that they have no common unit."""
    problem, rng = gnnpr.generate(graph, kind), np.random.default_rng(0)
    nodes = [{"id": v.id, "utility": v.utility, "demand": v.demand, "control": v.control} for v in problem.nodes]
    for node in nodes:
        node["demand"] = node["demand"] and node["demand"] * demand_scale + int(rng.integers(demand_scale // 100 + 1))
    edges = [{"source": a, "target": b} | ({"demand": work} if work else {}) for a, b, work, *_ in problem.links]
    return {"graph": {"resources": 1}, "nodes": nodes, "edges": edges}


def subset_sum(leaves: int) -> dict:
    """A star with one ratio, large even demands and odd resources: bounds prune next to nothing."""
    sizes = (2 * np.random.default_rng(0).integers(10**6, 2 * 10**6, leaves)).tolist()
    nodes = [{"id": v, "utility": size, "demand": size, "control": v == 0} for v, size in enumerate([0, *sizes])]
    edges = [{"source": 0, "target": node["id"]} for node in nodes[1:]]
    return {"graph": {"resources": sum(sizes) // 5 * 2 + 1}, "nodes": nodes, "edges": edges}


def run(*arguments: str) -> tuple[float, float, str]:
    """Seconds, peak megabytes and output of the command."""
    return measured(str(Path(sys.executable).with_name("gnnpr")), *arguments)


def measured(*program: str) -> tuple[float, float, str]:
    command = [sys.executable, "-c", _MEASURE, *program]
    *output, seconds, peak = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    return float(seconds), float(peak) / (2**20 if sys.platform == "darwin" else 2**10), "\n".join(output)


def write_grid(folder: Path, side: int) -> None:
    """A grid like `sparse_network`, with every node failed, as a scenario file and as two tables."""
    rng, grid = np.random.default_rng(0), np.arange(side**2).reshape(side, side)
    pairs = np.concatenate(
        [np.c_[a.ravel(), b.ravel()] for a, b in ((grid[:, :-1], grid[:, 1:]), (grid[:-1], grid[1:]))]
    )
    links = pairs[rng.random(len(pairs)) >= 0.3].tolist()
    rows = np.c_[grid.ravel(), rng.integers(1, 5, grid.size), rng.integers(1, 3, grid.size), grid.ravel() % side == 0]
    nodes = ", ".join(
        f'{{"id": {v}, "utility": {u}, "demand": {d}, "control": {bool(c)}}}' for v, u, d, c in rows.tolist()
    )
    edges = ", ".join(f'{{"source": {a}, "target": {b}}}' for a, b in links)
    (folder / "grid.json").write_text(f'{{"nodes": [{nodes.lower()}], "edges": [{edges}]}}')
    lines = (f"N{v},{u},{d},{'yes' * c}\n" for v, u, d, c in rows.tolist())
    (folder / "nodes.csv").write_text("id,utility,demand,control\n" + "".join(lines))
    (folder / "links.csv").write_text("source,target\n" + "".join(f"N{a},N{b}\n" for a, b in links))


def reading(side: int = 1000) -> None:
    """`gnnpr.read`, beside Python's own parser, which only turns the same text into dictionaries."""
    programs = {
        "scenario file": ("gnnpr.read('grid.json')", "json.load(open('grid.json'))"),
        "two CSV tables": (
            "gnnpr.read('nodes.csv', links='links.csv')",
            "[list(csv.DictReader(open(name))) for name in ('nodes.csv', 'links.csv')]",
        ),
    }
    print(f"| {side**2:,} nodes | Whole program | Peak memory | Time ÷ parser's | Memory ÷ parser's |")
    print("|---|--:|--:|--:|--:|")
    gnnpr.read("example:outage")  # compile the kernels
    with tempfile.TemporaryDirectory() as folder:
        write_grid(Path(folder), side)
        enter = f"import csv, json, os; os.chdir({folder!r}); "
        for name, (ours, parser) in programs.items():
            seconds, peak, _ = measured(sys.executable, "-c", f"{enter}import gnnpr; {ours}")
            floor = measured(sys.executable, "-c", enter + parser)
            print(f"| {name} | {seconds:.1f} s | {peak:.0f} MB | {seconds / floor[0]:.1f} | {peak / floor[1]:.1f} |")


def planning() -> None:
    bt, large = topologies.load("bt"), sparse_network(100_000)
    cases = [
        ("BT North America", scenario(bt), 10),
        ("the same, demands in the millions", scenario(bt, 10**6), 10),
        ("subset sum, 24 failed", subset_sum(24), 10),
        ("10,000 nodes, first plan", scenario(sparse_network(10_000)), 0),
        ("the same, demands in the millions", scenario(sparse_network(10_000), 10**6), 0),
        ("100,000 nodes, first plan", scenario(large), 0),
        ("the same, every link cut", scenario(large, kind="cut"), 0),
        ("10,000 nodes", scenario(sparse_network(10_000)), 10),
        ("the same, every link cut", scenario(sparse_network(10_000), kind="cut"), 10),
        ("100,000 nodes", scenario(large), 10),
        ("the same, every link cut", scenario(large, kind="cut"), 10),
    ]
    print("| Case | Limit | Whole command | Peak memory | Loss gap |\n|---|--:|--:|--:|--:|")
    print("| `gnnpr --help` | | {:.2f} s | {:.0f} MB | |".format(*run("--help")))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.json")
        warm_ups = [scenario(sparse_network(nodes), kind=kind) for nodes, kind in [(200, "heavy"), (3000, "cut")]]
        for warm_up in subset_sum(21), *warm_ups:  # compile the kernels
            path.write_text(json.dumps(warm_up))
            run("plan", str(path), "--time-limit", "1", "--json")
        for name, content, limit in cases:
            path.write_text(json.dumps(content))
            seconds, peak, output = run("plan", str(path), "--time-limit", str(limit), "--json")
            plan = json.loads(output)
            gap = "proven" if plan["optimal"] else f"{plan['loss_gap']:.1%}"
            print(f"| {name} | {limit} s | {seconds:.2f} s | {peak:.0f} MB | {gap} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("planning", "reading"):
        {"planning": planning, "reading": reading}[part]()
