"""From a path to text, whatever encoding it was saved in."""

import codecs
import re
from contextlib import suppress

from gnnpr.errors import InputError
from gnnpr.formats.limits import MOST_BYTES

_MARKS = [
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_NOT_WESTERN = re.compile(
    rf"[^\x00-\x7f{_WESTERN}{_WESTERN.upper()}\xa0°€\u2013\u2014\u2018\u2019“”]|[^\x00-\x7f]{{3}}"
)
_FOREIGN_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")
_WORD_WITHOUT_ASCII = re.compile(r"\b[^\W\x00-\x7f]{2}\b")
_COMMON_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1256", "cp932", "cp949", "gbk", "big5"]


def read_bytes(file: str) -> bytes:
    """Raises InputError if the file is missing, empty or too large."""
    try:
        with open(file, "rb") as stream:
            data = stream.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}; check the path.") from error
    if len(data) > MOST_BYTES:
        raise InputError(f"{file} is larger than the limit of {MOST_BYTES >> 20} MB; drop the columns that are unused.")
    if not data:
        raise InputError(f"{file} is empty; export it again.")
    return data


def decode(file: str, data: bytes, encoding: str | None, notices: list[str]) -> str:
    """The text, with Unix line ends. Raises InputError where the encoding cannot be told."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    declared = match[1].decode() if (match := _DECLARED.match(data)) else None
    known = marked or encoding or declared or _unmarked_utf16(data)
    if not known and b"\0" in data[:8]:
        raise InputError(f"{file} is not a text file; save it as CSV, xlsx, JSON, GML or GraphML.")
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            raise InputError(
                f"{file}, line {line}: not valid {known} text, or cut short; save it again as UTF-8."
            ) from error
        text = _from_code_page(f"{file}, line {line}", data, error.start, notices)
    except (LookupError, ValueError) as error:
        raise InputError(f"{file}: no text encoding is called {known!r}; use a name such as cp1252.") from error
    if not text or text.isspace():
        raise InputError(f"{file} is empty; export it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > min(len(data), 200) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(where: str, data: bytes, first_odd_byte: int, notices: list[str]) -> str:
    """Detectors guess badly from a few names, so only text that looks Western is taken, and never silently."""
    with suppress(UnicodeDecodeError):
        text = data.decode("cp1252")
        if not _NOT_WESTERN.search(text) and not _WORD_WITHOUT_ASCII.search(text):
            word = _FOREIGN_WORD.findall(text[max(0, first_odd_byte - 20) : first_odd_byte + 20])[0]
            notices.append(f"{where}: not UTF-8, so read as cp1252, giving {word!r}. If that is wrong, set --encoding.")
            return text
    from charset_normalizer import from_bytes

    lines = b"\n".join(
        line for line in data[first_odd_byte : first_odd_byte + 10**5].splitlines() if not line.isascii()
    )
    guesses = [match.encoding for match in from_bytes(lines, cp_isolation=_COMMON_CODE_PAGES)][:3]
    hint = f" (perhaps {' or '.join(guesses)})" if guesses else ""
    raise InputError(
        f"{where}: the text is not UTF-8, and its encoding is unclear; "
        f"save it as UTF-8, or name its code page with --encoding{hint}."
    )
