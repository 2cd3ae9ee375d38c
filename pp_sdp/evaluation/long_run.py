"""Find where a policy leads once its start is forgotten."""

import numpy as np

from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.prices import Pricing
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.evaluation.scenarios import Samples
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine
from pp_sdp.tolerances import SAME_STATE

_MOST_RUNS = 4
_MOST_CERTAIN_RUNS = 24  # one path is cheap, and no noise helps it to forget its start
_FORGETFUL_TRAVEL = 4  # times its range: under noise, a storage that moves this far keeps no trace of its start
_SLOW_DRIFT = 0.05  # of a state's range, in one run
_SIGNIFICANT = 3  # standard errors


def most_settling_runs(problem: Problem) -> int:
    return _MOST_CERTAIN_RUNS if problem.process.is_certain else _MOST_RUNS


def settle(
    engine: Engine,
    policy: Policy,
    points: Points,
    rng: np.random.Generator,
    *,
    most_runs: int | None = None,
    pricing: Pricing | None = None,
) -> Points:
    """Run on from `points` until no state drifts. Each run is as long as the horizon's mixing passes.

    A storage that is large against a pass may drift for very many. Halfway, it is put where its drift would end.
    """
    problem = engine.problem
    states = problem.states
    n_stages = policy.horizon.mixing_passes * problem.n_stages
    most_runs = most_runs or most_settling_runs(problem)
    for run in range(1, most_runs + 1):
        samples = Samples.random(rng, n_stages, len(points))
        path = Trajectories.join(rollout(engine, policy, points, samples, pricing=pricing))
        points = path.ends
        drift = drift_along(problem, path.states)
        if not drift.any():
            break
        is_slow = np.abs(points.state - path.incoming[0]).max(axis=0) < _SLOW_DRIFT * states.span
        jumps = is_slow & (drift != 0)
        if run == most_runs // 2 and jumps.any() and policy.horizon.forgets_start:
            limit = np.where(drift > 0, states.upper, states.lower)
            points = Points(np.where(jumps, limit, points.state), points.regime)
    return points


def drift_along(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Return each item's mean change along paths, or 0 if that may be chance or leaves no trace.

    `states` are by stage and path.
    """
    span = problem.states.span
    moved = states[-1] - states[0]
    drift = moved.mean(axis=0)
    error = moved.std(axis=0) / np.sqrt(len(moved))
    is_real = np.abs(drift) > _SIGNIFICANT * error + SAME_STATE * span
    is_forgotten = (travel_along(states) > _FORGETFUL_TRAVEL * span) & (not problem.process.is_certain)
    return drift * (is_real & ~is_forgotten)


def travel_along(states: np.ndarray) -> np.ndarray:
    """Return how far each item moves in all, up and down, as a mean over the paths."""
    return np.abs(np.diff(states, axis=0)).sum(axis=0).mean(axis=0)
