"""What was understood of a network's files, as far as they can be read."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import networkx as nx

from gnnpr.errors import InputError
from gnnpr.formats.meaning.options import Options, Source
from gnnpr.formats.meaning.understanding import Understanding
from gnnpr.formats.reading import understand
from gnnpr.formats.tables.table import Table

_IDS_SHOWN = 5


def inspect(source: Source, **options: Any) -> dict[str, Any]:
    """The facts that `gnnpr inspect --json` prints. `errors` holds what `read` would raise.

    Raises InputError only if a file cannot be loaded at all.
    """
    understood = understand(source, Options(**options))
    facts: dict[str, Any] = {"format_version": 1, "source": os.fspath(source), "format": understood.network.format}
    errors: list[str] = []

    @contextmanager
    def stage() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(str(error))

    with stage():
        facts |= {"nodes": len(understood.nodes.ids), "joints": understood.nodes.joints}
        facts["coordinate_system"] = understood.structure.system
    for count in () if errors else (_controls, _links, _failed, _utility, _problem):
        with stage():
            facts |= count(understood)
    network = understood.network
    roles = [("nodes", network.nodes), *(("links", table) for table in network.links)]
    roles += [("damage", table) for table in understood.damage]
    facts["tables"] = [_columns(role, table) for role, table in roles if table and table.rows]
    return facts | {"notices": list(dict.fromkeys(understood.notices)), "errors": list(dict.fromkeys(errors))}


def _columns(role: str, table: Table) -> dict[str, Any]:
    used = {header.strip(): table.used[header] for header in table.headers if header in table.used}
    ignored = [header.strip() for header in table.headers if header not in table.used]
    return {"role": role, "file": table.file, "rows": len(table.rows), "columns": used, "ignored": ignored}


def _controls(understood: Understanding) -> dict[str, Any]:
    return {
        "control_nodes": [node for node, flag in zip(understood.nodes.ids, understood.controls, strict=True) if flag]
    }


def _links(understood: Understanding) -> dict[str, Any]:
    strands, listed = understood.strands, len(understood.structure.strands)
    loops = sum(strand.source == strand.target for strand in strands)
    copies = Counter(strand.ends for strand in strands if strand.source != strand.target)
    intact = {strand.ends for strand in strands if not strand.demand}
    graph = nx.Graph(map(tuple, copies))
    graph.add_nodes_from(understood.nodes.ids)
    order = {node: number for number, node in enumerate(understood.nodes.ids)}
    islands = sorted((sorted(island, key=order.__getitem__) for island in nx.connected_components(graph)), key=len)
    return {
        "links": len(copies),
        "cut_links": len(copies.keys() - intact),
        "merged_links": listed - understood.out_of_service - loops - len(copies),
        "self_loops": loops,
        "out_of_service": understood.out_of_service,
        "islands": [{"nodes": len(island), "ids": island[:_IDS_SHOWN]} for island in reversed(islands)],
    }


def _failed(understood: Understanding) -> dict[str, Any]:
    return {"failed_nodes": sum(map(bool, understood.demands))}


def _utility(understood: Understanding) -> dict[str, Any]:
    return {"utility": float(sum(understood.utilities))}


def _problem(understood: Understanding) -> dict[str, Any]:
    problem = understood.problem
    return {"repairs": len(problem.failed), "unreachable": problem.unreachable, "two_layers": problem.two_layers}
