"""Which of a file's sheets or layers hold the network."""

import re
from collections.abc import Sequence

from gnnpr.errors import InputError, listed
from gnnpr.formats.tables import keys
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Table, fold, stacked, words_of

_NAMES = {"nodes": ("nodes", "node", "sites"), "links": ("links", "edges", "arcs", "link", "edge")}
_PARTS = {
    "nodes": "node|junction|reservoir|tank|bus|substation|station|site|customer|meter|valve|hydrant|plant|source|well"
    "|pump|generator|load|pole|manhole|fitting|cabinet|exchange",
    "links": "link|edge|pipe|pipeline|main|line|cable|pump|valve|trafo|transformer|conduit|lateral|service|feeder|fibre"
    "|fiber|duct|branch|circuit|switch|conductor|breaker|fuse|recloser|impedance|dcline",
}
_ASIDE = {"old", "copy", "backup", "planned", "proposed", "future", "abandoned", "draft", "res", "result", "results"}
_DAMAGE = {"damage", "damages", "damaged", "faults", "failures", "failed", "breaks", "repairs", "cuts", "outages"}


def is_named(file: File, title: str) -> bool:
    return fold(title) in map(fold, file.layers)


def is_damage(title: str) -> bool:
    return not _DAMAGE.isdisjoint(words_of(title))


def is_aside(title: str) -> bool:
    """Whether it is named as damage, as results, or as another version of the network."""
    return is_damage(title) or not _ASIDE.isdisjoint(words_of(title))


def could_be_part(title: str) -> bool:
    """Whether it is named after a kind of node or link, and not as a table of their types or profiles."""
    words = words_of(title)
    return bool(words) and not is_aside(title) and any(_is_part(words[-1], kind) for kind in _PARTS)


def is_plain_part(title: str) -> bool:
    """Whether a kind of node or link is the whole of its name, as in `Line` and `pipes`."""
    return fold(title) in _NAMES["links"] or (len(words_of(title)) == 1 and could_be_part(title))


def name_unread_damage(file: File, titles: Sequence[str], taken: Sequence[Table], word: str) -> None:
    if unread := [repr(title) for title in titles if title not in {table.title for table in taken}]:
        file.notices.append(f"{file.name}: damage is read from {_titles(taken)}, not from the {word} {listed(unread)}.")


def pick(file: File, tables: Sequence[Table], kind: str, word: str) -> list[Table]:
    """Of the `word`s (sheets or layers) that could hold the `kind` (nodes or links), those that do.

    Raises InputError if their titles do not settle it.
    """
    if named := [table for table in tables if is_named(file, table.title)]:
        return named
    if len(tables) < 2:
        return list(tables)
    sound = [table for table in tables if not is_aside(table.title)]
    taken = [table for table in tables if fold(table.title) in _NAMES[kind]]
    if not taken and all(is_damage(table.title) for table in tables if table not in sound[:1]):
        taken = sound
    taken = taken or [table for table in sound if _is_part(table.title, kind)]
    if not taken:
        raise InputError(
            f"{file.name}: the {word}s {_titles(tables)} could hold the {kind}; "
            f"name one {kind}, or choose with --layer."
        )
    left = [table for table in tables if table not in taken and (kind == "links" or word == "layer" or _ours(table))]
    if left or len(taken) > 1:
        others = f", not from {_titles(left)}" if left else ""
        damage = " Give a list of damage with --damage." if any(is_damage(table.title) for table in left) else ""
        file.notices.append(
            f"{file.name}: the {kind} are read from {_titles(taken)}{others}. "
            f"To choose the {word}s, repeat --layer.{damage}"
        )
    return taken


def all_nodes(file: File, tables: Sequence[Table]) -> Table:
    """Several tables of nodes as one. Where they head their ids differently, each one's likeliest becomes `id`."""
    columns = [{column.header: column for column in keys.id_columns(table)} for table in tables]
    shared = [column for header, column in columns[0].items() if all(header in others for others in columns)]
    if not file.chosen.id and all(keys.likeness(column) == keys.FEATURE_NUMBER for column in shared):
        for table, own in zip(tables, columns, strict=True):
            if own and len(tables) > 1:
                table.put("id", next(iter(own.values())).values)
    return stacked(tables)


def _is_part(title: str, kind: str) -> bool:
    return any(re.fullmatch(f"(?:{_PARTS[kind]})(?:e?s)?", word) for word in words_of(title))


def _ours(table: Table) -> bool:
    return any(fold(header).startswith(("utility", "demand", "control", "repair")) for header in table.headers)


def _titles(tables: Sequence[Table]) -> str:
    return listed((repr(table.title) for table in tables), 12)
