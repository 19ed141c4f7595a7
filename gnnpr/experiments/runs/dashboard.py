"""Logging to Weights & Biases. When it fails, the run goes on without it.

An artifact records the absolute paths of its files, so `wandb sync` fails on it after a move or on another machine.
An offline run therefore has none: its tables and its model are files in the run's own folder.
"""

import glob
import logging
import shutil
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import wraps
from pathlib import Path
from types import TracebackType
from typing import Any, Concatenate, ParamSpec

from gnnpr.experiments.config.command import Job
from gnnpr.experiments.runs import wandb_setup
from gnnpr.experiments.runs.shell import program, quoted
from gnnpr.experiments.runs.wandb_setup import import_wandb, logged_in

P = ParamSpec("P")
_log = logging.getLogger("gnnpr")


def axis(key: str) -> str:
    """The count that a curve is drawn against. It is the same for both models, so that their runs overlay."""
    return "episode" if key == "train/episode_utility" else "update"


def _harmless(method: Callable[Concatenate["Dashboard", P], None]) -> Callable[Concatenate["Dashboard", P], None]:
    @wraps(method)
    def guarded(self: "Dashboard", /, *args: P.args, **kwargs: P.kwargs) -> None:
        if self._working:
            try:
                method(self, *args, **kwargs)
            except Exception as error:
                self._working = False
                _log.warning("wandb failed (%s); the run goes on, and its folder gets every result.", reason(error))

    return guarded


class Dashboard:
    """One wandb run, named after the run's folder. With `logger=csv` it does nothing."""

    def __init__(self, job: Job, folder: Path, job_type: str, group: str) -> None:
        self._working = job.config["logger"]["name"] == "wandb"
        self._run: Any = None
        self.viewing: list[str] = []  # lines that say how to see the run
        self._start(job, folder, job_type, group)

    def __enter__(self) -> "Dashboard":
        return self

    def __exit__(self, kind: type | None, error: object, traceback: TracebackType | None) -> None:
        if self._run is not None:
            self._finish(kind is not None)
            if not self._working:
                self.viewing = []
                with suppress(Exception):
                    self._run.finish(exit_code=1)

    @_harmless
    def log(self, row: dict[str, Any]) -> None:
        self._run.log(dict(row))

    @_harmless
    def summary(self, values: dict[str, Any]) -> None:
        self._run.summary.update(values)

    @_harmless
    def table(self, key: str, rows: Sequence[dict[str, Any]]) -> None:
        columns = list(dict.fromkeys(column for row in rows for column in row))
        data = [[row.get(column) for column in columns] for row in rows]
        table = import_wandb().Table(columns=columns, data=data)
        self._keep_in_folder(table, key)
        self._run.log({key: table})

    @_harmless
    def curves(self, key: str, history: Sequence[dict[str, Any]], labelled: dict[str, str]) -> None:
        """One chart of several metrics, which wandb would otherwise give a panel each."""
        rows = {label: [row for row in history if name in row] for label, name in labelled.items()}
        if rows := {label: own for label, own in rows.items() if own}:
            updates = [[row["update"] for row in own] for own in rows.values()]
            values = [[row[labelled[label]] for row in own] for label, own in rows.items()]
            chart = import_wandb().plot.line_series(updates, values, list(rows), key, "update")
            self._keep_in_folder(chart.table, f"{key}_table")
            self._run.log({key: chart})

    @_harmless
    def image(self, key: str, path: Path) -> None:
        self._run.log({key: import_wandb().Image(str(path))})

    @_harmless
    def model(self, path: Path, kind: str) -> None:
        if self._run.offline:
            copy = shutil.copyfile(path, Path(self._run.dir, "model.safetensors"))
            self._run.save(glob.escape(str(copy)), base_path=self._run.dir, policy="now")
            return
        artifact = import_wandb().Artifact(f"{kind}-model", type="model")
        artifact.add_file(str(path.resolve()), name="model.safetensors", policy="immutable", skip_cache=True)
        self._run.log_artifact(artifact)

    @_harmless
    def _start(self, job: Job, folder: Path, job_type: str, group: str) -> None:
        wandb, asked = import_wandb(), job.config["logger"]["mode"]
        mode = wandb.setup().settings.mode if asked == "auto" else asked  # WANDB_MODE and `wandb offline` have a say
        if mode == "disabled":
            self._working = False
            return
        if mode == "online" and not logged_in(wandb):
            mode = "offline"
            if asked == "online":
                _log.warning("You are not logged in to wandb, so this run is logged offline.")
        options = wandb_setup.labels(job, folder, job_type, group) | {"project": wandb_setup.project(wandb, job)}
        options |= {"config": job.config, "reinit": "create_new", "settings": wandb_setup.settings(wandb)}
        with wandb_setup.outside_sweep(wandb) if job.stage == "first" else nullcontext():
            try:
                self._run = wandb.init(mode=mode, **options)
            except Exception as error:
                if mode != "online":
                    raise
                _log.warning("wandb could not start online (%s), so this run is logged offline.", reason(error))
                self._run = wandb.init(mode="offline", **options)
        for key in "train/*", "actions/*", "validation/*", "transfer/*", "train/episode_utility":
            self._run.define_metric(key, step_metric=axis(key))
        self.viewing = self._how_to_view(Path(options["dir"]))

    @_harmless
    def _finish(self, failed: bool) -> None:
        self._run.finish(exit_code=int(failed))

    def _keep_in_folder(self, table: Any, key: str) -> None:
        if self._run.offline:  # wandb makes an artifact of any table that is not yet a file of the run
            table.bind_to_run(self._run, key, "summary")

    def _how_to_view(self, folder: Path) -> list[str]:
        if not self._run.offline:
            return [f"Dashboard: {self._run.url}"]
        run = quoted(folder / "wandb" / Path(self._run.dir).parent.name)
        wandb = program("wandb")
        return [f"Dashboard, in the terminal: {wandb} leet {run}", f"To upload it, once logged in: {wandb} sync {run}"]


def reason(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]
