"""Weights & Biases, kept at arm's length: when it fails, the run goes on without it."""

import logging
import netrc
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import wraps
from pathlib import Path
from types import TracebackType
from typing import Any, Concatenate, ParamSpec
from urllib.parse import urlsplit

from gnnpr.experiments.config.command import Config, Job

P = ParamSpec("P")
_log = logging.getLogger("gnnpr")
_SETTINGS = {
    "silent": True,
    "console": "off",
    "init_timeout": 30,
    "finish_timeout": 120,
    "x_disable_stats": True,  # hardware monitoring costs a small run time, and can query a cloud's metadata service
    "x_disable_machine_info": True,
}


def import_wandb() -> Any:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    return wandb


def logged_in() -> bool:
    """Whether wandb would find credentials. It asks no server and no person."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlsplit(import_wandb().setup().settings.base_url).netloc
    for path in [os.environ["NETRC"]] if os.environ.get("NETRC") else ["~/.netrc", "~/_netrc"]:
        with suppress(OSError, ValueError, netrc.NetrcParseError):
            if host in netrc.netrc(os.path.expanduser(path)).hosts:
                return True
    return False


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
        self._logger, self._folder = job.config["logger"], folder
        self._working = self._logger["name"] == "wandb"
        self._run: Any = None
        self.viewing: list[str] = []  # lines that say how to see the run
        name = folder.resolve().name
        self._start(
            job.config,
            name=f"{job.sweep}/{name}" if job.sweep else name,
            job_type=job_type,
            group=str(self._logger.get("group") or job.sweep or group),
        )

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
        self._run.log({key: import_wandb().Table(columns=columns, data=data)})

    @_harmless
    def image(self, key: str, path: Path) -> None:
        self._run.log({key: import_wandb().Image(str(path))})

    @_harmless
    def model(self, path: Path, kind: str) -> None:
        artifact = import_wandb().Artifact(f"{kind}-model", type="model")
        # Not copied to wandb's staging folder, so that an offline run's folder holds all that it needs.
        artifact.add_file(str(path.resolve()), name="model.safetensors", policy="immutable", skip_cache=True)
        self._run.log_artifact(artifact)

    @_harmless
    def _start(self, config: Config, **names: str) -> None:
        wandb, mode = import_wandb(), self._logger["mode"]
        if mode == "auto":
            mode = wandb.setup().settings.mode  # WANDB_MODE and `wandb offline` have their say
        if mode == "disabled":
            self._working = False
            return
        if mode == "online" and not logged_in():
            mode = "offline"
            if self._logger["mode"] == "online":
                _log.warning("You are not logged in to wandb, so this run is logged offline.")
        options = names | {key: self._logger[key] for key in ("project", "entity", "tags")}
        options |= {"config": config, "dir": str(self._folder), "reinit": "create_new"}
        settings = wandb.Settings(**_SETTINGS)
        try:
            self._run = wandb.init(mode=mode, settings=settings, **options)
        except Exception as error:
            if mode != "online":
                raise
            _log.warning("wandb could not start online (%s), so this run is logged offline.", reason(error))
            self._run = wandb.init(mode="offline", settings=settings, **options)
        for key in "train/*", "actions/*", "validation/*", "train/episode_utility":
            self._run.define_metric(key, step_metric=axis(key))
        self.viewing = self._how_to_view()

    @_harmless
    def _finish(self, failed: bool) -> None:
        self._run.finish(exit_code=int(failed))

    def _how_to_view(self) -> list[str]:
        if not self._run.offline:
            return [f"Dashboard: {self._run.url}"]
        run = shlex.quote(str(self._folder / "wandb" / Path(self._run.dir).parent.name))
        wandb = program("wandb")
        return [f"Dashboard, in the terminal: {wandb} leet {run}", f"To upload it, once logged in: {wandb} sync {run}"]


def program(name: str) -> str:
    """How to call a command of this environment, which `make` uses without activating it."""
    beside = Path(sys.executable).with_name(name)
    if shutil.which(name) or not beside.exists():
        return name
    return shlex.quote(str(beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside))


def reason(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]
