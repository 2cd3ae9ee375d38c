"""Once trained, a policy survives whatever happens next."""

import signal
from dataclasses import replace
from unittest import mock

import pytest
from helpers import quietly
from random_studies import random_study, settings, to_net
from small_nets import arbitrage, run

import pp_sdp as sdp
from pp_sdp import interrupts
from pp_sdp import run as running
from pp_sdp.policy.policy import Policy
from pp_sdp.results import tables
from pp_sdp.solver.engine import Engine
from pp_sdp.study.statistics import Statistics
from pp_sdp.uncertainty.process import Process

STUDY = replace(random_study(4, 1, risk=True, whole_stages=True), end_value=0, discount=1.0, risk_weight=0.3)


@pytest.mark.parametrize(
    ("owner", "name"),
    [(Process, "draw"), (Engine, "solve"), (Policy, "end_function"), (Statistics, "record"), (Statistics, "totals")],
)
def test_ctrl_c_anywhere_after_training_keeps_the_whole_policy(monkeypatch, owner, name):
    """Under CVaR on an infinite horizon, which has the most steps after training."""
    whole, net, options = to_net(STUDY), to_net(STUDY), settings(STUDY, horizon="infinite")
    run(whole, **options)
    monkeypatch.setattr(owner, name, mock.Mock(side_effect=KeyboardInterrupt))
    with pytest.warns(sdp.StudyWarning, match="interrupted"):
        run(net, **options | {"n_paths": 2})
    assert net.sdp_curve.equals(whole.sdp_curve)
    assert (net.res_sdp_summary.n_paths[0], net.res_sdp_summary.converged[0]) == (0, True)


def test_a_second_ctrl_c_does_not_stop_the_policy_from_being_kept(monkeypatch):
    smv_table = tables.smv_table

    def impatient(*arguments):
        signal.raise_signal(signal.SIGINT)
        return smv_table(*arguments)

    monkeypatch.setattr(tables, "smv_table", impatient)
    net, handler = to_net(STUDY), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(sdp.StudyWarning, match="interrupted"):
            run(net, **settings(STUDY))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(sdp.simulate(net, n_paths=2).cost_eur) == 2


def test_memory_that_runs_out_in_the_results_leaves_the_policy(monkeypatch):
    def too_large(_):
        raise MemoryError

    monkeypatch.setattr(Statistics, "totals", too_large)
    net = to_net(STUDY)
    with pytest.raises(MemoryError) as error:
        run(net, **settings(STUDY, n_paths=2))
    assert "policy so far is kept" in error.value.__notes__[0]
    assert len(sdp.simulate(net, n_paths=2).cost_eur) == 2


@pytest.mark.parametrize("n_storages", [1, 2])
def test_checkpoints_hold_policies_from_which_training_goes_on(monkeypatch, n_storages):
    monkeypatch.setattr(interrupts, "CHECKPOINT_INTERVAL_S", 0)
    net = arbitrage(0, n_storages)
    method = sdp.SDDP() if n_storages > 1 else None

    def killed():
        raise SystemExit

    with quietly():
        with pytest.raises(SystemExit):
            running.run_study(net, checkpoint=killed, method=method)
        assert (net.res_sdp_summary.iterations[0], net.res_sdp_summary.converged[0]) == (1, False)
        assert running.run_study(net, resume=True)
    assert net.res_sdp_summary.converged[0]
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(-107.85, rel=0.005)


def test_an_interrupted_run_does_not_replace_a_converged_one(monkeypatch):
    net = arbitrage(0)
    run(net, horizon="infinite")
    before = net.res_sdp_summary.copy()
    monkeypatch.setattr(interrupts.Checkpoints, "make_if_due", mock.Mock(side_effect=KeyboardInterrupt))
    with pytest.warns(sdp.StudyWarning, match="interrupted"):
        run(net, horizon="infinite", method=sdp.SDDP())
    assert net.res_sdp_summary.equals(before)


def test_demand_that_a_finite_horizon_lets_go_unserved_is_warned_of():
    net = to_net(STUDY)
    sdp.create_shiftable_demand(net, 0, share_percent=20, max_shift_mwh=1, deviation_eur_per_mwh_h=1)
    with pytest.warns(sdp.StudyWarning) as caught:
        run(net, method=sdp.SDDP(max_iterations=1), n_paths=0)
    assert any("still put off" in str(warning.message) for warning in caught)
