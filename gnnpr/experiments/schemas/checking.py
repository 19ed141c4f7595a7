"""Fit a config to its schema, before anything is run or written.

This happens after Hydra has composed it, and not in a defaults list, so that a command line, a user's own config
files and a stored run all pass the same check.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cache
from types import NoneType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gnnpr.errors import InputError, did_you_mean
from gnnpr.experiments.schemas.values import PATH, VERBATIM, Allowed, ByName, one_of

Config = dict[str, Any]
_ANYTHING = Allowed(lambda _: True, "a value of another type")
_GROUP = Allowed(lambda value: isinstance(value, dict), "a group of keys")


class _Field(NamedTuple):
    type: Any
    optional: bool
    marks: tuple[Any, ...]

    def mark(self, kind: type) -> Any:
        return next((mark for mark in self.marks if isinstance(mark, kind)), None)


def checked(schema: type, config: Config, prefix: str = "") -> Config:
    """`config`, with values of the schema's types, and the defaults of keys that it lacks.

    Raises InputError for a key that is unknown or missing, and for a value of the wrong type or out of range.
    """
    fields, typed = _fields(schema), OmegaConf.structured(schema)
    for key in sorted(config.keys() - fields.keys(), key=str):
        raise InputError(f"there is no config key '{prefix}{key}'.{did_you_mean(str(key), fields)}")
    result = dict(config)
    for key, field in fields.items():
        if key not in config:
            if OmegaConf.is_missing(typed, key):
                raise InputError(f"the config lacks {prefix}{key}; set it.")
            result[key] = _plain(typed[key])
        elif config[key] is None and field.optional:
            continue
        elif is_dataclass(field.type) or field.mark(ByName):
            result[key] = checked(_group_schema(field, config[key], prefix + key), config[key], f"{prefix}{key}.")
        else:
            allowed = field.mark(Allowed) or _ANYTHING
            try:
                typed[key] = _each_text(config[key], _uninterpolated)
                value = _plain(typed[key])
            except OmegaConfBaseException:
                raise _refusal(prefix + key, config[key], allowed, field.optional) from None
            if not allowed.holds(value):
                raise _refusal(prefix + key, config[key], allowed, field.optional)
            result[key] = _each_text(value, os.path.expanduser) if PATH in field.marks else value
    return result


def verbatim_keys(schema: type, prefix: str = "") -> Iterator[str]:
    """The dotted keys of paths and labels, in all the choices of each group."""
    for key, field in _fields(schema).items():
        if PATH in field.marks or VERBATIM in field.marks:
            yield prefix + key
        for inner in choice.schemas.values() if (choice := field.mark(ByName)) else [field.type]:
            if is_dataclass(inner) and isinstance(inner, type):
                yield from verbatim_keys(inner, f"{prefix}{key}.")


def require(key: str, value: Any, allowed: Allowed) -> None:
    """Raises InputError unless the value is allowed."""
    if not allowed.holds(value):
        raise _refusal(key, value, allowed)


def _refusal(key: str, value: Any, allowed: Allowed, optional: bool = False) -> InputError:
    shown = "null" if value is None else repr(value)
    return InputError(f"{key} is {shown}; it must be {allowed.words}{', or null' * optional}.")


def _group_schema(field: _Field, group: Any, key: str) -> type:
    require(key, group, _GROUP)
    if (choice := field.mark(ByName)) is None:
        return field.type
    require(f"{key}.name", group.get("name"), one_of(*choice.schemas))
    return choice.schemas[group["name"]]


@cache
def _fields(schema: type) -> dict[str, _Field]:
    fields = {}
    for key, hint in get_type_hints(schema, include_extras=True).items():
        if optional := NoneType in get_args(hint) and get_origin(hint) in (Union, type(int | None)):
            (hint,) = (part for part in get_args(hint) if part is not NoneType)
        kind, *marks = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        fields[key] = _Field(kind, optional, tuple(marks))
    return fields


def _plain(value: Any) -> Any:
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _each_text(value: Any, change: Any) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_each_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _uninterpolated(text: str) -> str:
    """Escape `${`, so that nothing in a stored config is evaluated."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
