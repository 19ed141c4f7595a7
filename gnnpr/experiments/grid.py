"""Run cells in this process or on a Dask cluster, and keep each finished one on disk."""

import ctypes
import json
import logging
import os
import sys
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.experiments.cells import Cell, Outcome, code_digest
from gnnpr.experiments.config.command import Stopped, shipped
from gnnpr.experiments.config.schema import Config, Keys, checked
from gnnpr.experiments.folders import CONFIG, check_unused, holding, new_folder, read_config, write_config
from gnnpr.experiments.printing import progress_bar, reason
from gnnpr.formats.writing import write_text

_HOW_IT_RUNS = ("run_dir", "scheduler", "cells", "logger", "imports")  # keys that change no result
_ONE_AT_A_TIME = threading.Lock()
_CONNECT_SECONDS = 10
# For mallopt: M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the values to which glibc would let them grow by itself.
_MALLOC_THRESHOLDS = {-1: 64 << 20, -3: 32 << 20}
_log = logging.getLogger("gnnpr")


class Grid(NamedTuple):
    """`run` skips the cells that it finds finished."""

    folder: Path  # for the results
    store: Path  # for the finished cells
    client: Any = None  # of a Dask scheduler

    def run(self, cells: Iterable[Cell], title: str) -> dict[str, Outcome]:
        """The outcome of each cell, by its key."""
        wanted = {cell.key: cell for cell in cells}
        outcomes = {key: outcome for key in wanted if (outcome := self._stored(key)) is not None}
        left = [cell for key, cell in wanted.items() if key not in outcomes]
        if outcomes:
            _log.info("%d of %d cells are finished already.", len(outcomes), len(wanted))
        done, whole = 0.0, sum(cell.cost for cell in left)
        try:
            with progress_bar(title) as show_progress, closing(self._finishing(left)) as finishing:
                for cell, text in finishing:
                    write_text(self.store / f"{cell.key}.json", text)
                    outcomes[cell.key], done = json.loads(text), done + cell.cost
                    show_progress(done / whole, f"{len(outcomes)} of {len(wanted)} cells")
        except Stopped:
            _log.info("Stopped. The same command with run_dir=%s goes on from here.", self.folder)
            raise
        return outcomes

    def _stored(self, key: str) -> Outcome | None:
        with suppress(OSError, ValueError):
            return json.loads((self.store / f"{key}.json").read_bytes())
        return None

    def _finishing(self, cells: list[Cell]) -> Generator[tuple[Cell, str], None, None]:
        """Each cell with its outcome as JSON, as they finish. Raises InputError if the cluster fails."""
        if self.client is None:
            yield from ((cell, _run(cell)) for cell in cells)
            return
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        # The scheduler gives the cells of a worker that dies to the others.
        submit = self.client.submit
        futures = {submit(_on_worker, cell, code_digest(), pure=False, priority=cell.cost): cell for cell in cells}
        try:
            for future in as_completed(futures, loop=self.client.loop):
                yield futures[future], future.result()
        except (FutureCancelledError, KilledWorker, OSError, ImportError) as error:
            raise InputError(
                f"the cluster failed ({reason(error)}). Its workers need this release of gnnpr; the same command "
                f"with run_dir={self.folder} goes on from the finished cells."
            ) from error


def _run(cell: Cell) -> str:
    with _ONE_AT_A_TIME:  # torch's seed and the CPU clock belong to the process, and a worker may have several threads
        return json.dumps(cell.run())


@contextmanager
def open_grid(config: Config, schema: type[Keys], command: str) -> Iterator[Grid]:
    """A new run, or the one in `run_dir` if it has the same config. Raises InputError for any other use of it."""
    run_dir = config["run_dir"]
    again = run_dir is not None and Path(run_dir, CONFIG).is_file()
    if again:
        _check_same(config, schema, command, Path(run_dir))
    else:
        check_unused(run_dir)
    with (
        _connected(config["scheduler"]) as client,
        holding(Path(run_dir)) if again else new_folder(run_dir, command) as folder,
    ):
        write_config(folder, config)
        store = folder / "cells" if config["cells"] is None else Path(config["cells"])
        try:
            store.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cells: cannot make the folder {store}: {error.strerror or error}.") from error
        yield Grid(folder, store, client)


def _check_same(config: Config, schema: type[Keys], command: str, folder: Path) -> None:
    stored = read_config(folder)
    with suppress(InputError):  # another command's run, which differs anyway
        keys = {key: value for key, value in stored.items() if key != "model_sha256"}
        stored |= checked(schema, shipped(command) | keys)  # a key that came later has its default
    if changed := [key for key in config if key not in _HOW_IT_RUNS and stored.get(key) != config[key]]:
        reuse = f"; cells={folder / 'cells'} reuses its finished cells" if (folder / "cells").is_dir() else ""
        raise InputError(
            f"{folder} holds a run that differs in {changed[0]}, and a new run overwrites nothing. "
            f"Choose another run_dir{reuse}."
        )


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler, or None without an address. Raises InputError if none answers."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; install gnnpr with its extra `cluster`.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}; start one with `dask scheduler`.") from error
    with client:
        if not client.nthreads():
            _log.warning("The cluster has no workers yet; waiting for one (`dask worker %s`).", address)
        yield client


def _on_worker(cell: Cell, code: str) -> str:
    if code != code_digest():  # or its result would be stored under a key that names other code
        raise ImportError("a worker has other code")
    _keep_freed_memory()
    return _run(cell)


def _keep_freed_memory() -> None:
    """Dask starts workers with MALLOC_TRIM_THRESHOLD_, under which each tensor's pages are faulted in anew."""
    if sys.platform == "linux" and "MALLOC_TRIM_THRESHOLD_" in os.environ:
        for option, size in _MALLOC_THRESHOLDS.items():
            getattr(ctypes.CDLL(None), "mallopt", lambda *_: None)(option, size)
