"""Simulated paths: their physics, their prices, their ties, and the tables made from them."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from quick_nets import shipped
from random_studies import random_study, settings, to_net
from scenario_tree import Load, Supply, optimum
from small_nets import buses, gen, profiles, result, run, run_quietly

import pp_sdp as sdp

METHODS = pytest.mark.parametrize(
    "method", [sdp.SDP(), sdp.SDP(route="levels"), sdp.SDDP()], ids=["curves", "levels", "SDDP"]
)
# The seed, the number of storages, and the method. What is tested on these holds for any policy, finished or not.
STUDIES = {
    **{f"curve {seed}": (seed, 1, None) for seed in range(3)},
    "cuts": (3, 3, sdp.SDDP(max_iterations=5)),
    "fitted curves": (5, 2, sdp.SDP(max_iterations=1)),
}


@pytest.fixture(scope="module", params=STUDIES)
def simulated(request):
    seed, n_storages, method = STUDIES[request.param]
    return simulate(random_study(seed, n_storages, n_weathers=2, n_stages=6), method)


def simulate(study, method):
    """The study, its paths, and a function that reads a result by path, step and element."""
    net = to_net(study)
    run_quietly(net, **settings(study, method=method))
    paths = sdp.simulate(net, n_paths=30)
    return study, paths, lambda *name: paths.table(*name).to_numpy().reshape(30, study.n_steps, -1)


def market(prices, step_hours=1, **storage):
    """A load of 2 MW, power at the given prices, and a storage of 1 MW and 1 MWh that starts empty."""
    net = buses(1)
    profiles(net, step_hours, price=prices)
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price")
    pp.create_load(net, 0, 2)
    sdp.create_storage(net, 0, **{"max_e_mwh": 1, "charge_mw": 1, "discharge_mw": 1, "soc_percent": 0} | storage)
    return net


def by_step(study, paths, noise):
    return paths.observed[noise].unstack().to_numpy().repeat(study.steps_per_stage, axis=1)[:, : study.n_steps]


def test_every_bus_balances_and_no_line_is_overloaded(simulated):
    study, _, read = simulated
    at_bus, flow = np.eye(study.n_buses), read("line", "p_from_mw")
    supplied = np.dstack([read("gen", "p_mw"), read("sgen", "p_mw")]) @ at_bus[[s.bus for s in study.supplies]]
    taken = read("load", "p_mw") @ at_bus[[load.bus for load in study.loads]]
    taken += read("storage", "p_mw") @ at_bus[[s.bus for s in study.storages]]
    incidence = np.array([at_bus[line.start] - at_bus[line.end] for line in study.lines])
    np.testing.assert_allclose(supplied - taken, flow @ incidence, atol=1e-6)
    np.testing.assert_allclose(read("bus", "p_mw"), taken - supplied, atol=1e-6)
    angles = np.radians(read("bus", "va_degree")) @ incidence.T
    np.testing.assert_allclose(flow, angles * [line.mw_per_rad for line in study.lines], atol=1e-6)
    assert read("line", "loading_percent").max() == pytest.approx(100)


def test_every_storage_keeps_its_books_and_its_limits(simulated):
    study, paths, read = simulated
    h, names = study.step_hours, ("e_mwh", "charge_mw", "discharge_mw", "spill_mw", "p_mw")
    for index, s in enumerate(study.storages):
        e, charge, discharge, spill, p = (read("storage", name)[..., index] for name in names)
        before = np.c_[np.full(len(e), s.soc_percent / 100 * s.max_e_mwh), e[:, :-1]]
        inflow, k = (
            s.inflow_mw * by_step(study, paths, "rain"),
            (1 - s.self_discharge_percent_per_day / 100) ** (h / 24),
        )
        moved = h * (s.eta_charge * charge - discharge / s.eta_discharge + inflow - spill)
        np.testing.assert_allclose(e - s.min_e_mwh, k * (before - s.min_e_mwh) + moved, atol=1e-6)
        np.testing.assert_allclose(p, charge - discharge, atol=1e-6)
        limits = [(e, s.min_e_mwh, s.max_e_mwh), (spill, 0, inflow), (p, -s.discharge_mw, s.charge_mw)]
        for value, low, high in limits:
            np.testing.assert_allclose(value, value.clip(low, high), atol=1e-6)


def test_a_path_costs_what_its_dispatch_does(simulated):
    study, paths, read = simulated
    prices = np.array([s.price for s in study.supplies if not s.solar]).T * by_step(study, paths, "fuel")[..., None]
    cost = (read("gen", "p_mw") * prices).sum(axis=2) + read("load", "shed_mw") @ [
        x.shedding_price for x in study.loads
    ]
    for index, s in enumerate(study.storages):
        e, discharge, spill = (read("storage", name)[..., index] for name in ("e_mwh", "discharge_mw", "spill_mw"))
        cost += s.wear_eur_per_mwh * discharge + s.spill_eur_per_mwh * spill
        cost += s.deviation_eur_per_mwh_h * np.abs(e - s.ideal_soc_percent / 100 * s.max_e_mwh)
    np.testing.assert_allclose(paths.cost_eur, study.step_hours * cost.sum(axis=1), rtol=1e-7)


@pytest.mark.parametrize(("seed", "n_storages"), [(0, 1), (1, 1), (2, 1), (3, 3), (5, 2)])
def test_under_an_optimal_policy_a_marginal_storage_sets_the_price(seed, n_storages):
    study, _, read = simulate(random_study(seed, n_storages, n_weathers=2, n_stages=4), None)
    for index, s in enumerate(study.storages):
        names = ("charge_mw", "discharge_mw", "smv_eur_per_mwh")
        charge, discharge, value = (read("storage", name)[..., index] for name in names)
        price = read("bus", "lam_p")[..., s.bus]
        charging = (charge > 1e-4) & (charge < s.charge_mw - 1e-4) & (discharge < 1e-9)
        discharging = (discharge > 1e-4) & (discharge < s.discharge_mw - 1e-4) & (charge < 1e-9)
        np.testing.assert_allclose(price[charging], value[charging] * s.eta_charge, atol=1e-4)
        asked = value / s.eta_discharge + s.wear_eur_per_mwh
        np.testing.assert_allclose(price[discharging], asked[discharging], atol=1e-4)


@METHODS
def test_a_marginal_storage_by_hand(method):
    """It serves the whole load of the second hour, with energy that it bought at 10 and stored at a loss."""
    net = market([10, 50], max_e_mwh=10, charge_mw=5, discharge_mw=5, eta_charge=0.8, eta_discharge=0.9)
    run(net, method=method)
    np.testing.assert_allclose(result(net, "storage", "smv_eur_per_mwh"), 10 / 0.8, atol=1e-3)
    np.testing.assert_allclose(result(net, "bus", "lam_p"), [10, 10 / 0.8 / 0.9], atol=1e-3)


def test_the_marginal_value_of_a_path_is_the_policys():
    net = sdp.networks.four_bus("renewable")
    sdp.run_sdp(net, n_paths=1)
    ends = net.res_sdp_storage[2::3].query("1 < soc_percent < 99")
    values = [sdp.smv(net, step // 3 + 1, e_mwh) for step, e_mwh in zip(ends.step, ends.e_mwh, strict=True)]
    assert np.abs(ends.smv_eur_per_mwh - values).mean() < 0.2


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_price_is_what_more_load_costs(seed):
    study = replace(random_study(seed), discount=0.9)
    study = replace(study, outcomes=[[(1.0, dict.fromkeys(("sun", "demand", "rain", "fuel"), 1.0))]])
    net, storage, mw = to_net(study), study.storages[0], 1e-4
    run_quietly(net, **settings(study, n_paths=1))
    levels = [storage.soc_percent / 100 * storage.max_e_mwh, *result(net, "storage", "e_mwh")]
    is_unique = []
    for row in net.res_sdp_bus.query("bus in (0, 2, 3)").itertuples():
        stage, now = row.step // study.steps_per_stage, np.eye(study.n_steps)[row.step]
        start = stage, [levels[stage * study.steps_per_stage]]
        more = replace(study, loads=[*study.loads, Load(row.bus, mw * now, 1e4)])
        less = replace(study, supplies=[*study.supplies, Supply(row.bus, mw * now, -1e3 * now)])  # paid to run
        costs = np.array([optimum(each, *start) for each in (less, study, more)]) / mw / study.step_hours
        below, above = np.diff(costs + np.array([1e3, 0, 0]))
        # The two differ only at a corner of the cost, where any price between them is right.
        assert below - 0.01 <= row.lam_p <= above + 0.01
        is_unique.append(above - below < 0.01)
    assert np.mean(is_unique) > 0.25


def test_case5_without_storage_is_rundcopp_at_every_step():
    net, shares = shipped("case5"), [1, 0.5, 1.1]
    profiles(net, 0.25, share=shares)
    sdp.link(net, "load", net.load.index, "p_mw", profile="share", relative=True)
    cost, costs = run(net, stage_hours=0.5), []
    for step, share in enumerate(shares):
        theirs = shipped("case5")
        theirs.load.p_mw *= share
        pp.rundcopp(theirs)
        costs.append(theirs.res_cost)
        for table, column in (("bus", "lam_p"), ("line", "p_from_mw")):
            ours = result(net, table, column).reshape(3, -1)[step]
            np.testing.assert_allclose(ours, theirs[f"res_{table}"][column], atol=1e-3)
    assert costs[0] == pytest.approx(17479.90, abs=0.01)
    assert cost == pytest.approx(0.25 * sum(costs))


@METHODS
@pytest.mark.parametrize("hours", [0.25, 2])
def test_arbitrage_by_hand(method, hours):
    net = market([10, 50], hours, max_e_mwh=10, eta_charge=0.9, eta_discharge=0.8, wear_eur_per_mwh=5)
    assert run(net, stage_hours=hours, method=method) == pytest.approx(hours * (120 + 10 - 0.72 * 45))
    np.testing.assert_allclose(result(net, "storage"), [1, -0.72], atol=1e-6)
    np.testing.assert_allclose(result(net, "storage", "e_mwh"), [0.9 * hours, 0], atol=1e-6)
    np.testing.assert_allclose(result(net, "bus", "lam_p"), [10, 50])


@METHODS
def test_an_empty_storage_gives_nothing_and_wear_is_no_credit_for_charging(method):
    net = market([50, 10, 11], wear_eur_per_mwh=5)
    assert run(net, method=method) == pytest.approx(142)
    np.testing.assert_allclose(result(net, "storage"), 0, atol=1e-9)


@METHODS
@pytest.mark.parametrize("stage_hours", [1, 3])
def test_worthless_inflow_is_kept_until_the_reservoir_is_full(method, stage_hours):
    net = market([0] * 6, max_e_mwh=4, charge_mw=0, inflow_mw=1)
    run(net, stage_hours=stage_hours, method=method)
    np.testing.assert_allclose(result(net, "storage", "e_mwh"), [1, 2, 3, 4, 4, 4], atol=1e-6)


@METHODS
def test_at_a_flat_price_energy_is_kept_for_as_long_as_that_costs_nothing(method):
    net = market([20] * 4, soc_percent=100)
    run(net, stage_hours=2, method=method)
    np.testing.assert_allclose(result(net, "storage", "e_mwh"), [1, 1, 1, 0], atol=1e-6)


@METHODS
@pytest.mark.parametrize("eta", [1, 0.9])
def test_free_power_is_not_burnt_by_charging_and_discharging_at_once(method, eta):
    net = market([0, 0, 0, 0, 30, 30], eta_charge=eta, eta_discharge=eta)
    run(net, method=method)
    assert np.minimum(result(net, "storage", "charge_mw"), result(net, "storage", "discharge_mw")).max() < 1e-9
    assert result(net, "storage", "discharge_mw").sum() == pytest.approx(eta)


def test_burning_power_at_a_negative_price_is_reported():
    net = market([-100], soc_percent=100, eta_charge=0.5)
    with pytest.warns(sdp.StudyWarning, match="charges and discharges"):
        assert run(net) == pytest.approx(-100 * (2 + 2 / 3 - 1 / 3))


@pytest.fixture(scope="module")
def week():
    net = sdp.networks.four_bus("storage")
    sdp.run_sdp(net, n_paths=20, seed=7)
    return net


def test_the_tables_hold_the_means_and_quantiles_of_the_paths(week):
    paths = sdp.simulate(week, n_paths=20, seed=7)
    for table, column in (("bus", "lam_p"), ("storage", "e_mwh")):
        values = paths.table(table, column).groupby("step")
        np.testing.assert_allclose(result(week, table, column), values.mean().stack(), atol=1e-9)
        for percent in (5, 25, 50, 75, 95):
            expected = values.quantile(percent / 100).stack()
            np.testing.assert_allclose(result(week, table, f"{column}_q{percent:02}"), expected, atol=1e-9)
    assert week.res_sdp_bus.time.iloc[-1] == "2021-06-13T23:00:00"


def test_a_replay_repeats_a_path(week):
    paths = sdp.simulate(week, n_paths=5)
    again = sdp.simulate(week, observed=[paths.observed.loc[path] for path in reversed(range(5))])
    np.testing.assert_allclose(again.cost_eur, paths.cost_eur[::-1])
    for name in (("storage", "e_mwh"), ("bus", "lam_p")):
        np.testing.assert_allclose(again.table(*name).loc[1], paths.table(*name).loc[3], atol=1e-6)
    # Among other paths the solver may settle a tie, or a price at a corner, another way. A tie costs nothing.
    alone = sdp.simulate(week, observed=paths.observed.loc[3])
    assert alone.cost_eur[0] == pytest.approx(paths.cost_eur[3], rel=sdp.SDP().tolerance)


def test_the_policy_does_not_see_later_stages(week):
    bright, dark = (pd.DataFrame({"clearness": [0.6] * 20 + [later] * 36}) for later in (1.0, 0.0))
    levels = sdp.simulate(week, observed=[bright, dark]).table("storage", "e_mwh")[0].unstack().to_numpy()
    np.testing.assert_allclose(levels[0, :60], levels[1, :60], atol=1e-9)
    assert np.abs(levels[0] - levels[1]).max() > 1


def test_two_policies_meet_the_same_paths_under_one_seed(week):
    other = copy.deepcopy(week)
    with quietly():
        sdp.run_sdp(other, horizon="finite", discount=0.9, n_paths=0)
    observed = sdp.simulate(week, n_paths=3, seed=1).observed
    pd.testing.assert_frame_equal(sdp.simulate(other, n_paths=6, seed=1).observed.loc[:2], observed)
    assert not sdp.simulate(week, n_paths=3, seed=2).observed.equals(observed)


def test_workers_change_no_result(week):
    alone = sdp.simulate(week, workers=1)
    with ThreadPoolExecutor(3) as executor:
        for workers in (2, executor):
            shared = sdp.simulate(week, workers=workers)
            for name in (("storage", "e_mwh"), ("bus", "lam_p")):
                pd.testing.assert_frame_equal(shared.table(*name), alone.table(*name))


@pytest.mark.parametrize("cell", [["fair", "foul"], [], {"fair": 1}, np.array([1, 2])], ids=str)
def test_a_cell_of_observed_weather_that_is_no_name_is_refused(cell):
    study = random_study(0, n_weathers=2)
    net = to_net(study)
    run_quietly(net, **settings(study))
    observed = sdp.simulate(net, n_paths=1).observed.loc[0]
    observed["weather"] = pd.Series([cell] * len(observed), dtype=object)
    with pytest.raises(sdp.InputError, match="unknown weather type"):
        sdp.simulate(net, observed=observed)
