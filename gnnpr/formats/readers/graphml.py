"""GraphML, with yEd's labels and positions."""

from collections.abc import Mapping
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.nested import Elements
from gnnpr.formats.tables.table import Network, Table


def claims(file: File) -> bool:
    return file.xml_root == "graphml"


def parse(file: File) -> Network:
    """Raises InputError unless the text is one whole graph."""
    walker = _Walker(file.name)
    walker.walk(file.text)
    if walker.graphs != 1:
        raise InputError(f"{file.name} has {walker.graphs} <graph> elements; a GraphML file needs exactly one.")
    records = {"graph": [walker.graph]} | {kind: table.rows for kind, table in walker.tables.items()}
    for owner, name, value in walker.defaults:
        for kind in records if owner == "all" else [owner]:
            for record in records.get(kind, []):
                record.setdefault(name, value)
    return Network(walker.tables["node"], [walker.tables["edge"]], walker.graph, directed=walker.directed)


class _Walker(Elements):
    def __init__(self, file: str) -> None:
        super().__init__(file)
        self.tables = {"node": Table(file, key="id"), "edge": Table(file)}
        self.graph: dict[str, Any] = {}
        self.graphs, self.directed = 0, False
        self.names: dict[str, str] = {}
        self.defaults: list[tuple[str, str, str]] = []  # the kind of element, the attribute and its value
        self.owners = [self.graph]  # of the data that comes next; a port or an inner graph keeps its own

    def opened(self, tag: str, attributes: Mapping[str, str]) -> None:
        if tag in self.tables:
            self.owners.append(dict(attributes.items()))
            self.tables[tag].add(self.owners[-1], self.line)
        elif tag == "key":
            self.names[attributes.get("id", "")] = attributes.get("attr.name") or attributes.get("id", "")
        elif tag == "graph" and len(self.owners) == 1:
            self.graphs += 1
            self.directed = attributes.get("edgedefault") == "directed"
            self.owners.append(self.graph)
        elif tag in ("graph", "port"):
            self.owners.append({})
        elif tag == "Geometry":  # yEd, whose y runs downward
            self.owners[-1].setdefault("pos", [attributes.get("x"), f"-{attributes.get('y')}".removeprefix("--")])
        elif tag == "hyperedge":
            raise InputError(
                f"{self.file}, line {self.line}: a hyperedge has no meaning here; replace it with a node and links."
            )

    def closed(self, tag: str, attributes: Mapping[str, str], text: str) -> None:
        if tag in (*self.tables, "graph", "port"):
            self.owners.pop()
        elif tag == "data":
            key = attributes.get("key", "")
            self.owners[-1].setdefault(self.names.get(key, key), text)
        elif tag in ("NodeLabel", "Label.Text") and text:
            self.owners[-1].setdefault("label", text)
        elif tag == "default" and self.path and self.path[-1][0] == "key":
            key_of = self.path[-1][1]
            self.defaults.append((key_of.get("for", "all"), self.names[key_of.get("id", "")], text))
