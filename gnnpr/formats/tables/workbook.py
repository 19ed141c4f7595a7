"""The sheets of an xlsx or ODS workbook."""

import io
import re
import unicodedata
import zipfile
import zlib
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_CELLS, MOST_UNPACKED_BYTES
from gnnpr.formats.tables.cells import UNCOMPUTED, Percent
from gnnpr.formats.tables.headers import Rows

ZIP = b"PK\x03\x04"
BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, OSError, ValueError)
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,12})["'][^<>]*(?<!/)>""")
_FORMULA = re.compile(rb"<c(\s[^<>]*)?>\s*<f\b[^<>]*?(?:/>|>([^<]*)</f>)\s*(?:<v ?/>|<v>([^<]*)</v>)?\s*</c>")
_STYLED_NUMBER = re.compile(
    rb'<c(\s[^<>]*?\bs="(\d+)"[^<>]*)(?<!/)>\s*(?:<f\b[^<>]*?(?:/>|>[^<]*</f>))?\s*<v>([^<]*)</v>'
)
_TYPE = re.compile(rb'\st="(\w+)"')
_PREFIX = re.compile(rb"<([\w.-]+):(?:sheetData|cellXfs)\b")
_PERCENT = "#PERCENT! "  # carries a number past calamine, which drops its format
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["']\+?(\d{1,18})""")


def sheets(file: str, data: bytes, hidden: dict[str, Rows] | None = None) -> dict[str, Rows]:
    """The rows of each visible sheet; the others go to `hidden`. Raises InputError for a bad or oversized workbook."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_checked(file, data))
        visible: dict[str, Rows] = {}
        for sheet in book.sheets_metadata:
            kept = visible if sheet.visible == SheetVisibleEnum.Visible else hidden
            if kept is not None and sheet.typ == SheetTypeEnum.WorkSheet:
                kept[sheet.name] = _rows(book.get_sheet_by_name(sheet.name))
        return visible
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
        parts |= {name: _without_prefix(parts[name]) for name in grids}
        percents = _percent_styles(_without_prefix(parts.get("xl/styles.xml", b"")))
        # XlsxWriter stores 0 for each formula, and asks the next program to compute them all.
        stand_in = b'fullCalcOnLoad="1"' in parts["xl/workbook.xml"] and not any(
            found[3] not in (None, b"", b"0") for name in grids for found in _FORMULA.finditer(parts[name])
        )

        def marked(found: re.Match[bytes]) -> bytes:
            if (found[3] and not stand_in) or (found[3] == b"" and b' t="str"' in found[0] and not stand_in):
                return found[0]
            return _as_text(found[1] or b"", UNCOMPUTED.encode() + (found[2] or b"")) + b"</c>"

        def as_percent(found: re.Match[bytes]) -> bytes:
            is_percent = int(found[2]) in percents and found[3] and _TYPE.findall(found[1]) in ([], [b"n"])
            return _as_text(found[1], _PERCENT.encode() + found[3]) if is_percent else found[0]

        for name in grids:
            _check_extent(file, parts[name])
            parts[name] = _FORMULA.sub(marked, parts[name].replace(b' t="e"', b' t="str"'))
            parts[name] = _STYLED_NUMBER.sub(as_percent, parts[name]) if percents else parts[name]
    with zipfile.ZipFile(copy, "w") as plain:
        for name, content in parts.items():
            plain.writestr(name, content)
    copy.seek(0)
    return copy


def _without_prefix(xml: bytes) -> bytes:
    """Some libraries write `<x:c>` for `<c>`."""
    prefix = _PREFIX.search(xml)
    return xml.replace(b"<%b:" % prefix[1], b"<").replace(b"</%b:" % prefix[1], b"</") if prefix else xml


def _as_text(attributes: bytes, text: bytes) -> bytes:
    return b'<c%b t="str"><v>%b</v>' % (_TYPE.sub(b"", attributes), text)


def _percent_styles(styles: bytes) -> set[int]:
    """The numbers of the cell styles that show 0.5 as 50%. A percent sign in quotes is mere text."""
    formats = {b"9", b"10"}
    for tag in re.findall(rb"<numFmt\s[^<>]*>", styles):
        number, code = (re.search(rb'\b%b="([^"]*)"' % name, tag) for name in (b"numFmtId", b"formatCode"))
        if number and code and b"%" in re.sub(rb"&quot;.*?&quot;|[\\_*].", b"", code[1]):
            formats.add(number[1])
    used = re.findall(rb"<xf\b[^<>]*>", styles.partition(b"<cellXfs")[2].partition(b"</cellXfs")[0])
    return {style for style, tag in enumerate(used) if formats & set(re.findall(rb'numFmtId="(\d+)"', tag))}


def _ods_cell(tag: re.Match[bytes]) -> bytes:
    if b'office:value-type="percentage"' in tag[2]:
        text = tag[0].replace(b'value-type="percentage"', b'value-type="string"')
        return text.replace(b' office:value="', b' office:string-value="' + _PERCENT.encode())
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
    if isinstance(value, str) and (share := re.fullmatch(rf"{_PERCENT}([-+]?[\d.]{{1,40}}(?:[eE][-+]?\d\d?)?)", value)):
        return Percent(f"{100 * float(share[1]):.15g}%")
    return value if isinstance(value, int) else unicodedata.normalize("NFC", str(value).strip())
