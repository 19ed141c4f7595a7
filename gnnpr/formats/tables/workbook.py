"""The sheets of an xlsx workbook."""

import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.limits import MOST_CELLS, MOST_UNPACKED_BYTES
from gnnpr.formats.tables.headers import Header, Rows, fill
from gnnpr.formats.tables.table import Table, fold

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,7})(\d{1,12})["'][^<>]*(?<!/)>""")
_UNCOMPUTED = re.compile(rb'<c (r="\w+")[^<>]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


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
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, OSError) as error:
        raise InputError(f"{file} is cut short, damaged or not an xlsx workbook; save it again as xlsx.") from error


def pick(
    file: str, book: dict[str, Rows], find: Callable[[Rows], Header | None], names: tuple[str, ...], notices: list[str]
) -> Table | None:
    """The one sheet in which `find` sees a header, or the one among several that has one of `names`."""
    found = {title: header for title, rows in book.items() if (header := find(rows))}
    titles = [title for title in found if fold(title) in names] or list(found)
    if len(titles) > 1:
        raise InputError(
            f"{file}: the sheets {listed(map(repr, titles))} could hold the {names[0]}; name one {names[0]}."
        )
    if not titles:
        return None
    return fill(Table(f"{file}, sheet {titles[0]!r}", "row", ""), book[titles[0]], found[titles[0]], notices)


def _checked(file: str, data: bytes) -> io.BytesIO:
    """The workbook, safe to load, with error cells and uncomputed formulas as text: calamine takes them for blank."""
    archive, copy = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(f"{file} unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20} MB; save it as CSV.")
    archive.getinfo("xl/workbook.xml")
    with zipfile.ZipFile(copy, "w") as plain:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if b"sheetData" in content:
                _check_extent(file, content)
                content = _UNCOMPUTED.sub(rb'<c \1 t="str"><v>=\2</v></c>', content.replace(b' t="e"', b' t="str"'))
            plain.writestr(name, content)
    copy.seek(0)
    return copy


def _check_extent(file: str, sheet: bytes) -> None:
    """calamine allocates the whole rectangle up to the farthest cell."""
    height, last = 0, b""
    for match in _FILLED_CELL.finditer(sheet):
        height, last = max(height, int(match[2])), max(last, match[1].upper().rjust(7))
    width = sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(last.strip())))
    if height * width > MOST_CELLS:
        raise InputError(
            f"{file}: a sheet reaches to {last.strip().decode()}{height}, past the limit of {MOST_CELLS:,} cells; "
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
