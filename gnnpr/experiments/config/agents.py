"""From a training config to the Lightning module that it describes."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import fields
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
import torch

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.config import datasets
from gnnpr.experiments.config.command import with_import_advice
from gnnpr.experiments.config.schema import Config, Gnn, Mlp, checked
from gnnpr.experiments.outcomes import AdvisorOutcome, DqnOutcome
from gnnpr.learning import saved
from gnnpr.learning.blocks import FLOWS, WIDTHS, Inputs, blocks_for
from gnnpr.learning.dqn import DQN, Exploration, Settings, Validation
from gnnpr.learning.encoders import build_encoder, embed
from gnnpr.learning.gnn import CHANNELS, PlainGnn
from gnnpr.learning.hybrid import best_rules
from gnnpr.learning.mlp import MlpQNetwork
from gnnpr.learning.parts import maker_of
from gnnpr.learning.q_network import QNetwork
from gnnpr.learning.shipped import FILES, plain_file
from gnnpr.learning.state import Episode, Reward
from gnnpr.learning.stored.migrate import as_trained_on
from gnnpr.learning.training import RoundSettings
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, PRESSURE
from gnnpr.scenarios import KINDS
from gnnpr.scenarios.stream import WITH_CREWS, Dataset, Outages, Stream, SupplyStream, task_of
from gnnpr.solvers.instance import instance_of, reduction_of
from gnnpr.unseen.advisor import Advisor
from gnnpr.unseen.advisor_teacher import Sample, samples_of
from gnnpr.unseen.advisor_training import AdvisorTraining
from gnnpr.unseen.policies import advisor_in

_TRAINING, _VALIDATION, _TRANSFER = 1, 2, 3  # the first word of a stream's key, so that they never share a scenario
_MLP_OPTIMUM_ITERATIONS = 200_000
_TRANSFER_SCENARIOS = 12  # on each topology, or as many as there are for validation
_CREW_ITERATIONS = 20  # times `validation.iterations`: with crews, moves are cheap and good plans are hard to find
_VALIDATION_WORLDS = 4  # times those of the advisor's training labels
_log = logging.getLogger("gnnpr")


class Agent(NamedTuple):
    outcome: DqnOutcome | AdvisorOutcome
    inputs: str  # a digest of the user's networks that it trains on
    files: Sequence[dict[str, str]] = ()  # the rows of dataset.csv


def build(config: Config) -> Agent:
    """The agent of a run. Raises InputError for scenarios, a model or an encoder that cannot be used."""
    model, seed = config["model"], config["seed"]
    is_new = config["resume"] is None  # a stored run may have passed over crews, and goes on doing so
    if model["name"] == "mlp":
        problem = datasets.scenario_of_mlp(config)
        if is_new:
            _check_crews(problem, problem.name, like_crews=False)
        module = build_mlp(model, problem, seed)
        return Agent(DqnOutcome(module), module.network.arguments["fingerprint"])
    if model["init"] is None:
        _try_encoder(model)
    training, validation = datasets.training_and_validation(config)
    inputs: list[object] = [(list(graph), list(graph.edges)) for graph in _topologies(model)]
    files = []
    for use, dataset in ("training", training), ("validation", validation):
        for file, problem in dataset.items():
            if is_new:
                _check_crews(problem, file, model["features"] == "plain")
            inputs.append((use, datasets.digest(problem)))
            files.append({"file": file, "use": use})
    digest = hashlib.sha256(repr(inputs).encode()).hexdigest()
    if model["damage"] == "unseen":
        return Agent(AdvisorOutcome(build_advisor(model, seed)), digest)
    if training:
        _log.info(
            "%d scenarios to train on, and %s to validate on.", len(training), len(validation) or "synthetic ones"
        )
    problems = [list(dataset.values()) for dataset in (training, validation)]
    if model.get("one_crew"):
        problems = [list(map(as_trained_on, own)) for own in problems]
    return Agent(DqnOutcome(_gnn_module(model, seed, *problems)), digest, files)


def build_mlp(model: Config, problem: Problem, seed: int) -> DQN:
    """The paper's agent, which trains and validates on its one scenario."""
    model = checked(Mlp, model)
    torch.manual_seed(seed)
    network = MlpQNetwork.for_problem(problem, model["hidden"])
    validation = Validation([problem], _optima([problem], _MLP_OPTIMUM_ITERATIONS))
    return _module(model, network, lambda _: network.episode(problem, model["gamma"], 0), validation, seed)


def build_gnn(model: Config, seed: int, training: Sequence[Problem] = (), validation: Sequence[Problem] = ()) -> DQN:
    """The Lightning module that trains a GNN.

    Args:
        model: the keys of configs/model/gnn.yaml.
        seed: of the weights, the exploration and the training scenarios.
        training: your own problems, in place of `model.stream`. Their rules and crews select the plain GNN's inputs.
        validation: your own problems, in place of `model.validation.scenarios` synthetic ones.

    Raises InputError for a problem with a roster, for keys or problems that do not go together, and for a model to
    fine-tune that is no GNN.
    """
    for problem in (*training, *validation):
        _check_crews(problem, problem.name, model["features"] == "plain")
    return _gnn_module(checked(Gnn, model), seed, training, validation)


def build_advisor(model: Config, seed: int) -> AdvisorTraining:
    """Raises InputError for a config or a model that does not fit."""
    if model["updates"] is None:
        raise InputError("under unseen damage, model.updates sets the length of training; give a number.")
    torch.manual_seed(seed)
    stream = Stream(**model["stream"] | {"topologies": _topologies(model)})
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


def _check_crews(problem: Problem, name: str, like_crews: bool) -> None:
    """`like_crews` is whether the network can learn to plan for several."""
    if problem.roster or (problem.crews != (1,) and not like_crews):
        raise InputError(
            f"{name or 'the scenario'} has {'a roster' if problem.roster else 'several crews'}; the plain GNN learns "
            "to plan for like crews, and the other networks for one crew only. A trained model plans for any crews."
        )


def _gnn_module(model: Config, seed: int, training: Sequence[Problem], validation: Sequence[Problem]) -> DQN:
    gamma, effort, keys = model["gamma"], model["teacher_effort"], model["validation"]
    if not model["td_weight"] and not effort:
        raise InputError("model.td_weight and model.teacher_effort are both 0, so nothing would be learned; raise one.")
    tasks = sorted(set(map(task_of, training))) or model["services"]
    if any(task.startswith(PRESSURE) for task in tasks):
        raise InputError("no network learns under pressure, where service depends on the hour; use service=connected.")
    stream: Any = None if training else stream_of(model)
    torch.manual_seed(seed)
    network = _gnn(model, [block for task in tasks for block in blocks_for(task)])
    if training:
        stream = Dataset(list(filter(network.learns_from, training)))
        if not stream.problems:
            raise InputError("no training scenario has service to bring back, so there is nothing to learn from.")

    def new_episode(number: int) -> Episode:
        problems = (stream.problem(_TRAINING, seed, number, attempt) for attempt in count())
        return network.episode(next(filter(network.learns_from, problems)), gamma, effort)

    model = model | {"services": keys["services"] or tasks}
    if not validation:
        others = stream_of(model)
        validation = [others.problem(_VALIDATION, number) for number in range(keys["scenarios"])]
    for problem in validation:
        network.new_recovery(problem)  # one that it cannot read is refused before any training
    return _module(model, network, new_episode, _validation(model, validation, network), seed)


def stream_of(model: Config) -> Stream | SupplyStream:
    """The synthetic scenarios of `model.stream`."""
    graphs, tasks = Stream(**model["stream"] | {"topologies": _topologies(model)}), model["services"]
    return (
        graphs
        if set(tasks) == {CONNECTED}
        else SupplyStream(graphs.min_nodes, graphs.max_nodes, tasks, graphs.supply, graphs)
    )


def _topologies(model: Config) -> list[Any]:
    return list(map(gnnpr.read_graph, model["stream"]["topologies"]))


def _gnn(model: Config, needed: Sequence[str]) -> QNetwork:
    """One that reads the `needed` blocks of inputs."""
    blocks = [name for name in WIDTHS if name in needed]
    if model["init"] is not None:
        names = FILES | {"pretrained": FILES["hybrid"], "plain": plain_file(blocks)}
        network = saved.load(names.get(model["init"], model["init"]))
    elif model["features"] == "plain":
        channels = list(CHANNELS) if len(blocks) > 1 else None
        network = PlainGnn(model["width"], model["encoder"], blocks, channels, model["inputs"])
    else:
        network = saved.HYBRIDS[model["feature_version"]](model["width"], model["encoder"], model["features"])
    if network.kind != "gnn":
        raise InputError(f"model.init: {model['init']} holds an {network.kind.upper()}; only a GNN can be fine-tuned.")
    if type(maker_of(model["inputs"], Inputs)()) is not Inputs and model["inputs"] != network.arguments.get("inputs"):
        raise InputError("model.inputs is for a new plain GNN; use model=gnn, with model.init=null.")
    if isinstance(network, PlainGnn):
        return network.reading(blocks)
    if FLOWS in blocks:
        raise InputError("the hybrid learns under connectivity only; use model=gnn, with model.init=plain or null.")
    return network


def _validation(model: Config, problems: Sequence[Problem], network: QNetwork) -> Validation:
    keys, references, transfer = model["validation"], {}, {}
    if network.format_version in (2, 3):  # the hybrid, whose features make rules of their own
        (rule,) = best_rules([instance_of(problem) for problem in problems], 1)
        references["feature"] = [reduction_of(problem).repairs(rule(instance_of(problem))) for problem in problems]
    tasks = dict.fromkeys(model["services"])
    for topology, task in product(keys["transfer"], tasks):
        seeds = range(-(-min(_TRANSFER_SCENARIOS, len(problems)) // len(tasks)))
        if task == CONNECTED:
            name, shown = topology, [gnnpr.generate(topology, KINDS[seed % len(KINDS)], seed=seed) for seed in seeds]
        else:
            real = stream_of({"services": [task], "stream": model["stream"] | {"topologies": [topology], "own": 1.0}})
            name, shown = f"{topology}_{task}", [real.problem(_TRANSFER, seed) for seed in seeds]
        transfer[name] = Validation(shown, _optima(shown, keys["iterations"]))
    return Validation(problems, _optima(problems, keys["iterations"]), references, transfer)


def _optima(problems: Sequence[Problem], iterations: int) -> list[float]:
    # An iteration limit, since a time limit would make the run depend on the machine.
    def best(problem: Problem) -> float:
        method = "auto" if problem.service == CONNECTED else "search"
        limit = iterations * (_CREW_ITERATIONS if task_of(problem) == CONNECTED + WITH_CREWS else 1)
        return gnnpr.solve(problem, method, max_iterations=limit).total_utility

    return list(map(best, problems))


def _module(
    model: Config, network: QNetwork, new_episode: Callable[[int], Episode], validation: Validation, seed: int
) -> DQN:
    settings = {field.name: model[field.name] for field in fields(Settings) if field.name in model}
    settings["exploration"] = Exploration(**model["exploration"])
    reward = maker_of(model["reward"], Reward)()
    return maker_of(model["algorithm"], DQN)(network, new_episode, validation, Settings(**settings), seed, reward)


def _try_encoder(model: Config) -> None:
    """Run it on two nodes, so that a wrong option fails here and not in the first round."""
    try:
        plain = model["features"] == "plain" and model["damage"] == "known"
        encoder = build_encoder(model["encoder"], 3, model["width"], edge_dim=3 if plain else 0).eval()
        edges = {"edge_attr": torch.ones(2, 3)} if plain and encoder.supports_edge_attr else {}
        links, batch = torch.tensor([[1, 0], [0, 1]]), torch.zeros(2, dtype=torch.long)
        embeddings = embed(encoder, torch.ones(2, 3), links, batch, edge_weight=torch.ones(2), **edges)
        shape = tuple(embeddings.shape)
    except InputError as error:
        raise with_import_advice(error) from None
    except (ArithmeticError, AssertionError, LookupError, RuntimeError, TypeError, ValueError) as error:
        reason = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"model.encoder does not run with these options and width={model['width']}: {reason}."
        ) from error
    if shape != (2, model["width"]):
        raise InputError(f"model.encoder gives the shape {shape} for 2 nodes; it must give (2, {model['width']}).")
