"""How large a storage should be, and where."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly, solved
from small_nets import first_days, gen, profiles, triangle
from traders import ETA, best_trade, daily_prices, trader

import pp_sdp as sdp

ETAS = {"eta_charge": ETA, "eta_discharge": ETA}


def prices(seed):
    return daily_prices(24) + np.random.default_rng(seed).normal(0, 8, 24)


def size(net, costs, **settings):
    return sdp.size_storage(net, 0, eur_per_mwh_year=costs[0], eur_per_mw_year=costs[1], n_paths=1, **settings)


@pytest.mark.parametrize(
    ("seed", "costs", "grid_mw", "mwh", "settings"),
    [(0, (8000, 5000), 1, 2, {}), (1, (9000, 3000), 3, 0.5, {}), (2, (3000, 10_000), 0.5, 20, {"horizon": "finite"})],
)
def test_the_best_size_is_that_of_one_linear_program(seed, costs, grid_mw, mwh, settings):
    net = trader(prices(seed), grid_mw=grid_mw, mwh=mwh, mw=mwh / 2, soc_percent=0)
    before = pp.to_json(net)
    sizes = size(net, costs, **settings)
    start = 0 if settings else None
    best = 365 * best_trade(prices(seed), (0, None), (0, None), np.array(costs) / 365, grid_mw, start)[0]
    assert 0.99 * best <= sizes.net_benefit_eur_per_year[0] <= best * (1 + 1e-4)
    assert sizes.net_benefit_eur_per_year.is_monotonic_decreasing
    assert len(sizes) <= 15
    assert pp.to_json(net) == before
    assert "Best" in sdp.plot_sizes(sizes).get_legend().get_texts()[0].get_text()


def test_the_energy_at_the_start_is_no_gift_and_a_wild_first_guess_does_no_harm():
    with pytest.warns(sdp.StudyWarning, match="every size starts empty"):
        sizes = size(trader(prices(0), grid_mw=1, mwh=2000, mw=1000), (8000, 5000), horizon="finite")
    best = 365 * best_trade(prices(0), (0, None), (0, None), (8000 / 365, 5000 / 365), 1, start=0)[0]
    assert sizes.net_benefit_eur_per_year[0] == pytest.approx(best, rel=0.006)
    assert not sizes.duplicated().any()


@pytest.mark.parametrize("kind", ["min_outflow", "cascade", "constraints"])
def test_a_storage_that_holds_a_reserve_is_sized_beside_other_features(kind):
    """The best size's benefit is that of two plain runs, of which the second has no use of the storage."""
    net = trader(prices(0)[:4], grid_mw=2, soc_percent=0)
    settings = {"extra_constraints": lambda model, net: None} if kind == "constraints" else {}
    if kind == "cascade":
        sdp.create_cascade(net, 0, sdp.create_storage(net, 0, 4, charge_mw=0, discharge_mw=1, inflow_mw=0.3))
    if kind == "min_outflow":
        sdp.set_storage(net, 0, min_outflow_mw=0.1, outflow_shortfall_eur_per_mwh=100)
    without = copy.deepcopy(net)
    sdp.set_storage(without, 0, 0, charge_mw=0, discharge_mw=0)
    sdp.create_reserve(net, "fcr", "both", {"storage": [0]}, price_eur_per_mw_h=8, hours=0.5)
    with quietly():
        mwh, mw, benefit = size(net, (9000, 6000), max_e_mwh=10, max_power_mw=3, **settings).iloc[0]
    sdp.set_storage(net, 0, mwh, charge_mw=mw, discharge_mw=mw)
    saving = solved(without, horizon="infinite").training.cost - solved(net, horizon="infinite").training.cost
    assert benefit == pytest.approx(saving * 8760 / 4 - 9000 * mwh - 6000 * mw, rel=1e-3)
    assert benefit > 0


def test_a_cost_far_above_any_saving_builds_nothing():
    assert size(trader(prices(0), grid_mw=1), (1e12, 1e12)).iloc[0].tolist() == [0, 0, 0]


def test_a_size_of_zero_is_an_answer():
    assert size(trader(prices(0), grid_mw=1), (40_000, 20_000)).iloc[0].tolist() == [0, 0, 0]


def test_a_price_taker_needs_a_largest_size():
    with pytest.warns(sdp.StudyWarning, match="still grows.*Give max_e_mwh or max_power_mw"):
        size(trader(prices(0)), (5000, 5000))
    best = 365 * best_trade(prices(0), (0, None), (0, 3), (5000 / 365, 5000 / 365))[0]
    assert size(trader(prices(0)), (5000, 5000), max_power_mw=3).iloc[0, 2] == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"storage": 3}, "storage is 3"),
        ({"eur_per_mw_year": -1}, "eur_per_mw_year is -1"),
        ({"eur_per_mwh_year": 1e20}, "eur_per_mwh_year is 1e\\+20"),
        ({"n_paths": 0}, "n_paths is 0"),
        ({"end_value_eur_per_mwh": pd.DataFrame()}, "one size only"),
    ],
)
def test_sizing_refuses_bad_input(arguments, cause):
    with pytest.raises(sdp.InputError, match=cause):
        sdp.size_storage(trader(prices(0)), **{"storage": 0, "eur_per_mwh_year": 1, "eur_per_mw_year": 1} | arguments)


def congested(noise):
    net = triangle()
    gen(net, 2, 80)
    profiles(net, demand=65 + 30 * np.sin(np.arange(12) * np.pi / 6))
    sdp.link(net, "load", 0, "p_mw", profile="demand", noise=noise and "error")
    if noise == "independent":
        sdp.create_normal_noise(net, "error", 1, 0.15)
    elif noise:
        sdp.create_ar_noise(net, "error", 1, 0.15, 0.9)
    return net


@pytest.mark.parametrize(
    ("noise", "settings"),
    [
        (None, {}),
        ("independent", {}),
        ("memory", {}),
        ("independent", {"horizon": "finite", "end_value_eur_per_mwh": 20}),
    ],
)
def test_a_sites_figure_is_that_of_a_real_run_with_a_small_storage(noise, settings):
    net = congested(noise)
    sdp.run_sdp(net, n_paths=0, **settings)
    sites = sdp.site_storage(net, hours=2, **ETAS).profit_eur_per_mw_year
    assert sites[2] > sites[1] > 0
    for bus in (1, 2):
        real = copy.deepcopy(net)
        sdp.create_storage(real, bus, 0.02, charge_mw=0.01, discharge_mw=0.01, soc_percent=0, **ETAS)
        sdp.run_sdp(real, n_paths=1, **settings)
        assert sites[bus] == pytest.approx(real.res_sdp_summary.storage_saving_eur[0] / 0.01 * 730, rel=0.02)


def test_beside_a_storage_it_earns_what_more_of_that_storage_would_save():
    net = first_days(sdp.networks.four_bus("storage"), 3)
    sdp.run_sdp(net, n_paths=1)
    sites = sdp.site_storage(net, hours=4, eta_charge=0.95, eta_discharge=0.95)
    assert sdp.plot_sites(net, sites).get_title("left").startswith("Profit of a new storage")
    cost = net.res_sdp_summary.expected_cost_eur[0]
    sdp.set_storage(net, 0, 4 * 0.804, charge_mw=0.804, discharge_mw=0.804)
    sdp.run_sdp(net, n_paths=0)
    saved = (cost - net.res_sdp_summary.expected_cost_eur[0]) / 0.004 * 8760 / 72
    assert sites.profit_eur_per_mw_year[2] == pytest.approx(saved, rel=0.05)


def test_a_site_at_negative_prices():
    net = trader(prices(0) - 85)
    with quietly():
        sdp.run_sdp(net, n_paths=0)
    found = sdp.site_storage(net, hours=2, **ETAS).profit_eur_per_mw_year[0]
    assert found == pytest.approx(365 * best_trade(prices(0) - 85)[0], rel=0.01)
