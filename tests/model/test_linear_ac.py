"""linear_ac against pandapower's runpp and runopp, and against the DC models."""

import copy

import feeders
import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from grid_studies import add_battery, add_line, light_case33bw, random_feeder, small_feeder, with_profiles
from helpers import quietly
from quick_nets import shipped

import pp_sdp as sdp
from pp_sdp.study.ac import linearisation

PARTS = ["lam_p_energy", "lam_p_loss", "lam_p_congestion", "lam_p_voltage"]


def solved(net, n_paths=1, **options):
    sdp.run_sdp(net, formulation="linear_ac", n_paths=n_paths, **options)
    return net


def cost(net):
    return net.res_sdp_summary.expected_cost_eur[0]


def assert_agrees(errors, beyond_vm=0.001, beyond_loading=1):
    assert errors.vm < 1e-5
    assert errors.losses < 1e-3
    assert errors.loading < 0.01
    assert errors.beyond_vm < beyond_vm
    assert errors.beyond_loading < beyond_loading


@pytest.mark.parametrize("name", ["case33bw", "1-MV-rural", "CIGRE MV", "CIGRE LV"])
def test_a_sunny_day_keeps_to_its_limits_at_the_cost_of_the_ac_optimum(name):
    if name.startswith("1-"):
        pytest.importorskip("simbench")
    make, known_cost = feeders.DAYS[name]
    net = solved(make(), horizon="finite")
    assert_agrees(feeders.replay(net, feeders.mean_results(net), (3, 10, 12, 19)))
    limit = net.bus.max_vm_pu[net.res_sdp_bus.bus].to_numpy()
    assert (net.res_sdp_bus.vm_pu - limit).max() == pytest.approx(0, abs=0.001)
    if known_cost:
        assert cost(net) == pytest.approx(known_cost, rel=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_random_feeders_on_an_infinite_horizon(seed):
    with quietly():
        net = solved(random_feeder(seed), stage_hours=8)
    assert_agrees(feeders.replay(net, feeders.mean_results(net), range(6)))
    assert net.res_sdp_bus[["lam_p_voltage", "lam_p_congestion"]].min(axis=None) < -1
    np.testing.assert_allclose(net.res_sdp_bus[PARTS].sum(axis=1), net.res_sdp_bus.lam_p, atol=1e-9)


def test_other_outcomes_stay_near_the_limits_and_dispatch_keeps_to_them():
    with quietly():
        net = solved(feeders.with_noise(random_feeder(0)), n_paths=0, stage_hours=8)
    for output, use in ((1.25, 0.85), (0.75, 1.15)):
        draw = {"output": output, "use": use}
        paths = sdp.simulate(net, observed=pd.DataFrame([draw] * 3))
        assert_agrees(feeders.replay(net, lambda *key, paths=paths: paths.table(*key).loc[0], (1, 2, 4)), 0.002, 4)
        tables = sdp.dispatch(net, 1, net.storage.max_e_mwh.to_numpy(), observed=draw)

        def results(element, column, tables=tables):
            return tables[element].pivot(index="step", columns=element, values=column)

        assert_agrees(feeders.replay(net, results, (2, 3)), 0.0002, 0.5)


def test_no_power_is_burnt_at_an_upper_voltage_limit():
    net = solved(light_case33bw())
    net.sgen[["min_q_mvar", "max_q_mvar"]] = 0.0
    pp.runopp(net, numba=False)
    assert net.res_cost == pytest.approx(-21.663, abs=0.001)
    assert cost(net) == pytest.approx(net.res_cost, rel=0.002)
    assert net.res_sdp_sgen.p_mw.to_numpy() == pytest.approx(net.res_sgen.p_mw.to_numpy(), abs=0.002)
    assert net.res_sdp_line.pl_mw.sum() == pytest.approx(net.res_line.pl_mw.sum(), rel=0.01)
    assert (net.res_sdp_bus.lam_p - net.res_bus.lam_p).abs().mean() < 0.02 * net.poly_cost.cp1_eur_per_mw[0]
    assert net.res_sdp_bus.lam_p_voltage[17] < -10
    assert net.res_sdp_bus.lam_p_congestion.abs().max() < 1e-6


def test_inverters_take_reactive_power_to_make_room():
    net = solved(light_case33bw(q_mvar=0.825))
    assert cost(net) == pytest.approx(-44.795, rel=0.002)  # that of runopp
    assert (net.res_sdp_sgen.q_mvar < -0.5).all()
    assert_agrees(feeders.replay(net, feeders.mean_results(net), [0]))


@pytest.mark.parametrize("price", [20, -20])
def test_losses_are_those_of_the_flows_at_any_price(price):
    net = shipped("case33bw")
    net.poly_cost["cp1_eur_per_mw"] = float(price)
    solved(net)
    assert cost(net) == pytest.approx(78.354 * price / 20, rel=1e-4)
    assert net.res_sdp_bus.vm_pu.min() == pytest.approx(0.91309, abs=1e-5)
    assert net.res_sdp_summary.losses_mwh[0] == pytest.approx(0.20268, abs=1e-5)
    pp.runpp(net, numba=False)
    before_mw = net.res_ext_grid.p_mw[0]
    pp.create_load(net, 17, 1e-4)
    pp.runpp(net, numba=False)
    marginal_loss = (net.res_ext_grid.p_mw[0] - before_mw) / 1e-4 - 1
    assert net.res_sdp_bus.lam_p_loss[17] == pytest.approx(price * marginal_loss, abs=0.1)


def test_prices_are_those_of_runopp_where_a_current_binds():
    net = small_feeder(0, noisy=False)
    del net["sdp_profile"]
    net.load = net.load.drop(columns="p_mw_profile")
    net.ext_grid = net.ext_grid.drop(columns="cost_profile")
    net.sgen = net.sgen.iloc[:0]
    del net["sdp_pv"]
    net.line.loc[0, "max_i_ka"] = 0.06
    limits = {"min_p_mw": 0.0, "max_p_mw": 3.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pp.create_poly_cost(net, pp.create_sgen(net, 3, 0, controllable=True, **limits), "sgen", 90)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    solved(net)
    pp.runopp(net, numba=False)
    assert cost(net) == pytest.approx(net.res_cost, rel=1e-3)
    assert net.res_sdp_bus.lam_p.to_numpy() == pytest.approx(net.res_bus.lam_p.to_numpy(), rel=0.01)
    assert net.res_sdp_bus.lam_p_congestion[3] > 30
    assert net.res_sdp_line.shadow_price_eur_per_mwh[0] > 30


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
def test_without_resistance_it_is_the_dc_model(formulation):
    net = shipped("case5")
    net.line[["r_ohm_per_km", "c_nf_per_km"]] = 0.0
    net.load["q_mvar"] = 0.0
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    dc = copy.deepcopy(net)
    sdp.run_sdp(dc, formulation=formulation)
    with quietly():
        solved(net)
    assert np.ptp(dc.res_sdp_bus.lam_p) > 25
    assert cost(net) == pytest.approx(cost(dc), rel=0.002)
    assert net.res_sdp_bus.lam_p.to_numpy() == pytest.approx(dc.res_sdp_bus.lam_p.to_numpy(), rel=0.01)


def test_every_element_is_modelled_as_in_runpp():
    net = shipped("example_multivoltage")
    net.xward["in_service"] = False
    net.impedance[["rtf_pu", "xtf_pu"]] = net.impedance[["rft_pu", "xft_pu"]].to_numpy()
    net.gen["controllable"] = False
    low = net.load.bus.iloc[-1]
    net.shunt["p_mw"] = 0.2
    pp.create_switch(net, low, far := pp.create_bus(net, net.bus.vn_kv[low]), "b", z_ohm=0.01)
    pp.create_motor(net, far, 0.001, 0.9)
    pp.create_ward(net, net.gen.bus[0], 1, 2, 3, 4)
    pp.create_asymmetric_load(net, low, 0.001, q_b_mvar=0.001)
    with quietly():
        solved(net)
    pp.runpp(net, numba=False)
    for table in (net.res_bus, net.res_sdp_bus):
        table["va_degree"] = (table.va_degree + 90) % 360  # runpp wraps its angles round
    compared = {
        "bus": ["vm_pu", "va_degree"],
        "line": ["p_from_mw", "p_to_mw", "pl_mw", "loading_percent"],
        "trafo": ["p_hv_mw", "p_lv_mw", "loading_percent"],
        "trafo3w": ["p_hv_mw", "p_mv_mw", "p_lv_mw", "pl_mw", "loading_percent"],
        **{name: ["p_mw", "q_mvar"] for name in ("ext_grid", "gen", "sgen", "load", "shunt", "ward", "motor")},
    }
    for table, columns in compared.items():
        ours = net[f"res_sdp_{table}"].set_index(table)[columns]
        np.testing.assert_allclose(ours, net[f"res_{table}"].loc[ours.index, columns], atol=2e-4, err_msg=table)


@pytest.mark.parametrize("ends", [(3, 4), (4, 3)])
def test_a_cable_to_a_bus_out_of_service_is_still_charged(ends):
    net = small_feeder(0, noisy=False)
    pp.create_bus(net, 20, in_service=False)
    add_line(net, *ends, km=15)
    assert_agrees(feeders.replay(solved(net), feeders.mean_results(net), [4]))
    assert net.res_sdp_line.query("line == 3").loading_percent.min() > 2


def test_a_winding_at_a_bus_out_of_service_is_not_magnetised():
    net = small_feeder(0, noisy=False)
    high = pp.create_bus(net, 110, in_service=False)
    pp.create_transformer3w(net, high, 3, pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    assert solved(net).res_sdp_trafo3w.pl_mw.abs().max() < 1e-6  # as in runpp


def test_generators_hold_their_voltages_on_a_meshed_net():
    net = shipped("case30")
    with pytest.warns(sdp.StudyWarning):
        net.gen["max_q_mvar"] = 1.0
        solved(net)
    assert net.res_sdp_warning.message.str.contains("To hold its voltage, gen").any()
    assert net.res_sdp_bus.vm_pu[net.gen.bus].to_numpy() == pytest.approx(net.gen.vm_pu.to_numpy())
    assert_agrees(feeders.replay(net, feeders.mean_results(net), [0]))


def test_reactive_load_follows_its_link_or_else_its_power_factor():
    net = small_feeder(0, noisy=False)
    sdp.link(net, "load", 0, "q_mvar", profile="sun", relative=True)
    q_mvar = sdp.result_frame(solved(net), "load", "q_mvar")
    np.testing.assert_allclose(q_mvar[0], 0.3 * net.sdp_profile.sun)
    np.testing.assert_allclose(q_mvar[1], 0.3 * net.sdp_profile.demand)


def test_a_battery_is_worth_more_on_a_weak_feeder(grid_nets):
    dc = small_feeder()
    sdp.run_sdp(dc, n_paths=4)
    saving = grid_nets["linear_ac"].res_sdp_summary.storage_saving_eur[0]
    assert saving > 1.2 * dc.res_sdp_summary.storage_saving_eur[0]


def test_the_tables_balance_and_their_costs_add_up(grid_nets):
    net = grid_nets["linear_ac"]
    losses = net.res_sdp_line.groupby("step").pl_mw.sum()
    np.testing.assert_allclose(-net.res_sdp_bus.groupby("step").p_mw.sum(), losses, atol=1e-5)
    total = sum(net[f"res_sdp_{name}"].cost_eur.sum() for name in ("ext_grid", "sgen", "load", "storage"))
    assert total == pytest.approx(sdp.simulate(net, n_paths=4).cost_eur.mean())


def weak_feeder():
    """Its far end is below the limit in the evening, whatever the battery does."""
    net = small_feeder(noisy=False)
    net.sgen["p_mw"] = 0.0
    net.bus["min_vm_pu"] = 0.997
    return net


@pytest.mark.parametrize("noisy", [False, True])
def test_a_limit_out_of_reach_is_named_and_stays_out_of_the_prices(noisy):
    net = weak_feeder()
    if noisy:
        net.load["p_mw_noise"] = "use"
        sdp.create_discrete_noise(net, {"use": [0.9, 1.1]})
    with pytest.warns(sdp.StudyWarning):
        solved(net, n_paths=6)
    message = net.res_sdp_warning.message[0]
    assert "No dispatch meets min_vm_pu at bus 2, 3" in message
    assert "bus 3 in step 4" in message
    assert net.res_sdp_summary.energy_not_served_mwh[0] == 0
    assert net.res_sdp_bus.lam_p_q95.max() < 1.3 * net.sdp_profile.price.max()
    assert net.res_sdp_summary.storage_saving_eur[0] < net.storage.max_e_mwh[0] * net.sdp_profile.price.max()


def test_a_limit_out_of_reach_leaves_that_of_another_feeder_in_force():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, min_vm_pu=0.95)
    pp.create_ext_grid(net, 0)
    for bus, mw in ((1, 2.6), (2, 3.0)):
        add_line(net, 0, bus, km=20)
        pp.create_load(net, bus, mw)
    add_battery(with_profiles(net), 2, 2.0, hours=4, eta=0.9)
    net.sdp_profile["price"] = 50.0
    is_out_of_reach = pytest.warns(sdp.StudyWarning, match="No dispatch meets min_vm_pu at bus 1, in step 4")
    with pytest.warns(sdp.StudyWarning, match="avoided penalty for voltages"), is_out_of_reach:
        solved(net)
    assert sdp.result_frame(net, "bus", "vm_pu")[2].min() == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize("mend", ["a dear sgen on another lateral", "shedding"])
def test_nothing_is_spent_on_a_limit_out_of_reach(mend):
    net = shipped("case33bw")
    net.bus.loc[1:, "min_vm_pu"] = 0.95
    if mend == "shedding":
        net.load["shedding_eur_per_mwh"] = 3000.0
    else:
        pp.create_poly_cost(net, pp.create_sgen(net, 22, 0, controllable=True, min_p_mw=0, max_p_mw=0.3), "sgen", 150)
    with pytest.warns(sdp.StudyWarning, match="No dispatch meets min_vm_pu"):
        solved(net)
    assert cost(net) == pytest.approx(78.354, rel=1e-4)  # as with no limit
    assert net.res_sdp_bus.lam_p_voltage.abs().max() < 1e-6


def test_a_limit_out_of_reach_does_not_redispatch_a_meshed_net():
    with quietly():
        net = solved(shipped("case57"))
    assert cost(net) == pytest.approx(41966, rel=1e-3)  # as with no lower limits
    assert net.res_sdp_bus.lam_p.between(40, 54).all()


def test_pv_is_still_curtailed_for_the_buses_before_one_that_is_out_of_reach():
    net = light_case33bw()
    pp.create_sgen(net, 17, 1.3)
    with pytest.warns(sdp.StudyWarning, match="No dispatch meets max_vm_pu at bus 17, in"):
        solved(net)
    assert net.res_sdp_bus.vm_pu.drop(17).max() < 1.0511


def test_a_limit_that_only_some_paths_miss_gives_way_and_is_named():
    net = small_feeder(0, noisy=False)
    net.bus["min_vm_pu"] = 0.98
    net.load["p_mw_noise"] = "use"
    sdp.create_discrete_noise(net, {"use": [0.5, 1.5]})
    with pytest.warns(sdp.StudyWarning, match="On some paths no dispatch meets .* at bus 3 in step 4"):
        solved(net, n_paths=6)
    worst = net.res_sdp_bus.query("bus == 3 and step == 4").iloc[0]
    assert worst.vm_pu_q05 < 0.975
    assert worst.vm_excess_pu > 0
    assert worst.lam_p_q95 < 1.2 * net.sdp_profile.price[4]


def test_a_limit_within_reach_is_kept_by_the_battery():
    net = weak_feeder()
    net.bus["min_vm_pu"] = 0.985
    net.sdp_profile["price"] = 50.0
    with pytest.warns(sdp.StudyWarning, match="avoided penalty for voltages"):
        solved(net)
    assert net.res_sdp_bus.vm_pu.min() == pytest.approx(0.985, abs=3e-4)
    assert net.res_sdp_storage.p_mw[4] < 0  # at a flat price, only the voltage makes it discharge
    assert 0 < net.res_sdp_bus.lam_p_voltage.max() < 20


def large_storage(prices, step_hours):
    """At full power it takes the far end beyond both limits."""
    net = small_feeder(0, noisy=False)
    net.sgen["p_mw"] = 0.0
    net.bus["min_vm_pu"] = 0.9
    del net["sdp_profile"]
    sdp.add_profiles(net, pd.DataFrame({"price": prices, "sun": 0.0, "demand": 0.5}), step_hours=step_hours)
    add_battery(net, 3, 10.0, hours=100, eta=0.9)
    return net


def test_a_storage_that_is_slower_than_the_plan_keeps_to_the_limits(monkeypatch):
    monkeypatch.setattr(linearisation, "_WINDOW_COLUMNS", 1)
    net = large_storage([20.0, 21.0, 22.0, 100.0, 100.0, 100.0, 100.0, 100.0], 24)
    net.storage["soc_percent"] = 0.0
    solved(net, horizon="finite")
    assert 0.899 < net.res_sdp_bus.vm_pu.min() < 0.905


@pytest.mark.parametrize(("max_i_ka", "passed"), [(1.0, "voltage at bus 3"), (0.2, "current in line 0")])
def test_a_limit_that_a_few_paths_pass_is_named(max_i_ka, passed):
    net = large_storage([50.0, 50.0], 1)
    net.line["max_i_ka"] = max_i_ka
    sdp.create_discrete_noise(net, {"swing": [0.1, 1, 1, 1, 1, 1, 1, 1.9]})
    net.ext_grid["cost_noise"] = "swing"
    with pytest.warns(sdp.StudyWarning) as caught:
        solved(net, n_paths=40, horizon="finite", end_value_eur_per_mwh=50)
    assert any(f"On some paths the {passed} passes its limit" in str(warning.message) for warning in caught)
    assert net.res_sdp_bus.vm_pu.min() > 0.95  # the mean shows nothing


def test_a_power_flow_that_fails_names_its_step():
    net = small_feeder(0, noisy=False)
    net.bus["min_vm_pu"] = np.nan
    net.line["max_i_ka"] = 100.0
    net.sdp_profile.loc[4, "demand"] = 30
    with pytest.raises(sdp.SolveError, match=r"step 4 .*does not converge"):
        solved(net)


def test_advice_fits_the_ac_model():
    net = small_feeder(0, noisy=False)
    net.line["max_loading_percent"] = np.nan
    net.sdp_profile.loc[4, "demand"] = 30
    with pytest.warns(sdp.StudyWarning, match="No branch has a limit, so any current is allowed"):
        sdp.check_net(net, formulation="linear_ac")
    with pytest.raises(sdp.SolveError, match="Voltage limits give way"):
        solved(net)


def test_a_draw_that_the_net_cannot_carry_is_named():
    net = small_feeder(0, noisy=False)
    net.bus["min_vm_pu"] = np.nan
    net.line["max_i_ka"] = 100.0
    net.load["p_mw_noise"] = "use"
    sdp.create_discrete_noise(net, {"use": [0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 20]})
    with pytest.warns(sdp.StudyWarning, match="On some paths the AC power flow does not converge in step"):
        solved(net, n_paths=60)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_xward(net, 1, 0, 0, 0, 0, 1, 1, 1.0), "net.xward, row 0"),
        (lambda net: pp.create_svc(net, 1, 1, -10, 1.0, 90), "net.svc, row 0"),
        (lambda net: pp.create_impedance(net, 0, 1, 0.1, 0.1, 1, rtf_pu=0.2), "net.impedance, row 0, column rtf_pu"),
        (lambda net: net.load.insert(0, "const_i_percent", 30.0, True), "column const_i_percent"),
        (lambda net: pp.create_gen(net, 0, 0, 1.0, controllable=False), "net.gen, row 0, column vm_pu"),
        (lambda net: net.line.replace({"r_ohm_per_km": {0.4: np.nan}}, inplace=True), "column r_ohm_per_km"),
        (lambda net: net.bus.replace({"min_vm_pu": {0.95: 1.2}}, inplace=True), "column min_vm_pu"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(change, message):
    net = small_feeder(0, noisy=False)
    net.load = net.load.drop(columns="const_i_percent", errors="ignore")
    change(net)
    with pytest.raises(sdp.InputError, match=message):
        sdp.check_net(net, formulation="linear_ac")
    with quietly():
        sdp.run_sdp(net, n_paths=1)  # and the check of a DC run does not trip over it


def test_islands_are_solved_apart_and_a_dead_one_has_no_voltage():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20)
    for start in (0, 2, 4):
        add_line(net, start, start + 1)
    for start, price in ((0, 50), (2, 70)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, start), "ext_grid", price)
        pp.create_load(net, start + 1, 2.0, 0.5)
    add_battery(with_profiles(net), 3, 0.5)
    solved(net)
    assert sdp.result_frame(net, "bus", "vm_pu")[[4, 5]].isna().all(axis=None)
    assert (sdp.result_frame(net, "bus", "lam_p_energy")[3] == 70).all()
    np.testing.assert_allclose(sdp.check_ac(net).pl_mw, net.res_sdp_line.groupby("step").pl_mw.sum(), atol=1e-6)


def test_an_island_with_loads_and_no_source_is_dead():
    net = small_feeder(0, noisy=False)
    net.sgen["bus"] = 1
    net.line.loc[1, "in_service"] = False
    net.load["shedding_eur_per_mwh"] = 3000.0
    pp.create_shunt(net, 3, 0.5)
    solved(net)
    dead = net.res_sdp_bus.query("bus >= 2")
    assert dead.vm_pu.isna().all()
    np.testing.assert_allclose(dead.lam_p, 3000)
    np.testing.assert_allclose(net.res_sdp_line.query("line == 2").loading_percent, 0, atol=1e-6)


@pytest.mark.parametrize(("n_storages", "others"), [(1, [sdp.SDP(route="levels"), sdp.SDDP()]), (2, [sdp.SDDP()])])
def test_the_methods_agree(n_storages, others):
    net = solved(small_feeder(n_storages), 0, horizon="finite", method=sdp.SDP())
    costs = sdp.compare(net, n_paths=4).cost_eur
    assert costs["perfect_foresight"] <= costs["policy"] + 1e-3 < costs["no_storage"]
    for method in others:
        other = solved(small_feeder(n_storages), 0, horizon="finite", method=method)
        assert cost(other) == pytest.approx(cost(net), rel=0.01)


def test_the_stage_model_written_out_has_the_same_optimum():
    net = solved(small_feeder(0), stage_hours=6)
    model = sdp.stage_model(net, noise={"clearness": 1.0}, stage_hours=6, formulation="linear_ac")
    pyo.SolverFactory("highs").solve(model)
    paths = sdp.simulate(net, observed=pd.DataFrame({"clearness": [1.0]}))
    assert paths.table("sgen", "curtailed_mw").to_numpy().max() > 0.5
    assert pyo.value(model.cost_eur) == pytest.approx(paths.cost_eur[0], rel=1e-6)


def test_extra_constraints_hold_on_flows_and_angles():
    def limits(model, net):
        model.export = pyo.Constraint(model.steps, rule=lambda m, t: m.flow_mw["line", 0, t] >= -1)
        model.angle = pyo.Constraint(model.steps, rule=lambda m, t: m.angle_rad[3, t] >= np.radians(-1.1))

    net = solved(small_feeder(noisy=False), extra_constraints=limits)
    assert net.res_sdp_line.query("line == 0").p_from_mw.min() == pytest.approx(-1, abs=0.01)
    assert net.res_sdp_bus.va_degree.min() > -1.11


def test_angle_limits_hold():
    net = small_feeder(0, noisy=False)
    net.bus["max_va_degree"] = 0.5
    assert solved(net).res_sdp_bus.va_degree.max() == pytest.approx(0.5, abs=0.005)
