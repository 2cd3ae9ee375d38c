"""Trace a step's cost as a convex curve of the rise in the level of a storage or a pool.

Solving the step with a price on that rise gives one point of the curve. Setting the price to the slope of the chord
between two known points gives the point that lies farthest below that chord. This is repeated until the curve is within
its tolerance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_sdp.methods.curves.pool import Pool
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import stage_data
from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.horizon import Horizon
from pp_sdp.progress import bar
from pp_sdp.solver.batch import Context
from pp_sdp.solver.engine import Engine, batches, is_small
from pp_sdp.tolerances import LONG_SUM_ROUNDING, SOLVER_ROUNDING


class _Tolerances(NamedTuple):
    cost: float  # a curve may lie above the truth by this share of the step's cost,
    price: float  # but by no more than this share of its own price times its width


_USUAL = _Tolerances(1e-4, 1e-3)
_FINE = _Tolerances(1e-6, 1e-5)
_ROUGH = _Tolerances(3e-3, 3e-3)  # enough for a first policy, which sweeps improve
_FEW_PRICES = 30  # a curve can have a corner for each
_MAX_ROUNDS = 30
_SMALL_BATCH = 2000  # curves in a task, for a small program and for a large one
_LARGE_BATCH = 24
_PRICE_MARGIN = 100  # no congestion multiplies a price by this much
_NARROW = 1e-7  # of a curve's width: a chord this short needs no point

# A point of a curve, with the range of prices over which it is the best.
_POINT = np.dtype([("curve", int), ("rise", float), ("cost", float), ("least_price", float), ("most_price", float)])


def trace_curves(engine: Engine, pool: Pool, horizon: Horizon, steps: np.ndarray, draws: np.ndarray) -> list[Curve]:
    """Return a curve for each pair of a step and a draw of the noise."""
    price_limit = _unreachable_price(engine.problem, horizon)
    size = _SMALL_BATCH if is_small(engine.program(1)) else _LARGE_BATCH
    tolerances = _tolerances(engine, pool)
    tasks = [
        (pool.weights, steps[batch], draws[batch], price_limit, tolerances)
        for batch in batches(np.arange(len(steps)), size)
    ]
    curves: list[Curve] = []
    with bar("Cost curves", len(steps), "curve") as progress:
        for found in engine.map(_trace, 1, tasks):
            curves += found
            progress.update(len(found))
    return curves


def _tolerances(engine: Engine, pool: Pool) -> _Tolerances:
    """Choose how closely to trace. The pool of several storages gives a bound, less its tolerance."""
    if len(pool.storages) == 1:
        return _USUAL
    are_alike = pool.storages.are_like_parts(engine.problem)
    has_few_corners = len(np.unique(Costs.of(engine.problem).linear.scale)) <= _FEW_PRICES
    if is_small(engine.program(1)) and not engine.program(1).squares.any() and (are_alike or has_few_corners):
        return _FINE  # solves that small cost next to nothing
    return _USUAL if are_alike else _ROUGH


def _unreachable_price(problem: Problem, horizon: Horizon) -> float:
    """Return a price well above anything that stored energy can be worth."""
    units = Units.of(problem)
    costs = Costs.of(problem)
    storages = Storages.of(problem)
    largest_profile = np.abs(problem.drivers.profiles).max(axis=0)
    study_hours = problem.step_hours * len(problem.times)
    prices = [
        units.shedding_price,
        units.dump_price,
        costs.linear.scale * largest_profile[costs.linear.driver],
        *(lines[:, 0] for lines in costs.lines.values()),
        storages.spill_price + storages.wear_price + storages.deviation_price * study_hours,
        np.r_[horizon.end_cost(problem.states).slopes.ravel(), 1],
    ]
    round_trip = (storages.eta_charge * storages.eta_discharge).min()
    return float(_PRICE_MARGIN * np.abs(np.concatenate(prices)).max() / round_trip)


def _trace(
    context: Context,
    watched: tuple[int, ...],
    weights: np.ndarray,
    steps: np.ndarray,
    draws: np.ndarray,
    price_limit: float,
    tolerances: _Tolerances,
) -> tuple[list[Curve], tuple[int, ...]]:
    problem = context.problem
    storages = Storages.of(problem)
    solving = np.arange(len(steps))  # the curve of each case in the solver, for its errors
    with context.solver(1, watched, None, False, lambda case: steps[solving[case], None]) as solver:

        def best_points(curves: np.ndarray, price: np.ndarray) -> np.ndarray:
            nonlocal solving
            solving = curves
            data = stage_data(problem, steps[curves, None], draws[curves], storages.min_e_mwh[None])
            data = storages.with_priced_energy(problem, data, price[:, None] * weights)
            solution = solver.solve(data, range_along=weights)
            level = solution.outgoing_state @ weights
            room_up, room_down = solution.cost_range.T  # a price that is earned is a negative cost
            points = np.empty(len(curves), dtype=_POINT)
            points["curve"] = curves
            points["rise"] = level - storages.min_e_mwh @ weights
            points["cost"] = solution.cost_eur + price * level
            points["least_price"] = np.clip(price - room_down, -price_limit, price_limit)
            points["most_price"] = np.clip(price + room_up, -price_limit, price_limit)
            return points

        points, excess = _find_points(best_points, len(steps), price_limit, tolerances)
    return _as_curves(points, excess, float(storages.range_mwh @ weights)), solver.program.watched


def _find_points(
    best_points: Callable[[np.ndarray, np.ndarray], np.ndarray],
    n_curves: int,
    price_limit: float,
    tolerances: _Tolerances,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of all curves, and how far each may lie too high. `left` and `right` end the open chords."""
    left = best_points(np.arange(n_curves), np.full(n_curves, -price_limit))
    right = best_points(np.arange(n_curves), np.full(n_curves, price_limit))
    widths = right["rise"] - left["rise"]
    found = [left, right]
    excess = np.zeros(n_curves)
    for _ in range(_MAX_ROUNDS):
        depth = _most_depth(left, right)
        is_open = depth > _allowed_depth(left, right, widths[left["curve"]], tolerances)
        np.maximum.at(excess, left["curve"][~is_open], depth[~is_open])
        if not is_open.any():
            break
        left = left[is_open]
        right = right[is_open]
        middle = best_points(left["curve"], _slope(left, right))
        is_new = _lies_below_chord(middle, left, right)
        found.append(middle[is_new])
        left = np.stack([left, middle], axis=1)[is_new].ravel()
        right = np.stack([middle, right], axis=1)[is_new].ravel()
    return np.concatenate(found), excess


def _slope(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (right["cost"] - left["cost"]) / np.maximum(right["rise"] - left["rise"], 1e-300)


def _most_depth(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return how far below a chord the curve can lie, given the prices at the chord's ends."""
    slope = _slope(left, right)
    left_bend = np.maximum(slope - left["most_price"], 0)
    right_bend = np.maximum(right["least_price"] - slope, 0)
    return (right["rise"] - left["rise"]) * left_bend * right_bend / np.maximum(left_bend + right_bend, 1e-300)


def _allowed_depth(left: np.ndarray, right: np.ndarray, curve_width: np.ndarray, tolerances: _Tolerances) -> np.ndarray:
    worth = curve_width * np.abs(_slope(left, right))
    allowed = np.clip(tolerances.cost * np.abs(left["cost"]), tolerances.cost * worth, tolerances.price * worth)
    is_narrow = right["rise"] - left["rise"] <= _NARROW * curve_width
    return np.where(is_narrow, np.inf, allowed + LONG_SUM_ROUNDING * curve_width)


def _lies_below_chord(point: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    width = right["rise"] - left["rise"]
    slope = _slope(left, right)
    share = (point["rise"] - left["rise"]) / width
    depth = left["cost"] + slope * share * width - point["cost"]
    is_deep = depth > SOLVER_ROUNDING * width * np.abs(slope) + LONG_SUM_ROUNDING / 10 * np.abs(point["cost"])
    return is_deep & (share > SOLVER_ROUNDING) & (share < 1 - SOLVER_ROUNDING)


def _as_curves(points: np.ndarray, excess: np.ndarray, range_mwh: float) -> list[Curve]:
    points = points[np.lexsort((points["rise"], points["curve"]))]
    is_first = np.diff(points["curve"], prepend=-1) > 0
    is_distinct = is_first | (np.diff(points["rise"], prepend=0) > LONG_SUM_ROUNDING * range_mwh)
    starts = np.flatnonzero(is_first[is_distinct])[1:]
    rises = np.split(points["rise"][is_distinct], starts)
    costs = np.split(points["cost"][is_distinct], starts)
    curves = zip(rises, costs, excess.tolist(), strict=True)
    return [Curve(rise, cost - cost[0], float(cost[0]), too_high) for rise, cost, too_high in curves]
