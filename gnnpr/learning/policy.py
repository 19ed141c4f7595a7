"""The `gnn` and `mlp` methods: a saved network's plans, with no solver behind them; and its Q-values."""

import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import torch

from gnnpr.errors import InputError
from gnnpr.learning import saved
from gnnpr.learning.decoding import decoded
from gnnpr.learning.q_network import QNetwork, greedy_repairs, torch_threads
from gnnpr.learning.shipped import model_file
from gnnpr.learning.state import FRONTIER
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.scoring import result_of
from gnnpr.solvers.instance import reduction_of
from gnnpr.solvers.methods import without_roster

Model = str | os.PathLike[str] | None


def plan(problems: Sequence[Problem], method: str, model: Model, decode: str = "greedy", seed: int = 0) -> list[Ints]:
    """An order of each problem's elements. With `sample:N` or `beam:N`, the best of those orders and the greedy one.

    Raises InputError for a model that is missing, damaged or does not fit.
    """
    if model is None and method == "mlp":
        raise InputError(
            "the mlp method needs a model trained on this scenario; make one with `gnnpr train model=mlp`."
        )
    alike, (way, _, count) = list(map(without_roster, problems)), decode.partition(":")
    numbers_by_file = defaultdict(list)
    for number, problem in enumerate(alike):
        numbers_by_file[model_file(model, problem)].append(number)
    orders: dict[int, Ints] = {}
    for path, numbers in numbers_by_file.items():
        network: Any = _network_in(path)
        if network.kind != method:
            raise InputError(f"{path} holds a model for the {network.kind} method, not for {method}.")
        # The passes are too small to gain from threads, which wait for each other on a busy machine.
        with torch_threads(1):
            orders |= zip(numbers, greedy_repairs(network, [alike[number] for number in numbers]), strict=True)
            for number in numbers if count else ():
                found = [orders[number], *decoded(network, alike[number], way, int(count), seed)]
                orders[number] = min(found, key=lambda order: result_of(problems[number], order).rank)
    return [orders[number] for number in range(len(problems))]


def q_values(problem: Problem, done: Iterable[Any] = (), model: Model = None) -> dict[Hashable, float]:
    """A network's Q-value for each repair that it would consider next, the highest first.

    A GNN's value is about minus its regret: near 0 for the best repair, and lower for one that loses more. The MLP's is
    discounted utility. A GNN leaves out repairs that cannot be the best, such as the dearer of two links to one node,
    and has no candidates once service is full.

    Args:
        problem: as for `solve`.
        done: the repairs made so far, in turn, named as in `Result.order`.
        model: `plain`, `hybrid` or the path of a `model.safetensors`; by default the one that `solve` would use.

    Raises InputError for a model that does not fit, and for a repair that is unknown, undamaged or named twice.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"a Problem is needed, not a {type(problem).__name__}; make one with gnnpr.read.")
    if isinstance(done, str | bytes) or not isinstance(done, Iterable):
        raise InputError(f"done is {done!r}; it must be a list of the repairs made so far.")
    failed = problem.internal.failed
    repairs = problem.internal.repairs(done, partial=True)
    problem = without_roster(problem)
    network = _network_in(model_file(model, problem))
    with torch_threads(1), torch.inference_mode():
        recovery = network.new_recovery(problem)
        for position, node in enumerate((failed.searchsorted(repairs) + 1).tolist()):
            if recovery.done:
                break
            if recovery.status[node] != FRONTIER and not recovery.crews:
                raise InputError(
                    f"done names {problem.elements[repairs[position]]!r} before anything next to it works; "
                    "this network knows only states in which each repair was on the frontier."
                )
            recovery.repair(node)
        values = {} if recovery.done else network.candidate_values(recovery)
    elements = reduction_of(problem).elements
    return {problem.elements[elements[node]]: values[node] for node in sorted(values, key=lambda node: -values[node])}


def _network_in(path: Path) -> QNetwork:
    network = saved.for_known_damage(saved.cached(path), path)
    network.settles_ties_alone = True
    return network
