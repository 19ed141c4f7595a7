"""The rule `feeder`, against plans worked out by hand, brute force over all switchings, and pandapower."""

import itertools
import math
from datetime import timedelta
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import gnnpr
from gnnpr import Crew, InputError, Link, Node, Problem, Switch
from gnnpr.cli import main
from gnnpr.service.zones import with_normal_state, zones_of

HOURS = {"service": "feeder", "step_length": timedelta(hours=1), "unit": "MW"}


def line(a, b, work=0, closed=True, now=None, **fields):
    """With a switch at its source, named as the line is but in capitals."""
    return Link(a, b, work, id=a + b, switches=(Switch((a + b).upper(), a, closed, now),), **fields)


def bus(name, load=1, work=0, **fields):
    return Node(name, load, work, load=load, **fields)


def source(name, **fields):
    return Node(name, 0, 0, True, **fields)


def two_feeders(nodes=(), **lines):
    """s-a-b-c and t-x, with a tie from x to c. Each bus takes 1 MW, and `lines` replace those of the same name."""
    usual = [line("s", "a"), line("a", "b"), line("b", "c"), line("t", "x"), line("x", "c", closed=False)]
    buses = {node.id: node for node in [source("s"), source("t"), *map(bus, "abcx"), *nodes]}
    return Problem(buses.values(), ({link.id: link for link in usual} | lines).values(), **HOURS)


def planned(problem):
    return gnnpr.solve(problem, max_iterations=2000)


def steps(result):
    return [(step.time, step.switch, step.closed, step.restores) for step in result.switching]


def figures(result):
    return {figure.name: figure.value for figure in result.restoration.details.figures}


def test_a_fault_is_isolated_and_fed_round_and_all_ends_as_normal():
    result = planned(two_feeders(sa=line("s", "a", 3)))
    assert steps(result) == [
        (0, "SA", False, 0),
        (0, "AB", False, 0),
        (0, "XC", True, 2),
        (3, "XC", False, -2),
        (3, "SA", True, 1),
        (3, "AB", True, 2),
    ]
    assert (result.lost_utility, result.optimal) == (3, True)
    assert result.restoration.details.feeders == [[None] * 3 + ["tx"] * 3, [None] * 2 + ["sa"] * 3 + ["tx"]]


def test_a_tie_carries_nothing_under_other_rules():
    problem = two_feeders(sa=line("s", "a", 3))
    assert [planned(problem.replace(service=rule)).lost_utility for rule in ("connected", "flow")] == [9, 9]


def test_a_rating_limits_what_a_tie_brings_back_and_nothing_is_then_proven():
    result = planned(two_feeders(sa=line("s", "a", 3), tx=line("t", "x", capacity=2.5)))
    assert (result.lost_utility, result.optimal) == (6, False)
    assert figures(result)["Highest loading"] == pytest.approx(80)
    assert "No resistance is given for any link" in result.restoration.details.notes[0]


@pytest.mark.parametrize(("least", "lost"), [(None, 6), (0.9, 3), (0.97, 9)])
def test_the_voltage_limit_is_an_option(least, lost):
    """With 1, 2 and 3 MW, the line from t leaves 0.980, 0.958 and 0.936 per unit."""
    problem = two_feeders(sa=line("s", "a", 3), tx=line("t", "x", resistance=2)).replace(least_voltage=least)
    assert planned(problem).lost_utility == lost


def test_a_normal_state_past_a_limit_sets_that_limit():
    result = planned(two_feeders(sa=line("s", "a", 3), tx=line("t", "x", capacity=0.8)))
    assert result.lost_utility == 9
    assert "past the rating of tx, and so sets that limit" in result.restoration.details.notes[-1]


def test_load_moves_to_a_third_feeder_to_make_room():
    more = {"xy": line("x", "y"), "uy": line("u", "y", closed=False), "tx": line("t", "x", capacity=3.1)}
    result = planned(two_feeders([bus("y", 2), source("u")], sa=line("s", "a", 3), **more))
    assert result.lost_utility == 3
    assert {"UY", "XC"} == {step.switch for step in result.switching if step.closed and not step.time}


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        ({"nodes": [bus("b", work=2)]}, 2),
        ({"xc": line("x", "c", 2, closed=False)}, 2),  # its body hangs from c
        ({"nodes": [Node("s", 0, 2, True)]}, 0),
        ({"nodes": [Node("AB", 0, 2, equipment=True)], "own": Link("a", "AB")}, 4),
        ({"ab": Link("a", "b", 2, id="AB", switches=[Switch("AB", "a")])}, 4),
    ],
    ids=["bus", "tie", "source", "switch", "switch that is a link"],
)
def test_what_damage_darkens(damage, lost):
    assert planned(two_feeders(**damage)).lost_utility == lost


@pytest.mark.parametrize(("work", "lost"), [((0, 0), 0), ((2, 0), 2), ((2, 5), 2 * 3 + 5)])
def test_parallel_transformers_share_the_load(work, lost):
    def transformer(a, b, work):
        switches = Switch(f"{a} side", a), Switch(f"{b} side", b)
        return Link(a, b, work, id=a + b, capacity=2.5, resistance=0.01, reactance=0.4, ratio=1, switches=switches)

    couplers = [Link(a, b, id=a + b, switches=[Switch(a + b, a)]) for a, b in ("sh", "mn")]
    links = [*couplers, transformer("s", "m", work[0]), transformer("h", "n", work[1]), line("m", "a"), line("n", "b")]
    nodes = [source("s"), *(bus(name, 0) for name in "hmn"), bus("a", 2), bus("b")]
    result = planned(Problem(nodes, links, **HOURS))
    assert result.lost_utility == lost
    assert 80 * bool(lost) < figures(result)["Highest loading"] < 81


def test_a_live_export_is_where_the_plan_starts():
    isolated = {"sa": line("s", "a", 3, now=False), "ab": line("a", "b", now=False)}
    result = planned(two_feeders(**isolated, xc=line("x", "c", closed=False, now=True)))
    assert [step[:3] for step in steps(result)] == [(3, "XC", False), (3, "SA", True), (3, "AB", True)]
    assert result.restoration.details.listings[0].rows == [("SA", "open"), ("AB", "open"), ("XC", "closed")]


def test_a_loop_that_an_export_has_closed_is_opened():
    result = planned(two_feeders([bus("y", work=1)], xy=line("x", "y"), xc=line("x", "c", closed=False, now=True)))
    assert [step[:3] for step in steps(result)] == [(0, "XC", False), (0, "XY", False), (1, "XY", True)]


def test_what_was_opened_round_a_fault_is_normally_closed():
    problem = two_feeders(sa=line("s", "a", 3, closed=False), ab=line("a", "b", closed=False))
    links = with_normal_state(problem.nodes, problem.circuits)
    assert [(link.switches[0].closed, link.switches[0].closed_now) for link in links] == [
        *[(True, False)] * 2,
        *[(True, None)] * 2,
        (False, None),
    ]


def test_a_replan_starts_from_the_switching_so_far():
    before = two_feeders(sa=line("s", "a", 3))
    worse = two_feeders(sa=line("s", "a", 3), bc=line("b", "c", 4))
    result = gnnpr.replan(worse, planned(before), 2, as_planned=True, max_iterations=2000)
    assert [step[:3] for step in steps(result)][:3] == [(1, "XC", False), (3, "BC", False), (3, "SA", True)]
    assert result.lost_utility == 2 * 3 + 4


def test_a_replan_takes_a_later_export_as_it_is():
    faults = {"sa": line("s", "a", 1), "bc": line("b", "c", 4)}
    plan = gnnpr.score(two_feeders(**faults), [("s", "a"), ("b", "c")])
    later = two_feeders(**faults | {"ab": line("a", "b", now=False)})
    result = gnnpr.replan(later, plan, 3, as_planned=True, max_iterations=2000)
    assert steps(result) == [(2, "BC", False, 0), (2, "AB", True, 1), (5, "BC", True, 1)]


def test_a_replan_keeps_the_voltage_limit_and_the_objective(tmp_path, capsys):
    plan = str(tmp_path / "plan.csv")
    terms = ["--least-voltage", "0.97", "--objective", "customers"]
    main(["plan", "example:feeder", *terms, "--method", "greedy", "--out", plan])
    main(["replan", "example:feeder", plan, "--now", "2026-12-21 09:15", "--as-planned", "--max-iterations", "9"])
    assert " ".join(terms) in capsys.readouterr().err
    again = gnnpr.replan(gnnpr.read("example:feeder"), plan, 3, as_planned=True, max_iterations=9)
    assert again.problem.least_voltage == 0.97


def test_customers_are_counted_and_may_be_what_the_plan_saves():
    nodes = [source("s"), bus("a", 5, customers=10), bus("b", 1, customers=300), bus("c", 1, customers=90)]
    problem = Problem(nodes, [line("s", "a", 1), line("s", "b", 1), line("s", "c")], **HOURS)
    minutes = 60 * (10 + 2 * 300)
    wanted = {"Customers interrupted": 310, "Customer-minutes": minutes, "SAIDI": minutes / 400, "CAIDI": minutes / 310}
    assert figures(planned(problem)) == pytest.approx(wanted)
    by_customers = [node._replace(utility=node.customers or 0) for node in nodes]
    found = figures(planned(problem.replace(nodes=by_customers, unit="customers")))
    assert (found["Customer-minutes"], found["Energy not supplied"]) == (60 * (300 + 2 * 10), 1 + 2 * 5)


def test_repairs_that_end_together_each_bring_back_their_own():
    problem = Problem([source("s"), bus("a"), bus("b")], [line("s", "a", 1), line("s", "b", 1)], crews=2, **HOURS)
    assert {repair.element: repair.restored for repair in planned(problem).schedule} == {
        ("s", "a"): ["a"],
        ("s", "b"): ["b"],
    }


def test_the_example_is_its_sheets():
    folder, options = Path(__file__).parents[2] / "examples/feeder", {"clock": "2026-12-21 06:00 Europe/London"}
    made = gnnpr.read(folder / "buses.csv", links=folder / "lines.csv", damage=folder / "faults.csv", **options)
    shipped = gnnpr.read("example:feeder")
    for name in "nodes", "circuits", "service", "clock", "unit":
        assert getattr(shipped, name) == getattr(made, name)


def test_ties_that_are_open_at_both_ends_close_only_to_feed(monkeypatch):
    def tie(a, b):
        return Link(a, b, id=a + b, switches=(Switch(f"{a}{b} 1", a, False), Switch(f"{a}{b} 2", b, False)))

    monkeypatch.setattr("gnnpr.service.switching._EFFORT", 0)  # as on a very large network
    result = planned(
        two_feeders([bus("y")], sa=line("s", "a", 3), xc=tie("x", "c"), xy=line("x", "y"), ty=tie("t", "y"))
    )
    assert [step.switch for step in result.switching if step.closed and not step.time] == ["xc 1", "xc 2"]


def test_an_island_is_reported_and_its_fault_stays_dark():
    result = planned(two_feeders([bus("i", work=1)], sa=line("s", "a", 3), xi=line("x", "i", closed=False)))
    assert (result.unreachable, result.lost_utility) == (["i"], 3)
    assert "XI" not in [step.switch for step in result.switching]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (two_feeders(ac=line("a", "c")), "loop.* through ab, bc, ac"),
        (two_feeders(xc=line("x", "c")), "two sources, through sa, ab, bc, xc, tx"),
        (two_feeders().replace(least_voltage=95), "least_voltage of 95 .* per unit"),
        (two_feeders(tx=line("t", "x", resistance=500)), "no power flow"),
        (two_feeders(tx=line("t", "x", resistance="low")), "resistance"),
        (two_feeders(tx=line("t", "x", ratio=0)), "ratio"),
    ],
)
def test_refusals(problem, words):
    with pytest.raises(InputError, match=words):
        planned(problem)


def test_without_switches_each_link_has_one_at_both_ends():
    problem = Problem([source("s"), bus("a"), bus("b")], [Link("s", "a"), Link("a", "b", 2)], **HOURS)
    assert len(set(zones_of(problem).of_point)) == 5
    result = planned(problem)
    assert result.lost_utility == 2
    assert "No switches are given" in result.restoration.details.notes[-1]


# Brute force, with ratings only


def most_served(problem, failed):
    """Over all positions of the switches."""
    links, best = problem.circuits, 0
    load = {node.id: node.utility for node in problem.nodes}
    for closed in itertools.product([False, True], repeat=len(links)):
        graph = nx.Graph([("grid", "s"), ("grid", "t")])
        graph.add_edges_from((*link[:2], {"most": link.capacity}) for link in itertools.compress(links, closed))
        live = nx.node_connected_component(graph, "grid")
        if any(target in live for _, target in failed) or not nx.is_tree(graph.subgraph(live)):
            continue
        tree = nx.bfs_tree(graph, "grid")
        flows = {(a, b): load[b] + sum(map(load.get, nx.descendants(tree, b))) for a, b in tree.edges}
        if all(flow <= graph.edges[ends].get("most", math.inf) for ends, flow in flows.items()):
            best = max(best, sum(load.get(node, 0) for node in live))
    return best


def least_lost(problem):
    work = {link[:2]: link.demand for link in problem.circuits if link.demand}
    sets = (left for count in range(1, len(work) + 1) for left in itertools.combinations(work, count))
    full = sum(node.utility for node in problem.nodes)
    lacking = {frozenset(left): full - most_served(problem, left) for left in sets}
    return min(
        sum(work[job] * lacking[frozenset(order[done:])] for done, job in enumerate(order))
        for order in itertools.permutations(work)
    )


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 14))])
def test_the_bound_and_the_plan_lie_either_side_of_the_best_switching(seed):
    rng = np.random.default_rng(seed)
    ends, cut = ["sa", "ab", "bc", "tx", "xy", "yc", "xb"], rng.choice(5, 1 + seed % 3, replace=False)
    loads = dict(zip("abcxy", rng.integers(1, 5, 5).tolist(), strict=True))
    rating = max(loads["a"] + loads["b"] + loads["c"], loads["x"] + loads["y"]) + 0.5
    links = [
        line(a, b, int(rng.integers(1, 5)) * (row in cut), row < 5, capacity=rating + int(rng.integers(3)))
        for row, (a, b) in enumerate(ends)
    ]
    problem = Problem([source("s"), source("t"), *itertools.starmap(bus, loads.items())], links, **HOURS)
    least = least_lost(problem)
    on_shift = problem.replace(roster=[Crew("one", shift=gnnpr.Shift(0, 20, 24))])
    urgent = problem.replace(links=[link._replace(deadline=100 if link.demand else None) for link in links])
    for result in map(planned, (problem, on_shift, urgent)):
        assert result.lost_utility * (1 - result.loss_gap) - 1e-6 <= least <= result.lost_utility + 1e-6


# pandapower's AC power flow


def as_pandapower(problem):
    """For a generated problem, at 10 kV, where an ohm is 1 per unit on 100 MVA."""
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    buses = {node.id: pandapower.create_bus(net, 10) for node in problem.nodes}
    for node in problem.nodes:
        pandapower.create_load(net, buses[node.id], float(node.load), node.reactive_load)
        if node.control:
            pandapower.create_ext_grid(net, buses[node.id])
    for link in problem.circuits:
        ends, rating = map(buses.get, link[:2]), float(link.capacity) / 10 / math.sqrt(3)
        row = pandapower.create_line_from_parameters(net, *ends, 1, link.resistance, link.reactance, 0, rating)
        for switch in link.switches:
            pandapower.create_switch(net, buses[switch.node], row, "l", switch.closed, name=switch.id)
    return net


def check_every_state(result, net, switch_of, line_of):
    """Follow the list one operation at a time. The loss, the lowest voltage and the highest loading must agree."""
    pandapower = pytest.importorskip("pandapower")
    normal, timetable = net.switch.closed.copy(), result.timetable
    ends = {line_of(result.problem.internal.items[job]): end for job, (_, end) in timetable.spans.items()}
    pandapower.runpp(net, numba=False)
    full, times = net.res_load.p_mw.sum(), sorted({0, *ends.values()})
    lost, voltages, loadings = 0, [], []
    for now, following in zip(times, [*times[1:], times[-1]], strict=True):
        due = [step for step in result.switching if step.time == now]
        assert [step.closed for step in due] == sorted(step.closed for step in due)
        for step in due:
            net.switch.loc[switch_of(step.switch), "closed"] = step.closed
        graph = pandapower.topology.create_nxgraph(net)
        graph.add_edges_from(("grid", bus) for bus in net.ext_grid.bus)
        assert nx.is_tree(graph.subgraph(nx.node_connected_component(graph, "grid")))
        pandapower.runpp(net, numba=False)
        faulted = net.res_line.loc[[line for line, end in ends.items() if end > now]]
        assert faulted[["vm_from_pu", "vm_to_pu"]].isna().all(axis=None)
        voltages.append(net.res_bus.vm_pu.min())
        loadings.append(np.nanmax([*net.res_line.loading_percent, *net.res_trafo.loading_percent]))
        lost += (full - net.res_load.p_mw.sum()) * float(following - now)
    assert (net.switch.closed == normal).all()
    assert min(voltages) >= 0.95 - 1e-4
    assert max(loadings) <= 100.2  # iron losses are left out
    assert result.lost_utility == pytest.approx(lost)
    assert figures(result)["Lowest voltage"] == pytest.approx(min(voltages), abs=1e-4)
    assert figures(result)["Highest loading"] == pytest.approx(max(loadings), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 4))
def test_every_state_of_a_random_storm_is_safe(seed):
    problem = gnnpr.generate("sndlib/germany50", "feeder", seed=seed).replace(crews=1 + seed, **HOURS)
    net = as_pandapower(problem)
    names = list(net.switch.name)
    check_every_state(planned(problem), net, names.index, lambda link: int(link.id[1:]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(2))
def test_every_state_of_a_storm_on_oberrhein_is_safe(seed, tmp_path):
    """It has tapped transformers, cables that charge, and in the second case generators that run."""
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").mv_oberrhein()
    net.sgen["scaling"] = 0.2 * seed
    pandapower.to_json(net, str(tmp_path / "grid.json"))
    rng = np.random.default_rng(seed)
    rows = [f"{line},{rng.integers(1, 6)}h\n" for line in rng.choice(net.line.index, 8, replace=False)]
    (tmp_path / "faults.csv").write_text("".join(["line,work\n", *rows]))
    problem = gnnpr.read(tmp_path / "grid.json", damage=tmp_path / "faults.csv", crews=2, step_length="1h")

    def number(name):
        return int(str(name).split()[-1])

    check_every_state(planned(problem), net, number, lambda link: number(link.id))
