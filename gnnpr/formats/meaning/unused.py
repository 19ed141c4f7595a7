"""Notices on columns that look meant for a plan, and play no part in it."""

import re
from collections.abc import Iterator

from gnnpr.errors import listed
from gnnpr.formats.jobs import is_work, unit_in_header
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table, words_of
from gnnpr.options import Options

_REPAIR = re.compile(r"repair.*|restor.*|fix|mttr")
_DAMAGE = {"damage", "damaged", "broken", "failed", "cut"}  # alone; with other words they tell its time, place or size
_WORK = re.compile(r"work|effort|hours|hrs|minutes|mins|days|duration|downtime")
# With one of these words, a header tells where, when, how badly or by whom, and not how long.
_NOT_WORK = {
    *(
        "travel",
        "drive",
        "cost",
        "date",
        "year",
        "last",
        "chance",
        "probability",
        "id",
        "order",
        "code",
        "no",
        "number",
    ),
    *("loc", "location", "position", "pos", "chainage", "distance", "km", "length", "size", "area", "diameter"),
    *(
        "state",
        "status",
        "level",
        "class",
        "grade",
        "type",
        "ratio",
        "rate",
        "percent",
        "priority",
        "count",
        "customers",
    ),
    *("start", "started", "end", "at", "since", "unit", "units", "shift", "crews"),
}
_HYDRAULIC = {"elevation", "elev", "pattern", "head", "pressure"}


def of_nodes(table: Table, utility: Column | None, demand: Column | None, options: Options) -> Iterator[str]:
    if options.damage is not None:
        if demand and has_amounts(demand):
            use = "" if utility else " If it is water or power use, set --utility-column."
            yield f"{table.file}: {demand.header!r} is ignored, as --damage gives all the damage.{use}"
        return
    if not (demand and options.demand_column):
        yield from _other_work(table, demand, utility, "--demand-column")
        if demand and not utility and not _HYDRAULIC.isdisjoint(word for h in table.headers for word in words_of(h)):
            yield f"{table.file}: {demand.header!r} is taken as repair work; if it is water use, set --utility-column."


def of_links(table: Table, demand: Column | None, options: Options) -> Iterator[str]:
    if (utility := table.column("utility")) and has_amounts(utility):
        yield f"{table.file}: {utility.header!r} is ignored; only nodes have a utility."
    if options.damage is not None:
        if demand and has_amounts(demand):
            yield f"{table.file}: {demand.header!r} is ignored, as --damage gives all the damage."
    elif not (demand and (options.demand_column or options.link_demand_column)):
        yield from _other_work(table, demand, None, "--link-demand-column")


def _other_work(table: Table, demand: Column | None, utility: Column | None, option: str) -> Iterator[str]:
    others = [repr(column.header) for column in work_columns(table, bool(demand)) if column not in (demand, utility)]
    if others:
        beside = f" {demand.header!r} is taken as the repair work, and" if demand else ""
        yield f"{table.file}:{beside} {listed(others)} is ignored; if it is the repair work, set {option}."


def work_columns(table: Table, plainly: bool = False) -> list[Column]:
    """Those whose header and numbers suggest repair work or damage; with `plainly`, only if the header says so."""
    found = []
    for header in table.headers:
        words = words_of(header)
        is_long = any(map(_WORK.fullmatch, words)) or bool(unit_in_header(table, Column(header, [])))
        of_damage = not _DAMAGE.isdisjoint(words) and (is_long or set(words) <= {*_DAMAGE, "is"})
        vaguely = any(map(_WORK.fullmatch, words)) or words == ["outage"] or ("outage" in words and is_long)
        likely = any(map(_REPAIR.fullmatch, words)) or of_damage or (vaguely and not plainly)
        other = _NOT_WORK & set(words) or ("crew" in words and not any(map(_WORK.fullmatch, words)))
        if likely and not other and header not in table.used and has_amounts(column := table.exactly(header)):
            found.append(column)
    return found


def has_amounts(column: Column) -> bool:
    given = [value for value in column.values if not cells.is_blank(value) and cells.yes_or_no(value) is not False]
    return any(is_work(value) or cells.yes_or_no(value) for value in given[:1000])
