"""Rows that are held as columns, in a quarter of the memory that dictionaries take."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, repeat
from operator import is_
from types import MappingProxyType
from typing import Any

ABSENT = object()  # in a row without that key, which is not the same as a null


class PackedRows(Sequence[Any]):
    """Each row is a read-only mapping, made when it is asked for."""

    def __init__(self, columns: dict[str, list[Any]], length: int) -> None:
        self.columns, self._length = columns, length
        self._whole = {header for header, column in columns.items() if not any(map(is_, column, repeat(ABSENT)))}

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]]) -> "PackedRows":
        headers = dict.fromkeys(chain.from_iterable(rows))
        return cls({header: [row.get(header, ABSENT) for row in rows] for header in headers}, len(rows))

    def values(self, header: str) -> list[Any]:
        """A copy of one column, with None where a row lacks it."""
        if header not in self.columns:
            return [None] * self._length
        column = self.columns[header]
        return column.copy() if header in self._whole else [None if value is ABSENT else value for value in column]

    def put(self, header: str, values: Iterable[Any]) -> None:
        self.columns[header] = list(values)
        self._whole.add(header)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, row: Any) -> Any:
        if isinstance(at := range(self._length)[row], range):
            return [self[number] for number in at]
        return MappingProxyType({key: column[at] for key, column in self.columns.items() if column[at] is not ABSENT})

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(self._length))

    def __delitem__(self, row: int) -> None:
        for column in self.columns.values():
            del column[row]
        self._length -= 1
