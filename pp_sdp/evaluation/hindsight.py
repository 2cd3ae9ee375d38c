"""Bound a policy's gap without cuts, by the information relaxation of Brown, Smith and Sun (2010).

An operator who knows a whole path in advance can do at least as well as any policy. That gives a lower bound on the
cost, but a weak one. To tighten it, each stage charges a price on its incoming state. The price comes from the
surprise: the state's marginal cost under the outcome that was drawn, minus its mean over all outcomes. These charges
average to zero for an operator who cannot see ahead, but they remove most of the advantage of one who can.

With the charges included in both, the policy's cost along a path minus the best cost in hindsight is never negative,
and its mean is at least the policy's true gap.

A long path is split into windows that are solved separately. The state is free at the ends of a window, where it is
bought and sold at its mean marginal cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from pp_sdp.evaluation.cost import CostEstimate, Run
from pp_sdp.evaluation.plan import Planner
from pp_sdp.evaluation.rollout import Solves, rollout
from pp_sdp.evaluation.scenarios import Samples
from pp_sdp.policy.horizon import PlanShape
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.batch import Context
from pp_sdp.solver.engine import Engine, batches

_WINDOW_COLUMNS = 150_000  # the time of a solve grows faster than its size
_SMALL_COLUMNS = 10_000  # paths with windows this small share a task
_PATHS_OF_A_SMALL_TASK = 25
_PATHS_OF_A_LARGE_TASK = 6  # the first takes as long as ten later ones


@dataclass(frozen=True, eq=False)
class _Window:
    """A window holds some paths through some stages. Arrays are by path first."""

    shape: PlanShape
    noise: np.ndarray
    start: np.ndarray | None  # None leaves it free
    prices: np.ndarray  # then by scale: on the state at the start of each stage, and at the end


def hindsight_gaps(
    engine: Engine, policy: Policy, estimate: CostEstimate, scales: tuple[float, ...], n_paths: int | None = None
) -> np.ndarray:
    """Return what the policy costs more than the best dispatch in hindsight, by scale and path.

    Each of the `scales` multiplies the charges. Any gives a bound if it is chosen before the paths are seen, and 0 is
    perfect foresight. With `n_paths`, only the first paths of the `estimate` are planned.
    """
    return np.sum([_gaps_of_run(engine, policy, run, scales, slice(n_paths)) for run in estimate.runs], axis=0)


def _end_slope(engine: Engine, policy: Policy, run: Run, some: slice) -> np.ndarray:
    """Return the mean marginal cost of the state at the end of a run."""
    ends = run.path.ends[some]
    if not policy.horizon.repeats:
        return policy.horizon.end_cost(engine.problem.states).gradient(ends.state)
    solves = Solves.ALL if engine.problem.process.is_certain else Solves.ALL_OFF_KINKS
    (next_stage,) = rollout(engine, policy, ends, Samples(np.zeros((1, len(ends)))), solves=solves)
    return np.asarray(next_stage.mean_slope)[0]


def _gaps_of_run(engine: Engine, policy: Policy, run: Run, scales: tuple[float, ...], some: slice) -> np.ndarray:
    path = run.path
    weights = run.weights
    n_stages = len(path.stages)
    states, drawn_noise, cost, slope, expected_slope = (
        np.asarray(array)[:, some] for array in (path.states, path.noise, path.cost, path.slope, path.mean_slope)
    )
    mean_slope = weights[:, None, None] * np.concatenate([expected_slope, _end_slope(engine, policy, run, some)[None]])
    surprise = weights[:-1, None, None] * (slope - expected_slope)
    n_columns = n_stages * engine.n_stage_columns
    n_windows = min(math.ceil(n_columns / _WINDOW_COLUMNS), n_stages)
    task_size = _PATHS_OF_A_SMALL_TASK if n_columns <= _SMALL_COLUMNS else _PATHS_OF_A_LARGE_TASK

    gaps = np.tile(weights[:-1] @ cost, (len(scales), 1))
    tasks = []
    task_paths = []
    for window in np.array_split(np.arange(n_stages), n_windows):
        first = window[0]
        end = window[-1] + 1
        is_fixed = run.starts_the_study and first == 0
        prices = np.array([np.concatenate([-scale * surprise[window], mean_slope[end, None]]) for scale in scales])
        prices[:, 0] -= mean_slope[first]
        gaps += np.einsum("atps,tps->ap", prices, states[first : end + 1])
        for paths in batches(np.arange(cost.shape[1]), task_size):
            noise = drawn_noise[window][:, paths].swapaxes(0, 1)
            start = states[0, paths] if is_fixed else None
            own_prices = np.moveaxis(prices[:, :, paths], 2, 0)
            tasks.append((_Window(PlanShape(path.stages[window], weights[window]), noise, start, own_prices),))
            task_paths.append(paths)
    for paths, best_costs in zip(task_paths, engine.with_all_programs().pool.map(_best_costs, tasks), strict=True):
        gaps[:, paths] -= best_costs.T
    return gaps


def _best_costs(context: Context, window: _Window) -> np.ndarray:
    planner = Planner(context, window.shape, break_ties=False)
    starts = [None] * len(window.noise) if window.start is None else window.start
    paths = zip(window.noise, starts, window.prices, strict=True)
    return np.array([[planner.plan(noise, start, one).cost for one in prices] for noise, start, prices in paths])
