"""A saved advisor as a policy."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.threads import torch_threads
from gnnpr.learning.unseen.graphs import graphs_of, joined
from gnnpr.learning.unseen.network import Advisor
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.evaluation import batches
from gnnpr.solvers.unseen.outage import Observation

PRETRAINED = Path(__file__).with_name("advisor.safetensors")
_BATCH = 256  # graphs; a pass over so many stays in the processor's cache


class Learned:
    """The network's choice from each shortlist, on the quick forest or else the `searched` one."""

    def __init__(self, network: Advisor) -> None:
        self.network = network.eval()

    @torch.inference_mode()
    def __call__(self, observations: Sequence[Observation], searched: bool = False) -> list[Ints]:
        with torch_threads(1):
            runs = (observations[first : first + _BATCH] for first in range(0, len(observations), _BATCH))
            return [ranking for run in runs for ranking in self._rank(run, searched)]

    def _rank(self, observations: Sequence[Observation], searched: bool) -> list[Ints]:
        config, parts = self.network.feature_config, list(batches(observations))
        effort = config.searched if searched else config.quick
        graphs = [graphs_of(outage, statuses, effort, config.rows, rankings) for outage, statuses, rankings in parts]
        guesses, filled = self.network(joined(graphs))
        regrets, answers = guesses.nan_to_num().masked_fill(~filled, np.inf).cpu().numpy(), list[Ints]()
        for _, statuses, rankings in parts:
            answers += rankings._replace(regrets=regrets[len(answers) : len(answers) + len(statuses)]).ranked()
        return answers


def load(model: str | os.PathLike[str] | None) -> Learned:
    return Learned(advisor_in(model))


def advisor_in(model: str | os.PathLike[str] | None) -> Advisor:
    """The advisor in a file, or the shipped one. Raises InputError if the file holds none."""
    network = saved.cached(PRETRAINED if model is None else model)
    if not isinstance(network, Advisor):
        raise InputError(
            f"{model} holds a model for known damage, which plan (solve) takes; advice needs one from "
            "`gnnpr train model=gnn model.damage=unseen`. Leave the model out for the shipped one."
        )
    return network
