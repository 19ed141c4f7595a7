"""Finding the node that a person means."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Self, TypeVar

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.model.records import Node

MOST_COMPARED = 40_000  # keeps a suggestion quick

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


class Lookup:
    """Nodes by their ids and names, however they are spelled."""

    def __init__(self, ids: Iterable[Hashable], names: Iterable[str | None]) -> None:
        self.names = dict(zip(ids, names, strict=True))

    @classmethod
    def of(cls, nodes: Sequence[Node]) -> Self:
        return cls((node.id for node in nodes), (node.name for node in nodes))

    def called(self, typed: object) -> list[Hashable]:
        """By their id, or else by their name."""
        return self.by_id(typed) or self.by_name(typed)

    def by_id(self, typed: object) -> list[Hashable]:
        """The node with that id; or else those whose id differs only in type, letter case or spaces."""
        if (key := as_id(typed)) in self._ids:
            return [self._ids[key]]
        near = [] if key is None else self._by_loose_id.get(loose(key), [])
        return [node for node in near if str(node) == str(key)] or near

    def by_name(self, typed: object) -> list[Hashable]:
        near = self._by_loose_name.get(loose(typed), [])
        return [node for node in near if self.names[node] == str(typed)] or near

    def find(self, typed: object, what: str) -> Hashable:
        """The node with that id, or else that name. Raises InputError with the candidates unless there is one."""
        found = self.by_id(typed)
        if not found or (found[0] != as_id(typed) and str(found[0]) != str(typed)):
            found = list(dict.fromkeys([*found, *self.by_name(typed)]))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{what} {typed!r} is ambiguous; use one of the ids {self._listed(found)}.")
        partial = [node for node, name in self.names.items() if loose(typed) in loose(label(node, name))]
        raise InputError(
            f"{what} {typed!r} is not the id or name of a node.{self.suggestion(typed)} "
            f"Candidates: {self._listed(partial or self.names)}."
        )

    def suggestion(self, typed: object) -> str:
        return did_you_mean(str(typed)[:100], islice(self.spellings(), MOST_COMPARED))

    def spellings(self) -> Iterator[str]:
        return (str(word) for pair in self.names.items() for word in pair if word is not None)

    def _listed(self, nodes: Iterable[Hashable]) -> str:
        return listed((label(node, self.names[node]) for node in nodes), 12)

    @cached_property
    def _ids(self) -> dict[Hashable, Hashable]:
        return {node: node for node in self.names}

    @cached_property
    def _by_loose_id(self) -> dict[str, list[Hashable]]:
        return grouped((loose(node), node) for node in self.names)

    @cached_property
    def _by_loose_name(self) -> dict[str, list[Hashable]]:
        return grouped((loose(name), node) for node, name in self.names.items() if name is not None)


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
