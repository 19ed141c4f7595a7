"""What became of each row of the damage list. `read` leaves it on the problem, as `problem.account`."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

JOB = "a job"
ADDED = "added to another row's job"
REPEATED = "a repeat of another row"
UNDAMAGED = "undamaged, done or cancelled"
NO_SERVICE = "unreachable or out of service"
NO_REPORT = "a header, a total or a blank"
FATES = (JOB, ADDED, REPEATED, UNDAMAGED, NO_SERVICE, NO_REPORT)


class Entry(NamedTuple):
    """One row. Its texts hold the user's own words, and are empty where they do not apply."""

    file: str
    place: str  # as in `line 3`
    fate: str  # one of FATES
    element: str = ""  # as in `link 'P3' (1 – 3)`
    matched_by: str = ""  # the column, or the columns of its ends or its place
    work: int | float | None = None
    note: str = ""  # why it gives no job of its own


def summary(account: Iterable[Entry]) -> str:
    """As in `5 rows: 4 a job; 1 a repeat of another row`, where the counts add up."""
    counts = Counter(entry.fate for entry in account)
    rows = f"{counts.total():,} row{'s' * (counts.total() != 1)}"
    return f"{rows}: {'; '.join(f'{counts[fate]:,} {fate}' for fate in FATES if counts[fate])}" if counts else rows
