"""One training run: build the agent, fit it, and keep its folder, dashboard and progress bar up to date."""

import json
import logging
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.api import TrainingRun
from gnnpr.experiments.config.command import Config, Job, Stopped, show
from gnnpr.experiments.runs import checkpoints, fitting, folders
from gnnpr.experiments.runs.building import Agent, Outcome, build
from gnnpr.experiments.runs.dashboard import Dashboard
from gnnpr.experiments.runs.outcome import MODEL, SCENARIO
from gnnpr.experiments.runs.progress import Bar
from gnnpr.experiments.runs.shell import program, quoted
from gnnpr.experiments.runs.signals import Signals
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.formats.writing import write_text
from gnnpr.learning import saved
from gnnpr.learning.threads import torch_threads
from gnnpr.learning.training.dqn import DQN

SUMMARY, CURVE = "summary.json", "learning_curve.png"
_log = logging.getLogger("gnnpr")


def train(job: Job) -> TrainingRun:
    """Run a new training, or go on with a stored one.

    Raises InputError for a config, model or checkpoint that cannot be used, and Stopped after a signal.
    """
    config, kind = job.config, job.config["model"]["name"]
    with ExitStack() as stack:
        stack.enter_context(torch_threads(config["trainer"]["threads"]))
        stack.enter_context(torch.random.fork_rng(devices=[]))  # the caller's own random numbers go on as before
        start = None
        if config["resume"] is not None:
            folder = stack.enter_context(folders.holding(Path(config["resume"])))
            if (folder / checkpoints.NAME).exists() or (folder / MODEL).exists():
                start = checkpoints.load(folder / checkpoints.NAME)
        agent = build(config)
        outcome, inputs, module = agent.outcome, agent.inputs, agent.outcome.module
        trainer = fitting.new_trainer(config["trainer"]["accelerator"], [checkpoints.Checkpoints(inputs, start)])
        if config["resume"] is None:
            folder = stack.enter_context(folders.new_folder(config["run_dir"], kind))
            folders.write_config(folder, config)
        if kind == "mlp" and isinstance(module, DQN) and start is None:
            write_text(folder / SCENARIO, scenario_json(module.validation.problems[0]))
        if agent.files and start is None:
            folders.write_csv(folder / "dataset.csv", agent.files)
        if resumed := start is not None:
            _restore(outcome, start, inputs, folder)
            del start
        _log.info("Training the %s in %s%s", kind.upper(), folder, f", from {module.progress:.0%} on" * resumed)

        # A resumed run logs the whole history, since wandb cannot go on with an offline run.
        dashboard = stack.enter_context(Dashboard(job, folder, "train", kind))
        keeper = _Keeper(agent, folder, config, dashboard)
        try:
            with keeper.bar, keeper.signals.held():
                fitting.fit(trainer, module, [keeper], folder / checkpoints.NAME if resumed else None)
        except Stopped:
            _log.info("Stopped. To go on: %s train %s", program("gnnpr"), _resume_words(folder, config))
            raise
        if not module.updates:
            _log.warning("Training ended within model.warm_up, so nothing was learned; lower it, or train longer.")
        summary = _close(outcome, folder, config, dashboard)
    show(*dashboard.viewing)
    return TrainingRun(folder, summary)


def _close(outcome: Outcome, folder: Path, config: Config, dashboard: Dashboard) -> dict[str, float]:
    summary = outcome.summary()
    folders.write_result(folder / SUMMARY, lambda path: write_text(path, json.dumps(summary, indent=2) + "\n"))
    curve = folders.write_plot(folder / CURVE, outcome.curve())
    show(*outcome.report(summary), f"The model, metrics.csv and {CURVE} are in {folder}")
    use = outcome.next_command(folder)
    show(f"Next: {program('gnnpr')} {use}{_imports_word(config) * use.startswith('evaluate')}")
    dashboard.summary(summary)
    dashboard.curves("plots/validation_excess", outcome.module.history, outcome.references())
    dashboard.image("plots/learning_curve", curve)
    dashboard.model(folder / MODEL, config["model"]["name"])
    return summary


class _Keeper(Callback):
    """After each round: show it, log it, and save the run when that is due or a signal asks for it."""

    def __init__(self, agent: Agent, folder: Path, config: Config, dashboard: Dashboard) -> None:
        self.outcome, self.module, self.inputs = agent.outcome, agent.outcome.module, agent.inputs
        self.folder, self.config, self.dashboard = folder, config, dashboard
        self.bar, self.signals = Bar("Training", self.module.progress), Signals()
        self._logged, self._saved_at, self._note = 0, time.monotonic(), ""

    def on_train_start(self, *_: Any) -> None:
        self.signals.listen()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        module = self.module
        for row in module.history[self._logged :]:
            self.dashboard.log(row)
            self._note = self.outcome.note(row) or self._note
        self._logged = len(module.history)
        self.bar.update(module.progress, self._note)
        due = time.monotonic() - self._saved_at >= self.config["trainer"]["checkpoint_seconds"]
        if self.signals.received or due or module.progress >= 1:
            self._save(trainer)
            self.signals.obey()

    def _save(self, trainer: Trainer) -> None:
        trainer.save_checkpoint(self.folder / checkpoints.NAME, weights_only=False)  # False: the optimizer too
        folders.write_csv(self.folder / "metrics.csv", self.module.history)
        folders.write_csv(self.folder / "episodes.csv", self.outcome.episodes())
        if (validated := self.outcome.model_notes()) is not None:
            model = self.config["model"]
            if model.get("init"):  # by name only: a model file is passed on, and the folder is the user's own
                model = model | {"init": Path(model["init"]).name}
            notes = {"gnnpr": gnnpr.__version__, "seed": self.config["seed"], "model": model, "scenarios": self.inputs}
            try:
                saved.save(self.module.best, self.folder / MODEL, notes | validated)  # type: ignore[arg-type]
            except InputError as error:  # on Windows, while another process reads it
                if self.module.progress >= 1:
                    raise
                _log.warning("%s The checkpoint holds the weights, and training goes on.", error)
        self._saved_at = time.monotonic()


def _restore(outcome: Outcome, checkpoint: checkpoints.Checkpoint, inputs: str, folder: Path) -> None:
    """Check that the checkpoint fits, and take its counts. Lightning restores the rest."""
    if checkpoint["gnnpr"].get("inputs") != inputs:
        raise InputError(f"the networks that the run in {folder} trains on have changed; restore them, or start anew.")
    try:
        outcome.module.load_state_dict(checkpoint["state_dict"])
        outcome.take_counts(checkpoint)
    except (KeyError, RuntimeError) as error:
        raise InputError(f"{folder / checkpoints.NAME} does not fit the {folders.CONFIG} beside it.") from error


def _resume_words(folder: Path, config: Config) -> str:
    return quoted(f"resume={folder}") + _imports_word(config)


def _imports_word(config: Config) -> str:
    module = config["model"].get("encoder", {}).get("_target_", "gnnpr.").rpartition(".")[0]
    own = [] if module.partition(".")[0] in ("gnnpr", "torch_geometric") else [module]
    modules = ",".join(dict.fromkeys([*config["imports"], *own]))
    return f" {quoted(f'imports=[{modules}]')}" if modules else ""
