"""Whether wandb has a login, and what a run is called there. A user's own wandb settings go before our defaults."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gnnpr.experiments.config.command import Job

_PROJECT = "gnnpr"
_SETTINGS = {"silent": True, "console": "off", "init_timeout": 30, "finish_timeout": 120}
# Hardware monitoring costs a small run time, and can query a cloud's metadata service.
_NO_MONITORING = {"x_disable_stats": True, "x_disable_machine_info": True}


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


def settings(wandb: Any) -> Any:
    ours = {key: value for key, value in _SETTINGS.items() if f"WANDB_{key.upper()}" not in os.environ}
    return wandb.Settings(**ours, **_NO_MONITORING)


def project(wandb: Any, job: Job) -> str:
    configured, own = job.config["logger"]["project"], wandb.setup().settings.project
    if configured != _PROJECT or "logger.project" in job.typed:
        return configured
    return os.environ.get("WANDB_PROJECT") or (own if isinstance(own, str) else _PROJECT)


@contextmanager
def outside_sweep(wandb: Any) -> Iterator[None]:
    """Under `wandb agent`, `wandb.init` ignores its `id`, and every run would be the trial's."""
    session = wandb.setup().settings
    sweep, session.sweep_id = session.sweep_id, None
    try:
        yield
    finally:
        session.sweep_id = sweep


def labels(job: Job, folder: Path, job_type: str, group: str) -> dict[str, Any]:
    """The arguments of `wandb.init` that tell runs apart: from the config, else the environment, else the job.

    One name or id in the environment may cover several runs, so a sweep's job and a stage add to it. The last stage
    keeps the id, since `wandb agent` judges a trial by the run that has it.
    """
    logger, given = job.config["logger"], os.environ.get
    home = folder.resolve().parent if job.stage == "then" else folder.resolve()
    number = [home.name] if job.sweep else []
    name = [given("WANDB_NAME") or job.sweep or home.name, *number, *["then"] * (job.stage == "then")]
    run_id = given("WANDB_RUN_ID")
    return {
        "name": "/".join(name),
        "id": "-".join([run_id, *number, *["first"] * (job.stage == "first")]) if run_id else None,
        "job_type": given("WANDB_JOB_TYPE") or job_type,
        "group": logger["group"] or given("WANDB_RUN_GROUP") or job.sweep or group,
        "tags": logger["tags"] or [tag for tag in given("WANDB_TAGS", "").split(",") if tag],
        "entity": logger["entity"],
        "dir": given("WANDB_DIR") or str(folder),
    }
