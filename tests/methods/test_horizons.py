"""Infinite horizons, against long finite ones and against calculations by hand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from convergence import assert_bound_reaches
from helpers import quietly
from random_studies import random_study, settings, to_net
from small_nets import buses, gen, profiles, run

import pp_sdp as sdp

METHODS = pytest.mark.parametrize(
    "method",
    [sdp.SDP(), sdp.SDP(route="levels"), sdp.SDDP(gap_percent=0.01, max_iterations=500)],
    ids=["curves", "levels", "SDDP"],
)


def market(prices, **storage):
    """A load of 1 MW, power at `prices` times the noise "fuel", and a lossless storage of 1 MWh that starts empty."""
    net = buses(1)
    profiles(net, price=prices)
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price", noise="fuel")
    sdp.create_discrete_noise(net, {"fuel": [1]})
    pp.create_load(net, 0, 1)
    sdp.create_storage(net, 0, **{"max_e_mwh": 1, "charge_mw": 1, "discharge_mw": 1, "soc_percent": 0} | storage)
    return net


def with_chain(net, rows, fuels, initial):
    types = list("abc"[: len(rows)])
    for weather, fuel in zip(types, fuels, strict=True):
        sdp.create_discrete_noise(net, {"fuel": [fuel]}, weather=weather)
    sdp.set_weather_chain(net, pd.DataFrame(rows, types, types), initial=initial, hours=len(net.sdp_profile))
    return net


def for_ever(net, method, **more):
    cost = run(net, horizon="infinite", stage_hours=1, method=method, **more)
    assert net.res_sdp_summary.converged[0]
    return cost


def assert_half_full_is_worth(net, stage, value, weather=None):
    """Cuts are exact only where the policy goes, which here is to a full or an empty storage."""
    if net.res_sdp_summary.method[0] == "SDP":
        assert sdp.smv(net, stage, 0.5, weather=weather) == pytest.approx(value, rel=1e-3)


@METHODS
def test_energy_is_carried_from_the_last_step_to_the_first(method):
    net = market([50, 10])
    assert for_ever(net, method) == pytest.approx(20, rel=1e-4)
    assert net.res_sdp_summary.simulated_cost_eur[0] == pytest.approx(20, rel=1e-4)
    for stage, value in enumerate([50, 10, 50]):
        assert_half_full_is_worth(net, stage, value)
    assert run(net, stage_hours=1, method=method) == pytest.approx(60, rel=1e-4)


@METHODS
@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999])
def test_discount_is_by_stage_and_values_are_in_their_stages_money(method, discount):
    net = market([50, 10])
    cost = 50 + 20 * discount / (1 - discount**2)
    assert for_ever(net, method, discount=discount) == pytest.approx(cost, rel=2e-4)
    assert net.res_sdp_summary.simulated_cost_eur[0] == pytest.approx(cost, rel=2e-4)
    for stage, value in enumerate([50, 10, 50]):
        assert_half_full_is_worth(net, stage, value)


@METHODS
def test_the_end_value_is_paid_above_the_minimum_level_and_discounted(method):
    net = market([10, 10], max_e_mwh=2, min_e_mwh=1, soc_percent=50)
    cost = run(net, stage_hours=1, method=method, end_value_eur_per_mwh=100, discount=0.5)
    assert cost == pytest.approx(10 + 0.5 * 20 - 0.25 * 100)


@METHODS
def test_the_long_run_cost_forgets_a_store_that_lasts_many_passes(method):
    net = market([30, 40], max_e_mwh=15, soc_percent=100, charge_mw=0, inflow_mw=0.25)
    assert for_ever(net, method) == pytest.approx(30 + 0.5 * 40, rel=5e-4)


@METHODS
def test_weather_that_alternates(method):
    net = with_chain(market([10]), [[0, 1], [1, 0]], [1, 5], "a")
    assert for_ever(net, method) == pytest.approx(10, rel=5e-4)
    assert_half_full_is_worth(net, 1, 50, "a")
    assert_half_full_is_worth(net, 1, 10, "b")


@METHODS
def test_weather_that_goes_round_in_three(method):
    net = with_chain(market([10], eta_charge=0.5, charge_mw=2), [[0, 1, 0], [0, 0, 1], [1, 0, 0]], [1, 3, 5], "b")
    assert for_ever(net, method) == pytest.approx((30 + 30 + 0) / 3, rel=5e-4)


@METHODS
def test_weather_that_is_left_for_good_plays_no_part_in_the_long_run(method):
    net = with_chain(market([50, 10]), [[0.5, 0.5], [0, 1]], [1, 3], "a")
    assert for_ever(net, method) == pytest.approx(60, rel=5e-4)


@METHODS
@pytest.mark.parametrize(("initial", "cost"), [("a", 20), ("b", 60), ({"a": 0.25, "b": 0.75}, 50)])
def test_weather_that_never_changes_keeps_its_own_cost(method, initial, cost):
    net = with_chain(market([50, 10]), np.eye(2), [1, 3], initial)
    assert for_ever(net, method) == pytest.approx(cost, rel=5e-4)


@METHODS
def test_weather_that_ends_in_one_of_two_types(method):
    net = with_chain(market([50, 10]), [[0.5, 0.125, 0.375], [0, 1, 0], [0, 0, 1]], [10, 1, 3], "a")
    assert for_ever(net, method) == pytest.approx(50, rel=5e-4)


@pytest.mark.parametrize(
    ("seed", "n_weathers", "risk", "discount"),
    [(0, 1, False, 0.8), (1, 2, False, 1), (2, 1, True, 1), (2, 2, True, 0.8)],
)
def test_a_long_finite_horizon_comes_to_the_same(seed, n_weathers, risk, discount):
    study = random_study(seed, n_weathers=n_weathers, risk=risk, whole_stages=True)
    study = replace(study, discount=discount, end_value=0)
    expected = run(to_net(study, 16), **settings(study))
    if discount == 1:
        expected -= run(to_net(study, 15), **settings(study))
    net, infinite = to_net(study), settings(study, horizon="infinite")
    for route in ("curves", "levels"):
        assert run(net, method=sdp.SDP(route=route), **infinite) == pytest.approx(expected, rel=5e-4)
    assert_bound_reaches(net, expected, infinite, rel=2e-3, above=5e-4)


def test_sweeps_that_do_not_converge_warn_and_say_how_far_off_they_may_be():
    net = sdp.networks.four_bus("renewable")
    with pytest.warns(sdp.StudyWarning, match="stopped after sweep 1. .* The end value did not converge"):
        sdp.run_sdp(net, method=sdp.SDP(max_iterations=1), n_paths=0)
    summary = net.res_sdp_summary.iloc[0]
    assert not summary.converged
    assert summary.iterations == 1
    assert abs(summary.expected_cost_eur - 236.435) <= summary.gap_percent / 100 * summary.expected_cost_eur
    assert net.res_sdp_warning.message.str.contains("did not converge").any()


@pytest.mark.parametrize("discount", [0.9, 1])
def test_under_risk_the_simulated_cost_stays_the_plain_one(discount):
    """The policy fills the storage at the first low price and empties it at the first high one."""
    net = market([10])
    sdp.create_discrete_noise(net, {"fuel": [1, 10]}, probabilities=[0.8, 0.2])
    risk = sdp.CVaR(tail_probability=0.2, weight=0.8)
    for_ever(net, sdp.SDP(), discount=discount, risk=risk, n_paths=2000)
    from_empty, from_full = 0.8 * 20 + 0.2 * 100, 0.8 * 10
    each = 0.2 * from_empty + 0.8 * from_full
    plain = each if discount == 1 else from_empty + each * discount / (1 - discount)
    summary = net.res_sdp_summary.iloc[0]
    assert summary.simulated_cost_eur == pytest.approx(plain, abs=4 * summary.simulated_cost_se_eur)


def vast_reservoir():
    """The inflow covers the dear hour and half of the cheap one, so water is worth the cheap price."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 1)
    sdp.add_profiles(net, pd.DataFrame({"price": [20, 50]}), step_hours=1)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus, min_p_mw=0), "cost", profile="price")
    sdp.create_storage(net, bus, 1e6, charge_mw=0, discharge_mw=1, inflow_mw=0.75)
    return net


def test_sddp_does_not_take_the_draining_of_a_vast_reservoir_for_the_long_run():
    net = vast_reservoir()
    with quietly():
        sdp.run_sdp(net, stage_hours=1, method=sdp.SDDP(max_iterations=60), n_paths=0)
    summary = net.res_sdp_summary.iloc[0]
    assert summary.expected_cost_eur <= 10 + 1e-6 <= summary.policy_cost_eur + 2e-6
    assert not summary.converged or summary.expected_cost_eur > 9.95


def test_water_in_a_reservoir_of_very_many_passes_gets_its_value():
    net = vast_reservoir()
    with quietly():
        sdp.run_sdp(net, stage_hours=1, method=sdp.SDP(max_iterations=40), n_paths=0)
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(0.5 * 20, rel=1e-4)
    assert sdp.smv(net, 0, 5e5) == pytest.approx(20, rel=1e-4)
