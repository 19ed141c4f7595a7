"""A plan as a workbook: the plan as `replan` reads it, a summary, each node's return, and a sheet for each crew."""

import io
import re
from collections.abc import Iterable
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from gnnpr.errors import InputError
from gnnpr.formats.dates import Dates, zone_if_ambiguous
from gnnpr.formats.plans import ID_COLUMNS, Columns, detail_tables, plan_columns, return_columns, returns_of, time_names
from gnnpr.model.amounts import Amount, plain
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.printable import printable
from gnnpr.report import facts, terminal
from gnnpr.report.sheets import Sheet, crew_sheets

_MOST_ROWS, _LONGEST_CELL, _LONGEST_TITLE = 1_048_570, 32_767, 31  # Excel's limits, less a few rows of headings
_LARGEST_EXACT = 10**15
_A4 = 9
_WIDTHS = {"Order": 7, "Asset": 38, "Place": 22, "Work": 9, "Brings back": 34, "Notes": 20}  # on a crew's sheet
_DATE_WIDTH, _TIME_WIDTH = 21, 10
_HEADING = {"bold": True, "bottom": 1, "bg_color": "#E2F3F0"}
_JOB = {"bottom": 4, "valign": "top", "text_wrap": True}


class _Book:
    """Cells are written by their type, so that no text is ever taken for a formula, a link or a number."""

    def __init__(self, stream: io.BytesIO) -> None:
        self.book = xlsxwriter.Workbook(stream, {"in_memory": True})
        self.style = cache(lambda **properties: self.book.add_format(properties))
        self._titles = {"history"}  # Excel keeps that one for itself

    def sheet(self, name: str) -> Any:
        plain = re.sub(r"[\[\]:*?/\\]", "_", printable(name))
        title, count = _cut(plain, _LONGEST_TITLE) or "Crew", 1
        while title.casefold() in self._titles:
            count += 1
            title = f"{_cut(plain, _LONGEST_TITLE - len(str(count)) - 3)} ({count})"
        self._titles.add(title.casefold())
        sheet = self.book.add_worksheet(title)
        sheet.set_paper(_A4)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&RPage &P of &N")
        return sheet

    def row(self, sheet: Any, row: int, cells: Iterable[Any], **style: Any) -> None:
        for column, value in enumerate(cells):
            if isinstance(value, list):
                value = "; ".join(value)
            if value is None or value == "":
                if style:
                    sheet.write_blank(row, column, None, self.style(**style))
            elif isinstance(value, datetime):  # a cell has no time zone, so its format shows it
                zone = zone_if_ambiguous(value) and f' "{value:%Z}"'
                shown = self.style(num_format=f"ddd d mmm hh:mm{zone}", **style)
                sheet.write_datetime(row, column, value.replace(tzinfo=None), shown)
            elif type(value) is float or (type(value) is int and abs(value) < _LARGEST_EXACT):
                sheet.write_number(row, column, value, self.style(**style))
            else:
                self._text(sheet, row, column, printable(str(value))[:_LONGEST_CELL], style)

    def _text(self, sheet: Any, row: int, column: int, text: str, style: dict[str, Any]) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass it on as markup
            text += " "
        # Excel shows #### for long text in the format @.
        as_text = {"num_format": "@"} if len(text) < 256 else {}
        sheet.write_string(row, column, text, self.style(**as_text, **style))

    def table(self, name: str, columns: Columns) -> None:
        sheet = self.sheet(name)
        self.row(sheet, 0, columns, **_HEADING)
        for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
            self.row(sheet, number, cells)
        for number, title in enumerate(columns):
            wide = title.endswith("_at") or title in ("name", "restored", "first_restored")
            typed_ids = self.style(num_format="@") if title in ID_COLUMNS else None  # a new row's 007 stays too
            sheet.set_column(number, number, 24 if wide else max(12, len(title) + 3), typed_ids)
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)


def plan_workbook(result: Result) -> bytes:
    """The content of an .xlsx file. Raises InputError if the plan has more rows than a sheet holds."""
    columns = plan_columns(result, lambda cell: printable(str(cell)) != str(cell))
    stream, dates = io.BytesIO(), Dates(result)
    if max(len(columns["element"]), len(result.problem.nodes)) > _MOST_ROWS:
        raise InputError("the plan has more rows than a workbook holds; write it as .csv.")
    book = _Book(stream)
    book.table("Plan", columns)
    _summary(book, result)
    if returns_of(result).known:
        book.table("Returns", return_columns(result))
    for name, table in detail_tables(result).items():
        book.table(facts.sentence(name), table)
    for sheet in crew_sheets(result, facts.rows(result, 6)):
        _crew_sheet(book, sheet, result, dates)
    book.book.close()
    return stream.getvalue()


def _summary(book: _Book, result: Result) -> None:
    sheet, problem = book.sheet("Summary"), result.problem
    lines = [("Network", facts.overview(problem)), *terminal.figures(result)]
    lines += [("What changed", change) for change in (result.revision.changes if result.revision else ())]
    lines.append(("Progress", "Mark it on the sheet Plan, under status and work_left, for gnnpr replan."))
    book.row(sheet, 0, [problem.name or "Recovery plan"], bold=True, font_size=16)
    for number, cells in enumerate(lines, 2):
        book.row(sheet, number, cells, valign="top", text_wrap=True)
    sheet.set_column(0, 0, 24)
    sheet.set_column(1, 1, 110)


def _crew_sheet(book: _Book, handout: Sheet, result: Result, dates: Dates) -> None:
    sheet, problem = book.sheet(handout.name), result.problem
    times = time_names(problem)
    about = [problem.name, facts.counted(len(handout.stops), "job"), *handout.about]
    about.append("times in steps gone by" if times and not problem.real_time else "")
    book.row(sheet, 0, [handout.name], bold=True, font_size=16)
    book.row(sheet, 1, ["; ".join(filter(None, about))])
    titles = ["Order", "Asset", "Place", *map(str.title, times or ["steps"]), "Work", "Brings back", "Notes"]
    book.row(sheet, 3, titles, align="left", **_HEADING)
    for order, (row, place, notes) in enumerate(handout.stops, 1):
        when = [_time_cell(row.times[name], problem, dates) for name in times] or [row.steps]
        work = row.demand if problem.real_time else plain(row.entry.job.record.demand)
        asset = ". ".join(filter(None, [row.repair, row.terms, *notes]))
        book.row(sheet, 3 + order, [order, asset, place, *when, work, row.restored, None], align="left", **_JOB)
    for column, title in enumerate(titles):
        sheet.set_column(column, column, _WIDTHS.get(title, _DATE_WIDTH if dates.clock else _TIME_WIDTH))
    sheet.freeze_panes(4, 0)
    sheet.repeat_rows(0, 3)


def _time_cell(time: Amount, problem: Problem, dates: Dates) -> datetime | str | float:
    if problem.clock:
        return dates.at(time)
    return dates.full(time) if problem.real_time else round(float(time), 2)


def _cut(title: str, length: int) -> str:
    """Excel counts UTF-16 units, and refuses an apostrophe at either end."""
    return title.encode("utf-16-le")[: 2 * length].decode("utf-16-le", "ignore").strip("' ")
