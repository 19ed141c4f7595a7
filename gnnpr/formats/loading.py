"""From paths or a built-in name to tables of nodes, links and damage."""

import os
from collections.abc import Mapping
from pathlib import Path

from gnnpr import examples
from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats import recognising
from gnnpr.formats.lookup import as_id
from gnnpr.formats.meaning.columns import NO_ID, NODES_FIRST
from gnnpr.formats.pandapower import apply_switches
from gnnpr.formats.recognising import refuse_binary
from gnnpr.formats.tables import keys, workbook
from gnnpr.formats.tables.file import File, Role
from gnnpr.formats.tables.headers import Columns, Rows
from gnnpr.formats.tables.table import Network, Table, fold, numbered
from gnnpr.model.records import ParallelLink
from gnnpr.options import Options, several


def load(source: str, options: Options, notices: list[str]) -> tuple[Network, list[Table]]:
    """The network, and the tables of damage. Raises InputError if a file is missing or malformed."""
    files: list[File] = []

    def parse(name: str, role: Role) -> Network:
        files.append(file := File(name, role, options, notices))
        if name.startswith(examples.PREFIX):
            file.data = examples.text(name).encode()
        return recognising.parse(file)

    more = several(options.links)
    if source.startswith(examples.PREFIX) or os.path.isfile(source) or _is_no_name(source):
        network = parse(source, "nodes" if more else "network")
    else:
        network = _built_in(source)
    if more and network.nodes and any(table.rows for table in network.links):
        raise InputError(f"{source} has links of its own; --links goes with a table of nodes.")
    own = len(network.links)
    for name in more:
        part = parse(name, "links")
        if not part.links:
            raise InputError(f"{name} has no links. {NODES_FIRST}")
        network.links += part.links
        network.directed |= part.directed
        network.format = " and ".join(dict.fromkeys([*network.format.split(" and "), part.format]))
    if not network.understood:
        apply_switches(network.links)
    if more:
        if Path(source).name in ("bus.csv", "buses.csv") and any(Path(source).parent.glob("load*.csv")):
            notices.append(f"{source}: give its folder in its place, without --links, to use loads and generators too.")
        _check_order(network, own, options.chosen, notices)
    damage = []
    if isinstance(options.damage, Mapping):
        damage.append(_stated_damage(options.damage, network.nodes))
    else:
        for part in (parse(name, "damage") for name in several(options.damage)):
            damage += _tables_of_damage(part)
    titles = [title for file in files for title in file.titles]
    if unknown := [name for name in several(options.layer) if fold(name) not in map(fold, titles)]:
        raise InputError(
            f"{source} has no sheet or layer {unknown[0]!r}; it has {listed(map(repr, titles), 20) or 'none'}."
        )
    return network, damage


def _check_order(network: Network, own: int, chosen: Columns, notices: list[str]) -> None:
    """A SOURCE that comes with --links holds the nodes, unless it plainly is one more table of links."""
    first = network.nodes
    if first and any(not keys.is_vague(pair) and len(pair[0].header) > 1 for pair in keys.end_pairs(first, chosen)):
        linked = keys.ends_of(pair for table in network.links for pair in keys.end_pairs(table, chosen)[:1])
        if linked & keys.ends_of(keys.end_pairs(first, chosen)[:1]) and not first.column("utility"):
            network.nodes, network.links, own = None, [first, *network.links], 1
    if network.nodes is None and own:
        tables = network.links[own:]
        if not all(keys.end_pairs(table, chosen) or table.unit == "feature" for table in tables):
            raise InputError(f"{network.links[0].file}: {NO_ID} {NODES_FIRST}")
        notices.append(f"{network.links[0].file} holds links too, so the nodes are those that the links name.")


def _tables_of_damage(part: Network) -> list[Table]:
    """In a graph file, the list that an entry is in says whether it is a node or a link."""
    for table, kind in (part.nodes, "node"), *((table, "link") for table in part.links):
        if table and table.separator is None and table.unit != "entry":
            table.put("element_type", [kind] * len(table.rows))
    return [part.nodes, *part.links] if part.nodes else part.links


def _stated_damage(work: Mapping[object, object], nodes: Table | None) -> Table:
    """A key is an id, or the two ends of a link, which its id may follow. A node's id may be a triple too."""
    ids = {as_id(value) for value in nodes.exactly("id").values} if nodes else set()

    def naming(key: object) -> dict[str, object]:
        if isinstance(key, ParallelLink):
            key = (*key, key.id)
        if isinstance(key, tuple) and (len(key) == 2 or (len(key) == 3 and key not in ids)):
            return dict(zip(("source", "target", "link_id"), key, strict=False))
        return {"id": key}

    return numbered("damage", "entry", (naming(key) | {"demand": amount} for key, amount in work.items()))


def content_of(name: str, encoding: str | None, notices: list[str]) -> str | dict[str, Rows]:
    """The text of a file, or the sheets of a workbook."""
    file = File(name, options=Options(encoding=encoding), notices=notices)
    refuse_binary(file)
    if file.data.startswith(workbook.ZIP) or file.suffix in (".xlsx", ".ods"):
        return workbook.sheets(name, file.data)
    return file.text


def _is_no_name(source: str) -> bool:
    """Whether what is not a plain file still cannot be a topology's name: a pipe, or a mistyped path."""
    if os.path.exists(source):
        return not os.path.isdir(source) or not _is_topology(source)
    if Path(source).suffix and not _is_topology(source):
        folder = Path(source).parent
        near = did_you_mean(Path(source).name, os.listdir(folder)) if os.access(folder / ".", os.R_OK | os.X_OK) else ""
        raise InputError(f"{source}: no such file; check the path.{near}")
    return False


def _is_topology(source: str) -> bool:
    from gnnpr.scenarios import topologies

    return any(f"/{name}".casefold().endswith(f"/{source}".casefold()) for name in topologies.names())


def _built_in(name: str) -> Network:
    from gnnpr.scenarios import topologies

    try:
        graph = topologies.load(name)
    except InputError as error:
        example = f" For the example, write {examples.PREFIX}{name}." if name in examples.names() else ""
        raise InputError(f"{name}: no such file, and {error}{example}") from error
    nodes = numbered(name, "node", ({"id": node, **data} for node, data in graph.nodes(data=True)))
    nodes.key = "id"
    links = numbered(name, "link", ({"source": a, "target": b} for a, b in graph.edges))
    return Network(nodes, [links], {"name": graph.name}, typed_ids=True, format="built-in topology")
