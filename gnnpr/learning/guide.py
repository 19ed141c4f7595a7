"""The shipped plain GNN's plan under flows, at the pace that a search's budget allows. It loads no torch."""

import json
from functools import cache

import numpy as np
from safetensors import safe_open
from safetensors.numpy import load_file

from gnnpr.learning.arrays import ArrayNetwork
from gnnpr.learning.blocks import FLOWS, Blocks, blocks_for
from gnnpr.learning.flow_inputs import FlowRecovery
from gnnpr.learning.shipped import plain_file
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget

_NEEDED = 0.4  # of the candidates: about so many are repaired before nearly all service is back
_ASSUMED_PASSES = 2  # of no length, so that a slow first pass does not rush the repairs that matter most


def paced_order(problem: Problem, budget: Budget) -> Ints:
    """An order of the failed elements. Where time is short, a pass gives several, and the last gives all the rest."""
    network, blocks = shipped_network(problem.service_name)
    recovery = FlowRecovery(problem, blocks)
    allowed, spent, passes = budget.seconds_left, 0.0, 0
    ranked = np.empty(0, np.int64)
    while not recovery.done and not budget.cancelled and (spent < allowed or not passes):
        began = budget.elapsed
        ranked = recovery.frontier()[np.argsort(-network.scores(recovery.observation), kind="stable")]
        wanted = _NEEDED * len(ranked) * spent / (passes + _ASSUMED_PASSES)  # seconds, for a pass before each repair
        picks = 1 + int(wanted / (allowed - spent)) if wanted else 1
        recovery.repair_all(ranked[:picks])
        spent += budget.elapsed - began
        passes += 1
    order = dict.fromkeys([*recovery.order, *ranked.tolist(), *range(1, len(recovery.elements) + 1)])
    return recovery.elements[np.array(list(order)) - 1]


@cache
def shipped_network(rule: str) -> tuple[ArrayNetwork, Blocks]:
    path = plain_file(blocks_for(rule))
    with safe_open(path, framework="numpy") as file:
        arguments = json.loads(file.metadata()["gnnpr"])["arguments"]
    return ArrayNetwork(load_file(path), arguments["encoder"]), Blocks(tuple(arguments.get("blocks", [FLOWS])))
