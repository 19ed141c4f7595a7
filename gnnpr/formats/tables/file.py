"""One input file, as every reader receives it."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from gnnpr.formats.tables.headers import Columns
from gnnpr.formats.tables.nested import load_json
from gnnpr.formats.tables.text import decode, read_bytes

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
    chosen: Columns = Columns()  # noqa: RUF009
    encoding: str | None = None
    layers: tuple[str, ...] = ()  # the sheets or layers that the user has named
    notices: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)  # all the sheets or layers that its reader found

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @cached_property
    def data(self) -> bytes:
        return read_bytes(self.name)

    @cached_property
    def text(self) -> str:
        return decode(self.name, self.data, self.encoding, self.notices)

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
