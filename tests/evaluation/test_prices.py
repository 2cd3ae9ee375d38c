"""Prices are the duals of the whole study. The judge is the optimum of the scenario tree, as a load or a size moves."""

from functools import cache

import kink_studies
import numpy as np
import pandapower as pp
import pytest
from helpers import solved
from kink_studies import FEATURES, all_paths, kink_study, settings, to_net
from scipy import stats
from small_nets import buses, gen, profiles, result, run, run_quietly

import pp_sdp as sdp
from pp_sdp.analysis.observed import observed_draws
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.prices import pricing_for
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.study.totals import Ledger

TO_THE_OPTIMUM = sdp.SDDP(gap_percent=1e-7, max_iterations=200, time_limit_s=None)
STUDIES = {
    **{f"mix {seed}": kink_study(seed) for seed in (*range(18), 43, 59, 75, 79, 83)},
    **{name: kink_study(number, [name, "second"], spread=0.1) for number, name in enumerate(FEATURES, 30)},
    "all": kink_study(41, set(FEATURES) - {"square"}),
    "four stages": kink_study(45, ["peak", "ramp"], n_stages=4),
}
each_study = pytest.mark.parametrize("name", STUDIES)


@cache
def ranges(name):
    study = STUDIES[name]
    values = [kink_studies.capacity_value_ranges(study, size) for size in ("mwh", "mw")]
    return kink_studies.price_ranges(study), *values


def outside(values, limits):
    return np.maximum(limits[0] - values, values - limits[1]).clip(0)


def expectations(study, method):
    """The mean price by step, and by storage the profit and the two capacity values, over all paths."""
    solution = solved(to_net(study), **settings(study, method=method, n_paths=0))
    problem, policy = solution.problem, solution.policy
    frames, probabilities = all_paths(study)
    draws, start = observed_draws(problem, frames), Points.initial(problem, len(frames))
    pricing = pricing_for(solution.engine, policy, solution.plans.first_pass(policy))
    ledger = Ledger(problem, solution.training, start, draws, pricing)
    paths = Trajectories.join(rollout(solution.engine, policy, start, draws, outputs=ledger.outputs, pricing=pricing))
    ledger.record(paths)
    by_storage = np.tensordot(probabilities, ledger.accounts.by_path(ledger.end_weights), 1)
    return probabilities @ paths.dispatch["price"][..., 1], *by_storage


@each_study
@pytest.mark.parametrize(
    ("method", "of_prices", "of_values"), [(None, 0.03, 0.05), (TO_THE_OPTIMUM, 1e-4, 1e-3)], ids=["default", "optimum"]
)
def test_prices_and_capacity_values_are_the_trees(name, method, of_prices, of_values, back_end):
    study = STUDIES[name]
    price, profit, *values = expectations(study, method)
    price_limits, *value_limits = ranges(name)
    assert outside(price, price_limits).max() <= of_prices * price.mean()
    for value, limits in zip(values, value_limits, strict=True):
        # A value of 0 is judged beside what a MWh costs.
        assert (outside(value, limits) <= of_values * np.maximum(limits[1], 0.1 * price.mean())).all()
    assert profit.min() >= -1e-4 * price.mean() * study.load.sum()  # all start empty


@pytest.mark.parametrize("name", ["peak", "ramp", "four stages", "mix 1", "mix 5", "mix 9", "mix 13", "mix 59"])
def test_so_are_those_of_a_small_study_whose_gap_is_only_sampled(name, monkeypatch):
    monkeypatch.setattr("pp_sdp.evaluation.cost.MAX_TREE_PATHS", 1)
    price = expectations(STUDIES[name], None)[0]
    assert outside(price, ranges(name)[0]).max() <= 0.03 * price.mean()


def mean_over_all_paths(study, element, column, **changes):
    net = to_net(study)
    run_quietly(net, **settings(study, n_paths=0, **changes))
    frames, probabilities = all_paths(study)
    table = sdp.simulate(net, observed=frames).table(element, column)
    return np.tensordot(probabilities, table.to_numpy().reshape(len(frames), study.n_steps, -1), 1).T


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
@pytest.mark.parametrize("spread", [0, 0.1])
def test_a_replay_prices_both_ends_of_a_full_line(formulation, spread):
    study = kink_study(3, ["line", "peak", "discount"], spread)
    study.line_mw = 3.0
    prices = mean_over_all_paths(study, "bus", "lam_p", formulation=formulation)
    assert np.ptp(prices, axis=0).max() > 10
    for bus, price in enumerate(prices):
        assert outside(price, kink_studies.price_ranges(study, bus)).max() <= 1e-3 * prices.mean()


@pytest.mark.parametrize(("seed", "features"), [(1, []), (2, ["peak", "discount"]), (5, ["ramp", "discount"])])
def test_a_reserves_price_is_what_more_of_it_costs(seed, features, back_end):
    study = kink_study(seed, ["reserve", *features])
    (price,) = mean_over_all_paths(study, "reserve", "price_eur_per_mw_h", method=TO_THE_OPTIMUM)
    assert outside(price, kink_studies.reserve_price_ranges(study)).max() <= 1e-4 * price.mean()


@pytest.mark.parametrize("seed", range(8))
def test_the_money_adds_up_on_every_path(seed, back_end):
    study = kink_study(seed, [*STUDIES[f"mix {seed}"].features - {"discount"}, "line"], spread=0.1)
    net = to_net(study)
    run_quietly(net, **settings(study, n_paths=6))
    paths = sdp.simulate(net, n_paths=6)
    received = sum(paths.table(unit, "revenue_eur").sum(axis=1) for unit in ("gen", "ext_grid", "load", "storage"))
    rent = study.h * study.line_mw * paths.table("line", "shadow_price_eur_per_mwh")[0]
    np.testing.assert_allclose(-received, rent, atol=1e-3 * study.price.mean())
    earnings = net.res_sdp_earnings.set_index("storage")
    totals = net.res_sdp_storage.groupby("storage").sum(numeric_only=True)
    margin = totals.revenue_eur + totals.get("reserve_revenue_eur", 0) - totals.cost_eur
    np.testing.assert_allclose(earnings.profit_eur, margin + earnings.level_change_eur, atol=1e-6)
    np.testing.assert_allclose(earnings.level_change_eur, 0, atol=1e-6)  # what is left at the end is worth nothing


def evening(n_storages=1, noise=None, evening_price=200, days=1):
    """A large lossless battery buys at 50 for an evening load of 1 MW."""
    net = buses(1)
    profiles(net, load=[0, 0, 0, 1, 1, 1] * days, price=([50] * 3 + [evening_price] * 3) * days)
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load", noise=noise)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0, min_p_mw=0), "cost", profile="price")
    for number in range(n_storages):
        sdp.create_storage(net, 0, 10, charge_mw=5, discharge_mw=5, soc_percent=0, eta_charge=0.4**number)
    return net


@pytest.mark.parametrize("stage_hours", [1, 3, 6])
@pytest.mark.parametrize("horizon", ["finite", "infinite"])
@pytest.mark.parametrize(("n_storages", "method"), [(1, None), (1, sdp.SDDP()), (2, None)])
def test_an_evening_served_from_a_battery_costs_what_the_battery_paid(stage_hours, horizon, n_storages, method):
    net = evening(n_storages)
    run(net, stage_hours=stage_hours, horizon=horizon, method=method)
    np.testing.assert_allclose(result(net, "bus", "lam_p"), 50, atol=1e-2)
    np.testing.assert_allclose(net.res_sdp_earnings.profit_eur, 0, atol=0.1)
    np.testing.assert_allclose(sdp.simulate(net, n_paths=1).table("bus", "lam_p"), 50, atol=1e-2)
    assert sdp.site_storage(net, hours=1).profit_eur_per_mw_year[0] == pytest.approx(0, abs=20)


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
def test_a_new_storage_does_not_trade_on_the_two_sides_of_a_kink(horizon):
    """Only the evening's own duals are 200 or 0. Its true price is 50."""
    net = evening(noise="demand")
    sdp.create_discrete_noise(net, {"demand": [1, 1 + 1e-9]})
    run(net, horizon=horizon, stage_hours=1, n_paths=0)
    assert sdp.site_storage(net, hours=1).profit_eur_per_mw_year[0] == pytest.approx(0, abs=20)


@pytest.mark.parametrize("seed", range(6))
def test_without_noise_nobody_could_earn_more_and_the_stages_change_no_price(seed):
    study = kink_study(seed, [("line",), ("second",), ("second", "line")][seed % 3], spread=0, n_stages=6)
    net, limits = to_net(study), kink_studies.price_ranges(study)
    for steps in (1, 2, 5):
        run(net, **settings(study, stage_hours=steps * study.h))
        at_gen, price = sdp.result_frame(net, "bus", "lam_p").to_numpy().T
        assert outside(price, limits).max() <= 1e-4 * price.mean()
        best = [kink_studies.best_profit(study, storage, price) for storage in study.storages]
        assert net.res_sdp_earnings.profit_eur.tolist() == pytest.approx(best, abs=1e-2)
        margin = (net.res_sdp_gen.revenue_eur - net.res_sdp_gen.cost_eur).sum()
        assert margin == pytest.approx(study.h * study.gen_mw * (at_gen - study.gen_price).clip(0).sum(), abs=1e-2)


@pytest.mark.parametrize("demand", [[1], [0.8, 1, 1.2]], ids=["certain", "noise"])
def test_on_an_infinite_horizon_the_initial_level_changes_no_profit(demand):
    """The battery is too small for the evening, and so earns the whole spread on its 2 MWh."""
    net = evening(noise="demand")
    sdp.create_discrete_noise(net, {"demand": demand})
    net.storage["max_e_mwh"] = 2.0
    for soc_percent in (0, 50, 100):
        net.storage["soc_percent"] = float(soc_percent)
        run(net, horizon="infinite", n_paths=20)
        assert net.res_sdp_earnings.profit_eur[0] == pytest.approx(2 * (200 - 50), abs=0.1)


def test_nor_does_it_for_a_battery_that_evens_out_all_prices():
    net = evening()
    gen(net, 0, 20, 0.25)
    net.storage["soc_percent"] = 100.0
    run(net, horizon="infinite")
    assert net.res_sdp_earnings.profit_eur[0] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_more_room_is_worth_nothing_in_a_storage_that_is_never_full(seed):
    net = evening(2, "demand")
    sdp.create_normal_noise(net, "demand", 1, 0.1)
    run(net, horizon="finite", n_paths=50, seed=seed, method=sdp.SDP())
    assert net.res_sdp_storage.e_mwh_q95.max() < 5
    assert net.res_sdp_earnings.energy_value_eur_per_mwh.tolist() == pytest.approx([0, 0], abs=1e-6)


def test_a_capacity_value_comes_with_its_standard_error():
    """The high load pays 200 half the time, so the battery stores for it as far as its power allows."""
    net = evening(noise="demand")
    sdp.create_discrete_noise(net, {"demand": [0.5, 1]})
    net.storage["max_p_mw"] = 0.8
    run(net, horizon="finite", n_paths=100)
    earnings = net.res_sdp_earnings.iloc[0]
    assert earnings.power_value_eur_per_mw == pytest.approx(3 * (200 / 2 - 50), abs=0.1)
    assert earnings.power_value_se_eur_per_mw == pytest.approx(0, abs=0.1)  # it charges before the noise is known
    net.storage[["max_p_mw", "min_p_mw"]] = 5.0, -0.75
    run(net, horizon="finite", n_paths=100)
    earnings = net.res_sdp_earnings.iloc[0]
    assert earnings.power_value_se_eur_per_mw == pytest.approx(3 * (200 - 100) / 2 / np.sqrt(100), rel=0.1)
    assert earnings.power_value_eur_per_mw == pytest.approx(3 * (200 - 100) / 2, abs=4 * 15)


def test_a_peak_at_the_grids_limit_sets_off_no_warning():
    net = evening(noise="demand")
    sdp.create_discrete_noise(net, {"demand": [0.9, 1, 1.1]})
    net.ext_grid["max_p_mw"] = 0.4
    net.load["shedding_eur_per_mwh"] = 1000.0
    sdp.create_tariff(net, 0, buy=0, peak_eur_per_mw=300)
    run(net, horizon="finite", stage_hours=1, n_paths=50)
    assert net.res_sdp_warning.empty


def test_a_strong_discount_leaves_the_prices_right_or_is_warned_of():
    net = evening(2, days=20)
    run(net, horizon="finite", discount=0.75)
    np.testing.assert_allclose(result(net, "bus", "lam_p").reshape(-1, 6)[:, 3:], 50 / 0.75, rtol=1e-2)
    with pytest.warns(sdp.StudyWarning, match="From step 60 on, the discount leaves less than a millionth"):
        run(net, horizon="finite", discount=0.5)
    np.testing.assert_allclose(net.res_sdp_earnings.profit_eur, 0, atol=0.1)


def test_too_few_levels_are_not_called_exact():
    net = evening(days=3)
    optimum = run(net, horizon="finite")
    with pytest.warns(sdp.StudyWarning, match="The levels lie too far apart"):
        cost = run(net, horizon="finite", method=sdp.SDP(levels=3))
    summary = net.res_sdp_summary.iloc[0]
    assert summary.stopped_by == "no improvement"
    assert 0 < abs(cost - optimum) <= summary.gap_percent / 100 * cost


def evenly_drawn(net, quantile, n_paths=1000):
    """The mean prices over evenly spread draws, which leaves next to no sampling error."""
    ranks = (np.arange(n_paths) + 0.5) / n_paths
    paths = sdp.simulate(net, observed=[{"demand": [value] * 2} for value in quantile(ranks)])
    return paths.table("bus", "lam_p")[0].groupby("step").mean()


@pytest.mark.parametrize(("n_storages", "evening_price"), [(1, 70), (1, 200), (1, 1000), (2, 200)])
def test_a_continuous_noise_gives_the_right_mean_price(n_storages, evening_price):
    net = evening(n_storages, "demand", evening_price)
    sdp.create_normal_noise(net, "demand", 1, 0.1)
    run(net, n_paths=0)
    np.testing.assert_allclose(evenly_drawn(net, stats.norm(1, 0.1).ppf), 50, rtol=0.05)


def test_so_does_a_beta_noise():
    net = evening(noise="demand", evening_price=300)
    sdp.create_beta_noise(net, "demand", 0.5, np.sqrt(0.05))
    run(net, n_paths=0)
    np.testing.assert_allclose(evenly_drawn(net, stats.beta(2, 2).ppf), 50, rtol=0.05)


def test_points_that_a_user_gives_are_kept_and_their_error_is_warned_of():
    net = evening(noise="demand")
    sdp.create_normal_noise(net, "demand", 1, 0.1, probabilities=[0.05, 0.2, 0.5, 0.2, 0.05])
    assert len(solved(net, n_paths=0).problem.process.outcomes[1]) == 5
    with pytest.warns(
        sdp.StudyWarning, match=r"misstates the storages' earnings by about [789]\d\.\d\d EUR.* more points"
    ):
        run(net, n_paths=2000)


@pytest.mark.parametrize("case", ["storage", "renewable"])
def test_the_papers_cases_keep_their_five_points(case):
    net = sdp.networks.four_bus(case)
    assert set(net.sdp_noise.probabilities) == {"0.05 0.2 0.5 0.2 0.05"}


@pytest.mark.parametrize("name", ["peak", "ramp", "cascade", "four stages", "mix 1", "mix 5", "mix 9", "mix 13"])
def test_the_quicker_search_of_a_large_study_finds_those_prices_too(name, monkeypatch):
    monkeypatch.setattr("pp_sdp.solver.engine._TINY_STUDY_COLUMNS", 0)
    price = expectations(STUDIES[name], None)[0]
    assert outside(price, ranges(name)[0]).max() <= 0.03 * price.mean()


@pytest.mark.parametrize("other_state", [None, "ramp", "peak"])
def test_a_discount_leaves_a_paid_reserves_price_as_it_is(other_state):
    net = evening()
    if other_state == "ramp":
        gen(net, 0, 40, 3, ramp_up_mw_per_h=0.5)
    if other_state == "peak":
        sdp.create_tariff(net, 0, buy=0, peak_eur_per_mw=100)
    sdp.create_reserve(net, "fcr", "both", {"storage": [0]}, price_eur_per_mw_h=20, hours=0.5)
    run(net, stage_hours=1, discount=0.9)
    np.testing.assert_allclose(net.res_sdp_reserve.price_eur_per_mw_h, 20)


@pytest.mark.parametrize("features", [["ramp"], ["reserve"], ["cascade"], ["peak", "discount"], FEATURES], ids=str)
def test_without_noise_the_fixed_schedule_is_the_policy(features):
    study = kink_study(6, features, spread=0)
    net = to_net(study)
    cost = run_quietly(net, **settings(study))
    assert sdp.compare(net, n_paths=1).difference_eur["forecast_schedule"] == pytest.approx(0, abs=1e-4 * cost)


def test_under_risk_a_price_is_the_slope_of_the_risk_adjusted_cost():
    """The high load has the weight 0.75, so it is worth storing for, and its price makes up what the battery paid."""
    net = evening(noise="demand", evening_price=80)
    sdp.create_discrete_noise(net, {"demand": [0.9, 1.1]})
    run(net, risk=sdp.CVaR(tail_probability=0.5, weight=0.5), n_paths=0)
    paths = sdp.simulate(net, observed=[{"demand": [1, factor]} for factor in (0.9, 1.1)])
    assert paths.table("bus", "lam_p")[0][:, 4].tolist() == pytest.approx([0, 50 / 0.75], abs=1e-2)
