"""Plan each path with perfect foresight, as one program over the whole horizon."""

from typing import NamedTuple

import numpy as np

from pp_sdp.evaluation.plan import Planner
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.horizon import PlanShape
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.batch import Context
from pp_sdp.solver.engine import Engine, batches, distinct_rows
from pp_sdp.uncertainty.process import Draws

_PATHS_PER_TASK = 10


class PathCosts(NamedTuple):
    """These are the costs, end states and shed load of some way of running the storages, by path."""

    cost: np.ndarray  # of operation, discounted
    state: np.ndarray  # at the end
    shed_mwh: np.ndarray


def run_with_foresight(engine: Engine, policy: Policy, draws: Draws) -> PathCosts:
    """Plan each path whole. Its end is valued as the policy values it."""
    problem = engine.problem
    regimes = problem.process.regime_weights(draws)
    distinct, copy_of = distinct_rows(np.column_stack([regimes, draws.noise.reshape(len(draws), -1)]))
    last_weather = draws.weather[distinct, -1]
    groups = []
    tasks = []
    for weather in np.unique(last_weather):
        for group in batches(np.flatnonzero(last_weather == weather), _PATHS_PER_TASK):
            end = policy.end_function(regimes[distinct[group]])
            groups.append(group)
            tasks.append((draws.noise[distinct[group]], policy.horizon.one_pass, end))
    found = np.empty((len(distinct), 2 + len(problem.states)))
    for group, rows in zip(groups, engine.with_all_programs().pool.map(_solve, tasks), strict=True):
        found[group] = rows
    return PathCosts(cost=found[copy_of, 0], shed_mwh=found[copy_of, 1], state=found[copy_of, 2:])


def _solve(context: Context, paths: np.ndarray, shape: PlanShape, end: ValueFunction) -> np.ndarray:
    problem = context.problem
    planner = Planner(context, shape, end)
    rows = []
    for path, noise in enumerate(paths):
        plan = planner.plan(noise, problem.states.initial, end_weights=end.of_cases(np.array([path])).part_weights[0])
        shed_mwh = plan.solution.values("shed_mw").sum() * problem.step_hours
        rows.append(np.r_[plan.cost, shed_mwh, plan.states[-1]])
    return np.array(rows)
