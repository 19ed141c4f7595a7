"""Networks as pandapower writes them, against its own topology search and DC power flows."""

import copy
import warnings

import numpy as np
import pytest

import gnnpr

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
BREAKABLE = "line", "trafo", "trafo3w", "impedance", "gen", "load", "bus"


@pytest.fixture(scope="module")
def pp():
    with warnings.catch_warnings(action="ignore"):
        import pandapower.networks
        import pandapower.topology

    return pandapower


def random_grid(pp, seed):
    """Two meshed voltage levels, with taps, parallel systems, derating, switches and three windings."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=[1, 100][seed % 2])
    high, medium = (
        [pp.create_bus(net, kv, index=start + 2 * n) for n in range(5)] for kv, start in ((110, 1), (20, 20))
    )
    low, spur = pp.create_bus(net, 10), pp.create_bus(net, 20)
    for level, amperes in (high, 0.15), (medium, 0.4):
        pairs = [*zip(level, level[1:] + level[:1], strict=True), *(rng.choice(level, 2, replace=False) for _ in "ab")]
        for a, b in pairs:
            settings = {"parallel": rng.integers(1, 3), "df": rng.uniform(0.7, 1), "in_service": rng.random() > 0.05}
            settings["max_loading_percent"] = rng.choice([80, 100])
            pp.create_line_from_parameters(
                net, a, b, rng.uniform(1, 9), 0.1, rng.uniform(0.1, 0.4), 0, amperes, **settings
            )
    for a, b, side in zip(high[:2], medium[:2], ("hv", "lv"), strict=True):
        tap = {"tap_side": side, "tap_neutral": 0, "tap_pos": rng.integers(-8, 9), "tap_step_percent": 1.5}
        pp.create_transformer_from_parameters(
            net, a, b, 16, 115, 21, 0.4, 12, 0, 0, parallel=rng.integers(1, 3), tap_changer_type="Ratio", **tap
        )
    three = pp.create_transformer3w(
        net, high[3], medium[3], low, "63/25/38 MVA 110/20/10 kV", tap_pos=rng.integers(-5, 6)
    )
    net.trafo3w[["vk_mv_percent", "vk_lv_percent", "sn_lv_mva", "pfe_kw", "i0_percent"]] = 7.0, 15.0, 6.0, 0.0, 0.0
    net.trafo["max_loading_percent"] = net.trafo3w["max_loading_percent"] = 100.0
    pp.create_impedance(net, high[2], high[4], 0.001, 0.004, sn_mva=12)
    pp.create_switch(net, medium[4], spur, "b")
    pp.create_switch(net, [high[3], medium[3], low][seed % 3], three, "t3", closed=bool(seed < 3))
    pp.create_switch(net, net.line.from_bus[8], 8, "l", closed=False)
    pp.create_ext_grid(net, high[0], min_p_mw=0, max_p_mw=rng.uniform(40, 90))
    pp.create_gen(net, medium[2], 1, min_p_mw=0, max_p_mw=rng.uniform(5, 15), controllable=True)
    pp.create_gen(net, medium[4], 0, min_p_mw=0, max_p_mw=0, controllable=True)
    for bus in (*high[1:], *medium, low, spur):
        pp.create_load(net, bus, round(rng.uniform(2, 12), 2), scaling=rng.choice([1, 0.5]))
    return net


def written(pp, net, folder, form):
    path = folder / f"net.{form}"
    (pp.to_json if form == "json" else pp.to_excel)(net, str(path))
    return path


def damaged(net, seed, kinds=BREAKABLE):
    """Some elements in service, and a copy of the network without them."""
    rng, broken = np.random.default_rng(seed), copy.deepcopy(net)
    elements = [(kind, index) for kind in kinds for index in net[kind].index[net[kind].in_service]]
    chosen = [elements[at] for at in rng.choice(len(elements), max(2, len(elements) // 8), replace=False)]
    for kind, index in chosen:
        broken[kind].loc[index, "in_service"] = False
    return chosen, broken


def generators(net):
    gens = net.gen[net.gen.in_service & net.gen.bus.isin(net.bus.index[net.bus.in_service])]
    return gens[gens.get("max_p_mw", gens.p_mw) > 0]


def supplied_load(pp, net):
    """A generator can feed an island here, so each counts as one of pandapower's slacks."""
    slacks = {*net.ext_grid.bus[net.ext_grid.in_service], *generators(net).bus}
    lit = set(net.bus.index[net.bus.in_service]) - pp.topology.unsupplied_buses(net, slacks=slacks)
    loads = net.load[net.load.in_service & net.load.bus.isin(lit)]
    wards = net.xward[net.xward.in_service & net.xward.bus.isin(lit)]
    return (loads.p_mw * loads.scaling).sum() + (wards.ps_mw + wards.pz_mw).sum()


def most_load(pp, net):
    """By its optimal power flow, in which each load may be shed and each island with a generator has a slack."""
    net = copy.deepcopy(net)
    for island in pp.topology.connected_components(pp.topology.create_nxgraph(net)):
        if not island & set(net.ext_grid.bus):
            net.gen.loc[generators(net).index[generators(net).bus.isin(island)][:1], "slack"] = True
    net.load = net.load.assign(max_p_mw=net.load.p_mw * net.load.scaling, min_p_mw=0.0, controllable=True, scaling=1.0)
    net.gen["min_p_mw"] = net.ext_grid["min_p_mw"] = 0.0
    net.poly_cost = net.poly_cost[:0]
    pp.create_poly_costs(net, net.load.index, "load", cp1_eur_per_mw=-1)
    pp.rundcopp(net)
    return net.res_load.p_mw.sum()


@pytest.mark.parametrize(
    ("example", "form"),
    [
        ("example_multivoltage", "json"),
        ("example_simple", "xlsx"),
        ("create_cigre_network_mv", "json"),
        ("case39", "json"),
    ],
)
def test_examples_serve_what_the_topology_search_finds(pp, served_at_first, damage_list, tmp_path, example, form):
    net = getattr(pp.networks, example)()
    path = written(pp, net, tmp_path, form)
    assert served_at_first(path, {}) == pytest.approx(supplied_load(pp, net))
    for seed in range(3):
        chosen, broken = damaged(net, seed)
        assert served_at_first(path, damage_list(chosen)) == pytest.approx(supplied_load(pp, broken)), chosen


@pytest.mark.parametrize("example", ["example_multivoltage", "case39", "case89pegase"])
def test_reactances_are_those_of_its_dc_power_flow(pp, tmp_path, example):
    from pandapower.pypower.idx_brch import BR_X, TAP

    net = getattr(pp.networks, example)()
    problem = gnnpr.read(written(pp, net, tmp_path, "json"), damage={}, service="dc", status_column="none")
    pp.rundcpp(net, trafo_model="pi")
    first, last = net._pd2ppc_lookups["branch"]["line"][0], net._pd2ppc_lookups["branch"].get("impedance", (0, 0))[1]
    branches = net._ppc["branch"][first : max(last, len(net.line) + len(net.trafo) + 3 * len(net.trafo3w))].real
    theirs = branches[:, BR_X] * branches[:, TAP] * 100 / net.sn_mva
    assert sorted(link.reactance for link in problem.circuits if link.reactance) == pytest.approx(sorted(theirs))


@pytest.mark.parametrize("seed", range(6))
def test_random_grids_serve_what_its_own_solvers_find(pp, served_at_first, damage_list, tmp_path, seed):
    net = random_grid(pp, seed)
    path = written(pp, net, tmp_path, "xlsx" if seed == 4 else "json")
    assert served_at_first(path, {}, "dc") == pytest.approx(most_load(pp, net), rel=1e-4)
    chosen, broken = damaged(net, seed, BREAKABLE[:-1])
    assert served_at_first(path, damage_list(chosen)) == pytest.approx(supplied_load(pp, broken))
    assert served_at_first(path, damage_list(chosen), "dc") == pytest.approx(most_load(pp, broken), rel=1e-4)


def test_a_damaged_example_sheds_what_its_optimal_power_flow_sheds(pp, served_at_first, damage_list, tmp_path):
    net = pp.networks.case30()
    chosen, broken = damaged(net, 3, ("line", "gen"))
    served = served_at_first(written(pp, net, tmp_path, "json"), damage_list(chosen), "dc")
    assert served == pytest.approx(most_load(pp, broken), rel=1e-4) and served < net.load.p_mw.sum()


def test_every_kind_of_load_takes_what_its_power_flow_says(pp, tmp_path):
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, a), pp.create_line(net, a, b, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_motor(net, b, 0.4, 0.9, efficiency_percent=80, loading_percent=50, scaling=3)
    pp.create_asymmetric_load(net, b, 0.1, 0.2, 0.4, scaling=0.5)
    pp.create_ward(net, b, 0.03, 0, 0.02, 0), pp.create_load(net, b, 7, in_service=False)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 1e-5
    pp.runpp(net, numba=False, init="flat")
    problem = gnnpr.read(written(pp, net, tmp_path, "json"))
    assert problem.nodes[1].utility == pytest.approx(net.res_ext_grid.p_mw[0], rel=1e-4) and problem.unit == "MW"


@pytest.mark.parametrize("set_point", [5, -5, 0])
@pytest.mark.parametrize("towards_the_town", [True, False])
def test_a_dc_line_runs_the_way_that_its_optimal_power_flow_allows(
    pp, served_at_first, tmp_path, set_point, towards_the_town
):
    net = pp.create_empty_network()
    plant, town = pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, plant, min_p_mw=0, max_p_mw=100), pp.create_load(net, town, 50)
    pp.create_line_from_parameters(net, plant, town, 1, 0.1, 0.3, 0, 0.1, max_loading_percent=100)
    ends = (plant, town) if towards_the_town else (town, plant)
    pp.create_dcline(net, *ends, set_point, 0, 0, 1, 1, max_p_mw=20)
    path, theirs = written(pp, net, tmp_path, "json"), most_load(pp, net)
    assert (theirs > 30) == (towards_the_town == (set_point > 0))
    for rule in "dc", "flow":
        assert served_at_first(path, {}, rule) == pytest.approx(theirs, rel=1e-4)


def switched_feeder(pp):
    net = pp.create_empty_network(f_hz=60)
    grid, bar, other, low, *town = pp.create_buses(net, 7, [110, 20, 20, 10, 20, 20, 20])
    pp.create_ext_grid(net, grid, vm_pu=1.02)
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, grid, bar, 16, 115, 21, 0.4, 12, 0, 0, **tap)
    three = pp.create_transformer3w(net, grid, other, low, "63/25/38 MVA 110/20/10 kV", tap_pos=-3)
    net.trafo3w[["pfe_kw", "i0_percent"]] = 0.0
    pp.create_switch(net, other, three, "t3")
    for a, b in (bar, town[0]), (town[0], town[1]), (other, town[2]), (town[1], town[2]):
        line = pp.create_line(net, a, b, 6, "NA2XS2Y 1x185 RM/25 12/20 kV", parallel=1 + (a == bar))
        pp.create_switch(net, a, line, "l", closed=line != 3)
    net.line.loc[3, "c_nf_per_km"] = 0  # the tie is live from one end
    for bus in low, *town:
        pp.create_load(net, bus, 4, 1.5, scaling=0.8)
    net.load["customers"] = 10, 20, 30, 40
    pp.create_sgen(net, town[1], 1, 0.2)
    pp.create_storage(net, town[0], 0.5, 1)
    return net


def test_a_feeder_has_the_voltages_of_pandapowers_ac_flow(pp, voltages, tmp_path):
    pp.to_json(net := switched_feeder(pp), path := tmp_path / "feeder.json")
    pp.runpp(net, numba=False)
    problem = gnnpr.read(path, damage={})
    assert problem.service == "feeder" and [node.customers for node in problem.nodes[3:7]] == [10, 20, 30, 40]
    assert [voltages(problem)[bus] for bus in net.bus.index] == pytest.approx(list(net.res_bus.vm_pu), abs=2e-5)


def test_switches_have_names_and_loads_give_a_utility(pp, tmp_path):
    net = switched_feeder(pp)
    net.switch["name"] = "Switch 1", "Mill Lane", None, None, None
    pp.to_json(net, path := tmp_path / "feeder.json")
    problem = gnnpr.read(path, damage={"Mill Lane": 1, "switch 2": 1}, utility_column="customers")
    assert set(problem.failed) == {"switch 1", "switch 2"} and sum(node.utility for node in problem.nodes) == 100
    assert gnnpr.read(path, damage={"switch 1": 1}).failed == ["switch 1"]


@pytest.mark.parametrize(
    ("damaged", "dark"),
    [(("switch", 2), 2), (("switch", 4), 2), (("trafo", 0), 4), (("trafo3w", 0), 4), (("bus", 5), 1), (("load", 1), 1)],
)
def test_any_part_of_a_feeder_can_be_the_damage(pp, damage_list, tmp_path, damaged, dark):
    net = switched_feeder(pp)
    net.load["scaling"] = 0.25
    pp.to_json(net, path := tmp_path / "feeder.json")
    problem = gnnpr.read(path, damage=damage_list([damaged]))
    assert gnnpr.score(problem, problem.failed).restoration.levels[0] == pytest.approx(4 - dark)
