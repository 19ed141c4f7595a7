"""Two rows on one element: two breaks, whose work adds up, or one that is reported twice."""

from gnnpr.formats.damage.states import HEADS_TICKET
from gnnpr.formats.tables import headers, keys
from gnnpr.formats.tables.table import GEOMETRY, Column, Table, words_of

_HEADS_POSITION = {"chainage", "loc", "location", "position", "milepost", "km", "distance", "offset", "address", "span"}


def are_two_breaks(table: Table, first: int, second: int) -> bool | None:
    """Whether two rows differ in their position. False also for one ticket; None if nothing tells."""
    if are_one_ticket(table, first, second):
        return False
    placed = [
        header
        for header in table.headers
        if header == GEOMETRY or table.used.get(header) == "position" or _HEADS_POSITION & set(words_of(header))
    ]
    return _differ(table, placed, first, second)


def are_one_ticket(table: Table, first: int, second: int) -> bool | None:
    """By the list's own ids; None if it has none."""
    own = [header for header in table.headers if header not in table.used]
    tickets = [header for header in own if _heads_ticket(header)]
    tickets = tickets or [header for header in own if keys.likeness(Column(header, [])) == keys.COUNTER]
    differ = _differ(table, tickets, first, second)
    return None if differ is None else not differ


def _heads_ticket(header: str) -> bool:
    words = set(words_of(header))
    return bool(words & HEADS_TICKET) and words <= {*HEADS_TICKET, *headers.ID_WORDS, "work"}


def _differ(table: Table, columns: list[str], first: int, second: int) -> bool | None:
    pairs = [(table.rows[first].get(header), table.rows[second].get(header)) for header in columns]
    filled = [(a, b) for a, b in pairs if a not in (None, "") and b not in (None, "")]
    return any(a != b for a, b in filled) if filled else None
