"""Rows of a damage list that ask for no repair: surveyed and found whole, done already, or cancelled."""

from collections.abc import Sequence

from gnnpr.errors import listed
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table, fold, words_of


def _folded(phrases: str) -> set[str]:
    return {fold(phrase) for phrase in phrases.split(",")}


_WHOLE = _folded("none, no damage, not damaged, undamaged, intact, unaffected, no visible damage, DS0, no fault found")
_SETTLED = _folded(
    "restored, repaired, fixed, done, completed, finished, resolved, energized, re-energized, back in service, "
    "cancelled, canceled, void, voided, duplicate, rejected, withdrawn, false alarm, no repair needed, no action"
)
# These say so only beside the words that follow them. A road is closed too, and damage may be complete.
_WORKING = _folded("ok, good, fine, normal, working, operational, functional, in service, up")
_BROKEN = _folded(
    "damaged, broken, failed, faulted, fault, cut, down, out, out of service, destroyed, burst, leak, leaking, break, "
    "blocked, flooded, collapsed, offline, not working, non-functional"
)
_ENDED = _folded("closed, complete")
_PENDING = _folded(
    "new, pending, reported, confirmed, assigned, crew assigned, unassigned, dispatched, en route, on site, scheduled, "
    "in progress, started, on hold, waiting, to do, not started, assessed, reopened, not repaired, unrepaired"
)
_DEGREES = _folded("slight, minor, light, moderate, medium, major, heavy, extensive, severe, total, low, high")
_KNOWN = _BROKEN | _PENDING | _DEGREES | {"open", "active"}

_HEADS_DAMAGE = {"damage", "damaged", "failed", "broken", "severity"}
_HEADS_STATE = {"status", "state", "condition", "outcome", "resolution", "disposition"}
_HEADS_DEGREE = {"state", "status", "level", "class", "grade", "degree", "category", "extent"}
_HEADS_DONE = {"restored", "repaired", "fixed", "done", "completed", "complete", "resolved", "cancelled", "canceled"}
_HEADS_WHEN = {"at", "on", "date", "time"}
HEADS_TICKET = {"ticket", "order", "wo", "job", "incident", "case", "report", "call", "request"}


class States:
    """The columns that say whether a row is a job. Words that it does not know leave the row a job, with a notice."""

    def __init__(self, table: Table, notices: list[str]) -> None:
        self.table, self.notices = table, notices
        self._no_job: dict[int, str] = {}
        self._unmarked: dict[int, str] = {}
        self._plain: set[int] = set()  # rows with a plain yes or no, which need no notice
        self._has_tickets = any(HEADS_TICKET & set(words_of(header)) for header in table.headers)
        for header in table.headers:
            words, column = set(words_of(header)) - {"is"}, table.exactly(header)
            if words & _HEADS_DAMAGE and words <= _HEADS_DAMAGE | _HEADS_DEGREE:
                self._read_damage(column, graded=bool(words & _HEADS_DEGREE) or "severity" in words)
            elif words & _HEADS_STATE or fold(header) == "inservice":
                self._read_status(column)
            elif (words & _HEADS_DONE or words > {"closed"}) and words <= _HEADS_DONE | _HEADS_WHEN | {"closed"}:
                self._read_done(column)

    def without_job(self, has_work: Sequence[bool]) -> dict[int, str]:
        """Each such row with its reason. In a survey a blank is no damage, unless the row gives work."""
        reasons = {row: why for row, why in self._unmarked.items() if not has_work[row]} | self._no_job
        if told := sorted(reasons.keys() - self._plain):
            table = self.table
            self.notices.append(
                f"{table.file}, {table.unit} {listed(table.places[row] for row in told)}: no job, as "
                f"{listed(dict.fromkeys(reasons[row] for row in told), 3)}. To plan every row, rename that column."
            )
        return reasons

    def _read_damage(self, column: Column, graded: bool) -> None:
        if not graded and any(cells.is_number(value) and cells.yes_or_no(value) is None for value in column.values):
            return  # amounts, and perhaps the work
        words = _words(column)
        is_survey = "severity" not in fold(column.header) and (graded or fold(column.header) != "damage")
        for row, (value, word) in enumerate(zip(self.table.use("damaged or not", column), words, strict=True)):
            if cells.yes_or_no(value) is False or word in _WHOLE | _SETTLED | _WORKING:
                self._mark(column, row, plain=not graded and cells.yes_or_no(value) is False)
            elif value in (None, "") and is_survey and any(words):
                self._unmarked[row] = f"{column.header!r} is blank"

    def _read_status(self, column: Column) -> None:
        words = _words(column)
        present = set(words)
        no_job = _WHOLE - {"none"} | _SETTLED | (_WORKING if present & _BROKEN else set())
        if present & _DEGREES:
            no_job |= {"none"}
        elif self._has_tickets or present & (_PENDING | _SETTLED) or "repair" in fold(column.header):
            no_job |= _ENDED
        elif "open" in present:
            no_job |= {"complete"}
        for row in (row for row, word in enumerate(words) if word in no_job):
            self._mark(column, row)
        known = no_job | _KNOWN | {""} | ({"complete"} if present & _DEGREES else set())
        unknown = {repr(value): None for value, word in zip(column.values, words, strict=True) if word not in known}
        if present & no_job or not unknown:
            self.table.use("damaged or not", column)
        if unknown and (len(present) > 1 or present & (_WORKING | _ENDED)):
            self.notices.append(
                f"{self.table.file}: rows whose {column.header!r} is {listed(unknown)} are planned as damaged; "
                "remove any that need no repair."
            )

    def _read_done(self, column: Column) -> None:
        """A yes, or a date. Where every row has a date, the list is a record of a past event, to be planned anew."""
        if any(cells.is_number(value) and cells.yes_or_no(value) is None for value in column.values):
            return
        flags = [not cells.is_blank(value) and cells.yes_or_no(value) for value in column.values]
        dated = [
            flag is None and any(map(str.isdigit, str(value))) for flag, value in zip(flags, column.values, strict=True)
        ]
        self.table.use("done", column)
        for row, flag in enumerate(flags):
            if flag or (dated[row] and not all(dated)):
                self._mark(column, row, plain=bool(flag))
        if all(dated):
            self.notices.append(
                f"{self.table.file}: every row has a time under {column.header!r}, yet all are planned."
            )

    def _mark(self, column: Column, row: int, plain: bool = False) -> None:
        self._no_job.setdefault(row, f"{column.header!r} is {column.values[row]!r}")
        if plain:
            self._plain.add(row)


def _words(column: Column) -> list[str]:
    return ["" if value is None or value != value else fold(str(value)) for value in column.values]
