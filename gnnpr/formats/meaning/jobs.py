"""What a roster's crews need to know of a job: its skill, its crew and its earliest start."""

from typing import NamedTuple

from gnnpr.formats.meaning.options import Options
from gnnpr.formats.rosters import times
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table
from gnnpr.model.amounts import Amount
from gnnpr.model.clock import Clock

_SKILL = ("skill", "skills", "requiredskill", "skillrequired", "skillneeded", "needs", "trade", "craft", "crewtype")
_CREW = ("crew", "crewname", "assignedcrew", "assignedto", "crewid", "team")
_START = ("notbefore", "earlieststart", "earliest", "startafter", "availablefrom", "accessiblefrom", "readyat")


class Terms(NamedTuple):
    """Three fields that a Node and a Link share."""

    skill: str | None = None
    crew: str | None = None
    not_before: Amount = 0


NO_TERMS = Terms()


def terms_in(table: Table, options: Options, clock: Clock | None) -> list[Terms]:
    """For each row. Raises InputError, with the file and the place, for a start that is no time."""
    columns = {"skill": _SKILL, "crew": _CREW, "earliest start": _START}
    rows = zip(*(table.use(field, table.column(*names)) for field, names in columns.items()), strict=True)
    clock = times.clock_of(options) or clock
    step, mark = clock.step if clock else times.step_of(options), options.decimal or "."

    def start_of(row: int, typed: object) -> Amount:
        return times.time_in_steps(typed, clock, step, f"{table.where(row)}: the earliest start", mark)

    return [
        NO_TERMS if skill is crew is start is None else Terms(_text(skill), _text(crew), start_of(row, start))
        for row, (skill, crew, start) in enumerate(rows)
    ]


def _text(value: object) -> str | None:
    return None if cells.is_blank(value) else str(value).strip()
