"""The compiled simplex method agrees with HiGHS, or declines."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import quietly
from kink_studies import kink_study, optimum, settings, to_net
from scipy import sparse
from scipy.optimize import linprog
from small_nets import buses, gen, line, profiles, run, shifter
from studies import commercial_site, trader

import pp_sdp as sdp
from pp_sdp.solver import compiled, engine, kernel

N_CASES = 6


def random_program(rng, kind):
    """Cases that share a matrix, with pools of cuts on the first columns."""
    n_rows, n_columns, n_items = rng.integers(1, 14), rng.integers(3, 22), rng.integers(0, 4)
    is_degenerate = kind == "degenerate"

    def numbers(*shape):
        return rng.integers(-2, 3, shape).astype(float) if is_degenerate else rng.normal(0, 2, shape)

    def scales(count):
        return 10 ** rng.uniform(-2.5, 2.5, count) if kind == "badly scaled" else np.ones(count)

    row_scales, column_scales = scales(n_rows), np.r_[np.ones(n_items), scales(n_columns - n_items)]
    matrix = numbers(n_rows, n_columns) * (rng.random((n_rows, n_columns)) < 0.4) * row_scales[:, None] / column_scales
    state, shift = numbers(N_CASES, n_items), numbers(n_rows, n_items) * row_scales[:, None]
    x = 10 * numbers(N_CASES, n_columns) * column_scales
    inside = np.hstack([x, x @ matrix.T + state @ shift.T])
    inside[-1, n_columns:] += 30 * numbers(n_rows) * row_scales  # which may leave it infeasible

    def room():
        is_open = (rng.random(n_columns + n_rows) < 0.15) & (np.arange(n_columns + n_rows) >= n_items)
        width = 5 * np.abs(numbers(*inside.shape)) * (rng.random(n_columns + n_rows) < 0.7)
        return np.where(is_open, np.inf, width * np.r_[column_scales, row_scales])

    table = kernel.Table(inside - room(), inside + room(), 10 * numbers(N_CASES, n_columns) / column_scales)
    sizes = rng.integers(1, 30, rng.integers(1, 4))
    slopes = numbers(n_items, sizes.sum()) * rng.choice([1, 10, 1000]) + 50 * numbers(n_items, 1)
    weights = rng.dirichlet(np.ones(len(sizes)), rng.choice([1, N_CASES]))
    pools = kernel.Pools(np.vstack([100 * numbers(sizes.sum()), slopes]), np.r_[0, sizes.cumsum()], weights)
    return SimpleNamespace(matrix=matrix, shift=shift, state=state, table=table, pools=pools)


def in_kernel(p):
    n_items = p.state.shape[1]
    no_limit = np.full(n_items + 2, np.inf)
    block = SimpleNamespace(lower=[-np.inf], upper=[np.inf], row_lower=-no_limit, row_upper=no_limit)
    matrix = sparse.csr_array(np.pad(p.matrix, ((0, n_items + 2), (0, 1))))
    form = compiled.scaled_form(matrix, block, np.zeros(matrix.shape[1]), p.shift, np.arange(n_items), unit=0.5)
    return kernel.solve(form, p.table, np.arange(N_CASES), p.state, p.pools, break_ties=False)


def in_highs(p, case):
    """With every cut as a row, and a future cost for each pool."""
    n_columns, n_pools = p.matrix.shape[1], len(p.pools.starts) - 1
    lower, upper = (bounds[case, n_columns:] - p.shift @ p.state[case] for bounds in p.table[:2])
    of_pool = np.repeat(np.eye(n_pools), np.diff(p.pools.starts), axis=0)
    cuts = np.hstack([np.pad(p.pools.cuts[1:].T, ((0, 0), (0, n_columns - p.state.shape[1]))), -of_pool])
    rows = np.pad(p.matrix, ((0, 0), (0, n_pools)))
    rows, limits = np.vstack([rows, -rows, cuts]), np.r_[upper, -lower, -p.pools.cuts[0]]
    bounds = [*zip(p.table.lower[case, :n_columns], p.table.upper[case], strict=False), *[(None, None)] * n_pools]
    cost = np.r_[p.table.cost[case], p.pools.weights[case % len(p.pools.weights)]]
    return linprog(cost, rows[limits < np.inf], limits[limits < np.inf], bounds=bounds, options={"presolve": False})


@pytest.mark.parametrize("kind", ["plain", "degenerate", "badly scaled"])
def test_random_programs_agree_with_highs_or_are_declined(kind):
    verdicts = []
    for seed in range(170):
        program = random_program(np.random.default_rng(seed), kind)
        answers = in_kernel(program)
        for case in range(N_CASES):
            judge = in_highs(program, case)
            verdicts.append((judge.success, answers.is_proved[case]))
            if answers.is_proved[case]:
                assert judge.success, (seed, case)
                objective = program.table.cost[case] @ answers.x[case] + answers.future_cost[case]
                assert objective == pytest.approx(judge.fun, rel=1e-6, abs=1e-3), (seed, case)
    has_optimum, is_proved = np.transpose(verdicts)
    assert 0.5 < has_optimum.mean() < 0.95
    assert is_proved[has_optimum].mean() > 0.98


@pytest.mark.parametrize("kind", ["plain", "degenerate"])
def test_the_duals_give_a_plane_below_the_cost_in_other_states(kind):
    n_checked = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        program = random_program(rng, kind)
        answers = in_kernel(program)
        move = rng.normal(0, 0.3, program.state.shape)
        program.state = program.state + move
        for case in np.flatnonzero(answers.is_proved)[:3]:
            objective = program.table.cost[case] @ answers.x[case] + answers.future_cost[case]
            plane = objective - answers.y[case] @ program.shift @ move[case]
            if (judge := in_highs(program, case)).success:
                assert plane <= judge.fun + 1e-6 * abs(judge.fun) + 1e-3, (seed, case)
                n_checked += 1
    assert n_checked > 50


def on_both_back_ends(monkeypatch, make, **options):
    """The net solved with the kernel, and with HiGHS alone."""
    for stages in (0, np.inf):
        monkeypatch.setattr(engine, "_LONG_STUDY_STAGES", stages)
        with quietly():
            sdp.run_sdp(net := make(), n_paths=8, **options)
        yield net


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: trader(26), {}),
        (lambda: trader(26), {"discount": 0.9, "risk": sdp.CVaR(tail_probability=0.3, weight=0.5)}),
        (lambda: commercial_site(1, noisy=False), {}),
    ],
    ids=["memory", "risk", "certain"],
)
def test_both_back_ends_give_the_same_tables(monkeypatch, make, options):
    ours, theirs = on_both_back_ends(monkeypatch, make, **options)
    pd.testing.assert_frame_equal(ours.res_sdp_summary, theirs.res_sdp_summary, rtol=1e-3, atol=0.02)
    for table, column in (("res_sdp_storage", "e_mwh"), ("res_sdp_storage", "revenue_eur"), ("res_sdp_bus", "lam_p")):
        np.testing.assert_allclose(ours[table][column], theirs[table][column], rtol=1e-3, atol=1e-3)


def test_declined_cases_go_to_highs_and_the_pass_goes_on(monkeypatch, in_the_kernel):
    solve = kernel.solve

    def declining(*arguments):
        answers = solve(*arguments)
        answers.is_proved[::3] = False
        for array in answers[:3]:
            array[::3] = np.nan
        return answers

    monkeypatch.setattr(kernel, "solve", declining)
    study = kink_study(5, ["peak", "second", "weather"])
    with quietly():
        assert run(net := to_net(study), **settings(study, n_paths=5)) == pytest.approx(optimum(study), rel=1e-5)
    assert net.res_sdp_bus.lam_p.notna().all()


def test_highs_explains_a_stage_that_has_no_optimum(in_the_kernel):
    net = buses(2)
    line(net, 0, 1, 20, index=4), shifter(net, 0, 1, 1, 20), gen(net, 0, 10)
    profiles(net, rating=[100, 100, 100, 100, 10, 100])
    sdp.link(net, "line", 4, "max_loading_percent", profile="rating")
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1)
    with pytest.raises(sdp.SolveError, match=r"Stage 1, step 4 .* infeasible.*line 4"):
        run(net, method=sdp.SDDP())


def test_the_first_example_does_not_load_the_kernel():
    code = (
        "import sys, pp_sdp as sdp\n"
        "for case in ('storage', 'renewable'): sdp.run_sdp(sdp.networks.four_bus(case), n_paths=2)\n"
        "assert 'pp_sdp.solver.kernel' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
