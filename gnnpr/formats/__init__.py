"""Graph files and tables in, plans out."""

import json
from pathlib import Path

import networkx as nx

from gnnpr.model.problem import Link, Node, Problem
from gnnpr.scenarios import topologies


def read(source: str | Path) -> Problem:
    """The problem in a scenario file."""
    data = json.loads(Path(source).read_bytes())
    nodes = [
        Node(n["id"], n["utility"], n["demand"], n.get("control", False), layer=n.get("layer")) for n in data["nodes"]
    ]
    links = [
        Link(e["source"], e["target"], e.get("demand", 0), e.get("supporter"))
        for e in data.get("edges", data.get("links"))
    ]
    return Problem(nodes, links, data.get("graph", {}).get("resources", 1))


def read_graph(source: str) -> nx.Graph:
    """A built-in topology."""
    return topologies.load(source)
