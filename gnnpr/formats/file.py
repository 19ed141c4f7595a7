"""One input file, from its bytes to text, to JSON, or to the rows of a CSV file or a workbook."""

import csv
import io
import json
import os
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.columns import ROWS_SEARCHED, fill, header_row, known_in
from gnnpr.formats.limits import MOST_BYTES, MOST_CELLS, MOST_LINKS, MOST_NESTING, MOST_UNPACKED_BYTES
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Rows, Table, fold
from gnnpr.options import Options, several

# `network` is a SOURCE that stands alone, `nodes` one that comes with --links, and `other` a plan or a table of drives.
Role = Literal["network", "nodes", "links", "damage", "roster", "other"]
ZIP = b"PK\x03\x04"
BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, OSError, ValueError)
_HEAD = 2**17  # characters
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_NO_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_XML_ROOT = re.compile(
    r"\s*(?=<[?!]|<[^<>]*>\s*<)(?:<\?.*?\?>\s*|<!--.*?-->\s*|<![^\[>]*(?:\[.*?\])?\s*>\s*)*+<(?:[\w.-]+:)?([\w.-]+)",
    re.DOTALL,
)
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_WORD = re.compile(r'"([^"]*)"|(\{.*\})|(#.*)|(\S+)')
_INVISIBLE = re.compile("[\0\ufeff\u200b]")
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\b(?=[^<>]*\shidden="(?:1|true)")[^<>]*\sr="(\d+)"')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_STRUCK_STYLE = re.compile(
    rb'style:name="([^"]*)"(?:(?!</?style:style\b).)*?line-through-style="(?!none)', re.DOTALL
)
_PERCENT = "#PERCENT! "  # carries a number past calamine, which drops its format


class Sheet(NamedTuple):
    rows: Rows
    is_visible: bool = True
    hidden: Container[int] = ()  # rows
    marks: Container[tuple[int, bool]] = ()  # for each cell that is filled, its row and whether it is struck through


@dataclass
class File:
    """Its content is loaded on first use, which raises InputError if that fails."""

    name: str
    role: Role = "other"
    options: Options = field(default_factory=Options)
    titles: list[str] = field(default_factory=list)  # all the sheets or layers that its reader found

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @property
    def is_folder(self) -> bool:
        return os.path.isdir(self.name)

    @property
    def layers(self) -> list[str]:
        """The sheets or layers that the user has named."""
        return several(self.options.layer)

    def is_named(self, title: str) -> bool:
        return fold(title) in map(fold, self.layers)

    @cached_property
    def data(self) -> bytes:
        return read_bytes(self.name)

    @cached_property
    def text(self) -> str:
        """With Unix line ends. What is not Unicode is in the user's code page, or else the Western one."""
        try:
            text = self.data.decode(json.detect_encoding(self.data))
        except UnicodeDecodeError as error:
            text = self._in_code_page(error.start)
        if not text.strip():
            raise InputError(f"{self.name} is empty; export it again.")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def _in_code_page(self, odd: int) -> str:
        encoding = self.options.encoding or "cp1252"
        try:
            text = self.data.decode(encoding)
        except (LookupError, ValueError) as error:
            raise InputError(
                f"{self.name} is neither Unicode nor {encoding} text; save it as UTF-8, or name its code page with "
                "--encoding, as in cp1250."
            ) from error
        if not self.options.encoding:
            sample = " ".join(text[max(0, odd - 10) : odd + 10].split())
            notice(
                f"{self.name}, line {line_at(text, odd)}: not UTF-8, so read as cp1252, giving {sample!r}. If that is "
                "wrong, set --encoding."
            )
        return text

    @cached_property
    def head(self) -> str:
        """Enough of the text to tell its format."""
        return self.text[:_HEAD]

    @property
    def is_json(self) -> bool:
        return self.suffix in (".json", ".geojson") or bool(_JSON.match(self.head))

    @cached_property
    def json(self) -> Any:
        text = self.text
        self.data = self.data[:_HEAD]  # enough to tell its format; only binary formats need all the bytes
        return load_json(self.name, text)

    @property
    def json_object(self) -> dict[str, Any]:
        """Empty unless the file is one."""
        return self.json if self.is_json and isinstance(self.json, dict) else {}

    @property
    def xml_root(self) -> str | None:
        found = _XML_ROOT.match(self.head)
        return found[1] if found else None

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith(ZIP) or self.suffix in (".xlsx", ".ods")

    @cached_property
    def separator(self) -> str:
        """Empty for a workbook."""
        return "" if self.is_workbook else _separator(self)

    @cached_property
    def all_sheets(self) -> dict[str, Sheet]:
        """By title, the hidden ones too. A text file is one sheet, without a title."""
        return _workbook(self.name, self.data) if self.is_workbook else {"": Sheet(_text_rows(self))}

    @property
    def sheets(self) -> dict[str, Rows]:
        """The rows of each sheet that is visible, or that the user has named."""
        return {
            title: sheet.rows for title, sheet in self.all_sheets.items() if sheet.is_visible or self.is_named(title)
        }

    def table(self, title: str) -> Table:
        """An empty table for one of its sheets."""
        if self.is_workbook:
            return Table(f"{self.name}, sheet {title!r}", "row", "", title=title)
        return Table(self.name, separator=self.separator, title=Path(self.name).stem)

    def filled(self, title: str, header: int) -> Table:
        """One of its sheets as a table, with the headers that stand in its row at `header`."""
        sheet = self.all_sheets[title]
        table = fill(self.table(title), sheet.rows, header)
        if self.role != "other" and self.is_workbook:  # a plan keeps every row, however it is filtered or marked
            self._leave_out_hidden(table, sheet)
        return table

    def _leave_out_hidden(self, table: Table, sheet: Sheet) -> None:
        """A row that is struck through is withdrawn. A filter may pick the rows that count, or be left on by chance."""
        marked = [place for place in table.places if (place, True) in sheet.marks]
        struck = [place for place in marked if (place, False) not in sheet.marks]
        doubtful = sorted({*marked, *(place for place in table.places if place in sheet.hidden)} - set(struck))
        choice = self.options.hidden_rows
        if doubtful and not choice:
            fact = f"{table.file}, row {listed(doubtful)}: hidden, or partly struck through"
            if self.role in ("damage", "roster"):
                raise InputError(f"{fact}. Say whether it counts, with --hidden-rows keep or --hidden-rows skip.")
            notice(f"{fact}, and read all the same; --hidden-rows skip leaves it out.")
        if struck and not choice:
            notice(
                f"{table.file}, row {listed(struck)}: left out, as it is struck through; --hidden-rows keep reads it."
            )
        skipped = {"keep": set(), "skip": {*struck, *doubtful}, None: set(struck)}[choice]
        table.drop(row for row in table.rows if table.places[row] in skipped)


def read_tables(file: File, known: Container[str]) -> list[Table]:
    """The file's tables that have one of the `known` headers, which are folded; those with the most come first.

    Raises InputError if the file is malformed.
    """
    found = []
    for title, rows in file.sheets.items():
        at = header_row(rows, Options(), known) if rows else 0
        if count := rows and known_in(rows[at][1], Options(), known):
            found.append((count, title, at))
    return [file.filled(title, at) for _, title, at in sorted(found, key=lambda sheet: -sheet[0])]


def read_bytes(file: str) -> bytes:
    """Raises InputError if the file is missing or too large."""
    try:
        with open(file, "rb") as stream:
            data = stream.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}; check the path.") from error
    if len(data) > MOST_BYTES:
        raise InputError(f"{file} is larger than the limit of {MOST_BYTES >> 20} MB; drop the columns that are unused.")
    return data


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def load_json(file: str, text: str) -> Any:
    """Raises InputError for broken JSON or a repeated key."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            owner = f" of {record['id']!r}" if "id" in record else ""
            raise InputError(f"{file}: the key {key!r}{owner} is given twice; keep one.")
        return record

    if _depth(text) > MOST_NESTING:
        raise InputError(f"{file}: nested more than {MOST_NESTING} deep, which is the limit; export a plain network.")
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "fix it, or export the file again if it was cut short."
        ) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{file}: a number has thousands of digits; round it.") from error


def _depth(text: str) -> int:
    """How deep JSON is nested, found without parsing it."""
    unescaped = text.replace("\\\\", "").replace('\\"', "").encode(errors="replace")
    brackets = re.sub(rb'"[^"]*"?', b"", unescaped.translate(None, _NO_STRUCTURE).replace(b'""', b""))
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0)


def _separator(file: File) -> str:
    """The one that a first line states; else the one that reveals most headers; else the one that most lines have."""
    if stated := _STATED_SEPARATOR.match(file.head):
        return stated[1]
    lines = [line.partition("{")[0] for line in _COMMENT.sub("", file.head).split("\n") if line.strip()][:ROWS_SEARCHED]

    def evidence(mark: str) -> tuple[int, int]:
        headers = max((known_in(line.split(mark), file.options) for line in lines), default=0)
        return headers, sum(mark in line for line in lines)

    mark = max("\t;,|", key=evidence)
    headers, count = evidence(mark)
    spaced = [line.split() for line in lines]
    if headers or not lines:
        return mark
    if mark not in lines[0] and known_in(spaced[0], file.options) > 1:
        return " "
    if file.role not in ("network", "links", "nodes") or "\t" in lines[0]:
        return mark
    # Spaces part an edge list, also one whose ids or weights all hold the mark, as in `Paris,FR Lyon,FR 2,5`.
    is_edge_list = all(len(words) > 1 and all(map(cells.is_number, words[2:])) for words in spaced)
    in_ends = {mark in end for words in spaced for end in words[:2]}
    is_loose = any(word != word.strip(mark) for words in spaced for word in words)
    return " " if 2 * count <= len(lines) or (is_edge_list and len(in_ends) == 1 and not is_loose) else mark


def _text_rows(file: File) -> Rows:
    """Raises InputError for broken quotes, or a file that is cut short."""
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", file.text))
    if text.count("\n") > MOST_LINKS + ROWS_SEARCHED:
        raise InputError(f"{file.name} has more lines than the limit of {MOST_LINKS:,}; plan a part of the network.")
    if stated := _STATED_SEPARATOR.match(text):
        text = text[stated.end() :]
    if file.separator == " ":
        lines = enumerate(_COMMENT.sub("", text).split("\n"), 1)
        rows = [(place, [a or b or c for a, b, note, c in _WORD.findall(line) if not note]) for place, line in lines]
        return [(place, words) for place, words in rows if words]
    reader = csv.reader(io.StringIO(text), delimiter=file.separator, skipinitialspace=True, strict=True)
    rows, place = [], 1
    is_padded = re.search(rf'[^\S\n{re.escape(file.separator)}]|"', text)
    try:
        for row in reader:
            if is_padded:
                row = list(map(str.strip, row))
            if any(row):
                rows.append((place, row))
            place = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{file.name}, line {place}: {error}; close the quotes, or export the file again if it was cut short."
        ) from error
    widths = {len(row) for _, row in rows[-4:-1]}
    ends_mid_row = not text.endswith("\n") and not _COMMENT.match(text.rpartition("\n")[2])
    if ends_mid_row and len(widths) == 1 and len(rows[-1][1]) < min(widths) and file.role not in ("roster", "other"):
        raise InputError(
            f"{file.name}, line {rows[-1][0]}: the last row has too few cells, so the file seems cut short; "
            "export it again, or complete the row."
        )
    return rows


def opened(file: str, data: bytes) -> zipfile.ZipFile:
    """Raises InputError if the archive unpacks to too much."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(f"{file} unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20} MB; save it as CSV.")
    return archive


def _workbook(file: str, data: bytes) -> dict[str, Sheet]:
    try:
        archive = opened(file, data)
        return dict(_ods(file, archive) if "content.xml" in archive.namelist() else _xlsx(file, data, archive))
    except InputError:
        raise
    except Exception as error:  # the libraries raise whatever the damage leads to
        raise InputError(
            f"{file} is cut short, damaged or not an xlsx workbook (nor ODS); save it again as xlsx, or unpack it."
        ) from error


def _xlsx(file: str, data: bytes, archive: zipfile.ZipFile) -> Iterator[tuple[str, Sheet]]:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it passes over
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        as_written = load_workbook(io.BytesIO(data), read_only=True)
        for sheet in book.worksheets:
            # While it streams a sheet, openpyxl does not tell which rows are hidden.
            xml = archive.read(sheet._worksheet_path)  # noqa: SLF001
            found = _cells(sheet)
            grid = {at: _xlsx_value(cell) for at, cell in found.items()}
            written = _cells(as_written[sheet.title]) if re.search(rb"[<:]f[\s/>]", xml) else {}
            formulas = {at: str(cell.value)[1:] for at, cell in written.items() if cell.data_type == "f"}
            # XlsxWriter stores 0 for each formula, and asks the next program to compute them all.
            is_stale = set(map(grid.get, formulas)) == {0} and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            grid |= {at: cells.UNCOMPUTED + text for at, text in formulas.items() if is_stale or at not in grid}
            hidden = set(map(int, _HIDDEN_ROW.findall(xml)))
            marks = {(cell.row, bool(cell.font.strike)) for cell in found.values()}
            yield sheet.title, Sheet(_rows(file, grid), sheet.sheet_state == "visible", hidden, marks)


def _cells(sheet: Any) -> dict[tuple[int, int], Any]:
    """Those that hold something, by row and column. A formula's empty text counts."""
    sheet.reset_dimensions()  # some programs state them wrongly
    return {(c.row, c.column): c for row in sheet.rows for c in row if c.value is not None or c.data_type == "str"}


def _xlsx_value(cell: Any) -> object:
    """A percent sign in quotes is mere text."""
    is_percent = cell.data_type == "n" and "%" in re.sub(r'".*?"|[\\_*].', "", cell.number_format)
    return f"{_PERCENT}{cell.value}" if is_percent else cell.value


def _ods(file: str, archive: zipfile.ZipFile) -> Iterator[tuple[str, Sheet]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    content = archive.read("content.xml")
    marked = _ods_marks(file, content)
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as plain:
        plain.writestr("content.xml", _ODS_TAG.sub(_ods_cell, content))
        for name in "mimetype", "META-INF/manifest.xml":
            plain.writestr(name, archive.read(name))
    book = CalamineWorkbook.from_filelike(io.BytesIO(copy.getvalue()))
    for sheet, (hidden, marks) in zip(book.sheets_metadata, marked, strict=False):
        rows = enumerate(book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False), 1)
        grid = {(row, column): cell for row, values in rows for column, cell in enumerate(values, 1) if cell != ""}
        yield sheet.name, Sheet(_rows(file, grid), sheet.visible == SheetVisibleEnum.Visible, hidden, marks)


def _ods_marks(file: str, content: bytes) -> list[Any]:
    """Of each sheet: its hidden rows and its marks, as in a Sheet.

    A row or a cell may say that it is repeated a million times, so the size is checked before calamine sees it.
    """
    struck_styles = [b'style-name="%b"' % name for name in _ODS_STRUCK_STYLE.findall(content)]
    sheets: list[Any] = []
    row = column = width = 0
    for kind, attributes in _ODS_TAG.findall(content):
        repeats = int(found[1]) if (found := re.search(rb"-repeated\s*=\s*.\+?(\d{1,18})", attributes)) else 1
        if kind == b"table":
            row = width = 0
            hidden, marks = set[int](), set[tuple[int, bool]]()
            sheets.append((hidden, marks))
        elif kind == b"table-row":
            row, column = row + repeats, 0
            if re.search(rb'visibility="(collapse|filter)"', attributes):
                hidden.add(row)
        else:
            column += repeats
            if b"value" in attributes or b"formula" in attributes:
                width = max(width, column)
                _check_extent(file, row, width)
                marks.add((row, any(style in attributes for style in struck_styles)))
    return sheets


def _ods_cell(tag: re.Match[bytes]) -> bytes:
    """Percentages, errors and formulas without a value as text: calamine takes the last two for blank."""
    if b'office:value-type="percentage"' in tag[2]:
        text = tag[0].replace(b'value-type="percentage"', b'value-type="string"')
        return text.replace(b' office:value="', b' office:string-value="' + _PERCENT.encode())
    if b'value-type="error"' in tag[2]:
        return re.sub(rb' (office:string-value=""|\w+:value-type="error")', b"", tag[0])
    formula = re.search(rb'table:formula="(?:of:)?=?([^"]*)".*/$', tag[2])
    if formula and b"office:value-type" not in tag[2]:
        value = b'office:value-type="string" office:string-value="%b%b"' % (cells.UNCOMPUTED.encode(), formula[1])
        return b"<table:%b %b%b>" % (tag[1], value, tag[2])
    return tag[0]


def _check_extent(file: str, height: int, width: int) -> None:
    if height * width > MOST_CELLS:
        raise InputError(
            f"{file}: a sheet reaches to row {height}, column {width}, past the limit of {MOST_CELLS:,} cells; "
            "delete stray cells, or save it as CSV."
        )


def _rows(file: str, grid: dict[tuple[int, int], Any]) -> Rows:
    places = sorted({row for row, _ in grid})
    width = max((column for _, column in grid), default=0)
    _check_extent(file, max(places, default=0), width)
    rows = ((row, [_cell(grid.get((row, column + 1))) for column in range(width)]) for row in places)
    return [(place, row) for place, row in rows if any(cell != "" for cell in row)]


def _cell(value: object) -> object:
    if isinstance(value, float):
        # Spreadsheets show 15 digits: the rest is noise from binary arithmetic.
        return int(value) if value.is_integer() else float(f"{value:.15g}")
    if isinstance(value, int):
        return value
    text = "" if value is None else unicodedata.normalize("NFC", str(value).strip())
    if text.startswith(_PERCENT):
        return cells.Percent(f"{100 * float(text.removeprefix(_PERCENT)):.15g}%")
    return text
