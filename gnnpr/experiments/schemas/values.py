"""What a schema says of a value beyond its type, which OmegaConf checks. Each goes inside `Annotated`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any


@dataclass(frozen=True, eq=False)
class Allowed:
    """The values for which `holds` is true. `words` completes "it must be …"."""

    holds: Callable[[Any], bool]
    words: str


@dataclass(frozen=True, eq=False)
class ByName:
    """A config group: the key `name` says which of `schemas` the others follow."""

    schemas: Mapping[str, type]


def whole(least: int, most: int = 2**63 - 1) -> Allowed:
    words = f"a whole number from {least} to {most:,}" if most < 2**63 - 1 else f"a whole number, {least} or more"
    return Allowed(lambda value: type(value) is int and least <= value <= most, words)


def one_of(*words: str) -> Allowed:
    return Allowed(lambda value: value in words, f"one of {', '.join(words)}")


def list_of(each: Allowed) -> Allowed:
    return Allowed(
        lambda value: isinstance(value, list) and all(map(each.holds, value)),
        f"a list such as [a,b], each {each.words}",
    )


def one_or_more(each: Allowed) -> Allowed:
    """For a field of type `Any`, since OmegaConf has no union of a value and a list."""
    return Allowed(
        lambda value: each.holds(value) or (bool(value) and list_of(each).holds(value)),
        f"{each.words}, or a list of them",
    )


NUMBER = Allowed(lambda value: type(value) in (int, float) and 0 <= value < math.inf, "a number, 0 or more")
SHARE = Allowed(lambda value: type(value) in (int, float) and 0 <= value <= 1, "a number from 0 to 1")
TEXT = Allowed(lambda value: isinstance(value, str) and bool(value), "text")
NAME_OR_PATH = Allowed(TEXT.holds, "a name or a path")

VERBATIM = "verbatim"  # on the command line it is text as typed, even where Hydra would read a number
PATH = "path"  # the same, and a leading ~ is the home folder

Whole = Annotated[int, whole(0)]
Count = Annotated[int, whole(1)]
Number = Annotated[float, NUMBER]
Share = Annotated[float, SHARE]
Flag = Annotated[bool, Allowed(lambda value: type(value) is bool, "true or false")]
Text = Annotated[str, TEXT]
Texts = Annotated[list[str], list_of(TEXT)]
Label = Annotated[str, TEXT, VERBATIM]
Labels = Annotated[list[str], list_of(TEXT), VERBATIM]
Location = Annotated[str, NAME_OR_PATH, PATH]
Locations = Annotated[list[str], list_of(NAME_OR_PATH), PATH]
