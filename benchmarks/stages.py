"""Storms in which a third of the repairs wait for a tree crew, beside OR-Tools' CP-SAT.

    python benchmarks/stages.py [roster] [like] [SEED]...

It needs `pip install ortools`, and takes a minute for each kind of crews and each seed on two cores.
"""

import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
from route_storms import storm

import gnnpr
from gnnpr.model.ticks import timing_in_ticks
from gnnpr.solvers.instance import instance_of
from gnnpr.solvers.routes.routing import Network, earliest_tree

JOBS, CREWS, TREE_CREWS, SEED = 400, 20, 4, 100
FEW_ARCS = 10  # a job may be followed by so many of the nearest in space, and in time


def staged(kind: str, seed: int, jobs: int = JOBS, crews: int = CREWS, tree_crews: int = TREE_CREWS) -> gnnpr.Problem:
    """Under a `roster`, tree crews and line crews drive from their depots. `like` crews do both, with no drives."""
    problem, rng = storm(jobs, crews, seed), np.random.default_rng(seed)
    blocked = {problem.failed[job] for job in rng.choice(jobs, jobs // 3, replace=False)}

    def job(item, name):
        stages = [gnnpr.Stage(int(rng.integers(30, 240)), "tree")] if name in blocked else []
        return item._replace(skill="line", earlier_stages=stages) if item.demand else item

    nodes, links = [job(node, node.id) for node in problem.nodes], [job(link, link[:2]) for link in problem.links]
    if kind == "like":
        return gnnpr.Problem(nodes, links, crews=crews)
    roster = [replace(crew, skills="tree" if at < tree_crews else "line") for at, crew in enumerate(problem.roster)]
    return problem.replace(nodes=nodes, links=links, roster=roster)


def cp_sat(problem: gnnpr.Problem, start: gnnpr.Result, seconds: float) -> gnnpr.Result:
    """CP-SAT's plan, for whole times. Like crews are one cumulative limit, and each trade's routes are circuits.

    Each node picks the neighbour that feeds it. CP-SAT gets gnnpr's merged network, may leave out the jobs that nothing
    needs, and has `start` as a full hint. It stops after the processor time of two cores in `seconds`.
    """
    from cp_sat_model import hinted, minimise_loss, solved
    from ortools.sat.python import cp_model

    model, timetable, horizon = cp_model.CpModel(), start.timetable, 2 * start.steps
    timing, instance, repairs = timing_in_ticks(problem), instance_of(problem), len(problem.failed)
    jobs, work, ends = range(1, len(timing.work)), timing.work.tolist(), np.zeros(len(timing.work), int)
    ends[timetable.jobs] = timetable.ends
    network = Network(instance.indptr, instance.indices, instance.utility.astype(float))
    tree = earliest_tree(network, ends[: repairs + 1] - 1.0)[0]
    needed = {job for job in jobs[:repairs] if tree.feeds[job]}
    needed |= set(timing.waits_for[list(needed)].ravel().tolist()) - {0}

    end = {job: hinted(model, work[job], horizon, ends[job]) for job in jobs}
    done = {job: hinted(model, 0, 1, job in needed) for job in jobs[:repairs]}
    for job in jobs[:repairs]:
        if stage := int(timing.waits_for[job, 0]):
            done[stage] = done[job]
            model.add(end[job] >= end[stage] + work[job])

    bases, place, arcs = range(len(work), len(work) + len(problem.roster)), np.append(timing.place, timing.base), []
    if not problem.roster:
        runs = [model.new_optional_fixed_size_interval_var(end[j] - work[j], work[j], done[j], "") for j in jobs]
        model.add_cumulative(runs, [1] * len(runs), problem.crews[0])
    for trade in {crew.skills for crew in problem.roster}:
        crews = [number for number, crew in enumerate(problem.roster) if crew.skills == trade]
        own, taken = np.flatnonzero(timing.may_do[crews[0]]), set()
        for crew in crews:
            route = [job for job, by in zip(timetable.jobs, timetable.crews, strict=True) if by == crew + 1]
            taken |= set(pairwise([bases[crew], *filter(needed.__contains__, route), 0]))
        pairs = {(a, b) for crew in crews for job in [0, *own.tolist()] for a, b in [(bases[crew], job)]} | taken
        for job in own.tolist():
            near, soon = timing.drive[place[job], place[own]], np.abs(ends[own] - timing.work[own] - ends[job])
            others = {0, *own[np.argsort(near)[: FEW_ARCS + 1]].tolist(), *own[np.argsort(soon)[:FEW_ARCS]].tolist()}
            pairs |= {(job, other) for other in others - {job}}
        circuit = [(0, bases[crew], True) for crew in crews] + [(job, job, ~done[job]) for job in own.tolist()]
        for a, b in sorted(pairs):
            arcs.append((a, b, chosen := hinted(model, 0, 1, (a, b) in taken)))
            circuit.append(arcs[-1])
            if b:
                hop = int(timing.drive[place[a], place[b]]) + work[b]
                model.add(end[b] >= end.get(a, 0) + hop).only_enforce_if(chosen)
        number = {stop: at for at, stop in enumerate(sorted({a for a, _, _ in circuit}))}
        model.add_multiple_circuit([(number[a], number[b], chosen) for a, b, chosen in circuit])

    minimise_loss(model, network, tree, {job: (done[job], end[job]) for job in jobs[:repairs]}, horizon)

    solver = solved(model, seconds, lns_only=bool(problem.roster))  # its complete searches fail on so many routes
    assert solver, "CP-SAT did not take the hint"

    name = [None, *(job.id for job in problem.internal.jobs)]
    order = sorted(jobs, key=lambda job: (not solver.value(done[job]), solver.value(end[job]) - work[job]))
    following, routes = {a: b for a, b, chosen in arcs if solver.boolean_value(chosen)}, {}
    for crew, job in zip(problem.roster, bases, strict=True):
        routes[crew.name] = []
        while job := following[job]:
            routes[crew.name].append(name[job])
    for job in order if problem.roster else ():
        if not solver.value(done[job]):
            routes[problem.roster[timing.may_do[:, job].argmax()].name].append(name[job])
    result = gnnpr.score(problem, routes or [name[job] for job in order])
    assert result.lost_utility <= solver.objective_value * problem.internal.counts.utility_unit, "it breaks the rules"
    return result


if __name__ == "__main__":
    print("| Crews | Seed | Greedy | First plan | CP-SAT, 60 s | gnnpr, 1 s | ÷ CP-SAT | Its loss gap |")
    print("|---" + "|--:" * 7 + "|")
    for kind in [word for word in sys.argv if word in ("roster", "like")] or ["roster", "like"]:
        for seed in [int(word) for word in sys.argv if word.isdigit()] or [SEED]:
            problem = staged(kind, seed)
            gnnpr.solve(problem, time_limit=1)  # compile the kernels
            ours, first = gnnpr.solve(problem, time_limit=1), gnnpr.solve(problem, "search", max_iterations=1)
            plans = gnnpr.solve(problem, "greedy"), first, (theirs := cp_sat(problem, first, 60)), ours
            cells = *(f"{plan.lost_utility:,}" for plan in plans), f"{ours.lost_utility / theirs.lost_utility:.3f}"
            print(f"| {kind} | {seed} |", " | ".join(cells), f"| {ours.loss_gap:.0%} |", flush=True)
