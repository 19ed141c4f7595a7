"""Rows of a damage list that ask for no repair: surveyed and found whole, done already, or cancelled."""

from collections.abc import Sequence
from functools import lru_cache

from gnnpr.errors import listed
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table, fold, words_of


def _folded(phrases: str) -> set[str]:
    return {fold(phrase) for phrase in phrases.split(",")}


_WHOLE = _folded(
    "none, no damage, not damaged, undamaged, intact, unaffected, no visible damage, DS0, no fault, no leak"
)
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
    "in progress, started, on hold, waiting, to do, not started, assessed, reopened, planned, "
    "not restored, not repaired, unrepaired"
)
_DEGREES = _folded("slight, minor, light, moderate, medium, major, heavy, extensive, severe, total, low, high")
_FILLERS = _folded("closed, repair, repairs, work, job, service, power, supply, fully, already, and, by, customer")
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
        self._hints: dict[str, list[int]] = {}  # rows that a column of another meaning seems to settle
        self._plain: set[int] = set()  # rows with a plain yes or no, which need no notice
        self._has_tickets = any(HEADS_TICKET & set(words_of(header)) for header in table.headers)
        for header in table.headers:
            words, column = set(words_of(header)) - {"is"}, table.exactly(header)
            if words == {"ds"}:  # the damage state of fragility studies
                self._read_damage(column, graded=True)
            elif words & _HEADS_DAMAGE and words <= _HEADS_DAMAGE | _HEADS_DEGREE:
                self._read_damage(column, graded=bool(words & _HEADS_DEGREE) or "severity" in words)
            elif fold(header) in _WORKING:
                self._read_working(column)
            elif words & _HEADS_STATE:
                self._read_status(column)
            elif (words & _HEADS_DONE or words > {"closed"}) and words <= _HEADS_DONE | _HEADS_WHEN | {"closed"}:
                self._read_done(column)
            elif header not in table.used:
                self._read_other(column)

    def without_job(self, has_work: Sequence[bool]) -> dict[int, str]:
        """Each such row with its reason. In a survey a blank is no damage, unless the row gives work."""
        reasons = {row: why for row, why in self._unmarked.items() if not has_work[row]} | self._no_job
        if told := sorted(reasons.keys() - self._plain):
            table = self.table
            self.notices.append(
                f"{table.file}, {table.unit} {listed(table.places[row] for row in told)}: no job, as "
                f"{listed(dict.fromkeys(reasons[row] for row in told), 3)}. To plan every row, rename that column."
            )
        for header, rows in self._hints.items():
            if rows := [row for row in rows if row not in reasons]:
                self.notices.append(
                    f"{self.table.where(rows[0])}: {header!r} is {self.table.rows[rows[0]][header]!r}, yet the row is "
                    f"planned in full ({len(rows):,} such); a column status with the word done leaves a row out."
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
        is_region = fold(column.header) == "state" and all(word.isalpha() and len(word) == 2 for word in present)
        if unknown and not is_region and (len(present) > 1 or present & (_WORKING | _ENDED)):
            self.notices.append(
                f"{self.table.file}: rows whose {column.header!r} is {listed(unknown)} are planned as damaged; "
                "remove any that need no repair."
            )

    def _read_working(self, column: Column) -> None:
        """Where all are in service, it is the asset's record from before the event."""
        flags = [cells.yes_or_no(value) for value in column.values]
        if True in flags and False in flags:
            self.table.use("damaged or not", column)
            for row in (row for row, flag in enumerate(flags) if flag):
                self._mark(column, row)

    def _read_other(self, column: Column) -> None:
        """Under any header, cells that are all states are a status. A few among notes are only pointed out."""
        words, no_job = _words(column), _WHOLE - {"none"} | _SETTLED
        is_progress = bool({"complete", "completed", "done", "progress"} & set(words_of(column.header)))
        rows = [row for row, word in enumerate(words) if word in no_job or (is_progress and word == "100")]
        if rows and not is_progress and set(words) <= no_job | _KNOWN | _ENDED | _WORKING | {""}:
            self._read_status(column)
        elif rows:
            self._hints[column.header] = rows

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
    return ["" if value is None or value != value else _gist(str(value)[:200]) for value in column.values]


@lru_cache(4096)
def _gist(text: str) -> str:
    """The cell without case and spaces; of a phrase such as `Closed - restored`, the word that settles it."""
    words = ["completed" if word == "complete" else word for word in words_of(text)]
    if len(words) > 1 and set(words) <= _SETTLED | _FILLERS and (settled := [w for w in words if w in _SETTLED]):
        return settled[0]
    return fold(text).removesuffix("found").removesuffix("observed") if words[:1] == ["no"] else fold(text)
