"""Studies that mix a tariff, reserves, a river, a ramp and a state of the user's."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from helpers import quietly
from state_studies import optimum, random_states, settings, to_net

import pp_sdp as sdp


@cache
def solved(seed, n_outcomes):
    study = random_states(seed, n_outcomes)
    net = to_net(study)
    with quietly():
        sdp.run_sdp(net, method=sdp.SDDP(gap_percent=2e-3), n_paths=8, **settings(study))
    return study, net


@pytest.mark.parametrize(
    ("seed", "n_outcomes"), [*((seed, 2) for seed in range(6)), *((seed, 1) for seed in range(6, 12))]
)
def test_the_scenario_trees_optimum_is_found(seed, n_outcomes):
    study, net = solved(seed, n_outcomes)
    run = net.res_sdp_summary.iloc[0]
    best = optimum(study)
    assert run.converged
    assert run.expected_cost_eur == pytest.approx(best, rel=1e-4)
    assert run.policy_cost_eur == pytest.approx(best, rel=1e-4)
    if n_outcomes == 1:
        assert run.simulated_cost_eur == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_water_is_conserved_and_every_reserve_could_be_delivered(seed):
    study, net = solved(seed, 2)
    wild = sdp.simulate(net, n_paths=1).observed.loc[0] * [4, 1, 30]  # far beyond all that the policy has met
    paths = sdp.simulate(net, observed=[wild, *(sdp.simulate(net, n_paths=3).observed.loc[n] for n in range(3))])
    for path in range(4):
        own = {
            name: paths.table("storage", name).loc[path].to_numpy()
            for name in net.res_sdp_storage
            if name[-3:] in ("_mw", "mwh") and "smv" not in name
        }
        levels = np.vstack([study.soc * study.size, own["e_mwh"]])
        outflow = own["discharge_mw"] / study.eta[1] + own["spill_mw"]
        stored = study.eta[0] * own["charge_mw"]
        under_way = paths.table("state", "value").loc[path].filter(like="due in step").iloc[-1].sum()
        in_lowest_mwh = np.r_[study.heads, 1, 0]
        kept = (levels[-1] - levels[0]) @ in_lowest_mwh + under_way
        came = study.h * (own["inflow_mw"].sum(axis=0) @ in_lowest_mwh - outflow[:, 2].sum() + stored[:, 2].sum())
        # A flood above any that was foreseen may be lost on its way, but no water comes from nowhere.
        assert kept <= came + 1e-6 if path == 0 else kept == pytest.approx(came, abs=1e-6)

        up, down = own["reserve_up_mw"], own["reserve_down_mw"]
        assert (own["p_mw"] - up >= -study.discharge - 1e-6).all()
        assert (own["p_mw"] + down <= study.charge + 1e-6).all()
        both = down * (study.paid_direction == "both")
        needed = (study.reserve_hours[0] * (up - both) + study.reserve_hours[1] * both) / study.eta[1]
        for level in (levels[:-1], levels[1:]):
            assert (level >= needed - 1e-6).all()
            assert (level + study.reserve_hours[1] * down * study.eta[0] <= study.size + 1e-6).all()


def test_the_policy_serves_every_call(tmp_path):
    study, net = solved(1, 2)
    paths = sdp.simulate(net, n_paths=1)
    states = paths.table("state", "value").loc[0, 1]
    levels = paths.table("storage", "e_mwh").loc[0, 1]
    now = sdp.dispatch(net, 1, levels, observed=paths.observed.loc[0, 1], states=states)
    assert now["state"].value.iloc[-len(states) :].tolist() == pytest.approx(
        paths.table("state", "value").loc[0, 3].tolist(), abs=1e-6
    )
    with pytest.raises(sdp.InputError, match=r"no state 'peak'\. Give one of 'peak_mw of ext_grid 0'"):
        sdp.dispatch(net, 1, levels, states={"peak": 1})
    assert np.isfinite(sdp.smv(net, 1, levels)).all()
    table = sdp.compare(net, n_paths=4, by_path=True)
    assert (table.cost_eur.unstack().min() >= table.cost_eur["perfect_foresight"] - 1e-3).all()
    assert sdp.result_frame(net, "reserve", "price_eur_per_mw_h").columns.tolist() == ["held", "paid"]
    sdp.write_report(net, tmp_path / "report.html")
    with pytest.raises(sdp.InputError, match=r"SDP takes storages.*peak_mw of ext_grid 0.*Use SDDP"):
        sdp.run_sdp(copy.deepcopy(net), method=sdp.SDP(), **settings(study))


def test_the_rows_find_each_other_after_renumbering():
    study, solved_net = solved(6, 1)
    net = to_net(study)
    for element, labels in (("storage", [40, 7, 12, 99]), ("gen", [5]), ("ext_grid", [3])):
        pp.toolbox.reindex_elements(net, element, labels)
    with quietly():
        sdp.run_sdp(net, n_paths=1, **settings(study))
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(solved_net.res_sdp_summary.expected_cost_eur[0])


@pytest.mark.parametrize(("n_outcomes", "discount"), [(1, 1), (1, 0.8), (2, 1)])
def test_an_infinite_horizon_reaches_the_default_gap(n_outcomes, discount):
    study = random_states(2, n_outcomes, n_stages=4)
    net = to_net(study)
    del net["sdp_state"]
    with quietly():
        sdp.run_sdp(net, stage_hours=study.h, discount=discount, n_paths=20)
    run = net.res_sdp_summary.iloc[0]
    assert run.converged
    assert run.simulated_cost_eur == pytest.approx(run.expected_cost_eur, rel=0.005, abs=4 * run.simulated_cost_se_eur)
    assert run.storage_saving_eur > 0
