"""A dispatcher's sheet, as text or a workbook."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from gnnpr.errors import InputError
from gnnpr.formats import loading
from gnnpr.formats.tables import cells, delimited
from gnnpr.formats.tables.headers import ROWS_SEARCHED, Columns, Header, Rows
from gnnpr.formats.tables.table import Table, without_unit

if TYPE_CHECKING:
    from gnnpr.options import Options


def rows_of(file: str, known: Collection[str], options: Options, notices: list[str]) -> tuple[Table, Rows]:
    """An empty table for the file, and its rows. Of several sheets, the one with the most `known` headers."""
    content = loading.content_of(file, options.encoding, notices)
    if isinstance(content, dict):
        rows = max(content.values(), key=lambda rows: header_in(rows, known).known, default=[])
        table = Table(file, "row", "")
    else:
        # A cell may hold a list, such as of skills, so the separator is the one that most lines have.
        lines = [line for line in content[:100_000].split("\n") if line.strip()][:ROWS_SEARCHED]
        separator = max(delimited.SEPARATORS, key=lambda mark: sum(mark in line for line in lines))
        rows, separator = delimited.split(file, f"{content}\n", Columns(), separator)
        table = Table(file, separator=separator)
    if not rows:
        raise InputError(f"{file} is empty.")
    return table, rows


def header_in(rows: Rows, known: Collection[str]) -> Header:
    """The first of the rows near the top with the most known names."""
    counts = [sum(without_unit(str(cell)) in known for cell in row[:200]) for _, row in rows[:ROWS_SEARCHED]] or [0]
    return Header(max(counts), counts.index(max(counts)))


def decimal_mark(table: Table, values: list[object], options: Options) -> str:
    proven = cells.decimal_marks(values)
    return options.decimal or (proven.pop() if len(proven) == 1 else "," if table.separator == ";" else ".")
