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
from gnnpr.solvers.unseen.exact import BestPolicy, TooLarge, by_best_policy
from gnnpr.solvers.unseen.outage import UNSEEN, Policy, Sight
from gnnpr.solvers.unseen.replanning import by_ratio, by_replanning
from gnnpr.solvers.unseen.studies import by_index, study

METHODS = ("auto", "gnn", "search", "exact", "index", "greedy", "ratio")
ITERATIONS = 20_000  # of `search`, before each repair
_EXACT_NODES, _EXACT_STATES = 8, 2000  # up to which `auto` takes the best policy: a few milliseconds
_KNOWN_ITERATIONS_A_NODE = 200


def policy_of(
    method: Any,
    model: Model = None,
    max_iterations: Any = None,
    seed: Any = 0,
    thorough: Callable[[Sight], bool] = lambda _: True,
) -> Policy:
    """`auto` leaves to the network alone the sights that are not worth being `thorough` about. Raises InputError."""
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


def _auto(network: Any, thorough: Callable[[Sight], bool], seed: int, sights: Sequence[Sight]) -> list[Ints]:
    searched = [thorough(sight) for sight in sights]
    known = [_without_network(sight, seed) if slow else None for sight, slow in zip(sights, searched, strict=True)]
    learned: dict[int, Ints] = {}
    for slow in False, True:
        places = [place for place, ranking in enumerate(known) if ranking is None and searched[place] == slow]
        learned.update(zip(places, network([sights[place] for place in places], slow), strict=True))
    return [learned[place] if ranking is None else ranking for place, ranking in enumerate(known)]


def _without_network(sight: Sight, seed: int) -> Ints | None:
    """The best policy where little is dark, and the search where all the damage is known."""
    if (dark := sight.dark) <= _EXACT_NODES:
        with suppress(TooLarge):
            return BestPolicy(sight, _EXACT_STATES).ranked()
    unsure = (sight.outage.chance > 0) & (sight.outage.chance < 1)
    if unsure[sight.status == UNSEEN].any():
        return None
    if is_linear(sight.outage.instance):
        found = study(sight)
        if np.all(found.dark.entry[found.dark.near] <= found.dark.link_work):
            return found.choices  # no repair helps another, so the indexes give the best order
        return by_replanning([sight], _KNOWN_ITERATIONS_A_NODE * dark, seed)[0]
    if sight.work and unsure.any():
        return None  # the end of a forecast's world, where the rounding to steps is not worth a search
    return by_replanning([sight], max(ITERATIONS, _KNOWN_ITERATIONS_A_NODE * dark), seed)[0]
