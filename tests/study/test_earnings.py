"""What a storage earns, and what more of it is worth."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import quietly
from small_nets import first_days
from traders import ETA, best_trade, daily_prices, trader

import pp_sdp as sdp

PRICES = daily_prices(24) + np.random.default_rng(0).normal(0, 6, 24)


def earnings(net, **settings):
    sdp.run_sdp(net, **settings)
    return net.res_sdp_earnings.set_index("storage")


def finite_differences(net, storage=0, **settings):
    """The fall in cost for a MWh and for a MW, each from a smaller and a larger size."""

    def cost(energy, power):
        changed = copy.deepcopy(net)
        sdp.set_storage(changed, storage, energy * mwh, charge_mw=power * mw, discharge_mw=power * mw)
        sdp.run_sdp(changed, n_paths=0, **settings)
        return changed.res_sdp_summary.expected_cost_eur[0]

    mwh, mw = net.storage.loc[storage, ["max_e_mwh", "max_p_mw"]]
    return (cost(0.99, 1) - cost(1.01, 1)) / (0.02 * mwh), (cost(1, 0.99) - cost(1, 1.01)) / (0.02 * mw)


def capacity_values(table, storage=0):
    return tuple(table.loc[storage, ["energy_value_eur_per_mwh", "power_value_eur_per_mw"]])


@pytest.mark.parametrize("soc_percent", [0, 50, 100])
@pytest.mark.parametrize("n_storages", [1, 2])
def test_a_price_takers_profit_is_its_saving_from_any_level(soc_percent, n_storages):
    net = trader(PRICES, soc_percent=soc_percent)
    if n_storages == 2:
        sdp.create_storage(net, 0, 5, charge_mw=1, discharge_mw=1, eta_charge=ETA, eta_discharge=ETA, soc_percent=20)
    table = earnings(net, n_paths=2)
    best = [best_trade(PRICES, (mwh, mwh))[0] for mwh in net.storage.max_e_mwh]
    assert table.profit_eur.tolist() == pytest.approx(best, rel=1e-4)
    assert table.profit_eur.sum() == pytest.approx(net.res_sdp_summary.storage_saving_eur[0], rel=1e-4)
    assert table.profit_eur_per_year.tolist() == pytest.approx(365 * table.profit_eur)
    assert table.profit_eur_q05.tolist() == pytest.approx(table.profit_eur_q95.tolist())


@pytest.mark.parametrize("soc_percent", [0, 100])
def test_likewise_on_a_finite_horizon_with_wear_and_a_discount(soc_percent):
    net = trader(PRICES, soc_percent=soc_percent, wear_eur_per_mwh=4)
    pp.create_storage(net, 0, 0, 1, controllable=False, index=7)
    with quietly():
        table = earnings(net, horizon="finite", end_value_eur_per_mwh=75, discount=0.98, n_paths=1)
    assert table.profit_eur.to_dict() == pytest.approx({0: net.res_sdp_summary.storage_saving_eur[0]})
    assert table.cycles[0] == pytest.approx(net.res_sdp_storage.discharge_mw.sum() / ETA / 2)


@pytest.mark.parametrize("soc_percent", [0, 100])
def test_under_noise_it_is_so_within_its_error(soc_percent):
    net = trader(PRICES, "error", soc_percent=soc_percent)
    sdp.create_ar_noise(net, "error", 1, 0.1, 0.9)
    row = earnings(net, n_paths=300).loc[0]
    assert row.profit_eur == pytest.approx(net.res_sdp_summary.storage_saving_eur[0], abs=4 * row.profit_se_eur)
    assert row.profit_se_eur < 0.02 * row.profit_eur
    assert row.profit_eur_q05 < row.profit_eur_q25 < row.profit_eur < row.profit_eur_q75 < row.profit_eur_q95


@pytest.mark.parametrize("settings", [{}, {"horizon": "finite", "end_value_eur_per_mwh": 120, "discount": 0.99}])
@pytest.mark.parametrize("storage", [0, 1])
def test_capacity_values_of_a_certain_study_match_finite_differences(settings, storage):
    net = trader(PRICES, soc_percent=0, grid_mw=1.23, mwh=2.3)
    if storage:
        sdp.create_storage(net, 0, 1.1, charge_mw=0.4, discharge_mw=0.4, soc_percent=0, wear_eur_per_mwh=3)
    found = capacity_values(earnings(net, n_paths=1, **settings), storage)
    assert found == pytest.approx(finite_differences(net, storage, **settings), rel=0.01, abs=0.01)


@pytest.mark.parametrize(("grid_mw", "mean_price"), [(np.inf, 80), (0.7, 80), (np.inf, -5)])
def test_capacity_values_under_noise_match_finite_differences(grid_mw, mean_price):
    """The levels stand on corners of the future cost, where the duals of single solves would count twice."""
    net = trader(PRICES - 80 + mean_price, "error", additive=True, grid_mw=grid_mw, mwh=2.3)
    sdp.create_discrete_noise(net, {"error": [-8, 0, 8]})
    with quietly():
        found = capacity_values(earnings(net, n_paths=600))
        expected = finite_differences(net)
    assert found == pytest.approx(expected, abs=0.04 * max(expected))


def test_exact_cuts_give_a_price_taker_the_values_that_it_has_alone():
    net = trader(PRICES, "error", additive=True, soc_percent=0)
    sdp.create_discrete_noise(net, {"error": [-8, 0, 8]})
    alone = finite_differences(net, horizon="finite")
    sdp.create_storage(net, 0, 6, charge_mw=0.5, discharge_mw=0.5, eta_charge=0.9, eta_discharge=0.9, soc_percent=0)
    with quietly():
        table = earnings(net, horizon="finite", method=sdp.SDDP(gap_percent=0, max_iterations=40), n_paths=200)
    assert capacity_values(table) == pytest.approx(alone, abs=0.04 * max(alone))


def test_a_power_limit_that_follows_a_profile_keeps_its_shape():
    net = trader(PRICES - 75, mwh=5.3)
    sdp.add_profiles(net, (0 * PRICES + np.tile([1, 0.5, 0, 0.8], 6)).to_frame("plugged in"))
    for limit in ("min_p_mw", "max_p_mw"):
        sdp.link(net, "storage", 0, limit, profile="plugged in", relative=True)
    with quietly():
        assert capacity_values(earnings(net, n_paths=1)) == pytest.approx(finite_differences(net), rel=0.01)


def test_a_storage_that_moves_prices_earns_less_than_it_saves():
    net = first_days(sdp.networks.four_bus("storage"), 2)
    row = earnings(net, n_paths=20).loc[0]
    paths = sdp.simulate(net, n_paths=20)
    revenue = paths.table("storage", "revenue_eur")[0].unstack().sum(axis=1)
    end = paths.table("storage", "e_mwh")[0].unstack().iloc[:, -1].to_numpy()
    change = sdp.sev(net, 16, end) - sdp.sev(net, 16, 1.6)
    assert row.profit_eur == pytest.approx((revenue + change).mean(), abs=0.05)
    assert row.profit_eur < net.res_sdp_summary.storage_saving_eur[0]
