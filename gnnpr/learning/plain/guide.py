"""The shipped plain GNN's plan under flows, at the pace that a search's budget allows. It loads no torch."""

import json
from functools import cache

import numpy as np
from safetensors import safe_open
from safetensors.numpy import load_file

from gnnpr.learning.plain.array_network import ArrayNetwork
from gnnpr.learning.plain.flow_recovery import FlowRecovery
from gnnpr.learning.shipped import FILES
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget

_NEEDED = 0.4  # of the candidates: about so many are repaired before nearly all service is back
_ASSUMED_PASSES = 2  # of no length, so that a slow first pass does not rush the repairs that matter most


def paced_order(problem: Problem, budget: Budget) -> Ints:
    """An order of the failed elements. Where time is short, a pass gives several, and the last gives all the rest."""
    network, recovery = shipped_network(), FlowRecovery(problem)
    allowed, spent, passes, free = budget.seconds_left, 0.0, 0, _scoring_needs_every_call(problem, recovery)
    ranked = np.empty(0, np.int64)
    while not recovery.done and not budget.cancelled and (spent < allowed or not passes):
        began = budget.elapsed
        ranked = recovery.frontier()[np.argsort(-network.scores(recovery.observation), kind="stable")]
        wanted, decided = _NEEDED * len(ranked) * spent / (passes + _ASSUMED_PASSES), budget.elapsed
        recovery.repair_all(ranked[: 1 + int(wanted / (allowed - spent)) if wanted else 1])
        spent, passes = spent + (decided if free else budget.elapsed) - began, passes + 1
    order = dict.fromkeys([*recovery.order, *ranked.tolist(), *range(1, len(recovery.elements) + 1)])
    return recovery.elements[np.array(list(order)) - 1]


def _scoring_needs_every_call(problem: Problem, recovery: FlowRecovery) -> bool:
    """A user's function is called once for a state. If each repair ends its own step, these calls cost nothing."""
    instance = recovery.instance
    most = np.diff(instance.arrived).max(initial=instance.rate)
    return callable(problem.service) and problem.crews == 1 and instance.demand[1:].min() >= most


@cache
def shipped_network() -> ArrayNetwork:
    with safe_open(FILES["flows"], framework="numpy") as file:
        encoder = json.loads(file.metadata()["gnnpr"])["arguments"]["encoder"]
    return ArrayNetwork(load_file(FILES["flows"]), encoder)
