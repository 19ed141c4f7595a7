"""From a training config to the Lightning module that it describes."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import torch

import gnnpr
from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.env.rewards import Episode, ServiceEpisode, ShapedEpisode
from gnnpr.learning.networks.gnn import GnnQNetwork
from gnnpr.learning.networks.mlp import MlpQNetwork
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.training.dqn import DQN, Settings
from gnnpr.learning.training.exploration import Exploration
from gnnpr.learning.training.teacher import TaughtEpisode
from gnnpr.learning.training.validation import Validation
from gnnpr.model.problem import Problem
from gnnpr.scenarios.stream import Stream

Config = dict[str, Any]
_TRAINING, _VALIDATION = 1, 2  # the first word of a stream's key, so that the two never share a scenario
_MLP_OPTIMUM_ITERATIONS = 200_000


def build_mlp(model: Config, problem: Problem, seed: int) -> DQN:
    """The paper's agent, which trains and validates on its one scenario."""
    torch.manual_seed(seed)
    network = MlpQNetwork.for_problem(problem, model["hidden"])
    validation = _validation([problem], _MLP_OPTIMUM_ITERATIONS)
    return _module(model, network, lambda _: ServiceEpisode(problem, model["gamma"]), validation, seed)


def build_gnn(model: Config, seed: int) -> DQN:
    torch.manual_seed(seed)
    stream = Stream(**model["stream"] | {"topologies": list(map(gnnpr.read_graph, model["stream"]["topologies"]))})
    if model["init"] is None:
        network: QNetwork = GnnQNetwork(model["width"], model["encoder"])
    else:
        network = saved.load(None if model["init"] == "pretrained" else model["init"])
        if network.kind != "gnn":
            raise InputError(f"model.init: {model['init']} holds an MLP; only a GNN can be fine-tuned.")

    def new_episode(number: int) -> Episode:
        problem = stream.problem(_TRAINING, seed, number)
        if model["teacher_effort"]:
            return TaughtEpisode(problem, model["teacher_effort"])
        return ShapedEpisode(problem, model["gamma"])

    problems = [stream.problem(_VALIDATION, number) for number in range(model["validation"]["scenarios"])]
    return _module(model, network, new_episode, _validation(problems, model["validation"]["iterations"]), seed)


def _validation(problems: list[Problem], iterations: int) -> Validation:
    # An iteration limit, since a time limit would make the run depend on the machine.
    return Validation(problems, [gnnpr.solve(problem, max_iterations=iterations).total_utility for problem in problems])


def _module(
    model: Config, network: QNetwork, new_episode: Callable[[int], Episode], validation: Validation, seed: int
) -> DQN:
    settings = {field.name: model[field.name] for field in fields(Settings)}
    settings["exploration"] = Exploration(**model["exploration"])
    return DQN(network, new_episode, validation, Settings(**settings), seed)
