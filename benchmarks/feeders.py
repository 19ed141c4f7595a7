"""Lost energy on switched feeders: `auto` beside greedy, a multi-period integer program and the order of connectivity.

The feeders are synthetic. With --large it plans 5,041 buses with 100 faults instead.
"""

import argparse
import resource
import time
from datetime import timedelta
from fractions import Fraction

import highspy
import networkx as nx
import numpy as np

import gnnpr
from gnnpr.service.zones import zones_of

CASES = [(5, 6, 2), (7, 10, 2), (12, 30, 4)]  # the side of a lattice of buses, faults and crews
AUTO_SECONDS, PEER_SECONDS = 2, 20
MVAR_A_MW = 0.3  # of every generated load
LEAST_SQUARED = 0.95**2


def storm(side: int, faults: int, crews: int, seed: int = 0) -> gnnpr.Problem:
    """Each fault takes 1 to 6 hours."""
    lattice, rng = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)), np.random.default_rng(seed)
    problem = gnnpr.generate(lattice, "feeder", seed=seed)
    work = np.zeros(len(problem.circuits), int)
    work[rng.choice(len(work), faults, replace=False)] = rng.integers(1, 7, faults)
    links = [link._replace(demand=hours) for link, hours in zip(problem.circuits, work.tolist(), strict=True)]
    return problem.replace(links=links, crews=crews, step_length=timedelta(hours=1))


def add_hour(model: highspy.Highs, problem: gnnpr.Problem, mended: dict) -> list:
    """One radial state under LinDistFlow. Gives the load that each node lacks.

    It has no line losses, so it allows a little more than an AC flow does.
    """
    zones, nodes, most = zones_of(problem), problem.nodes, float(sum(node.load for node in problem.nodes))
    live = model.addBinaries(int(zones.of_point.max()) + 1)
    squared = model.addVariables(len(zones.of_point), lb=LEAST_SQUARED, ub=1)
    for element, is_mended in mended.items():
        model.addConstr(live[zones.of_element[element]] <= is_mended)
    inflow, feeds = [model.expr() for _ in squared], [model.expr() for _ in live]
    for link, (a, b) in zip(problem.circuits, zones.ends.tolist(), strict=True):
        rating = float(link.capacity) / abs(1 + 1j * MVAR_A_MW)
        flow = model.addVariable(-rating, rating)
        model.addConstr(squared[a] - squared[b] == 2 * (link.resistance + MVAR_A_MW * link.reactance) / 100 * flow)
        inflow[a], inflow[b] = inflow[a] - flow, inflow[b] + flow
    for a, b in [*zones.poles.tolist(), *zones.poles[:, ::-1].tolist()]:
        closed, flow = model.addBinary(), model.addVariable(0, most)
        model.addConstr(flow <= most * closed)
        model.addConstr(closed <= live[zones.of_point[a]])
        model.addConstr(squared[b] - squared[a] <= (1 - LEAST_SQUARED) * (1 - closed))
        inflow[a], inflow[b] = inflow[a] - flow, inflow[b] + flow
        feeds[zones.of_point[b]] += closed
    for point, zone in enumerate(zones.of_point.tolist()):
        if point < len(nodes) and nodes[point].control:
            feeds[zone] += 1
        else:
            model.addConstr(inflow[point] == (float(nodes[point].load) if point < len(nodes) else 0) * live[zone])
    for is_live, fed in zip(live, feeds, strict=True):
        model.addConstr(is_live == fed)
    return [float(node.load) * (1 - live[zone]) for node, zone in zip(nodes, zones.of_point, strict=False)]


def integer_program(problem: gnnpr.Problem, seconds: float) -> tuple[gnnpr.Result, str]:
    """When each repair starts, with one state for each hour, on HiGHS. To be fair to it, it starts from greedy's plan.

    Its order is then scored as all others are. The remark gives its own loss, with its own switching, and its bound.
    """
    greedy, model = gnnpr.solve(problem, "greedy"), highspy.Highs()
    work = {element: int(problem.internal.items[element].demand) for element in problem.internal.failed.tolist()}
    hours = sum(work.values()) // problem.crews[0] + max(work.values())  # no order takes longer
    model.silent()
    starts, lacking = {element: model.addBinaries(hours) for element in work}, []
    for own in starts.values():
        model.addConstr(own.sum() == 1)
    for hour in range(hours):
        mended = {job: model.qsum(own[: max(hour + 1 - work[job], 0)]) for job, own in starts.items()}
        begun = model.qsum(start for own in starts.values() for start in own[: hour + 1])
        model.addConstr(begun - model.qsum(mended.values()) <= problem.crews[0])
        lacking += add_hour(model, problem, mended)
    model.setObjective(model.qsum(lacking), highspy.ObjSense.kMinimize)
    columns = np.array([start.index for own in starts.values() for start in own], np.int32)
    chosen = [float(hour == greedy.timetable.spans[job][0]) for job in starts for hour in range(hours)]
    model.setSolution(len(columns), columns, np.array(chosen))
    deadline = time.process_time() + seconds
    model.cbMipInterrupt.subscribe(lambda event: event.interrupt(time.process_time() > deadline))
    model.setOptionValue("time_limit", 3.0 * seconds)  # it is not interrupted while it completes the start
    model.run()
    info = model.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return greedy, "no plan but its start"
    order = sorted(starts, key=lambda job: np.argmax(model.vals(starts[job])))
    remark = f"its own loss {info.objective_function_value:.2f}, bound {max(info.mip_dual_bound, 0):.2f}"
    return gnnpr.score(problem, [problem.elements[element] for element in order]), remark


def by_connectivity(problem: gnnpr.Problem) -> gnnpr.Result:
    """The order that leaves switches and ties out, with the switching added afterwards."""
    return gnnpr.score(problem, gnnpr.solve(problem.replace(service="connected"), max_iterations=200_000))


def compare(cases: int, seeds: int, peer_seconds: float) -> None:
    print("| Buses | Faults | Crews | Method | MWh lost | Operations | Seconds | Remark |")
    print("|--:|--:|--:|---|--:|--:|--:|---|")
    for side, faults, crews in CASES[:cases]:
        for seed in range(seeds):
            for method in "auto", "program", "greedy", "connected":
                problem, started = storm(side, faults, crews, seed), time.perf_counter()
                if method == "program":
                    result, remark = integer_program(problem, peer_seconds)
                elif method == "connected":
                    result, remark = by_connectivity(problem), ""
                else:
                    result = gnnpr.solve(problem, method, time_limit=AUTO_SECONDS)
                    remark = f"loss gap {result.loss_gap:.0%}" if method == "auto" else ""
                seconds = time.perf_counter() - started
                print(
                    f"| {side**2} | {faults} | {crews} | {method} | {result.lost_utility:.2f} "
                    f"| {len(result.switching)} | {seconds:.1f} | {remark} |",
                    flush=True,
                )


def large(time_limit: float) -> None:
    problem, rng = storm(71, 100, 10), np.random.default_rng(0)
    minutes = [int(link.demand * rng.uniform(45, 75)) for link in problem.circuits]  # so that few repairs end together
    links = [link._replace(demand=Fraction(work, 60)) for link, work in zip(problem.circuits, minutes, strict=True)]
    problem, started = problem.replace(links=links), time.perf_counter()
    result = gnnpr.solve(problem, time_limit=time_limit)
    planned = time.perf_counter()
    print(f"auto loses {result.lost_utility:,.1f} MWh ({result.verdict()}) after {planned - started:.1f} s")
    print(f"its {len(result.switching)} operations and its figures take {time.perf_counter() - planned:.1f} s more")
    print(f"peak memory is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB")
    print(f"greedy loses {gnnpr.solve(problem, 'greedy').lost_utility:,.1f} MWh")
    print(f"the order of connectivity loses {by_connectivity(problem).lost_utility:,.1f} MWh")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=len(CASES), help="how many of the sizes, from the smallest")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--peer-seconds", type=float, default=PEER_SECONDS)
    parser.add_argument("--large", type=float, nargs="?", const=10, metavar="SECONDS")
    arguments = parser.parse_args()
    by_connectivity(small := storm(*CASES[-1]))  # loads the kernels
    gnnpr.solve(small, max_iterations=2000).switching  # noqa: B018
    if arguments.large:
        large(arguments.large)
    else:
        compare(arguments.cases, arguments.seeds, arguments.peer_seconds)


if __name__ == "__main__":
    main()
