"""The sections of an EPANET input file, and their lines as words."""

import re
from collections import defaultdict
from typing import NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats.limits import check_count
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.file import File

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_TITLES = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS"),
    *("CONTROLS", "RULES", "PATTERNS", "CURVES", "OPTIONS", "TIMES", "ENERGY", "ROUGHNESS", "QUALITY", "SOURCES"),
    *("REACTIONS", "MIXING", "REPORT", "TITLE", "TAGS", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "END"),
)
_BY_STEM = {title[:4]: title for title in _TITLES}  # EPANET knows a keyword by how it starts


class Line(NamedTuple):
    file: str
    place: int
    words: list[str]

    def word(self, at: int) -> str:
        """Empty where the line is too short."""
        return self.words[at] if -len(self.words) <= at < len(self.words) else ""

    def says(self, at: int, *keywords: str) -> bool:
        return self.word(at).upper().startswith(keywords)

    def number(self, at: int, what: str, default: float = 0) -> float:
        """The default is for a line that is too short. Raises InputError for what is no number."""
        if (number := cells.coordinate(self.word(at) or default)) is None:
            raise InputError(f"{self.file}, line {self.place}: the {what} is {self.word(at)!r}; it must be a number.")
        return number


Sections = dict[str, list[Line]]


def sections_of(file: File) -> Sections:
    """By full title; one that is absent is empty. As in EPANET, what follows [END] is not read."""
    sections: Sections = defaultdict(list)
    title = "TITLE"
    for place, line in enumerate(file.text.split("\n"), 1):
        if not (text := line.partition(";")[0].strip()):
            continue
        if text.startswith("["):
            title = text[1:].partition("]")[0].strip().upper()
            known = _BY_STEM.get(title[:4], "")
            if (title := known if known.startswith(title) else title) == "END":
                break
        else:
            sections[title].append(Line(file.name, place, [quoted or bare for quoted, bare in _WORD.findall(text)]))
    for kind, title in ("nodes", "JUNCTIONS"), ("links", "PIPES"):
        check_count(file.name, len(sections[title]), kind)
    if foreign := [f"[{title}]" for title in sections if title not in _TITLES]:
        file.notices.append(f"{file.name}: {listed(foreign)} is no section of EPANET's, so it is not read.")
    return sections


def patterns_of(sections: Sections) -> dict[str, list[float]]:
    """The multipliers of each pattern, which may go on over several lines."""
    patterns: dict[str, list[float]] = defaultdict(list)
    for line in sections["PATTERNS"]:
        patterns[line.word(0)] += [line.number(at, "multiplier") for at in range(1, len(line.words))]
    return {name: multipliers for name, multipliers in patterns.items() if multipliers}
