"""Cascades, ramp limits and the user's own states: hand calculations, and what is refused."""

import pandapower as pp
import pyomo.core as pyo
import pytest
from small_nets import buses, gen, profiles, result, run, run_quietly

import pp_sdp as sdp


def river(prices, n_lakes=2):
    net = buses(1)
    profiles(net, price=prices)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    for _ in range(n_lakes):
        sdp.create_storage(net, 0, 10, charge_mw=0, discharge_mw=20, inflow_mw=1e-9)
    return net


def test_each_reservoir_has_its_water_value():
    net = river([10, 30])
    sdp.create_cascade(net, 0, 1, mwh_per_mwh=0.5)
    assert run(net, stage_hours=1) == pytest.approx(-30 * (5 + 7.5))
    assert sdp.smv(net, 1, [5, 5]) == pytest.approx([45, 30])
    assert result(net, "storage", "from_upstream_mw") == pytest.approx([0, 0, 0, 2.5], abs=1e-6)


def test_pumping_takes_only_what_the_lower_reservoir_holds():
    net = river([1, 30])
    sdp.set_storage(net, 0, soc_percent=0, charge_mw=100, eta_charge=0.5)
    sdp.create_cascade(net, 0, 1, mwh_per_mwh=2)
    assert run(net, stage_hours=1) == pytest.approx(5 - 30 * (2.5 + 5))


def test_a_run_of_river_plant_alone_turbines_what_comes():
    net = river([10, -5, 30], n_lakes=0)
    sdp.link(
        net,
        "storage",
        sdp.create_storage(net, 0, 0, charge_mw=0, discharge_mw=3, inflow_mw=2),
        "inflow_mw",
        noise="rain",
    )
    sdp.create_discrete_noise(net, {"rain": [1, 2]})
    assert run(net, stage_hours=1) == pytest.approx(-2.5 * 40)
    with pytest.raises(sdp.InputError, match="run-of-river"):
        run(net, method=sdp.SDP())


def test_a_loop_a_split_and_a_missing_reservoir_are_refused():
    net = river([1], n_lakes=3)
    sdp.create_cascade(net, 0, 1), sdp.create_cascade(net, 1, 2)
    for upper, lower, cause in [
        (2, 0, "0 -> 1 -> 2 -> 0 form a loop"),
        (2, 2, "loop"),
        (0, 2, "cannot split"),
        (0, 7, "no row 7"),
    ]:
        with pytest.raises(sdp.InputError, match=cause):
            sdp.create_cascade(net, upper, lower)
    net.sdp_cascade.loc[1, "lower"] = net.sdp_cascade.upper[0]
    with pytest.raises(sdp.InputError, match=r"net\.sdp_cascade: the storages 0 -> 1 -> 0 form a loop"):
        sdp.check_net(net)
    net.storage.loc[1, "in_service"] = False
    with pytest.raises(sdp.InputError, match="no storage that is in service and optimised"):
        sdp.check_net(net)


def test_a_missed_outflow_at_the_default_price_is_warned_of():
    net = river([10, 10], n_lakes=1)
    sdp.set_storage(net, 0, min_outflow_mw=4)
    with (
        pytest.warns(sdp.StudyWarning, match="50,000 EUR is avoided shortfall"),
        pytest.warns(sdp.StudyWarning, match="misses its min_outflow_mw by 3 MWh"),
    ):
        assert run(net) == pytest.approx(3 * 10_000 - 50)


def ramping(load, start_mw, **ramps):
    net = buses(1)
    profiles(net, 0.5, load=load, most=[10, 10, 2])
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load")
    gen(net, 0, 10, 10, slack=True, **ramps), gen(net, 0, 50, 100)
    net.gen.loc[0, "p_mw"] = start_mw
    return net


@pytest.mark.parametrize("stage_hours", [0.5, 1, 3])
def test_a_ramp_holds_from_the_rows_power_and_across_stages(stage_hours):
    net = ramping([9, 9, 4], 3, ramp_up_mw_per_h=4, ramp_down_mw_per_h=4)
    run(net, stage_hours=stage_hours)
    assert result(net, "gen")[::2] == pytest.approx([5, 6, 4])


def test_a_gen_that_cannot_come_down_dumps_its_surplus():
    net = ramping([1, 1, 1], 6, ramp_down_mw_per_h=4)
    with pytest.warns(sdp.StudyWarning, match="surplus that nobody can take"):
        run(net)
    assert result(net, "bus", "dumped_mw") == pytest.approx([3, 1, 0])


def test_only_its_own_limits_break_a_ramp():
    net = ramping([9, 9, 9], 10, ramp_down_mw_per_h=4)
    sdp.link(net, "gen", 0, "max_p_mw", profile="most")
    with pytest.warns(sdp.StudyWarning, match="move faster than it can ramp"):
        run(net, stage_hours=0.5)
    assert result(net, "gen")[4] == pytest.approx(2)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("ramp_up_mw_per_h", -1, "at least 0"), ("p_mw", 20, "cannot reach"), ("max_p_mw", float("nan"), "needs both")],
)
def test_a_bad_ramp_is_named(column, value, cause):
    net = ramping([1, 1, 1], 0, ramp_up_mw_per_h=4, ramp_down_mw_per_h=4)
    net.gen.loc[0, column] = value
    with pytest.raises(sdp.InputError, match=cause):
        sdp.check_net(net)


def test_a_state_must_be_tied():
    net = river([1, 2])
    sdp.create_state(net, "budget", 1, 0, 1)
    for constraints in (None, lambda model, net: None):
        with pytest.raises(sdp.InputError, match="nothing says how 'budget' changes"):
            run(net, extra_constraints=constraints)
    with pytest.raises(sdp.InputError, match=r"initial \(2\) lies outside"):
        sdp.create_state(net, "budget", 2, 0, 1)


@pytest.mark.parametrize(
    ("rule", "error", "cause"),
    [
        (
            lambda m, t: m.inflow_mw[1, t] == m.discharge_mw[0, t],
            sdp.InputError,
            "inflow_mw of storage 1, which is an input and not a decision",
        ),
        (lambda m, t: m.inflow_mw[1, t] == 3, sdp.InputError, "is an input and not a decision"),
        (
            lambda m, t: m.inflow_mw[1, t] >= 1 + m.discharge_mw[0, t],
            sdp.SolveError,
            "inflow_mw is an input that the optimisation cannot change",
        ),
        (lambda m, t: m.spill_mw[1, t] == m.inflow_mw[1, t] / 2, None, None),
    ],
)
def test_data_can_be_read_but_not_tied(rule, error, cause):
    def constraints(model, net):
        model.tie = pyo.Constraint(model.steps, rule=rule)

    if error is None:
        assert run_quietly(river([1, 2]), extra_constraints=constraints) == pytest.approx(-20)
        return
    with pytest.raises(error, match=cause):
        run_quietly(river([1, 2]), extra_constraints=constraints)


def test_a_gen_that_consumes_breaks_its_ramp_if_nothing_can_supply_it():
    net = buses(1)
    profiles(net, unused=[0, 0])
    gen(net, 0, 10, 5, -5, slack=True, ramp_up_mw_per_h=2)
    net.gen["p_mw"] = -5.0
    with pytest.warns(sdp.StudyWarning, match="Gen 0 can consume power"):
        run(net, stage_hours=1)
    assert result(net, "gen") == pytest.approx([0, 0])


def test_what_a_ramping_gen_dumps_is_no_reserve():
    net = ramping([2, 2, 2], 2, ramp_up_mw_per_h=8)
    net.bus["dump_eur_per_mwh"] = 0.0
    sdp.create_reserve(net, "lower", "down", {"gen": [0]}, required_mw=4)
    with pytest.warns(sdp.StudyWarning, match="falls short by 3 MW h"):
        run(net)
    assert result(net, "reserve", "held_mw") == pytest.approx([2, 2, 2])


def test_prices_that_a_trace_of_dumping_sets_are_warned_of():
    net = ramping([1, 1, 1], 3.0001, ramp_down_mw_per_h=4)
    with pytest.warns(sdp.StudyWarning) as caught:
        run(net)
    assert result(net, "bus", "lam_p")[0] == pytest.approx(-10_000)
    assert any("res_sdp_earnings rest on that penalty" in str(warning.message) for warning in caught)


def test_a_list_in_place_of_one_label_is_refused():
    net = river([1, 2])
    with pytest.raises(sdp.InputError, match=r"net.storage: \[0\] is not one label"):
        sdp.create_cascade(net, [0], 1)
    with pytest.raises(sdp.InputError, match=r"net.ext_grid: \[0\] is not one label"):
        sdp.create_tariff(net, [0], buy=1)
