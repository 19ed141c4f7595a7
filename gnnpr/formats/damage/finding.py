"""The element that each row of one damage table means: by its ids, by its ends, or by its place."""

from collections.abc import Sequence

from gnnpr.errors import InputError, listed
from gnnpr.formats.damage.index import Hit
from gnnpr.formats.damage.matching import Matcher
from gnnpr.formats.damage.naming import ROWS_SAMPLED, SETTLE, Namings, is_running
from gnnpr.formats.damage.places import Places
from gnnpr.formats.tables.headers import Columns
from gnnpr.formats.tables.table import Table, words_of


class Finder:
    """Only `rows` are judged: the others are no jobs. Raises InputError for a row that names no one element."""

    def __init__(self, table: Table, rows: Sequence[int], matcher: Matcher, places: Places, chosen: Columns) -> None:
        self.table, self.matcher, self.places = table, matcher, places
        self._is_on_map = False
        self.points, before = places.of(table), set(table.used)
        self._placed_by = listed(repr(header) for header in table.headers if table.used.get(header) == "position")
        self.namings = namings = Namings(table, rows, matcher, chosen)
        placed = [row for row in rows if self.points[row]][:ROWS_SAMPLED]
        if placed and not namings.ends:
            self._weigh_places(placed)
        if rows and table.headers and not (namings.columns or namings.ends or placed):
            first = next((header for header in table.headers if header not in before), table.headers[0])
            namings.notices.append(f"{table.file}: {first!r} is taken for the ids; head it id to say so.")
            namings.columns = [table.exactly(first)]
        self._doubt_running_number(bool(placed))
        namings.settle()

    def hit(self, row: int) -> tuple[Hit, str]:
        """The element, and how it was found."""
        point, where = self.points[row], self.table.where(row)
        if not point or self.namings.of(row) or self.namings.has_ends(row):
            return self.namings.hit(row)
        if not (found := self.places.nearest(point, self.namings.kinds[row])):
            raise InputError(
                f"{where}: it names no node and no link, and none lies near {point[0]:.10g},{point[1]:.10g}; "
                "fill in an id, or give the place in the coordinates of the network."
            )
        gap = f"{found.distance:.3g} {self.places.unit}"
        if found.rival:
            self.matcher.doubts["place"].append(
                f"{where}: its place is taken for {found.hit}, {gap} away, but {found.rival} is about as near; "
                "an id settles it."
            )
        return found.hit, f"its place, {gap} away"

    def _doubt_running_number(self, has_points: bool) -> None:
        """A list that numbers its rows and says where each is may name no element at all."""
        namings, table = self.namings, self.table
        told = [h for h in table.headers if {"address", "street", "location"} & set(words_of(h))]
        places = self._placed_by if has_points else listed(map(repr, told))
        first = namings.columns[0] if namings.columns and not namings.ends else None
        if first and places and not self._is_on_map and namings.may_be_own(first) and is_running(first):
            namings.notices.append(
                f"{table.file}: {first.header!r} is taken for ids of the network, though it may only count the rows; "
                f"the place in {places} cannot be found on the network's map."
            )

    def _weigh_places(self, rows: list[int]) -> None:
        namings, file = self.namings, self.table.file
        near = {row: found for row in rows if (found := self.places.nearest(self.points[row], namings.kinds[row]))}  # type: ignore[arg-type]
        if not near:
            return
        self._is_on_map = True
        named = {row: hits for row in near for naming in namings.of(row)[:1] if (hits := self.matcher.hits(naming))}
        elsewhere = [
            row
            for row, hits in named.items()
            if min(self.places.distance(hit, self.points[row]) for hit in hits)  # type: ignore[arg-type]
            > 2 * near[row].distance + self.places.reach / 2
        ]
        first = namings.columns[0] if namings.columns else None
        is_own = first and namings.may_be_own(first) and (is_running(first) or len(named) < len(near))
        if not first or not namings.fitting or (is_own and 2 * (len(named) - len(elsewhere)) <= len(near)):
            passed = f", not by {first.header!r}; {SETTLE}" if first else "; gnnpr inspect shows each"
            namings.notices.append(
                f"{file}: each row is matched by its place ({self._placed_by or 'its line'}){passed}."
            )
            namings.columns = []
        elif elsewhere:
            row = elsewhere[0]
            namings.notices.append(
                f"{self.table.where(row)}: {first.header!r} names {named[row][0]}, and counts, but its place "
                f"({self._placed_by}) is at {near[row].hit}; {len(elsewhere):,} of {len(named):,} rows differ so."
            )
