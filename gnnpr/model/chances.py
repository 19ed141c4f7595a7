"""The chance that an element is damaged."""

from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

from gnnpr.errors import InputError


class UnreadChance(NamedTuple):
    """In place of a chance that a file or a graph gave wrongly. Planning ignores it; advice raises its message."""

    message: str


Chance = int | float | UnreadChance


def read_chance(value: object, what: str) -> Chance:
    """A number from 0 to 1, or text such as `0.4` or `40%`; None means 1. `what` names the place in the message."""
    if value is None or isinstance(value, UnreadChance):
        return 1 if value is None else value
    number = value
    if isinstance(value, str):
        with suppress(ArithmeticError):
            text = value.strip()
            number = Decimal(text[:-1]) / 100 if text.endswith("%") else Decimal(text)
    with suppress(ArithmeticError):  # Decimal's NaN refuses to be compared
        if isinstance(number, Real | Decimal) and not isinstance(number, bool) and 0 <= number <= 1:  # type: ignore[operator]
            return 1 if number == 1 else float(number)
    return UnreadChance(f"{what} is {value!r}; it must be from 0 to 1, as in 0.4 or 40%.")


def checked_chance(value: object, what: str) -> Chance:
    """`read_chance` for a value given in Python, where a wrong one raises InputError at once."""
    chance = read_chance(value, what)
    if isinstance(chance, UnreadChance) and chance is not value:
        raise InputError(chance.message)
    return chance
