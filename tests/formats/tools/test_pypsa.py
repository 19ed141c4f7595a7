"""Networks as PyPSA exports them, against its own sub-networks and optimal power flow."""

import logging
import warnings

import networkx as nx
import numpy as np
import pytest

import gnnpr

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
KINDS = {"lines": "Line", "transformers": "Transformer", "links": "Link", "generators": "Generator"}
DEAR = 10_000


@pytest.fixture(scope="module")
def pypsa():
    with warnings.catch_warnings(action="ignore"):
        import pypsa

    logging.getLogger("pypsa").setLevel(logging.ERROR)
    return pypsa


def random_grid(pypsa, seed):
    """Two meshed voltage levels and a DC grid, with types, taps, derating, and generators that shed load."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    levels = {"h": (380, "AC"), "m": (110, "AC"), "d": (300, "DC")}
    for prefix, (kv, carrier) in levels.items():
        buses = [f"{prefix}{number}" for number in range(4)]
        n.add("Bus", buses, v_nom=kv, carrier=carrier)
        pairs = [*zip(buses, buses[1:] + buses[:1], strict=True), rng.choice(buses, 2, replace=False)]
        for number, (a, b) in enumerate(pairs):
            typed = {"type": "243-AL1/39-ST1A 110.0", "length": rng.uniform(5, 60), "num_parallel": rng.integers(1, 3)}
            impedance = typed if number % 2 else {"x": rng.uniform(2, 20), "r": rng.uniform(1, 5)}
            rating = {"s_nom": rng.uniform(20, 90), "s_max_pu": rng.choice([0.7, 1])}
            n.add("Line", f"line {prefix}{number}", bus0=a, bus1=b, active=rng.random() > 0.08, **impedance, **rating)
    n.add("Transformer", "t0", bus0="h0", bus1="m0", x=0.1, s_nom=70, tap_ratio=rng.uniform(0.9, 1.1))
    n.add("Transformer", "t1", bus0="h2", bus1="m2", type="160 MVA 380/110 kV", tap_position=rng.integers(-9, 9))
    for name, a, b in ("c0", "h1", "d0"), ("c1", "d2", "m3"):
        n.add("Link", name, bus0=a, bus1=b, p_nom=rng.uniform(30, 90), p_min_pu=-0.8, p_max_pu=0.8)
    for bus in "h0", "h3", "m1":
        n.add("Generator", f"plant {bus}", bus=bus, p_nom=rng.uniform(60, 200), p_max_pu=rng.uniform(0.5, 1))
    n.add("Generator", "condenser", bus="m3", p_nom=0)
    for bus in "h1", "h2", "m0", "m2", "m3", "d1":
        n.add("Load", f"town {bus}", bus=bus, p_set=round(rng.uniform(20, 70), 1))
        n.add("Generator", f"g {bus}", bus=bus, p_nom=n.loads.p_set.iloc[-1], marginal_cost=DEAR)
    n.generators.loc[n.generators.marginal_cost == 0, "marginal_cost"] = 1
    return n


def without(n, chosen):
    """Inactive lines go too, since its optimiser would keep them in the loops of the voltage law."""
    broken = n.copy()
    for kind, name in [*chosen, *(("lines", name) for name in n.lines.query("~active").index)]:
        broken.remove(KINDS[kind], name)
    return broken


def plants(n):
    return n.generators[n.generators.active & (n.generators.p_nom > 0) & (n.generators.marginal_cost < DEAR)]


def supplied_load(n):
    graph = n.graph()
    lit = {bus for source in plants(n).bus for bus in nx.node_connected_component(graph, source)}
    return n.loads.p_set[n.loads.bus.isin(lit)].sum()


def most_load(n):
    n.optimize(solver_name="highs", log_to_console=False, io_api="direct", include_objective_constant=False)
    return n.generators_t.p[plants(n).index].sum(axis=1).iloc[0]


@pytest.mark.parametrize("seed", range(3))
def test_random_grids_serve_what_it_finds(pypsa, served_at_first, tmp_path, seed):
    n, rng = random_grid(pypsa, seed), np.random.default_rng(seed)
    path = tmp_path / ("grid.xlsx" if seed == 2 else "grid")
    (n.export_to_excel if seed == 2 else n.export_to_csv_folder)(path)
    elements = [(kind, name) for kind in KINDS for name in getattr(n, kind).query("active").index if name[0] != "g"]
    for count in 0, 8:
        chosen = [elements[at] for at in rng.choice(len(elements), count, replace=False)]
        damage, broken = {name: 1 for _, name in chosen}, without(n, chosen)
        assert served_at_first(path, damage) == pytest.approx(supplied_load(broken))
        assert served_at_first(path, damage, "dc") == pytest.approx(most_load(broken), rel=1e-4)


def test_a_network_for_power_flow_has_its_reactances_and_no_limits(pypsa, tmp_path):
    n = random_grid(pypsa, 0)
    n.lines[["s_nom", "active"]] = 0.0, True
    n.export_to_csv_folder(tmp_path)
    circuits = {link.id: link for link in gnnpr.read(tmp_path, damage={}, service="dc").circuits}
    n.calculate_dependent_values()
    theirs = (
        n.lines.x_pu_eff.where(n.lines.carrier == "AC", n.lines.r_pu_eff).to_dict() | n.transformers.x_pu_eff.to_dict()
    )
    assert {name: circuits[name].reactance / 100 for name in theirs} == pytest.approx(theirs, rel=1e-4)
    assert {circuits[name].capacity for name in n.lines.index} == {None}


def test_series_count_by_their_weightings_and_sizes_as_solved(pypsa, tmp_path):
    n = pypsa.Network(snapshots=range(3))
    n.snapshot_weightings.loc[:, :] = [[1], [2], [5]]
    n.add("Bus", ["a", "b", "c"]), n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=1, s_nom=99)
    n.add("Load", "town", bus="b", p_set=[8.0, 16.0, 24.0])
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom_extendable=True, capital_cost=[1, 9], marginal_cost=1)
    n.optimize(solver_name="highs", log_to_console=False, include_objective_constant=False)
    n.export_to_csv_folder(tmp_path)
    a, b, c = gnnpr.read(tmp_path, damage={}, service="flow").nodes
    assert b.utility == n.statistics.withdrawal(components="Load").sum() / 8 == 20
    assert (a.control, a.supply, c.control) == (True, n.generators.p_nom_opt["cheap"], False)


@pytest.mark.parametrize(("least", "most"), [(0, 1), (-1, 0), (-1, 1)])
@pytest.mark.parametrize("ends", [("plant", "town"), ("town", "plant")])
def test_a_link_runs_the_way_that_its_optimiser_allows(pypsa, served_at_first, tmp_path, ends, least, most):
    n = pypsa.Network()
    n.add("Bus", ["plant", "town"])
    n.add("Line", "old", bus0="plant", bus1="town", x=1, s_nom=10)
    n.add("Link", "new", bus0=ends[0], bus1=ends[1], p_nom=20, p_min_pu=least, p_max_pu=most)
    n.add("Load", "homes", bus="town", p_set=50)
    n.add("Generator", ["gas", "shedding"], bus=["plant", "town"], p_nom=100, marginal_cost=[1, DEAR])
    n.export_to_csv_folder(tmp_path / "grid")
    assert served_at_first(tmp_path / "grid", {}, "dc") == pytest.approx(most_load(n), rel=1e-4)
