"""Service and its loss in the units that people use: MW and MWh, customers and customer-hours, L/s and m³."""

import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

from gnnpr.model.amounts import Utility, plain
from gnnpr.model.problem import Problem
from gnnpr.printable import number

_GALLON, _IMPERIAL_GALLON, _CUBIC_FOOT = Fraction("0.003785411784"), Fraction("0.00454609"), Fraction("0.3048") ** 3
# Cubic metres an hour, by EPANET's keyword and the other ways to write it.
_FLOWS = {
    "cfs ft3/s": _CUBIC_FOOT * 3600,
    "gpm gal/min": _GALLON * 60,
    "mgd mgal/d mgal/day": _GALLON * 10**6 / 24,
    "imgd": _IMPERIAL_GALLON * 10**6 / 24,
    "afd acre-ft/d acre-ft/day": _CUBIC_FOOT * 43560 / 24,
    "lps l/s": Fraction(3600, 1000),
    "lpm l/min": Fraction(60, 1000),
    "mld ml/d ml/day": Fraction(1000, 24),
    "cms m3/s": Fraction(3600),
    "cmh m3/h": Fraction(1),
    "cmd m3/d m3/day": Fraction(1, 24),
}
_CUBIC_METRES = {name: amount for names, amount in _FLOWS.items() for name in names.split()}
_SINGULAR = {"people": "person", "population": "person", "properties": "property", "premises": "premises"}


class Units(NamedTuple):
    """The units of a problem's reports. They are empty where it names none."""

    service: str
    loss: str
    factor: Fraction = Fraction(1)  # from utility × steps to the unit of loss

    @property
    def title(self) -> str:
        """The heading of a column of utilities."""
        return self.service.capitalize() if re.fullmatch("[a-z]{5,}", self.service) else self.service or "Utility"

    def of_service(self, amount: Utility) -> str:
        return _written(plain(amount), self.service)

    def of_loss(self, amount: Utility) -> str:
        """Utility that is summed over steps, in words."""
        return _written(self.converted(amount), self.loss)

    def converted(self, amount: Utility) -> int | float:
        return plain(amount * self.factor)


def units_of(problem: Problem) -> Units:
    """Only a clock says how long a step is, so without one a loss stays in steps."""
    unit = str(problem.unit or "")
    if not unit or not problem.clock:
        return Units(unit, unit and f"{unit} × steps")
    hours, folded = problem.clock.hours_a_step, unicodedata.normalize("NFKC", unit).casefold().replace(" ", "")
    if folded in _CUBIC_METRES:
        return Units(unit, "m³", hours * _CUBIC_METRES[folded])
    if re.fullmatch("[kmg]?(w|va)", folded):
        return Units(unit, f"{unit}h", hours)
    if folded in _SINGULAR or re.fullmatch("[a-z]{4,}s", unit):
        return Units(unit, f"{_SINGULAR.get(folded, unit[:-1])}-hours", hours)
    return Units(unit, f"{unit} × hours", hours)


def _written(amount: int | float, unit: str) -> str:
    if not unit:
        return number(amount)
    return f"{number(round(amount, 0 if amount >= 10_000 else 1 if amount >= 100 else 9))} {unit}"
