"""Numbers, yes-or-no values and coordinates, as people type them."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.limits import LARGEST_AMOUNT, MOST_DIGITS
from gnnpr.model.amounts import Amount, Chance, UnreadChance, checked_crews, exact, exact_resources, read_chance

UNCOMPUTED = "#UNCOMPUTED! ="  # the workbook reader puts this before a formula that has no value
BLANK = (None, "")  # a gap, or a cell with nothing in it
_HEXADECIMAL = re.compile(r"[-+]?0x[\da-f]{1,20}\.?[\da-f]{0,30}p[-+]?\d{1,2}")  # as graph-tool writes floats
_NOTHING = {"nan", "<na>", "", "n/a", "na", "n.a.", "#n/a", "null", "none", "-", "–", "—", "?"}
_YES = {"true", "t", "yes", "y", "1", "1.0", "x", "control", "✓", "wahr", "ja", "vrai", "oui"}
_NO = {"false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non"}
_DECIMALS_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d{{1,4}})?"
    )
    for mark, other in (".,", ",.")
}


class Percent(str):
    """A workbook's number that is shown as `50%`. Where a plain number is wanted, it is 0.5."""


def is_blank(value: object) -> bool:
    if isinstance(value, str):
        return value.strip().casefold() in _NOTHING
    return value is None or value != value


def is_number(value: object) -> bool:
    if isinstance(value, str):
        return isinstance(value, Percent) or bool(_possible_marks(value))
    return isinstance(value, int | float) and not isinstance(value, bool)


def check_computed(value: object, what: str, wanted: str) -> None:
    if str(value).startswith(UNCOMPUTED):
        raise InputError(
            f"{what} is the formula ={str(value).removeprefix(UNCOMPUTED)[:60]}, which was never computed; it must be "
            f"{wanted}. Open the workbook in a spreadsheet program, recalculate, and save it."
        )


def decimal_marks(values: Iterable[object]) -> set[str]:
    """The decimal marks that these numbers prove: `12,5` and `1.234,5` prove the comma, `1,234` proves nothing."""
    texts = {value for value in values if isinstance(value, str) and not value.isdecimal()}
    return {marks[0] for marks in map(_possible_marks, texts) if len(marks) == 1}


def amount(value: object, what: str, mark: str | None = ".") -> Amount:
    """A number of 0 or more. `mark` is the decimal mark to assume for the likes of `1,234`.

    Raises InputError, naming `what`, for anything else.
    """
    if isinstance(value, str):
        value = signed(value, what, mark)
    elif isinstance(value, list | dict):
        raise InputError(f"{what} is {reprlib.repr(value)}; it must be one number.")
    number = exact(value, what)
    if number > LARGEST_AMOUNT:
        raise InputError(f"{what} is too large (the limit is 1e30); use a larger unit.")
    return number


def resources(value: object) -> tuple[Amount, ...]:
    """From a number, a list, or text such as `1,1,3`. Raises InputError for anything else."""
    return exact_resources(_each_step(value, "resources"))


def crews(value: object) -> tuple[int, ...]:
    """From a whole number, a list, or text such as `2,2,5`. Raises InputError for anything else."""
    counts = _each_step(value, "crews")
    return checked_crews(counts[0] if len(counts) == 1 else counts)


def chance(value: object, what: str, percent: bool = False) -> Chance:
    """From `0.4`, `0,4` or `40%`; with `percent`, from `40` too. What is none of these gives an UnreadChance."""
    text = _simplified(value).replace(",", ".").replace(" ", "")
    found = read_chance(f"{text.removesuffix('%')}%" if percent else text, what)
    if isinstance(found, UnreadChance):
        return UnreadChance(f"{what} is {reprlib.repr(value)}; it must be from 0 to 1, as in 0.4 or 40%.")
    return found


def flag(value: object, what: str) -> bool:
    """Raises InputError, naming `what`, unless the value is a yes, a no or blank."""
    answer = False if is_blank(value) else yes_or_no(value)
    if answer is None:
        check_computed(value, what, "yes or no")
        raise InputError(f"{what} is {reprlib.repr(value)}; write yes or no.")
    return answer


def yes_or_no(value: object) -> bool | None:
    word = _simplified(value)
    return True if word in _YES else False if word in _NO else None


def coordinate(value: Any) -> float | None:
    """None for what is no coordinate: a picture is no reason to refuse a plan."""
    if isinstance(value, str):
        value = float.fromhex(value) if _HEXADECIMAL.fullmatch(value) else value.replace(",", ".").replace("−", "-")
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if abs(number) < LARGEST_AMOUNT else None


def point(pair: object) -> tuple[float, float] | None:
    """From two coordinates, in a list or in text; None for anything else."""
    if isinstance(pair, str):
        pair = re.sub(r"(?is)^.*(?:point\s*z?m?\s*\(|coordinates\W+?\[)|[\[\](),]", " ", pair[:500]).split()
    if not isinstance(pair, list | tuple) or len(pair) < 2:
        return None
    x, y = coordinate(pair[0]), coordinate(pair[1])
    return None if x is None or y is None else (x, y)


def rounded(number: float) -> float:
    """A sum of floats without its binary noise."""
    return float(f"{number:.12g}")


def _simplified(value: object) -> str:
    return unicodedata.normalize("NFKC", str(value)).strip().casefold().replace("−", "-")


def _possible_marks(typed: str) -> list[str]:
    text = _simplified(typed)
    return [mark for mark, form in _WRITTEN_WITH.items() if len(text) <= MOST_DIGITS and form.fullmatch(text)]


def _each_step(value: Any, what: str) -> list[Amount]:
    if isinstance(value, str):
        if re.search(r"\d,0\d", value):
            raise InputError(f"{what} is {value!r}, where commas part the steps; leave out thousands separators.")
        value = value.strip("[]() ").split(",")
    return [amount(entry, what) for entry in (value if isinstance(value, Iterable) else [value])]


def signed(typed: str, what: str, assumed: str | None) -> Decimal | float:
    """As `amount`, for a text, whose number may be below 0."""
    if isinstance(typed, Percent):
        return float(Decimal(typed[:-1]) / 100)
    text, marks = _simplified(typed), _possible_marks(typed)
    if _HEXADECIMAL.fullmatch(text):
        return float.fromhex(text)
    if not marks:
        check_computed(typed, what, "a number")
        short = f" of at most {MOST_DIGITS} digits" if len(text) > MOST_DIGITS else ""
        raise InputError(f"{what} is {reprlib.repr(typed)}; it must be a number{short}.")
    mark = assumed if _DECIMALS_OR_THOUSANDS.fullmatch(text) else marks[0]
    if mark is None:
        raise InputError(
            f"{what} is {typed!r}, which may have decimals or thousands; give the decimal mark with --decimal."
        )
    return Decimal(re.sub(rf"[^-+e\d{mark}]", "", text).replace(",", "."))
