"""One input file, as every reader receives it."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from gnnpr.formats.tables import delimited, headers, workbook
from gnnpr.formats.tables.headers import Rows
from gnnpr.formats.tables.nested import load_json
from gnnpr.formats.tables.table import Table
from gnnpr.formats.tables.text import decode, read_bytes
from gnnpr.options import Options, several

# `network` is a SOURCE that stands alone, and `nodes` one that comes with --links.
Role = Literal["network", "nodes", "links", "damage"]
_LARGE = 2**22
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_XML_ROOT = re.compile(
    r"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<![^\[>]*(?:\[.*?\])?\s*>\s*)*+<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL
)


@dataclass
class File:
    """Its content is loaded on first use, which raises InputError if that fails."""

    name: str
    role: Role = "network"
    options: Options = field(default_factory=Options)
    notices: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)  # all the sheets or layers that its reader found

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @property
    def chosen(self) -> Options:
        return self.options

    @property
    def encoding(self) -> str | None:
        return self.options.encoding

    @property
    def layers(self) -> list[str]:
        """The sheets or layers that the user has named."""
        return several(self.options.layer)

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith(workbook.ZIP) or self.suffix in (".xlsx", ".ods")

    @cached_property
    def separator(self) -> str:
        """Empty for a workbook. A cell may hold a list, such as of skills, so it is the mark that most lines have."""
        if self.is_workbook:
            return ""
        lines = [line for line in self.head.split("\n") if line.strip()][: headers.ROWS_SEARCHED]
        return max(",;\t|", key=lambda mark: sum(mark in line for line in lines))

    @cached_property
    def sheets(self) -> dict[str, Rows]:
        """The rows of each visible sheet, by its title. A text file is one sheet, without a title."""
        if self.is_workbook:
            return workbook.sheets(self.name, self.data)
        rows, self.separator = delimited.split(self.name, self.text + "\n", self.options, self.separator)
        return {"": rows}

    def table(self, title: str) -> Table:
        """An empty table for one of its `sheets`."""
        if self.is_workbook:
            return Table(f"{self.name}, sheet {title!r}", "row", "", title=title)
        return Table(self.name, separator=self.separator, title=Path(self.name).stem)

    @cached_property
    def data(self) -> bytes:
        return read_bytes(self.name)

    @cached_property
    def text(self) -> str:
        return decode(self.name, self.data, self.options.encoding, self.notices)

    @cached_property
    def head(self) -> str:
        """Enough of the text to tell its format."""
        return self.text[: 2**17]

    @property
    def is_json(self) -> bool:
        return self.suffix in (".json", ".geojson") or bool(_JSON.match(self.head))

    @cached_property
    def json(self) -> Any:
        text = self.text
        if len(text) > _LARGE:
            self.data = self.data[:_LARGE]  # enough to tell its format; only binary formats need all the bytes
        return load_json(self.name, text)

    @property
    def json_object(self) -> dict[str, Any]:
        """Empty unless the file is one."""
        return self.json if self.is_json and isinstance(self.json, dict) else {}

    @cached_property
    def xml_root(self) -> str | None:
        found = _XML_ROOT.match(self.head)
        return found[1] if found and re.match(r"\s*(<[?!]|<[^<>]*>\s*<)", self.head) else None


def read_tables(file: File, known: Collection[str]) -> list[Table]:
    """The file's tables that have one of the `known` headers, which are folded; those with the most come first.

    Raises InputError if the file is malformed.
    """
    found = [(headers.node_header(rows, Options(), list(known)), title, rows) for title, rows in file.sheets.items()]
    headed = sorted(((h, title, rows) for h, title, rows in found if h), key=lambda sheet: -sheet[0].known)
    return [headers.fill(file.table(title), rows, header, file.notices) for header, title, rows in headed]
