"""From a command line to a job with a plain config, by way of Hydra, with its errors as one line."""

import argparse
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NoReturn, TypeVar
from unittest.mock import patch

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gnnpr.errors import InputError, did_you_mean
from gnnpr.experiments.config.overrides import for_hydra, in_quotes
from gnnpr.experiments.config.schema import Config
from gnnpr.experiments.printing import show

T = TypeVar("T")

_PACKAGE = Path(__file__).resolve().parents[2]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs/train.yaml").is_file() else _PACKAGE.parent / "configs"
_log = logging.getLogger("gnnpr")


@dataclass
class Job:
    """One run of a command. In a sweep, `run_dir` is the job's own folder."""

    config: Config
    typed: tuple[str, ...]  # the keys on the command line
    model_file: str | None  # the one of configs/model/ that was chosen
    sweep: str | None = None  # its name
    stage: Literal["first", "then"] | None = None  # of a training in two stages
    quiet: bool = False  # for a caller in Python, who gets the results as values

    def show(self, *lines: str) -> None:
        if not self.quiet:
            show(*lines)


class Stopped(SystemExit):
    """Ctrl-C or SIGTERM. It is no KeyboardInterrupt, which `solve` would take as a wish for its best plan so far."""

    def __init__(self, signal_number: int = signal.SIGINT) -> None:
        super().__init__(128 + signal_number)


def run(name: str, task: Callable[[Job], object], argv: list[str]) -> None:
    """The command `name`: run `task` on configs/`name`.yaml and `argv`, once or for each job of a sweep.

    Raises InputError for a command line or config that Hydra refuses.
    """
    single: list[Job] = []

    def launched(config: DictConfig) -> None:
        own = HydraConfig.get()
        job = _job(config, own.overrides.task, own.runtime.choices)
        if own.mode != RunMode.MULTIRUN:
            single.append(job)  # it runs outside Hydra, which would add a line to each error
            return
        job.config["run_dir"], job.sweep = str(Path(own.sweep.dir, str(own.sweep.subdir))), Path(own.sweep.dir).name
        if not _log.handlers:  # a launcher's process
            _log.addHandler(logging.StreamHandler())
            _log.setLevel(logging.INFO)
        _log.info("Job %s: %s", own.job.num, " ".join(own.overrides.task))
        task(job)

    overrides, flags = for_hydra(argv)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra prints its errors itself
    with handling({signal.SIGINT: _stop}):
        with (
            _own_hydra(name, argv),
            _launchers_heard(),
            patch.object(sys, "argv", [f"gnnpr {name}", *overrides, *flags]),
            # From Python 3.14, argparse refuses a help text that is no string, and Hydra 1.3 has one.
            patch.object(argparse.ArgumentParser, "_check_help", lambda *_: None, create=True),
        ):
            hydra.main(str(CONFIGS), name, version_base="1.3")(launched)()
        for job in single:
            task(job)


def call(name: str, task: Callable[[Job], T], words: tuple[str, ...]) -> T:
    """The same from Python: one quiet job, whose result it returns."""
    for word in words:
        if not isinstance(word, str):
            raise InputError(f'{name} takes each setting as a text of its own, such as "run_dir=runs/a", not {word!r}.')
    overrides, flags = for_hydra(words)
    if len(flags) == 2 and flags[0] in ("--config-dir", "-cd"):
        overrides.append(f"hydra.searchpath=[{in_quotes(f'file://{os.path.abspath(flags[1])}')}]")
    elif flags:
        raise InputError(f"cannot read {flags[0]}; from Python, each call is one run, and each setting is key=value.")
    with _own_hydra(name, words):
        job = _composed(name, overrides)
    try:
        with handling({signal.SIGINT: _stop}):
            return task(job)
    except Stopped as stop:
        if stop.code == Stopped().code:
            raise KeyboardInterrupt from None
        raise


def shipped(name: str) -> Config:
    """The values in one file of configs/, such as `model/gnn`."""
    values: Any = OmegaConf.to_container(OmegaConf.load(CONFIGS / f"{name}.yaml"))
    return {key: value for key, value in values.items() if key not in ("defaults", "hydra")}


def flat(config: Config, prefix: str = "") -> Config:
    """The values by their dotted keys."""
    values: Config = {}
    for key, value in config.items():
        values |= flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return values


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


def named_or_own(key: str, name: str, known: Sequence[str]) -> Any:
    """One of the `known` names, or the function `module.name` of a user's. Raises InputError if it is neither."""
    module, _, attribute = name.rpartition(".")
    if name in known:
        return name
    if not module:
        raise InputError(f"{key} has {name!r}; use {', '.join(known)}, or a function of yours as my_module.name.")
    import_modules([module])
    if not callable(function := getattr(sys.modules[module], attribute, None)):
        raise InputError(f"{key}: the module {module} has no function {attribute!r}.")
    return function


def with_import_advice(error: InputError) -> InputError:
    """The error, with the setting that mends it if it is about an encoder whose module is not imported."""
    if "import the module" not in str(error):
        return error
    return InputError(f"{error} The setting imports=[MODULE] imports a module of yours.")


@contextmanager
def handling(handlers: Mapping[int, Any]) -> Iterator[None]:
    """These handlers of signals, for a while."""
    before = set_handlers(handlers)
    try:
        yield
    finally:
        set_handlers(before)


def set_handlers(handlers: Mapping[int, Any]) -> dict[int, Any]:
    """Returns those that they replace. Only the main thread can have any."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {number: signal.signal(number, handler) for number, handler in handlers.items()}


def _stop(*_: object) -> NoReturn:
    raise Stopped


def _composed(name: str, overrides: list[str]) -> Job:
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = hydra.compose(name, overrides, return_hydra_config=True)
    OmegaConf.set_struct(config, False)
    own = config.pop("hydra")
    job = _job(config, own.overrides.task, own.runtime.choices)
    job.quiet = True
    return job


def _job(config: DictConfig, overrides: list[str], choices: Mapping[str, str]) -> Job:
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return Job(values, tuple(word.partition("=")[0].lstrip("+~") for word in overrides), choices.get("model"))


@contextmanager
def _own_hydra(name: str, argv: Sequence[str]) -> Iterator[None]:
    """Hydra is one to a process, and the caller may be a Hydra application too. Its errors become InputError."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_one_line(name, error, argv)) from error
    finally:
        GlobalHydra.instance().hydra = theirs


@contextmanager
def _launchers_heard() -> Iterator[None]:
    """A launcher's jobs print elsewhere, and only it says where."""
    launchers = logging.getLogger("hydra_plugins")
    launchers.setLevel(logging.INFO)
    with patch.object(launchers, "handlers", [logging.StreamHandler()]):
        yield


def _one_line(name: str, error: Exception, argv: Sequence[str]) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        known = f"; use one of {', '.join(error.options)}" if error.options else ""
        return f"no {group or 'config'} is called {option!r}{known}."
    if match := re.match(r"Could not override '([^']*)'", text):
        groups = [word for word in argv if (CONFIGS / f"{word.replace('=', '/', 1)}.yaml").is_file()]
        config = _composed(name, groups).config
        hint = did_you_mean(match[1], [*config, *flat(config)])
        return f"{name} has no config key {match[1]!r}.{hint} `gnnpr {name} --help` lists the keys."
    if "override_grammar" in text or "advanced/override" in text:
        return f"cannot read the command line ({text.splitlines()[0]}); write each setting as key=value."
    if text.startswith("Ambiguous value"):
        return f"{text.splitlines()[0]}: write a list as key=[a,b], or add --multirun to run each value."
    return " ".join(text.split("\n    full_key")[0].split()) or f"the config is malformed: {error.__cause__}"
