"""Built-in topologies: the paper's two, and all of topohub's."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import networkx as nx
import topohub

from gnnpr.errors import InputError, did_you_mean, listed

_DATA = Path(topohub.__file__).parent / "data"
_PAPER = {"ibm": "topozoo/Ibm", "bt": "topozoo/BtNorthAmerica"}
# topohub leaves out the Topology Zoo's nodes that have no coordinates.
_BT_MISSING_LINKS = [(2, 3), (3, 27), (10, 14), (14, 16), (26, 27), (26, 35)]


@cache
def names() -> tuple[str, ...]:
    """`ibm`, `bt`, and topohub's names, such as `topozoo/Abilene`."""
    return (*_PAPER, *sorted(path.relative_to(_DATA).with_suffix("").as_posix() for path in _DATA.rglob("*.json")))


def resolve(name: str) -> str:
    """The full name of a topology. Letter case is free, and so is the group where the rest is unique.

    Raises InputError for an unknown or ambiguous name.
    """
    folded = name.casefold()
    whole = [known for known in names() if known.casefold() == folded]
    matches = whole or [known for known in names() if known.partition("/")[2].casefold() == folded]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"the topology {name!r} is ambiguous; use one of {listed(matches)}.")
    hint = did_you_mean(name, names() if "/" in name else [known.split("/", 1)[-1] for known in names()])
    raise InputError(f"no built-in topology is called {name!r}.{hint} `gnnpr topologies` lists them.")


def load(name: str) -> nx.Graph:
    """A new simple graph, whose nodes have a `name` and a `pos` where these are known.

    Where there is a matrix, as for SNDlib's, the graph's `traffic` has the source, target and amount of each flow.
    """
    name = resolve(name)
    data = _node_link(name)
    graph = nx.Graph(name=name)
    if name == "bt":
        graph.add_nodes_from(range(36))
        graph.add_edges_from(_BT_MISSING_LINKS)
        graph.nodes[14]["name"] = "Europe"
    for node in data["nodes"]:
        graph.add_node(_as_id(node["id"]), **{key: node[key] for key in ("name", "pos") if node.get(key)})
    graph.add_edges_from((_as_id(edge["source"]), _as_id(edge["target"])) for edge in data["edges"])
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    if matrix := data["graph"].get("demands"):
        graph.graph["traffic"] = [(_as_id(a), _as_id(b), matrix[a][b]) for a in matrix for b in matrix[a]]
    return graph


def size(name: str) -> tuple[int, int]:
    """The numbers of nodes and links that `load` gives for a full name, without building the graph."""
    if name in _PAPER:
        graph = load(name)
        return len(graph), graph.number_of_edges()
    data = _node_link(name)
    ends = {frozenset((edge["source"], edge["target"])) for edge in data["edges"]}
    return len(data["nodes"]), sum(len(pair) == 2 for pair in ends)


def _node_link(name: str) -> Any:
    return json.loads((_DATA / f"{_PAPER.get(name, name)}.json").read_text(encoding="utf-8"))


def _as_id(value: int | str) -> int | str:
    """topohub holds the Zoo's integer ids as text."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value
