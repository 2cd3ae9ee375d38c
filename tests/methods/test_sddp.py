"""SDDP's gap, its stops, its policy on the net, and its values for several storages."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from random_studies import random_study, settings, to_net
from scenario_tree import optimum
from scipy import stats
from small_nets import arbitrage, buses, gen, profiles, result, run, run_quietly, two_lakes
from studies import split_four_bus

import pp_sdp as sdp
from pp_sdp.solver.engine import Engine

STUDY = random_study(5, 3, n_stages=5)


def summary(net):
    return net.res_sdp_summary.iloc[0]


def train(net, study=STUDY, **method):
    return run_quietly(net, **settings(study, method=sdp.SDDP(**{"gap_percent": 0} | method)))


@pytest.fixture(scope="module")
def split():
    net = split_four_bus("storage")
    sdp.run_sdp(net)
    return net


def test_a_storage_cut_in_two_costs_and_prices_the_same(split):
    whole = sdp.networks.four_bus("storage")
    sdp.run_sdp(whole)
    found = summary(split)
    assert (found.method, found.converged) == ("SDDP", True)
    assert 2792.315 * 0.995 <= found.expected_cost_eur <= 2792.316
    assert 100 * (2792.315 / found.expected_cost_eur - 1) <= found.gap_percent <= 0.5
    assert found.gap_percent_of_saving <= 20 * 0.5
    assert np.abs(result(split, "bus", "lam_p") - result(whole, "bus", "lam_p")).mean() < 1


def test_each_storage_has_positive_marginal_values_per_mwh(split):
    table = split.res_sdp_smv
    assert table.smv_eur_per_mwh.between(-1e-6, 30 / 0.95).all()
    assert table.groupby(["stage", "storage"]).smv_eur_per_mwh.diff().max() < 1e-6
    assert table.groupby("storage").smv_eur_per_mwh.median().between(20, 30).all()
    rows = table.query("stage == 9 and storage == 1")
    np.testing.assert_allclose(sdp.smv(split, 9, rows.e_mwh, storage=1), rows.smv_eur_per_mwh)
    other = split.res_sdp_storage.query("step == 26 and storage == 0").e_mwh.item()
    levels = np.c_[np.full(len(rows), other), rows.e_mwh]
    np.testing.assert_allclose(sdp.smv(split, 9, levels)[:, 1], rows.smv_eur_per_mwh)


def test_marginal_values_of_unlike_storages_by_hand():
    net = buses(1)
    profiles(net, 0.25, price=[10, 50])
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price")
    pp.create_load(net, 0, 100)
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=10, eta_discharge=0.8)
    sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=10, wear_eur_per_mwh=5)
    run(net, stage_hours=0.25)
    np.testing.assert_allclose(sdp.smv(net, 1, [0.5, 1]), [40, 45])
    np.testing.assert_allclose(sdp.sev(net, 1, [[0, 0], [1, 0], [0.5, 2]]), [0, 40, 110], atol=1e-9)
    assert sdp.smv(net, 1, np.zeros((4, 3, 2))).shape == (4, 3, 2)


def test_where_scarcity_is_rare_a_few_iterations_do_not_count_as_converged():
    net = split_four_bus("renewable")
    with pytest.warns(sdp.StudyWarning, match="gap of"):
        sdp.run_sdp(net, method=sdp.SDDP(max_iterations=8), n_paths=0)
    found = summary(net)
    assert not found.converged
    assert found.expected_cost_eur <= 236.436
    assert found.gap_percent > 0.5


def test_over_many_seeds_the_interval_covers_the_true_cost():
    study = replace(random_study(8, 3, n_stages=4), discount=1.0)
    study.outcomes[0] = [(1 / 3, noise) for _, noise in study.outcomes[0]]
    net, best, covered, bracketed = to_net(study), optimum(study), [], []
    noises = [noise for _, noise in study.outcomes[0]]
    every_path = [pd.DataFrame(path) for path in itertools.product(noises, repeat=4)]
    floor = sum(storage.min_e_mwh for storage in study.storages)
    for seed in range(40):
        run_quietly(net, **settings(study, method=sdp.SDDP(gap_percent=0, max_iterations=1), seed=seed))
        found, paths = summary(net), sdp.simulate(net, observed=every_path)
        left = paths.table("storage", "e_mwh").groupby("path").last().sum(axis=1) - floor
        true_cost = (paths.cost_eur - study.end_value * left).mean()
        assert found.expected_cost_eur <= best + 1e-6 <= true_cost + 2e-6
        assert found.policy_cost_se_eur > 0
        upper = found.expected_cost_eur + found.gap_percent / 100 * abs(found.expected_cost_eur)
        covered.append(abs(found.policy_cost_eur - true_cost) <= 2.07 * found.policy_cost_se_eur)
        bracketed.append(true_cost <= upper)
    # At a true rate of 95%, fewer than 34 of 40 happens three times in a thousand.
    assert sum(bracketed) >= 34
    assert sum(covered) >= 34


def test_the_bound_rises_and_a_met_gap_stops_the_run():
    net = to_net(STUDY)
    bound, best = train(net, gap_percent=0.1), optimum(STUDY)
    assert summary(net).converged
    assert summary(net).iterations < 100
    assert best * (1 - 1e-3) <= bound <= best + 1e-6
    assert net.res_sdp_convergence.expected_cost_eur.diff().min() > -1e-6


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 7])
def test_two_batteries_reach_the_cost_of_one_twice_as_large(seed):
    whole, halves = arbitrage(seed, 1), arbitrage(seed, 2)
    exact = run(whole, horizon="infinite")
    run(halves, horizon="infinite", method=sdp.SDDP(max_iterations=100))
    found = summary(halves)
    assert found.converged
    assert found.expected_cost_eur <= exact + 1e-3
    assert exact - 0.01 <= found.simulated_cost_eur <= exact + 0.005 * abs(exact)


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_the_simulated_cost_of_an_unfinished_policy_is_one_that_it_reaches(iterations):
    net = arbitrage(0)
    run_quietly(net, horizon="infinite", method=sdp.SDDP(max_iterations=iterations))
    reported = summary(net).simulated_cost_eur
    for _ in range(5):  # until the days repeat
        paths = sdp.simulate(net, n_paths=1)
        net.storage["soc_percent"] = paths.table("storage", "soc_percent").iloc[-1].to_numpy()
    assert reported == pytest.approx(paths.cost_eur[0], abs=0.01)
    assert reported >= -107.86


@pytest.mark.parametrize(("inflow_mw", "n_lakes", "cost"), [(5, 2, 600), (5, 3, 600), (5.5, 2, 540)])
def test_lakes_are_not_filled_with_water_that_is_never_used(inflow_mw, n_lakes, cost):
    net = two_lakes(inflow_mw, n_lakes)
    assert run(net, horizon="infinite", method=sdp.SDDP(max_iterations=100)) == pytest.approx(cost, rel=0.005)
    assert summary(net).simulated_cost_eur == pytest.approx(cost, rel=0.005)
    assert net.res_sdp_gen.cost_eur.sum() == pytest.approx(cost, rel=0.02)
    assert net.res_sdp_storage.groupby("step").e_mwh.sum()[[5, 11]].tolist() == pytest.approx([0, 30], abs=1)


def test_a_bound_that_stalls_at_zero_is_not_convergence():
    net = buses(1)
    profiles(net, flat=[1] * 12)
    gen(net, 0, 100, slack=True)
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="flat", noise="demand")
    sdp.create_discrete_noise(net, {"demand": [0, 1]}, probabilities=[0.9, 0.1])
    for _ in range(2):
        sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=1, soc_percent=100, eta_charge=0.9)
    exact = 100 * sum(max(n - 4, 0) * stats.binom.pmf(n, 12, 0.1) for n in range(13))
    for seed in range(3):
        bound = run_quietly(net, stage_hours=1, method=sdp.SDDP(max_iterations=60), seed=seed, n_paths=0)
        assert bound <= exact + 1e-9
        assert not summary(net).converged or bound == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"time_limit_s": 1e-9}], ids=str)
def test_a_limit_stops_the_run_with_a_warning_of_the_gap_that_is_left(limit):
    net = to_net(STUDY)
    with pytest.warns(sdp.StudyWarning, match="gap of .*% of the cost.*resume"):
        run(net, **settings(STUDY, method=sdp.SDDP(gap_percent=1e-6, **limit)))
    assert (summary(net).converged, summary(net).iterations) == (False, 1)


def test_one_seed_gives_one_policy():
    first, second = to_net(STUDY), to_net(STUDY)
    train(first, max_iterations=4), train(second, max_iterations=4)
    pd.testing.assert_frame_equal(first.sdp_cut, second.sdp_cut)


def interrupt_at(monkeypatch, number):
    solve, calls = Engine.solve, itertools.count()

    def interrupted(*args, **kwargs):
        if next(calls) == number:
            raise KeyboardInterrupt
        return solve(*args, **kwargs)

    monkeypatch.setattr(Engine, "solve", interrupted)


@pytest.mark.parametrize(("horizon", "solves"), [("finite", 53), ("finite", 57), ("infinite", 57)])
def test_ctrl_c_keeps_a_policy_that_runs_and_trains_on(monkeypatch, horizon, solves):
    study = replace(STUDY, end_value=0)
    net, options = to_net(study), settings(study, horizon=horizon, n_paths=5)
    interrupt_at(monkeypatch, solves)
    with pytest.warns(sdp.StudyWarning, match="interrupted"):
        bound = run(net, method=sdp.SDDP(gap_percent=0), **options)
    assert not summary(net).converged
    assert np.isfinite(sdp.simulate(net, n_paths=3).cost_eur).all()
    assert run_quietly(net, method=sdp.SDDP(resume=True, max_iterations=2), **options) >= bound - 1e-6
    assert summary(net).n_paths == 5


def test_ctrl_c_before_there_is_a_policy_leaves_the_net_as_it_was(monkeypatch):
    net = to_net(STUDY)
    interrupt_at(monkeypatch, 7)
    with pytest.raises(KeyboardInterrupt):
        train(net)
    assert not [name for name in net if name.startswith("res_sdp") or name == "sdp_cut"]


def test_training_goes_on_from_a_saved_net():
    net = to_net(STUDY)
    fresh, trained = train(net, max_iterations=1), train(net, max_iterations=6)
    loaded = pp.from_json_string(pp.to_json(net))
    np.testing.assert_allclose(sdp.simulate(loaded).cost_eur, sdp.simulate(net).cost_eur, rtol=1e-7)
    assert train(loaded, max_iterations=1, resume=True) >= trained - 1e-6 > fresh


def test_resuming_needs_cuts_made_with_the_same_settings():
    net = to_net(STUDY)
    with pytest.raises(sdp.InputError, match="resume"):
        train(net, resume=True)
    train(net, max_iterations=1)
    for changed in (replace(STUDY, discount=0.5), replace(STUDY, end_value=99), replace(STUDY, steps_per_stage=7)):
        with pytest.raises(sdp.InputError, match="settings"):
            train(net, changed, resume=True)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("storage", "max_e_mwh"),
        ("sdp_storage", "eta_charge"),
        ("load", "scaling"),
        ("load", "shedding_eur_per_mwh"),
        ("line", "x_ohm_per_km"),
        ("line", "max_i_ka"),
        ("sgen", "p_mw"),
        ("sdp_profile", "gen_0_cost"),
        ("sdp_outcome", "value"),
    ],
)
def test_a_stale_policy_is_never_used(table, column):
    net = to_net(STUDY)
    train(net, max_iterations=1)
    levels, before = net.storage.min_e_mwh.to_numpy(), copy.deepcopy(net[table])
    sdp.smv(net, 0, levels)
    net[table].loc[0, column] *= 0.999
    for use in (sdp.simulate, lambda net: sdp.smv(net, 0, levels), lambda net: train(net, resume=True)):
        with pytest.raises(sdp.InputError, match="no longer matches"):
            use(net)
    net[table] = before
    assert len(sdp.simulate(net, n_paths=2).cost_eur) == 2


@pytest.mark.parametrize("size", [1e-4, 1e5])
@pytest.mark.parametrize(("seed", "n_storages"), [(1, 1), (2, 3)])
def test_from_kilowatt_hours_to_terawatt_hours(seed, n_storages, size):
    study = random_study(seed, n_storages, size=size)
    net, exact = to_net(study), size * optimum(random_study(seed, n_storages))
    assert train(net, study, max_iterations=20) == pytest.approx(exact, rel=1e-5)
    if n_storages == 1:
        assert run(net, **settings(study)) == pytest.approx(exact, rel=1e-5)


def test_a_household_battery_beside_a_great_reservoir():
    net = buses(1)
    profiles(net, price=[10, 50, 20, 80])
    sdp.link(net, "gen", gen(net, 0, 1, 1e5, slack=True), "cost", profile="price")
    pp.create_load(net, 0, 5e4)
    sdp.create_storage(net, 0, 1e7, charge_mw=0, discharge_mw=1e4, inflow_mw=1e3)
    sdp.create_storage(net, 0, 0.005, charge_mw=0.005, discharge_mw=0.005, soc_percent=0)
    with quietly():
        run(net, stage_hours=1, end_value_eur_per_mwh=30)
    expected = [[0, 0.005], [-1e4, -0.005], [0, 0.005], [-1e4, -0.005]]
    np.testing.assert_allclose(result(net, "storage").reshape(4, 2), expected, atol=1e-6)
    np.testing.assert_allclose(sdp.smv(net, 1, [5e6, 0.002]), [30, 50])
