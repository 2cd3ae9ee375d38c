"""Tariffs, and the bill."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import studies
from helpers import quietly
from small_nets import buses, gen, profiles, result, run

import pp_sdp as sdp


def site(load, start="2025-03-30", step_hours=1, battery=True, **tariff):
    net = buses(1)
    times = pd.date_range(start, periods=len(load), freq=pd.Timedelta(hours=step_hours), tz="Europe/Berlin")
    sdp.add_profiles(net, pd.DataFrame({"load": load, "buy": 80 + 30 * np.sin(np.arange(len(load)) / 2)}, times))
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load")
    sdp.create_tariff(net, pp.create_ext_grid(net, 0), **{"buy": "buy", "sell": 20, "peak_eur_per_mw": 300} | tariff)
    if battery:
        sdp.create_storage(net, 0, 2.3, charge_mw=1, discharge_mw=1, eta_charge=0.9, eta_discharge=0.9, soc_percent=0)
    return net


def bill_by_hand(net, imports, peak_so_far_mw):
    """By path and month, from imports by time and path."""
    buy = net.sdp_profile.buy.to_numpy()[:, None]
    energy = (buy * imports.clip(lower=0) + 20 * imports.clip(upper=0)).groupby(imports.index.month).sum()
    peaks = imports.groupby(imports.index.month).max().clip(lower=0)
    peaks.iloc[0] = peaks.iloc[0].clip(lower=peak_so_far_mw)
    return energy + 300 * peaks


def test_the_bill_is_that_worked_out_by_hand_across_a_clock_change_and_a_months_end():
    load = np.random.default_rng(0).uniform(-1, 2, 54)
    load[46:48] = 2.5, 3  # 23:00 on 31 March by the local clock, and the hour after it
    net = site(load, peak_so_far_mw=1.2)
    sdp.link(net, "load", 0, "p_mw", profile="load", noise="demand")
    sdp.create_discrete_noise(net, {"demand": [0.8, 1.2]})
    with quietly():
        sdp.run_sdp(net, horizon="finite", stage_hours=5, method=sdp.SDDP(max_iterations=8), n_paths=5)
    paths = sdp.simulate(net, n_paths=5)
    times = sdp.result_frame(net, "bus", "lam_p").index

    def by_time(element):
        return paths.table(element, "p_mw")[0].unstack("path").set_axis(times)

    bill = net.res_sdp_bill
    expected = bill_by_hand(net, by_time("ext_grid"), 1.2)
    assert bill.period.tolist() == ["2025-03", "2025-04"]
    assert bill.total_eur.tolist() == pytest.approx(expected.mean(axis=1).tolist())
    assert bill.total_eur.tolist() == pytest.approx((bill.import_eur + bill.export_eur + bill.peak_eur).tolist())
    assert paths.cost_eur == pytest.approx(expected.sum())
    assert net.res_sdp_ext_grid.cost_eur.sum() == pytest.approx(bill.total_eur.sum())
    assert bill.no_storage_total_eur.tolist() == pytest.approx(
        bill_by_hand(net, by_time("load"), 1.2).mean(axis=1).tolist()
    )
    assert sdp.compare(net, n_paths=5).cost_eur["no_storage"] == pytest.approx(bill.no_storage_total_eur.sum())


@pytest.mark.parametrize(("period", "n_charges"), [("month", 3), ("year", 2), ("study", 1)])
@pytest.mark.parametrize("horizon", ["finite", "infinite"])
def test_each_period_is_charged_in_full(period, n_charges, horizon):
    net = site([2.0] * 3, "2024-12-10", 24 * 30, battery=False, buy=0, sell=0, peak_period=period)
    assert run(net, horizon=horizon) == pytest.approx(600 * n_charges)
    assert len(net.res_sdp_bill) == n_charges


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
def test_the_saving_and_the_capacity_values_count_the_peak(horizon):
    net = site(1 + np.sin(np.arange(12) / 2) + np.arange(12) / 20)
    sdp.set_storage(net, 0, 0.8)  # so small that more of it is worth something
    cost = run(net, horizon=horizon)
    idle = copy.deepcopy(net)
    idle.storage["in_service"] = False
    assert net.res_sdp_summary.storage_saving_eur[0] == pytest.approx(run(idle, horizon=horizon) - cost)
    value = net.res_sdp_earnings.energy_value_eur_per_mwh[0]
    assert value > 1
    sdp.set_storage(net, 0, 0.801)
    assert value == pytest.approx((cost - run(net, horizon=horizon)) / 0.001, rel=1e-3)


def test_a_battery_is_sized_for_a_peak():
    """Each MW and MWh takes one MW off the peak, until the two hours are level at 2 MW."""
    net = site([1.0, 3.0], buy=0, sell=0, peak_eur_per_mw=10, battery=False)
    sdp.create_storage(net, 0, 0.3, charge_mw=0.2, discharge_mw=0.2)
    with pytest.warns(sdp.StudyWarning, match="pays the peak charge 4.38e.03 times and not 12"):
        sizes = sdp.size_storage(net, 0, eur_per_mwh_year=10_000, eur_per_mw_year=10_000, n_paths=1)
    assert sizes.iloc[0].tolist() == pytest.approx([1, 1, 43_800 - 20_000], rel=0.01)


def test_without_a_peak_it_needs_no_state_and_prices_lie_between_its_two():
    net = site([1.0, -1.0, 0.5], peak_eur_per_mw=0)
    run(net, stage_hours=1)
    assert net.res_sdp_summary.method[0] == "SDP"
    assert "res_sdp_state" not in net
    prices = result(net, "bus", "lam_p")
    assert ((prices >= 20 - 1e-9) & (prices <= net.sdp_profile.buy + 1e-9)).all()
    assert net.res_sdp_bill.no_storage_export_mwh[0] == pytest.approx(1)


def test_selling_above_buying_is_refused_with_its_steps():
    with pytest.raises(sdp.InputError, match=r"sell is above buy at step 0, 1, 6, 7, the first at 2025-03-30T00:00"):
        sdp.check_net(site([1.0] * 8, sell=95))
    with pytest.raises(sdp.InputError, match=r"sell \(20\) is above buy \(10\)"):
        site([1.0] * 8, buy=10)


@pytest.mark.parametrize(
    ("tariff", "cause"),
    [
        ({"peak_period": "week"}, "month, year, study"),
        ({"peak_eur_per_mw": -1}, "peak_eur_per_mw is -1"),
        ({"buy": None}, "or the name of a profile"),
        ({"buy": "spot"}, "no profile 'spot'"),
        ({"noise": "market"}, "no noise 'market'"),
    ],
)
def test_a_bad_tariff_is_named(tariff, cause):
    with pytest.raises(sdp.InputError, match=cause):
        sdp.check_net(site([1.0] * 2, **tariff))


def test_a_peak_needs_a_limit_and_a_second_cost_is_warned_of():
    net = buses(1)
    profiles(net, price=[1, 2])
    sdp.create_tariff(net, pp.create_ext_grid(net, 0), buy=5, peak_eur_per_mw=1)
    gen(net, 0, 1, min_mw=-np.inf)
    with pytest.raises(sdp.InputError, match="column max_p_mw: its peak is charged, but nothing limits its import"):
        sdp.check_net(net)
    net.gen["min_p_mw"] = 0.0
    pp.create_poly_cost(net, 0, "ext_grid", 3)
    with pytest.warns(sdp.StudyWarning, match="both are paid"):
        sdp.check_net(net)


@pytest.mark.parametrize("step_hours", [1, 0.25])
def test_load_is_not_shed_to_save_on_the_peak_unless_its_own_price_says_so(step_hours):
    net = site([1, 3, 1, 1], step_hours=step_hours, battery=False, peak_eur_per_mw=15_000)
    run(net, horizon="finite")
    assert net.res_sdp_bill.peak_mw.item() == pytest.approx(3)
    net.load["shedding_eur_per_mwh"] = 10_000
    run(net, horizon="finite")
    assert net.res_sdp_bill.peak_mw.item() < 1.001


def test_a_dear_peak_is_not_paid_before_it_comes():
    """Paying early costs the same by the cuts, so only a tie-breaker prevents it."""
    net = studies.commercial_site(3, noisy=False)
    sdp.run_sdp(net, horizon="finite", n_paths=1)
    bill = net.res_sdp_bill.sum(numeric_only=True)
    summary = net.res_sdp_summary.iloc[0]
    assert summary.simulated_cost_eur == pytest.approx(bill.total_eur)
    assert summary.storage_saving_eur == pytest.approx(bill.no_storage_total_eur - bill.total_eur, abs=1e-3)


PEAK = "peak_mw of ext_grid 0"


def uncertain_site(load, **more):
    net = site(load, **more)
    sdp.link(net, "load", 0, "p_mw", profile="load", noise="demand")
    sdp.create_discrete_noise(net, {"demand": [0.9, 1.1]})
    return net


@pytest.mark.parametrize("battery", [False, True])
def test_a_replay_above_any_foreseen_peak_pays_for_it_once_in_each_period(battery):
    net = uncertain_site([1.0] * 6, start="2025-03-31 20:00", battery=battery)
    run(net, horizon="finite", stage_hours=1, n_paths=1)
    observed = pd.DataFrame({"demand": [5.0, 5, 6, 1, 4, 4]})
    paths = sdp.simulate(net, observed=observed)
    imports = paths.table("ext_grid", "p_mw")[0].unstack("path").set_axis(sdp.result_frame(net, "bus", "lam_p").index)
    assert paths.cost_eur == pytest.approx(bill_by_hand(net, imports, 0).sum())
    assert imports.max().item() <= 6 + 1e-9
    if battery:
        costs = sdp.compare(net, observed=observed).cost_eur
        assert costs["no_storage"] == pytest.approx(net.sdp_profile.buy @ observed.demand + 300 * (6 + 4))
        assert costs["perfect_foresight"] <= costs.min() + 1e-6


def test_dispatch_takes_any_peak_so_far_but_in_stage_0_only_the_tariffs():
    net = site([1.0] * 2, peak_so_far_mw=0.5)
    run(net, horizon="finite", stage_hours=1)
    now = sdp.dispatch(net, 1, 0, states={PEAK: 9})
    assert now["state"].value.item() == pytest.approx(9)
    assert now["ext_grid"].cost_eur.item() == pytest.approx(net.sdp_profile.buy[1])
    assert sdp.dispatch(net, 0, 0, states={PEAK: 0.5})["state"].value.item() == pytest.approx(1)
    with pytest.raises(sdp.InputError, match=r"peak_so_far_mw, which is 0\.5"):
        sdp.dispatch(net, 0, 0, states={PEAK: 2})


def test_a_peak_that_was_never_simulated_is_warned_of():
    net = site([1.0] * 2)
    run(net, horizon="finite", stage_hours=1, n_paths=0)
    for use in (sdp.dispatch, sdp.smv, sdp.bid_curve, lambda net, stage, _: sdp.end_value(net, stage)):
        with pytest.warns(sdp.StudyWarning) as caught:
            use(net, 1, 0)
        assert [warning.filename for warning in caught if PEAK in str(warning.message)] == [__file__]
    sdp.dispatch(net, 1, 0, states={PEAK: 1})
    sdp.dispatch(net, 0, 0)


def test_the_bill_holds_the_losses_of_the_ac_power_flow():
    net = uncertain_site([20.0] * 3, battery=False)
    net.load["bus"] = pp.create_bus(net, net.bus.vn_kv[0])
    pp.create_line_from_parameters(net, 0, 1, 1, 20, 10, 0, 1, max_loading_percent=100)
    cost = run(net, horizon="finite", stage_hours=1, formulation="linear_ac", n_paths=4)
    imports = sdp.simulate(net, n_paths=4).table("ext_grid", "p_mw")[0].unstack("path")
    imports.index = sdp.result_frame(net, "bus", "lam_p").index
    assert net.res_sdp_bill.total_eur.item() == pytest.approx(bill_by_hand(net, imports, 0).mean(axis=1).item())
    mean_peak_mw = (7 * 22 + 18) / 8
    without_losses = 20 * net.sdp_profile.buy.sum() + 300 * mean_peak_mw
    assert 1.03 < cost / without_losses < 1.04  # the line loses 3.5%, and its peak is paid for once


@pytest.mark.parametrize("settings", [{}, {"horizon": "finite"}, {"horizon": "finite", "discount": 0.99}])
def test_without_noise_the_prices_count_the_peak_charge_once(settings):
    net = site(0.55 + 0.25 * np.cos(np.pi * (np.arange(72) - 18) / 12), "2025-09-01", buy=100, peak_eur_per_mw=9000)
    sdp.set_storage(net, 0, 0.6, soc_percent=50)
    sdp.run_sdp(net, n_paths=1, **settings)
    bill = net.res_sdp_bill.iloc[0]
    assert sdp.simulate(net, n_paths=1).table("bus", "lam_p")[0].tolist() == pytest.approx(
        net.res_sdp_bus.lam_p.tolist()
    )
    assert net.res_sdp_earnings.profit_eur[0] <= net.res_sdp_summary.storage_saving_eur[0] + 1e-3
    if "discount" not in settings:
        assert net.res_sdp_ext_grid.revenue_eur.sum() == pytest.approx(bill.total_eur, rel=1e-4)
