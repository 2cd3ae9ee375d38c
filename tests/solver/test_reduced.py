"""The smaller program has the solutions, the duals and the failures of the whole one."""

import numpy as np
import pytest
from scipy import sparse

from pp_sdp.solver.bases import Cases
from pp_sdp.solver.reduced import Reduced
from pp_sdp.solver.simplex import NoOptimum, Simplex

N = 4  # storages
N_CASES = 6
CHARGE, DISCHARGE, POWER, SPILL, LEVEL = np.arange(5 * N).reshape(5, N)
BOUGHT = 5 * N
CURVE = BOUGHT, np.array([-9.0, 0, 9])


def one_step():
    """Rows for each storage's power, level and shared step, and then the balance."""
    one, none, column = np.eye(N), np.zeros((N, N)), np.zeros((N, 1))
    rows = [
        [-2 * one, 2 * one, 2 * one, none, none, column],
        [-0.9 * one, 1.1 * one, none, one, one, column],
        [one, one, none, none, none, column],
        [np.zeros((1, 2 * N)), -np.ones((1, N)), np.zeros((1, 2 * N)), np.ones((1, 1))],
    ]
    return sparse.csr_array(np.block(rows))


def random_cases(rng, power_limit=2.0, spill_limit=0.0):
    """Some prices are negative, so the shared steps bind."""
    counts = [N, N, N, N, N, 1, N, N, N, 1]
    lower = np.tile(np.repeat([0, 0, -power_limit, 0, 0, -9, 0, 0, -np.inf, 0], counts), (N_CASES, 1))
    upper = np.tile(np.repeat([1, 1, power_limit, spill_limit, 1, 9, 0, 0, 1, 0], counts), (N_CASES, 1))
    right_sides = BOUGHT + 1 + np.arange(2 * N)
    lower[:, right_sides] = upper[:, right_sides] = rng.uniform(0.1, 0.9, (N_CASES, 2 * N))
    cost = rng.uniform(0, 1, (N_CASES, BOUGHT + 1))
    cost[:, LEVEL] -= 20
    cost[:, BOUGHT] = rng.permutation(np.linspace(-60, 60, N_CASES))
    return Cases(lower, upper, cost, np.tile([0, 20 / 9], (N_CASES, 1)))


def with_row(cases, low, high):
    lower = np.pad(cases.lower, ((0, 0), (0, 1)), constant_values=low)
    return Cases(lower, np.pad(cases.upper, ((0, 0), (0, 1)), constant_values=high), cases.cost, cases.curve_slopes)


def assert_optimal(solver, matrix, cases):
    """The values are the whole program's. Duals are not unique, so they are held to the conditions of an optimum."""
    direction = np.linspace(1, 2, BOUGHT + 1)
    x, y, dual_rates = solver.solve(cases, direction)
    np.testing.assert_allclose(x, Simplex(matrix, 1.0, None, CURVE).solve(cases)[0], atol=1e-7)
    values = np.hstack([x, x @ matrix.T])
    reduced_cost = np.hstack([cases.cost - y @ matrix, y])
    rate = np.hstack([direction - dual_rates @ matrix, dual_rates])
    can_rise = cases.upper - values > 1e-7
    can_fall = values - cases.lower > 1e-7
    can_rise[:, BOUGHT] = can_fall[:, BOUGHT] = False  # the curve adds to its cost
    assert reduced_cost[can_rise].min() > -1e-6
    assert reduced_cost[can_fall].max() < 1e-6
    np.testing.assert_allclose(rate[can_rise & can_fall], 0, atol=1e-7)
    return x


@pytest.mark.parametrize("seed", range(3))
def test_it_stays_optimal_as_limits_come_into_play(seed):
    rng = np.random.default_rng(seed)
    matrix = one_step()
    solver = Reduced(matrix, 0.5, None, CURVE)
    x = assert_optimal(solver, matrix, random_cases(rng))
    assert np.minimum(x[:, CHARGE], x[:, DISCHARGE]).max() > 0.01  # so a shared step had to be put back
    assert assert_optimal(solver, matrix, random_cases(rng, spill_limit=0.5))[:, SPILL].max() > 0.01
    assert assert_optimal(solver, matrix, random_cases(rng, power_limit=0.5))[:, POWER].max() == pytest.approx(0.5)


def test_rows_can_be_added_and_its_basis_starts_another():
    cases = random_cases(np.random.default_rng(0))
    first = Reduced(one_step(), 0.5, None, None)
    first.solve(Cases(cases.lower, cases.upper, cases.cost))
    assert_optimal(Simplex(one_step(), 0.5, first.basis(), CURVE), one_step(), cases)
    solver = Reduced(one_step(), 0.5, first.basis(), CURVE)
    assert assert_optimal(solver, one_step(), cases)[:, POWER].sum(axis=1).max() > 1
    limit = sparse.csr_array(np.isin(np.arange(BOUGHT + 1), POWER)[None] * 1.0)
    solver.add_rows(limit)
    assert_optimal(solver, sparse.vstack([one_step(), limit], format="csr"), with_row(cases, -np.inf, 1))


def test_a_failure_names_the_case_and_the_rows_of_the_whole_program():
    cases = random_cases(np.random.default_rng(0))
    overfull = N + 1
    cases.lower[3, BOUGHT + 1 + overfull] = cases.upper[3, BOUGHT + 1 + overfull] = 50
    with pytest.raises(NoOptimum) as failure:
        Reduced(one_step(), 0.5, None, CURVE).solve(cases)
    assert (failure.value.case, failure.value.status) == (3, "infeasible")
    assert failure.value.ray[overfull] != 0
