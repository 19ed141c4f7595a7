"""The one table of methods under unseen damage."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gnnpr.errors import InputError, did_you_mean
from gnnpr.learning.features import (
    step_for,
    work_by,
)
from gnnpr.learning.state import FRONTIER, HIDDEN, WORKING
from gnnpr.model.rules import Ints, adjacency
from gnnpr.planner import Model
from gnnpr.solvers.baselines import greedy_order, order_starting_with
from gnnpr.solvers.instance import KERNEL_LIMIT, Instance, arcs
from gnnpr.solvers.quick_bounds import is_linear
from gnnpr.solvers.tree_search import improve
from gnnpr.unseen.best_policy import BestPolicy, TooLarge, by_best_policy
from gnnpr.unseen.index_policy import QUICK, by_index, evaluate
from gnnpr.unseen.outage import Observation, Policy

if TYPE_CHECKING:
    from gnnpr.unseen.advisor import Advisor

SHIPPED_ADVISOR = Path(__file__).with_name("advisor.safetensors")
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
        network = advisor_in(model).eval().rank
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


def advisor_in(model: Model) -> "Advisor":
    """The advisor in a file, or the shipped one. Raises InputError if the file holds none."""
    from gnnpr.learning import saved  # here, since they load torch
    from gnnpr.unseen.advisor import Advisor

    network = saved.cached(SHIPPED_ADVISOR if model is None else model)
    if not isinstance(network, Advisor):
        raise InputError(
            f"{model} holds a model for known damage, which plan (solve) takes; advice needs one from "
            "`gnnpr train model=gnn model.damage=unseen`. Leave the model out for the shipped one."
        )
    return network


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
    if unsure[seen.status == HIDDEN].any():
        return None
    iterations = _KNOWN_ITERATIONS_A_NODE * seen.nodes_out
    if is_linear(seen.outage.instance):
        found = evaluate(seen.outage, seen.status, QUICK)
        graph = found.residual.graph
        if np.all(found.residual.entry[graph.neighbour] <= graph.link_work):
            return found.lookahead.repairs  # no repair helps another, so the indexes give the best order
    elif seen.work and unsure.any():
        return None  # the end of a forecast's world, where the rounding to steps is not worth a search
    else:
        iterations = max(ITERATIONS, iterations)
    # Without the last plan, so that a forecast's advice is that of `advise`.
    return by_replanning([seen._replace(last_plan=None)], iterations, seed)[0]


# Policies that treat the damage as known: RATIO, and planning anew before each repair.
#
# Re-planning gives each unseen element its expected work, chance × demand, solves that as if it were certain, and makes
# the plan's first repair. It is what a user of an ordinary solver would do, and so the baseline for the other policies.


_PARTS = 100  # into which a unit of work is split, so that expected work is a whole number


def by_ratio(observations: Sequence[Observation]) -> list[Ints]:
    def ranked(instance: Instance, frontier: Ints) -> Ints:
        return frontier[np.argsort(-instance.utility[frontier] / instance.demand[frontier], kind="stable")]

    return [ranked(seen.outage.instance, seen.frontier) for seen in observations]


def by_replanning(observations: Sequence[Observation], iterations: int = 0, seed: int = 0) -> list[Ints]:
    """The greedy plan; or with `iterations`, a search that starts from the last plan, and at first from the greedy."""
    return [_plan(seen, iterations, seed) for seen in observations]


def _plan(seen: Observation, iterations: int, seed: int) -> Ints:
    frontier = seen.frontier
    last = frontier[:0] if seen.last_plan is None else seen.last_plan[seen.status[seen.last_plan] != WORKING]
    if len(frontier) == 1:
        return np.append(frontier, last[last != frontier[0]])
    instance, nodes = expected_instance(seen)
    goes_on = iterations and len(last)
    order = order_starting_with(instance, np.searchsorted(nodes, last)) if goes_on else greedy_order(instance)
    return nodes[improve(instance, order, iterations, seed) if iterations else order]


def expected_instance(seen: Observation) -> tuple[Instance, Ints]:
    """What is left, with chance × demand as the demand of what is unseen; and the number that each node had."""
    instance, out = seen.outage.instance, seen.status != WORKING
    nodes = np.append(0, np.flatnonzero(out))
    new_number = np.cumsum(out) * out  # all that works becomes the root
    indptr, indices = adjacency(len(nodes), new_number[arcs(instance.indptr, instance.indices)])
    utility, demand = instance.utility[nodes], instance.demand[nodes]
    total = int(demand.sum())
    parts = max(1, min(_PARTS, KERNEL_LIMIT // (max(int(utility.sum()), 1) * max(total, instance.rate) + 1)))
    chance = np.where(seen.status == FRONTIER, 1.0, seen.outage.chance)[nodes]
    # What may be intact keeps some demand, since an Instance allows no two neighbours without any.
    demand = np.where(demand, np.maximum(np.rint(demand * chance * parts), 1), 0).astype(np.int64)
    if is_linear(instance):  # every part of a unit then counts as a step, which changes no plan's rank
        return Instance(indptr, indices, utility, demand, instance.arrived, 1), nodes
    now = step_for(instance, seen.work + 1)
    steps = range(now, max(now + 1, len(instance.arrived)))
    arrived = [0, *(min(work_by(instance, step) - seen.work, total) for step in steps)]
    return Instance(indptr, indices, utility, demand, np.array(arrived, np.int64) * parts, instance.rate * parts), nodes
