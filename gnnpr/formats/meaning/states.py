"""The headers and words by which a table says that something carries no service."""

from collections.abc import Iterable, Sequence

from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table, fold, without_unit, words_of

NO_COLUMN = "none"  # as --status-column
_SHAPEFILE_HEADER = 10  # letters, to which longer ones are cut
ABSENT = {
    *("planned", "proposed", "future", "underconstruction", "construction", "abandoned", "retired", "removed"),
    *("decommissioned", "disused", "dismantled", "cancelled", "normallyopen"),
}
OFF = {"outofservice", "notinservice", "inactive", "disabled", "off", "offline", "out", "disconnected"}
BROKEN = {"damaged", "broken", "failed", "cut", "down", "destroyed", "burst"}
ON = {"inservice", "active", "enabled", "on", "online", "operational", "existing", "connected", "live", "ok", "built"}
# Headers of a yes or no, and of a word or a code.
SERVING = ("inservice", "active", "isactive", "enabled", "operational")
NOT_SERVING = ("outofservice", "inactive", "disabled", *sorted(ABSENT - {"construction", "future", "removed"}))
STATES = ("status", "brstatus", "state", "lifecycle", "lifecyclestatus")
SWITCHES = {"switch", "switches", "sw", "breaker", "breakers", "fuse", "fuses", "recloser", "reclosers", "disconnector"}
VALVES = {"valve", "valves", "gate", "gates", "barrier", "barriers"}
_SWITCH_TYPES = {"cb", "lbs", "ls", "ds"}  # as pandapower and SimBench abbreviate them
_ELECTRIC = {"bus", "kv", "voltage", "phase", "feeder", *SWITCHES}
_KINDS = ("type", "kind", "class", "category", "subtype", "assettype", "elementtype", "nodetype", "featuretype")
_TRANSLATED = dict.fromkeys(("cerrada", "cerrado", "fechada", "fechado", "fermé", "fermée", "geschlossen"), "closed")
_TRANSLATED |= dict.fromkeys(("abierta", "abierto", "aberta", "aberto", "ouvert", "ouverte", "offen"), "open")
_TRANSLATED |= {"shut": "closed", "opened": "open"}


def name_of(header: str, names: Iterable[str]) -> str | None:
    """The one of these names that a header spells, perhaps as a shapefile cut it short."""
    own, cut = without_unit(header), len(header) == _SHAPEFILE_HEADER
    found = [name for name in names if name == own or (cut and len(own) > 6 and name.startswith(own))]
    return min(found, key=len, default=None)


def tells_a_state(header: str) -> bool:
    """As `switch_state` and `NORMALPOSITION` do."""
    return without_unit(header).endswith(("status", "state", "position")) and without_unit(header) != "position"


def columns(table: Table, names: Sequence[str]) -> list[Column]:
    return [table.exactly(header) for header in table.headers if name_of(header, names)]


def words_in(column: Column) -> list[str]:
    """Each cell's word, folded; empty for a blank."""
    folded = ("" if cells.is_blank(value) else fold(str(value)) for value in column.values)
    return [_TRANSLATED.get(word, word) for word in folded]


def kinds_in(table: Table) -> list[set[str]]:
    """For each row, the words of its kind and of its table's title."""
    stated = [column.values for column in columns(table, _KINDS)]
    titles = [name.replace("\\", "/").rpartition("/")[2] for name in table.origins or [table.title] * len(table.places)]
    return [{word for text in texts for word in words_of(str(text))} for texts in zip(titles, *stated, strict=True)]


def holds_switches(table: Table) -> bool:
    return all(kind & (SWITCHES | _SWITCH_TYPES) for kind in kinds_in(table))


def is_electric(table: Table) -> bool:
    return not _ELECTRIC.isdisjoint(word for header in (*table.headers, table.title) for word in words_of(header))


def shut_word(table: Table, words: list[str]) -> str:
    """An open switch carries nothing, and neither does a closed pipe or road. Most links of a network do carry."""
    if not {"open", "closed"} & set(words) or VALVES & set(words_of(table.title)):
        return "closed"
    electric = is_electric(table) or holds_switches(table)
    return "open" if electric or words.count("closed") > 3 * words.count("open") else "closed"
