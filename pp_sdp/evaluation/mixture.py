"""Writes a slope of a convex function at a kink as a weighted mean of its gradients at states nearby.

This is Wolfe's method for the nearest point of a convex hull. Each trial state lies in the direction of what the mean
so far still lacks. If the gradient there does not make that up, the function has no such slope this near, as happens
when a policy stops a little off the true kink. The next trial then lies further out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.optimize import lsq_linear, nnls

from pp_sdp.evaluation.outcomes import least_move
from pp_sdp.model.problem import Problem
from pp_sdp.tolerances import DUAL_FEASIBILITY, OFF_A_KINK

_RADII = np.array([10 * OFF_A_KINK, 0.003, 0.01, 0.03, 0.1, 0.3, 1])  # as shares of each state's range
_ENOUGH_PROGRESS = 0.5  # of what is lacking; a trial makes up all of it, or more, if its radius is wide enough
_LEAST_SCALE = 0.01  # of the steepest slope: a flatter one is matched no more closely than one of this size
_COST_OF_A_NEAR_LIMIT = 0.1  # beside 1 for a slope that is not matched
_SUM_WEIGHT = 1e3  # on the equation that the weights sum to 1
_GOLDEN_RATIO = 0.6180339887498949
_HAS_STABLE_NNLS = np.lib.NumpyVersion(scipy.__version__) >= "1.15.0"  # before, it fails on nearly equal columns

Gradients = Callable[[np.ndarray, np.ndarray], np.ndarray]  # takes the numbers of some cases, and a state for each


class Search(NamedTuple):
    most_trials: int
    tolerance: float  # of a slope


class Mixture(NamedTuple):
    states: np.ndarray  # by case, trial and item
    weights: np.ndarray  # by case and trial
    slope: np.ndarray  # the mean that they give


def find_mixture(
    problem: Problem, state: np.ndarray, wanted: np.ndarray, gradients: Gradients, search: Search
) -> Mixture:
    """Match the slope `wanted` at each row of `state`. At a limit, a steeper one towards the inside does as well."""
    box = _Box(problem)
    n_cases, n_items = state.shape
    trials, slopes = np.zeros((2, n_cases, search.most_trials, n_items))
    weights = np.zeros((n_cases, search.most_trials))
    reach = np.zeros(n_cases, dtype=int)  # a place in `_RADII`
    cases = np.arange(n_cases)

    trials[:, 0] = box.trial(state, 0)
    slopes[:, 0] = gradients(cases, trials[:, 0])
    weights[:, 0] = 1
    mean = slopes[:, 0].copy()
    lacking = box.unexcused(wanted - mean, state, _RADII[reach])
    scale = np.maximum(np.abs(mean), np.abs(mean + lacking))
    scale = np.maximum(scale, _LEAST_SCALE * scale.max(axis=1, keepdims=True)) + DUAL_FEASIBILITY / search.tolerance

    n_trials = 1
    while n_trials < search.most_trials:
        cases = np.flatnonzero((np.abs(lacking) > search.tolerance * scale).any(axis=1) & (reach < len(_RADII)))
        if not len(cases):
            break
        direction = lacking[cases] / scale[cases] ** 2
        trials[cases, n_trials] = box.trial(state[cases], box.step(direction, _RADII[reach[cases]]))
        slopes[cases, n_trials] = gradients(cases, trials[cases, n_trials])
        progress = ((slopes[cases, n_trials] - mean[cases]) * direction).sum(axis=1)
        radius = _RADII[reach[cases]]
        reach[cases] += progress < _ENOUGH_PROGRESS * (lacking[cases] * direction).sum(axis=1)
        n_trials += 1

        differences = (slopes[cases, :n_trials] - wanted[cases, None]) / scale[cases, None]
        weights[cases, :n_trials] = _nearest_to_zero(differences, box.costs_of_excuses(state[cases], radius))
        mean[cases] = np.einsum("ct,cti->ci", weights[cases], slopes[cases])
        lacking[cases] = box.unexcused(wanted[cases] - mean[cases], state[cases], radius)
    return Mixture(trials[:, :n_trials], weights[:, :n_trials], mean)


class _Box:
    """The box keeps trial states within the limits of the state."""

    def __init__(self, problem: Problem) -> None:
        self._states = problem.states
        # Each item is moved by another amount, so that no trial falls on a kink of their sum or difference.
        uneven = 1 - (np.arange(len(problem.states)) * _GOLDEN_RATIO) % 1 / 2
        self._offset = uneven * np.maximum(OFF_A_KINK * problem.states.span, least_move(problem))

    def trial(self, state: np.ndarray, step: np.ndarray | float) -> np.ndarray:
        """Return `state` moved by `step`, and off any kink or limit. An item beyond its upper limit stays put."""
        states = self._states
        inside = (state + step + self._offset).clip(states.lower + self._offset, states.upper - self._offset)
        return np.where(state > states.upper, state, inside)

    def step(self, direction: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Return a step along each direction that moves no item further than `radius` times its range."""
        reach = np.maximum(radius[:, None] * self._states.span, 10 * self._offset)
        shares = np.divide(np.abs(direction), reach, out=np.zeros(reach.shape), where=direction != 0)
        return direction / shares.max(axis=1, keepdims=True)

    def at_limits(self, state: np.ndarray, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tell which items are within `radius` of their lower limit, and which of their upper."""
        states = self._states
        near = radius[:, None] * states.span
        is_beyond = state > states.upper
        return (state <= states.lower + near) | is_beyond, state >= states.upper - near

    def costs_of_excuses(self, state: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Return the cost of using each limit's dual, by case, the lower limits first. It is NaN if that is too far.

        A limit that is only near is the last resort, lest it take the place of trials that come close to the slope.
        """
        is_reached = np.hstack(self.at_limits(state, np.full(len(state), _RADII[0])))
        is_near = np.hstack(self.at_limits(state, radius))
        return np.where(is_reached, 0.0, np.where(is_near, _COST_OF_A_NEAR_LIMIT, np.nan))

    def unexcused(self, lacking: np.ndarray, state: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Return what a slope is `lacking`, less what the dual of a limit can make up."""
        at_lower, at_upper = self.at_limits(state, radius)
        return np.where(np.where(lacking < 0, at_lower, at_upper), 0.0, lacking)


def _nearest_to_zero(points: np.ndarray, costs_of_excuses: np.ndarray) -> np.ndarray:
    """Return the weights, by case and point, whose mean of `points` is nearest to 0 in the items that must be."""
    n_cases, n_points, n_items = points.shape
    if n_items == 1:
        return _between_neighbours(points[..., 0])
    weights = np.empty((n_cases, n_points))
    excuses = np.hstack([-np.eye(n_items), np.eye(n_items)])
    for case, costs in enumerate(costs_of_excuses):
        is_allowed = ~np.isnan(costs)
        n_excuses = np.count_nonzero(is_allowed)
        matrix = np.zeros((1 + n_items + n_excuses, n_points + n_excuses))
        matrix[0, :n_points] = _SUM_WEIGHT
        matrix[1 : 1 + n_items] = np.hstack([points[case].T, excuses[:, is_allowed]])
        matrix[1 + n_items :, n_points:] = np.diag(costs[is_allowed])
        target = np.zeros(len(matrix))
        target[0] = _SUM_WEIGHT
        weights[case] = _nonnegative_fit(matrix, target)[:n_points]
    return weights / weights.sum(axis=1, keepdims=True)


def _nonnegative_fit(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    most_iterations = 50 * matrix.shape[1]
    if _HAS_STABLE_NNLS:
        return nnls(matrix, target, maxiter=most_iterations)[0]
    fit = lsq_linear(matrix, target, bounds=(0, np.inf), method="bvls", tol=1e-14, max_iter=most_iterations)
    return fit.x.clip(0)


def _between_neighbours(points: np.ndarray) -> np.ndarray:
    """Weigh the nearest number on each side of 0, for all cases at once. If one side has none, the other takes all."""
    cases = np.arange(len(points))
    below = np.where(points <= 0, points, -np.inf)
    above = np.where(points > 0, points, np.inf)
    distance_below = -below.max(axis=1)
    distance_above = above.min(axis=1)
    share_above = np.divide(
        distance_below, distance_below + distance_above, out=np.ones(len(points)), where=distance_below < np.inf
    )
    weights = np.zeros(points.shape)
    weights[cases, below.argmax(axis=1)] += 1 - share_above
    weights[cases, above.argmin(axis=1)] += share_above
    return weights
