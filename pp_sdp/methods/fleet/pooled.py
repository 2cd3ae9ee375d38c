"""A first policy for many storages, from the value of their pooled energy."""

from typing import cast

import numpy as np

from pp_sdp.methods.curves.cost_curves import CostCurves
from pp_sdp.methods.curves.iteration import default_sweeps, iterate
from pp_sdp.methods.curves.levels import Levels
from pp_sdp.methods.curves.pool import Pool
from pp_sdp.methods.training import Training, last
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Future
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.policy.separable import Separable
from pp_sdp.solver.engine import Engine

_LEVELS = 11  # without the cost curves: enough for a first policy, which sweeps improve


def pooled_policy(
    engine: Engine, objective: Objective, by_curves: bool, n_levels: int | None, tolerance: float, show: bool | None
) -> tuple[Policy, float]:
    """The policy, and a lower bound on the optimum.

    Without the cost curves, stages are solved with the storages equally full. That gives no bound.
    """
    problem = engine.problem
    pool = Pool(Storages.of(problem))
    backup = CostCurves(engine, objective, show) if by_curves else Levels(engine, n_levels or _LEVELS, pool)
    end = [pool.end_payment(objective.end_cost(problem.states))] * problem.process.n_regimes
    training = last(iterate(pool.alone(problem), objective, backup, tolerance, default_sweeps(problem), show, end))
    curves = cast(list[list[Curve]], training.policy.functions)
    functions: list[list[Future]] = [
        [Separable.of_pool(curve, pool.weights, problem.states) for curve in row] for row in curves
    ]
    if not objective.infinite:
        functions[-1] = [_end_payment(problem, pool, objective)] * len(end)
    return Policy(objective, functions), _lower_bound(training) if by_curves else -np.inf


def _end_payment(problem: Problem, pool: Pool, objective: Objective) -> Future:
    states = problem.states
    if isinstance(objective.end_value, Cuts):
        return objective.end_cost(states)
    slopes = np.full((len(states), 1), -objective.end_value)
    return Separable(Curve(pool.limits, np.zeros(2)), pool.weights, np.c_[states.lower, states.upper], slopes)


def _lower_bound(training: Training) -> float:
    """The pool's cost, less all that the sweeps and the curves' tolerances may have added to it."""
    policy = training.policy
    excess = max(curve.excess for curve in cast(list[Curve], policy.functions[0]))
    if policy.objective.infinite and policy.pass_discount < 1:
        excess /= 1 - policy.pass_discount
    return training.expected_cost - training.history[-1]["doubt_eur"] - excess
