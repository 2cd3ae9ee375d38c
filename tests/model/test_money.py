"""Money adds up, also where load is shed or surplus is dumped."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from random_studies import random_study, settings, to_net
from small_nets import EXACT, buses, line, profiles, result, run, run_quietly

import pp_sdp as sdp


def battery_behind_a_line(prices):
    net = buses(2)
    line(net, 0, 1)
    profiles(net, spot=prices)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="spot")
    sdp.create_storage(net, 1, 1, charge_mw=1, discharge_mw=1, soc_percent=0)
    return net


def assert_a_price_taker(net, prices, saving):
    np.testing.assert_allclose(result(net, "bus", "lam_p"), np.repeat(prices, 2))
    np.testing.assert_allclose(result(net, "bus", "lam_p_congestion"), 0, atol=1e-9)
    assert result(net, "storage", "revenue_eur").sum() == pytest.approx(saving)
    assert net.res_sdp_summary.storage_saving_eur[0] == pytest.approx(saving)


@pytest.mark.parametrize("formulation", EXACT)
def test_a_battery_beside_a_load_that_is_shed_earns_the_market_price(formulation):
    net = battery_behind_a_line([50, 500])
    pp.create_load(net, 1, 1, shedding_eur_per_mwh=200)
    run(net, formulation=formulation)
    assert_a_price_taker(net, [50, 500], 450)


@pytest.mark.parametrize("formulation", EXACT)
def test_a_battery_beside_a_surplus_that_is_dumped_earns_the_market_price(formulation):
    net = battery_behind_a_line([-80, 50])
    pp.create_sgen(net, 1, 1)
    net.bus["dump_eur_per_mwh"] = 0.0
    run_quietly(net, formulation=formulation)
    assert_a_price_taker(net, [-80, 50], 130)


@pytest.mark.parametrize("seed", range(6))
def test_what_the_units_pay_in_all_is_the_rent_of_the_full_lines(seed):
    """Cheap shedding, cheap dumping and fixed generation, on a meshed and congested net."""
    rng = np.random.default_rng(seed)
    study = random_study(seed, 1 + seed % 2)
    study = replace(study, loads=[replace(load, shedding_price=rng.uniform(20, 70)) for load in study.loads])
    net = to_net(study)
    for bus in rng.choice(study.n_buses, 2):
        pp.create_sgen(net, bus, rng.uniform(2, 9))
    net.bus["dump_eur_per_mwh"] = rng.uniform(0, 10, study.n_buses)
    method = {1: sdp.SDDP(max_iterations=3), 3: sdp.SDDP(max_iterations=3), 5: sdp.SDP(max_iterations=1)}.get(seed)
    run_quietly(net, **settings(study, method=method, formulation=EXACT[seed // 2 % 2]))
    paths = sdp.simulate(net, n_paths=8)

    def total(element, column):
        return paths.table(element, column).sum(axis=1)

    assert (total("bus", "shed_mw") + total("bus", "dumped_mw")).max() > 0.1
    units = ("gen", "sgen", "load", "storage")
    carried_mwh = study.step_hours * paths.table("line", "p_from_mw").abs()
    rent = (paths.table("line", "shadow_price_eur_per_mwh") * carried_mwh).sum(axis=1)
    np.testing.assert_allclose(-sum(total(unit, "revenue_eur") for unit in units), rent, atol=1e-5)
    dumping = study.step_hours * paths.table("bus", "dumped_mw") @ net.bus.dump_eur_per_mwh
    costs = dumping + sum(total(unit, "cost_eur") for unit in units)
    np.testing.assert_allclose(costs.groupby("path").sum(), paths.cost_eur, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_price_takers_revenue_is_its_saving_whatever_is_shed_or_dumped_beside_it(seed):
    rng = np.random.default_rng(seed)
    prices = rng.uniform(-150, 400, 12)
    net = battery_behind_a_line(prices)
    pp.create_load(net, 1, rng.uniform(0.5, 2), shedding_eur_per_mwh=rng.uniform(50, 200))
    pp.create_sgen(net, 1, rng.uniform(0.5, 2))
    net.bus["dump_eur_per_mwh"] = rng.uniform(0, 20)
    run_quietly(net)
    # The battery holds its MWh through every rise in price. At the end energy is worth 0.
    assert_a_price_taker(net, prices, np.diff(prices, append=0).clip(0).sum())


def site_that_needs_its_battery():
    """An import limit of 1.5 MW, and 2 MW of load in the second hour."""
    net = battery_behind_a_line([50, 60])
    net.ext_grid["max_p_mw"] = 1.5
    profiles(net, demand=[0.5, 2])
    sdp.link(net, "load", pp.create_load(net, 1, 1), "p_mw", profile="demand")
    return net


@pytest.mark.parametrize("method", [sdp.SDP(), sdp.SDDP()])
def test_a_saving_that_rests_on_the_default_shedding_price_says_so(method):
    net = site_that_needs_its_battery()
    with pytest.warns(sdp.StudyWarning, match=r"saving of 4,980 EUR, about 5,000 EUR is avoided shedding"):
        run(net, method=method)
    summary = net.res_sdp_summary.iloc[0]
    assert (summary.avoided_shedding_eur, summary.avoided_dumping_eur) == pytest.approx((5000, 0))


def test_avoided_shedding_at_the_users_own_price_is_reported_without_a_warning():
    net = site_that_needs_its_battery()
    net.load["shedding_eur_per_mwh"] = 300.0
    run(net)
    assert net.res_sdp_summary.avoided_shedding_eur[0] == pytest.approx(150)


def test_a_saving_that_rests_on_the_default_dumping_price_says_so():
    net = battery_behind_a_line([50, 60])
    net.ext_grid["min_p_mw"] = -1.5
    profiles(net, sun=[2, 0])
    sdp.link(net, "sgen", pp.create_sgen(net, 1, 1), "p_mw", profile="sun")
    with pytest.warns(sdp.StudyWarning, match="about 5,000 EUR is avoided dumping"):
        run(net)
