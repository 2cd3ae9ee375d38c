"""Policies under noise with memory, and their replays on history."""

import itertools
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from scenario_tree import Load, Storage, Study, Supply, optimum
from small_nets import gen
from traders import ETA, autoregression, best_trade, daily_prices, trader

import pp_sdp as sdp
from pp_sdp.convert.study import to_problem

HOURLY = {"stage_hours": 1, "horizon": "finite"}


def frames(errors):
    return [pd.DataFrame({"error": path}) for path in errors]


@pytest.fixture(scope="module")
def solved():
    net = trader(daily_prices(12), "error", additive=True, grid_mw=5)
    sdp.create_ar_noise(net, "error", 0, 15, 0.9)
    sdp.run_sdp(net, n_paths=3)
    return net


@pytest.mark.parametrize(("mean_price", "additive"), [(80, False), (10, True)], ids=["factor", "crossing zero"])
def test_the_promise_is_kept_on_fresh_histories(mean_price, additive):
    net = trader(daily_prices(72, mean_price), "error", additive, soc_percent=0)
    mean, std = (0, 25) if additive else (1, 0.3)
    sdp.create_ar_noise(net, "error", mean, std, 0.95)
    scores = autoregression(72, 100, 0.95, seed=0)
    with quietly():
        sdp.run_sdp(net, n_paths=0, **HOURLY)
        table = sdp.compare(net, observed=frames(mean + std * np.vstack([scores, -scores])))
    promise = -net.res_sdp_summary.expected_cost_eur[0]
    assert -table.cost_eur["policy"] == pytest.approx(promise, rel=0.05)
    assert promise < -table.cost_eur["perfect_foresight"]
    assert table.difference_eur["forecast_schedule"] > 0


def tree_study(net, n_storages):
    """The net's chain of regimes as the scenario tree's weather, with a regime's one outcome as its noise."""
    process = to_problem(net, 1)[0].process
    ones = np.ones(3)
    storage = Storage(0, 0, 2, 50, ones, ones, 0.3 * ones, ETA, ETA, 0, 0, 0, 50, 0)
    other = Storage(0, 0, 1, 50, ones, ones, 0 * ones, 0.8, 0.8, 0, 0, 0, 50, 0)
    plain = dict.fromkeys(("sun", "demand", "rain", "fuel"), 1)
    outcomes = [[(1, plain | dict(zip(process.names, n.outcomes.values[0], strict=True)))] for n in process.noise[0]]
    supplies = [Supply(0, 2.2 * ones, np.array([30, 70, 50]))]
    stages = {"n_steps": 3, "step_hours": 1, "steps_per_stage": 1, "stages_per_period": 1}
    chain = {"outcomes": outcomes, "chain": process.outcomes[1].regime_probabilities, "initial": process.initial}
    return Study(
        1,
        [],
        supplies,
        [Load(0, 2 * ones, 200)],
        [storage, other][:n_storages],
        discount=1,
        end_value=20,
        **stages,
        **chain,
    )


@pytest.mark.parametrize(
    ("noise", "n_storages", "method"),
    [
        ("fuel", 1, sdp.SDP()),
        ("demand", 1, sdp.SDP(route="levels")),
        ("rain", 1, sdp.SDDP(gap_percent=1e-4)),
        ("demand", 2, sdp.SDDP(gap_percent=1e-4)),
        ("fuel", 2, sdp.SDP(max_iterations=1)),
    ],
)
def test_every_method_finds_the_scenario_trees_optimum(noise, n_storages, method):
    net = trader(pd.Series([30.0, 70, 50], daily_prices(3).index), "fuel", inflow_mw=0.3)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0, 2.2
    sdp.link(net, "load", pp.create_load(net, 0, 2, shedding_eur_per_mwh=200), "p_mw", noise="demand")
    sdp.link(net, "storage", 0, "inflow_mw", noise="rain")
    if n_storages == 2:
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, eta_charge=0.8, eta_discharge=0.8)
    for name in ("fuel", "demand", "rain"):
        sdp.create_ar_noise(net, name, 1, 0.3 * (name == noise), 0.7)
    with quietly():
        sdp.run_sdp(net, method=method, end_value_eur_per_mwh=20, n_paths=400, **HOURLY)
    run = net.res_sdp_summary.iloc[0]
    best = optimum(tree_study(net, n_storages))
    assert run.expected_cost_eur == pytest.approx(best, rel=0.01 if method == sdp.SDP(max_iterations=1) else 2e-4)
    assert run.simulated_cost_eur == pytest.approx(best, abs=4 * run.simulated_cost_se_eur)


@pytest.mark.parametrize(
    ("n_storages", "method", "square"),
    [(1, None, 0), (1, None, 5), (2, sdp.SDP(max_iterations=1), 0), (2, sdp.SDDP(max_iterations=5), 0)],
)
def test_each_path_acts_on_its_own_blend_of_the_classes(n_storages, method, square):
    """Together in one simulation, as each does alone in dispatch. Beside a weather chain, and after saving."""
    net = trader(daily_prices(4), "error", grid_mw=0.8)
    sdp.link(net, "load", pp.create_load(net, 0, 0.5), "p_mw", noise="demand")
    gen(net, 0, 90, 2, square=square)
    if n_storages == 2:
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, eta_charge=0.8, eta_discharge=0.8)
    sdp.create_ar_noise(net, "error", 1, 0.3, 0.8)
    for weather, demand in (("mild", 1), ("cold", 2)):
        sdp.create_discrete_noise(net, {"demand": [demand]}, weather=weather)
    types = ["mild", "cold"]
    sdp.set_weather_chain(net, pd.DataFrame([[0.8, 0.2], [0.3, 0.7]], types, types), initial="mild", hours=2)
    with quietly():
        sdp.run_sdp(net, method=method, n_paths=0, end_value_eur_per_mwh=70, **HOURLY)
    net = pp.from_json_string(pp.to_json(net))
    paths = sdp.simulate(net, n_paths=6)
    levels = paths.table("storage", "e_mwh")
    for path in range(4):
        seen = paths.observed.loc[path, 2]
        noise = seen[["error", "demand"]].astype(float)
        alone = sdp.dispatch(net, 2, levels.loc[path, 1], observed=noise, weather=seen.weather)
        np.testing.assert_allclose(alone["storage"].e_mwh, levels.loc[path, 2], atol=1e-4)
    assert set(net.res_sdp_smv.weather) == set(types)
    assert sdp.compare(net, n_paths=3, by_path=True).difference_eur["perfect_foresight"].max() < 1e-3


def test_values_follow_the_noise_that_was_seen_and_are_interpolated(solved):
    seen = np.linspace(0, 15 * np.sqrt(10) / 5, 5)  # from the middle class to the next
    values = [sdp.smv(solved, 2, 1.0, observed={"error": error}) for error in seen]
    assert values == pytest.approx(np.linspace(values[0], values[-1], 5))
    assert values[-1] > values[0] + 1
    classes = 15 * np.sqrt(10) * np.linspace(-1, 1, 11)
    shares = np.bincount([sum(coins) for coins in itertools.product((0, 1), repeat=10)]) / 1024
    mean = shares @ [sdp.sev(solved, 2, 1.0, observed={"error": error}) for error in classes]
    assert sdp.sev(solved, 2, 1.0) == pytest.approx(mean)
    assert solved.res_sdp_smv.query("stage == 2 and e_mwh == 1").sev_eur.item() == pytest.approx(mean)
    low, high = (sdp.bid_curve(solved, 1, 1.0, observed={"error": error}).price_eur_per_mwh for error in (-20, 20))
    assert high.max() > low.max()


def test_a_backtest_pays_each_steps_price_and_sees_no_later_stage(solved):
    errors = 15 * autoregression(12, 1, 0.9, seed=4)[0]
    changed = np.r_[errors[:6], errors[6:] + 200]
    paths = sdp.simulate(solved, observed=frames([errors, changed]))
    power = paths.table("storage", "p_mw")[0].unstack().to_numpy()
    np.testing.assert_allclose(paths.table("bus", "lam_p")[0][0], daily_prices(12) + errors)
    np.testing.assert_allclose(power[0, :6], power[1, :6], atol=1e-9)
    assert paths.cost_eur[0] == pytest.approx((daily_prices(12) + errors) @ power[0])
    assert paths.observed.loc[0].error.tolist() == errors.tolist()
    level = paths.table("storage", "e_mwh")[0][0, 2]
    now = sdp.dispatch(solved, 1, level, observed=pd.DataFrame({"error": errors[3:6]}))
    np.testing.assert_allclose(now["storage"].p_mw, power[0, 3:6], atol=1e-9)


def test_rows_by_stage_by_step_and_by_time_agree(solved):
    by_stage = pd.DataFrame({"error": [3.0, -8, 12, 1]})
    by_step = by_stage.loc[by_stage.index.repeat(3)]
    times = daily_prices(24).index.shift(-5).tz_convert("UTC")
    longer = pd.DataFrame({"error": np.r_[np.full(5, np.nan), by_step.error, np.ones(7)]}, times)
    costs = sdp.simulate(solved, observed=[by_stage, by_step, longer]).cost_eur
    assert costs == pytest.approx(np.repeat(sdp.simulate(solved, observed=by_stage).cost_eur, 3))
    with pytest.raises(sdp.InputError, match="each of the 4 stages, or for each of the 12 steps"):
        sdp.simulate(solved, observed=by_step.iloc[:7])
    assert sdp.simulate(solved, observed=longer.iloc[2::3]).cost_eur[0] == pytest.approx(costs[0])
    for wrong, cause in [
        (longer.iloc[7:19], "no row for 2025-02-28 23:00"),
        (longer.resample("30min").ffill(), "rows between the study's steps"),
        (longer.tz_localize(None), "only one of it and the profiles has a time zone"),
    ]:
        with pytest.raises(sdp.InputError, match=cause):
            sdp.simulate(solved, observed=wrong)


def test_foresight_and_the_forecasts_schedule_match_linear_programs():
    forecast = daily_prices(48) + np.random.default_rng(0).normal(0, 3, 48)
    net = trader(forecast, "error", additive=True, soc_percent=0)
    sdp.create_ar_noise(net, "error", 0, 30, 0.9)
    errors = 30 * autoregression(48, 1, 0.9, seed=1)[0]
    sdp.run_sdp(net, horizon="finite", n_paths=0)
    cost = sdp.compare(net, observed=frames([errors])).cost_eur
    assert -cost["perfect_foresight"] == pytest.approx(best_trade(forecast + errors, start=0)[0])
    assert cost["forecast_schedule"] == pytest.approx((forecast + errors) @ best_trade(forecast, start=0)[1])


def test_a_schedule_gives_way_where_it_cannot_be_kept():
    """It plans to sell 1 MWh of inflow in each hour, and none comes."""
    net = trader(daily_prices(3), inflow_mw=1 / ETA, soc_percent=0)
    sdp.set_storage(net, 0, charge_mw=0)
    sdp.link(net, "storage", 0, "inflow_mw", noise="error")
    sdp.create_discrete_noise(net, {"error": [0.5, 1.5]})
    sdp.run_sdp(net, n_paths=0, **HOURLY)
    cost = sdp.compare(net, observed=frames([[1, 0, 2]])).cost_eur
    assert -cost["forecast_schedule"] == pytest.approx(daily_prices(3).iloc[[0, 2]].sum())


def test_an_added_noise_is_in_the_inputs_unit_and_never_turns_a_power():
    net = trader(daily_prices(3))
    sdp.add_profiles(net, pd.DataFrame({"shape": [0.0, 1, 2]}))
    sdp.link(
        net, "load", pp.create_load(net, 0, 2), "p_mw", profile="shape", relative=True, noise="error", additive=True
    )
    sdp.link(net, "ext_grid", 0, "cost", profile="shape", noise="error", additive=True)
    sdp.create_discrete_noise(net, {"error": [-1, 1]})
    with pytest.warns(sdp.StudyWarning, match="would turn the sign of the value. It is then cut at 0"):
        sdp.run_sdp(net, n_paths=0, **HOURLY)
    paths = sdp.simulate(net, observed=frames([[-1, -1.5, 1]]))
    assert paths.table("load", "p_mw")[0].tolist() == pytest.approx([0, 0.5, 5])
    assert paths.table("bus", "lam_p")[0].tolist() == pytest.approx([-1, -0.5, 3])
    sdp.link(net, "ext_grid", 0, "cost", profile="shape", noise="error")
    with pytest.raises(sdp.InputError, match="changed: profiles"):
        sdp.simulate(net)


@pytest.mark.parametrize(
    ("std", "n_storages", "correlation", "warns"),
    [(0.2, 1, None, True), (0.2, 2, None, True), (0.02, 1, None, False), (0.2, 1, 0.9, False), (0.2, 1, 0.1, True)],
)
def test_a_run_warns_when_independent_price_noise_makes_up_much_of_the_saving(std, n_storages, correlation, warns):
    net = trader(daily_prices(24), "error", soc_percent=0)
    if n_storages == 2:
        sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=1, eta_charge=ETA, eta_discharge=ETA, soc_percent=0)
    sdp.create_ar_noise(net, "error", 1, std, correlation) if correlation else sdp.create_normal_noise(
        net, "error", 1, std
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sdp.run_sdp(net, n_paths=0, horizon="finite")
    assert (
        any("independent draws" in str(found.message) and "fit_noise" in str(found.message) for found in caught)
        == warns
    )
