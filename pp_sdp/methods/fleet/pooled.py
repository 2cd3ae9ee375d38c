"""Build a first policy for many storages, from the value of their pooled energy."""

from typing import cast

import numpy as np

from pp_sdp.methods.curves.cost_curves import CostCurves
from pp_sdp.methods.curves.iteration import CurveSweeps
from pp_sdp.methods.curves.levels import Levels
from pp_sdp.methods.curves.pool import Pool
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import Training, last, train
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.horizon import Horizon
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.separable import Separable

_LEVELS = 11  # without the cost curves: enough for a first policy, which sweeps improve


def pooled_policy(task: Task) -> tuple[Policy, float]:
    """Return the policy, and a lower bound on the optimum.

    Without the cost curves, stages are solved with the storages equally full. That gives no bound.
    """
    problem = task.problem
    horizon = task.objective.horizon
    pool = Pool(Storages.of(problem))
    by_curves = task.uses_cost_curves
    backup = CostCurves(task.engine, horizon) if by_curves else Levels(task.engine, task.sdp.levels or _LEVELS, pool)
    end = [pool.end_payment(horizon.end_cost(problem.states))] * problem.process.n_regimes
    training = last(train(CurveSweeps(task, pool.alone(problem), backup, end, max_sweeps=None)))
    curves = cast(list[list[Curve]], training.policy.functions)
    functions: list[list[ValueFunction]] = [
        [Separable.of_pool(curve, pool.weights, problem.states) for curve in row] for row in curves
    ]
    if not horizon.repeats:
        functions[-1] = [_end_payment(problem.states, pool, horizon)] * len(end)
    return Policy(task.objective, functions), _lower_bound(training) if by_curves else -np.inf


def _end_payment(states: StateVector, pool: Pool, horizon: Horizon) -> ValueFunction:
    if horizon.end_cuts is not None:
        return horizon.end_cost(states)
    slopes = np.full((len(states), 1), -horizon.end_price)
    return Separable(Curve(pool.limits, np.zeros(2)), pool.weights, np.c_[states.lower, states.upper], slopes)


def _lower_bound(training: Training) -> float:
    """Return the pool's cost, less all that the sweeps and the curves' tolerances may have added to it."""
    excess = max(curve.excess for curve in cast(list[Curve], training.policy.functions[0]))
    return training.bound - training.error - excess * training.policy.horizon.passes_in_cost
