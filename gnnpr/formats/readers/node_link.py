"""The scenario file: NetworkX's node-link JSON."""

from itertools import pairwise
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.limits import SCENARIO_VERSION, check_version
from gnnpr.formats.scenario_file import json_value, read_version_3, scenario_json
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.headers import BY_POSITION, ID
from gnnpr.formats.tables.keys import end_pairs
from gnnpr.formats.tables.packed import PackedRows
from gnnpr.formats.tables.table import Column, Network, Table, numbered

__all__ = ["claims", "json_value", "parse", "scenario_json"]  # programs import the writer from here too


def claims(file: File) -> bool:
    return file.is_json


def parse(file: File) -> Network:
    """Raises InputError unless the text is a node-link graph, or for damage, any list of objects."""
    name, data = file.name, file.json
    if isinstance(data, list) and file.role != "network":
        table = _table(name, {"list": data}, "list")
        return Network(table, []) if file.role == "nodes" else Network(None, [table])
    data = _plain(data)
    check_version(name, data.get("format_version"), SCENARIO_VERSION)
    keys = [key for key in ("edges", "links") if key in data]
    if not (keys or "nodes" in data) or (file.role == "network" and not (keys and "nodes" in data)):
        raise InputError(f'{name} is not a node-link network; it needs the form {{"nodes": [...], "edges": [...]}}.')
    if len(keys) > 1 and data["edges"] and data["links"] and data["edges"] != data["links"]:
        raise InputError(f'{name} has both "edges" and "links"; put all links under one.')
    graph = _graph(name, data.get("graph") or {})
    nodes = _table(name, data, "nodes") if "nodes" in data else None
    links = [_table(name, data, max(keys, key=lambda key: bool(data[key])))] if keys else []
    if nodes and "id" in nodes.headers:
        nodes.key = "id"
    if nodes and links and file.role != "damage":
        _follow_positions(file, data, nodes, links[0])
    for key, entries in data.items():
        first = entries[0] if key not in ("nodes", *keys) and isinstance(entries, list) and entries else None
        if isinstance(first, dict) and end_pairs(numbered(name, "entry", [first]), file.chosen):
            file.notices.append(f'{name}: the links under "{key}" are ignored; put all links under "edges".')
    beside = {key: data[key] for key in ("name", "resources", "crews", "service", "roster", "travel") if key in data}
    directed, multigraph = (data.get(key) is True for key in ("directed", "multigraph"))
    network = Network(nodes, links, beside | graph, typed_ids=True, directed=directed, multigraph=multigraph)
    if str(data.get("format_version", graph.get("format_version"))).removesuffix(".0") == "3":
        read_version_3(name, network)
    return network


def _plain(data: Any) -> dict[str, Any]:
    """Cytoscape wraps the lists in `elements`, and each entry in `data`."""
    if not isinstance(data, dict):
        return {}
    if "nodes" in data or not isinstance(elements := data.get("elements"), dict):
        return data
    lists = {key: entries for key, entries in elements.items() if isinstance(entries, list)}
    return data | {key: [isinstance(one, dict) and one.get("data") for one in lists[key]] for key in lists}


def _graph(file: str, graph: Any) -> dict[str, Any]:
    if isinstance(graph, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in graph):
        graph = {str(key): value for key, value in graph}  # as NetworkX 1 wrote it
    if not isinstance(graph, dict):
        raise InputError(f'{file}: "graph" must be an object, such as {{"resources": 1}}.')
    check_version(file, graph.get("format_version"), SCENARIO_VERSION)
    return graph


def _table(file: str, data: dict[str, Any], key: str) -> Table:
    if not isinstance(data[key], list):
        raise InputError(f'{file}: "{key}" must be a list of objects.')
    table, entries = Table(file, "entry" if key == "list" else f'"{key}" entry'), data[key]
    for number, row in enumerate(entries, 1):
        if not isinstance(row, dict):
            example = '{"source": "a", "target": "b"}' if key in ("edges", "links") else '{"id": "a"}'
            raise InputError(f"{file}, {table.unit} {number}: it must be an object, such as {example}.")
    table.pack(PackedRows.of(entries), range(1, len(entries) + 1))
    del entries[1:]  # the file holds on to them, and they take most of the memory
    return table


def _follow_positions(file: File, data: dict[str, Any], nodes: Table, links: Table) -> None:
    """D3 and NetworkX 1 give the ends as positions in the list of nodes. Put ids in their place."""
    sources, targets = links.exactly("source").values, links.exactly("target").values
    if set(map(type, ends := sources + targets)) != {int} or not 0 <= min(ends) <= max(ends) < len(nodes.rows):
        return
    forced = file.chosen.id == BY_POSITION
    own = nodes.column(*ID, chosen=None if nodes.key or forced else file.chosen.id)
    if own and not forced and own.values == list(range(len(nodes.rows))):
        return
    ids, pairs = list(map(str, own.values)) if own else [], list(zip(sources, targets, strict=True))
    verdict = forced or not own or _are_positions(data, own, pairs, file.chosen.id == own.header)
    if verdict is None:
        file.notices.append(
            f"{file.name}: the ends of links are taken as ids, though each could be a position in the list of nodes, "
            f"as D3 gives it. If so, set --id-column {BY_POSITION}."
        )
    if not verdict:
        return
    if own and not forced:
        file.notices.append(
            f"{file.name}: the ends of links are taken as positions in the list of nodes, from 0. "
            f"If they are ids, set --id-column {own.header}."
        )
    usable = own and (nodes.key or (len(set(ids)) == len(ids) and None not in own.values))
    values = own.values if own and usable else range(len(nodes.rows))
    nodes.key = own.header if own and usable else "id"
    nodes.put(nodes.key, values)
    for side, header in enumerate(("source", "target")):
        links.put(header, (values[pair[side]] for pair in pairs))


def _are_positions(data: dict[str, Any], own: Column, pairs: list[tuple[int, int]], ids_asked_for: bool) -> bool | None:
    """None where they are taken for ids, but nothing speaks against positions."""
    ids = [str(value) for value in own.values]
    ends, place = {end for pair in pairs for end in pair}, {node: number for number, node in enumerate(ids)}
    if all(ids[end] == str(end) for end in ends) or "format_version" in data:
        return False
    known = sum(str(end) in place for end in ends)
    if not known:
        return True
    if ids_asked_for:
        return False
    if isinstance(data.get("graph"), list):
        return True
    if known < len(ends):
        return len(ends) == len(ids)
    if own.header != "id" and isinstance(own.values[0], str):
        return True  # names are text, and the ends are not

    def in_order(links: list[tuple[int, int]]) -> bool:
        """NetworkX writes the links of each node in turn."""
        rising = all(first[0] <= second[0] for first, second in pairwise(links))
        return rising and (data.get("directed") is True or all(a <= b for a, b in links))

    by_networkx = {"directed", "multigraph", "graph", "links"} <= data.keys()
    fit_as_ids = in_order([(place[str(a)], place[str(b)]) for a, b in pairs])
    if by_networkx and in_order(pairs) != fit_as_ids:
        return not fit_as_ids
    is_plain = (
        own.header == "id"
        and type(own.values[0]) is int
        and ("links" not in data or by_networkx or "utility" in data["nodes"][0])
    )
    return False if is_plain else None
