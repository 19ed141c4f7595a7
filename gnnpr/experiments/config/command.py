"""From a command line to a plain config, by way of Hydra, with its errors as one line."""

import argparse
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NoReturn, TypeVar

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gnnpr.errors import InputError, did_you_mean
from gnnpr.experiments.config.arguments import for_hydra
from gnnpr.experiments.schemas.checking import verbatim_keys
from gnnpr.printable import printable

Config = dict[str, Any]
T = TypeVar("T")

_PACKAGE = Path(__file__).resolve().parents[2]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs/train.yaml").is_file() else _PACKAGE.parent / "configs"
_PRINTING = ContextVar("printing", default=True)
_log = logging.getLogger("gnnpr")


@dataclass(frozen=True)
class Job:
    """One run of a command. In a sweep, `sweep` is the sweep's name and `run_dir` is the job's own folder."""

    config: Config
    typed: tuple[str, ...] = ()  # the keys on the command line
    sweep: str | None = None
    stage: Literal["first", "then"] | None = None  # of a training in two stages


class Stopped(SystemExit):
    """Ctrl-C or SIGTERM. It is no KeyboardInterrupt, which `solve` would take as a wish for its best plan so far."""

    def __init__(self, signal_number: int = signal.SIGINT) -> None:
        super().__init__(128 + signal_number)


def run(name: str, schema: type, task: Callable[[Job], T], argv: list[str]) -> list[T]:
    """Run `task` once, or once for each job of a sweep, on configs/`name`.yaml and the overrides in `argv`.

    `schema` says which keys are paths or labels. Returns what `task` gave for each job that ran in this process.
    Raises InputError for a command line or config that Hydra refuses.
    """
    refusals: list[InputError] = []
    results: list[T] = []

    def job(config: DictConfig) -> None:
        try:
            results.append(_run_job(task, config))
        except InputError as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            refusals.append(error)  # Hydra would add a line that names the job, which only a sweep needs

    words = for_hydra(argv, set(verbatim_keys(schema)))
    try:
        with _own_hydra(), _command_line(name, words), _help_unchecked(), _on_ctrl_c(_stop):
            hydra.main(str(CONFIGS), name, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_one_line(name, error, argv)) from error
    if refusals:
        raise refusals[0]
    return results


def shipped(name: str) -> Config:
    """The values in one file of configs/, such as `model/gnn`."""
    values = OmegaConf.to_container(OmegaConf.load(CONFIGS / f"{name}.yaml"))
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items() if key not in ("defaults", "hydra")}


def flat(config: Config, prefix: str = "") -> Config:
    """The values by their dotted keys."""
    values: Config = {}
    for key, value in config.items():
        values |= flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return values


def as_list(value: Any) -> list[Any]:
    """The distinct values of a key that takes one or several."""
    return list(dict.fromkeys(value)) if isinstance(value, list) else [value]


def show(*lines: str) -> None:
    """Print results, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines if _PRINTING.get() else ():
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def without_printing() -> Iterator[None]:
    """For a caller in Python, who gets the results as values."""
    token = _PRINTING.set(False)
    try:
        yield
    finally:
        _PRINTING.reset(token)


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra is one to a process, and the caller may be a Hydra application too."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        yield
    finally:
        GlobalHydra.instance().hydra = theirs


@contextmanager
def _on_ctrl_c(handler: Callable[..., None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _stop(*_: object) -> NoReturn:
    raise Stopped


def _run_job(task: Callable[[Job], T], composed: DictConfig) -> T:
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    own, sweep = HydraConfig.get(), None
    if own.mode == RunMode.MULTIRUN:
        config["run_dir"], sweep = str(Path(own.sweep.dir, str(own.sweep.subdir))), Path(own.sweep.dir).name
        if not _log.handlers:  # a launcher's process
            _log.addHandler(logging.StreamHandler())
            _log.setLevel(logging.INFO)
        _log.info("Job %s: %s", own.job.num, " ".join(own.overrides.task))
    typed = tuple(override.partition("=")[0].lstrip("+~") for override in own.overrides.task)
    return task(Job(config, typed, sweep))


@contextmanager
def _command_line(name: str, argv: list[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and prints its own errors unless it is told not to."""
    before, wanted = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [f"gnnpr {name}", *argv], "1"
    launchers, console = logging.getLogger("hydra_plugins"), logging.StreamHandler()
    level = launchers.level
    launchers.setLevel(logging.INFO)  # their jobs print elsewhere, and only they say where
    launchers.addHandler(console)
    try:
        yield
    finally:
        launchers.removeHandler(console)
        launchers.setLevel(level)
        sys.argv = before
        del os.environ["HYDRA_FULL_ERROR"]
        if wanted is not None:
            os.environ["HYDRA_FULL_ERROR"] = wanted


@contextmanager
def _help_unchecked() -> Iterator[None]:
    """From Python 3.14, argparse refuses a help text that is no string, and Hydra 1.3 has one."""
    if not hasattr(argparse.ArgumentParser, "_check_help"):
        yield
        return
    from unittest.mock import patch

    with patch.object(argparse.ArgumentParser, "_check_help", lambda *_: None):
        yield


def _one_line(name: str, error: Exception, argv: list[str]) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        known = f"; use one of {', '.join(error.options)}" if error.options else ""
        return f"no {group or 'config'} is called {option!r}{known}."
    if match := re.match(r"Could not override '([^']*)'", text):
        hint = did_you_mean(match[1], _known_keys(name, argv))
        return f"{name} has no config key {match[1]!r}.{hint} `gnnpr {name} --help` lists the keys."
    if "override_grammar" in text or "advanced/override" in text:
        return f"cannot read the command line ({text.splitlines()[0]}); write each setting as key=value."
    if text.startswith("Ambiguous value"):
        return f"{text.splitlines()[0]}: write a list as key=[a,b], or add --multirun to run each value."
    return " ".join(text.split("\n    full_key")[0].split()) or f"the config is malformed: {error.__cause__}"


def _known_keys(name: str, argv: list[str]) -> list[str]:
    groups = [word for word in argv if (CONFIGS / f"{word.replace('=', '/', 1)}.yaml").is_file()]
    with _own_hydra(), hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config: Any = OmegaConf.to_container(hydra.compose(name, groups))
    return [*config, *flat(config)]
