"""One training run: build the agent, fit it, and keep its folder, dashboard and progress bar up to date."""

import json
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments import fitting, folders
from gnnpr.experiments.config.agents import Agent, build
from gnnpr.experiments.config.command import Job, Stopped
from gnnpr.experiments.config.schema import Config, modules_of
from gnnpr.experiments.dashboard import Dashboard
from gnnpr.experiments.folders import CHECKPOINT, MODEL, SCENARIO
from gnnpr.experiments.printing import program, progress_bar, quoted
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.formats.writing import write_text
from gnnpr.learning import saved
from gnnpr.learning.q_network import torch_threads
from gnnpr.report.experiment_plots import training_curves

_log = logging.getLogger("gnnpr")


def run_training(job: Job) -> tuple[Path, dict[str, float]]:
    """Run a new training, or go on with a stored one. Returns its folder and its closing figures.

    Raises InputError for a config, model or checkpoint that cannot be used, and Stopped after a signal.
    """
    config, kind = job.config, job.config["model"]["name"]
    with ExitStack() as stack:
        stack.enter_context(torch_threads(config["trainer"]["threads"]))
        stack.enter_context(torch.random.fork_rng(devices=[]))  # the caller's own random numbers go on as before
        checkpoints = fitting.Checkpoints()
        if config["resume"] is not None:
            folder = stack.enter_context(folders.holding(Path(config["resume"])))
            if (folder / CHECKPOINT).exists() or (folder / MODEL).exists():
                checkpoints.start = fitting.load_checkpoint(folder / CHECKPOINT)
        agent = build(config)
        module, checkpoints.inputs = agent.outcome.module, agent.inputs
        trainer = fitting.new_trainer(config["trainer"]["accelerator"], [checkpoints])
        if config["resume"] is None:
            folder = stack.enter_context(folders.new_folder(config["run_dir"], kind))
            folders.write_config(folder, config)
        resumed = checkpoints.start is not None
        if checkpoints.start is not None:
            _check_fit(agent, checkpoints.start, folder)
        elif kind == "mlp":
            write_text(folder / SCENARIO, scenario_json(module.validation.problems[0]))  # type: ignore[union-attr]
        elif agent.files:
            folders.write_csv(folder / "dataset.csv", agent.files)

        # A resumed run logs the whole history, since wandb cannot go on with an offline run.
        dashboard, signals = stack.enter_context(Dashboard(job, folder, "train", kind)), fitting.Signals()
        try:
            with progress_bar("Training") as show_progress, signals.held():
                keeper = _Keeper(agent, folder, config, dashboard, signals, show_progress)
                fitting.fit(trainer, module, [keeper], folder / CHECKPOINT if resumed else None)
        except Stopped:
            _log.info(
                "Stopped. To go on: %s train %s%s", program("gnnpr"), quoted(f"resume={folder}"), _imports(config)
            )
            raise
        if not module.updates:
            _log.warning("Training ended within model.warm_up, so nothing was learned; lower it, or train longer.")
        return folder, _close(job, agent, folder, dashboard)


def _check_fit(agent: Agent, checkpoint: fitting.Checkpoint, folder: Path) -> None:
    """Lightning restores it, and would not say plainly what is wrong."""
    if checkpoint["gnnpr"].get("inputs") != agent.inputs:
        raise InputError(f"the networks that the run in {folder} trains on have changed; restore them, or start anew.")
    try:
        agent.outcome.module.load_state_dict(checkpoint["state_dict"])
    except (KeyError, RuntimeError) as error:
        raise InputError(f"{folder / CHECKPOINT} does not fit the {folders.CONFIG} beside it.") from error


@dataclass(eq=False)
class _Keeper(Callback):
    """After each round: show it, log it, and save the run when that is due or a signal asks for it."""

    agent: Agent
    folder: Path
    config: Config
    dashboard: Dashboard
    signals: fitting.Signals
    show_progress: Callable[[float, str], None]
    logged: int = 0  # rows of the history
    note: str = ""
    saved_at: float = field(default_factory=time.monotonic)

    def on_train_start(self, *_: Any) -> None:
        self.signals.listen()
        done = self.agent.outcome.module.progress
        since = f", from {done:.0%} on" if done else ""
        _log.info("Training the %s in %s%s", self.config["model"]["name"].upper(), self.folder, since)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        module = self.agent.outcome.module
        for row in module.history[self.logged :]:
            self.dashboard.log(row)
            self.note = self.agent.outcome.note(row) or self.note
        self.logged = len(module.history)
        self.show_progress(module.progress, self.note)
        due = time.monotonic() - self.saved_at >= self.config["trainer"]["checkpoint_seconds"]
        if self.signals.received or due or module.progress >= 1:
            trainer.save_checkpoint(self.folder / CHECKPOINT, weights_only=False)  # False: the optimizer too
            folders.write_csv(self.folder / "metrics.csv", module.history)
            folders.write_csv(self.folder / "episodes.csv", self.agent.outcome.episodes())
            self._save_model()
            self.saved_at = time.monotonic()
            self.signals.obey()

    def _save_model(self) -> None:
        outcome, model = self.agent.outcome, self.config["model"]
        validated = outcome.model_notes()
        if not validated:
            return
        if model.get("init"):  # by name only: a model file is passed on, and the folder is the user's own
            model = model | {"init": Path(model["init"]).name}
        notes = {"gnnpr": gnnpr.__version__, "seed": self.config["seed"], "model": model}
        network: Any = outcome.module.best
        try:
            saved.save(network, self.folder / MODEL, notes | {"scenarios": self.agent.inputs} | validated)
        except InputError as error:  # on Windows, while another process reads it
            if outcome.module.progress >= 1:
                raise
            _log.warning("%s The checkpoint holds the weights, and training goes on.", error)


def _close(job: Job, agent: Agent, folder: Path, dashboard: Dashboard) -> dict[str, float]:
    outcome, kind, summary = agent.outcome, job.config["model"]["name"], agent.outcome.summary()
    folders.write_result(folder / "summary.json", lambda path: write_text(path, json.dumps(summary, indent=2) + "\n"))
    curve = dashboard.plot("learning_curve", training_curves(outcome.module.history))
    use = f"evaluate checkpoint={quoted(folder / MODEL)}{_imports(job.config)}"
    if kind == "mlp":
        use = f"plan {quoted(folder / SCENARIO)} --method mlp --model {quoted(folder / MODEL)}"
    job.show(*outcome.report(summary), f"The model, metrics.csv and {curve.name} are in {folder}")
    job.show(f"Next: {program('gnnpr')} {use}")
    dashboard.summary(summary)
    dashboard.validation_chart("plots/validation_excess", outcome.module.history)
    dashboard.model(folder / MODEL, kind)
    return summary


def _imports(config: Config) -> str:
    """The setting that a later command needs to find the user's own parts."""
    own = [name for name in modules_of(config["model"]) if name.partition(".")[0] not in ("gnnpr", "torch_geometric")]
    modules = ",".join(dict.fromkeys([*config["imports"], *own]))
    return f" {quoted(f'imports=[{modules}]')}" if modules else ""
