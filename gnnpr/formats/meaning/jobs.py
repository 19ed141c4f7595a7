"""What a roster's crews need to know of a job: its skill, its crew and its earliest start."""

from collections.abc import Container, Sequence
from datetime import timedelta

from gnnpr.formats.lookup import loose
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.meaning.strands import NO_TERMS, Terms
from gnnpr.formats.rosters import times
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table, fold
from gnnpr.model.clock import Clock
from gnnpr.model.roster import Crew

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

    step = settings.step or times.HOUR
    return [
        NO_TERMS if row in passed or own == (None,) * 3 else terms_of(*own, clock, step, table.where(row), mark)
        for row, own in enumerate(rows)
    ]


def terms_of(
    skill: object, crew: object, start: object, clock: Clock | None, step: timedelta, where: str, mark: str = "."
) -> Terms:
    """From the three cells of a row."""
    not_before = times.time_in_steps(start, clock, step, f"{where}: not_before", mark)
    return Terms(_name(skill), _name(crew), not_before)


def spelled_as_roster(terms: Terms, roster: Sequence[Crew]) -> Terms:
    """With the skill and the crew in the roster's letter case."""
    skills = {loose(skill): skill for crew in roster for skill in crew.skills or ()}
    names = {loose(crew.name): crew.name for crew in roster}
    return terms._replace(
        skill=terms.skill and skills.get(loose(terms.skill), terms.skill),
        crew=terms.crew and names.get(loose(terms.crew), terms.crew),
    )


def _name(value: object) -> str | None:
    return None if cells.is_blank(value) or fold(str(value)) in _ANYONE else str(value).strip()
