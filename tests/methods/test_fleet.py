"""SDP for many storages: against the scenario tree, one storage, and a linear program written here."""

import math
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.core as pyo
import pytest
from helpers import quietly
from quick_nets import shipped
from random_studies import random_study, settings, to_net
from scenario_tree import cyclic_optimum, optimum
from small_nets import EXACT, arbitrage, buses, gen, profiles, result, run, run_quietly, two_lakes

import pp_sdp as sdp
from pp_sdp.evaluation import cost


def summary(net):
    return net.res_sdp_summary.iloc[0]


def true_cost(net, study):
    """Of the policy on the net, from a replay of every path."""
    paths = [((), 1.0, None)]
    for stage in range(study.n_stages):
        longer = []
        for rows, chance, weather in paths:
            moves_on = weather is not None and stage % study.stages_per_period == 0
            weathers = (
                study.initial if weather is None else (study.chain if moves_on else np.eye(len(study.chain)))[weather]
            )
            for now in np.flatnonzero(weathers):
                for probability, noise in study.outcomes[now]:
                    row = noise | ({"weather": ("fair", "foul")[now]} if len(study.chain) > 1 else {})
                    longer.append(((*rows, row), chance * weathers[now] * probability, now))
        paths = longer
    replay = sdp.simulate(net, observed=[pd.DataFrame(rows) for rows, _, _ in paths])
    stage_of_step = np.arange(study.n_steps) // study.steps_per_stage
    by_step = sum(replay.table(unit, "cost_eur").sum(axis=1) for unit in ("gen", "sgen", "load", "storage")).unstack()
    left = replay.table("storage", "e_mwh").groupby("path").last().sum(axis=1) - net.storage.min_e_mwh.sum()
    costs = by_step @ study.discount**stage_of_step - study.discount**study.n_stages * study.end_value * left
    return costs @ [chance for _, chance, _ in paths]


@pytest.mark.parametrize(("seed", "n_storages"), [(0, 2), (1, 3), (2, 5), (3, 8), (4, 12), (6, 4), (7, 7)])
def test_the_optimum_lies_between_the_bound_and_the_policys_cost(seed, n_storages):
    study = random_study(seed, n_storages, n_weathers=1 + seed // 6)
    net, best = to_net(study), optimum(study)
    run_quietly(net, **settings(study, method=sdp.SDP(max_iterations=2), formulation=EXACT[seed % 2]))
    found, rounding = summary(net), 1e-7 * abs(best)
    assert found.policy_cost_eur == pytest.approx(true_cost(net, study), rel=1e-6)
    assert found.expected_cost_eur - rounding <= best <= found.policy_cost_eur + rounding
    assert found.policy_cost_eur - best <= 0.05 * found.storage_saving_eur


def test_on_sampled_paths_the_interval_covers_as_often_as_it_claims(monkeypatch):
    monkeypatch.setattr(cost, "MAX_TREE_PATHS", 0)
    study = random_study(9, 3)
    net, best, bounded, covered = to_net(study), optimum(study), [], []
    for seed in range(12):
        run_quietly(net, **settings(study, method=sdp.SDP(max_iterations=1), seed=seed))
        found = summary(net)
        upper_end = found.expected_cost_eur + found.gap_percent / 100 * abs(found.expected_cost_eur)
        bounded.append(found.expected_cost_eur <= best + 1e-6)
        covered.append(true_cost(net, study) <= upper_end + 1e-6)
    # At the claimed 99% and 97.5%, three misses in twelve would come less than three times in a thousand.
    assert sum(bounded) >= 10
    assert sum(covered) >= 10


def test_on_sampled_paths_quadratic_costs_keep_the_estimate_and_the_bound_true(monkeypatch):
    study = random_study(2, 3)
    net = to_net(study)
    net.poly_cost["cp2_eur_per_mw2"] = 0.5
    options = settings(study, method=sdp.SDP(max_iterations=1))
    run_quietly(net, **options)
    whole_tree = summary(net)
    monkeypatch.setattr(cost, "MAX_TREE_PATHS", 0)
    run_quietly(net, **options)
    sampled = summary(net)
    assert sampled.policy_cost_eur == pytest.approx(true_cost(net, study), abs=5 * sampled.policy_cost_se_eur + 1e-3)
    assert sampled.expected_cost_eur <= whole_tree.policy_cost_eur + 0.01 * whole_tree.storage_saving_eur


def cut_into(study, shares):
    sizes = ("min_e_mwh", "max_e_mwh", "charge_mw", "discharge_mw", "inflow_mw")
    (whole,) = study.storages
    parts = [replace(whole, **{name: share * getattr(whole, name) for name in sizes}) for share in shares]
    return replace(study, storages=parts)


@pytest.mark.parametrize(
    ("seed", "horizon", "shares"),
    [
        (10, "finite", [0.3, 0.7]),
        (11, "infinite", [0.1] * 10),
        (12, "finite", [0.2, 0.3, 0.5]),
        (13, "infinite", [0.5, 0.5]),
    ],
)
def test_a_storage_cut_into_like_parts_gives_its_cost_prices_and_values(seed, horizon, shares):
    study = random_study(seed, n_weathers=1 + seed // 12, whole_stages=True)
    study = study if horizon == "finite" else replace(study, end_value=0)
    whole, parts = to_net(study), to_net(cut_into(study, shares))
    options = settings(study, horizon=horizon, n_paths=20)
    cost = run_quietly(whole, **options)
    assert run_quietly(parts, **options) == pytest.approx(cost, rel=1e-3)
    assert (summary(parts).method, summary(parts).converged) == ("SDP", True)
    assert summary(parts).simulated_cost_eur == pytest.approx(summary(whole).simulated_cost_eur, rel=1e-3)
    prices = [result(net, "bus", "lam_p") for net in (whole, parts)]
    assert np.abs(prices[0] - prices[1]).mean() < 0.01 * np.abs(prices[0]).mean()
    storage = study.storages[0]
    levels = np.linspace(storage.min_e_mwh, storage.max_e_mwh, 41)
    values = sdp.sev(whole, 1, levels)
    np.testing.assert_allclose(sdp.sev(parts, 1, np.outer(levels, shares)), values, atol=2e-3 * np.abs(values).max())
    marginal = sdp.smv(parts, 1, np.outer(levels, shares)) - sdp.smv(whole, 1, levels)[:, None]
    assert np.median(np.abs(marginal)) < 1e-3 * np.abs(sdp.smv(whole, 1, levels)).max()


def certain_study(seed, n_storages):
    study = random_study(seed, n_storages, n_stages=6)
    return replace(study, outcomes=[[(1.0, study.outcomes[0][0][1])]])


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 8, 11])
def test_a_finite_study_without_noise_is_one_linear_program(seed):
    study = certain_study(seed, 2 + seed)
    net, best = to_net(study), optimum(study)
    run_quietly(net, **settings(study, n_paths=1, formulation=EXACT[seed % 2]))
    found = summary(net)
    assert (found.converged, found.stopped_by) == (True, "exact")
    assert [found.expected_cost_eur, found.simulated_cost_eur] == pytest.approx([best, best], rel=1e-6)


@pytest.mark.parametrize("seed", range(7))
def test_an_infinite_study_without_noise_is_one_cycle(seed):
    study = replace(certain_study(seed, 2 + seed % 7), discount=1.0, end_value=0)
    net, best = to_net(study), cyclic_optimum(study)
    run_quietly(net, **settings(study, horizon="infinite", n_paths=1))
    found = summary(net)
    assert (found.converged, found.stopped_by) == (True, "exact")
    assert [found.expected_cost_eur, found.simulated_cost_eur] == pytest.approx([best, best], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_discounted_study_without_noise_is_a_long_finite_one(seed):
    study = replace(certain_study(seed, 3), discount=0.8, end_value=0, steps_per_stage=1)
    net = to_net(study)
    passes = math.ceil(80 / study.n_steps)  # what follows counts for less than 2e-8
    long = run_quietly(to_net(study, passes), **settings(study))
    run_quietly(net, **settings(study, horizon="infinite", n_paths=1))
    assert summary(net).expected_cost_eur == pytest.approx(long, rel=1e-6)
    # One set of curves cannot always follow both the first pass and the later ones. What that costs is in the gap.
    assert summary(net).simulated_cost_eur == pytest.approx(long * (1 + summary(net).gap_percent / 100), rel=1e-6)
    assert summary(net).converged


@pytest.mark.parametrize(("inflow_mw", "cost"), [(5, 600), (5.5, 540)])
def test_lakes_come_back_to_where_they_start(inflow_mw, cost):
    net = two_lakes(inflow_mw)
    sdp.run_sdp(net)
    assert [summary(net).expected_cost_eur, net.res_sdp_gen.cost_eur.sum()] == pytest.approx([cost, cost])
    assert net.res_sdp_storage.groupby("step").e_mwh.sum()[[5, 11]].tolist() == pytest.approx([0, 30], abs=1e-6)


def test_two_batteries_earn_what_one_twice_as_large_does():
    net = arbitrage(0)
    sdp.run_sdp(net)
    assert [summary(net).expected_cost_eur, summary(net).simulated_cost_eur] == pytest.approx([-107.85] * 2, abs=0.005)


def test_each_storage_has_its_own_values_and_spline():
    net = buses(1)
    profiles(net, price=[10, 50])
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price", noise="market")
    sdp.create_discrete_noise(net, {"market": [0.5, 1.5]})
    pp.create_load(net, 0, 100)
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=10, eta_discharge=0.8)
    sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=10, wear_eur_per_mwh=5)
    run(net, stage_hours=1, method=sdp.SDP())
    values = net.res_sdp_smv.query("stage == 1").groupby("storage").smv_eur_per_mwh
    np.testing.assert_allclose([values.min(), values.max()], [[40, 45]] * 2, rtol=1e-6)
    pieces = net.sdp_spline.query("stage == 1")
    np.testing.assert_allclose(pieces.c1, np.where(pieces.storage == 0, 40, 45), rtol=1e-6)
    np.testing.assert_allclose(pieces.c0, pieces.c1 * pieces.from_mwh, atol=1e-5)


def test_extra_constraints_hold_and_the_bound_counts_them():
    def shared_inverter(model, net):
        model.inverter = pyo.Constraint(model.steps, rule=lambda m, t: m.discharge_mw[0, t] + m.discharge_mw[1, t] <= 1)

    net = buses(1)
    profiles(net, price=[10, 50])
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price", noise="market")
    sdp.create_discrete_noise(net, {"market": [0.5, 1.5]})
    for eta in (1, 0.9):
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, eta_charge=eta, soc_percent=0)
    bound = run_quietly(net, stage_hours=1, method=sdp.SDP(), extra_constraints=shared_inverter)
    assert -75 < bound <= -40 + 1e-6  # without the limit, the two would earn 75
    assert summary(net).policy_cost_eur == pytest.approx(-40, rel=1e-3)


def test_a_fleet_that_shares_a_connection_keeps_to_it_and_to_the_bound_of_the_cuts():
    """With eight storages, SDP is the default."""

    def shared_connection(model, net):
        def limit(model, t):
            return -3, sum(model.p_mw["storage", storage, t] for storage in model.storages), 3

        model.connection = pyo.Constraint(model.steps, rule=limit)

    study = random_study(3, 8)
    net = to_net(study)
    run_quietly(net, **settings(study, extra_constraints=shared_connection, n_paths=4))
    fitted = summary(net)
    assert fitted.method == "SDP"
    assert fitted.expected_cost_eur > optimum(study)
    power = sdp.simulate(net, n_paths=9, extra_constraints=shared_connection).table("storage", "p_mw").sum(axis=1)
    assert power.abs().max() == pytest.approx(3)
    method = sdp.SDDP(gap_percent=0, max_iterations=8)
    bound = run_quietly(net, **settings(study, extra_constraints=shared_connection, method=method))
    assert bound - 1e-6 <= fitted.policy_cost_eur <= bound + 0.05 * fitted.storage_saving_eur


@pytest.mark.parametrize("seed", [14, 15])
def test_under_risk_the_bound_holds_and_no_gap_is_claimed(seed):
    study = random_study(seed, 3, risk=True)
    net, best = to_net(study), optimum(study)
    with pytest.warns(sdp.StudyWarning, match="Under CVaR"):
        run(net, **settings(study, method=sdp.SDP(max_iterations=2)))
    assert summary(net).expected_cost_eur <= best + 1e-6
    assert summary(net).risk_adjusted_cost_eur == pytest.approx(best, rel=0.02)
    assert np.isnan(summary(net).gap_percent)


@pytest.mark.parametrize(("seed", "n_weathers", "discount"), [(16, 1, 1.0), (17, 2, 1.0), (18, 1, 0.9)])
def test_on_an_infinite_horizon_the_two_methods_bound_each_other(seed, n_weathers, discount):
    study = replace(random_study(seed, 3, n_weathers=n_weathers, whole_stages=True), discount=discount, end_value=0)
    found = []
    for method in (sdp.SDP(max_iterations=2), sdp.SDDP(gap_percent=0, max_iterations=12)):
        net = to_net(study)
        run_quietly(net, **settings(study, horizon="infinite", method=method))
        found.append(summary(net))
    for one, other in (found, found[::-1]):
        assert one.expected_cost_eur <= other.policy_cost_eur + 5 * other.policy_cost_se_eur + 1e-6


def test_the_draining_of_vast_reservoirs_is_not_taken_for_the_long_run():
    net = buses(1)
    profiles(net, price=[20, 50])
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price", noise="market")
    sdp.create_discrete_noise(net, {"market": [0.9, 1.1]})
    pp.create_load(net, 0, 1)
    for size, inflow in ((1e5, 0.25), (3e5, 0.5)):
        sdp.create_storage(net, 0, size, charge_mw=0, discharge_mw=1, inflow_mw=inflow)
    run_quietly(net, stage_hours=1, horizon="infinite", method=sdp.SDP(max_iterations=1), n_paths=0)
    # Half a MWh must be bought in each pass, at 18 if the operator waits for the lower price.
    assert summary(net).expected_cost_eur <= 9 + 1e-6
    assert summary(net).policy_cost_eur >= 9 - 4 * summary(net).policy_cost_se_eur - 0.01


@pytest.fixture(scope="module")
def solved():
    study = random_study(19, 3, n_weathers=2)
    net = to_net(study)
    run_quietly(net, **settings(study, method=sdp.SDP(max_iterations=2), n_paths=4))
    return study, net


def test_the_policy_is_saved_whole(solved):
    _, net = solved
    loaded = pp.from_json_string(pp.to_json(net))
    np.testing.assert_allclose(
        sdp.simulate(loaded, n_paths=9).cost_eur, sdp.simulate(net, n_paths=9).cost_eur, rtol=1e-7
    )


def test_the_planes_of_end_value_are_sev(solved):
    _, net = solved
    levels = np.random.default_rng(0).uniform(net.storage.min_e_mwh, net.storage.max_e_mwh, (200, 3))
    cuts = sdp.end_value(net, 1, weather="foul")
    assert list(cuts) == ["constant_eur", *(f"storage_{label}_eur_per_mwh" for label in range(3))]
    values = sdp.sev(net, 1, levels, weather="foul")
    planes = (np.c_[np.ones(200), levels] @ cuts.to_numpy().T).min(axis=1)
    assert -1e-6 <= (planes - values).min() <= (planes - values).max() <= 1e-3 * np.abs(values).max()


@pytest.mark.parametrize("weather", ["fair", "foul"])
def test_the_planes_of_end_value_are_0_at_empty(solved, weather):
    _, net = solved
    assert net.storage.min_e_mwh.any()
    for stage in (1, 2):
        planes = sdp.end_value(net, stage, weather=weather).to_numpy()
        assert planes.any()
        assert (planes @ np.r_[1, net.storage.min_e_mwh]).min() == pytest.approx(0, abs=1e-6)


def test_bids_dispatch_compare_and_the_controller_take_the_policy(solved):
    _, net = solved
    net = pp.from_json_string(pp.to_json(net))
    start = (net.storage.soc_percent / 100 * net.storage.max_e_mwh).to_numpy()
    path = sdp.simulate(net, n_paths=1)
    seen = path.observed.loc[0].iloc[0]
    stage = sdp.dispatch(net, 0, start, observed=seen.drop("weather"), weather=seen.weather)["storage"]
    np.testing.assert_allclose(stage.e_mwh, path.table("storage", "e_mwh").to_numpy().ravel()[: len(stage)], atol=1e-6)
    with quietly():
        for storage in range(3):
            assert (np.diff(sdp.bid_curve(net, 0, start, storage=storage, weather="fair").price_eur_per_mwh) < 0).all()
        costs = sdp.compare(net, n_paths=3, by_path=True).cost_eur.unstack()
        sdp.PolicyControl(net).time_step(net, 0)
    assert (costs.loc["perfect_foresight"] <= costs.drop("no_storage").min() + 1e-3).all()
    np.testing.assert_allclose(net.storage.p_mw, path.table("storage", "p_mw").iloc[0], atol=1e-6)


def test_sddp_goes_on_from_the_fitted_policy_and_never_makes_it_worse(solved):
    study, net = solved
    net, before = pp.from_json_string(pp.to_json(net)), summary(net)
    run_quietly(net, **settings(study, method=sdp.SDDP(resume=True, gap_percent=0, max_iterations=1)))
    assert summary(net).expected_cost_eur >= before.expected_cost_eur - 1e-3 * abs(before.expected_cost_eur)
    assert true_cost(net, study) <= before.policy_cost_eur + 1e-6 * abs(before.policy_cost_eur)
    run_quietly(net, **settings(study, method=sdp.SDDP(resume=True, gap_percent=1e-4, max_iterations=60)))
    assert summary(net).expected_cost_eur == pytest.approx(optimum(study), rel=1e-3)


@pytest.mark.parametrize(
    ("storages", "noisy", "method"),
    [
        ([{"inflow_mw": 0.1}, {}], True, "SDDP"),
        ([{"max_e_mwh": 30}, {}], True, "SDDP"),
        ([{"inflow_mw": 0.1}] * 2, True, "SDP"),
        ([{"inflow_mw": 0.1}, {}], False, "SDP"),
        ([{"inflow_mw": 0.1}, *[{}] * 6], True, "SDP"),
        ([{"eta_charge": 0.9}, {}], True, "SDP"),
    ],
)
def test_the_rule_that_chooses_the_method(storages, noisy, method):
    net = buses(1)
    profiles(net, price=[10, 50])
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price", noise="market")
    sdp.create_discrete_noise(net, {"market": [0.9, 1.1] if noisy else [1]})
    for storage in storages:
        sdp.create_storage(net, 0, **{"max_e_mwh": 1, "charge_mw": 1, "discharge_mw": 1} | storage)
    run(net, stage_hours=1, n_paths=0)
    assert (summary(net).method, summary(net).converged) == (method, True)


def test_like_parts_under_risk_are_as_exact_as_their_whole():
    study = random_study(20, risk=True)
    net = to_net(cut_into(study, [0.4, 0.6]))
    assert run(net, **settings(study)) == pytest.approx(optimum(study), rel=1e-3)
    assert summary(net).converged


def test_resuming_again_and_again_never_lowers_the_bound(solved):
    study, net = solved
    net, bounds = pp.from_json_string(pp.to_json(net)), [summary(net).expected_cost_eur]
    for iterations in (4, 1):
        method = sdp.SDDP(resume=True, gap_percent=0, max_iterations=iterations)
        bounds.append(run_quietly(net, **settings(study, method=method)))
    assert np.diff(bounds).min() >= -1e-9


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_quadratic_costs_without_noise_cost_what_one_long_stage_does(seed):
    net, rng = shipped("case14"), np.random.default_rng(seed)
    profiles(net, demand=rng.uniform(0.5, 1.1, 12))
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True)
    for bus in (2, 5, 9):
        mw = rng.uniform(5, 15)
        sdp.create_storage(net, bus, rng.uniform(2, 4) * mw, charge_mw=mw, discharge_mw=mw, eta_charge=0.95)
    whole = run(net, stage_hours=12, method=sdp.SDDP())
    assert [run(net), summary(net).simulated_cost_eur] == pytest.approx([whole, whole], rel=1e-6)
