"""Perfect foresight: the whole horizon as one program, for each path."""

from typing import NamedTuple

import numpy as np

from pp_sdp.policy.blend import Blend, Future
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Context, Engine, batches, distinct_rows
from pp_sdp.solver.horizon import Horizon
from pp_sdp.uncertainty.process import Draws

_PATHS_PER_TASK = 10


class PathCosts(NamedTuple):
    """What some way of running the storages comes to, by path."""

    cost: np.ndarray  # of operation, discounted
    state: np.ndarray  # at the end
    shed_mwh: np.ndarray


def run_with_foresight(engine: Engine, policy: Policy, draws: Draws) -> PathCosts:
    """The end of the horizon is valued as the policy values it."""
    problem = engine.problem
    regimes = problem.process.regime_weights(draws)
    distinct, copy_of = distinct_rows(np.column_stack([regimes, draws.noise.reshape(len(draws), -1)]))
    last_weather = draws.weather[distinct, -1]
    groups = []
    tasks = []
    for weather in np.unique(last_weather):
        for group in batches(np.flatnonzero(last_weather == weather), _PATHS_PER_TASK):
            end = policy.future_between(problem.n_stages - 1, regimes[distinct[group]]).times(policy.stage_weights[-1])
            groups.append(group)
            tasks.append((draws.noise[distinct[group]], policy.stage_weights, end))
    found = np.empty((len(distinct), 2 + len(problem.states)))
    for group, rows in zip(groups, engine.pool.map(_solve, tasks), strict=True):
        found[group] = rows
    return PathCosts(cost=found[copy_of, 0], shed_mwh=found[copy_of, 1], state=found[copy_of, 2:])


def _solve(context: Context, paths: np.ndarray, weights: np.ndarray, end: Future | Blend) -> np.ndarray:
    problem = context.problem
    horizon = Horizon(problem, context.programs, np.arange(problem.n_stages), weights, end, break_ties=True)
    rows = []
    for path, noise in enumerate(paths):
        if isinstance(end, Blend):
            horizon.weigh_end(end.weights[path])
        plan = horizon.solve(noise, problem.states.initial)
        shed_mwh = plan.solution.values("shed_mw").sum() * problem.step_hours
        rows.append(np.r_[plan.cost, shed_mwh, plan.states[-1]])
    return np.array(rows)
