"""Perfect foresight: the whole horizon as one program, for each path."""

import math

import numpy as np

from pp_sdp.methods.engine import Context, distinct_rows
from pp_sdp.methods.policy import Policy
from pp_sdp.methods.workers import Pool
from pp_sdp.model.data import stage_data
from pp_sdp.solver.stage import Future
from pp_sdp.uncertainty.process import Draws

_PATHS_PER_TASK = 10


def run_with_hindsight(pool: Pool, policy: Policy, draws: Draws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By path: the discounted operating cost, the levels at the end, and the energy not served.

    The pool's context holds the program of the whole horizon. Its end is valued as the policy values it.
    """
    last, n_paths = draws.state[:, -1], len(draws.state)
    distinct, copy_of = distinct_rows(np.column_stack([last, draws.noise.reshape(n_paths, -1)]))
    batches = []
    for state in np.unique(last):
        paths = np.flatnonzero(last[distinct] == state)
        batches += np.array_split(paths, math.ceil(len(paths) / _PATHS_PER_TASK))
    ends = [function.times(policy.pass_discount) for function in policy.functions[-1]]
    tasks = [(draws.noise[distinct[batch]], ends[last[distinct[batch[0]]]]) for batch in batches]
    found = np.empty((len(distinct), 2 + len(pool.context.problem.storages)))
    for batch, rows in zip(batches, pool.map(_solve, tasks), strict=True):
        found[batch] = rows
    return found[copy_of, 0], found[copy_of, 2:], found[copy_of, 1]


def _solve(context: Context, noise: np.ndarray, end: Future) -> np.ndarray:
    problem, rows = context.problem, []
    steps, lengths = np.arange(len(problem.times)), np.diff(problem.stage_edges)
    with context.solver(len(steps), (), end, lambda _: 0) as solver:
        for draw in noise:
            data = stage_data(
                problem, steps[None], np.repeat(draw, lengths, axis=0)[None], problem.storages.initial_mwh[None]
            )
            solution = solver.solve(data, break_ties=True)
            shed_mwh = solution.values("shed_mw").sum() * problem.step_hours
            rows.append(np.r_[solution.cost_eur - solution.slack_eur, shed_mwh, solution.values("e_mwh")[0, -1]])
    return np.array(rows)
