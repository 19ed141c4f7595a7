"""The model card's scenarios on real topologies, and how each method does on them."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

import gnnpr
from gnnpr.experiments.comparison import Row, scored
from gnnpr.learning.hybrid.single_features import LEAST_COST, FeatureRule, best_rules
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.plain.shortest_paths import shortest_paths
from gnnpr.learning.residual.recovery import PrunedRecovery
from gnnpr.learning.rollout import greedy_orders
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.scenarios import KINDS, LINK_KINDS, topologies
from gnnpr.scenarios.stream import Stream
from gnnpr.scoring import result_of
from gnnpr.solvers.instance import Instance, instance_of, reduction_of

Method = Callable[[Sequence[Problem]], list[float]]  # the total utility of each plan
BACKBONES = "Backbones"
_GROUPS = {"1 a step": (KINDS, 1), "3 a step": (KINDS, 3), "Cut links": (LINK_KINDS, 1)}
_BACKBONES = ("backbone/north_america", "backbone/europe", "backbone/world")
_REFERENCE_ITERATIONS, _SEARCH_ITERATIONS = 400, 100  # a node
_STUDIED_EVERY = 3  # topologies, of which the many models of the ablation study plan one
_RULE_TRIALS = 60
_RULE_STREAMS = Stream(15, 60, 0, 0), Stream(15, 60, 1, 0), Stream(15, 60, 0, 0, cuts=1)  # like the groups


class Case(NamedTuple):
    labels: Row
    problem: Problem


def cases_by_group(names: Sequence[str] | None, every: int = 1) -> dict[str, list[Case]]:
    """Each connected network under each kind, with a seed of its own; or one in `every` of them."""
    names = names or [*(name for name in topologies.names() if name.startswith(("topozoo/", "sndlib/"))), *_BACKBONES]
    graphs = [graph for graph in map(topologies.load, names) if len(graph) > 2 and nx.is_connected(graph)]
    groups: dict[str, list[Case]] = {}
    for number, graph in list(enumerate(graphs))[::every]:
        own = {BACKBONES: (KINDS, 1)} if graph.name.startswith("backbone/") else _GROUPS
        for group, (kinds, resources) in own.items():
            for seed, kind in enumerate(kinds, len(KINDS) * number):
                labels = {"group": group, "topology": graph.name, "nodes": len(graph), "kind": kind, "seed": seed}
                problem = gnnpr.generate(graph, kind, resources, seed)
                studied = group != BACKBONES and (every >= _STUDIED_EVERY or number % _STUDIED_EVERY == 0)
                labels |= {"resources": resources, "studied": studied}
                groups.setdefault(group, []).append(Case(labels, problem))
    return groups


def feature_rules() -> list[FeatureRule]:
    """The best single feature for each group, on synthetic scenarios, and the one that sums up all the trials."""
    rules = [LEAST_COST]
    for stream in _RULE_STREAMS:
        rules += best_rules([instance_of(stream.problem(3, number)) for number in range(_RULE_TRIALS)], 1)
    return list(dict.fromkeys(rules))


def by_network(network: QNetwork) -> Method:
    return lambda problems: _totals(problems, greedy_orders(network, list(map(instance_of, problems))))


def by_rule(rule: Callable[[Instance], Ints]) -> Method:
    return lambda problems: _totals(problems, [rule(instance_of(problem)) for problem in problems])


def best_path_order(instance: Instance) -> Ints:
    """Each repair starts the shortest path that has the most utility for its work."""
    recovery = PrunedRecovery(instance)
    while not recovery.done:
        paths = shortest_paths(recovery.residual)
        end = 1 + (paths.utility[1:] / paths.work[1:]).argmax()
        recovery.repair(int(recovery.frontier()[paths.start[end] - 1]))
    return np.array(recovery.order, np.int64)


def by_search(problems: Sequence[Problem]) -> list[float]:
    return [gnnpr.solve(p, "search", max_iterations=_SEARCH_ITERATIONS * len(p.nodes)).total_utility for p in problems]


def compare(cases: Sequence[Case], methods: dict[str, Method]) -> list[Row]:
    """A row for each case and method. Its time is the mean over the cases, which a network plans as one batch."""
    problems, totals, seconds = [case.problem for case in cases], {}, {}
    for name, method in methods.items():
        began = time.process_time()
        totals[name], seconds[name] = method(problems), (time.process_time() - began) / len(problems)
    rows = []
    for place, (labels, problem) in enumerate(cases):
        reference = gnnpr.solve(problem, max_iterations=_REFERENCE_ITERATIONS * max(len(problem.nodes), 100))
        optimum = max(reference.total_utility, *(column[place] for column in totals.values()))
        shared = labels | {"optimum": optimum, "proven": reference.optimal}
        rows += [scored(shared, name, totals[name][place], seconds[name], problem) for name in methods]
    return rows


def _totals(problems: Sequence[Problem], orders: Sequence[Ints]) -> list[float]:
    return [
        result_of(problem, reduction_of(problem).repairs(order)).total_utility
        for problem, order in zip(problems, orders, strict=True)
    ]
