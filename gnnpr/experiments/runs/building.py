"""From a run's config to its agent, with the scenarios that it learns from."""

import hashlib
import logging
from typing import NamedTuple

import torch

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.config import agents, datasets
from gnnpr.experiments.config.command import Config
from gnnpr.experiments.config.imports import with_import_advice
from gnnpr.experiments.config.scenario_source import Source
from gnnpr.experiments.runs.outcome import DqnOutcome
from gnnpr.experiments.unseen.agent import AdvisorOutcome, build_advisor
from gnnpr.learning.encoders import build_encoder
from gnnpr.model.problem import Problem

Outcome = DqnOutcome | AdvisorOutcome
_log = logging.getLogger("gnnpr")


class Agent(NamedTuple):
    """`inputs` is a digest of the user's networks that it trains on, and `files` the rows of dataset.csv."""

    outcome: Outcome
    inputs: str
    files: tuple[dict[str, str], ...] = ()


def build(config: Config) -> Agent:
    """Raises InputError for scenarios, a model or an encoder that cannot be used."""
    model, seed = config["model"], config["seed"]
    if model["name"] == "mlp":
        problem = _scenario_of_mlp(config)
        if config["resume"] is None:
            agents.check_one_crew(problem, problem.name or "the scenario")
        module = agents.build_mlp(model, problem, seed)
        return Agent(DqnOutcome(module), module.network.arguments["fingerprint"])
    if model["init"] is None:
        _try_encoder(model)
    inputs: list[object] = [(list(g), list(g.edges)) for g in map(gnnpr.read_graph, model["stream"]["topologies"])]
    if model["damage"] == "unseen":
        return Agent(AdvisorOutcome(build_advisor(model, seed)), _digest(inputs))

    training, validation = datasets.training_and_validation(config)
    if config["resume"] is None:
        for file, problem in (training | validation).items():
            agents.check_one_crew(problem, file)
    uses = {"training": training, "validation": validation}
    inputs += [(use, datasets.digest(problem)) for use, dataset in uses.items() for problem in dataset.values()]
    if training:  # synthetic validation follows their rules of service
        model = model | {"services": sorted({problem.service_name for problem in training.values()})}
        _log.info(
            "%d scenarios to train on, and %s to validate on.", len(training), len(validation) or "synthetic ones"
        )
    module = agents.gnn_module(model, seed, list(training.values()), list(validation.values()))
    files = tuple({"file": file, "use": use} for use, dataset in uses.items() for file in dataset)
    return Agent(DqnOutcome(module), _digest(inputs), files)


def _digest(inputs: object) -> str:
    return hashlib.sha256(repr(inputs).encode()).hexdigest()


def _scenario_of_mlp(config: Config) -> Problem:
    scenario = config["scenario"]
    if config["dataset"] is None and config["validation_dataset"] is None:
        source = Source(scenario["topology"], scenario["nodes"], scenario["resources"])
        return source.problem(scenario["kind"], scenario["seed"])
    options = {"service": config["service"], "resources": scenario["resources"]}
    problems = list(datasets.read_dataset("dataset", config["dataset"] or [], **options).values())
    if len(problems) != 1 or config["validation_dataset"] is not None:
        raise InputError("the MLP trains and validates on one scenario; give dataset one file, or use model=gnn.")
    return problems[0]


def _try_encoder(model: Config) -> None:
    """Run it on two nodes, so that a wrong option fails here and not in the first round."""
    try:
        plain = model["features"] == "plain"
        encoder = build_encoder(model["encoder"], 3, model["width"], edge_dim=3 if plain else 0).eval()
        edges = {"edge_attr": torch.ones(2, 3)} if plain and encoder.supports_edge_attr else {}
        embeddings = encoder(torch.ones(2, 3), torch.tensor([[1, 0], [0, 1]]), edge_weight=torch.ones(2), **edges)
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
