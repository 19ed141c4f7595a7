"""What the benchmarks' models for OR-Tools' CP-SAT share: hints, the rule `connected`, and the limit on time."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from ortools.sat.python import cp_model

from gnnpr.solvers.instance import neighbours
from gnnpr.solvers.routes.routing import Network, Tree


def hinted(model: cp_model.CpModel, least: int, most: int, hint: float) -> cp_model.IntVar:
    """A new variable, with its value in the plan that the search starts from."""
    made = model.new_bool_var("") if (least, most) == (0, 1) else model.new_int_var(int(least), most, "")
    model.add_hint(made, int(hint))
    return made


def minimise_loss(model: cp_model.CpModel, network: Network, tree: Tree, repairs: dict, horizon: int) -> None:
    """Each node picks the neighbour that feeds it, and the `tree` of a plan gives the hints.

    `repairs` has two variables for each failed node: whether it is repaired, and the step in which that ends.
    """
    nodes, depths = range(1, len(network.utility)), np.zeros(len(network.utility), int)
    for v in tree.order[: np.count_nonzero(tree.feeds[1:])]:
        depths[v] = depths[tree.parent[v]] + 1
    fed = {v: hinted(model, 0, 1, depths[v] > 0) for v in nodes}
    works = {v: hinted(model, 1, horizon, tree.works[v] + 1 if depths[v] else horizon) for v in nodes}
    depth = {v: hinted(model, 0, len(nodes), depths[v]) for v in nodes}  # rules out feeding in a circle
    for v in nodes:
        sources = neighbours(network, v).tolist()
        ways = [hinted(model, 0, 1, depths[v] and tree.parent[v] == source) for source in sources]
        model.add(sum(ways) == fed[v])
        model.add(fed[v] >= int(network.utility[v] > 0))
        for source, chosen in zip(sources, ways, strict=True):
            if source:
                model.add_implication(chosen, fed[source])
                model.add(works[v] >= works[source]).only_enforce_if(chosen)
                model.add(depth[v] > depth[source]).only_enforce_if(chosen)
        if v in repairs:
            done, end = repairs[v]
            model.add_implication(fed[v], done)
            model.add(works[v] >= end)
    model.minimize(sum(int(network.utility[v]) * (works[v] - 1) for v in nodes))


def solved(model: cp_model.CpModel, seconds: float, lns_only: bool = False) -> cp_model.CpSolver | None:
    """None if it finds no plan in the processor time that two free cores give in so many seconds."""
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 8  # with fewer it leaves out part of its portfolio
    solver.parameters.use_lns_only = lns_only
    with ThreadPoolExecutor(1) as pool:
        until, solving = time.process_time() + 2 * seconds, pool.submit(solver.solve, model)
        while not wait([solving], 0.1).done:
            if time.process_time() > until:
                solver.stop_search()
    return solver if solving.result() in (cp_model.OPTIMAL, cp_model.FEASIBLE) else None
