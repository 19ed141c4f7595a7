"""Logging to Weights & Biases. A user's own settings go before our defaults, and when wandb fails, the run goes on.

An artifact records the absolute paths of its files, so `wandb sync` fails on it after a move or on another machine.
An offline run therefore has none: its tables and its model are files in the run's own folder.
"""

import glob
import logging
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from gnnpr.experiments.config.command import Job
from gnnpr.experiments.folders import write_plot
from gnnpr.experiments.printing import program, quoted, reason
from gnnpr.report.experiment_plots import REGRETS, VALIDATION, axis

_PROJECT = "gnnpr"
_SETTINGS = {"silent": True, "console": "off", "init_timeout": 30, "finish_timeout": 120}
# Hardware monitoring costs a small run time, and can query a cloud's metadata service.
_NO_MONITORING = {"x_disable_stats": True, "x_disable_machine_info": True}
_log = logging.getLogger("gnnpr")


def _harmless(method: Callable[..., None]) -> Callable[..., None]:
    def guarded(self: "Dashboard", *arguments: Any) -> None:
        if self._working:
            try:
                method(self, *arguments)
            except Exception as error:
                self._working = False
                _log.warning("wandb failed (%s); the run goes on, and its folder gets every result.", reason(error))

    return guarded


class Dashboard:
    """One wandb run, named after its folder, which ends by saying how to see it. With `logger=csv` it does nothing."""

    def __init__(self, job: Job, folder: Path, job_type: str, group: str) -> None:
        self._working = job.config["logger"]["name"] == "wandb"
        self._run: Any = None
        self._job, self.folder = job, folder
        self._start(job, folder, job_type, group)

    def __enter__(self) -> "Dashboard":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._run is not None:
            self._finish(kind is not None)
            if not self._working:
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
    def validation_chart(self, key: str, history: Sequence[dict[str, Any]]) -> None:
        """One chart of the validation and its references, which wandb would otherwise give a panel each."""
        wandb, labels = import_wandb(), VALIDATION | REGRETS
        points = [[row["update"], row[name], labels[name]] for row in history for name in labels if name in row]
        table = wandb.Table(columns=["update", "value", "curve"], data=points)
        self._keep_in_folder(table, f"{key}_table")
        self._run.log({key: wandb.plot.line(table, "update", "value", stroke="curve", title=key)})

    def plot(self, name: str, figure: Any) -> Path:
        """Save it in the folder, with wandb or without, and return where."""
        path = write_plot(self.folder / f"{name}.png", figure)
        self._image(f"plots/{name}", path)
        return path

    @_harmless
    def _image(self, key: str, path: Path) -> None:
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
        ours = {key: value for key, value in _SETTINGS.items() if f"WANDB_{key.upper()}" not in os.environ}
        options = _labels(job, folder, job_type, group)
        options |= {"project": project_of(wandb, job), "config": job.config}
        options |= {"reinit": "create_new", "settings": wandb.Settings(**ours, **_NO_MONITORING)}
        with _outside_sweep(wandb) if job.stage == "first" else nullcontext():
            try:
                self._run = wandb.init(mode=mode, **options)
            except Exception as error:
                if mode != "online":
                    raise
                _log.warning("wandb could not start online (%s), so this run is logged offline.", reason(error))
                self._run = wandb.init(mode="offline", **options)
        for key in "train/*", "actions/*", "validation/*", "transfer/*", "train/episode_utility":
            self._run.define_metric(key, step_metric=axis(key))
        self._viewing = self._how_to_view(Path(options["dir"]))

    @_harmless
    def _finish(self, failed: bool) -> None:
        self._run.finish(exit_code=int(failed))
        if not failed:
            self._job.show(*self._viewing)

    def _keep_in_folder(self, table: Any, key: str) -> None:
        if self._run.offline:  # wandb makes an artifact of any table that is not yet a file of the run
            table.bind_to_run(self._run, key, "summary")

    def _how_to_view(self, folder: Path) -> list[str]:
        if not self._run.offline:
            return [f"Dashboard: {self._run.url}"]
        run = quoted(folder / "wandb" / Path(self._run.dir).parent.name)
        wandb = program("wandb")
        return [f"Dashboard, in the terminal: {wandb} leet {run}", f"To upload it, once logged in: {wandb} sync {run}"]


def import_wandb() -> Any:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    return wandb


def logged_in(wandb: Any) -> bool:
    """Whether wandb finds credentials, by its own search. It asks no server and no person."""
    from wandb.errors import AuthenticationError

    try:
        # The public wandb.login also writes a settings file, and says no to all under WANDB_MODE=offline.
        from wandb.sdk.lib.wbauth import authenticate_session

        host = wandb.setup().settings.base_url
        return authenticate_session(host=host, source="gnnpr", prompt=False, update_session=False) is not None
    except AuthenticationError:
        return True  # but malformed, which wandb explains when they are used
    except (ImportError, TypeError):  # a later wandb may move that function
        return bool(wandb.login(prompt=False, verify=False))


def project_of(wandb: Any, job: Job) -> str:
    configured, own = job.config["logger"]["project"], wandb.setup().settings.project
    if configured != _PROJECT or "logger.project" in job.typed:
        return configured
    return os.environ.get("WANDB_PROJECT") or (own if isinstance(own, str) else _PROJECT)


@contextmanager
def _outside_sweep(wandb: Any) -> Iterator[None]:
    """Under `wandb agent`, `wandb.init` ignores its `id`, and every run would be the trial's."""
    session = wandb.setup().settings
    sweep, session.sweep_id = session.sweep_id, None
    try:
        yield
    finally:
        session.sweep_id = sweep


def _labels(job: Job, folder: Path, job_type: str, group: str) -> dict[str, Any]:
    """The arguments of `wandb.init` that tell runs apart: from the config, else the environment, else the job.

    One name or id in the environment may cover several runs, so a sweep's job and a stage add to it. The last stage
    keeps the id, since `wandb agent` judges a trial by the run that has it.
    """
    logger, given = job.config["logger"], os.environ.get
    home = folder.resolve().parent if job.stage == "then" else folder.resolve()
    number = home.name if job.sweep else None
    name = [given("WANDB_NAME") or job.sweep or home.name, number, "then" if job.stage == "then" else None]
    run_id = [given("WANDB_RUN_ID"), number, "first" if job.stage == "first" else None]
    return {
        "name": "/".join(filter(None, name)),
        "id": "-".join(filter(None, run_id)) if run_id[0] else None,
        "job_type": given("WANDB_JOB_TYPE") or job_type,
        "group": logger["group"] or given("WANDB_RUN_GROUP") or job.sweep or group,
        "tags": logger["tags"] or [tag for tag in given("WANDB_TAGS", "").split(",") if tag],
        "entity": logger["entity"],
        "dir": given("WANDB_DIR") or str(folder),
    }
