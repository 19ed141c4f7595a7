"""Graph files: GML, GraphML, GEXF, node-link JSON (which the scenario file is) and TNTP.

NetworkX's readers are no substitute. They reorder and turn the links, merge nodes that share an id, and invent the
node of a mistyped end; and in GML they read `1e-05`, as igraph writes it, as 1.
"""

import html
import operator
import re
from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from gnnpr.errors import InputError
from gnnpr.formats.cells import is_number
from gnnpr.formats.columns import BY_POSITION, ID, end_headers, is_unique
from gnnpr.formats.file import File, line_at
from gnnpr.formats.limits import SCENARIO_VERSION, check_count, check_version
from gnnpr.formats.maps import stated_system
from gnnpr.formats.notices import notice
from gnnpr.formats.scenario_file import read_own_fields
from gnnpr.formats.tables import Column, Network, Table, numbered, of_one_table

Record = dict[str, Any]
_CUT_SHORT = "fix it, or export the file again if it was cut short."
_NODE_LINK = "node-link JSON"
_GML_ITEM = re.compile(
    r"""(?:\s|\#.*)*+
    (?: (?P<key>[A-Za-z_][\w.-]*+) (?:\s|\#(?![0-9A-Fa-f]{6}\b).*)*+  # a comment, but no colour
        (?: (?P<open>\[) | "(?P<text>[^"]*+)" | (?P<bare>[^\s\[\]"]++) )
      | (?P<close>\]) | (?P<end>\Z) | (?P<other>\S{1,30}) )""",
    re.VERBOSE,
)
_BESIDE_THE_GRAPH = "name", "resources", "crews", "service", "roster", "travel"  # in JSON, these may be top-level keys


def read_gml(file: File) -> Network:
    """Raises InputError unless the text is one whole graph."""
    blocks: list[dict[str, list[Any]]] = [defaultdict(list)]  # those that are open; a key may repeat
    for item in _GML_ITEM.finditer(file.text):
        kind = item.lastgroup or ""
        if kind == "open":
            blocks.append(defaultdict(list))
            blocks[-2][f"{item['key'].lower()} ["].append(blocks[-1])
        elif kind in ("text", "bare"):
            blocks[-1][item["key"]].append(re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), item[kind]))
        elif kind == "close" and len(blocks) > 1:
            blocks.pop()
        elif kind != "end" or len(blocks) > 1:
            fault = f"{item[kind]!r} is not a GML key with a value" if item[kind] else "a `[` is never closed"
            raise InputError(f"{file.name}, line {line_at(file.text, item.end())}: {fault}; {_CUT_SHORT}")

    def record(block: dict[str, list[Any]]) -> Record:
        row = {}
        for key, values in block.items():
            values = [value for value in values if value != "_networkx_list_start"]
            if values and not key.endswith("["):
                row[key] = values if len(values) > 1 else values[0]
        for drawn in block["graphics ["]:
            if drawn["x"] and drawn["y"]:
                row.setdefault("pos", drawn["x"] + drawn["y"])
        return row

    graph = _only_graph(file, blocks[0]["graph ["])
    nodes, links = (list(map(record, graph[key])) for key in ("node [", "edge ["))
    return _network(file, nodes, links, record(graph), graph["directed"] == ["1"], graph["multigraph"] == ["1"])


def read_graphml(file: File) -> Network:
    """With yEd's labels and positions. Raises InputError unless the text is one whole graph."""
    root = _xml(file)
    graph, keys = _only_graph(file, root.findall("graph")), root.findall("key")
    if graph.find(".//hyperedge") is not None:
        raise InputError(f"{file.name}: a hyperedge has no meaning here; replace it with a node and links.")
    names = {key.get("id"): key.get("attr.name") for key in keys}
    defaults = [(key, default) for key in keys for default in key.findall("default")]

    def record(element: Element) -> Record:
        row: Record = dict(element.attrib)
        for data in element.findall("data"):
            for box in data.iter("Geometry"):  # yEd's y runs downward
                row.setdefault("pos", [box.get("x"), f"-{box.get('y')}".removeprefix("--")])
            for label in filter(_text, [*data.iter("NodeLabel"), *data.iter("Label.Text")]):
                row.setdefault("label", _text(label))
            row.setdefault(names.get(data.get("key")) or data.get("key", ""), _text(data))
        for key, default in defaults:
            if key.get("for", "all") in ("all", element.tag):
                row.setdefault(key.get("attr.name") or key.get("id", ""), _text(default))
        return row

    nodes, links = (list(map(record, graph.iter(tag))) for tag in ("node", "edge"))
    return _network(file, nodes, links, record(root) | record(graph), graph.get("edgedefault") == "directed")


def read_gexf(file: File) -> Network:
    """As Gephi and NetworkX write it. Raises InputError unless the text is one whole graph."""
    graph = _only_graph(file, _xml(file).findall("graph"))

    def records(tag: str) -> list[Record]:
        groups = [group for group in graph.iter("attributes") if group.get("class", "node") == tag]
        declared = {one.get("id", ""): one for group in groups for one in group}
        titles = {key: one.get("title") or key for key, one in declared.items()}
        defaults = {titles[key]: _text(default) for key, one in declared.items() for default in one.iter("default")}
        rows = []
        for element in graph.iter(tag):
            row: Record = {key: value for key, value in element.items() if key not in ("start", "end")}  # times
            for stated in element.findall("attvalues/attvalue"):
                key = stated.get("for", stated.get("id", ""))
                value = stated.get("value")
                name = titles.get(key, key)
                if row.setdefault(name, value) != value and name not in ("id", "source", "target", "label"):
                    row[name] = [row[name], value]  # it changes over time, so it is no one amount
            for position in element.findall("position"):
                row["pos"] = [position.get("x"), position.get("y")]
            rows.append(defaults | row)
        return rows

    return _network(file, records("node"), records("edge"), graph.attrib, graph.get("defaultedgetype") == "directed")


def _xml(file: File) -> Element:
    """Its root, with no namespace on any tag."""
    try:
        root = ElementTree.fromstring(file.text)
    except ParseError as error:
        raise InputError(f"{file.name} is not well-formed XML ({error}); {_CUT_SHORT}") from error
    except DefusedXmlException as error:
        raise InputError(
            f"{file.name}: XML entities are not expanded; remove the <!DOCTYPE> and write them out."
        ) from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _only_graph(file: File, graphs: list[Any]) -> Any:
    if len(graphs) != 1:
        raise InputError(f"{file.name} holds {len(graphs)} graphs; it needs exactly one.")
    return graphs[0]


def _network(
    file: File, nodes: list[Record], links: list[Record], graph: Record, directed: bool, multigraph: bool = False
) -> Network:
    network = Network(numbered(file.name, "node", nodes, key="id"), [numbered(file.name, "edge", links)], graph)
    network.directed, network.multigraph = directed, multigraph
    _read_crs(file, network)
    return network


def _read_crs(file: File, network: Network) -> None:
    """A projected graph of OSMnx may keep longitudes and latitudes too, which are then the nodes' positions."""
    system = stated_system(file, network.attribute("crs"))
    for table in network.tables:
        table.system = None if table is network.nodes and table.column("lat", "latitude") else system


def read_node_link(file: File) -> Network:
    """Raises InputError unless the text is a node-link graph; or, as one part of a network, any list of objects."""
    name, data = file.name, file.json_object
    if isinstance(file.json, list) and file.role != "network":
        table = _entries(name, "entry", file.json)
        return of_one_table(table, file.role == "nodes", _NODE_LINK)
    if "nodes" not in data and isinstance(data.get("elements"), dict):  # Cytoscape wraps each entry in `data`
        for key, entries in data["elements"].items():
            if isinstance(entries, list):
                data = data | {key: [isinstance(entry, dict) and entry.get("data") for entry in entries]}
    graph = data.get("graph") or {}
    if isinstance(graph, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in graph):
        graph = {str(key): value for key, value in graph}  # as NetworkX 1 wrote it
    if not isinstance(graph, dict):
        raise InputError(f'{name}: "graph" must be an object, such as {{"resources": 1}}.')
    version = data.get("format_version", graph.get("format_version"))
    check_version(name, version, SCENARIO_VERSION)
    if data.get("edges") and data.get("links") and data["edges"] != data["links"]:
        raise InputError(f'{name} has both "edges" and "links"; put all links under one.')
    keys = "nodes", "links" if data.get("links") or "edges" not in data else "edges"
    nodes, links = (_entries(name, f'"{key}" entry', data[key]) if key in data else None for key in keys)
    if not (nodes and links) and (file.role == "network" or not (nodes or links)):
        raise InputError(f'{name} is not a node-link network; it needs the form {{"nodes": [...], "edges": [...]}}.')
    for key in data.keys() - {"nodes", "edges", "links"}:
        first = data[key][0] if isinstance(data[key], list) and data[key] else None
        if isinstance(first, dict) and end_headers(first):
            notice(f'{name}: the links under "{key}" are ignored; put all links under "edges".')
    if nodes and "id" in nodes.headers:
        nodes.key = "id"
    if nodes and links and file.role != "damage" and (not version or file.options.id_column == BY_POSITION):
        _follow_positions(file, nodes, links)

    network = Network(nodes, [links] if links else [], typed_ids=True, format=_NODE_LINK)
    network.attributes = {key: data[key] for key in _BESIDE_THE_GRAPH if key in data} | graph
    network.directed = data.get("directed") is True
    network.multigraph = data.get("multigraph") is True
    if str(version).removesuffix(".0") in ("3", "4"):
        read_own_fields(name, network)
    else:
        _read_crs(file, network)
    return network


def _entries(file: str, unit: str, entries: Any) -> Table:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f'{file}: each {unit} must be an object in a list, as in [{{"id": "a"}}].')
    return numbered(file, unit, entries)


def _follow_positions(file: File, nodes: Table, links: Table) -> None:
    """D3 and NetworkX 1 give the ends as positions in the list of nodes. Put ids in their place."""
    ends = links.values("source") + links.values("target")
    chosen = file.options.id_column
    if set(map(type, ends)) != {int} or not 0 <= min(ends) <= max(ends) < len(nodes.rows):
        return
    own = nodes.column(*ID, chosen=None if nodes.key or chosen == BY_POSITION else chosen)
    if own and chosen != BY_POSITION:
        if _are_ids(file, own, ends):
            return
        notice(
            f"{file.name}: the ends of links are taken as positions in the list of nodes, from 0. "
            f"If they are ids, set --id-column {own.header}."
        )
    if own and (nodes.key or is_unique(own)):
        nodes.key = own.header
        for side in "source", "target":
            links.put(side, [own.values[end] for end in links.values(side)])
    else:
        nodes.key = "id"
        nodes.put("id", nodes.rows)


def _are_ids(file: File, ids: Column, ends: list[int]) -> bool:
    """`ends` are all the sources, and then all the targets. Raises InputError where they could be positions too."""
    data = file.json
    place = {str(node): at for at, node in enumerate(ids.values)}
    as_ids = [place.get(str(end), -1) for end in ends]
    if as_ids == ends or max(as_ids) < 0:
        return as_ids == ends
    if file.options.id_column == ids.header or "edges" in data:
        return True
    are_names = ids.header != "id" and isinstance(ids.values[0], str)
    if are_names or min(as_ids) < 0 or isinstance(data.get("graph"), list):  # only NetworkX 1 wrote such a list
        return False
    sources, targets = as_ids[: len(ends) // 2], as_ids[len(ends) // 2 :]
    # NetworkX writes the links of each node in turn, to the nodes that come after it.
    in_turn = sources == sorted(sources) and (data.get("directed") or all(map(operator.le, sources, targets)))
    if "utility" in data.get("nodes", [{}])[0] or ("multigraph" in data and in_turn):
        return True
    raise InputError(
        f"{file.name}: the ends of links fit as ids, and as positions in the list of nodes. "
        f"Choose with --id-column {ids.header} or --id-column {BY_POSITION}."
    )


def read_tntp(file: File) -> Network:
    """The links of a road network, or the coordinates of its nodes. Raises InputError for a table of trips."""
    metadata = re.findall(r"(?m)^[ \t]*<([^<>\n]+)>(.*)", file.head)
    stated = {key.strip().upper(): value.strip() for key, value in metadata}
    if "TOTAL OD FLOW" in stated or re.search(r"(?m)^\s*Origin\s+\d", file.head):
        raise InputError(f"{file.name} is a TNTP table of trips; give the network, whose name ends in _net.tntp.")
    check_count(file.name, file.text.count("\n"), "links")
    table, names = Table(file.name, separator="\t"), list[str]()
    for place, line in enumerate(file.text.split("\n"), 1):
        text = line.strip().removesuffix(";").strip()
        if not text or text.startswith("<"):
            continue
        # Ids may have letters, but a row of data has numbers, and a header has none.
        if not table.rows and (text.startswith("~") or not any(map(is_number, text.split()))):
            cells = re.split(r"\s*\t\s*|\s{2,}" if "\t" in text else r"\s+", text.lstrip("~ \t"))
            names = cells if len(cells) > 1 else names
        elif not text.startswith("~"):
            if not table.rows and len(names) != len(text.split()):  # the order of the first columns is fixed
                names = ["init_node", "term_node"] if stated else ["node", "x", "y"]
            table.add(dict(zip(names, text.split(), strict=False)), place)
    if not stated and (file.role == "nodes" or names[:1] in (["node"], ["Node"])):
        return Network(table, [])
    count = stated.get("NUMBER OF LINKS", "")
    if count.isdecimal() and count != str(len(table.rows)):
        notice(f"{file.name} states {count} links but has {len(table.rows)}; it may be cut short.")
    if (first := stated.get("FIRST THRU NODE", "1")) not in ("0", "1"):
        notice(f"{file.name}: service may pass through the zones, the nodes below {first}, as any other.")
    return Network(None, [table], directed=True)
