"""Sweep backward through the stages once, which is the body of Algorithm 2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve, weighted_sum, weighted_sums
from pp_sdp.policy.policy import Objective
from pp_sdp.policy.risk import CVaR, adjusted
from pp_sdp.tolerances import SHORT_SUM_ROUNDING

# Eq. 2 for each outcome: the cost of a stage and all that follows, given the stage, its regime and the future's cost.
Backup = Callable[[int, int, Curve], list[Curve]]

MAX_POINTS = 300  # of a curve: it is a column of the stage problem for each
_POINTS_OF_A_POLICY = 2_000_000  # a long study with memory has so many curves that each gets fewer points,
_FEWEST_POINTS = 50  # but at least these
COMPARE_EVERY = 8  # stages between two comparisons with the sweep before, which are not free
_MAX_CORNER_ROUNDS = 12
_NO_CORNER = 1e-8  # of a curve's height


@dataclass(frozen=True, eq=False)
class Sweep:
    functions: list[list[Curve]]  # by stage and last regime seen; the last entry is the end function
    error: float = 0.0  # how far they may be off, if the sweep was cut short


def sweep(
    problem: Problem,
    objective: Objective,
    backup: Backup,
    end: list[Curve],
    before: Sweep | None = None,
    allowed_error: float = 0.0,
    tick: Callable[[], object] = lambda: None,
) -> Sweep:
    """Sweep back from `end`, but only until a stage's functions are those of the sweep `before` plus a constant."""
    backwards = [end]
    for stage in reversed(range(problem.n_stages)):
        by_outcome = []
        for regime, future in enumerate(backwards[-1]):
            by_outcome += backup(stage, regime, future.times(objective.horizon.discount))
        backwards.append(_expectations(problem, stage, by_outcome, objective.risk))
        tick()
        if before is None or stage == 0 or stage % COMPARE_EVERY:
            continue
        least, most = extremes(differences(backwards[-1], before.functions[stage]))
        if most - least <= allowed_error:
            rises = (least + most) / 2 * objective.horizon.discount ** np.arange(stage, 0, -1)
            earlier = [[curve.plus(rise) for curve in row] for row, rise in zip(before.functions, rises, strict=False)]
            return Sweep(earlier + backwards[::-1], most - least)
    return Sweep(backwards[::-1])


def differences(new: list[Curve], old: list[Curve]) -> list[Curve]:
    return [weighted_sum(pair, (1, -1)) for pair in zip(new, old, strict=False)]


def extremes(curves: list[Curve]) -> tuple[float, float]:
    least = min(curve.offset + curve.y.min() for curve in curves)
    most = max(curve.offset + curve.y.max() for curve in curves)
    return least, most


def _expectations(problem: Problem, stage: int, curves: list[Curve], risk: CVaR | None) -> list[Curve]:
    """Return a stage's functions, from the curves of its outcomes."""
    probabilities = problem.process.outcomes[stage].probabilities
    if risk is not None or not problem.process.memories:
        return [expectation(curves, row, risk) for row in probabilities]
    affordable = _POINTS_OF_A_POLICY // (problem.n_stages * problem.process.n_regimes)
    return weighted_sums(curves, probabilities, min(max(affordable, _FEWEST_POINTS), MAX_POINTS))


def expectation(curves: list[Curve], probabilities: np.ndarray, risk: CVaR | None) -> Curve:
    """Return the mean of Eq. 6, or its risk-adjusted form."""
    merged: dict[Curve, float] = {}  # equal outcomes share one curve
    for curve, probability in zip(curves, probabilities.tolist(), strict=True):
        if probability > 0:
            merged[curve] = merged.get(curve, 0) + probability
    curves = list(merged)
    weights = np.array(list(merged.values()))
    if len(curves) == 1:
        return curves[0].simplified(MAX_POINTS)
    mean = weighted_sum(curves, weights)
    if risk is None:
        return mean.simplified(MAX_POINTS)
    return _risk_adjusted(curves, weights, risk, mean).simplified(MAX_POINTS)


def _risk_adjusted(curves: list[Curve], probabilities: np.ndarray, risk: CVaR, mean: Curve) -> Curve:
    """Return a curve with the corners of the mean, and one more wherever the worst outcomes change."""
    most_points = 10 * MAX_POINTS
    x = mean.x if len(mean.x) <= most_points else mean.simplified(most_points).x
    for _ in range(_MAX_CORNER_ROUNDS):
        costs = np.array([np.interp(x, curve.x, curve.y) + (curve.offset - mean.offset) for curve in curves]).T
        weights = adjusted(risk, costs, probabilities)
        value = (weights * costs).sum(axis=1)
        result = Curve(x, value, mean.offset, max(curve.excess for curve in curves))
        # Between two points, each one's weights give a line. If they differ, the corner is where the two meet.
        above_left_line = value[1:] - (weights[:-1] * costs[1:]).sum(axis=1)
        above_right_line = value[:-1] - (weights[1:] * costs[:-1]).sum(axis=1)
        negligible = _NO_CORNER * np.ptp(value) + SHORT_SUM_ROUNDING * np.abs(costs).max()
        has_corner = np.minimum(above_left_line, above_right_line) > negligible
        if not has_corner.any():
            break
        share = above_right_line[has_corner] / (above_left_line + above_right_line)[has_corner]
        x = np.union1d(x, x[:-1][has_corner] + np.diff(x)[has_corner] * share)
    return result
