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
from gnnpr.experiments.grids import cluster
from gnnpr.experiments.grids.work_units import Cell, Outcome
from gnnpr.experiments.runs import folders
from gnnpr.experiments.runs.progress import Bar
from gnnpr.experiments.schemas.checking import checked
from gnnpr.formats.writing import write_text

_HOW_IT_RUNS = ("run_dir", "scheduler", "cells", "logger", "imports")  # keys that change no result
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
            return ((cell, _run(cell)) for cell in cells)
        advice = f"the same command with run_dir={self.folder} goes on from the finished cells."
        return cluster.finishing(self._client, _run, cells, advice)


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
        cluster.connected(config["scheduler"]) as client,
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
