"""Numbers as users give them: exact amounts, so that 0.1 + 0.2 of demand fits 0.3 of resources; crews; chances."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from numbers import Rational, Real
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError

Amount = int | Fraction
Utility = Amount | float  # exact under connectivity; a simulator gives floats
Number = int | float | Fraction | Decimal


def exact(value: object, what: str) -> Amount:
    """`value` as it is written in decimal. Raises InputError, naming `what`, unless it is finite and not negative."""
    if type(value) is int and value >= 0:
        return value
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"{what} is {value!r}; it must be a number.")
    if isinstance(value, Rational):
        amount = Fraction(int(value.numerator), int(value.denominator))
    elif math.isfinite(value):
        # What underflows a float is 0; its exact fraction could take minutes to build.
        amount = Fraction(str(value)) if float(value) else Fraction(0)
    else:
        raise InputError(f"{what} is {value}; it must be a finite number.")
    if amount < 0:
        raise InputError(f"{what} is {value}; it must be 0 or more.")
    return amount.numerator if amount.denominator == 1 else amount


def exact_resources(resources: object) -> tuple[Amount, ...]:
    """The work that arrives in each step; the last entry repeats. Raises InputError if it is 0."""
    supply = [exact(entry, "resources") for entry in _by_step(resources)]
    if not supply or not supply[-1]:
        raise InputError(
            "resources must be above 0, or a list whose last entry is (it repeats), or the repairs never end."
        )
    while len(supply) > 1 and supply[-2] == supply[-1]:
        supply.pop()
    return tuple(supply)


def in_common_unit(amounts: Iterable[Amount]) -> tuple[list[int], Fraction]:
    """The amounts as whole multiples of the largest unit that divides them all, and that unit."""
    amounts = list(amounts)
    denominator = math.lcm(*{amount.denominator for amount in amounts})
    whole = [amount.numerator * (denominator // amount.denominator) for amount in amounts]
    divisor = math.gcd(*whole) or 1
    return [count // divisor for count in whole], Fraction(divisor, denominator)


def plain(amount: Utility) -> int | float:
    """An int where the amount is exact and whole, otherwise the nearest float."""
    return float(amount) if isinstance(amount, float) or amount.denominator != 1 else int(amount)


def checked_crews(crews: object) -> tuple[int, ...]:
    """The crews in each step; the last entry repeats. Raises InputError unless whole, from 1, and never falling."""
    entries = _by_step(crews)
    if not entries or not all(map(_is_count, entries)):
        raise InputError(f"crews is {crews!r}; it must be a whole number from 1, or a list of them for each step.")
    counts = [int(entry) for entry in entries]
    for step, (before, after) in enumerate(pairwise(counts), 2):
        if after < before:
            raise InputError(f"crews falls from {before} to {after} in step {step}; crews may arrive, but not leave.")
    return tuple(counts[: counts.index(counts[-1]) + 1])


def _by_step(given: Any) -> list[Any]:
    """From one entry for all steps, or a list."""
    return list(given) if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str | bytes) else [given]


def _is_count(value: Any) -> bool:
    try:
        return isinstance(value, Real | Decimal) and not isinstance(value, bool) and value == int(value) >= 1  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return False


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
