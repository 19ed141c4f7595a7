"""JSON and XML, loaded within the limits and with nothing fetched."""

import io
import json
from collections.abc import Mapping
from typing import Any
from xml.sax import ContentHandler, InputSource, SAXParseException

import numpy as np
from defusedxml import DefusedXmlException, sax

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_NESTING, too_deep

_NO_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def load_json(file: str, text: str) -> Any:
    """Raises InputError for broken JSON or a repeated key."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            unseen = set(record)
            for key, _ in pairs:
                if key not in unseen:
                    owner = f" of {record['id']!r}" if "id" in record else ""
                    raise InputError(f"{file}: the key {key!r}{owner} is given twice; keep one.")
                unseen.remove(key)
        return record

    if _depth(text) > MOST_NESTING:
        raise too_deep(file)
    try:
        data = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "fix it, or export the file again if it was cut short."
        ) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{file}: a number has thousands of digits; round it.") from error
    return data


def _depth(text: str) -> int:
    """How deep JSON is nested, found without parsing it."""
    unescaped = text.replace("\\\\", "").replace('\\"', "").encode(errors="replace")
    marks = np.frombuffer(unescaped.translate(None, _NO_STRUCTURE).replace(b'""', b""), np.uint8)
    is_quote = marks == ord('"')
    brackets = marks[~(is_quote | np.logical_xor.accumulate(is_quote))]
    return int(np.cumsum(np.isin(brackets, list(b"[{")).astype(np.int8) * 2 - 1, dtype=np.int32).max(initial=0))


class Elements(ContentHandler):
    """Walks XML as a stream, so that rows keep their line numbers. A reader overrides `opened` and `closed`."""

    def __init__(self, file: str) -> None:
        self.file, self.parser = file, sax.make_parser()
        self.path: list[tuple[str, Mapping[str, str], list[str]]] = []  # each open tag, its attributes and own text

    def opened(self, tag: str, attributes: Mapping[str, str]) -> None: ...

    def closed(self, tag: str, attributes: Mapping[str, str], text: str) -> None: ...

    @property
    def line(self) -> int:
        return int(self.parser.getLineNumber())

    def walk(self, text: str) -> None:
        """Raises InputError unless the text is whole, well-formed and without entities."""
        source = InputSource()
        source.setCharacterStream(io.StringIO(text))
        self.parser.setContentHandler(self)
        try:
            self.parser.parse(source)
        except SAXParseException as error:
            raise InputError(
                f"{self.file}, line {error.getLineNumber()}: not well-formed XML ({error.getMessage()}); "
                "fix it, or export the file again if it was cut short."
            ) from error
        except DefusedXmlException as error:
            raise InputError(
                f"{self.file}: XML entities are not expanded; remove the <!DOCTYPE> and write them out."
            ) from error

    def startElement(self, name: str, attrs: Any) -> None:
        if len(self.path) >= MOST_NESTING:
            raise too_deep(f"{self.file}, line {self.line}")
        tag = name.rpartition(":")[2]
        self.opened(tag, attrs)
        self.path.append((tag, attrs, []))

    def characters(self, content: str) -> None:
        self.path[-1][2].append(content)

    def endElement(self, name: str) -> None:
        tag, attributes, text = self.path.pop()
        self.closed(tag, attributes, "".join(text).strip())
