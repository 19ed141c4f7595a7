"""The `gnn` and `mlp` methods: a saved network's greedy policy, with no search behind it."""

import os
from collections.abc import Sequence
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.networks.mlp import MlpQNetwork
from gnnpr.learning.rollout import greedy_orders
from gnnpr.learning.threads import torch_threads
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.reduction import instance_of, reduction_of


def plan(problems: Sequence[Problem], method: str, model: str | os.PathLike[str] | None) -> list[Ints]:
    """An order of each problem's elements. Raises InputError for a model that is missing, damaged or does not fit."""
    if model is None and method == "mlp":
        raise InputError(
            "the mlp method needs a model trained on this scenario; make one with `gnnpr train model=mlp`."
        )
    path = Path(saved.PRETRAINED if model is None else model)
    network = saved.for_known_damage(saved.cached(path), path)
    if network.kind != method:
        raise InputError(f"{path} holds a model for the {network.kind} method, not for {method}.")
    if isinstance(network, MlpQNetwork):
        for problem in problems:
            network.check(problem)
    # The passes are too small to gain from threads, which wait for each other on a busy machine.
    with torch_threads(1):
        orders = greedy_orders(network, [instance_of(problem) for problem in problems])
    return [reduction_of(problem).repairs(order) for problem, order in zip(problems, orders, strict=True)]
