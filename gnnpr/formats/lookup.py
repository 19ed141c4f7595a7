"""Finding what a person means by an id or a name, in any file or option."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, Generic, Self, TypeVar

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.model.records import Node

_MOST_COMPARED = 20_000  # keeps a suggestion quick

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


def as_id(value: object) -> Hashable:
    """JSON holds a tuple as a list. None for what cannot be an id."""
    if type(value) is int or value is None:
        return value
    if isinstance(value, list | tuple):
        parts = tuple(map(as_id, value))
        return None if None in parts else parts
    if isinstance(value, bool) or not isinstance(value, Hashable) or value == "" or value != value:
        return None
    return value


def label(node: Hashable, name: str | None) -> str:
    """The id, with the name where that says more."""
    return str(node) if name in (None, str(node)) else f"{node} ({name})"


class ByKey(Generic[_Item]):
    """Items under their ids or names. Call it with a key as someone typed it, for all that it may mean.

    The very key counts first; else those that differ from it only in type; else also in letter case or spaces.
    """

    def __init__(self, pairs: Iterable[tuple[Any, _Item]]) -> None:
        self.items = grouped(pair for pair in pairs if pair[0] not in (None, ""))

    def __call__(self, typed: object) -> list[_Item]:
        if (key := as_id(typed)) is None:
            return []
        if key in self.items:
            return list(self.items[key])
        near = self._loosely.get(loose(key), [])
        return [item for own in narrowed(near, lambda own: str(own) == str(key)) for item in self.items[own]]

    @cached_property
    def _loosely(self) -> dict[str, list[Any]]:
        return grouped((loose(key), key) for key in self.items)


class Lookup:
    """Nodes by their ids and names. Each look-up is built on first use, since a network may be large."""

    def __init__(self, ids: Iterable[Hashable], names: Iterable[str | None]) -> None:
        self.names = dict(zip(ids, names, strict=True))

    @classmethod
    def of(cls, nodes: Sequence[Node]) -> Self:
        return cls((node.id for node in nodes), (node.name for node in nodes))

    @cached_property
    def by_id(self) -> ByKey[Hashable]:
        return ByKey((node, node) for node in self.names)

    @cached_property
    def by_name(self) -> ByKey[Hashable]:
        return ByKey((name, node) for node, name in self.names.items())

    def called(self, typed: object) -> list[Hashable]:
        """An id goes before a name, unless it is spelled otherwise."""
        found = self.by_id(typed)
        if found and (found[0] == as_id(typed) or str(found[0]) == str(typed)):
            return found
        return list(dict.fromkeys(found + self.by_name(typed)))

    def find(self, typed: object, what: str) -> Hashable:
        """The node that is `called` so. Raises InputError with the candidates unless there is one."""
        if len(found := self.called(typed)) == 1:
            return found[0]
        if found:
            raise InputError(f"{what} {typed!r} is ambiguous; use one of the ids {self._listed(found)}.")
        partial = narrowed(self.names, lambda node: loose(typed) in loose(label(node, self.names[node])))
        raise InputError(
            f"{what} {typed!r} is not the id or name of a node.{self.suggestion(typed)} "
            f"Candidates: {self._listed(partial)}."
        )

    def suggestion(self, typed: object) -> str:
        return suggestion(typed, self.names, self.names.values())

    def _listed(self, nodes: Iterable[Hashable]) -> str:
        return listed((label(node, self.names[node]) for node in nodes), 12)


def suggestion(typed: object, *known: Iterable[object]) -> str:
    """A sentence, with a leading space, that offers the nearest of the known ids and names; or nothing."""
    words = (str(word) for some in known for word in islice(some, _MOST_COMPARED) if word is not None)
    return did_you_mean(str(typed)[:100], words)


def listed_in(text: str, is_known: Callable[[str], object]) -> list[str]:
    """The names in a cell. One may have a comma or a space in it, so each is parted only as far as it is unknown."""
    names = [text]
    for between in r"[;|\n]", r"[,+&/]|\band\b", r"\s":
        parted = []
        for name in names:
            parts = list(filter(None, map(str.strip, re.split(between, name))))
            parted += [name] if is_known(name) or (between == r"\s" and not all(map(is_known, parts))) else parts
        names = parted
    return names


def narrowed(items: Collection[_Item], is_better: Callable[[_Item], object]) -> list[_Item]:
    """The better ones, or all if none is."""
    return list(filter(is_better, items)) or list(items)


def loose(value: object) -> str:
    """What all spellings of one id share. `7.0` is how a data frame with gaps saves the id 7."""
    if (text := str(value)).isalnum() and text.isascii():
        return text.lower()
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return text[:-2] if re.fullmatch(r"-?\d+\.0", text) else text


def grouped(pairs: Iterable[tuple[_Key, _Item]]) -> dict[_Key, list[_Item]]:
    """The items under each key, in their order."""
    groups = defaultdict(list)
    for key, item in pairs:
        groups[key].append(item)
    return groups
