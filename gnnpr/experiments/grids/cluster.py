"""Cells on a Dask cluster."""

import ctypes
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gnnpr.errors import InputError
from gnnpr.experiments.grids.work_units import Cell, code_digest
from gnnpr.experiments.runs.dashboard import reason

_CONNECT_SECONDS = 10
# For mallopt: M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the values to which glibc would let them grow by itself.
_MALLOC_THRESHOLDS = {-1: 64 << 20, -3: 32 << 20}
_log = logging.getLogger("gnnpr")


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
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


def finishing(
    client: Any, run: Callable[[Cell], str], cells: Sequence[Cell], advice: str
) -> Iterator[tuple[Cell, str]]:
    """Each cell with what `run` gives, as the workers finish them. Raises InputError, with `advice`, if they fail."""
    from distributed import KilledWorker, as_completed
    from distributed.client import FutureCancelledError

    # The scheduler gives the cells of a worker that dies to the others.
    futures = {
        client.submit(_on_worker, run, cell, code_digest(), pure=False, priority=cell.cost): cell for cell in cells
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], future.result()
    except (FutureCancelledError, KilledWorker, OSError, ImportError) as error:
        raise InputError(
            f"the cluster failed ({reason(error)}). Its workers need this release of gnnpr; {advice}"
        ) from error


def _on_worker(run: Callable[[Cell], str], cell: Cell, code: str) -> str:
    if code != code_digest():  # or its result would be stored under a key that names other code
        raise ImportError("a worker has other code")
    _keep_freed_memory()
    with _without_profiler():
        return run(cell)


def _keep_freed_memory() -> None:
    """Dask starts workers with MALLOC_TRIM_THRESHOLD_, under which each tensor's pages are faulted in anew."""
    if sys.platform == "linux" and "MALLOC_TRIM_THRESHOLD_" in os.environ:
        for option, size in _MALLOC_THRESHOLDS.items():
            getattr(ctypes.CDLL(None), "mallopt", lambda *_: None)(option, size)


@contextmanager
def _without_profiler() -> Iterator[None]:
    """Dask's profiler walks a task's stack every 10 ms, and holds the interpreter's lock while it does."""
    from distributed import get_worker

    worker = get_worker()
    profiler = worker.periodic_callbacks.get("profile")
    if profiler is None:
        yield
        return
    worker.loop.add_callback(profiler.stop)
    try:
        yield
    finally:
        worker.loop.add_callback(lambda: None if profiler.is_running() else profiler.start())
