"""Cases solved from a known basis, and cost ranges, against scipy on random programs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pp_sdp.policy.curve import Curve
from pp_sdp.solver.bases import Cases, cost_range
from pp_sdp.solver.simplex import Simplex

N_CASES, N_COLUMNS, N_ROWS = 60, 8, 4


def random_cases(rng):
    """Programs that lie close together, so that many share a basis. The first two rows are equalities."""
    matrix = rng.normal(size=(N_ROWS, N_COLUMNS))
    inside = rng.uniform(0.2, 0.8, N_COLUMNS) + rng.normal(0, 0.02, (N_CASES, N_COLUMNS))
    rows, width = inside @ matrix.T, np.array([0, 0, 0.3, np.inf])
    lower = np.hstack([np.zeros_like(inside), rows - width])
    upper = np.hstack([np.ones_like(inside), rows + np.minimum(width, 0.3)])
    return matrix, Cases(lower, upper, rng.normal(size=N_COLUMNS) + rng.normal(0, 0.03, (N_CASES, N_COLUMNS)))


def optimum(matrix, lower, upper, cost, curve=None):
    """The curve on column 0 enters as the highest of its lines."""
    n, slopes = N_COLUMNS, np.zeros(1) if curve is None else curve.slopes
    intercepts = np.zeros(1) if curve is None else curve.y[:-1] - slopes * curve.x[:-1]
    lines = np.column_stack([slopes, np.zeros((len(slopes), n - 1)), -np.ones(len(slopes))])
    wide = np.column_stack([matrix, np.zeros(N_ROWS)])
    rows, limits = np.vstack([wide, -wide[:3], lines]), np.r_[upper[n:], -lower[n : n + 3], -intercepts]
    return linprog(np.r_[cost, 1], rows, limits, bounds=[*zip(lower[:n], upper[:n], strict=True), (None, None)]).fun


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_cases_that_share_a_basis_get_optimal_values_and_duals(monkeypatch, seed, curved):
    matrix, cases = random_cases(np.random.default_rng(seed))
    x = np.linspace(0, 1, 41)
    curve = Curve(x, 3 * (x - 0.5) ** 2) if curved else None
    calls, run = [], Simplex._run
    monkeypatch.setattr(Simplex, "_run", lambda self, case: calls.append(run(self, case)))
    simplex = Simplex(sparse.csr_array(matrix), unit=0.25, curve=(0, x) if curved else None)
    slopes = np.tile(curve.slopes, (N_CASES, 1)) if curved else None
    values, duals, _ = simplex.solve(Cases(cases.lower, cases.upper, cases.cost, slopes))
    assert len(calls) < N_CASES / 2
    for lower, upper, cost, value, dual in zip(cases.lower, cases.upper, cases.cost, values, duals, strict=True):
        best = optimum(matrix, lower, upper, cost, curve)
        assert cost @ value + (curve(value[:1]) if curved else 0) == pytest.approx(best, abs=1e-7)
        reduced = np.r_[cost - dual @ matrix, dual]
        terms = reduced * np.where(np.abs(reduced) < 1e-9, 0, np.where(reduced > 0, lower, upper))
        first = (reduced[0] * x + curve.y).min() if curved else terms[0]
        assert first + terms[1:].sum() == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_solution_stays_optimal_exactly_over_its_cost_range(seed):
    matrix, cases = random_cases(np.random.default_rng(seed))
    direction, rows = np.eye(N_COLUMNS)[0], sparse.csr_array(matrix)
    values, duals, drift = Simplex(rows, unit=1.0).solve(cases, direction)
    ranges = cost_range(rows, cases, direction, values, duals, drift)
    for case in range(0, N_CASES, 10):
        for way, room in zip((-1, 1), ranges[case], strict=True):
            for step, stays in ((0.99 * room, True), (room + 0.01, False)) if room < np.inf else ((1e3, True),):
                cost = cases.cost[case] + way * step * direction
                loss = cost @ values[case] - optimum(matrix, cases.lower[case], cases.upper[case], cost)
                assert (loss < 1e-8) == stays
