"""Rows of cells from text: CSV, TSV, and columns parted by spaces."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_LINKS
from gnnpr.formats.tables.headers import ROWS_SEARCHED, Columns, Rows, link_header, node_header

SEPARATORS = "\t;,|"
_RARE_SEPARATORS = "#:~^!$@*&"
_INVISIBLE = "\0\ufeff\u200b"
_PADDING = ' \t\r\v\f\0\x1c\x1d\x1e\x1f"'  # without these, no cell of plain ASCII needs trimming
_STATED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r'"([^"]*)"|(\{.*\})|(#.*)|(\S+)')


def split(file: str, text: str, chosen: Columns, separator: str | None = None) -> tuple[Rows, str]:
    """The rows of trimmed cells, and their separator. Raises InputError for broken quotes or a file cut short."""
    if text.count("\n") > MOST_LINKS + ROWS_SEARCHED:
        raise InputError(f"{file} has more lines than the limit of {MOST_LINKS:,}; plan a part of the network.")
    text = unicodedata.normalize("NFC", text)
    if text.startswith("```"):  # as it is copied from a chat or a README
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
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

    scores = {separator: known_headers(separator) for separator in SEPARATORS}
    if max(scores.values()) > 1:
        return max(scores, key=lambda separator: (scores[separator], separator in sample))
    lines = [line.partition("{")[0] for line in _COMMENT.sub("", sample).split("\n") if line.strip()][:ROWS_SEARCHED]
    shared = [mark for mark in SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)]
    if known_headers(" ") > 1 and not any(mark in lines[0] for mark in shared):
        return " "
    if shared:
        return " " if _is_inside_words(file, sample, shared[0]) else shared[0]
    for mark in _RARE_SEPARATORS if lines and len(lines[0].split()) == 1 else "":
        if len({line.count(mark) for line in lines}) == 1 and mark in lines[0] and known_headers(mark):
            return mark
    return "," if max(scores.values()) else " "


def _is_inside_words(file: str, sample: str, mark: str) -> bool:
    """Whether spaces part an edge list whose ids or weights hold the mark, as in `Paris,FR Lyon,FR 2,5`."""

    def links(separator: str) -> list[list[str]]:
        rows = [cells for _, cells in islice(_rows(file, sample, separator, strict=False), ROWS_SEARCHED)]
        rows = [cells for cells in rows if not cells[0].startswith(("#", "%"))]
        fit = all(len(cells) > 1 and all(map(NUMBER.fullmatch, filter(None, cells[2:]))) for cells in rows)
        return rows if fit else []

    spaced = links(" ")
    if mark == "\t" or not spaced or any(word != word.strip(mark) for cells in spaced for word in cells):
        return False
    marked = {mark in end for cells in spaced for end in cells[:2]}
    return len(marked) == 1 or not links(mark)


def _rows(file: str, text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(_COMMENT.sub("", text).split("\n"), 1):
            if words := [quoted or braced or bare for quoted, braced, note, bare in _WORD.findall(line) if not note]:
                yield number, words
        return
    reader, number = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict), 1
    is_padded = not text.isascii() or any(mark in text for mark in _PADDING.replace(separator, ""))
    try:
        for cells in reader:
            if any(cells := [cell.strip().strip(_INVISIBLE) for cell in cells] if is_padded else cells):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{file}, line {number}: {error}; close the quotes, or export the file again if it was cut short."
            ) from error
