"""`solve` needs no net and writes no tables. It takes one route, keeps to its limits, and solves nothing twice."""

from unittest import mock

import numpy as np
import pandapower as pp
import pytest
from helpers import solved
from kink_studies import kink_study, optimum, settings, to_net
from routes import ROUTES
from small_nets import buses, first_days, gen, profiles, run_quietly
from studies import commercial_site

import pp_sdp as sdp
from pp_sdp.evaluation.plan import Planner
from pp_sdp.methods.task import WarmStart
from pp_sdp.run import read_study, with_defaults
from pp_sdp.solver import engine
from pp_sdp.solver.stage import StageSolver
from pp_sdp.study.solve import Options, Study, solve


@pytest.mark.parametrize(
    ("study", "route"),
    [
        ("no state", "no state"),
        ("cost curves, finite", "one curve"),
        ("levels", "one curve"),
        ("like parts", "fitted curves"),
        ("fitted curves", "fitted curves"),
        ("fitted curves, then cuts", "fitted curves, then cuts"),
        ("planned levels, finite", "planned curves"),
        ("planned states, finite", "planned cuts"),
        ("planned states, long run", "planned cuts"),
        ("cuts, finite", "cuts"),
    ],
)
def test_the_table_of_routes(study, route):
    net, arguments = ROUTES[study]()
    problem, settings, _ = read_study(net, with_defaults(arguments))
    assert next(Study(problem, settings, Options(arguments.get("method"))).steps()).route == route


def test_a_like_problem_uses_the_compiled_model_and_the_policy_again(monkeypatch):
    study = kink_study(1, ["peak", "second"])
    problem, own_settings, _ = read_study(to_net(study), with_defaults(settings(study)))
    first = solve(problem, own_settings)
    study.load = 1.1 * study.load
    other = read_study(to_net(study), with_defaults(settings(study)))[0]
    monkeypatch.delattr(engine, "build_program")
    assert solve(other, own_settings, engine=first.engine).training.bound == pytest.approx(optimum(study), rel=1e-4)
    once_more = Options(sdp.SDDP(max_iterations=1))
    warm = solve(problem, own_settings, once_more, engine=first.engine, warm_start=WarmStart(first.policy))
    assert warm.training.converged
    assert not solve(problem, own_settings, once_more, engine=first.engine).training.converged


def test_a_certain_study_is_planned_once_and_its_report_solves_nothing(monkeypatch, tmp_path):
    net = commercial_site(1, noisy=False)
    with mock.patch.object(Planner, "plan", autospec=True, side_effect=Planner.plan) as plan:
        run_quietly(net, n_paths=10)
    assert sum(not call.args[0].problem.storages_are_idle for call in plan.call_args_list) == 1
    assert plan.call_count <= 2  # the other is the idle twin's
    noisy = first_days(sdp.networks.four_bus("storage"), 1)
    sdp.run_sdp(noisy, n_paths=12)
    monkeypatch.delattr(StageSolver, "solve")
    for one in (net, noisy):
        sdp.write_report(one, tmp_path / "report.html")
    assert "nine scenarios out of ten" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def clock(monkeypatch):
    """A clock on which each solved case takes a millisecond, and nothing else takes any time."""
    now = mock.Mock(return_value=0.0)
    solve_cases = engine.Engine.solve

    def timed(self, stage, noise, *arguments):
        now.return_value += 1e-3 * len(noise)
        return solve_cases(self, stage, noise, *arguments)

    monkeypatch.setattr(engine.Engine, "solve", timed)
    monkeypatch.setattr("time.perf_counter", now)
    return now


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
def test_a_time_limit_covers_the_idle_twin_and_the_gap(clock, horizon):
    method = sdp.SDDP(gap_percent=1e-9, time_limit_s=15)
    training = solved(commercial_site(2), horizon=horizon, method=method, n_paths=0).training
    assert training.stop == "time limit"
    assert training.gap is not None
    assert 7 < clock() <= 16


@pytest.mark.parametrize(("limit", "stop"), [({"max_iterations": 1}, "iteration"), ({"time_limit_s": 1e-9}, "time")])
def test_the_planned_route_keeps_to_its_limits_and_says_which_stopped_it(limit, stop):
    net, arguments = ROUTES["planned states, long run"]()
    arguments["horizon"] = "infinite"
    assert len(solved(net, **arguments).training.history) > 1
    training = solved(net, **arguments, method=sdp.SDDP(**limit)).training
    assert len(training.history) == 1
    assert training.stop in (f"{stop} limit", "gap met")
    assert training.converged == (training.warning is None) == (training.stop == "gap met")


def island(demand_bids, constant=0.0):
    """Two unlike stores, and demand that is worth 1,000 EUR/MWh."""
    net = buses(1)
    profiles(net, demand=2 + np.sin(np.arange(12)), sun=np.tile([0, 0, 6, 7, 6, 0], 2))
    if demand_bids:
        load = pp.create_load(net, 0, 1, controllable=True, min_p_mw=0, max_p_mw=1)
        sdp.link(net, "load", load, "max_p_mw", profile="demand")
        pp.create_poly_cost(net, load, "load", -1000)
    else:
        sdp.link(net, "load", pp.create_load(net, 0, 1, shedding_eur_per_mwh=1000), "p_mw", profile="demand")
    gen(net, 0, 80, 0.5)
    net.poly_cost.loc[net.poly_cost.index[-1], "cp0_eur"] = constant
    sdp.create_pv(net, 0, 1, profile="sun")
    sdp.create_discrete_noise(net, {"clearness": [0.3, 0.8, 1]})
    sdp.create_storage(net, 0, 3, charge_mw=2, discharge_mw=2, eta_charge=0.9)
    sdp.create_storage(net, 0, 30, charge_mw=1, discharge_mw=1, eta_charge=0.5, soc_percent=10)
    return net


@pytest.mark.parametrize("method", [sdp.SDDP(max_iterations=1), sdp.SDP(max_iterations=1)], ids=["cuts", "curves"])
def test_a_constant_in_the_cost_changes_no_verdict(method):
    summaries = []
    for net in (island(False), island(True), island(False, 1e6), island(True, -1e6)):
        run_quietly(net, stage_hours=3, method=method, n_paths=0)
        summaries.append(net.res_sdp_summary.iloc[0])
    as_shedding, *others = summaries
    for other in others:
        assert abs(other.expected_cost_eur) > 5 * as_shedding.expected_cost_eur
        assert other.converged == as_shedding.converged
        assert other.gap_percent == pytest.approx(as_shedding.gap_percent, rel=0.5, abs=0.01)
