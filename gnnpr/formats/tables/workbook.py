"""The sheets of an xlsx or ODS workbook."""

import io
import re
import unicodedata
import zipfile
import zlib
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_CELLS, MOST_UNPACKED_BYTES
from gnnpr.formats.tables.cells import UNCOMPUTED
from gnnpr.formats.tables.headers import Rows

ZIP = b"PK\x03\x04"
BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, OSError, ValueError)
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,12})["'][^<>]*(?<!/)>""")
_FORMULA = re.compile(rb'<c (r="\w+")[^<>]*><f\b[^<>]*?(?:/>|>([^<]*)</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["']\+?(\d{1,18})""")


def sheets(file: str, data: bytes) -> dict[str, Rows]:
    """The rows of each visible sheet. Raises InputError for a damaged or oversized workbook."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_checked(file, data))
        return {
            sheet.name: _rows(book.get_sheet_by_name(sheet.name))
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        }
    except InputError:
        raise
    except (CalamineError, *BROKEN_ZIP) as error:
        raise InputError(
            f"{file} is cut short, damaged or not an xlsx workbook (nor ODS); save it again as xlsx, or unpack it."
        ) from error


def opened(file: str, data: bytes) -> zipfile.ZipFile:
    """Raises InputError if the archive unpacks to too much."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(f"{file} unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20} MB; save it as CSV.")
    return archive


def _checked(file: str, data: bytes) -> io.BytesIO:
    """The workbook, safe to load, with error cells and uncomputed formulas as text: calamine takes them for blank."""
    archive, copy = opened(file, data), io.BytesIO()
    parts = {name: archive.read(name) for name in archive.namelist()}
    if "content.xml" in parts:
        _check_ods_extent(file, parts["content.xml"])
        parts = {name: parts[name] for name in ("mimetype", "META-INF/manifest.xml", "content.xml")}
        parts["content.xml"] = _ODS_TAG.sub(_ods_cell, parts["content.xml"])
    else:
        grids = [name for name, content in parts.items() if b"sheetData" in content]
        # XlsxWriter stores 0 for each formula, and asks the next program to compute them all.
        stand_in = b'fullCalcOnLoad="1"' in parts["xl/workbook.xml"] and not any(
            found[3] not in (None, b"", b"0") for name in grids for found in _FORMULA.finditer(parts[name])
        )

        def marked(found: re.Match[bytes]) -> bytes:
            if (found[3] and not stand_in) or (found[3] == b"" and b' t="str"' in found[0] and not stand_in):
                return found[0]
            return b'<c %b t="str"><v>%b%b</v></c>' % (found[1], UNCOMPUTED.encode(), found[2] or b"")

        for name in grids:
            _check_extent(file, parts[name])
            parts[name] = _FORMULA.sub(marked, parts[name].replace(b' t="e"', b' t="str"'))
    with zipfile.ZipFile(copy, "w") as plain:
        for name, content in parts.items():
            plain.writestr(name, content)
    copy.seek(0)
    return copy


def _ods_cell(tag: re.Match[bytes]) -> bytes:
    if b'value-type="error"' in tag[2]:
        return re.sub(
            rb' (office:string-value=""|\w+:value-type="error")', b"", tag[0]
        )  # then the text that is shown counts
    if b"office:value-type" not in tag[2] and (formula := re.search(rb'table:formula="(?:of:)?=?([^"]*)"', tag[2])):
        value = b' office:value-type="string" office:string-value="%b%b"' % (UNCOMPUTED.encode(), formula[1])
        return b"<table:%b%b%b>" % (tag[1], value, tag[2]) if tag[2].endswith(b"/") else tag[0]
    return tag[0]


def _check_extent(file: str, sheet: bytes) -> None:
    """calamine allocates the whole rectangle up to the farthest cell."""
    height, last = 0, b""
    for match in _FILLED_CELL.finditer(sheet):
        height, last = max(height, int(match[2])), max(last, match[1].upper().rjust(7))
    width = sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(last.strip())))
    if height * width > MOST_CELLS:
        raise _too_wide(file, f"{last.strip().decode()}{height}")


def _check_ods_extent(file: str, content: bytes) -> None:
    """A row or a cell may say that it is repeated a million times."""
    row = column = width = 0
    for tag in _ODS_TAG.finditer(content):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(tag[2])) else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value" in tag[2] or b"formula" in tag[2]:
                width = max(width, column)
                if row * width > MOST_CELLS:
                    raise _too_wide(file, f"row {row}, column {width}")


def _too_wide(file: str, corner: str) -> InputError:
    return InputError(
        f"{file}: a sheet reaches to {corner}, past the limit of {MOST_CELLS:,} cells; "
        "delete stray cells, or save it as CSV."
    )


def _rows(sheet: Any) -> Rows:
    rows = ([_cell(value) for value in cells] for cells in sheet.to_python(skip_empty_area=False))
    return [(number, cells) for number, cells in enumerate(rows, 1) if any(cell != "" for cell in cells)]


def _cell(value: object) -> object:
    if isinstance(value, float):
        # Spreadsheets show 15 digits: the rest is noise from binary arithmetic.
        return int(value) if value.is_integer() else float(f"{value:.15g}")
    return value if isinstance(value, int) else unicodedata.normalize("NFC", str(value).strip())
