"""Files that appear whole or not at all, and cells that spreadsheets show as text."""

import csv
import io
import os
import re
import secrets
import shutil
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gnnpr.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "'")  # the apostrophe too, so that escaping can be undone
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_UNCHANGED = re.compile(r"0|[1-9]\d{0,10}")  # longer numbers are shown, and saved, as 1.23457E+11
_NUMBER_OR_DATE = re.compile(rf"(?=.*\d)(?:[\d\s.,:/+%-]|{_MONTH}|[et](?=[\d+-])|[ap]m)+", re.IGNORECASE)
_LONGEST = 40  # no spreadsheet takes longer text for a number or a date


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` if the block ends well.

    Raises InputError if the file cannot be written; an earlier file is then left as it was.
    """
    with _beside(path) as (target, temporary):
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 atomically. Raises InputError if that fails."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(text.encode(errors="backslashreplace"))


def check_writable(path: str | os.PathLike[str], *suffixes: str) -> None:
    """Raise InputError now if the name has none of these endings, or if `atomic_write` would fail later."""
    if Path(path).suffix.lower() not in suffixes:
        choices = " or ".join(", ".join(suffixes).rsplit(", ", 1))
        raise InputError(f"cannot write {path}: end the name in {choices}.")
    with _beside(path) as (_, temporary):
        temporary.write_text(" ")  # a full disk still takes an empty file


@contextmanager
def _beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".gnnpr-{secrets.token_hex(6)}{Path(path).suffix}"
    try:
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}; create it first.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is a folder, a device or read-only; choose another name.")
        temporary.touch(exist_ok=False)
        yield target, temporary
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}; choose another place.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def safe_cell(value: object) -> object:
    """A CSV cell that no spreadsheet runs: text that looks like a formula gets a leading apostrophe."""
    if isinstance(value, str) and (value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)):
        return f"'{value}"
    return value


def original_cell(text: str) -> str:
    """Undo `safe_cell`."""
    return text[1:] if safe_cell(text[1:]) == text else text


def is_at_risk(cell: object) -> bool:
    """Whether a spreadsheet may alter an id, as it saves `007` as 7 and `3-4` as a date."""
    text = str(cell)
    if len(text) > _LONGEST or _UNCHANGED.fullmatch(text) or text.startswith(("-", "+")):
        return False
    return bool(_NUMBER_OR_DATE.fullmatch(text)) or text.casefold() in ("true", "false")


def id_cell(value: Hashable | None) -> object:
    return value if type(value) is int else safe_cell("" if value is None else str(value))


def csv_text(header: list[str], rows: Iterable[Iterable[object]], *, quote_text: bool = True) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerow(map(safe_cell, header))  # a rule's columns may be named after the user's tanks
    csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC if quote_text else csv.QUOTE_MINIMAL).writerows(rows)
    text = stream.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes UTF-8 for a code page
