"""Two other exact methods, for scenarios with one control node, everything else failed, and one resource a step."""

import math
import time
from itertools import combinations

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from gnnpr import Problem


def algorithm_2(problem: Problem) -> tuple[float, float]:
    """DP-OPT as the paper writes it, in Python: every set of nodes that do not work yet. Returns total, seconds."""
    started = time.perf_counter()
    graph, node = nx.Graph(link[:2] for link in problem.links), {node.id: node for node in problem.nodes}
    best: dict[frozenset, float] = {frozenset(): 0}
    for size in range(1, len(problem.failed) + 1):
        for waiting in map(frozenset, combinations(problem.failed, size)):
            work = sum(node[v].demand for v in waiting)
            frontier = [v for v in waiting if not waiting.issuperset(graph[v])]
            totals = (node[v].utility * (1 + work - node[v].demand) + best[waiting - {v}] for v in frontier)
            best[waiting] = max(totals, default=-math.inf)
    return best[frozenset(problem.failed)], time.perf_counter() - started


def integer_program(problem: Problem, time_limit: float) -> tuple[float | None, float]:
    """HiGHS on binaries "v is done by step t". Returns the total, or None at a time-out, and the solver's seconds."""
    graph, failed = nx.Graph(link[:2] for link in problem.links), [node for node in problem.nodes if node.demand]
    steps = range(1, sum(node.demand for node in failed) + 1)
    column = {key: number for number, key in enumerate((node.id, t) for node in failed for t in steps)}
    rows = [({column[node.id, t]: node.demand for node in failed}, t) for t in steps]
    for node in failed:
        v = node.id
        rows += [({column[v, t]: 1, column[v, t + 1]: -1}, 0) for t in steps[:-1]]
        if all((w, 1) in column for w in graph[v]):  # the control node is not a neighbour
            for t in steps:
                earlier = {column[w, t - node.demand]: -1 for w in graph[v] if t > node.demand}
                rows.append(({column[v, t]: 1} | earlier, 0))
    row, variable, factor = np.array([(r, *term) for r, (terms, _) in enumerate(rows) for term in terms.items()]).T
    constraints = LinearConstraint(coo_array((factor, (row, variable))), ub=[limit for _, limit in rows])
    cost = [-node.utility for node in failed for _ in steps]

    started = time.perf_counter()
    options = {"time_limit": time_limit, "mip_rel_gap": 0}
    answer = milp(cost, integrality=1, bounds=Bounds(0, 1), constraints=constraints, options=options)
    if answer.status == 1:
        return None, time_limit
    return round(-answer.fun), time.perf_counter() - started
