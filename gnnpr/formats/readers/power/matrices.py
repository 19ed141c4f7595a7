"""The matrices of a MATPOWER case. The file is a program, which is never run: only literal matrices are read."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.text import line_at

_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}|\Z)|('[^'\n]*')|[%#].*", re.MULTILINE)
_ASSIGNED = r"(?:^|;)[ \t]*(?:\w+\.)?{}\s*=\s*\["
_QUOTIENT = re.compile(r"([-+\d.e]+)/(?:([\d.e]+)|sqrt\(([\d.]+)\))")  # as in 135/sqrt(3)


class Line(NamedTuple):
    """A row of a matrix."""

    file: str
    place: int
    words: list[str]

    def number(self, column: int, default: float = math.nan) -> float:
        """The default is for a row that is too short, and for NaN. Raises InputError for what is no number."""
        if column >= len(self.words) or (text := self.words[column].casefold()) == "nan":
            return default
        if (number := cells.coordinate(text)) is not None:
            return number
        if text in ("inf", "+inf", "-inf"):
            return float(text)
        if parts := _QUOTIENT.fullmatch(text):
            above, below, root = map(cells.coordinate, parts.groups())
            if above is not None and (below := below or math.sqrt(root or 0)):
                return above / below
        raise InputError(
            f"{self.file}, line {self.place}: {self.words[column][:40]!r} is not a number; "
            "write the case out with savecase."
        )

    def whole(self, column: int) -> int | float:
        return int(number) if (number := self.number(column)).is_integer() else number


class Case:
    def __init__(self, file: File) -> None:
        self.file = file
        self.code = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), file.text)

    def matrix(self, name: str, width: int) -> list[Line]:
        """The last one assigned to that name; empty if there is none. Raises InputError if it is not whole."""
        file, code = self.file.name, self.code
        starts = list(re.finditer(_ASSIGNED.format(name), code, re.MULTILINE))
        if not starts:
            return []
        start, first = starts[-1].end(), line_at(code, starts[-1].end())
        if (end := code.find("]", start)) < 0 or "=" in code[start:end]:
            raise InputError(f"{file}, line {first}: the matrix {name} is never closed; export the case again.")
        matrix = [Line(file, place, words) for place, words in _rows(code[start:end], first)]
        if short := next((line for line in matrix if len(line.words) < width), None):
            raise InputError(f"{file}, line {short.place}: a row of {name} needs {width} numbers or more; complete it.")
        return matrix

    def filled(self) -> list[str]:
        """The fields that are given a matrix with something in it."""
        return re.findall(r"(?:^|;)[ \t]*\w+\.([\w.]+)\s*=\s*\[\s*[^\s\]]", self.code, re.MULTILINE)

    def changes(self) -> Iterator[tuple[int, str]]:
        """The statements that change a matrix after it is written, each with its line and without spaces."""
        changing = r"^[ \t]*(\w+\.(bus|branch|gen|dcline)\s*(\(.*=|=\s*[^\s\[])|mpc\s*=\s*\w+\(\s*\w)[^;\n]*"
        for found in re.finditer(changing, self.code, re.MULTILINE):
            yield line_at(self.code, found.end()), "".join(found[0].split())

    def damaged(self, name: str) -> set[int]:
        """The rows, from 1, that PowerModelsRestoration marks as damaged in a matrix of its own."""
        columns = re.search(rf"%column_names%(.*)\s*\w+\.{name}_damage\b", self.file.text)
        at = names.index("damaged") if "damaged" in (names := columns[1].split() if columns else []) else 0
        return {row for row, line in enumerate(self.matrix(f"{name}_damage", at + 1), 1) if line.number(at) > 0}

    def texts(self, name: str) -> list[str]:
        found = re.search(rf"\.{name}\s*=\s*\{{([^}}]*)\}}", self.code)
        quoted = re.findall(r"'((?:[^'\n]|'')*)'", found[1]) if found else []
        return [" ".join(text.replace("''", "'").split()) for text in quoted]


def _rows(text: str, first: int) -> Iterator[tuple[int, list[str]]]:
    carried = ""
    for place, line in enumerate(text.split("\n"), first):
        line, dots, _ = line.partition("...")
        carried += f" {line}"
        if not dots:
            yield from ((place, row) for part in carried.split(";") if (row := part.replace(",", " ").split()))
            carried = ""
