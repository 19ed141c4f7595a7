"""Columns of numbers, which together show their decimal mark."""

from collections.abc import Callable, Container, Iterable, Sequence
from functools import cached_property

from gnnpr.errors import InputError
from gnnpr.formats.limits import LARGEST_AMOUNT
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table
from gnnpr.model.amounts import Amount


class Numbers:
    def __init__(self, columns: Iterable[Column | None], decimal: str | None) -> None:
        self._columns, self._decimal = list(columns), decimal

    @cached_property
    def _proven(self) -> set[str]:
        texts = {value for column in self._columns if column for value in column.values if isinstance(value, str)}
        return cells.decimal_marks(texts)

    def amount(self, table: Table, value: object, what: str) -> Amount:
        """Raises InputError, led by `what`, unless it is a number of 0 or more."""
        if not isinstance(value, str) or value.isdecimal():
            return cells.amount(value, what)
        mark = self._decimal
        if not mark and len(self._proven) == 1:
            (mark,) = self._proven
        elif not mark and not self._proven and "," not in value and table.separator != ";":
            mark = "."  # semicolons are the sign of a language in which points part thousands
        return cells.amount(value, what, mark)

    def column(
        self,
        table: Table,
        values: Sequence[object],
        about: Callable[[int], str],
        passed: Container[int] = (),
        other_form: Callable[[object], Amount | None] = lambda _: None,
    ) -> list[Amount | None]:
        """The amounts; None for a blank, and in the rows that are `passed`. `about` leads an error in a row."""
        amounts: list[Amount | None] = []
        known: dict[object, Amount | None] = {}  # most values of a long column repeat
        for row, value in enumerate(values):
            if value is None or row in passed:
                amounts.append(None)
            elif type(value) is int and 0 <= value <= LARGEST_AMOUNT:
                amounts.append(value)
            elif (is_key := type(value) in (str, float)) and value in known:
                amounts.append(known[value])
            else:
                try:
                    amount = None if cells.is_blank(value) else other_form(value)
                    if amount is None and not cells.is_blank(value):
                        amount = self.amount(table, value, "it")
                except InputError as error:
                    raise InputError(about(row) + str(error).removeprefix("it")) from error
                amounts.append(amount)
                if is_key:
                    known[value] = amount
        return amounts
