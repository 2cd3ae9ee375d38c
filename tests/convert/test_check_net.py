"""Faults and advice: each names its table, row and column."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from helpers import quietly
from small_nets import buses, gen, line, profiles, run, shifter, triangle

import pp_sdp as sdp


@functools.cache
def everything():
    """A sound net with a row in every table that is read."""
    net = triangle()
    net.bus[["min_va_degree", "max_va_degree", "dump_eur_per_mwh"]] = -90.0, 90.0, 500.0
    pp.create_buses(net, 2, [20, 10])
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 1, "tap_changer_type": "Ratio"}
    shifter(net, 0, 1, 0.1, tap_min=-2, tap_max=2, **taps)
    pp.create_transformer3w(net, 2, 3, 4, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100, tap_pos=1)
    pp.create_impedance(net, 0, 2, 0.01, 0.5, 100)
    pp.create_switch(net, 0, 1, "b", z_ohm=30), pp.create_switch(net, 0, 0, "l")
    pp.create_dcline(net, 0, 1, 1, 2, 0.1, 1, 1, max_p_mw=5)
    pp.create_pwl_cost(net, pp.create_ext_grid(net, 0, min_p_mw=-5, max_p_mw=5), "ext_grid", [[0, 5, 20]])
    pp.create_shunt(net, 1, 0, 0.1), pp.create_ward(net, 1, 1, 0, 1, 0), pp.create_motor(net, 1, 1, 0.9)
    pp.create_xward(net, 1, 1, 0, 1, 0, 1, 10, 1)
    pp.create_asymmetric_load(net, 1, 1, 1, 1), pp.create_asymmetric_sgen(net, 1, 1, 1, 1)
    net.load["shedding_eur_per_mwh"] = 900.0
    profiles(net, demand=[1, 0.9, 0.8], sun=[0, 0.5, 1])
    sdp.link(net, "load", 0, "p_mw", profile="demand", noise="error", relative=True)
    sdp.create_pv(net, 1, 4, profile="sun")
    sdp.create_beta_noise(net, "clearness", 0.5, 0.2)
    sdp.create_discrete_noise(net, {"error": [0.9, 1.1]})
    sdp.set_weather_chain(net, pd.DataFrame(0.5, ["wet", "dry"], ["wet", "dry"]), initial="wet")
    sdp.create_storage(net, 2, 10, charge_mw=2, discharge_mw=2, inflow_mw=0.1)
    return net


def changed(table, row=0, **cells):
    net = copy.copy(everything())
    net[table] = net[table].copy()
    for column, value in cells.items():
        net[table][column] = net[table][column].astype(object) if column in net[table] else None
        net[table].at[row, column] = value
    return net


def assert_named(net, table, row, column):
    with pytest.raises(sdp.InputError, match=rf"net\.{table}, rows? {row}\b.*\b{column}\b"):
        sdp.check_net(net)


def cells(**columns):
    return [(table, column) for table, names in columns.items() for column in names.split()]


REQUIRED = cells(
    bus="vn_kv in_service",
    line="from_bus to_bus length_km x_ohm_per_km parallel in_service",
    trafo="hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree parallel",
    trafo3w="mv_bus sn_lv_mva vn_mv_kv vk_hv_percent vkr_lv_percent shift_mv_degree shift_lv_degree in_service",
    impedance="from_bus xft_pu sn_mva",
    switch="bus element et closed",
    dcline="from_bus to_bus p_mw",
    load="bus p_mw scaling in_service",
    sgen="bus p_mw scaling",
    gen="bus",
    ext_grid="bus",
    storage="bus max_e_mwh",
    motor="pn_mech_mw loading_percent efficiency_percent scaling",
    shunt="p_mw step",
    ward="ps_mw pz_mw",
    xward="ps_mw pz_mw in_service",
    asymmetric_load="p_a_mw",
    asymmetric_sgen="p_c_mw",
    poly_cost="et element cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
    pwl_cost="et element points",
    sdp_profile="demand",
    sdp_axis="step_hours",
    sdp_storage="eta_charge eta_discharge self_discharge_percent_per_day wear_eur_per_mwh spill_eur_per_mwh",
    sdp_pv="profile",
    sdp_noise="distribution mean std",
    sdp_outcome="joint outcome value probability",
    sdp_transition="probability hours",
)
OPTIONAL = cells(
    bus="min_va_degree dump_eur_per_mwh",
    line="df",
    trafo="df tap_pos tap_neutral tap_step_percent tap_step_degree tap_side tap_changer_type tap_dependency_table",
    trafo3w="tap_pos tap_side tap_at_star_point",
    switch="z_ohm",
    dcline="loss_percent loss_mw",
    load="shedding_eur_per_mwh controllable p_mw_profile p_mw_noise p_mw_relative",
    sgen="sdp_pv",
    gen="min_p_mw controllable slack",
    ext_grid="min_p_mw va_degree",
    storage="soc_percent min_e_mwh inflow_mw min_p_mw sdp_storage",
    shunt="vn_kv",
    pwl_cost="power_type",
    sdp_pv="noise",
)
UPPER_LIMITS = cells(
    bus="max_va_degree",
    line="max_i_ka max_loading_percent",
    trafo="max_loading_percent",
    trafo3w="max_loading_percent",
    dcline="max_p_mw",
    gen="max_p_mw",
    storage="max_p_mw",
)


def test_a_sound_net_has_no_findings_and_runs():
    net = copy.deepcopy(everything())
    assert sdp.check_net(net) == []
    assert np.isfinite(run(net))


@pytest.mark.parametrize(("table", "column"), REQUIRED)
def test_required_value(table, column):
    for value in (np.nan, np.inf, "oops"):
        assert_named(changed(table, **{column: value}), table, 0, column)


@pytest.mark.parametrize(("table", "column"), OPTIONAL + UPPER_LIMITS)
def test_optional_value(table, column):
    for value in (np.inf if (table, column) in OPTIONAL else -np.inf, "oops"):
        assert_named(changed(table, **{column: value}), table, 0, column)
    with quietly():
        sdp.check_net(changed(table, **{column: np.nan}))


@pytest.mark.parametrize(
    ("table", "row", "column", "change"),
    [
        ("gen", 1, "min_p_mw", {"min_p_mw": 5, "max_p_mw": 4}),
        ("gen", 1, "bus", {"bus": 99}),
        ("gen", 1, "p_mw", {"p_mw_profile": "demand"}),
        ("load", 0, "max_p_mw", {"max_p_mw_profile": "demand"}),
        ("sgen", 0, "min_p_mw", {"min_p_mw": 1}),
        ("storage", 0, "min_p_mw", {"min_p_mw": 1}),
        ("storage", 0, "soc_percent", {"soc_percent": 250}),
        ("storage", 0, "min_e_mwh", {"min_e_mwh": 11}),
        ("storage", 0, "soc_percent", {"min_e_mwh": 6}),
        ("bus", 1, "min_va_degree", {"min_va_degree": 5, "max_va_degree": 4}),
        ("bus", 0, "min_va_degree", {"min_va_degree": 5}),
        ("line", 2, "x_ohm_per_km", {"x_ohm_per_km": 0}),
        ("line", 2, "max_loading_percent", {"max_loading_percent": -1}),
        ("line", 2, "to_bus", {"to_bus": 99}),
        ("trafo", 0, "vkr_percent", {"vkr_percent": 50}),
        ("trafo", 0, "tap_side", {"tap_side": "mv"}),
        ("trafo", 0, "tap_step_degree", {"tap_changer_type": "Ideal", "tap_step_degree": 1}),
        ("trafo", 0, "tap_pos", {"tap_changer_type": "Ideal", "tap_pos": np.nan}),
        ("trafo", 0, "id_characteristic_table", {"tap_dependency_table": True, "id_characteristic_table": 3}),
        ("shunt", 0, "step_dependency_table", {"step_dependency_table": True}),
        ("switch", 1, "element", {"element": 99, "closed": False}),
        ("switch", 1, "bus", {"bus": 2, "closed": False}),
        ("dcline", 0, "loss_percent", {"loss_percent": 100}),
        ("poly_cost", 1, "cp2_eur_per_mw2", {"cp2_eur_per_mw2": -1}),
        ("pwl_cost", 0, "element", {"et": "gen"}),
        ("pwl_cost", 0, "points", {"points": [[0, 1, 20], [1, 2, 10]]}),
        ("pwl_cost", 0, "points", {"points": [[0, 1, 20], [2, 3, 30]]}),
        ("pwl_cost", 0, "points", {"points": [[0, 1, np.nan]]}),
        ("pwl_cost", 0, "points", {"points": [[0, 1]]}),
        ("pwl_cost", 0, "points", {"points": []}),
        ("sdp_profile", 1, "time", {"time": "2031-01-01T00:00:00"}),
    ],
)
def test_contradictory_or_dangling_value(table, row, column, change):
    assert_named(changed(table, row, **change), table, row, column)


def test_splines_are_refused_where_pandapower_would_follow_them():
    net = changed("trafo", tap_dependent_impedance=True)
    del net.trafo["tap_dependency_table"]
    assert_named(net, "trafo", 0, "tap_dependent_impedance")


@pytest.mark.parametrize("table", ["bus", "line", "gen"])
def test_a_label_that_stands_twice(table):
    net = changed(table)
    net[table].index = [0, *net[table].index[:-1]]
    with pytest.raises(sdp.InputError, match=rf"net\.{table}: the label 0 appears more than once"):
        sdp.check_net(net)


def test_every_problem_is_listed_at_once():
    net = copy.deepcopy(everything())
    net.line.loc[1, "length_km"] = net.load.loc[0, "p_mw"] = net.poly_cost.loc[0, "cp1_eur_per_mw"] = np.nan
    net.storage["soc_percent"], net.gen["controlled"] = 250.0, True
    with pytest.raises(sdp.InputError, match="4 problems") as caught:
        sdp.check_net(net)
    assert all(f"net.{table}, row" in str(caught.value) for table in ("line", "load", "poly_cost", "storage"))
    assert "controlled" in caught.value.__notes__[0]


def test_a_gap_in_the_weather():
    net = copy.deepcopy(everything())
    sdp.set_weather(net, ["wet"])
    net.sdp_weather["weather"] = None
    assert_named(net, "sdp_weather", 0, "weather")


def test_flags_of_any_type_are_read():
    assert sdp.check_net(changed("xward", in_service=True)) == []
    assert sdp.check_net(changed("switch", closed=1)) == []


def test_a_fault_out_of_service_does_no_harm():
    assert sdp.check_net(changed("motor", pn_mech_mw=np.nan, in_service=False)) == []
    assert sdp.check_net(changed("trafo", shift_degree=np.nan, in_service=False)) == []


def test_what_cannot_be_modelled_is_refused_by_name():
    net = triangle()
    pp.create_tcsc(net, 0, 1, 1, -10, 5, 140)
    assert_named(net, "tcsc", 0, "in_service")
    net.tcsc["in_service"] = False
    assert run(net) == pytest.approx(2100)


@pytest.mark.parametrize(("net", "message"), [({}, "pandapower net"), (buses(0), "no bus"), (buses(1), "no load")])
def test_no_study_at_all(net, message):
    with pytest.raises(sdp.InputError, match=message):
        sdp.check_net(net)


def advice(net):
    with pytest.warns(sdp.StudyWarning) as caught:
        found = sdp.check_net(net)
    assert found == [str(warning.message) for warning in caught if warning.category is sdp.StudyWarning]
    return "\n".join(found)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("storage", {"controllable": False}, "net.storage, row 0, column controllable: held at p_mw"),
        ("gen", {"controllable": False}, "net.gen, row 0, column controllable: the unit is fixed"),
        ("gen", {"min_p_mw": np.nan}, "no lower limit"),
        ("storage", {"controlled": True}, "Did you mean controllable?"),
        ("storage", {"eta_charge": 0.9}, "Give it to set_storage"),
        ("load", {"shedding_eur_per_MW": 5}, "Did you mean shedding_eur_per_mwh?"),
        ("line", {"max_loading": 50}, "Did you mean max_loading_percent?"),
        ("line", {"max_loading_percent": 0}, "0 means no limit"),
        ("trafo", {"tap_changer_type": None}, "tap_pos has no effect"),
        ("trafo", {"tap_pos": 3}, "outside tap_min to tap_max"),
        ("trafo", {"tap_side": False}, "tap_pos has no effect"),
        ("trafo", {"tap_dependent_impedance": True}, "ignored, as in pandapower"),
        ("impedance", {"xtf_pu": 0.7}, "takes xft_pu"),
        ("pwl_cost", {"power_type": "q"}, "reactive power"),
        ("bus", {"in_service": False}, "net.gen, row 0: in service, but its bus is not"),
    ],
)
def test_advice_on_a_row(table, change, message):
    assert message in advice(changed(table, **change))


def test_advice_on_the_net_as_a_whole():
    net = buses(2)
    line(net, 0, 1), gen(net, 0, 10), pp.create_load(net, 1, 5)
    pp.create_svc(net, 1, 1, -10, 1, 140)
    net.line["max_loading_percent"], net.poly_cost = np.nan, net.poly_cost[:0]
    found = advice(net)
    assert all(text in found for text in ("no costs at all", "No branch has a limit", "net.svc, row 0"))


@pytest.mark.parametrize(("table", "column"), [("load", "shedding_eur_per_mwh"), ("bus", "dump_eur_per_mwh")])
def test_a_net_with_only_penalties_has_costs_and_its_wind_is_free(table, column):
    net = buses(1)
    pp.create_load(net, 0, 5)
    pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=9)
    net[table][column] = 300.0
    sdp.run_sdp(net, n_paths=1)
    assert net.res_sdp_summary.expected_cost_eur[0] == 0


def test_too_many_regimes_are_refused():
    net = buses(1)
    gen(net, 0, 10)
    for name in "abc":
        sdp.create_ar_noise(net, name, 1, 0.1, 0.8)
        sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", noise=name)
    types = [f"type {number}" for number in range(2001)]
    sdp.set_weather_chain(net, pd.DataFrame(1 / 32, types[:32], types[:32]), initial=types[0])
    with pytest.raises(sdp.InputError, match=r"32 weather types make 2,048 regimes.* Use at most 31 types"):
        sdp.run_sdp(net)
    with pytest.raises(sdp.InputError, match="2,001 weather types pass the limit of 2,000"):
        sdp.set_weather_chain(net, pd.DataFrame(1 / 2001, types, types), initial=types[0])
    net["sdp_transition"] = pd.DataFrame({"weather": types, "next": types, "probability": 1.0, "hours": 24})
    with pytest.raises(sdp.InputError, match="2,001 regimes"):
        sdp.run_sdp(net)


@pytest.mark.parametrize("case", ["case5", "case9", "case30"])
def test_pandapowers_own_columns_are_no_near_misses(case):
    with quietly():
        assert not [text for text in sdp.check_net(getattr(pn, case)()) if "Did you mean" in text]
