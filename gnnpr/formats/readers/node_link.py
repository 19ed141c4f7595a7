"""The scenario file: NetworkX's node-link JSON."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from gnnpr.errors import InputError
from gnnpr.formats.limits import FORMAT_VERSION, MOST_NESTING, SCENARIO_VERSION, check_version, too_deep
from gnnpr.formats.tables.table import Network, Table, numbered
from gnnpr.model.amounts import plain
from gnnpr.model.chances import UnreadChance
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node

_NOT_BRACKETS = re.compile(r'(?:"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]++)++', re.DOTALL)


def load_json(file: str, text: str, newest: int = FORMAT_VERSION) -> Any:
    """Raises InputError for broken JSON, a repeated key, or a format version from a later release."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            unseen = set(record)
            for key, _ in pairs:
                if key not in unseen:
                    owner = f" of {record['id']!r}" if "id" in record else ""
                    raise InputError(f"{file}: the key {key!r}{owner} is given twice; keep one.")
                unseen.remove(key)
        return record

    brackets = np.frombuffer(_NOT_BRACKETS.sub("", text).encode(), np.uint8)
    if np.cumsum(np.isin(brackets, list(b"[{")).astype(np.int8) * 2 - 1, dtype=np.int32).max(initial=0) > MOST_NESTING:
        raise too_deep(file)
    try:
        data = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "fix it, or export the file again if it was cut short."
        ) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{file}: a number has thousands of digits; round it.") from error
    if isinstance(data, dict):
        check_version(file, data.get("format_version"), newest)
    return data


def parse(file: str, text: str) -> Network:
    """Raises InputError unless the text is a node-link graph."""
    data = load_json(file, text, SCENARIO_VERSION)
    keys = [key for key in ("edges", "links") if key in data] if isinstance(data, dict) else []
    if not keys or "nodes" not in data:
        raise InputError(f'{file} is not a node-link network; it needs the form {{"nodes": [...], "edges": [...]}}.')
    if len(keys) > 1 and data["edges"] and data["links"] and data["edges"] != data["links"]:
        raise InputError(f'{file} has both "edges" and "links"; put all links under one.')
    graph = data.get("graph") or {}
    if not isinstance(graph, dict):
        raise InputError(f'{file}: "graph" must be an object, such as {{"resources": 1}}.')
    check_version(file, graph.get("format_version"), SCENARIO_VERSION)
    nodes, links = _table(file, data, "nodes"), _table(file, data, max(keys, key=lambda key: bool(data[key])))
    beside = {key: data[key] for key in ("name", "resources", "crews") if key in data}
    return Network(nodes, links, beside | graph, typed_ids=True, directed=data.get("directed") is True)


def _table(file: str, data: dict[str, Any], key: str) -> Table:
    if not isinstance(data[key], list):
        raise InputError(f'{file}: "{key}" must be a list of objects.')
    table = numbered(file, f'"{key}" entry', data[key])
    for number, row in enumerate(table.rows):
        if not isinstance(row, dict):
            example = '{"id": "a"}' if key == "nodes" else '{"source": "a", "target": "b"}'
            raise InputError(f"{table.where(number)}: it must be an object, such as {example}.")
    return table


def scenario_json(problem: Problem) -> str:
    """The scenario file of a problem, with a line for each node and link."""
    supply = [plain(amount) for amount in problem.resources]
    graph = {"name": problem.name, "resources": supply if len(supply) > 1 else supply[0]}
    if problem.crews != (1,):
        graph["crews"] = list(problem.crews) if len(problem.crews) > 1 else problem.crews[0]
    extended = "crews" in graph or any(_chance(item) is not None for item in (*problem.nodes, *problem.links))
    nodes = (
        {"id": node.id, "name": node.name, "utility": plain(node.utility), "demand": plain(node.demand)}
        | {"control": node.control or None, "layer": node.layer, "pos": node.position, "chance": _chance(node)}
        for node in problem.nodes
    )
    links = (link._asdict() | {"demand": plain(link.demand) or None, "chance": _chance(link)} for link in problem.links)
    return (
        f'{{"format_version": {SCENARIO_VERSION if extended else 1}, "directed": false, "multigraph": false,\n'
        f' "graph": {json.dumps(graph)},\n "nodes": [{_lines(nodes)}],\n "edges": [{_lines(links)}]}}\n'
    )


def _chance(item: Node | Link) -> float | None:
    return None if item.chance == 1 or isinstance(item.chance, UnreadChance) else item.chance


def _lines(records: Iterable[dict[str, Any]]) -> str:
    given = ({key: value for key, value in record.items() if value is not None} for record in records)
    return ",".join(f"\n  {json.dumps(record, default=json_value)}" for record in given)


def json_value(value: object) -> object:
    """JSON for the ids and positions that `json` does not know."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
