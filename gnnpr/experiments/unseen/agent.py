"""From a training config with `model.damage=unseen` to its Lightning module, and what the run shows of it."""

import shlex
from copy import deepcopy
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.config.command import Config
from gnnpr.experiments.runs.outcome import MODEL
from gnnpr.learning.training.base import RoundSettings
from gnnpr.scenarios.stream import Stream
from gnnpr.unseen.advisor import Advisor
from gnnpr.unseen.advisor_teacher import Sample, samples_of
from gnnpr.unseen.advisor_training import AdvisorTraining, Outages
from gnnpr.unseen.plots import plot_advisor_training
from gnnpr.unseen.policies import advisor_in

_TRAINING, _VALIDATION = 1, 2  # the first word of a key, so that the two never share an outage
_VALIDATION_WORLDS = 4  # times those of a training label
_CURVES = {
    "GNN": "validation/regret",
    "index": "validation/index_regret",
    "GNN after the search": "validation/searched_regret",
    "index after the search": "validation/searched_index_regret",
}


def build_advisor(model: Config, seed: int) -> AdvisorTraining:
    """Raises InputError for a config or a model that does not fit."""
    if model["updates"] is None:
        raise InputError("under unseen damage, model.updates sets the length of training; give a number.")
    torch.manual_seed(seed)
    stream = Stream(**model["stream"] | {"topologies": list(map(gnnpr.read_graph, model["stream"]["topologies"]))})
    outages, worlds = Outages(stream, model["unseen"]["links"]), model["unseen"]["worlds"]
    if model["init"] is None:
        network = Advisor(model["width"], model["encoder"])
    else:
        network = deepcopy(advisor_in(None if model["init"] == "pretrained" else model["init"]))

    def episode(worlds: int, *key: int) -> list[Sample]:
        return samples_of(outages.problem(*key), network.feature_config, worlds, np.random.default_rng([*key, 1]))

    numbers = range(model["validation"]["scenarios"])
    validation = [
        sample for number in numbers for sample in episode(_VALIDATION_WORLDS * worlds, _VALIDATION, 0, number)
    ]
    if not validation:
        raise InputError(
            "no validation scenario has a choice in it; raise model.validation.scenarios or the graphs' size."
        )
    settings = RoundSettings(**{field.name: model[field.name] for field in fields(RoundSettings)})
    return AdvisorTraining(network, lambda number: episode(worlds, _TRAINING, seed, number), validation, settings, seed)


class AdvisorOutcome:
    """As `DqnOutcome`. The measure is the teacher's regret of a choice, which is far less noisy than a world's loss."""

    def __init__(self, module: AdvisorTraining) -> None:
        self.module = module

    def note(self, row: dict[str, float]) -> str | None:
        return (
            f"regret {row[_CURVES['GNN']]:.4f} (index {row[_CURVES['index']]:.4f})" if _CURVES["GNN"] in row else None
        )

    def model_notes(self) -> dict[str, Any] | None:
        rows = [row for row in self.module.history if _CURVES["GNN"] in row]
        best = min(
            reversed(rows), key=lambda row: row[_CURVES["GNN"]] + row[_CURVES["GNN after the search"]], default=None
        )
        return best and {key: best[key] for key in _CURVES.values()}

    def summary(self) -> dict[str, float]:
        saved = {key.replace("validation", "result"): value for key, value in (self.model_notes() or {}).items()}
        samples = self.module.episode_lessons
        return {"updates": self.module.updates, "episodes": len(samples), "lessons": sum(samples)} | saved

    def report(self, summary: dict[str, float]) -> list[str]:
        return [
            f"Trained for {summary['updates']:,} updates on {summary['lessons']:,} labelled decisions.",
            f"The teacher's mean regret of each policy's choice, on {len(self.module.validation):,} other decisions:",
            *(f"  {name:27}{summary[key.replace('validation', 'result')]:.4f}" for name, key in _CURVES.items()),
        ]

    def next_command(self, folder: Path) -> str:
        return f"evaluate checkpoint={shlex.quote(str(folder / MODEL))}"

    def curve(self) -> Figure:
        return plot_advisor_training(self.module.history, _CURVES)

    def references(self) -> dict[str, str]:
        return _CURVES

    def episodes(self) -> list[dict[str, float]]:
        return [{"episode": number, "lessons": count} for number, count in enumerate(self.module.episode_lessons, 1)]

    def take_counts(self, checkpoint: dict[str, Any]) -> None:
        self.module.updates = checkpoint["advisor"]["updates"]
