"""Tables and edge lists in text: CSV, TSV, and columns parted by spaces."""

import ast
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_LINKS
from gnnpr.formats.tables.headers import ROWS_SEARCHED, Columns, Rows, link_header, node_header
from gnnpr.formats.tables.table import Table

_SEPARATORS = "\t;,|"
_STATED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r'"([^"]*)"|(\{.*\})|(#.*)|(\S+)')


def split(file: str, text: str, chosen: Columns, separator: str | None = None) -> tuple[Rows, str]:
    """The rows of trimmed cells, and their separator. Raises InputError for broken quotes or a file cut short."""
    if text.count("\n") > MOST_LINKS + ROWS_SEARCHED:
        raise InputError(f"{file} has more lines than the limit of {MOST_LINKS:,}; plan a part of the network.")
    text = unicodedata.normalize("NFC", text)
    if stated := _STATED.match(text):
        separator, text = stated[1], text[stated.end() - 1 :]
    separator = separator or _separator(file, text[: 2**17], chosen)
    rows = list(_rows(file, text, separator, strict=True))
    widths = {len(cells) for _, cells in rows[-4:-1]}
    ends_mid_row = not text.endswith("\n") and not _COMMENT.match(text.rpartition("\n")[2])
    if separator != " " and ends_mid_row and len(widths) == 1 and len(rows[-1][1]) < min(widths):
        raise InputError(
            f"{file}, line {rows[-1][0]}: the last row has too few cells, so the file seems cut short; "
            "export it again, or complete the row."
        )
    return rows, separator


def _separator(file: str, sample: str, chosen: Columns) -> str:
    """The one that reveals a header; failing that, the one that every line has."""

    def known_headers(separator: str) -> int:
        rows = list(islice(_rows(file, sample, separator, strict=False), 1 if separator == " " else ROWS_SEARCHED))
        return max(header.known if header else 0 for header in (node_header(rows, chosen), link_header(rows, chosen)))

    scores = {separator: known_headers(separator) for separator in _SEPARATORS}
    if max(scores.values()) > 1:
        return max(scores, key=lambda separator: (scores[separator], separator in sample))
    lines = [line.partition("{")[0] for line in _COMMENT.sub("", sample).split("\n") if line.strip()][:ROWS_SEARCHED]
    shared = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)]
    if known_headers(" ") > 1 and not any(mark in lines[0] for mark in shared):
        return " "
    return shared[0] if shared else "," if max(scores.values()) else " "


def _rows(file: str, text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(_COMMENT.sub("", text).split("\n"), 1):
            if words := [quoted or braced or bare for quoted, braced, note, bare in _WORD.findall(line) if not note]:
                yield number, words
        return
    reader, number = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict), 1
    try:
        for cells in reader:
            if any(cells := [cell.strip().strip("\0\ufeff\u200b") for cell in cells]):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{file}, line {number}: {error}; close the quotes, or export the file again if it was cut short."
            ) from error


def edge_list(file: str, rows: Rows, separator: str, notices: list[str]) -> Table:
    """Links without a header: two ends a line, then numbers, or attributes as NetworkX writes them.

    Raises InputError for any other line.
    """
    table, weighted = Table(file, separator=separator), False
    for place, cells in rows:
        if cells[0].startswith(("#", "%")):
            continue
        row, rest = dict(zip(("source", "target"), cells, strict=False)), list(filter(None, cells[2:]))
        if len(rest) == 1 and rest[0].startswith("{"):
            row = _attributes(f"{file}, line {place}", rest[0]) | row
        elif len(cells) < 2 or not all(map(_NUMBER.fullmatch, rest)):
            raise InputError(
                f"{file}, line {place}: expected the two ends of a link, not {separator.join(cells)[:60]!r}. Put "
                "quotes around ids with spaces; a table needs a header with id, or with source and target "
                "(or --id-column, --source-column and --target-column)."
            )
        else:
            weighted |= bool(rest)
        table.add(row, place)
    if weighted:
        notices.append(
            f"{file}: numbers after the two ends are ignored; for cut links, head them source target demand."
        )
    if table.rows and separator != " " and not table.rows[0]["source"].isdecimal():
        first = table.rows[0]
        notices.append(
            f"{table.where(0)}: read as a link from {first['source']!r} to {first['target']!r}. "
            "If it is a header, set --source-column and --target-column."
        )
    return table


def _attributes(where: str, text: str) -> dict[str, object]:
    try:
        return {str(key): value for key, value in ast.literal_eval(text[:10_000]).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, MemoryError, RecursionError) as error:
        raise InputError(f"{where}: cannot read the attributes; write them like {{'demand': 2}}.") from error
