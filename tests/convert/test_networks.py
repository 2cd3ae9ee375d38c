"""Every kind of branch and fixed element, against pandapower's power flow or by hand."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pytest import approx
from small_nets import (
    EXACT,
    KV,
    assert_power_flow_agrees,
    buses,
    gen,
    line,
    profiles,
    result,
    run,
    run_quietly,
    shifter,
    triangle,
)

import pp_sdp as sdp

exact = pytest.mark.parametrize("formulation", EXACT)


def with_shifter():
    net = triangle()
    net.line.loc[0, "in_service"] = False
    shifter(net, 0, 1, -1.0)
    return net


def with_trafo3w(**limits):
    """Offers of 10 on the high side, and of 50 beside the loads on the other two."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", **limits)
    gen(net, 0, 10, slack=True), gen(net, 1, 50), gen(net, 2, 50)
    pp.create_loads(net, [1, 2], [20, 10])
    return net


NETS = {
    "multivoltage": pn.example_multivoltage,
    "oberrhein": pn.mv_oberrhein,
    "cigre_hv": pn.create_cigre_network_hv,
    "cigre_mv": lambda: pn.create_cigre_network_mv(with_der="pv_wind"),
    "cigre_lv": pn.create_cigre_network_lv,
    "shifter": with_shifter,
    "trafo3w": with_trafo3w,
}


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
@pytest.mark.parametrize("name", NETS)
def test_dispatch_replayed_through_the_power_flow(name):
    net = NETS[name]()
    net.gen["min_p_mw"] = 0.0
    for formulation in EXACT:
        run_quietly(net, formulation=formulation)
        assert_power_flow_agrees(net)


def random_net(seed):
    """A mesh with gaps in its labels and some of everything."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=[1, 100, 1000][seed % 3])
    labels = rng.choice(60, 12, replace=False).tolist()
    pp.create_buses(net, 12, KV, index=labels)
    tree = [(labels[rng.integers(i)], labels[i]) for i in range(1, 12)]
    chords = [rng.choice(labels, 2, replace=False).tolist() for _ in range(8)]
    for index, ends in zip(rng.choice(90, 19, replace=False).tolist(), tree + chords, strict=True):
        kind, spare = rng.integers(6), ends in chords
        live = bool(not spare or rng.random() < 0.8)
        if kind == 0:
            taps = {"tap_side": rng.choice(["hv", "lv"]), "tap_neutral": 0, "tap_pos": rng.integers(-3, 4)}
            taps |= [
                {"tap_changer_type": "Ratio", "tap_step_percent": 1.5},
                {"tap_changer_type": "Ideal", "tap_step_degree": 0.1},
            ][rng.integers(2)]
            shifter(net, *ends, rng.uniform(-0.5, 0.5), index=index, in_service=live, **taps)
        elif kind == 1:
            pp.create_impedance(net, *ends, 0.01, rng.uniform(0.05, 0.2), 100, index=index, in_service=live)
        elif kind == 2:
            pp.create_switch(net, *ends, "b", closed=live, z_ohm=rng.choice([0, 5.0]))
        else:
            line(net, *ends, rng.uniform(20, 60), rng.uniform(5, 20), index=index, parallel=rng.integers(1, 3))
            pp.create_switch(net, ends[rng.integers(2)], index, "l", closed=live)
    low = [pp.create_bus(net, kv) for kv in (20, 10)]
    pp.create_transformer3w(net, labels[3], *low, "63/25/38 MVA 110/20/10 kV", tap_pos=rng.integers(-3, 4))
    pp.create_loads(net, low, [3, 4])
    dead = pp.create_bus(net, KV, in_service=False)
    line(net, labels[1], dead)
    pp.create_ext_grid(net, labels[0], va_degree=rng.uniform(-20, 20), min_p_mw=-100, max_p_mw=100)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    for bus in labels[1:]:
        pp.create_load(net, bus, rng.uniform(0, 25), scaling=rng.uniform(0.5, 1.2), in_service=rng.random() < 0.9)
        gen(net, bus, rng.uniform(5, 90), 60, square=rng.choice([0, 0.1]), index=bus + 7)
    places = iter(rng.choice(labels, 5).tolist())
    pp.create_shunt(net, next(places), 1, 0.5, vn_kv=100, step=2, max_step=2)
    pp.create_ward(net, next(places), 1, 0, 2, 0)
    pp.create_xward(net, next(places), 1, 0, 0.5, 0, 1, 10, 1)
    pp.create_motor(net, next(places), 2, 0.9, efficiency_percent=90, loading_percent=80, scaling=0.7)
    pp.create_sgen(net, next(places), 3, scaling=0.5)
    return net


@pytest.mark.parametrize("seed", [*range(4), 8, 12])  # the last two are hard for an interior-point solver
def test_random_nets(seed):
    net, costs, prices = random_net(seed), [], []
    for formulation in EXACT:
        expected = run_quietly(net, formulation=formulation)
        costs.append(net.res_sdp_summary.simulated_cost_eur[0])
        # The dispatch ends on a vertex. With quadratic costs, the expected cost is that of an interior point near it.
        assert expected == approx(costs[-1], rel=1e-5)
        prices.append(result(net, "bus", "lam_p"))
        assert_power_flow_agrees(net)
        assert np.nanmax(result(net, "line", "loading_percent")) <= 100 + 1e-5
    assert costs[0] == approx(costs[1], rel=1e-7)
    np.testing.assert_allclose(*prices, atol=0.02)


def test_a_run_leaves_the_inputs_as_they_were():
    net = random_net(0)
    before = copy.deepcopy(net)
    run_quietly(net)
    assert pp.toolbox.nets_equal(before, net, name_selection=[name for name in before if not name.startswith("_")])
    assert net._ppc is None


@exact
def test_islands_are_dispatched_and_priced_each_on_its_own(formulation):
    net = triangle()
    pp.create_buses(net, 4, KV, index=[10, 11, 12, 13])
    net.bus.loc[13, "in_service"] = False
    line(net, 10, 11)
    gen(net, 11, 70)
    pp.create_load(net, 10, 5)
    assert run(net, formulation=formulation) == approx(2100 + 350)
    assert result(net, "bus", "lam_p") == approx([10, 30, 50, 70, 70, np.nan, np.nan], nan_ok=True)
    assert result(net, "bus", "lam_p_energy")[:5] == approx([10, 10, 10, 70, 70])
    assert result(net, "line", "p_from_mw")[3] == approx(-5)


@exact
def test_a_net_needs_no_slack_and_may_have_several(formulation):
    net = triangle()
    net.gen["slack"] = False
    assert run(net, formulation=formulation) == approx(2100)
    net.gen["in_service"] = False
    for bus, price in enumerate((10, 30)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, va_degree=5 + bus, min_p_mw=0), "ext_grid", price)
    with pytest.warns(sdp.StudyWarning, match="its island has a slack already"):
        assert run(net, formulation=formulation) == approx(2100)
    assert result(net, "bus", "va_degree")[0] == approx(5)


@exact
def test_angle_limits(formulation):
    net = buses(2)
    line(net, 0, 1)
    gen(net, 0, 10, slack=True), gen(net, 1, 30)
    pp.create_load(net, 1, 90)
    net.bus["min_va_degree"] = [np.nan, -2]
    carried = np.radians(2) * KV**2 / 10
    assert run(net, formulation=formulation) == approx(10 * carried + 30 * (90 - carried))
    assert result(net, "bus", "va_degree") == approx([0, -2])
    assert result(net, "bus", "lam_p") == approx([10, 30])


@exact
def test_switches(formulation):
    net = triangle()
    behind = pp.create_bus(net, KV)
    net.load["bus"] = behind
    pp.create_switch(net, 2, behind, "b")
    opened = pp.create_switch(net, 2, 2, "l")
    assert run(net, formulation=formulation) == approx(2100)
    assert result(net, "bus", "lam_p")[2:] == approx([50, 50])
    net.switch.loc[opened, "closed"] = False
    assert run(net, formulation=formulation) == approx(900)
    assert result(net, "line", "p_from_mw") == approx([90, 90, 0])


@exact
def test_a_switch_with_impedance_is_a_branch(formulation):
    net = buses(2)
    line(net, 0, 1)
    pp.create_switch(net, 0, 1, "b", z_ohm=10 * np.sqrt(5))
    gen(net, 0, 10)
    pp.create_load(net, 1, 90)
    run(net, formulation=formulation)
    assert result(net, "switch", "p_from_mw") == approx([45])


@exact
def test_each_winding_has_its_own_limit(formulation):
    net = with_trafo3w(max_loading_percent=60)
    assert run(net, formulation=formulation) == approx(25 * 10 + 5 * 50)
    row = net.res_sdp_trafo3w.iloc[0]
    assert [row.p_hv_mw, row.p_mv_mw, row.p_lv_mw, row.loading_percent] == approx([25, -15, -10, 60])
    assert row.shadow_price_eur_per_mwh == approx(40)


@exact
@pytest.mark.parametrize("cut", ["switch", "bus"])
def test_a_three_winding_transformer_works_on_with_two(formulation, cut):
    net = with_trafo3w(max_loading_percent=100)
    if cut == "switch":
        pp.create_switch(net, 2, 0, "t3", closed=False)
    else:
        net.bus.loc[2, "in_service"] = False
    assert run_quietly(net, formulation=formulation) == approx(200 + 500 * (cut == "switch"))
    assert result(net, "trafo3w", "p_hv_mw") == approx([20])
    assert result(net, "trafo3w", "p_lv_mw") == approx([0])


@pytest.mark.parametrize(
    ("add", "limit_mw"),
    [
        (lambda net: line(net, 0, 1, 20, parallel=2, df=0.8), 32),
        (lambda net: shifter(net, 0, 1, 150, 20, parallel=2, df=0.8), 32),
        (lambda net: pp.create_impedance(net, 0, 1, 0, 0.1, 25), 25),
    ],
)
def test_limits_are_those_of_rundcopp(add, limit_mw):
    net = buses(2)
    add(net)
    gen(net, 0, 10, slack=True), gen(net, 1, 30)
    pp.create_load(net, 1, 90)
    cost = run(net)
    assert result(net, "gen")[0] == approx(limit_mw)
    pp.rundcopp(net, numba=False)
    assert cost == approx(net.res_cost, rel=1e-5)


@exact
def test_a_rating_follows_its_profile(formulation):
    net = triangle()
    profiles(net, rating=[100, 200, 125])
    sdp.link(net, "line", 2, "max_loading_percent", profile="rating")
    assert run(net, formulation=formulation) == approx(2100 + 900 + 1500)
    assert result(net, "line", "p_from_mw")[2::3] == approx([40, 60, 50])
    assert result(net, "line", "shadow_price_eur_per_mwh")[2::3] == approx([60, 0, 60])


def test_asymmetric_elements_count_with_their_three_phases():
    net = buses(1)
    gen(net, 0, 10)
    pp.create_asymmetric_load(net, 0, 1, 2, 3, scaling=2)
    pp.create_asymmetric_sgen(net, 0, 1, 1, 0)
    assert run(net) == approx(100)


def test_numbers_held_as_text_are_read_as_numbers():
    net = with_shifter()
    expected = run(net)
    for table, column in (("line", "x_ohm_per_km"), ("trafo", "shift_degree"), ("bus", "vn_kv"), ("load", "p_mw")):
        net[table][column] = net[table][column].astype(str)
    assert run(net) == approx(expected)


def test_labels_may_be_huge():
    net = with_shifter()
    expected = run(net)
    net.bus.index = [0, 1, 10**12]
    net.line["to_bus"], net.load["bus"] = [1, 10**12, 10**12], 10**12
    assert run(net) == approx(expected)


def test_second_tap_changer_and_step_table():
    net = triangle(1000)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=0)
    first = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2, "tap_changer_type": "Ratio"}
    second = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": 3, "tap2_step_degree": 0.2, "tap2_step_percent": 0}
    shifter(net, 0, 1, 0, **first, **second, tap2_changer_type="Ideal")
    shifter(net, 0, 2, 0, **first, tap_dependency_table=True, id_characteristic_table=4)
    step = {"voltage_ratio": 1.1, "angle_deg": 0.3, "vk_percent": 12.0, "vkr_percent": 0.1}
    net["trafo_characteristic_table"] = pd.DataFrame([{"id_characteristic": 4, "step": 2} | step])
    run_quietly(net)
    assert_power_flow_agrees(net)
    net.trafo_characteristic_table["angle_deg"] = np.nan
    with pytest.raises(sdp.InputError, match=r"net\.trafo_characteristic_table, row 0, column angle_deg"):
        run(net)


def test_ptdf_and_susceptance_matrix_by_hand():
    net = triangle()
    pp.toolbox.reindex_buses(net, {0: 30, 1: 10, 2: 20})
    net.line.index = [7, 5, 9]
    factors, matrix = sdp.ptdf(net), sdp.susceptance_matrix(net)
    assert factors.loc[("line", 9), [30, 10, 20]].tolist() == approx([0, -1 / 3, -2 / 3])
    assert list(matrix.index) == list(matrix.columns) == [30, 10, 20]
    assert matrix.sparse.to_dense().to_numpy() == approx(KV**2 / 10 * (3 * np.eye(3) - 1))


@pytest.mark.parametrize("seed", range(3))
def test_ptdf_tells_how_the_power_flow_changes(seed):
    net = random_net(seed)
    factors, bus = sdp.ptdf(net), net.bus.index[5]
    pp.rundcpp(net, numba=False)
    before = net.res_line.p_from_mw.copy()
    pp.create_sgen(net, bus, 1)
    pp.rundcpp(net, numba=False)
    ours = factors[bus]["line"]
    assert ours.to_numpy() == approx((net.res_line.p_from_mw - before)[ours.index].to_numpy(), abs=1e-8)


def test_susceptance_matrix_is_sparse_and_zero_where_there_is_no_branch():
    net = pn.case30()
    matrix = sdp.susceptance_matrix(net)
    pp.rundcpp(net, numba=False)
    assert matrix.sparse.density < 0.15
    injections = matrix.to_numpy() @ np.radians(net.res_bus.va_degree.to_numpy())
    assert injections == approx(-net.res_bus.p_mw.to_numpy(), abs=1e-8)


def test_matrices_of_a_net_without_branches():
    assert sdp.ptdf(buses(2)).shape == (0, 2)
    assert sdp.susceptance_matrix(buses(2)).shape == (2, 2)
