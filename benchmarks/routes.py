"""Routes beside those of OR-Tools' CP-SAT and routing library, and for a very large storm.

    python benchmarks/routes.py [40] [150] [400] [5000] [cp-sat] [routing]

The first three need `pip install ortools`, and take a minute for each peer on two cores.
"""

import sys
import time
from itertools import pairwise

import numpy as np
from route_storms import storm
from scaling import measured

import gnnpr
from gnnpr.scoring import result_of
from gnnpr.solvers.routes.routing import (
    Routing,
    Tree,
    as_elements,
    as_jobs,
    completed,
    earliest_tree,
    ends_of,
    loss_of,
    priorities,
    waits_of,
    weigh,
)

CREWS = {"40": 3, "150": 8, "400": 20, "5000": 200}
ALL_ARCS, FEW_ARCS = 50, 10  # up to so many jobs any may follow any; beyond, the few nearest in space and in time


def needed_part(routing: Routing, plan: gnnpr.Result) -> tuple[list[np.ndarray], Tree]:
    """A plan's routes without the jobs that nothing needs, and their tree."""
    data, routes = routing.data, as_jobs(routing.problem, routing.data, plan.timetable.plan)
    tree = earliest_tree(routing.network, waits_of(data, ends_of(data, routes)))[0]
    routes = [route[tree.feeds[route] > 0] for route in routes]
    return routes, earliest_tree(routing.network, waits_of(data, ends_of(data, routes)))[0]


def cp_sat(problem: gnnpr.Problem, start: gnnpr.Result, seconds: float) -> gnnpr.Result:
    """CP-SAT's routes, for whole times and crews that differ only in their bases.

    The routes are circuits through a depot, and each node picks the neighbour that feeds it. CP-SAT gets gnnpr's merged
    network, may leave out the jobs that nothing needs, and has `start` as a full hint. It stops after the processor
    time of two cores in `seconds`.
    """
    from cp_sat_model import hinted, minimise_loss, solved
    from ortools.sat.python import cp_model

    routing, model = Routing(problem), cp_model.CpModel()
    data, network, jobs = routing.data, routing.network, range(1, routing.jobs + 1)
    routes, tree = needed_part(routing, start)
    ends, horizon = ends_of(data, routes), 2 * start.steps

    done = {job: hinted(model, 0, 1, ends[job] <= horizon) for job in jobs}
    end = {job: hinted(model, data.work[job], horizon, min(ends[job], horizon)) for job in jobs}
    bases = range(routing.jobs + 1, routing.jobs + 1 + len(routes))  # each crew's circuit begins with its own node
    taken = {arc for base, route in zip(bases, routes, strict=True) for arc in pairwise([base, *route.tolist(), 0])}
    pairs = {(v, 0) for v in [*jobs, *bases]} | {(base, job) for base in bases for job in jobs} | taken
    for job in jobs:
        soon = np.argsort(np.abs(ends - data.work - ends[job]))[:FEW_ARCS] if ends[job] <= horizon else []
        others = jobs if len(jobs) <= ALL_ARCS else [*routing.nearest[job, :FEW_ARCS], *soon]
        pairs |= {(job, int(other)) for other in others if other not in (0, job)}
    arcs, place = [(0, base, True) for base in bases], np.append(data.place, data.base)
    for a, b in sorted(pairs):
        arcs.append((a, b, chosen := hinted(model, 0, 1, (a, b) in taken)))
        if b:
            hop = int(data.drive[place[a], place[b]] + data.work[b])
            model.add(end[b] >= end.get(a, 0) + hop).only_enforce_if(chosen)
    model.add_multiple_circuit([*arcs, *((job, job, ~done[job]) for job in jobs)])

    minimise_loss(model, network, tree, {job: (done[job], end[job]) for job in jobs}, horizon)

    solver = solved(model, seconds, lns_only=len(jobs) > ALL_ARCS)  # its complete searches are of no use there
    assert solver, "CP-SAT did not take the hint"
    following, named = {a: b for a, b, chosen in arcs if a and solver.boolean_value(chosen)}, {}
    for crew, job in zip(problem.roster, bases, strict=True):
        named[crew.name] = []
        while job := following[job]:
            named[crew.name].append(problem.failed[job - 1])
    named[crew.name] += [problem.failed[job - 1] for job in jobs if not solver.value(done[job])]
    result = gnnpr.score(problem, named)
    assert result.lost_utility <= routing.utility(solver.objective_value - 0.5), "the model breaks the rules"
    return result


def routing_library(problem: gnnpr.Problem, start: gnnpr.Result, seconds: float) -> gnnpr.Result:
    """The best routes that guided local search passes, on the jobs that `start` needs, in so much processor time.

    It minimises a weighted sum of the jobs' ends. A job's weight is what it gains in `start`, shared with the jobs that
    lead to it. Every plan on the way is scored by the true rule.
    """
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    routing = Routing(problem)
    data, network, crews = routing.data, routing.network, len(problem.roster)
    routes, tree = needed_part(routing, start)
    weigh(tree)
    jobs = np.concatenate(routes)
    jobs = jobs[np.argsort(ends_of(data, routes)[jobs])]
    weights = (priorities(data, jobs, tree.weight[jobs]) * data.work)[jobs]
    places = np.concatenate([data.place[jobs], data.base, [0]])  # routes end at no place
    hops = data.drive[np.ix_(places, places)] + np.append(data.work[jobs], [0] * (crews + 1))
    bases, node_of = list(range(len(jobs), len(jobs) + crews)), {job: node for node, job in enumerate(jobs)}
    manager = pywrapcp.RoutingIndexManager(len(places), crews, bases, [len(places) - 1] * crews)
    model = pywrapcp.RoutingModel(manager)
    model.SetArcCostEvaluatorOfAllVehicles(transit := model.RegisterTransitMatrix(hops.tolist()))
    model.AddDimension(transit, 0, int(hops.sum()), True, "time")
    for node, weight in enumerate(weights):
        model.GetDimensionOrDie("time").SetCumulVarSoftUpperBound(manager.NodeToIndex(node), 0, round(weight))
    best, until = [loss_of(data, network, routes), routes], time.process_time() + seconds

    def look() -> None:
        found = []
        for crew in range(crews):
            nodes, index = [], model.Start(crew)
            while not model.IsEnd(index := model.NextVar(index).Value()):
                nodes.append(manager.IndexToNode(index))
            found.append(jobs[np.array(nodes, int)])
        best[:] = min(best, [loss_of(data, network, found), found], key=lambda entry: entry[0])
        if time.process_time() > until:
            model.CancelSearch()

    model.AddAtSolutionCallback(look)
    options = pywrapcp.DefaultRoutingSearchParameters()
    options.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    options.time_limit.FromSeconds(20 * round(seconds))  # on the wall clock; `look` stops it before
    model.CloseModelWithParameters(options)
    first = model.ReadAssignmentFromRoutes([[manager.NodeToIndex(node_of[job]) for job in r] for r in routes], True)
    model.SolveFromAssignmentWithParameters(first, options)
    return result_of(problem, as_elements(problem, completed(data, best[1])))


def compare(size: str, peers: list[str]) -> None:
    problem = storm(int(size), CREWS[size], seed=100)
    gnnpr.solve(problem, time_limit=0.3)  # compile the kernels
    ours, first = gnnpr.solve(problem, time_limit=1), gnnpr.solve(problem, "search", max_iterations=1)
    plans = gnnpr.solve(problem, "greedy"), first, *(PEERS[peer](problem, first, 60) for peer in peers), ours
    cells = size, CREWS[size], *(f"{plan.lost_utility:,}" for plan in plans), f"{ours.loss_gap:.0%}"
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def very_large() -> None:
    """In a process of its own, whose peak memory is measured."""
    gnnpr.solve(storm(40, 3, seed=100, shifts=True), time_limit=0.3)
    problem = storm(5000, CREWS["5000"], seed=100, shifts=True)
    began = time.perf_counter()
    result = gnnpr.solve(problem, time_limit=10)
    seconds, greedy = time.perf_counter() - began, gnnpr.solve(problem, "greedy").lost_utility
    print(f"{seconds:.1f} s, lost {result.lost_utility:,} (greedy: {greedy:,}), loss gap {result.loss_gap:.0%}")


PEERS = {"cp-sat": cp_sat, "routing": routing_library}

if __name__ == "__main__":
    if sys.argv[1:] == ["--child"]:
        very_large()
        sys.exit()
    sizes, peers = ([word for word in sys.argv if word in known] or list(known) for known in (CREWS, PEERS))
    print("| Jobs | Crews | Greedy, dealt out | First routes |", " | ".join(peers), "| gnnpr, 1 s | Its loss gap |")
    print("|--:" * (6 + len(peers)) + "|")
    for size in sizes:
        if size != "5000":
            compare(size, peers)
    if "5000" in sizes:
        _, megabytes, line = measured(sys.executable, __file__, "--child")
        print(f"\n5,000 jobs, 200 crews: {line}, {megabytes:.0f} MB")
