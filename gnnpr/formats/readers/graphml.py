"""GraphML, read as a stream so that nodes keep their line numbers and links their order."""

import io
from typing import Any
from xml.sax import ContentHandler, InputSource, SAXParseException

from defusedxml import DefusedXmlException, sax

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_NESTING, too_deep
from gnnpr.formats.tables.table import Network, Table


def parse(file: str, text: str) -> Network:
    """Raises InputError unless the text is one whole graph without entities."""
    parser, source = sax.make_parser(), InputSource()
    handler = _Handler(file, parser)
    parser.setContentHandler(handler)
    source.setCharacterStream(io.StringIO(text))
    try:
        parser.parse(source)
    except SAXParseException as error:
        raise InputError(
            f"{file}, line {error.getLineNumber()}: not well-formed XML ({error.getMessage()}); "
            "fix it, or export the file again if it was cut short."
        ) from error
    except DefusedXmlException as error:
        raise InputError(f"{file}: XML entities are not expanded; remove the <!DOCTYPE> and write them out.") from error
    if handler.graphs != 1:
        raise InputError(f"{file} has {handler.graphs} <graph> elements; a GraphML file needs exactly one.")
    return handler.network()


class _Handler(ContentHandler):
    def __init__(self, file: str, parser: Any) -> None:
        self.file, self.parser = file, parser
        self.tables = {"node": Table(file), "edge": Table(file)}
        self.graph: dict[str, Any] = {}
        self.graphs, self.directed = 0, False
        self.names: dict[str, str] = {}
        self.defaults: list[tuple[str, str, str]] = []  # the kind of element, the attribute and its value
        self.open: list[tuple[str, Any]] = []
        self.owners = [self.graph]
        self.text: list[str] = []

    def startElement(self, name: str, attrs: Any) -> None:
        tag, self.text = name.rpartition(":")[2], []
        self.open.append((tag, attrs))
        if len(self.open) > MOST_NESTING:
            raise too_deep(self._where())
        if tag in self.tables:
            self.owners.append(dict(attrs.items()))
            self.tables[tag].add(self.owners[-1], self.parser.getLineNumber())
        elif tag == "key":
            self.names[attrs.get("id")] = attrs.get("attr.name") or attrs.get("id", "")
        elif tag == "graph" and len(self.owners) == 1:
            self.graphs += 1
            self.directed = attrs.get("edgedefault") == "directed"
        elif tag == "Geometry":  # yEd, whose y runs downward
            self.owners[-1].setdefault("pos", [attrs.get("x"), f"-{attrs.get('y')}".removeprefix("--")])
        elif tag == "hyperedge":
            raise InputError(f"{self._where()}: a hyperedge has no meaning here; replace it with a node and links.")

    def characters(self, content: str) -> None:
        self.text.append(content)

    def endElement(self, name: str) -> None:
        (tag, attrs), value = self.open.pop(), "".join(self.text).strip()
        self.text = []
        if tag in self.tables:
            self.owners.pop()
        elif tag == "data":
            key = attrs.get("key", "")
            self.owners[-1].setdefault(self.names.get(key, key), value)
        elif tag == "NodeLabel" and value:
            self.owners[-1].setdefault("label", value)
        elif tag == "default" and self.open and self.open[-1][0] == "key":
            key = self.open[-1][1]
            self.defaults.append((key.get("for", "all"), self.names[key.get("id")], value))

    def network(self) -> Network:
        records = {"graph": [self.graph]} | {kind: table.rows for kind, table in self.tables.items()}
        for owner, name, value in self.defaults:
            for kind in records if owner == "all" else [owner]:
                for record in records.get(kind, []):
                    record.setdefault(name, value)
        return Network(self.tables["node"], self.tables["edge"], self.graph, directed=self.directed)

    def _where(self) -> str:
        return f"{self.file}, line {self.parser.getLineNumber()}"
