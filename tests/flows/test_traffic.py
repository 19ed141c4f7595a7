"""The rule traffic, its plans and its bounds, against a program over all paths and against brute force."""

from datetime import timedelta
from functools import cache
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import pytest
from flow_brute_force import least_lost, scorer
from scipy.optimize import linprog

import gnnpr
from gnnpr import Crew, Flow, InputError, Link, Node, Problem
from gnnpr.service import multiflow, rule_of
from gnnpr.solvers import ceiling
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.jobs import Jobs

LIMITS = pytest.mark.parametrize("limited", [False, True])
CHAINS = (), (), ("a",), ("a", "b"), ("b", "a")


def backbone(seed, limited, repairs=5, size=6, **settings):
    """With failed nodes, perhaps parallel links, and flows that end where they begin."""
    rng = np.random.default_rng(seed)
    pairs = [(int(rng.integers(v)), v) for v in range(1, size)]
    pairs += [rng.choice(size, 2, replace=False).tolist() for _ in range(2)]
    work = rng.permutation([*rng.integers(1, 5, repairs), *[0] * (size + len(pairs) - repairs)]).tolist()
    hosts = {name: rng.choice(size, 2) for name in "ab"}
    nodes = [Node(v, demand=work[v], hosts=[name for name in hosts if v in hosts[name]]) for v in range(size)]
    links = [
        Link(*ends, work[size + row], id=f"L{row}", capacity=int(rng.integers(2, 12)) if limited else None)
        for row, ends in enumerate(pairs)
    ]
    traffic = [Flow(*rng.integers(size, size=2).tolist(), int(rng.integers(1, 9)), chain) for chain in CHAINS]
    return Problem(nodes, links, traffic=traffic, **settings)


def most_carried(problem, failed):
    """Each flow may take any hosts in turn, and any simple path from each stop to the next."""
    broken = {problem.internal.items[element].id for element in failed}
    graph = nx.MultiGraph()
    graph.add_nodes_from(node.id for node in problem.nodes if node.id not in broken)
    whole = [link for link in problem.circuits if not broken & {link.id, link.source, link.target}]
    graph.add_edges_from((link.source, link.target, link.id) for link in whole)
    limits = {(end, link.id): link.capacity or 1e6 for link in whole for end in link[:2]}
    limits |= {number: flow.amount for number, flow in enumerate(problem.traffic)}
    paths = cache(lambda a, b: [[]] if a == b else list(nx.all_simple_edge_paths(graph, a, b)))
    columns = []
    for number, flow in enumerate(problem.traffic):
        hosts = [[node.id for node in problem.nodes if name in node.hosts] for name in flow.chain]
        for stops in product([flow.source], *hosts, [flow.target]):
            for legs in product(*(paths(*ends) for ends in pairwise(stops))) if broken.isdisjoint(stops) else ():
                used = [number, *((tail, link) for leg in legs for tail, _, link in leg)]
                columns.append([used.count(key) for key in limits])
    return -linprog([-1] * len(columns), np.transpose(columns), list(limits.values())).fun if columns else 0


@LIMITS
@pytest.mark.parametrize("seed", range(6))
def test_a_state_carries_what_the_best_paths_do(seed, limited):
    problem, rng = backbone(seed, limited, repairs=7), np.random.default_rng(seed)
    rule, jobs = rule_of(problem), problem.internal.failed
    for share in 0, 0.2, 0.5:
        failed = rng.random(len(jobs)) < share
        state, expected = rule.state(rule.failed_after(jobs[~failed])), most_carried(problem, jobs[failed])
        assert state.total == pytest.approx(expected) == state.served.sum()
        assert not limited or (np.abs(state.flows) <= rule.network.capacity + 1e-6).all()


def test_the_search_and_a_large_backbone_come_close_to_highs(monkeypatch):
    chains = gnnpr.generate("sndlib/polska", "chains")
    problem = chains.replace(links=[link._replace(capacity=1500) for link in chains.links])
    exact, jobs = rule_of(problem), problem.internal.failed
    monkeypatch.setattr(multiflow, "_MOST_FOR_HIGHS", 0)
    large, (kernel, arrays) = rule_of(problem.replace(service="traffic")), exact.simulator()
    assert (exact.limited.exact, large.limited.exact) == (True, False)
    assert 0 < exact.full < 0.9 * exact.wanted
    for count in range(0, len(jobs) + 1, 2):
        failed = exact.failed_after(jobs[:count])
        assert kernel(arrays, exact.by_job(failed)) == pytest.approx(exact.total(failed), abs=0.005 * exact.wanted)
        assert large.total(failed) == pytest.approx(exact.total(failed), abs=0.0002 * exact.wanted)


@LIMITS
@pytest.mark.parametrize(("seed", "timing"), [(0, {}), (1, {"crews": 2}), (2, {"resources": [3, 0, 2]})])
@pytest.mark.parametrize("few", [0, 7])
def test_a_proof_matches_brute_force(seed, timing, limited, few, monkeypatch):
    monkeypatch.setattr("gnnpr.solvers.general._FEW", few)
    problem = backbone(seed + 10, limited, 4, **timing)
    least, result = least_lost(problem, most_carried), gnnpr.solve(problem, "exact", max_iterations=20_000)
    assert result.optimal
    assert result.lost_utility == pytest.approx(least)
    assert gnnpr.solve(problem, "greedy").least_lost <= least + 1e-6


@LIMITS
@pytest.mark.parametrize("seed", range(6))
def test_no_set_of_repairs_carries_more_than_the_ceiling_and_the_programs_reach_it(seed, limited):
    problem = backbone(seed + 20, limited, 6)
    jobs = Jobs(problem)
    amounts, best = np.arange(sum(jobs.work)), np.zeros(sum(jobs.work))
    for chosen in (list(part) for count in range(6) for part in combinations(range(6), count)):
        fits = amounts >= sum(jobs.work[job] for job in chosen)
        best[fits] = np.maximum(best[fits], jobs.served(chosen))
    quick, close = (ceiling.most_served(problem, jobs.work, amounts, budget) for budget in (None, Budget()))
    assert (quick >= close).all() and (close >= best - 1e-6).all()
    assert close == pytest.approx(best, abs=1e-3)


def test_greedy_mends_the_whole_way_through_a_host_before_what_pays_less():
    ring = [Link(v, v + 1, 1) for v in range(6)] + [Link(3, "host", 1), Link(0, "town", 1)]
    nodes = [Node(v, demand=0) for v in [*range(7), "town"]] + [Node("host", demand=1, hosts="firewall")]
    problem = Problem(nodes, ring, traffic=[(0, 6, 100, ["firewall"]), (0, "town", 1)])
    result = gnnpr.solve(problem, "greedy")
    assert result.order[-1] == (0, "town")
    assert result.lost_utility == 7 * 100 + 8 * 1
    assert result.restoration.details.listings[0].rows == [(0, 6, 100, "firewall", 100, 7), (0, "town", 1, "", 1, 8)]


def test_every_failed_element_is_planned_and_a_flow_that_never_fits_is_listed():
    nodes = [Node("a", demand=0), Node("b", demand=0), Node("island", demand=2)]
    problem = Problem(nodes, [Link("a", "b", 1, capacity=3)], traffic=[("a", "b", 5), ("a", "island", 1)])
    result = gnnpr.solve(problem)
    assert (result.order, result.unreachable, result.restoration.full) == ([("a", "b"), "island"], [], 3)
    assert [row[4:] for row in result.restoration.details.listings[0].rows] == [(pytest.approx(3), 0), (0, None)]


@LIMITS
@pytest.mark.parametrize(
    "timing",
    [
        {"crews": 2, "step_length": timedelta(hours=1)},
        {"roster": [Crew("a"), Crew("b", available_from=1.5, shift=gnnpr.Shift(0, 3, 5))]},
    ],
)
def test_it_composes_with_crews_rosters_real_time_and_a_re_plan(timing, limited):
    problem = backbone(3, limited, 9, 8, **timing)
    result, greedy = gnnpr.solve(problem, max_iterations=3000), gnnpr.solve(problem, "greedy")
    assert 0 < result.least_lost <= result.lost_utility <= greedy.lost_utility
    assert gnnpr.score(problem, result).lost_utility == pytest.approx(result.lost_utility)
    assert gnnpr.solve(problem, max_iterations=3000).order == result.order
    later = gnnpr.replan(problem, result, 5, as_planned=True, max_iterations=1000)
    left = {repair.element for repair in result.schedule if repair.finish_step >= 5}
    assert (later.service, set(later.order)) == ("traffic", left)


def test_the_search_beats_a_plan_for_connectivity():
    problem = gnnpr.generate("sndlib/nobel-eu", "pairs")
    busiest = max(problem.nodes, key=lambda node: node.utility)
    rooted = problem.replace(service="connected", nodes=[v._replace(control=v is busiest) for v in problem.nodes])
    result = gnnpr.solve(problem, max_iterations=30_000)
    assert result.lost_utility < gnnpr.score(problem, gnnpr.solve(rooted, "exact").order).lost_utility
    assert result.loss_gap < 0.25


def test_a_plan_is_scored_step_by_step():
    problem = backbone(1, True, crews=2)
    order = problem.failed[::-1]
    expected = scorer(problem, most_carried)(problem.internal.failed[::-1])
    assert gnnpr.score(problem, order).lost_utility == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ((0, 9, 1), "flow 2 of the traffic: 9 is not a node"),
        ((0, 1, -1.5), "flow 2 of the traffic: the amount is -1.5"),
        ((0, 1, 1, ["firewal"]), "no node hosts the function 'firewal'. Did you mean"),
        ({"source": 0, "target": 1}, "needs a source, a target and an amount"),
    ],
)
def test_a_bad_flow_is_named(flow, words):
    with pytest.raises(InputError, match=words):
        Problem([Node(0, hosts=["firewall"]), Node(1)], [Link(0, 1)], traffic=[(0, 1, 1), flow])


def test_too_much_within_capacities_is_refused(monkeypatch):
    monkeypatch.setattr(multiflow, "_MOST_FLOWS", 10)
    with pytest.raises(InputError, match="leave out the capacities"):
        gnnpr.solve(backbone(0, True))


def test_the_example_sends_bt_s_traffic_through_a_chain():
    problem = gnnpr.read("example:backbone")
    assert (problem.service, problem.size, len(problem.traffic[0].chain)) == ("traffic", (36, 76), 3)
    assert gnnpr.solve(problem, "greedy").restoration.full == sum(flow.amount for flow in problem.traffic)


@pytest.mark.parametrize(
    ("links", "amount"), [([], 1), ([Link(0, 1, 2, capacity=0)], 1), ([Link(0, 1, 2, capacity=1)], 0)]
)
def test_a_backbone_that_can_carry_nothing_loses_nothing(links, amount):
    result = gnnpr.solve(Problem([Node(0), Node(1)], links, traffic=[(0, 1, amount)]))
    assert (result.lost_utility, result.optimal, len(result.schedule)) == (0, True, 2 + len(links))
