"""Several tables side by side: the sheets of a workbook, or the CSV files of a folder."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.formats.tables import delimited, headers, workbook
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.headers import Header, Rows
from gnnpr.formats.tables.picking import is_named
from gnnpr.formats.tables.table import Table

_GLIMPSED = 2**16  # bytes


def tables_in(folder: str) -> dict[str, Path]:
    paths = sorted(Path(folder).glob("[!.]*"))
    return {path.stem: path for path in paths if path.suffix.lower() in (".csv", ".tsv") and path.is_file()}


class Book:
    """A folder holds unrelated files too, so each of its tables is only read when it is asked for."""

    def __init__(self, file: File) -> None:
        self.file, self.hidden = file, dict[str, Rows]()
        self._rows, self._blank = dict[str, Rows](), dict[str, Table]()
        if os.path.isdir(file.name):
            self.word, self.format, self._paths = "table", "folder", tables_in(file.name)
        else:
            self.word, self.format, self._paths = "sheet", "workbook", {}
            sheets = workbook.sheets(file.name, file.data, self.hidden)
            self._rows = {title: rows for title, rows in sheets.items() if rows}
            self._rows |= {title: rows for title, rows in self.hidden.items() if rows and is_named(file, title)}
            self._blank = {title: Table(f"{file.name}, sheet {title!r}", "row", "") for title in self._rows}

    @cached_property
    def tops(self) -> dict[str, Rows]:
        """The first rows of each table that has any, by title."""
        tops = {title: rows[: headers.ROWS_SEARCHED] for title, rows in self._rows.items()}
        for title, path in self._paths.items():
            with suppress(InputError, OSError), path.open("rb") as stream:
                start = stream.read(_GLIMPSED)
                text = start.decode("utf-16" if b"\0" in start[:8] else "utf-8-sig", "replace")
                lines = text.splitlines()[: headers.ROWS_SEARCHED]
                tops[title] = [(1, [""])]  # so that a table which is empty or malformed fails when it is read
                if start.strip():
                    tops[title] = self._glimpse(str(path), lines)
        return {title: rows for title, rows in tops.items() if rows}

    def _glimpse(self, name: str, lines: list[str]) -> Rows:
        try:
            return delimited.split(name, "\n".join([*lines, ""]), self.file.chosen)[0]
        except InputError:  # the lines may end inside quotes
            return delimited.split(name, "\n".join([*lines[:2], ""]).replace('"', ""), self.file.chosen)[0]

    def rows(self, title: str) -> Rows:
        """Raises InputError if the table is malformed."""
        if title not in self._rows:
            name = str(self._paths[title])
            text = File(name, options=self.file.options, notices=self.file.notices).text
            self._rows[title], separator = delimited.split(name, text, self.file.chosen)
            self._blank[title] = Table(name, separator=separator)
        return self._rows[title]

    def name(self, title: str) -> str:
        return str(self._paths[title]) if self._paths else self._blank[title].file

    def table(self, title: str, header: Header) -> Table:
        rows = self.rows(title)
        blank = replace(self._blank[title], title=title, rows=[], places=[], used={})
        return headers.fill(blank, rows, header, self.file.notices)

    def tables(self, titles: list[str], find: Callable[[Rows], Header | None]) -> list[Table]:
        """Those in which a header is found."""
        return [self.table(title, header) for title in titles if (header := find(self.rows(title)))]
