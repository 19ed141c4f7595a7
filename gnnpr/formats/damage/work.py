"""Which column of a damage list holds the repair work."""

from gnnpr.errors import InputError, listed
from gnnpr.formats.meaning import amounts, unused
from gnnpr.formats.meaning.work import is_work, unit_in_header
from gnnpr.formats.rosters.times import HOUR
from gnnpr.formats.tables import cells, headers
from gnnpr.formats.tables.table import Column, Table, without_unit
from gnnpr.options import Options


def named_work(table: Table, options: Options) -> Column | None:
    """By its usual name, or the user's. Raises InputError if its unit is one of use."""
    column = table.column(options.link_demand_column or "", options.demand_column or "", *headers.WORK)
    if column and not options.demand_column and (unit := amounts.flow_unit(table, column)):
        raise InputError(
            f"{table.file}: {column.header!r} is in {unit}, which is use and not repair work; "
            "name the work with --demand-column."
        )
    return column


def likely_work(table: Table, notices: list[str]) -> Column | None:
    """The one column whose header suggests repair work. Raises InputError if there are several."""
    found = [column for column in unused.work_columns(table) or _bare_time(table) if any(map(is_work, column.values))]
    found = [column for column in found if any(cells.yes_or_no(value) is None for value in column.values)] or found
    found = [column for column in found if without_unit(column.header) != "damage"] or found
    names = " and ".join(repr(column.header) for column in found)
    if len(found) == 2 and (both := _hours_and_minutes(table, *found)):
        found = [both]
    if len(found) > 1:
        names = listed(repr(column.header) for column in found)
        raise InputError(f"{table.file}: {names} could be the repair work; name one with --demand-column.")
    if found:
        notices.append(f"{table.file}: {names} is taken as the repair work; see --demand-column.")
    return found[0] if found else None


def _bare_time(table: Table) -> list[Column]:
    """Among other columns, or the same in every row, `time` is when the damage happened."""
    if not (column := table.column("time")):
        return []
    varies = len(set(map(str, column.values))) > 1 or len(column.values) == 1
    alone = len(table.headers) <= 2 + ("target" in table.used.values())
    numbers = any(map(cells.is_number, column.values))
    return [column] if numbers and (unit_in_header(table, column) or (alone and varies)) else []


def _hours_and_minutes(table: Table, hours: Column, minutes: Column) -> Column | None:
    if (unit_in_header(table, hours), unit_in_header(table, minutes)) != (HOUR, HOUR / 60):
        return None
    pairs = [(a or 0, b or 0) for a, b in zip(hours.values, minutes.values, strict=True)]
    if not all(str(a).isdecimal() and str(b).isdecimal() and len(str(b)) < 3 and int(b) < 60 for a, b in pairs):
        return None
    table.use("demand", minutes)
    blank = [cells.is_blank(a) and cells.is_blank(b) for a, b in zip(hours.values, minutes.values, strict=True)]
    return Column(hours.header, [None if gap else f"{a} h {b} min" for (a, b), gap in zip(pairs, blank, strict=True)])
