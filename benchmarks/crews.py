"""Plans with crews beside CP-SAT's, which starts from a good one-crew order dealt out, and on a very large network.

    python benchmarks/crews.py [30] [150] [1000] [10000]

The first three need `pip install ortools`, and take a minute each on two cores.
"""

import json
import sys
import tempfile
from pathlib import Path

from scaling import run, sparse_network

import gnnpr
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.solvers.instance import instance_of, neighbours, reduction_of

BESIDE_CP_SAT = {"30": ("sndlib/france", 3), "150": ("topozoo/TataNld", 6), "1000": ("backbone/europe", 25)}


def storm(topology: object, crews: int) -> gnnpr.Problem:
    problem = gnnpr.generate(topology, "storm", seed=1)
    return gnnpr.Problem(problem.nodes, problem.links, crews=crews)


def cp_sat(problem: gnnpr.Problem, start: gnnpr.Result, seconds: float) -> tuple[gnnpr.Result, float]:
    """CP-SAT's plan and its bound on the loss, for one layer, whole amounts and one resource a step.

    Each repair is an interval under one cumulative limit, and each node picks the neighbour that feeds it. CP-SAT gets
    gnnpr's merged network, may leave out cut links that feed nothing, and has the plan `start` as a full hint.
    It stops after the processor time that two free cores give in so many seconds, whatever else the machine does.
    """
    from cp_sat_model import solved
    from ortools.sat.python import cp_model

    instance, elements = instance_of(problem), reduction_of(problem).elements.tolist()
    utility, demand, (crews,) = instance.utility.tolist(), instance.demand.tolist(), problem.crews
    is_link = [element >= len(problem.nodes) for element in elements]
    nodes = [v for v in range(1, len(demand)) if not is_link[v]]
    horizon, model = sum(demand) // crews + max(demand), cp_model.CpModel()
    end = {v: model.new_int_var(work, horizon, "") for v, work in enumerate(demand) if work}
    used = {v: model.new_bool_var("") if is_link[v] else True for v in end}
    runs = [model.new_optional_fixed_size_interval_var(end[v] - demand[v], demand[v], used[v], "") for v in end]
    model.add_cumulative(runs, [1] * len(runs), crews)
    works = {0: 0} | {v: model.new_int_var(max(demand[v], 1), horizon, "") for v in nodes}
    depth = {0: 0} | {v: model.new_int_var(1, len(nodes), "") for v in nodes}  # rules out feeding in a circle
    feeds, over = {v: {} for v in nodes}, {v: [] for v in end if is_link[v]}
    for v in nodes:
        for near in neighbours(instance, v).tolist():
            for source in set(neighbours(instance, near).tolist()) - {v} if is_link[near] else [near]:
                chosen = feeds[v][source, near] = model.new_bool_var("")
                model.add(works[v] >= works[source]).only_enforce_if(chosen)
                model.add(depth[v] > depth[source]).only_enforce_if(chosen)
                if is_link[near]:
                    model.add(works[v] >= end[near]).only_enforce_if(chosen)
                    over[near].append(chosen)
        model.add_exactly_one(feeds[v].values())
        if v in end:
            model.add(works[v] >= end[v])
    for link, ways in over.items():
        model.add(sum(ways) == used[link])
    model.minimize(sum(utility[v] * (works[v] - 1) for v in nodes))

    ends = {
        elements.index(e): repair.finish_step for e, repair in zip(start.timetable.repairs, start.schedule, strict=True)
    }
    reached, tree = {0: (0, 0)}, set()
    while len(reached) <= len(nodes):
        step, level, v, source, near = min(
            (max(reached[source][0], ends.get(v, 0), ends.get(near, 0)), reached[source][1] + 1, v, source, near)
            for v in nodes
            if v not in reached
            for source, near in feeds[v]
            if source in reached
        )
        reached[v] = step, level
        tree.add((v, source, near))
    hints = [(end[v], ends[v]) for v in end] + [(used[v], v in {arc[2] for arc in tree}) for v in over]
    for v in nodes:
        hints += [*zip((works[v], depth[v]), reached[v], strict=True)]
        hints += [(chosen, (v, *arc) in tree) for arc, chosen in feeds[v].items()]
    for variable, value in hints:
        model.add_hint(variable, value)

    if not (solver := solved(model, seconds)):
        return start, 0
    order = sorted(end, key=lambda v: (not solver.value(used[v]), solver.value(end[v]) - demand[v]))
    result = gnnpr.score(problem, [problem.elements[elements[v]] for v in order])
    unit = problem.internal.counts.utility_unit
    assert result.lost_utility <= round(solver.objective_value) * unit, "the model breaks the rules"
    return min(result, start, key=lambda plan: plan.lost_utility), float(solver.best_objective_bound * unit)


def compare(sizes: list[str]) -> None:
    print("| Repairs | Crews | Greedy | One-crew order | CP-SAT, 60 s | Its loss gap | gnnpr, 1 s | Its loss gap |")
    print("|--:" * 8 + "|")
    for topology, crews in map(BESIDE_CP_SAT.get, sizes):
        problem = storm(topology, crews)
        gnnpr.solve(problem, time_limit=0.2)  # compile the kernels
        ours = gnnpr.solve(problem, time_limit=1)
        dealt = gnnpr.score(problem, gnnpr.solve(storm(topology, 1), time_limit=1))
        theirs, bound = cp_sat(problem, dealt, 60)
        lost = [f"{plan.lost_utility:,}" for plan in (gnnpr.solve(problem, "greedy"), dealt, theirs, ours)]
        cells = (
            len(problem.failed),
            crews,
            *lost[:3],
            f"{1 - bound / theirs.lost_utility:.1%}",
            lost[3],
            f"{ours.loss_gap:.1%}",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def very_large() -> None:
    problem = storm(sparse_network(9200), 200)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.json")
        path.write_text(scenario_json(problem))
        gnnpr.solve(problem, time_limit=1)  # compile the kernels
        seconds, peak, output = run("plan", str(path), "--time-limit", "10", "--json")
    plan, greedy = json.loads(output), gnnpr.solve(problem, "greedy").lost_utility
    saved = 1 - plan["lost_utility"] / greedy
    print(
        f"{len(problem.failed):,} repairs, 200 crews, a limit of 10 s: the whole command takes {seconds:.1f} s and "
        f"{peak:.0f} MB, loses {saved:.1%} less than greedy, loss gap {plan['loss_gap']:.1%}"
    )


if __name__ == "__main__":
    wanted = sys.argv[1:] or [*BESIDE_CP_SAT, "10000"]
    if sizes := [size for size in wanted if size != "10000"]:
        compare(sizes)
    if "10000" in wanted:
        very_large()
