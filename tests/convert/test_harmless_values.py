"""Values that change no result, and rounding in costs and limits, are no ground to refuse a net."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import ROOT
from pytest import approx
from small_nets import KV, buses, gen, line, result, run, run_quietly, shifter, triangle

import pp_sdp as sdp

JUNK = (np.nan, np.inf, -1, 0, False, "oops")


def set_cell(net, table, row, column, value):
    net[table][column] = net[table][column].astype(object) if column in net[table] else None
    net[table].at[row, column] = value


@pytest.mark.parametrize(("name", "cost"), [("pwl_rounding", 2 * 40 + 8.00005 + 8 + 8.00005), ("tap_side_false", 200)])
def test_saved_nets(name, cost):
    net = pp.from_json(str(ROOT / "tests/data/faults" / f"{name}.json"))
    assert run_quietly(net) == approx(cost, abs=1e-7)


@functools.cache
def mesh():
    """A congested triangle with parts that are idle in every way."""
    net = triangle(48)
    pp.create_buses(net, 3, [20, 10, KV])
    pp.create_bus(net, KV, in_service=False)
    pp.create_loads(net, [3, 4, 5], [2, 3, 1])

    line(net, 2, 5)
    net.line.loc[3, "max_loading_percent"] = np.nan
    pp.create_switch(net, 1, line(net, 0, 1), "l", closed=False)
    line(net, 0, 1, in_service=False)
    line(net, 0, 1)
    net.line.loc[6, "max_i_ka"] = np.nan
    pp.create_switch(net, 0, 0, "l")
    pp.create_switch(net, 0, 1, "b", closed=False)
    pp.create_switch(net, 0, 5, "l")
    pp.create_switch(net, 0, 6, "b")

    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    for change in ({"tap_pos": 0}, {"tap_step_percent": 0}, {"tap_changer_type": None}, {"tap_side": None}, {}):
        shifter(net, 0, 1, 0, **tap | change)
    pp.create_switch(net, 0, shifter(net, 0, 2, 0, **tap), "t", closed=False)
    net.trafo.loc[0, "max_loading_percent"] = np.nan
    pp.create_transformer3w(net, 2, 3, 4, "63/25/38 MVA 110/20/10 kV", tap_pos=0)
    pp.create_impedance(net, 0, 1, 0.01, 0.5, 100)
    pp.create_shunt(net, 1, q_mvar=1)

    pp.create_poly_cost(net, pp.create_sgen(net, 1, 1), "sgen", 0)
    gen(net, 1, 0, in_service=False)
    return net


@functools.cache
def pandapowers_optimum():
    net = copy.deepcopy(mesh())
    net.poly_cost = net.poly_cost[:2]  # pandapower would charge the idle units' costs to another
    pp.rundcopp(net, numba=False)
    return net


IDLE_CELLS = {
    "bus that is the base of no impedance": ("bus", 5, "vn_kv"),
    "bus out of service": ("bus", 6, "vn_kv min_va_degree max_va_degree dump_eur_per_mwh"),
    "line without a limit": ("line", 3, "max_i_ka df r_ohm_per_km c_nf_per_km r0_ohm_per_km x0_ohm_per_km"),
    "line without a rating": ("line", 6, "max_loading_percent df"),
    "open line": ("line", 4, "length_km x_ohm_per_km parallel max_i_ka df max_loading_percent"),
    "closed switch on a line": ("switch", 1, "bus element z_ohm"),
    "open switch between buses": ("switch", 2, "bus element z_ohm"),
    "switch on a line out of service": ("switch", 3, "bus closed"),
    "switch to a bus out of service": ("switch", 4, "closed z_ohm"),
    "tap at neutral": ("trafo", 0, "tap_side tap_changer_type tap_step_percent tap_step_degree df"),
    "tap with no step": ("trafo", 1, "tap_side tap_changer_type tap_pos tap_neutral"),
    "tap with no changer": ("trafo", 2, "tap_side tap_pos tap_neutral tap_step_percent tap_step_degree"),
    "tap with no side": ("trafo", 3, "tap_changer_type tap_pos tap_neutral tap_step_percent tap_step_degree"),
    "tap that acts": ("trafo", 4, "tap_min tap_max tap_at_star_point id_characteristic_table tap_dependent_impedance"),
    "second tap with no side": ("trafo", 4, "tap2_pos tap2_neutral tap2_step_percent tap2_changer_type"),
    "no magnetising branch": ("trafo", 4, "leakage_resistance_ratio_hv leakage_reactance_ratio_hv vk0_percent"),
    "open transformer": ("trafo", 5, "sn_mva vk_percent vkr_percent pfe_kw shift_degree tap_side tap_dependency_table"),
    "three windings at neutral": ("trafo3w", 0, "tap_side tap_changer_type tap_step_percent tap_at_star_point"),
    "impedance backwards": ("impedance", 0, "xtf_pu rtf_pu rft_pu"),
    "reactive shunt": ("shunt", 0, "step vn_kv q_mvar"),
    "cost of a fixed sgen": ("poly_cost", 2, "cp0_eur cp1_eur_per_mw cp2_eur_per_mw2"),
    "cost of a gen out of service": ("poly_cost", 3, "cp0_eur cp1_eur_per_mw cp2_eur_per_mw2"),
    "reactive cost": ("poly_cost", 0, "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2"),
}


@pytest.mark.parametrize("seed", range(len(JUNK)))
def test_junk_in_idle_cells_leaves_pandapowers_optimum(seed):
    """Each cell gets each kind of junk under one of the seeds."""
    net = copy.deepcopy(mesh())
    offsets = np.random.default_rng(0)
    for table, row, columns in IDLE_CELLS.values():
        for column in columns.split():
            set_cell(net, table, row, column, JUNK[(offsets.integers(len(JUNK)) + seed) % len(JUNK)])
    expected = pandapowers_optimum()
    assert run_quietly(net) == approx(expected.res_cost, rel=1e-5)
    assert result(net, "line", "p_from_mw") == approx(expected.res_line.p_from_mw.fillna(0).to_numpy(), abs=1e-3)
    assert result(net, "trafo", "p_hv_mw") == approx(expected.res_trafo.p_hv_mw.fillna(0).to_numpy(), abs=1e-3)


@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("bus", 0, "vn_kv", 0),
        ("line", 2, "max_i_ka", -1),
        ("line", 2, "df", 0),
        ("line", 3, "x_ohm_per_km", np.nan),
        ("switch", 0, "bus", 2),
        ("switch", 0, "element", 99),
        ("switch", 2, "closed", np.nan),
        ("trafo", 0, "tap_pos", "oops"),
        ("trafo", 1, "tap_step_percent", "oops"),
        ("trafo", 2, "tap_changer_type", "ratio"),
        ("trafo", 3, "tap_side", "HV"),
    ],
)
def test_the_cells_that_would_count_are_still_checked(table, row, column, value):
    net = copy.deepcopy(mesh())
    set_cell(net, table, row, column, value)
    with pytest.raises(sdp.InputError, match=rf"^net\.{table}, row {row}, column {column}"):
        sdp.check_net(net)


def test_a_loading_is_unknown_where_the_rating_is_junk():
    net = triangle()
    net.line.loc[0, ["max_i_ka", "max_loading_percent"]] = -1, np.nan
    with pytest.warns(sdp.StudyWarning, match="row 0, column max_i_ka.*loading is unknown"):
        assert run(net) == approx(2100)
    assert result(net, "line", "loading_percent") == approx([np.nan, 5, 100], nan_ok=True)


@pytest.mark.parametrize(
    "tap", [{"tap_pos": 0, "tap_step_percent": 1, "tap_step_degree": 1}, {"tap_pos": np.nan, "tap_step_degree": 0}]
)
def test_an_ideal_phase_shifter_that_shifts_nothing(tap):
    net = triangle()
    net.line.loc[0, "in_service"] = False
    shifter(net, 0, 1, 0, tap_side="hv", tap_neutral=0, tap_changer_type="Ideal", **tap)
    assert run(net) == approx(2100)


def test_a_step_table_replaces_the_rows_own_values():
    net = triangle()
    net.line.loc[0, "in_service"] = False
    shifter(net, 0, 1, 0, tap_side="hv", tap_pos=2, tap_dependency_table=True, id_characteristic_table=4)
    used = {"id_characteristic": 4, "step": 2, "voltage_ratio": 1.0, "angle_deg": 0.0, "vkr_percent": 0.0}
    steps = [used | {"vk_percent": net.trafo.vk_percent[0]}, {"id_characteristic": 5}]
    net["trafo_characteristic_table"] = pd.DataFrame(steps, index=[0, 0])
    net.trafo[["vk_percent", "vkr_percent"]] = np.nan
    assert run(net) == approx(2100)


@pytest.mark.parametrize("p_mw", [0.0, 3.0])
def test_a_shunt_takes_its_power_from_its_step_table(p_mw):
    net = buses(1)
    gen(net, 0, 10, slack=True)
    pp.create_load(net, 0, 5)
    pp.create_shunt(net, 0, 1, 7, vn_kv=100, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    steps = {"id_characteristic": 0, "step": [1, 2], "q_mvar": 1.0, "p_mw": [9, p_mw]}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    assert run(net) == approx(10 * (5 + p_mw * 1.1**2))


def offered(points, load_mw, min_mw=0, max_mw=30):
    """A gen with a piecewise cost, beside a dear one."""
    net = buses(1)
    gen(net, 0, 1000)
    pp.create_load(net, 0, load_mw)
    index = pp.create_gen(net, 0, 0, min_p_mw=min_mw, max_p_mw=max_mw, controllable=True)
    pp.create_pwl_cost(net, index, "gen", points)
    return net


@pytest.mark.parametrize(
    ("points", "cost"),
    [
        ([[0, 10, 20.0001], [10, 20, 20], [20, 30, 40]], 600.001),
        ([[0, 10, 2000.01], [10, 20, 2000], [20, 30, 2000.02]], 25000),
        ([[0, 10, -20], [10, 20, -20.0001], [20, 30, 40]], -200.001),
        ([[0, 10, 1e-7], [10, 20, 0], [20, 30, 40]], 200.000001),
        ([[-np.inf, 10, 20.00001], [10, 20, 20], [20, np.inf, 40]], 600.0001),
        ([[0, 10.003, 20], [10, 30, 40]], 800),
        ([[0, 10, 20], [10, 10, np.nan], [10, 30, 40]], 800),
        ([[0, 10, 20], [10, 10 - 1e-9, 0], [10, 30, 40]], 800),
        ([[0, 10, 20], [10, 30, 40], [30, 50, 5]], 800),
        ([[-10, 0, 90], [0, 10, 20], [10, 30, 40]], 800),
    ],
)
def test_a_curve_that_is_convex_but_for_rounding_or_beyond_the_limits(points, cost):
    assert run(offered(points, 25)) == approx(cost, abs=1e-5)


def test_a_curve_keeps_the_cost_of_its_segments_below_the_lower_limit():
    assert run(offered([[0, 10, 90], [10, 30, 40]], 25, min_mw=10)) == approx(900 + 15 * 40)


def test_coarse_rounding_gets_a_warning():
    with pytest.warns(sdp.StudyWarning, match="taken for rounding"):
        assert run(offered([[0, 10, 20.01], [10, 20, 20], [20, 30, 40]], 25)) == approx(600.1)


@pytest.mark.parametrize(
    "points",
    [
        [[0, 10, 20.1], [10, 30, 20]],
        [[0, 10, 20.1], [10, 20, 20], [20, 30, 1e6]],
        [[start, start + 1, 20 - 0.01 * start] for start in range(30)],
    ],
)
def test_a_real_fall_is_refused_however_it_is_spread(points):
    with pytest.raises(sdp.InputError, match=r"net\.pwl_cost, row 0, column points.*not convex"):
        run(offered(points, 25))


def test_a_unit_with_one_power_may_have_any_curve():
    assert run(offered([[0, 10, 90], [10, 30, 40]], 25, min_mw=25, max_mw=25)) == approx(900 + 15 * 40)
    assert run(offered([[0, 0, np.nan]], 25, max_mw=0)) == approx(25000)
    net = buses(1)
    pp.create_load(net, 0, 5)
    gen(net, 0, 10, min_mw=5, max_mw=5, square=-1)
    assert run(net) == approx(50 - 25)


@pytest.mark.parametrize("max_mw", [100, np.nan])
def test_a_negative_quadratic_term(max_mw):
    net = buses(1)
    pp.create_load(net, 0, 50)
    gen(net, 0, 10, max_mw, square=-1e-10)
    assert run(net) == approx(500)
    net.poly_cost["cp2_eur_per_mw2"] = -1e-3
    with pytest.raises(sdp.InputError, match=r"cp2_eur_per_mw2.*not convex"):
        run(net)


@pytest.mark.parametrize(
    ("cost_row", "message"),
    [
        ({"element": 99}, "net.gen has no such row"),
        ({"et": "ward"}, "always fixed"),
        ({}, "repeats an earlier row"),
    ],
)
def test_a_cost_row_that_prices_nothing(cost_row, message):
    net = triangle()
    net.poly_cost = pd.concat([net.poly_cost, net.poly_cost[:1].assign(**cost_row)])
    with pytest.warns(sdp.StudyWarning, match=message):
        assert run(net) == approx(2100)


def test_a_fixed_load_may_have_any_costs():
    net = triangle()
    pp.create_poly_cost(net, 0, "load", 5)
    pp.create_pwl_cost(net, 0, "load", [[0, 50, 9], [60, 99, 1]], check=False)
    with pytest.warns(sdp.StudyWarning, match="its cost is left out"):
        assert run(net) == approx(2100)


def test_a_dc_grid_counts_only_with_a_converter():
    net = triangle()
    pp.create_bus_dc(net, 110)
    with pytest.warns(sdp.StudyWarning, match="no converter"):
        assert run(net) == approx(2100)
    pp.create_vsc(net, 0, 0, 0.1, 1, 0.1)
    with pytest.raises(sdp.InputError, match=r"(?s)net\.vsc, row 0.*net\.bus_dc, row 0"):
        run(net)


def test_angle_limits_that_cross_by_rounding():
    net = triangle()
    net.bus["min_va_degree"] = [1e-9, np.nan, np.nan]
    assert run(net) == approx(2100)


@pytest.mark.parametrize("level_mwh", [0, 4])
@pytest.mark.parametrize("p_mw", [0, 2])
def test_a_storage_with_no_range_is_held_at_its_set_point(level_mwh, p_mw):
    net = buses(1)
    gen(net, 0, 10, slack=True)
    pp.create_load(net, 0, 5)
    pp.create_storage(net, 0, p_mw, max_e_mwh=level_mwh, min_e_mwh=level_mwh, controllable=True)
    with pytest.warns(sdp.StudyWarning) as caught:
        assert run(net) == approx(10 * (5 + p_mw))
    assert any("max_e_mwh: no higher than min_e_mwh" in str(warning.message) for warning in caught)
    assert result(net, "storage") == approx([p_mw])


def test_pandapowers_placeholder_storage_changes_nothing():
    net = triangle()
    pp.create_storage(net, 0, 0, max_e_mwh=0)
    assert run_quietly(net) == approx(2100)


def test_a_storage_with_no_range_cannot_take_an_inflow():
    net = triangle()
    pp.create_storage(net, 0, 0, max_e_mwh=0, controllable=True, inflow_mw=1.0)
    with pytest.raises(sdp.InputError, match="column max_e_mwh"):
        run(net)


@pytest.mark.parametrize("magnetising", [(0, 0), (14, 0.07)])
def test_a_radial_transformer_needs_no_reactance(magnetising):
    net = triangle()
    bus = pp.create_bus(net, KV)
    trafo = shifter(net, 2, bus, 0)
    net.trafo["vkr_percent"] = net.trafo.vk_percent
    net.trafo.loc[trafo, ["pfe_kw", "i0_percent"]] = magnetising
    net.load["bus"] = bus
    assert run(net) == approx(2100)
    assert result(net, "trafo", "p_hv_mw") == approx([net.load.p_mw.sum()])


def test_a_transformer_on_a_loop_needs_a_reactance():
    net = triangle()
    shifter(net, 0, 1, 0)
    net.trafo["vkr_percent"] = net.trafo.vk_percent
    with pytest.raises(sdp.InputError, match=r"net\.trafo, row 0.*the reactance is 0"):
        run(net)
