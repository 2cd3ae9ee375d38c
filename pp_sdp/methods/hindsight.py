"""A bound on a policy's gap that needs no cuts: the information relaxation of Brown, Smith and Sun (2010).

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

from pp_sdp.methods.walk import Walk
from pp_sdp.solver.engine import Context, Engine, batches
from pp_sdp.solver.horizon import Horizon

_WINDOW_COLUMNS = 150_000  # the time of a solve grows faster than its size
_SMALL_COLUMNS = 10_000  # paths with windows this small share a task
_PATHS_OF_A_SMALL_TASK = 25
_PATHS_OF_A_LARGE_TASK = 6  # the first takes as long as ten later ones


@dataclass(frozen=True, eq=False)
class _Window:
    """Some paths through some stages. Arrays are by path first."""

    stages: np.ndarray
    weights: np.ndarray
    noise: np.ndarray
    start: np.ndarray | None  # None leaves it free
    prices: np.ndarray  # then by share: on the state at the start of each stage, and at the end


def hindsight_gaps(
    engine: Engine,
    walk: Walk,
    weights: np.ndarray,
    end_slope: np.ndarray,
    start_is_fixed: bool,
    shares: tuple[float, ...],
) -> np.ndarray:
    """By share and path: what the policy costs more than the best dispatch in hindsight.

    `weights` discount each stage of the walk, and its end. `end_slope` is the marginal cost of the state there. Any
    of the `shares` of the surprises gives a bound, if it is chosen before the paths are seen; 0 is perfect foresight.
    """
    n_stages = len(walk.stages)
    states = np.array([points.state for points in walk.points])
    mean_slope = weights[:, None, None] * np.concatenate([walk.mean_slope, end_slope[None]])
    surprise = weights[:-1, None, None] * (walk.slope - walk.mean_slope)
    n_columns = n_stages * engine.n_stage_columns
    n_windows = min(math.ceil(n_columns / _WINDOW_COLUMNS), n_stages)
    task_size = _PATHS_OF_A_SMALL_TASK if n_columns <= _SMALL_COLUMNS else _PATHS_OF_A_LARGE_TASK

    gaps = np.tile(weights[:-1] @ walk.cost, (len(shares), 1))
    tasks = []
    task_paths = []
    for window in np.array_split(np.arange(n_stages), n_windows):
        first = window[0]
        end = window[-1] + 1
        is_fixed = start_is_fixed and first == 0
        prices = np.array([np.concatenate([-share * surprise[window], mean_slope[end, None]]) for share in shares])
        prices[:, 0] -= mean_slope[first]
        gaps += np.einsum("atps,tps->ap", prices, states[first : end + 1])
        for paths in batches(np.arange(walk.n_paths), task_size):
            noise = walk.noise[window][:, paths].swapaxes(0, 1)
            start = states[0, paths] if is_fixed else None
            own_prices = np.moveaxis(prices[:, :, paths], 2, 0)
            tasks.append((_Window(walk.stages[window], weights[window], noise, start, own_prices),))
            task_paths.append(paths)
    for paths, best_costs in zip(task_paths, engine.pool.map(_best_costs, tasks), strict=True):
        gaps[:, paths] -= best_costs.T
    return gaps


def _best_costs(context: Context, window: _Window) -> np.ndarray:
    horizon = Horizon(context.problem, context.programs, window.stages, window.weights)
    starts = [None] * len(window.noise) if window.start is None else window.start
    paths = zip(window.noise, starts, window.prices, strict=True)
    return np.array([[horizon.solve(noise, start, one).cost for one in prices] for noise, start, prices in paths])
