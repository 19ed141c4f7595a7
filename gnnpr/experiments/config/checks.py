"""Checks of a config's keys and values, made before anything is run or written."""

import math
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from gnnpr.errors import InputError, did_you_mean
from gnnpr.experiments.config.command import CONFIGS, Config, shipped

Rule = tuple[Callable[[Any], bool], str]
IMPORT_ADVICE = "The setting imports=[MODULE] imports a module of yours."


def whole(least: int, most: int = 2**63 - 1) -> Rule:
    wanted = f"a whole number from {least} to {most:,}" if most < 2**63 - 1 else f"a whole number, {least} or more"
    return lambda value: type(value) is int and least <= value <= most, wanted


def one_of(*words: str) -> Rule:
    return lambda value: value in words, f"one of {', '.join(words)}"


def optional(rule: Rule) -> Rule:
    return lambda value: value is None or rule[0](value), f"{rule[1]}, or null"


def list_of(rule: Rule, least: int = 0) -> Rule:
    def holds(value: Any) -> bool:
        return isinstance(value, list) and len(value) >= least and all(map(rule[0], value))

    return holds, f"a list such as [a,b], each {rule[1]}"


def one_or_more(rule: Rule) -> Rule:
    return lambda value: rule[0](value) or list_of(rule, 1)[0](value), f"{rule[1]}, or a list of them"


NUMBER: Rule = (lambda value: type(value) in (int, float) and 0 <= value < math.inf, "a number, 0 or more")
SHARE: Rule = (lambda value: type(value) in (int, float) and 0 <= value <= 1, "a number from 0 to 1")
TEXT: Rule = (lambda value: isinstance(value, str) and bool(value), "text")
NAME: Rule = (lambda value: TEXT[0](value) or type(value) is int, "a name or a path")
_ANYTHING: Rule = (lambda _: True, "")
_BY_TYPE: dict[type, Rule] = {
    bool: (lambda value: type(value) is bool, "true or false"),
    int: whole(0),
    float: NUMBER,
    str: TEXT,
    list: list_of(TEXT),
}
_BY_KEY: dict[str, Rule] = {
    "run_dir": optional(NAME),
    "resume": optional(NAME),
    "logger.mode": one_of("auto", "online", "offline"),
    "logger.entity": optional(TEXT),
    "logger.group": optional(NAME),
    "trainer.threads": whole(1, 1024),
    "scenario.nodes": whole(2, 5000),
    "scenario.kind": optional(TEXT),
    "scenario.resources": optional(one_or_more(NUMBER)),
    "model.init": optional(TEXT),
    "model.width": whole(2, 4096),
    "model.hidden": whole(1, 65_536),
    "model.gamma": SHARE,
    "model.encoder": (lambda value: isinstance(value, dict) and TEXT[0](value.get("_target_")), "keys with a _target_"),
    "model.validation.scenarios": whole(1),
    "model.updates": optional(whole(1)),
    "model.episodes": optional(whole(1)),
    "model.clip_norm": optional(NUMBER),
}


def check(config: Config, expected: Config, rules: dict[str, Rule] | None = None, prefix: str = "") -> None:
    """Raises InputError unless `config` has the keys of `expected`, with values that pass their rule.

    A key without a rule takes values of the type that it has in `expected`.
    """
    for key in sorted(config.keys() - expected.keys(), key=str):
        raise InputError(f"there is no config key '{prefix}{key}'.{did_you_mean(str(key), expected)}")
    for key, example in expected.items():
        if key not in config:
            raise InputError(f"the config lacks {prefix}{key}; set it.")
        rule = (_BY_KEY | (rules or {})).get(prefix + key)
        if isinstance(example, dict) and rule is None:
            require(prefix + key, config[key], (lambda value: isinstance(value, dict), "a group of keys"))
            check(config[key], example, rules, f"{prefix}{key}.")
        else:
            require(prefix + key, config[key], rule or _BY_TYPE.get(type(example), _ANYTHING))


def require(key: str, value: Any, rule: Rule) -> None:
    if not rule[0](value):
        raise InputError(f"{key} is {'null' if value is None else repr(value)}; it must be {rule[1]}.")


def chosen(config: Config, group: str) -> Config:
    """The shipped file of a config group that `config[group]["name"]` names."""
    name = config[group].get("name") if isinstance(config.get(group), dict) else None
    require(f"{group}.name", name, one_of(*sorted(path.stem for path in (CONFIGS / group).glob("*.yaml"))))
    return shipped(f"{group}/{name}")


def import_modules(names: list[str]) -> None:
    """Import a user's modules, from the working folder too. Raises InputError for one that is not found."""
    if names and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    for name in names:
        try:
            import_module(name)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(
                f"cannot import {name!r} ({error}); put it in this folder or on PYTHONPATH, and name it without .py."
            ) from error
