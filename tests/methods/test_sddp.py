"""SDDP's gap, its stops, its policy on the net, and its values for several storages."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from convergence import assert_bound_reaches
from random_studies import random_study, settings, to_net
from scenario_tree import optimum
from scipy import stats
from small_nets import arbitrage, buses, first_days, gen, profiles, result, run, run_quietly, two_lakes
from studies import split_four_bus

import pp_sdp as sdp
from pp_sdp.methods.sddp.trainer import Sddp
from pp_sdp.solver.engine import Engine

STUDY = random_study(5, 3, n_stages=4)


def summary(net):
    return net.res_sdp_summary.iloc[0]


def train(net, study=STUDY, **method):
    return run_quietly(net, **settings(study, method=sdp.SDDP(**{"gap_percent": 0} | method)))


@pytest.fixture(scope="module")
def whole():
    net = first_days(sdp.networks.four_bus("storage"), 1)
    sdp.run_sdp(net)
    return net


@pytest.fixture(scope="module")
def split():
    """By the method that ran."""
    nets = {name: first_days(split_four_bus("storage"), 1) for name in ("SDP", "SDDP")}
    sdp.run_sdp(nets["SDP"])
    sdp.run_sdp(nets["SDDP"], method=sdp.SDDP(time_limit_s=None))
    return nets


@pytest.mark.parametrize("method", ["SDP", "SDDP"])
def test_a_storage_cut_in_two_costs_the_same(whole, split, method):
    found, exact = summary(split[method]), summary(whole).expected_cost_eur
    accuracy = 2 * sdp.SDP().tolerance * exact
    assert (found.method, found.converged, found.stopped_by) == (method, True, "gap met")
    assert (
        found.expected_cost_eur - accuracy <= exact <= found.policy_cost_eur + 5 * found.policy_cost_se_eur + accuracy
    )
    assert 100 * (found.policy_cost_eur / found.expected_cost_eur - 1) - 1e-6 <= found.gap_percent <= 0.5
    assert found.gap_percent_of_saving <= 20 * 0.5


def test_by_default_its_prices_and_marginal_values_are_the_same_too(whole, split):
    """Cuts promise neither, since they are exact only at the levels that training has visited."""
    assert np.abs(result(split["SDP"], "bus", "lam_p") - result(whole, "bus", "lam_p")).mean() < 1
    table = split["SDP"].res_sdp_smv
    assert table.smv_eur_per_mwh.between(-0.01, 30 / 0.95 + 0.01).all()
    assert table.groupby("storage").smv_eur_per_mwh.median().between(20 * 0.95 - 0.01, 30).all()


def test_the_table_of_marginal_values_holds_the_other_storages_at_their_mean(split):
    net = split["SDDP"]
    table = net.res_sdp_smv
    assert table.groupby(["stage", "storage"]).smv_eur_per_mwh.diff().max() < 1e-6
    rows = table.query("stage == 5 and storage == 1")
    np.testing.assert_allclose(sdp.smv(net, 5, rows.e_mwh, storage=1), rows.smv_eur_per_mwh)
    other = net.res_sdp_storage.query("step == 14 and storage == 0").e_mwh.item()
    levels = np.c_[np.full(len(rows), other), rows.e_mwh]
    np.testing.assert_allclose(sdp.sev(net, 5, levels) - sdp.sev(net, 5, levels[0]), rows.sev_eur, atol=1e-6)


@pytest.mark.parametrize("method", [None, sdp.SDDP()], ids=["default", "SDDP"])
def test_marginal_values_of_unlike_storages_by_hand(method):
    """The future cost is one plane, and the policy leads to the inside of it, so one cut is exact at all levels."""
    net = buses(1)
    profiles(net, 0.25, price=[10, 50])
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price")
    pp.create_load(net, 0, 100)
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=10, eta_discharge=0.8)
    sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=10, wear_eur_per_mwh=5)
    run(net, stage_hours=0.25, discount=0.9, method=method)
    np.testing.assert_allclose(sdp.smv(net, 1, [0.5, 1]), [40, 45])
    np.testing.assert_allclose(sdp.sev(net, 1, [[0, 0], [1, 0], [0.5, 2]]), [0, 40, 110], atol=1e-9)
    assert sdp.smv(net, 1, np.zeros((4, 3, 2))).shape == (4, 3, 2)


def test_where_scarcity_is_rare_a_few_iterations_do_not_count_as_converged():
    net = split_four_bus("renewable")
    with pytest.warns(sdp.StudyWarning, match="gap of"):
        sdp.run_sdp(net, method=sdp.SDDP(max_iterations=3), n_paths=0)
    found = summary(net)
    assert not found.converged
    assert found.expected_cost_eur <= 236.435 * (1 + sdp.SDP().tolerance)
    assert found.gap_percent > 0.5


def test_over_many_seeds_the_interval_covers_the_true_cost(monkeypatch):
    monkeypatch.setattr("pp_sdp.evaluation.cost.MAX_TREE_PATHS", 0)
    study = replace(random_study(8, 3, n_stages=4), discount=1.0)
    study.outcomes[0] = [(1 / 3, noise) for _, noise in study.outcomes[0]]
    net, best, runs = to_net(study), optimum(study), []
    noises = [noise for _, noise in study.outcomes[0]]
    every_path = [pd.DataFrame(path) for path in itertools.product(noises, repeat=4)]
    floor = sum(storage.min_e_mwh for storage in study.storages)
    for seed in range(20):
        run_quietly(net, **settings(study, method=sdp.SDDP(gap_percent=0, max_iterations=1), seed=seed))
        found, paths = summary(net), sdp.simulate(net, observed=every_path)
        left = paths.table("storage", "e_mwh").groupby("path").last().sum(axis=1) - floor
        true_cost = (paths.cost_eur - study.end_value * left).mean()
        assert found.expected_cost_eur <= best + 1e-6 <= true_cost + 2e-6
        upper = found.expected_cost_eur + found.gap_percent / 100 * abs(found.expected_cost_eur)
        runs.append((found.policy_cost_eur - true_cost, found.policy_cost_se_eur, true_cost <= upper + 1e-6))
    errors, standard_errors, is_bracketed = np.transpose(runs)
    # Each of these fails by chance less than once in a thousand times, even if skew brings the coverage down to 90%.
    assert is_bracketed.sum() >= 13
    assert abs(errors.sum()) <= 4 * np.linalg.norm(standard_errors)
    assert 1 / 3 < np.linalg.norm(errors) / np.linalg.norm(standard_errors) < 2


def test_the_bound_rises_and_a_met_gap_stops_the_run():
    net = to_net(STUDY)
    bound, best = train(net, gap_percent=0.1, time_limit_s=None), optimum(STUDY)
    found = summary(net)
    assert (found.converged, found.stopped_by) == (True, "gap met")
    assert found.iterations < sdp.SDDP().max_iterations
    assert found.gap_percent <= 0.1
    assert bound <= best + 1e-6
    assert best - bound <= 3 * 0.1 / 100 * abs(best)  # the gap itself holds only with 95% confidence
    assert net.res_sdp_convergence.expected_cost_eur.diff().min() > -1e-6


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 7])
def test_two_batteries_reach_the_cost_of_one_twice_as_large(seed):
    whole, halves = arbitrage(seed, 1), arbitrage(seed, 2)
    exact = run(whole, horizon="infinite")
    run(halves, horizon="infinite", method=sdp.SDDP())
    found = summary(halves)
    assert found.converged
    accuracy = sdp.SDP().tolerance * abs(exact)
    assert found.expected_cost_eur - accuracy <= exact <= found.simulated_cost_eur + accuracy
    assert found.simulated_cost_eur <= found.expected_cost_eur + 0.005 * abs(found.expected_cost_eur) + accuracy


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_the_simulated_cost_of_an_unfinished_policy_is_one_that_it_reaches(iterations):
    net = arbitrage(0)
    run_quietly(net, horizon="infinite", method=sdp.SDDP(max_iterations=iterations))
    reported = summary(net).simulated_cost_eur
    costs, ends = [], []
    for _ in range(5):
        paths = sdp.simulate(net, n_paths=1)
        net.storage["soc_percent"] = paths.table("storage", "soc_percent").iloc[-1].to_numpy()
        costs.append(paths.cost_eur[0])
        ends.append(paths.table("storage", "e_mwh").iloc[-1])
    # Mostly the days repeat from the second on. If not, they differ by what the energy that they hand on is worth.
    drift_mwh = np.abs(np.diff(ends, axis=0)).sum()
    slack = 0.01 + 2 * net.sdp_profile.price.max() * drift_mwh
    assert reported == pytest.approx(np.mean(costs[1:]), abs=slack)
    assert reported >= -107.86 - slack  # the optimum


@pytest.mark.parametrize(("inflow_mw", "n_lakes", "cost"), [(5, 2, 600), (5, 3, 600), (5.5, 2, 540)])
def test_lakes_are_not_filled_with_water_that_is_never_used(inflow_mw, n_lakes, cost):
    net = two_lakes(inflow_mw, n_lakes)
    assert run(net, horizon="infinite", method=sdp.SDDP()) == pytest.approx(cost, rel=0.005)
    assert summary(net).simulated_cost_eur == pytest.approx(cost, rel=0.005)
    dry, wet = net.res_sdp_storage.groupby("step").e_mwh.sum()[[5, 11]]
    # A surplus saves 10 EUR/MWh whether it is used in this wet season or in the next dry one.
    surplus_mwh = 12 * inflow_mw - 60
    assert dry < 1
    assert 29 < wet < 31 + surplus_mwh
    assert net.res_sdp_gen.cost_eur.sum() - 10 * (wet - 30) == pytest.approx(cost, rel=0.02)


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
        assert bound == pytest.approx(exact, rel=0.02)
    # The first cuts have hardly met a shortage.
    run_quietly(net, stage_hours=1, method=sdp.SDDP(max_iterations=1), n_paths=0)
    assert (summary(net).expected_cost_eur, summary(net).converged) == (pytest.approx(0, abs=0.5 * exact), False)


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


def interrupt_in(monkeypatch, iteration, share=0.0):
    """Ctrl-C once an iteration has made this share of the solves that the one before it took."""
    iterate, solve = Sddp.improve, Engine.solve
    solves = [0]  # by iteration

    def counted(*args, **kwargs):
        solves.append(0)
        return iterate(*args, **kwargs)

    def interrupted(*args, **kwargs):
        if len(solves) > iteration and solves[-1] >= share * solves[-2]:
            monkeypatch.undo()
            raise KeyboardInterrupt
        solves[-1] += 1
        return solve(*args, **kwargs)

    monkeypatch.setattr(Sddp, "improve", counted)
    monkeypatch.setattr(Engine, "solve", interrupted)


@pytest.mark.parametrize(("horizon", "share"), [("finite", 0.2), ("finite", 0.8), ("infinite", 0.6)])
def test_ctrl_c_keeps_a_policy_that_runs_and_trains_on(monkeypatch, horizon, share):
    study = replace(STUDY, end_value=0)
    net, options = to_net(study), settings(study, horizon=horizon, n_paths=5)
    interrupt_in(monkeypatch, 3, share)
    with pytest.warns(sdp.StudyWarning, match="interrupted"):
        bound = run(net, method=sdp.SDDP(gap_percent=0), **options)
    assert not summary(net).converged
    assert np.isfinite(sdp.simulate(net, n_paths=3).cost_eur).all()
    resumed = run_quietly(net, method=sdp.SDDP(resume=True, max_iterations=2), **options)
    # An infinite horizon's bound is the best under all end functions so far, of which only the last is saved.
    assert horizon == "infinite" or resumed >= bound - 1e-6
    finished = copy.deepcopy(net)
    run_quietly(finished, method=sdp.SDDP(resume=True, gap_percent=2), **options)
    assert summary(finished).converged
    upper_end = summary(finished).expected_cost_eur + 0.02 * abs(summary(finished).expected_cost_eur)
    assert max(bound, resumed) <= upper_end
    assert summary(net).n_paths == 5


def test_ctrl_c_before_there_is_a_policy_leaves_the_net_as_it_was(monkeypatch):
    net = to_net(STUDY)
    interrupt_in(monkeypatch, 1)
    with pytest.raises(KeyboardInterrupt):
        train(net)
    assert not [name for name in net if name.startswith("res_sdp") or name == "sdp_cut"]


@pytest.fixture(scope="module")
def trained():
    net = to_net(STUDY)
    train(net, max_iterations=6)
    return net


def test_training_goes_on_from_a_saved_net(trained):
    loaded = pp.from_json_string(pp.to_json(trained))
    np.testing.assert_allclose(sdp.simulate(loaded).cost_eur, sdp.simulate(trained).cost_eur, rtol=1e-7)
    afresh = copy.deepcopy(loaded)
    train(afresh, max_iterations=1)
    assert train(loaded, max_iterations=1, resume=True) >= summary(trained).expected_cost_eur - 1e-6
    assert not loaded.sdp_cut.equals(afresh.sdp_cut)  # as they would be if it had started again, under the same seed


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
def test_a_stale_policy_is_never_used(trained, table, column):
    net = copy.deepcopy(trained)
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
    assert_bound_reaches(net, exact, settings(study), rel=1e-5, above=1e-5)
    if n_storages == 1:
        assert run(net, **settings(study)) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("method", [None, sdp.SDDP(gap_percent=0, max_iterations=30)], ids=["default", "SDDP"])
def test_a_household_battery_beside_a_great_reservoir(method):
    """No gap would notice the battery. With no noise SDDP samples nothing, and needs only a few iterations."""
    net = buses(1)
    profiles(net, price=[10, 50, 20, 80])
    sdp.link(net, "gen", gen(net, 0, 1, 1e5, slack=True), "cost", profile="price")
    pp.create_load(net, 0, 5e4)
    sdp.create_storage(net, 0, 1e7, charge_mw=0, discharge_mw=1e4, inflow_mw=1e3)
    sdp.create_storage(net, 0, 0.005, charge_mw=0.005, discharge_mw=0.005, soc_percent=0)
    run_quietly(net, stage_hours=1, end_value_eur_per_mwh=30, method=method)
    expected = [[0, 0.005], [-1e4, -0.005], [0, 0.005], [-1e4, -0.005]]
    np.testing.assert_allclose(result(net, "storage").reshape(4, 2), expected, atol=1e-6)
    if method is None:  # the policy never leaves the battery half full, so no cut need be exact there
        np.testing.assert_allclose(sdp.smv(net, 1, [5e6, 0.002]), [30, 50], rtol=1e-3)
