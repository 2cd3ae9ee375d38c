"""Every method against one linear program over the whole scenario tree."""

from dataclasses import replace

import numpy as np
import pytest
from convergence import assert_bound_reaches
from helpers import quietly, solved
from random_studies import WEATHER, random_study, settings, to_net
from scenario_tree import optimum
from small_nets import EXACT, run

import pp_sdp as sdp


def with_steady_limits(study):
    """The kernel takes no storage whose share of a step follows a profile."""
    for storage in study.storages:
        storage.charge_mw[:], storage.discharge_mw[:] = storage.charge_mw.max(), storage.discharge_mw.max()
    net = to_net(study)
    for variable, powers in (("max_p_mw", "charge_mw"), ("min_p_mw", "discharge_mw")):
        sdp.link(net, "storage", net.storage.index, variable)
        net.storage[variable] = [getattr(s, powers)[0] * (-1) ** (variable == "min_p_mw") for s in study.storages]
    return net


@pytest.mark.parametrize("seed", range(40, 48))
def test_the_kernel_finds_the_trees_optimum(seed, in_the_kernel):
    study = random_study(seed, 1 + seed % 3, n_weathers=1 + seed % 2, risk=seed % 4 > 1)
    net, exact = with_steady_limits(study), optimum(study)
    assert_bound_reaches(net, exact, settings(study), rel=1e-5)
    solution = solved(net, **settings(study, method=sdp.SDDP(max_iterations=1)))
    assert solution.engine.uses_kernel_for_cuts


def assert_all_methods_agree(study, formulation):
    net, exact = to_net(study), optimum(study)
    for route in ("curves", "levels"):
        cost = solved(net, **settings(study, method=sdp.SDP(route=route), formulation=formulation)).training.bound
        assert cost == pytest.approx(exact, rel=5e-4), route
    assert_bound_reaches(net, exact, settings(study, formulation=formulation), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_one_storage(seed):
    assert_all_methods_agree(random_study(seed), EXACT[seed // 2 % 2])


@pytest.mark.parametrize("seed", range(12, 18))
def test_markov_weather_and_cvar(seed):
    assert_all_methods_agree(random_study(seed, n_weathers=2 + seed % 2, risk=seed % 4 > 0), EXACT[seed // 2 % 2])


@pytest.mark.parametrize("seed", [21, 22, 23, 26, 27, 28])
def test_three_unlike_storages(seed):
    study = random_study(seed, 3, n_weathers=1 + (seed > 26), risk=seed > 25)
    assert_bound_reaches(to_net(study), optimum(study), settings(study, formulation=EXACT[seed // 2 % 2]), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_no_storage(seed):
    study = random_study(seed, 0, n_weathers=2, risk=seed > 0)
    assert run(to_net(study), **settings(study)) == pytest.approx(optimum(study), rel=1e-7)


@pytest.mark.parametrize("route", ["curves", "levels"])
@pytest.mark.parametrize("seed", [31, 32])
def test_the_end_value_is_what_energy_saves_in_the_rest_of_the_tree(seed, route):
    study = replace(random_study(seed, n_weathers=2, risk=seed == 32), discount=0.8)
    net, storage = to_net(study), study.storages[0]
    run(net, **settings(study, method=sdp.SDP(route=route)))
    levels = np.linspace(storage.min_e_mwh, storage.max_e_mwh, 5)
    for stage, weather in [(1, 0), (1, 1), (2, 0), (2, 1), (3, 0)]:
        costs = np.array([optimum(study, stage, [level], weather) for level in levels]) if stage < 3 else None
        saved = study.end_value * (levels - levels[0]) if costs is None else costs[0] - costs
        found = sdp.sev(net, stage, levels, weather=WEATHER[weather])
        np.testing.assert_allclose(found, saved, atol=2e-3 * np.abs(saved).max() + 1e-9)


@pytest.mark.parametrize("n_storages", [1, 2])
@pytest.mark.parametrize("seed", [33, 34])
def test_the_simulated_policy_costs_the_optimum(seed, n_storages):
    study = random_study(seed, n_storages, n_weathers=2)
    net = to_net(study)
    method = sdp.SDDP(gap_percent=0.1, time_limit_s=None) if n_storages > 1 else None
    with quietly():
        sdp.run_sdp(net, **settings(study, n_paths=2000, method=method))
    summary, best = net.res_sdp_summary.iloc[0], optimum(study)
    assert summary.converged
    noise = 4.5 * summary.simulated_cost_se_eur
    assert best - noise <= summary.simulated_cost_eur <= best + 0.1 / 100 * abs(best) + noise


@pytest.mark.parametrize("seed", [36, 37])
def test_more_weight_on_risk_never_lowers_the_cost(seed):
    study = random_study(seed, n_weathers=2, risk=True)
    net = to_net(study)
    costs = [run(net, **settings(replace(study, risk_weight=weight))) for weight in (0, 0.25, 0.5, 0.75, 1)]
    assert (np.diff(costs) > 0).all()
    assert net.res_sdp_summary.risk_adjusted_cost_eur[0] == costs[-1]
