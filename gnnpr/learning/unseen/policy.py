"""A saved advisor as a policy."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.threads import torch_threads
from gnnpr.learning.unseen.network import Advisor
from gnnpr.learning.unseen.views import joined, views_of
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.outage import Sight
from gnnpr.solvers.unseen.studies import batches

PRETRAINED = Path(__file__).with_name("advisor.safetensors")
_BATCH = 256  # views; a pass over so many stays in the processor's cache


class Learned:
    """The network's choice from each shortlist, on the quick forest or else the `searched` one."""

    def __init__(self, network: Advisor) -> None:
        self.network = network.eval()

    @torch.inference_mode()
    def __call__(self, sights: Sequence[Sight], searched: bool = False) -> list[Ints]:
        with torch_threads(1):
            runs = (sights[first : first + _BATCH] for first in range(0, len(sights), _BATCH))
            return [ranking for run in runs for ranking in self._rank(run, searched)]

    def _rank(self, sights: Sequence[Sight], searched: bool) -> list[Ints]:
        recipe, parts = self.network.recipe, list(batches(sights))
        effort = recipe.searched if searched else recipe.quick
        views = [views_of(outage, statuses, effort, recipe.rows, choices) for outage, statuses, choices in parts]
        guesses, filled = self.network(joined(views))
        regrets, rankings = guesses.nan_to_num().masked_fill(~filled, np.inf).cpu().numpy(), list[Ints]()
        for _, statuses, choices in parts:
            rankings += choices._replace(regrets=regrets[len(rankings) : len(rankings) + len(statuses)]).ranked()
        return rankings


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
