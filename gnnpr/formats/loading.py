"""From a path or a built-in name to rows of nodes and links, by way of the right reader."""

import os
import re
from pathlib import Path

from gnnpr import examples
from gnnpr.errors import InputError, did_you_mean
from gnnpr.formats.readers import gml, node_link
from gnnpr.formats.tables import delimited, headers, workbook
from gnnpr.formats.tables.headers import Columns, Header, Rows
from gnnpr.formats.tables.table import Network, Table, numbered
from gnnpr.formats.tables.text import decode, read_bytes

_KINDS = {".json": "json", ".gml": "gml", ".graphml": "graphml", ".csv": "table", ".tsv": "table"}
_STARTS = {
    "json": re.compile(r"\s*[{\[]"),
    "graphml": re.compile(r"\s*<(\?xml|!|graphml)"),
    "gml": re.compile(r"(?s:.{0,2000}?)\bgraph\s*\["),
}
_NO_ID = "no header row has a column id (or name); add one, or name it with --id-column."
_NODES_FIRST = "The table of nodes comes first, and the links after --links."
_NO_ENDS = "no header row has source and target; add them, or name them with --source-column and --target-column."


def load(source: str, links: str | None, chosen: Columns, encoding: str | None, notices: list[str]) -> Network:
    """Raises InputError if the source is missing or malformed."""
    reader = _Reader(chosen, encoding, notices)
    if source.startswith(examples.PREFIX):
        content: str | dict[str, Rows] | None = examples.text(source)
    else:
        content = reader.content(source) if os.path.isfile(source) or _is_no_name(source) else None
    if isinstance(content, dict) or (content and _kind(source, content) == "table"):
        return reader.tables(source, content, links)
    if links is not None:
        raise InputError(f"{source} has links of its own; --links goes with a table of nodes.")
    if content is None:
        return _built_in(source)
    if _kind(source, content) == "graphml":
        from gnnpr.formats.readers import graphml

        return graphml.parse(source, content)
    return (gml if _kind(source, content) == "gml" else node_link).parse(source, content)


def content_of(file: str, encoding: str | None, notices: list[str]) -> str | dict[str, Rows]:
    """The text of a file, or the sheets of a workbook."""
    data = read_bytes(file)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or password-protected workbook; save it as plain xlsx or CSV.")
    if data.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        raise InputError(f"{file} is compressed; unpack it first.")
    if data.startswith(b"PK\x03\x04") or file.lower().endswith(".xlsx"):
        return workbook.sheets(file, data)
    return decode(file, data, encoding, notices)


def _kind(file: str, text: str) -> str:
    sniffed = (kind for kind, start in _STARTS.items() if start.match(text))
    return _KINDS.get(Path(file).suffix.lower()) or next(sniffed, "table")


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
    links = numbered(name, "link", ({"source": a, "target": b} for a, b in graph.edges))
    return Network(nodes, links, {"name": graph.name}, typed_ids=True)


class _Reader:
    """Node tables and link tables, in text files or sheets."""

    def __init__(self, chosen: Columns, encoding: str | None, notices: list[str]) -> None:
        self.chosen, self.encoding, self.notices = chosen, encoding, notices

    def content(self, file: str) -> str | dict[str, Rows]:
        return content_of(file, self.encoding, self.notices)

    def tables(self, file: str, content: str | dict[str, Rows], links_file: str | None) -> Network:
        if links_file is None:
            links = self._links(file, content, alone=True)
            return Network(self._nodes(file, content) if isinstance(content, dict) else None, links)
        if (nodes := self._nodes(file, content)) is None:
            raise InputError(f"{file}: {_NO_ID} {_NODES_FIRST}")
        return Network(nodes, self._links(links_file, self.content(links_file), alone=False))

    def _node_sheet_header(self, rows: Rows) -> Header | None:
        """A sheet of links may have an id column too."""
        nodes, links = headers.node_header(rows, self.chosen), headers.link_header(rows, self.chosen)
        return None if nodes and links and links.known >= nodes.known else nodes

    def _nodes(self, file: str, content: str | dict[str, Rows]) -> Table | None:
        if isinstance(content, dict):
            table = workbook.pick(file, content, self._node_sheet_header, ("nodes", "node", "sites"), self.notices)
            if table is None and sum(len(rows) > 1 and len(rows[-1][1]) > 1 for rows in content.values()) > 1:
                raise InputError(f"{file}: no sheet holds nodes: {_NO_ID}")
            return table
        rows, separator = delimited.split(file, content, self.chosen)
        header = headers.node_header(rows, self.chosen)
        return headers.fill(Table(file, separator=separator), rows, header, self.notices) if header else None

    def _links(self, file: str, content: str | dict[str, Rows], alone: bool) -> Table:
        if isinstance(content, dict):
            names = ("links", "edges", "arcs", "link", "edge")
            if table := workbook.pick(
                file, content, lambda rows: headers.link_header(rows, self.chosen), names, self.notices
            ):
                return table
            raise InputError(f"{file}: no sheet holds links: {_NO_ENDS} For links in another file, use --links.")
        rows, separator = delimited.split(file, content, self.chosen)
        if header := headers.link_header(rows[:1000], self.chosen):
            return headers.fill(Table(file, separator=separator), rows, header, self.notices)
        if self.chosen.source or self.chosen.target:
            raise InputError(f"{file}: no header row has the columns given as --source-column and --target-column.")
        if (header := headers.node_header(rows, self.chosen)) and (header.row == 0 or header.known > 1):
            fix = "it holds nodes, so give the table of links with --links." if alone else f"{_NO_ENDS} {_NODES_FIRST}"
            raise InputError(f"{file}: {fix}")
        return delimited.edge_list(file, rows, separator, self.notices)
