"""Numbers and yes-or-no values, as people type them."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from gnnpr.errors import InputError
from gnnpr.formats.limits import LARGEST_AMOUNT, MOST_DIGITS
from gnnpr.model.amounts import Amount, Chance, UnreadChance, checked_crews, exact, exact_resources, read_chance

UNCOMPUTED = "#UNCOMPUTED! ="  # the workbook reader puts this before a formula that has no value
_HEXADECIMAL = re.compile(r"[-+]?0x[\da-f]{1,20}\.?[\da-f]{0,30}p[-+]?\d{1,3}")  # as graph-tool writes floats
_BLANK = {"nan", "<na>", "", "n/a", "na", "n.a.", "#n/a", "null", "none", "-", "–", "—", "?"}
_YES = {"true", "t", "yes", "y", "1", "1.0", "x", "control", "✓", "wahr", "ja", "vrai", "oui"}
_NO = {"false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non"}
_COUNT = re.compile(r"\s*(-?\d{1,30})(?:\.0)?\s*")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d{{1,4}})?"
    )
    for mark, other in (".,", ",.")
}


class Percent(str):
    """A workbook's number that is shown as `50%`. Where a plain number is wanted, it is 0.5."""

    @property
    def number(self) -> float:
        return float(Decimal(self[:-1]) / 100)


def is_blank(value: object) -> bool:
    return value is None or (value.strip().casefold() in _BLANK if isinstance(value, str) else value != value)


def is_number(value: object) -> bool:
    if isinstance(value, str):
        return isinstance(value, Percent) or bool(_possible_marks(_simplified(value)))
    return isinstance(value, int | float) and not isinstance(value, bool)


def check_computed(value: object, what: str, wanted: str) -> None:
    if isinstance(value, str) and value.startswith(UNCOMPUTED):
        raise InputError(
            f"{what} is the formula ={value.removeprefix(UNCOMPUTED)[:60]}, which was never computed; it must be "
            f"{wanted}. Open the workbook in a spreadsheet program, recalculate, and save it."
        )


def decimal_marks(values: Iterable[object]) -> set[str]:
    """The decimal marks that these numbers prove: `12,5` and `1.234,5` prove the comma, `1,234` proves nothing."""
    proven = set()
    for value in values:
        if isinstance(value, str) and not value.isdecimal() and len(marks := _possible_marks(_simplified(value))) == 1:
            proven.add(marks[0])
    return proven


def amount(value: object, what: str, mark: str | None = ".") -> Amount:
    """A number of 0 or more. `mark` is the decimal mark to assume for the likes of `1,234`.

    Raises InputError, naming `what`, for anything else.
    """
    if isinstance(value, Percent):
        value = value.number
    elif isinstance(value, str):
        value = int(value) if value.isdecimal() and len(value) <= MOST_DIGITS else _decimal(value, what, mark)
    elif isinstance(value, list | dict):
        raise InputError(f"{what} is {reprlib.repr(value)}; it must be one number.")
    if (number := exact(value, what)) > LARGEST_AMOUNT:
        raise InputError(f"{what} is too large (the limit is 1e30); use a larger unit.")
    return number


def resources(value: object) -> tuple[Amount, ...]:
    """From a number, a list, or text such as `1,1,3`. Raises InputError for anything else."""
    if isinstance(value, str):
        if re.search(r"\d,0\d", value):
            raise InputError(f"resources is {value!r}, where commas part the steps; leave out thousands separators.")
        value = [entry.strip() for entry in value.strip("[]() ").split(",")]
    if isinstance(value, list):
        value = [amount(entry, "resources") for entry in value]
    return tuple(amount(entry, "resources") for entry in exact_resources(value))


def crews(value: object) -> tuple[int, ...]:
    """From a whole number, a list, or text such as `2,2,5`. Raises InputError for anything else."""
    if isinstance(value, str):
        if re.search(r"\d,0\d", value):
            raise InputError(f"crews is {value!r}, where commas part the steps; leave out thousands separators.")
        value = value.strip("[]() ").split(",")
    if isinstance(value, list):
        value = [int(whole[1]) if (whole := _COUNT.fullmatch(str(entry))) else entry for entry in value]
        value = value[0] if len(value) == 1 else value
    return checked_crews(value)


def chance(value: object, what: str, percent: bool = False) -> Chance:
    """From `0.4`, `0,4` or `40%`; with `percent`, from `40` too. What is none of these gives an UnreadChance."""
    text = _simplified(str(value)).replace(",", ".").replace(" ", "")
    found = read_chance(f"{text.removesuffix('%')}%" if percent else text, what)
    if isinstance(found, UnreadChance):
        shown = reprlib.repr(value)
        return UnreadChance(f"{what} is {shown}; it must be from 0 to 1, as in 0.4 or 40%.")
    return found


def flag(value: object, what: str) -> bool:
    """Raises InputError, naming `what`, unless the value is a yes, a no or blank."""
    if (answer := False if is_blank(value) else yes_or_no(value)) is None:
        check_computed(value, what, "yes or no")
        raise InputError(f"{what} is {reprlib.repr(value)}; write yes or no.")
    return answer


def yes_or_no(value: object) -> bool | None:
    word = _simplified(str(value))
    return True if word in _YES else False if word in _NO else None


def coordinate(value: object) -> float | None:
    """None for what is no coordinate: a picture is no reason to refuse a plan."""
    try:
        if isinstance(value, str) and _HEXADECIMAL.fullmatch(value):
            value = float.fromhex(value)
        number = float(value.replace(",", ".").replace("−", "-") if isinstance(value, str) else value)  # type: ignore[arg-type]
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


def _simplified(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold().replace("−", "-")


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, form in _WRITTEN_WITH.items() if len(text) <= MOST_DIGITS and form.fullmatch(text)]


def _decimal(typed: str, what: str, assumed: str | None) -> Decimal:
    text = _simplified(typed)
    check_computed(typed, what, "a number")
    if _HEXADECIMAL.fullmatch(text):
        return Decimal(repr(float.fromhex(text))) if coordinate(text) is not None else Decimal(10 * LARGEST_AMOUNT)
    if not (marks := _possible_marks(text)):
        kind = "finite number" if text.lstrip("+-") in ("nan", "inf", "infinity") else "number"
        short = f" of at most {MOST_DIGITS} digits" if len(text) > MOST_DIGITS else ""
        raise InputError(f"{what} is {reprlib.repr(typed)}; it must be a {kind}{short}.")
    mark = marks[0]
    if _EITHER.fullmatch(text):
        if assumed is None:
            raise InputError(
                f"{what} is {typed!r}, which may have decimals or thousands; give the decimal mark with --decimal."
            )
        mark = assumed
    return Decimal(re.sub(rf"[^-+e\d{mark}]", "", text).replace(",", "."))
