"""Ids that survive a spreadsheet, which saves `007` as 7 and `3-4` as a date.

A plan's CSV has such ids as they are, for programs, and once more in a last column, in a form that stays text.
"""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gnnpr.formats.tables.table import Table
from gnnpr.formats.writing import original_cell
from gnnpr.model.problem import Problem
from gnnpr.printable import printable

KEPT_COLUMN = "as_written"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_UNCHANGED = re.compile(r"0|[1-9]\d{0,10}")  # longer numbers are shown, and saved, as 1.23457E+11
_NUMBER = re.compile(r"\d*[.,]?\d+(?:e[+-]?\d{1,3})?", re.IGNORECASE)
_NUMBER_OR_DATE = re.compile(rf"(?=.*\d)(?:[\d\s.,:/+%-]|{_MONTH}|[et](?=[\d+-])|[ap]m)+", re.IGNORECASE)
_LONGEST = 40  # no spreadsheet takes longer text for a number or a date


def kept_ids(columns: Mapping[str, Sequence[Any]], changes: Callable[[Any], bool] | None = None) -> list[str] | None:
    """For each row, the cells that `changes`, or else a spreadsheet, may alter, as JSON; None if no row has any."""
    rows, changes = zip(*columns.values(), strict=True), changes or _at_risk
    at_risk = [{name: str(cell) for name, cell in zip(columns, row, strict=True) if changes(cell)} for row in rows]
    return [json.dumps(cells) if cells else "" for cells in at_risk] if any(at_risk) else None


def restore_ids(table: Table, problem: Problem) -> None:
    """Put back the ids that a spreadsheet has changed in a plan. An id that the user has typed over one stays."""
    if not (column := table.column(KEPT_COLUMN)):
        return
    known = {str(node.id) for node in problem.nodes} | {str(link.id) for link in problem.circuits}
    known |= {crew.name for crew in problem.roster}
    for row, text in zip(table.rows, column.values, strict=True):
        for header, kept in _parsed(text).items():
            if row.get(header) not in (None, "") and _came_from(original_cell(str(row[header])), str(kept), known):
                row[header] = str(kept)


def _at_risk(cell: object) -> bool:
    text = str(cell)
    if cell is None or len(text) > _LONGEST or _UNCHANGED.fullmatch(text) or text.startswith(("-", "+")):
        return False
    return bool(_NUMBER_OR_DATE.fullmatch(text)) or text.casefold() in ("true", "false")


def _came_from(cell: str, kept: str, known: set[str]) -> bool:
    """Whether a cell can be what a spreadsheet has made of `kept`."""
    if cell == printable(kept):
        return True
    if _NUMBER.fullmatch(cell) and _NUMBER.fullmatch(kept):
        now, before = (float(text.replace(",", ".")) for text in (cell, kept))
        if math.isclose(now, before, rel_tol=1e-5 if "e" in cell.lower() else 1e-14):
            return True
    return cell not in known and not kept.isdecimal() and (_at_risk(cell) or cell.isdecimal())


def _parsed(text: object) -> dict[str, Any]:
    try:
        cells = json.loads(text) if isinstance(text, str) and text.startswith('{"') else {}
    except (ValueError, RecursionError):
        return {}
    return cells
