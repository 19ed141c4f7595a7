"""Run cells in this process or on a Dask cluster, and keep each finished one on disk."""

import json
import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError
from gnnpr.experiments.config.command import Config, Stopped
from gnnpr.experiments.config.imports import IMPORT_ADVICE, import_modules
from gnnpr.experiments.grids.work_units import Cell, Model, Outcome
from gnnpr.experiments.runs import folders
from gnnpr.experiments.runs.dashboard import reason
from gnnpr.experiments.runs.progress import Bar
from gnnpr.experiments.schemas.checking import checked
from gnnpr.formats.writing import write_text

_HOW_IT_RUNS = ("run_dir", "scheduler", "cells", "logger", "imports")  # keys that change no result
_CONNECT_SECONDS = 10
_ONE_AT_A_TIME = threading.Lock()
_log = logging.getLogger("gnnpr")


class Grid:
    """`folder` takes the results. `run` skips the cells that it finds finished."""

    def __init__(self, folder: Path, store: Path, client: Any) -> None:
        self.folder, self._store, self._client = folder, store, client

    def run(self, cells: Iterable[Cell], title: str) -> dict[str, Outcome]:
        """The outcome of each cell, by its key."""
        wanted = {cell.key: cell for cell in cells}
        outcomes = {key: outcome for key in wanted if (outcome := self._stored(key)) is not None}
        left = [cell for key, cell in wanted.items() if key not in outcomes]
        if outcomes:
            _log.info("%d of %d cells are finished already.", len(outcomes), len(wanted))
        done, whole = 0.0, sum(cell.cost for cell in left)
        try:
            with Bar(title) as bar, closing(self._finishing(left)) as finishing:  # type: ignore[type-var]
                for cell, text in finishing:
                    write_text(self._store / f"{cell.key}.json", text)
                    outcomes[cell.key], done = json.loads(text), done + cell.cost
                    bar.update(done / whole if whole else 1, f"{len(outcomes)} of {len(wanted)} cells")
        except Stopped:
            _log.info("Stopped. The same command with run_dir=%s goes on from here.", self.folder)
            raise
        return outcomes

    def _stored(self, key: str) -> Outcome | None:
        with suppress(OSError, ValueError):
            outcome = json.loads((self._store / f"{key}.json").read_bytes())
            if isinstance(outcome, dict) and outcome.get("key") == key:
                return outcome
        return None

    def _finishing(self, cells: list[Cell]) -> Iterator[tuple[Cell, str]]:
        if self._client is None:
            yield from ((cell, _run(cell)) for cell in cells)
            return
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        # The scheduler gives the cells of a worker that dies to the others.
        futures = {self._client.submit(_run, cell, pure=False, priority=cell.cost): cell for cell in cells}
        try:
            for future in as_completed(futures, loop=self._client.loop):
                yield futures[future], future.result()
        except (FutureCancelledError, KilledWorker, OSError, ImportError) as error:
            raise InputError(
                f"the cluster failed ({reason(error)}). Its workers need this release of gnnpr; "
                f"the same command with run_dir={self.folder} goes on from the finished cells."
            ) from error


def _run(cell: Cell) -> str:
    with _ONE_AT_A_TIME:  # torch's seed and the CPU clock belong to the process, and a worker may have several threads
        return json.dumps(cell.run() | {"key": cell.key})


@contextmanager
def open_grid(config: Config, schema: type, label: str) -> Iterator[Grid]:
    """A new run, or the one in `run_dir` if it has the same config. Raises InputError for any other use of it."""
    run_dir = config["run_dir"]
    again = run_dir is not None and Path(run_dir, folders.CONFIG).is_file()
    if again:
        _check_same(config, schema, Path(run_dir))
    else:
        folders.check_unused(run_dir)
    with (
        _connected(config["scheduler"]) as client,
        folders.holding(Path(run_dir)) if again else folders.new_folder(run_dir, label) as folder,
    ):
        folders.write_config(folder, config)
        store = folder / "cells" if config["cells"] is None else Path(config["cells"])
        try:
            store.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cells: cannot make the folder {store}: {error.strerror or error}.") from error
        yield Grid(folder, store, client)


def _check_same(config: Config, schema: type, folder: Path) -> None:
    stored = folders.read_config(folder)
    with suppress(InputError):  # another command's run, which differs anyway
        stored |= checked(schema, {key: value for key, value in stored.items() if key != "model_sha256"})
    if changed := [key for key in config if key not in _HOW_IT_RUNS and stored.get(key) != config[key]]:
        reuse = f"; cells={folder / 'cells'} reuses its finished cells" if (folder / "cells").is_dir() else ""
        raise InputError(
            f"{folder} holds a run that differs in {changed[0]}, and a new run overwrites nothing. "
            f"Choose another run_dir{reuse}."
        )


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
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


def read_model(config: Config, unseen: bool | None = False) -> tuple[Model, Path]:
    """The model that `checkpoint` names, and its file. It is for `unseen` damage, or not; None takes either.

    Raises InputError if it is missing, damaged or of the other sort.
    """
    import_modules(config["imports"])
    from gnnpr.learning import saved
    from gnnpr.learning.unseen import policy

    shipped = policy.PRETRAINED if unseen else saved.PRETRAINED
    path = shipped if config["checkpoint"] is None else Path(config["checkpoint"])
    if path.is_dir():
        path /= "model.safetensors"
    elif path.suffix == ".ckpt":
        raise InputError(f"{path} is for resume=; give the model.safetensors beside it.")
    try:
        kind = (saved.load_any if unseen is None else policy.advisor_in if unseen else saved.load)(path).kind
    except InputError as error:
        if "encoder" not in str(error):
            raise
        raise InputError(f"{error} {IMPORT_ADVICE}") from error
    return Model(kind, path.read_bytes(), tuple(config["imports"])), path
