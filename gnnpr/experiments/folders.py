"""A run's folder: made new, held by one process at a time, and filled with whole files."""

import csv
import io
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from gnnpr.errors import InputError
from gnnpr.experiments.config.schema import Config
from gnnpr.formats.writing import safe_cell, write_text

CONFIG, CHECKPOINT = "config.yaml", "checkpoint.ckpt"
MODEL, SCENARIO = "model.safetensors", "scenario.json"
_LOCK = ".lock"
_log = logging.getLogger("gnnpr")


def check_unused(run_dir: str | None, advice: str = "") -> None:
    """Raises InputError if `run_dir` is a file, or a folder with something in it."""
    folder = Path(str(run_dir))
    if run_dir is not None and folder.exists():
        if not folder.is_dir():
            raise InputError(f"run_dir: {folder} is a file; choose another run_dir.")
        if any(path.name != _LOCK for path in folder.iterdir()):
            raise InputError(
                f"{folder} is not empty, and a new run overwrites nothing; choose another run_dir{advice}."
            )


@contextmanager
def new_folder(run_dir: str | None, label: str) -> Iterator[Path]:
    """`run_dir`, or else a fresh folder under runs/. Raises InputError if it is in use or cannot be made."""
    with holding(_fresh(label) if run_dir is None else Path(run_dir)) as folder:
        check_unused(folder.as_posix())
        yield folder


@contextmanager
def holding(folder: Path) -> Iterator[Path]:
    """The folder, made if need be, for this process alone. Raises InputError if another process has it."""
    lock = FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"another process is running in {folder}; wait for it, or stop it.") from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror or error}; choose another run_dir.") from error
    try:
        if (folder / CONFIG).is_file():
            for half_written in folder.glob(".gnnpr-*"):
                half_written.unlink()
        yield folder
    finally:
        lock.release()


def write_config(folder: Path, config: Config) -> None:
    write_text(folder / CONFIG, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))


def read_config(folder: Path) -> Config:
    """Plain YAML, so that nothing in it is evaluated. Raises InputError if it is missing or damaged."""
    try:
        config = yaml.safe_load((folder / CONFIG).read_bytes())
    except OSError:
        raise InputError(f"{folder} is not a run's folder: it has no {CONFIG}.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        fault = f"line {mark.line + 1} is not valid YAML" if mark else "it is not UTF-8 text"
        raise InputError(f"{folder / CONFIG} is damaged: {fault}; mend it, or start a new run.") from error
    if not isinstance(config, dict):
        raise InputError(f"{folder / CONFIG} holds no config; restore it from a copy, or start a new run.")
    return config


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: safe_cell(value) for key, value in row.items()} for row in rows)
    write_result(path, lambda place: write_text(place, text.getvalue()))


def write_result(path: Path, write: Callable[[Path], None]) -> Path:
    """Windows locks a file that a spreadsheet has open, so a result that cannot replace `path` goes beside it.

    Returns where it went. Raises InputError if it cannot be written there either.
    """
    spare = path.with_stem(f"{path.stem}.latest")
    try:
        write(path)
    except InputError:
        known = spare.exists()
        write(spare)
        if not known:
            _log.warning("%s cannot be replaced, as when a program has it open; see %s.", path, spare.name)
        return spare
    with suppress(OSError):
        spare.unlink()
    return path


def write_plot(path: Path, figure: Any) -> Path:
    from gnnpr.report.experiment_plots import save

    return write_result(path, lambda place: save(figure, place))


def _fresh(label: str) -> Path:
    name = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder, numbers = Path("runs", name), count(2)
    while True:
        try:
            folder.mkdir(parents=True)
            return folder
        except OSError as error:
            if not folder.exists():
                raise InputError(f"cannot make {folder}: {error.strerror or error}; set run_dir.") from error
        folder = Path("runs", f"{name}-{next(numbers)}")
