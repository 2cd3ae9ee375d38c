"""Solves a study of many storages without noise, for which one program over the whole horizon is exact.

The solution of that program is called the plan. A policy follows the plan if two things hold at the planned end of each
stage: the program's duals are among the slopes of the policy's function, and ties are broken towards the planned
levels. Away from the plan, the policy keeps the curves that it had before.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.policy.blend import Future
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.separable import Separable
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.horizon import Horizon
from pp_sdp.solver.plans import fits_one_program, plan_first_pass

_DISCOUNTED_PASSES = (3, 8, 24)  # tried in turn, from the initial levels; the last pass is repeated for ever
_SAME_LEVEL = 1e-7  # of a storage's range


@dataclass(frozen=True, eq=False)
class _Pass:
    """One planned pass through the profiles. Both arrays are for the end of each stage."""

    states: np.ndarray
    slopes: np.ndarray  # of the future cost, in the money of the stage that follows


def exact_policy(engine: Engine, policy: Policy) -> tuple[Policy, float] | None:
    """`policy` made to follow the best plan, and its cost. None if a discounted plan does not come to repeat."""
    planned: tuple[list[_Pass], float] | None
    if not policy.objective.infinite:
        planned = _finite_plan(engine, policy)
    elif policy.pass_discount == 1:
        planned = _cyclic_plan(engine, policy)
    else:
        plans = (_discounted_plan(engine, policy, n) for n in _DISCOUNTED_PASSES if fits_one_program(engine, n))
        planned = next(filter(None, plans), None)
    if planned is None:
        return None
    passes, cost = planned
    for one in passes:
        policy = _following(policy, one)
    return policy, cost


def _finite_plan(engine: Engine, policy: Policy) -> tuple[list[_Pass], float]:
    first, cost = _first_pass(engine, policy)
    return [_Pass(first.states[:-1], first.slopes[:-1])], cost  # the end function is exact as it is


def _first_pass(engine: Engine, policy: Policy) -> tuple[_Pass, float]:
    """From the initial levels to the policy's end function."""
    plan = plan_first_pass(engine, policy, break_ties=True)
    end = policy.functions[-1][0]
    slopes = np.vstack([_undiscounted(plan.slopes[1:], policy.stage_weights[1:]), end.gradient(plan.states[-1])])
    return _Pass(plan.states[1:], slopes), plan.cost + policy.pass_discount * float(end(plan.states[-1]))


def _cyclic_plan(engine: Engine, policy: Policy) -> tuple[list[_Pass], float]:
    """The best pass that ends where it starts, and of those the one nearest to the initial levels."""
    problem = engine.problem
    end = policy.functions[-1][0]
    assert isinstance(end, Separable)
    stages = np.arange(problem.n_stages)
    only_a_target = replace(end.times(0), target=problem.states.initial)
    horizon = Horizon(problem, engine.programs, stages, policy.stage_weights, only_a_target, 0, break_ties=True)
    plan = horizon.solve(_noise(engine, stages), None)
    cycle = _Pass(plan.states[1:], np.roll(plan.slopes, -1, axis=0))
    if _are_equal(engine, plan.states[0], problem.states.initial):
        return [cycle], plan.cost
    # Where the two passes disagree, the cycle has the last word.
    return [_first_pass(engine, _following(policy, cycle))[0], cycle], plan.cost


def _discounted_plan(engine: Engine, policy: Policy, n_passes: int) -> tuple[list[_Pass], float] | None:
    """The last pass is made to end where it starts. That costs nothing if the one before does so freely."""
    problem = engine.problem
    n = problem.n_stages
    stages = np.tile(np.arange(n), n_passes)
    discounts = policy.objective.discount ** np.arange(len(stages))
    weights = np.r_[discounts[:-n], discounts[-n:] / (1 - policy.pass_discount)]
    horizon = Horizon(problem, engine.programs, stages, weights, None, len(stages) - n, break_ties=True)
    plan = horizon.solve(_noise(engine, stages), problem.states.initial)
    if not _are_equal(engine, plan.states[-1 - 2 * n], plan.states[-1 - n]):
        return None
    slopes = _undiscounted(plan.slopes, discounts)
    passes = [_Pass(plan.states[at : at + n], slopes[at : at + n]) for at in range(1, len(stages) - n, n)]
    # Where passes disagree, the one that weighs most in the cost has the last word.
    shares = policy.pass_discount ** np.arange(len(passes))
    shares[-1] /= 1 - policy.pass_discount
    return [passes[number] for number in shares.argsort()], plan.cost


def _following(policy: Policy, planned: _Pass) -> Policy:
    functions: list[list[Future]] = list(policy.functions)
    for stage, (state, slope) in enumerate(zip(planned.states, planned.slopes, strict=True), start=1):
        function = functions[stage][0]
        assert isinstance(function, Separable)
        functions[stage] = [_with_slope(function, state, slope)]
    if policy.objective.infinite:
        functions[0] = functions[-1] * len(functions[0])
    return Policy(policy.objective, functions)


def _with_slope(function: Separable, state: np.ndarray, slope: np.ndarray) -> Separable:
    """The function with as little change to each storage's own curve as gives it this slope at `state`."""
    pooled = state @ function.weights
    near = _SAME_LEVEL * np.ptp(function.pool.x)
    left, right = function.pool.slope_at(np.array([pooled - near, pooled + near]))
    pool_slope = np.clip(np.median((slope - function.own_slopes(state)) / function.weights), left, right)
    wanted = (slope - pool_slope * function.weights)[:, None]
    corners = np.sort(np.column_stack([function.corners, state]), axis=1)
    old = function.own_slopes(corners[:, :-1].T).T
    slopes = np.where(corners[:, :-1] < state[:, None], np.minimum(old, wanted), np.maximum(old, wanted))
    changed = replace(function, corners=corners, slopes=slopes, target=state)
    return changed.plus(float(function(state) - changed(state)))


def _noise(engine: Engine, stages: np.ndarray) -> np.ndarray:
    return np.array([engine.problem.process.mean(stage) for stage in stages])


def _undiscounted(slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return slopes / weights[:, None]


def _are_equal(engine: Engine, state: np.ndarray, other: np.ndarray) -> bool:
    return bool((np.abs(state - other) <= _SAME_LEVEL * engine.problem.states.span).all())
