"""The words by which people and models name kinds of element."""

from functools import lru_cache
from typing import NamedTuple

from gnnpr.formats.tables.table import words_of

NODE, LINK, PART = "node", "link", "part"  # a part sits at a node of a power model, as a generator does
_WORDS = {
    # (what it may be, its family): the words. Words of one family are synonyms; those of none are general.
    ((NODE,), ""): "node bus junction site station substation vertex manhole reservoir tank",
    ((LINK,), ""): "link edge branch segment road arc",
    ((LINK,), "pipe"): "pipe main",
    ((LINK,), "line"): "line cable dcline",
    ((LINK,), "transformer"): "trafo",
    ((NODE, LINK), "transformer"): "transformer",
    ((NODE, LINK), "pump"): "pump",
    ((NODE, LINK), "valve"): "valve",
    ((NODE, LINK), "switch"): "switch breaker",
    ((LINK,), "impedance"): "impedance",
    ((NODE, LINK, PART), "shunt"): "shunt ward xward",
    ((NODE, LINK, PART), "generator"): "generator gen sgen grid",
    ((NODE, LINK, PART), "load"): "load motor",
    ((NODE, LINK, PART), "store"): "store storage battery",
}
KINDS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
ANYTHING = frozenset((NODE, LINK, PART))


class Kind(NamedTuple):
    word: str = ""  # as in KINDS; empty if nothing is said
    may_be: frozenset[str] = ANYTHING
    family: str = ""


@lru_cache(4096)
def kind_in(text: str) -> Kind:
    """What a header, a table's title or a cell such as `main break` says of an element."""
    forms = (form for word in words_of(text) for form in (word, word.removesuffix("s"), word.removesuffix("es")))
    found = [Kind(form, frozenset(KINDS[form][0]), KINDS[form][1]) for form in forms if form in KINDS]
    if not found:
        return Kind()
    narrowest = min(found, key=lambda kind: len(kind.may_be))
    return narrowest if all(narrowest.may_be <= kind.may_be for kind in found) else Kind()
