"""What a roster's crews need to know of a job: its skill, its crew and its earliest start."""

from collections.abc import Container

from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.meaning.strands import NO_TERMS, Terms
from gnnpr.formats.rosters import times
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table, fold

_COLUMNS = {
    "skill": ("skill", "skills", "requiredskill", "skillrequired", "skillneeded", "trade", "craft", "crewtype"),
    "crew": ("crew", "crewname", "assignedcrew", "assignedto", "crewid", "team"),
    "earliest start": (
        *("notbefore", "earlieststart", "earliest", "startafter"),
        *("availablefrom", "accessiblefrom", "accessfrom", "readyat"),
    ),
}
_ANYONE = ("any", "anyone", "unassigned", "tbd")


def terms_in(table: Table, settings: Settings, passed: Container[int] = ()) -> list[Terms]:
    """For each row; none without a roster. Raises InputError, with the file and the place, for a bad start."""
    if not settings.has_terms:
        return [NO_TERMS] * len(table.rows)
    clock, mark = times.clock_of(settings.options) or settings.clock, settings.options.decimal or "."
    rows = zip(*(table.use(field, table.column(*names)) for field, names in _COLUMNS.items()), strict=True)

    def terms(row: int, skill: object, crew: object, start: object) -> Terms:
        what = f"{table.where(row)}: the earliest start"
        return Terms(
            _name(skill), _name(crew), times.time_in_steps(start, clock, settings.step or times.HOUR, what, mark)
        )

    return [NO_TERMS if row in passed or own == (None,) * 3 else terms(row, *own) for row, own in enumerate(rows)]


def _name(value: object) -> str | None:
    return None if cells.is_blank(value) or fold(str(value)) in _ANYONE else str(value).strip()
