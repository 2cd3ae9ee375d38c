"""The policy beside perfect foresight and the simple ones."""

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.core as pyo
import pytest
from helpers import quietly
from small_nets import first_days
from studies import battery_and_hydrogen, markov_four_bus, split_four_bus

import pp_sdp as sdp

HOURLY = {"stage_hours": 1, "horizon": "finite"}


def trader(first_price, n_storages=1):
    """An empty 1 MWh store can fill in the first hour. In the second, at 100 EUR/MWh, 1 MW may be needed."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    sdp.add_profiles(net, pd.DataFrame({"price": [first_price, 100], "demand": [0, 1]}), step_hours=1)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus, min_p_mw=0), "cost", profile="price")
    sdp.link(net, "load", pp.create_load(net, bus, 1), "p_mw", profile="demand", noise="coin")
    sdp.create_discrete_noise(net, {"coin": [0, 1]}, probabilities=[0.25, 0.75])
    for _ in range(n_storages):
        sdp.create_storage(net, bus, 1 / n_storages, charge_mw=1, discharge_mw=1, soc_percent=0)
    return net


@pytest.mark.parametrize("n_storages", [1, 2])
def test_each_policy_costs_what_a_hand_calculation_says(n_storages):
    net = trader(60, n_storages)
    sdp.run_sdp(net, **HOURLY)
    observed = [pd.DataFrame({"coin": [0, coin]}) for coin in (0, 1)]
    costs = sdp.compare(net, observed=observed, by_path=True).cost_eur.unstack()
    # A MWh bought at 60 saves 75 on average, so the policy buys it all. The mean forecast buys 0.75.
    expected = {
        "policy": [60, 60],
        "perfect_foresight": [0, 60],
        "mean_forecast": [45, 70],
        "no_look_ahead": [0, 100],
        "no_storage": [0, 100],
    }
    for name, values in expected.items():
        assert costs.loc[name].tolist() == pytest.approx(values, abs=1e-6)
    means = sdp.compare(net, observed=observed)
    assert means.loc["no_storage", ["difference_eur", "difference_se_eur"]].tolist() == pytest.approx([-10, 50])


def test_energy_left_at_the_end_is_valued_alike_for_all():
    net = trader(60)
    net.storage["soc_percent"] = 50
    sdp.run_sdp(net, end_value_eur_per_mwh=70, discount=0.9, **HOURLY)
    table = sdp.compare(net, observed=pd.DataFrame({"coin": [0, 0]}))
    worth = 0.5 * 70 * 0.9**2
    assert table.loc["policy", ["cost_eur", "end_value_eur"]].tolist() == pytest.approx([30 - worth, worth])
    assert table.cost_eur[["perfect_foresight", "no_look_ahead", "no_storage"]].tolist() == pytest.approx([0, 0, 0])


def ramp(model, net):
    p = model.p_mw
    model.ramp = pyo.Constraint([1, 2], rule=lambda _, t: (-0.1, p["storage", 0, t] - p["storage", 0, t - 1], 0.1))


STUDIES = {
    "infinite": (lambda: sdp.networks.four_bus("storage"), {}),
    "scarce": (lambda: sdp.networks.four_bus("renewable"), {"formulation": "ptdf", "stage_hours": 4}),
    "markov": (lambda: markov_four_bus("storage", ["sunny", "overcast"]), {"discount": 0.98}),
    "risk": (lambda: sdp.networks.four_bus("storage"), {"risk": sdp.CVaR(tail_probability=0.2, weight=0.5)}),
    "cuts": (lambda: split_four_bus("storage"), {"method": sdp.SDDP(max_iterations=4), "horizon": "finite"}),
    "fitted": (battery_and_hydrogen, {"method": sdp.SDP(max_iterations=1), "horizon": "finite"}),
    "ramp": (lambda: sdp.networks.four_bus("storage"), {"extra_constraints": ramp, "method": sdp.SDP(levels=5)}),
}


@pytest.mark.parametrize("study", STUDIES)
def test_perfect_foresight_is_never_dearer_than_any_policy(study):
    make, options = STUDIES[study]
    net = first_days(make(), 2 if study == "markov" else 1)
    with quietly():
        sdp.run_sdp(net, n_paths=0, **options)
        costs = sdp.compare(net, n_paths=6, by_path=True).cost_eur.unstack()
    assert (costs.loc["perfect_foresight"] <= costs.drop("no_storage").min() + 1e-3).all()
    if study == "scarce":  # elsewhere the saving is so small that a few paths, or an unfinished policy, may lose it
        assert costs.loc["policy"].mean() < costs.loc["no_storage"].mean()


def test_the_policy_meets_the_paths_of_simulate():
    net = sdp.networks.four_bus("renewable")
    sdp.run_sdp(net, n_paths=8, seed=3)
    own = sdp.compare(net, n_paths=8, seed=3, by_path=True).loc["policy"]
    np.testing.assert_allclose(
        own.cost_eur + own.end_value_eur, sdp.simulate(net, n_paths=8, seed=3).cost_eur, atol=1e-9
    )
    assert own.energy_not_served_mwh.mean() == pytest.approx(net.res_sdp_summary.energy_not_served_mwh[0])


def test_the_saving_in_the_summary_is_the_cost_without_storage_less_that_with():
    net = trader(60)
    sdp.run_sdp(net, **HOURLY)
    assert net.res_sdp_summary.storage_saving_eur[0] == pytest.approx(75 - 60)


def test_a_net_without_storage_has_nothing_to_compare():
    net = sdp.networks.four_bus("thermal")
    sdp.run_sdp(net, n_paths=0)
    with pytest.raises(sdp.InputError, match="no storage"):
        sdp.compare(net)


def test_idle_storages_keep_their_level_so_a_priced_reserve_costs_them_nothing():
    def reserve(model, net):
        model.short = pyo.Var(model.steps, bounds=(0, None))
        model.reserve = pyo.Constraint(model.steps, rule=lambda m, t: m.e_mwh[0, t] + m.short[t] >= 0.25)
        model.cost_eur.expr += 500 * sum(model.short.values())

    net = trader(60)
    net.storage["soc_percent"] = 50
    sdp.run_sdp(net, extra_constraints=reserve, **HOURLY)
    assert sdp.compare(net, observed=pd.DataFrame({"coin": [0, 1]})).cost_eur["no_storage"] == pytest.approx(100)
