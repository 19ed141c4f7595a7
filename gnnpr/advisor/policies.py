"""The one table of methods under unseen damage."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from numbers import Integral
from typing import Any

import numpy as np

from gnnpr.errors import InputError, did_you_mean
from gnnpr.model.rules import Ints
from gnnpr.planner import Model
from gnnpr.solvers.connectivity.bounds.quick import is_linear
from gnnpr.solvers.unseen.evaluation import QUICK, by_index, evaluate
from gnnpr.solvers.unseen.exact import BestPolicy, TooLarge, by_best_policy
from gnnpr.solvers.unseen.outage import UNSEEN, Observation, Policy
from gnnpr.solvers.unseen.replanning import by_ratio, by_replanning

METHODS = ("auto", "gnn", "search", "exact", "index", "greedy", "ratio")
ITERATIONS = 20_000  # of `search`, before each repair
_EXACT_NODES, _EXACT_STATES = 8, 2000  # up to which `auto` takes the best policy: a few milliseconds
_KNOWN_ITERATIONS_A_NODE = 200


def policy_of(
    method: Any,
    model: Model = None,
    max_iterations: Any = None,
    seed: Any = 0,
    thorough: Callable[[Observation], bool] = lambda _: True,
) -> Policy:
    """`auto` leaves to the network alone what is not worth being `thorough` about. Raises InputError."""
    if not isinstance(method, str) or method not in METHODS:
        hint = did_you_mean(str(method), METHODS) or f" Use one of {', '.join(METHODS)}."
        raise InputError(f"no method of advice is called {method!r}.{hint}")
    check_whole("the seed", seed, 0)
    if model is not None and method not in ("auto", "gnn"):
        raise InputError(f"the method {method} uses no model; choose auto or gnn.")
    if max_iterations is not None:
        check_whole("the iteration limit", max_iterations, 0)
        if method != "search":
            raise InputError(f"the method {method} has no iteration limit; choose search.")
    if method in ("auto", "gnn"):
        network = import_module("gnnpr.learning.unseen.policy").load(model)  # imported here because it loads torch
        return network if method == "gnn" else partial(_auto, network, thorough, seed)
    iterations = ITERATIONS if max_iterations is None else int(max_iterations)
    classical: dict[str, Policy] = {
        "search": partial(by_replanning, iterations=iterations, seed=seed),
        "exact": by_best_policy,
        "index": by_index,
        "greedy": by_replanning,
        "ratio": by_ratio,
    }
    return classical[method]


def check_whole(what: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} is {value!r}; it must be a whole number, {least} or more.")


def _auto(
    network: Any, thorough: Callable[[Observation], bool], seed: int, observations: Sequence[Observation]
) -> list[Ints]:
    answers: dict[int, Ints] = {}
    for_network: dict[bool, list[int]] = {False: [], True: []}  # by whether the forest is searched
    for number, seen in enumerate(observations):
        searched = thorough(seen)
        if searched and (answer := _without_network(seen, seed)) is not None:
            answers[number] = answer
        else:
            for_network[searched].append(number)
    for searched, numbers in for_network.items():
        answers.update(zip(numbers, network([observations[number] for number in numbers], searched), strict=True))
    return [answers[number] for number in range(len(observations))]


def _without_network(seen: Observation, seed: int) -> Ints | None:
    """The best policy where little is out, and the search where all the damage is known."""
    if seen.nodes_out <= _EXACT_NODES:
        with suppress(TooLarge):
            return BestPolicy(seen, _EXACT_STATES).ranked()
    unsure = (seen.outage.chance > 0) & (seen.outage.chance < 1)
    if unsure[seen.status == UNSEEN].any():
        return None
    iterations = _KNOWN_ITERATIONS_A_NODE * seen.nodes_out
    if is_linear(seen.outage.instance):
        found = evaluate(seen.outage, seen.status, QUICK)
        graph = found.residual.graph
        if np.all(found.residual.entry[graph.neighbour] <= graph.link_work):
            return found.repairs  # no repair helps another, so the indexes give the best order
    elif seen.work and unsure.any():
        return None  # the end of a forecast's world, where the rounding to steps is not worth a search
    else:
        iterations = max(ITERATIONS, iterations)
    # Without the last plan, so that a forecast's advice is that of `advise`.
    return by_replanning([seen._replace(last_plan=None)], iterations, seed)[0]
