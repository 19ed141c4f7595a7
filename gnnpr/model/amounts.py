"""Exact numbers: 0.1 + 0.2 of demand fits 0.3 of resources."""

import math
import numbers
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from gnnpr.errors import InputError

Amount = int | Fraction
Utility = Amount | float  # exact under connectivity; a simulator gives floats
Number = int | float | Fraction | Decimal


def exact(value: object, what: str) -> Amount:
    """`value` as it is written in decimal. Raises InputError, naming `what`, unless it is finite and not negative."""
    if type(value) is int and value >= 0:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"{what} is {value!r}; it must be a number.")
    if isinstance(value, numbers.Rational):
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
    several = isinstance(resources, Sequence | np.ndarray) and not isinstance(resources, str)
    entries: list[object] = list(resources) if several else [resources]  # type: ignore[call-overload]
    supply = [exact(entry, "resources") for entry in entries]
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
