"""From a training config to the Lightning module that it describes."""

from collections.abc import Callable
from dataclasses import fields
from itertools import count
from typing import Any

import torch

import gnnpr
from gnnpr.compat.stored import older_network
from gnnpr.compat.version1.gnn import Version1Gnn
from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.env.rewards import Episode, ServiceEpisode
from gnnpr.learning.hybrid.network import GnnQNetwork
from gnnpr.learning.networks.mlp import MlpQNetwork
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.training.dqn import DQN, Settings
from gnnpr.learning.training.exploration import Exploration
from gnnpr.learning.training.validation import Validation
from gnnpr.model.problem import Problem
from gnnpr.scenarios.stream import Stream
from gnnpr.solvers.connectivity.reduction import instance_of

Config = dict[str, Any]
_TRAINING, _VALIDATION = 1, 2  # the first word of a stream's key, so that the two never share a scenario
_MLP_OPTIMUM_ITERATIONS = 200_000


def build_mlp(model: Config, problem: Problem, seed: int) -> DQN:
    """The paper's agent, which trains and validates on its one scenario."""
    torch.manual_seed(seed)
    network = MlpQNetwork.for_problem(problem, model["hidden"])
    validation = Validation([problem], _optima([problem], _MLP_OPTIMUM_ITERATIONS))
    return _module(model, network, lambda _: ServiceEpisode(problem, model["gamma"]), validation, seed)


def build_gnn(model: Config, seed: int) -> DQN:
    """Raises InputError for keys that do not go together, and for a model to fine-tune that is no GNN."""
    torch.manual_seed(seed)
    stream = Stream(**model["stream"] | {"topologies": list(map(gnnpr.read_graph, model["stream"]["topologies"]))})
    network, gamma, effort = _gnn(model), model["gamma"], model["teacher_effort"]
    if not model["td_weight"] and not effort:
        raise InputError("model.td_weight and model.teacher_effort are both 0, so nothing would be learned; raise one.")

    def new_episode(number: int) -> Episode:
        if isinstance(network, Version1Gnn):
            return network.episode(stream.problem(_TRAINING, seed, number), gamma, effort)
        problems = (stream.problem(_TRAINING, seed, number, attempt) for attempt in count())
        problem = next(problem for problem in problems if instance_of(problem).utility.any())
        return network.episode(problem, gamma, effort)

    problems = [stream.problem(_VALIDATION, number) for number in range(model["validation"]["scenarios"])]
    optima = _optima(problems, model["validation"]["iterations"])
    return _module(model, network, new_episode, Validation(problems, optima, isinstance(network, GnnQNetwork)), seed)


def _gnn(model: Config) -> QNetwork:
    if older := older_network(model):
        return older
    if model["init"] is None:
        return GnnQNetwork(model["width"], model["encoder"], model["features"])
    network = saved.load(saved.PRETRAINED if model["init"] == "pretrained" else model["init"])
    if network.kind != "gnn":
        raise InputError(f"model.init: {model['init']} holds an {network.kind.upper()}; only a GNN can be fine-tuned.")
    return network


def _optima(problems: list[Problem], iterations: int) -> list[float]:
    # An iteration limit, since a time limit would make the run depend on the machine.
    return [gnnpr.solve(problem, max_iterations=iterations).total_utility for problem in problems]


def _module(
    model: Config, network: QNetwork, new_episode: Callable[[int], Episode], validation: Validation, seed: int
) -> DQN:
    settings = {field.name: model[field.name] for field in fields(Settings) if field.name in model}
    settings["exploration"] = Exploration(**model["exploration"])
    return DQN(network, new_episode, validation, Settings(**settings), seed)
