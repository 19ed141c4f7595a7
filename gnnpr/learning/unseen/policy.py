"""A saved advisor as a policy."""

import os
from collections.abc import Sequence
from pathlib import Path

import torch

from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.threads import torch_threads
from gnnpr.learning.unseen.features import view_of
from gnnpr.learning.unseen.network import Advisor
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.lookahead import by_regret, study
from gnnpr.solvers.unseen.outage import Sight

PRETRAINED = Path(__file__).with_name("advisor.safetensors")
_BATCH = 128  # views; a pass over so many stays in the processor's cache


class Learned:
    """The network's choice from each shortlist. A sight that is `searched` is seen through the search's forest."""

    def __init__(self, network: Advisor) -> None:
        self.network = network

    @torch.inference_mode()
    def __call__(self, sights: Sequence[Sight], searched: Sequence[bool] | None = None) -> list[Ints]:
        asked = list(zip(sights, searched or [False] * len(sights), strict=True))
        self.network.eval()
        with torch_threads(1):
            return [
                found for first in range(0, len(asked), _BATCH) for found in self._rank(asked[first : first + _BATCH])
            ]

    def _rank(self, asked: list[tuple[Sight, bool]]) -> list[Ints]:
        choices, views = [], []
        for sight, searched in asked:
            found = study(sight, searched)
            choices.append(found.choices)
            views.append(view_of(found, searched))
        regrets = self.network(views)[0].cpu().numpy()
        return [by_regret(nodes, row[: view.listed]) for nodes, row, view in zip(choices, regrets, views, strict=True)]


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
