"""GEXF, as Gephi and NetworkX write it."""

from collections.abc import Mapping
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.nested import Elements
from gnnpr.formats.tables.table import Network, Table


def claims(file: File) -> bool:
    return file.xml_root == "gexf"


def parse(file: File) -> Network:
    """Raises InputError unless the text is one whole graph."""
    walker = _Walker(file.name)
    walker.walk(file.text)
    if len(walker.graphs) != 1:
        raise InputError(f"{file.name} has {len(walker.graphs)} <graph> elements; a GEXF file needs exactly one.")
    for (kind, name), value in walker.defaults.items():
        for row in walker.tables[kind].rows if kind in walker.tables else []:
            row.setdefault(name, value)
    graph = walker.graphs[0]
    directed = graph.get("defaultedgetype") == "directed"
    return Network(walker.tables["node"], [walker.tables["edge"]], graph, directed=directed)


class _Walker(Elements):
    def __init__(self, file: str) -> None:
        super().__init__(file)
        self.tables = {"node": Table(file, key="id"), "edge": Table(file)}
        self.graphs: list[dict[str, Any]] = []
        self.titles: dict[tuple[str, str], str] = {}  # nodes and links number their attributes apart
        self.defaults: dict[tuple[str, str], str] = {}
        self.declaring = ("node", "")
        self.owners: list[tuple[str, dict[str, Any]]] = []

    def opened(self, tag: str, attributes: Mapping[str, str]) -> None:
        if tag in self.tables:
            row: dict[str, Any] = {
                key: value for key, value in attributes.items() if key not in ("start", "end")
            }  # these are times
            self.owners.append((tag, row))
            self.tables[tag].add(row, self.line)
        elif tag == "graph":
            self.graphs.append(dict(attributes.items()))
        elif tag == "attribute" and self.path:
            kind, key = self.path[-1][1].get("class", "node"), attributes.get("id", "")
            self.titles[kind, key] = attributes.get("title") or key
            self.declaring = kind, self.titles[kind, key]
        elif tag == "attvalue" and self.owners:
            (kind, row), key = self.owners[-1], attributes.get("for", attributes.get("id", ""))
            name, value = self.titles.get((kind, key), key), attributes.get("value")
            if row.setdefault(name, value) != value and name not in ("id", "source", "target", "label"):
                row[name] = [row[name], value]  # it changes over time, so it is no one amount
        elif tag == "position" and self.owners:
            self.owners[-1][1]["pos"] = [attributes.get("x"), attributes.get("y")]

    def closed(self, tag: str, attributes: Mapping[str, str], text: str) -> None:
        if tag in self.tables:
            self.owners.pop()
        elif tag == "default":
            self.defaults[self.declaring] = text
