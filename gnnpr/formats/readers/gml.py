"""GML. NetworkX's reader refuses repeated labels and undeclared parallel links, which most real files have."""

import html
import re
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_NESTING, too_deep
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Network, Table
from gnnpr.formats.tables.text import line_at

_ITEM = re.compile(
    r"""(?:\s|\#.*)*+
    (?: (?P<key>[A-Za-z_][\w.-]*+) (?:\s|\#(?![0-9A-Fa-f]{6}\b).*)*+  # a comment, but no colour
        (?: (?P<open>\[) | "(?P<text>[^"]*+)" | (?P<bare>[^\s\[\]"]++) )
      | (?P<close>\]) | (?P<end>\Z) | (?P<other>\S{1,30}) )""",
    re.VERBOSE,
)
_START = re.compile(r"\bgraph(?:\s|\#.*+)*+\[")
_ENTITY = re.compile(r"&#?\w{1,10};")


def claims(source: File) -> bool:
    return source.suffix not in (".csv", ".tsv") and bool(_START.search(source.head[:4000]))


def parse(source: File) -> Network:
    """Raises InputError unless the text is one whole graph."""
    file, text = source.name, source.text
    nodes, links = Table(file, key="id"), Table(file)
    graphs: list[dict[str, Any]] = []
    stack: list[tuple[str, int, dict[str, Any]]] = [("", 1, {})]
    line, counted_to = 1, 0
    for item in _ITEM.finditer(text):
        kind = item.lastgroup
        if kind == "bare":
            _set(stack[-1][2], item["key"], item["bare"])
        elif kind == "text":
            _set(stack[-1][2], item["key"], _ENTITY.sub(lambda entity: html.unescape(entity[0]), item["text"]))
        elif kind == "open":
            line, counted_to = line + text.count("\n", counted_to, item.start("key")), item.start("key")
            stack.append((item["key"].lower(), line, {}))
            if len(stack) > MOST_NESTING + 1:
                raise too_deep(f"{file}, line {line}")
        elif kind == "close" and len(stack) > 1:
            key, opened, record = stack.pop()
            if key == "graph" and len(stack) == 1:
                graphs.append(record)
            elif key in ("node", "edge") and stack[-1][0] == "graph":
                (nodes if key == "node" else links).add(record, opened)
            elif key == "graphics" and "x" in record and "y" in record:
                stack[-1][2].setdefault("pos", [record["x"], record["y"]])
        elif kind != "end":
            raise InputError(
                f"{file}, line {line_at(text, item.end())}: {item[kind or 0]!r} is not a GML key with a value; "
                "fix it, or export the file again if it was cut short."
            )
    if len(stack) > 1:
        key, opened, _ = stack[-1]
        raise InputError(
            f"{file}, line {opened}: `{key} [` is never closed, so the file is cut short; export it again."
        )
    if len(graphs) != 1:
        raise InputError(f"{file} has {len(graphs)} `graph [ ... ]` blocks; a GML file needs exactly one.")
    directed, multigraph = (graphs[0].get(key) == "1" for key in ("directed", "multigraph"))
    return Network(nodes, [links], graphs[0], directed=directed, multigraph=multigraph)


def _set(record: dict[str, Any], key: str, value: str) -> None:
    """A repeated key makes a list."""
    if key not in record or record[key] == "_networkx_list_start":
        record[key] = value
    elif isinstance(record[key], list):
        record[key].append(value)
    else:
        record[key] = [record[key], value]
