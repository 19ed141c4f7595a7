"""From a training config to the Lightning module that it describes."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import fields
from itertools import count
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
from gnnpr.learning.dqn import DQN, Exploration, Settings, Validation
from gnnpr.learning.encoders import build_encoder, embed
from gnnpr.learning.gnn import PLAIN_NETWORKS
from gnnpr.learning.hybrid import best_rules
from gnnpr.learning.mlp import MlpQNetwork
from gnnpr.learning.q_network import QNetwork
from gnnpr.learning.shipped import FILES
from gnnpr.learning.state import Episode
from gnnpr.learning.training import RoundSettings
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.scenarios import KINDS
from gnnpr.scenarios.stream import Dataset, Outages, Stream, SupplyStream
from gnnpr.solvers.instance import instance_of, reduction_of
from gnnpr.solvers.methods import without_roster
from gnnpr.unseen.advisor import Advisor
from gnnpr.unseen.advisor_teacher import Sample, samples_of
from gnnpr.unseen.advisor_training import AdvisorTraining
from gnnpr.unseen.policies import advisor_in

_TRAINING, _VALIDATION = 1, 2  # the first word of a stream's key, so that the two never share a scenario
_MLP_OPTIMUM_ITERATIONS = 200_000
_TRANSFER_SCENARIOS = 12  # on each topology, or as many as there are for validation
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
        problem = _scenario_of_mlp(config)
        if is_new:
            _check_one_crew(problem, problem.name)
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
                _check_one_crew(problem, file)
            inputs.append((use, datasets.digest(problem)))
            files.append({"file": file, "use": use})
    digest = hashlib.sha256(repr(inputs).encode()).hexdigest()
    if model["damage"] == "unseen":
        return Agent(AdvisorOutcome(build_advisor(model, seed)), digest)
    if training:  # synthetic validation follows their rules of service
        model = model | {"services": sorted({problem.service_name for problem in training.values()})}
        _log.info(
            "%d scenarios to train on, and %s to validate on.", len(training), len(validation) or "synthetic ones"
        )
    problems = ([without_roster(problem) for problem in dataset.values()] for dataset in (training, validation))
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
        training: your own problems, in place of `model.stream`. Their rule of service selects the plain GNN's inputs.
        validation: your own problems, in place of `model.validation.scenarios` synthetic ones.

    Raises InputError for a problem with crews, for keys or problems that do not go together, and for a model to
    fine-tune that is no GNN.
    """
    for problem in (*training, *validation):
        _check_one_crew(problem, problem.name)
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


def _check_one_crew(problem: Problem, name: str) -> None:
    if problem.roster or problem.crews != (1,):
        raise InputError(
            f"{name or 'the scenario'} has {'a roster' if problem.roster else 'several crews'}, and a network learns "
            "to plan for one crew only; train on scenarios without crews. The trained model plans for any crews."
        )


def _gnn_module(model: Config, seed: int, training: Sequence[Problem], validation: Sequence[Problem]) -> DQN:
    gamma, effort = model["gamma"], model["teacher_effort"]
    if not model["td_weight"] and not effort:
        raise InputError("model.td_weight and model.teacher_effort are both 0, so nothing would be learned; raise one.")
    synthetic = [] if training and validation else model["services"]
    connected = _all_connected([*synthetic, *(problem.service_name for problem in (*training, *validation))])
    torch.manual_seed(seed)
    network = _gnn(model, connected)
    useful = list(filter(network.learns_from, training))
    if training and not useful:
        raise InputError("no training scenario has service to bring back, so there is nothing to learn from.")
    stream = Dataset(useful) if useful else stream_of(model)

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
        return Stream(**keys | {"topologies": _topologies(model)})
    if keys["topologies"]:
        raise InputError("model.stream.topologies gives only links; under flows, give whole scenarios with dataset=.")
    return SupplyStream(keys["min_nodes"], keys["max_nodes"], services, keys["supply"])


def _topologies(model: Config) -> list[Any]:
    return list(map(gnnpr.read_graph, model["stream"]["topologies"]))


def _all_connected(services: Sequence[str]) -> bool:
    if CONNECTED in services and set(services) != {CONNECTED}:
        raise InputError(
            f"one network cannot learn both connectivity and flows, and these scenarios are under "
            f"{' and '.join(sorted(set(services)))}; give scenarios, and a model.services, of one sort."
        )
    return CONNECTED in services


def _gnn(model: Config, connected: bool) -> QNetwork:
    if model["init"] is not None:
        names = FILES | {"pretrained": FILES["hybrid"], "plain": FILES["plain" if connected else "flows"]}
        network = saved.load(names.get(model["init"], model["init"]))
    elif model["features"] == "plain":
        network = PLAIN_NETWORKS["connectivity" if connected else "flows"](model["width"], model["encoder"])
    else:
        network = saved.HYBRIDS[model["feature_version"]](model["width"], model["encoder"], model["features"])
    if network.kind != "gnn":
        raise InputError(f"model.init: {model['init']} holds an {network.kind.upper()}; only a GNN can be fine-tuned.")
    if network.reads_flows == connected:
        has, needs = ("flows", "connectivity") if connected else ("connectivity", "flows")
        raise InputError(
            f"this network learns under {has}, and the scenarios are under {needs}; "
            "use model=gnn, with model.init=plain or null."
        )
    return network


def _validation(keys: Config, problems: Sequence[Problem], network: QNetwork, connected: bool) -> Validation:
    references, transfer = {}, {}
    if network.format_version in (2, 3):  # the hybrid, whose features make rules of their own
        (rule,) = best_rules([instance_of(problem) for problem in problems], 1)
        references["feature"] = [reduction_of(problem).repairs(rule(instance_of(problem))) for problem in problems]
    for topology in keys["transfer"] if connected else ():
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


def _scenario_of_mlp(config: Config) -> Problem:
    scenario = config["scenario"]
    if config["dataset"] is None and config["validation_dataset"] is None:
        source = datasets.Source(scenario["topology"], scenario["nodes"], scenario["resources"])
        return source.problem(scenario["kind"], scenario["seed"])
    options = {"service": config["service"], "resources": scenario["resources"]}
    problems = list(datasets.read_dataset("dataset", config["dataset"] or [], **options).values())
    if len(problems) != 1 or config["validation_dataset"] is not None:
        raise InputError("the MLP trains and validates on one scenario; give dataset one file, or use model=gnn.")
    return problems[0]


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
