"""A tool's tables as it wrote them, also after a spreadsheet has had them: with titles, and numbers in local style."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gnnpr.errors import InputError
from gnnpr.formats.readers.book import Book
from gnnpr.formats.tables import cells, headers
from gnnpr.formats.tables.table import Table

_AS_WRITTEN = re.compile(r"[-+]?\d*\.?\d*(e[-+]?\d+)?|[a-z][\w .-]*", re.IGNORECASE | re.ASCII)
_NAMES = re.compile(r"name|type|carrier|geo|.*bus.*")  # columns whose text is no amount


class NotANumber(InputError):
    """Its message lacks the file, which `naming` adds."""


@contextmanager
def naming(file: str) -> Iterator[None]:
    try:
        yield
    except NotANumber as error:
        raise InputError(f"{file}: {error}") from error


class Frames:
    def __init__(self, book: Book) -> None:
        self.book = book

    def header(self, title: str) -> list[str]:
        """Empty if there is no such table."""
        rows = self.book.tops.get(title)
        return [_spelt(str(cell)) for cell in rows[headers.widest_header(rows).row][1]] if rows else []

    def headers(self) -> dict[str, list[str]]:
        """Of the tables that have rows."""
        return {title: self.header(title) for title, rows in self.book.tops.items() if len(rows) > 1}

    def table(self, title: str) -> Table | None:
        """Raises InputError if it is malformed. The columns of a series, as in `loads-p_set`, keep their names."""
        if title not in self.book.tops:
            return None
        table = self.book.table(title, headers.widest_header(self.book.tops[title]))
        own = {h: h if "-" in title or _spelt(h) in table.headers else _spelt(h) for h in table.headers}
        rows = [{own[header]: value for header, value in row.items()} for row in table.rows]
        tidy = Table(table.file, table.unit, table.separator, rows, list(table.places), title)
        _read_local_numbers(tidy)
        return tidy


def _spelt(header: str) -> str:
    """`Bus 0` as bus0, and `P Set` as p_set."""
    return re.sub(r"\s+", "_", re.sub(r"\s+(?=\d$)", "", header.strip().lower()))


def _read_local_numbers(table: Table) -> None:
    amounts = [header for header in table.headers[1:] if not _NAMES.fullmatch(header)]
    texts = {value for header in amounts for value in table.exactly(header).values if isinstance(value, str)}
    if not (local := {text for text in texts if not _AS_WRITTEN.fullmatch(text) and cells.is_number(text)}):
        return
    proven = cells.decimal_marks(texts)
    mark = proven.pop() if len(proven) == 1 else "," if table.separator == ";" else "."
    local |= {text for text in texts if mark == "," and "." in text and cells.is_number(text)}
    read = {
        text: float(cells.amount(size := text.lstrip("-\N{MINUS SIGN}"), table.file, mark))
        * (1 if size == text else -1)
        for text in local
    }
    for header in amounts:
        table.put(header, [read.get(value, value) for value in table.exactly(header).values])
