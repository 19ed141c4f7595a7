"""From a training config to the Lightning module that it describes."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from itertools import count
from typing import Any

import torch

import gnnpr
from gnnpr.compat.stored import older_network
from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.hybrid.network import GnnQNetwork
from gnnpr.learning.hybrid.single_features import best_rules
from gnnpr.learning.networks.mlp import MlpQNetwork
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.plain.network import PLAIN_NETWORKS
from gnnpr.learning.shipped import FILES
from gnnpr.learning.training.dqn import DQN, Settings
from gnnpr.learning.training.exploration import Exploration
from gnnpr.learning.training.validation import Validation
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.scenarios import KINDS
from gnnpr.scenarios.stream import Dataset, Stream, SupplyStream
from gnnpr.solvers.instance import instance_of, reduction_of
from gnnpr.solvers.methods import without_roster

Config = dict[str, Any]
_TRAINING, _VALIDATION = 1, 2  # the first word of a stream's key, so that the two never share a scenario
_MLP_OPTIMUM_ITERATIONS = 200_000
_TRANSFER_SCENARIOS = 12  # on each topology, or as many as there are for validation


def build_mlp(model: Config, problem: Problem, seed: int) -> DQN:
    """The paper's agent, which trains and validates on its one scenario."""
    torch.manual_seed(seed)
    network = MlpQNetwork.for_problem(problem, model["hidden"])
    validation = Validation([problem], _optima([problem], _MLP_OPTIMUM_ITERATIONS))
    return _module(model, network, lambda _: network.episode(problem, model["gamma"], 0), validation, seed)


def build_gnn(model: Config, seed: int, training: Sequence[Problem] = (), validation: Sequence[Problem] = ()) -> DQN:
    """The Lightning module that trains a GNN.

    Args:
        model: the keys of configs/model/gnn.yaml.
        seed: of the weights, the exploration and the training scenarios.
        training: your own problems, in place of `model.stream`. Their rule of service selects the plain GNN's inputs.
        validation: your own problems, in place of `model.validation.scenarios` synthetic ones.

    Raises InputError for a problem with crews, for keys or problems that do not go together, and for a model to
    fine-tune that is no GNN.
    """
    for problem in (*training, *validation):
        check_one_crew(problem, problem.name or "a scenario")
    return gnn_module(model, seed, training, validation)


def check_one_crew(problem: Problem, name: str) -> None:
    if problem.roster or problem.crews != (1,):
        raise InputError(
            f"{name} has {'a roster' if problem.roster else 'several crews'}, and a network learns to plan for one "
            "crew only; train on scenarios without crews. The trained model can then plan for any crews."
        )


def gnn_module(model: Config, seed: int, training: Sequence[Problem], validation: Sequence[Problem]) -> DQN:
    """As `build_gnn`, but it passes over crews, as the stored runs that have them did."""
    gamma, effort = model["gamma"], model["teacher_effort"]
    if not model["td_weight"] and not effort:
        raise InputError("model.td_weight and model.teacher_effort are both 0, so nothing would be learned; raise one.")
    training, validation = list(map(without_roster, training)), list(map(without_roster, validation))
    synthetic = [] if training and validation else model["services"]
    connected = _all_connected([*synthetic, *(problem.service_name for problem in (*training, *validation))])
    torch.manual_seed(seed)
    network = _gnn(model, connected)
    if training and not (training := [problem for problem in training if network.learns_from(problem)]):
        raise InputError("no training scenario has service to bring back, so there is nothing to learn from.")
    stream = Dataset(training) if training else stream_of(model)

    def new_episode(number: int) -> Episode:
        problems = (stream.problem(_TRAINING, seed, number, attempt) for attempt in count())
        return network.episode(next(filter(network.learns_from, problems)), gamma, effort)

    if not validation:
        others = stream_of(model)
        validation = [others.problem(_VALIDATION, number) for number in range(model["validation"]["scenarios"])]
    return _module(model, network, new_episode, _validation(model["validation"], validation, network, connected), seed)


def stream_of(model: Config) -> Stream | SupplyStream:
    """The synthetic scenarios of `model.stream`."""
    keys, services = model["stream"], model["services"]
    if _all_connected(services):
        return Stream(**keys | {"topologies": list(map(gnnpr.read_graph, keys["topologies"]))})
    if keys["topologies"]:
        raise InputError("model.stream.topologies gives only links; under flows, give whole scenarios with dataset=.")
    return SupplyStream(keys["min_nodes"], keys["max_nodes"], services, keys["supply"])


def _all_connected(services: Sequence[str]) -> bool:
    if CONNECTED in services and set(services) != {CONNECTED}:
        raise InputError(
            f"one network cannot learn both connectivity and flows, and these scenarios are under "
            f"{' and '.join(sorted(set(services)))}; give scenarios, and a model.services, of one sort."
        )
    return CONNECTED in services


def _gnn(model: Config, connected: bool) -> QNetwork:
    plain = PLAIN_NETWORKS["connectivity" if connected else "flows"]
    network = older_network(model)
    if network is None and model["init"] is None:
        shape = model["width"], model["encoder"]
        network = plain(*shape) if model["features"] == "plain" else GnnQNetwork(*shape, model["features"])
    elif network is None:
        names = FILES | {"pretrained": FILES["hybrid"]} | ({} if connected else {"plain": FILES["flows"]})
        network = saved.load(names.get(model["init"], model["init"]))
    if network.kind != "gnn":
        raise InputError(f"model.init: {model['init']} holds an {network.kind.upper()}; only a GNN can be fine-tuned.")
    if network.reads_flows == connected:
        has, needs = ("flows", "connectivity") if connected else ("connectivity", "flows")
        raise InputError(
            f"this network learns under {has}, and the scenarios are under {needs}; "
            "use model.features=plain, with model.init=plain or null."
        )
    return network


def _validation(keys: Config, problems: Sequence[Problem], network: QNetwork, connected: bool) -> Validation:
    references, transfer = {}, {}
    if isinstance(network, GnnQNetwork):
        (rule,) = best_rules([instance_of(problem) for problem in problems], 1)
        references["feature"] = [reduction_of(problem).repairs(rule(instance_of(problem))) for problem in problems]
    for topology in keys.get("transfer", ()) if connected else ():
        seeds = range(min(_TRANSFER_SCENARIOS, len(problems)))
        shown = [gnnpr.generate(topology, KINDS[seed % len(KINDS)], seed=seed) for seed in seeds]
        transfer[topology] = Validation(shown, _optima(shown, keys["iterations"]))
    return Validation(problems, _optima(problems, keys["iterations"], connected), references, transfer)


def _optima(problems: Sequence[Problem], iterations: int, proofs: bool = True) -> list[float]:
    # An iteration limit, since a time limit would make the run depend on the machine.
    method = "auto" if proofs else "search"
    return [gnnpr.solve(problem, method, max_iterations=iterations).total_utility for problem in problems]


def _module(
    model: Config, network: QNetwork, new_episode: Callable[[int], Episode], validation: Validation, seed: int
) -> DQN:
    settings = {field.name: model[field.name] for field in fields(Settings) if field.name in model}
    settings["exploration"] = Exploration(**model["exploration"])
    return DQN(network, new_episode, validation, Settings(**settings), seed)
