"""advise, advise_many and forecast."""

import json
from datetime import timedelta
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from unseen_brute_force import Rules, outage

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.learning import saved
from gnnpr.solvers.instance import reduction_of
from gnnpr.unseen.advice import prospects
from gnnpr.unseen.briefing import Briefing, advice_json
from gnnpr.unseen.outage import Worlds, draw, outage_of
from gnnpr.unseen.policies import METHODS, SHIPPED_ADVISOR, policy_of

STORED = Path(__file__).with_name("stored")


def effort(method):
    return {"max_iterations": 50} if method == "search" else {}


@pytest.mark.parametrize("method", METHODS)
def test_advice_lists_the_frontier_once_alone_or_in_a_batch(method):
    problems = [outage(seed, size=7 if method == "exact" else 12, extra_links=4) for seed in range(12)]
    rankings = gnnpr.advise_many(problems, method, **effort(method))
    for problem, ranking in zip(problems, rankings, strict=True):
        rules = Rules(problem)
        frontier = rules.frontier(
            rules.working({name for name, item in rules.items.items() if item.demand and item.chance})
        )
        assert sorted(map(str, ranking)) == sorted(map(str, frontier))
        assert gnnpr.advise(problem, method, **effort(method)) == ranking


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"search"}))  # which goes on from its last plan
def test_a_forecast_is_what_a_user_gets_by_asking_again_after_each_repair(method):
    """The user's file holds only what is in sight, so the forecast's policy cannot have known more."""
    for seed in range(3):
        problem = outage(seed + 20, size=7 if method == "exact" else 14, extra_links=3)
        rules, elements = Rules(problem), reduction_of(problem).elements
        forecast = gnnpr.forecast(problem, 2, seed, method, **effort(method))
        worlds = draw(outage_of(problem), 2, np.random.default_rng(seed))
        for world, steps, lost in zip(worlds, forecast.return_steps, forecast.losses, strict=True):
            damaged = {problem.elements[element] for element in elements[world]}
            played = rules.play(damaged, partial(gnnpr.advise, method=method, seed=seed, **effort(method)))
            assert list(played.values()) == steps.tolist()
            assert lost == sum(node.utility * max(played[node.id] - 1, 0) for node in problem.nodes)


@pytest.mark.parametrize("method", ["gnn", "auto"])
def test_worlds_that_look_the_same_get_the_same_advice(method):
    advise, known = policy_of(method), outage_of(gnnpr.generate("TataNld", "unseen"))
    damaged = draw(known, 1, np.random.default_rng(0))
    world, repairs, only = Worlds(known, damaged), [], np.zeros(1, np.int64)
    for _ in range(4):
        repairs.append(advise([world.observe(0)])[0][:1])
        world.repair(only, repairs[-1])
    unseen = world.status == 0
    twin = Worlds(known, damaged ^ (unseen & (known.chance > 0)))
    for repair in repairs:
        assert advise([twin.observe(0)])[0][0] == repair[0]
        twin.repair(only, repair)
    assert unseen.sum() > 5
    assert advise([twin.observe(0)])[0].tolist() == advise([world.observe(0)])[0].tolist()
    assert twin.play(advise).lost() != world.play(advise).lost()


@pytest.mark.parametrize("method", ["index", "gnn"])
def test_a_forecast_is_calibrated_on_worlds_that_it_did_not_draw(method):
    """The reference plays every world by rules of its own, and asks for advice as a user would."""
    links = [(0, 1, 2, 1), (0, 2, 3, 1), (1, 3, 4, 0.2), (2, 3, 1, 0.7), (3, 4, 5, 0.35), (2, 5, 2, 0.85)]
    nodes = [Node(v, 2 * v, 3 * (v == 3), v == 0, chance=0.25) for v in range(6)]
    problem = Problem(nodes, [Link(a, b, work, chance=chance) for a, b, work, chance in links])
    rules, forecast = Rules(problem), gnnpr.forecast(problem, 4000, method=method)
    worlds, chances = zip(*rules.worlds(), strict=True)
    steps = np.array([list(rules.play(world, partial(gnnpr.advise, method=method)).values()) for world in worlds])

    # Sampling alone passes these margins in fewer than one forecast of 10,000.
    for share in 0.1, 0.3, 0.5, 0.7, 0.9:
        promised = list(forecast.quantile(share).values())
        assert (chances @ (steps <= promised)).min() > share - 0.04
        assert (chances @ (steps < promised)).max() < share + 0.04
    expected = chances @ np.maximum(steps - 1, 0) @ [node.utility for node in nodes]
    assert abs(forecast.expected_loss - expected) < 1.2 * np.ptp(forecast.interval)
    assert (forecast.median, forecast.p90) == (forecast.quantile(0.5), forecast.quantile(0.9))


@pytest.mark.parametrize("method", METHODS)
def test_parallel_cut_links_are_repairs_with_chances_of_their_own(method):
    nodes = [Node("core", 0, 0, True), Node("a", 1, 0), Node("b", 10, 0)]
    near = [Link("core", "a", 2, id="n1"), Link("core", "a", 3, id="n2")]
    problem = Problem(nodes, [*near, Link("a", "b", 4, id="f1", chance=0.5), Link("a", "b", 6, id="f2", chance=0.5)])
    ranking = gnnpr.advise(problem, method, **effort(method))
    found = prospects(problem, ranking)
    assert [(prospect.link_id, prospect.demand) for prospect in found] == [("n1", 2), ("n2", 3)]
    assert found[1].brings_back == pytest.approx({"a": 1, "b": 0.75}, abs=0.03)
    assert json.loads(advice_json(Briefing(problem, method, found)))["advice"] == [["core", "a"], ["core", "a", "n2"]]
    steps = gnnpr.forecast(problem, 400, method=method, **effort(method)).return_steps[:, 2]
    assert set(steps.tolist()) == {2, 9 if method == "ratio" else 6}  # RATIO also mends the useless link
    assert (steps > 2).mean() == pytest.approx(0.25, abs=0.1)


def test_the_interval_holds_the_true_expected_loss_in_most_forecasts():
    nodes = [Node(v, v, v and 1 + v % 3, v == 0, chance=0.5 if v > 2 else 1) for v in range(7)]
    problem = Problem(nodes, [Link(v // 3, v) for v in range(1, 7)])
    true = min(Rules(problem).losses().values())
    worlds = gnnpr.forecast(problem, 300 * 30, method="exact")
    parts = zip(np.split(worlds.return_steps, 300), np.split(worlds.return_times, 300), strict=True)
    intervals = [gnnpr.Forecast(problem, "exact", 0, *part).interval for part in parts]
    assert 0.88 < np.mean([low <= true <= high for low, high in intervals]) < 0.995


def test_a_forecast_of_known_damage_is_the_best_plan():
    problem = gnnpr.read("example:outage")
    forecast, best = gnnpr.forecast(problem, 2), gnnpr.solve(problem, max_iterations=20_000)
    assert forecast.interval == (best.lost_utility, best.lost_utility)
    assert [node for node, step in forecast.p90.items() if step is None] == problem.unreachable


def test_ctrl_c_takes_the_worlds_so_far(monkeypatch):
    monkeypatch.setattr("gnnpr.unseen.advice._WORLDS_A_BATCH", (4, 4))
    problem, fractions = gnnpr.generate("ibm", "unseen"), []

    def progress(state):
        fractions.append(state.fraction)
        if state.worlds == 8:
            raise KeyboardInterrupt

    forecast = gnnpr.forecast(problem, 16, method="ratio", progress=progress)
    assert forecast.return_steps.tolist() == gnnpr.forecast(problem, 16, method="ratio").return_steps[:8].tolist()
    assert fractions == sorted(fractions) and fractions[-1] == 0.5


def test_what_a_repair_is_expected_to_bring_back():
    for seed in range(8):
        problem = outage(seed)
        rules, ranking = Rules(problem), gnnpr.advise(problem, "ratio")
        worlds = [(damaged, chance) for damaged, chance in rules.worlds() if damaged.issuperset(ranking)]
        for prospect in prospects(problem, ranking):
            back = dict.fromkeys(range(6), 0.0)
            for damaged, chance in worlds:
                for node in (rules.working(damaged - {prospect.element}) - rules.working(damaged)) & back.keys():
                    back[node] += chance / sum(chance for _, chance in worlds)
            assert prospect.brings_back == pytest.approx({v: p for v, p in back.items() if p}, abs=0.02)
            assert prospect.expected_utility == pytest.approx(
                sum(rules.items[v].utility * p for v, p in back.items()), 0.03
            )


def test_the_shipped_network_beats_its_best_feature():
    problems = [gnnpr.generate(nx.triangular_lattice_graph(4, 8), "unseen-links", seed=seed) for seed in range(16)]
    shares = [
        np.divide(*(gnnpr.forecast(p, 24, 0, method).expected_loss for method in ("gnn", "index"))) for p in problems
    ]
    assert np.mean(shares) < 0.99


def test_solve_plans_for_all_the_damage_and_points_to_advise_once(caplog):
    problem = gnnpr.generate("ibm", "unseen")
    certain = Problem([node._replace(chance=1) for node in problem.nodes], problem.links)
    order = gnnpr.solve(certain, "ratio").order
    assert not caplog.messages
    assert gnnpr.solve(problem, "ratio").order == gnnpr.solve(problem, "ratio").order == order
    assert ["gnnpr advise" in message for message in caplog.messages] == [True]


def test_each_model_is_refused_where_it_does_not_fit():
    problem = gnnpr.generate("ibm", "unseen")
    with pytest.raises(InputError, match="model for known damage, which plan"):
        gnnpr.advise(problem, "gnn", saved.PRETRAINED)
    with pytest.raises(InputError, match="model for unseen damage, which advise"):
        gnnpr.solve(problem, "gnn", model=SHIPPED_ADVISOR)


def test_a_stored_model_gives_the_forecast_that_it_gave():
    problem = gnnpr.read(STORED / "outage.json")
    forecast = gnnpr.forecast(problem, 8, 0, "gnn", STORED / "advisor-v1.safetensors")
    assert forecast.losses.tolist() == json.loads((STORED / "losses.json").read_text())
    assert forecast.losses.tolist() != gnnpr.forecast(problem, 8, 0, "index").losses.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: gnnpr.advise(p, "serch"), "Did you mean search"),
        (lambda p: gnnpr.advise(p, "ratio", "model.safetensors"), "uses no model"),
        (lambda p: gnnpr.advise(p, "ratio", max_iterations=5), "no iteration limit"),
        (lambda p: gnnpr.advise_many(p), "list of problems"),
        (lambda p: gnnpr.forecast(p, 1), "2 or more"),
        (lambda p: gnnpr.forecast(p, seed=-1), "the seed is -1"),
        (lambda p: gnnpr.forecast(p, 2, method="ratio").quantile(90), "from 0 to 1"),
        (lambda p: gnnpr.forecast(Problem(p.nodes, p.links, crews=[1, 3])), "one crew, and this problem has 3"),
        (lambda p: gnnpr.forecast(p.replace(service=len)), "has the service own"),
        (lambda p: gnnpr.advise(p.replace(roster=[{"name": "A"}])), "has a roster"),
        (lambda p: gnnpr.forecast(p.replace(roster=[{"name": "A"}, {"name": "B"}])), "has a roster"),
        (lambda _: gnnpr.advise(gnnpr.read("example:figure1")), "one layer"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call(gnnpr.generate("ibm", "unseen"))


@pytest.mark.parametrize("resources", [1, 3, [1, 0, 4, 2]])
@pytest.mark.parametrize("seed", range(4))
def test_in_real_time_a_forecast_of_known_damage_loses_what_the_best_plan_does(seed, resources):
    problem = gnnpr.generate("gnp", "heavy", resources, seed, nodes=7).replace(step_length=timedelta(minutes=30))
    best = gnnpr.solve(problem, "exact")
    forecast = gnnpr.forecast(problem, samples=2, method="exact")
    assert best.optimal
    assert forecast.expected_loss == pytest.approx(best.lost_utility)
    assert forecast.return_steps.max() == best.steps


def test_a_network_with_flows_gets_the_advice_of_its_connectivity(caplog):
    problem = gnnpr.read("example:blackout")
    assert gnnpr.advise(problem.replace(service="flow"), "index") == gnnpr.advise(problem, "index")
    assert "the limits of flow play no part" in caplog.text
