"""Fit a separable future cost to its slopes at some states, by least squares.

The slope in a storage's level is its weight times the slope of the pool's curve, plus the slope of its own. Each of
those is a sum of rising ramps with weights of at least 0, so the curves are convex. One more term is the slope that the
pool has when solved alone, which keeps its fine detail wherever that holds.
"""

import numpy as np
from scipy import sparse

from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.separable import Separable
from pp_sdp.solver.quadratic import least_squares

# As shares of the range. They lie closer together near empty, where values change fastest.
_OWN_KNOTS = np.array([0, 0.1, 0.3, 0.6, 0.85, 1])
_POOL_KNOTS = np.linspace(0, 1, 13) ** 1.6
_SEGMENTS_PER_OWN_RAMP = 2  # a ramp's slope becomes this many steps in the stage problem
_SEGMENTS_PER_POOL_RAMP = 3
_POOL_POINTS = 40  # of the pool's own curve
_RAMP_PRICE = 1e-4  # of a typical error: a ramp that explains nothing is left out


def fit_function(
    states: StateVector, of_pool: Separable, state: np.ndarray, cost: np.ndarray, slope: np.ndarray
) -> Separable:
    """Fit a function to the `cost` and `slope` at each row of `state`. `of_pool` is that of the pool solved alone."""
    weights = of_pool.weights
    alone = of_pool.pool.simplified(_POOL_POINTS)
    low, high = alone.x[[0, -1]]
    scale = np.abs(slope).mean() or 1.0

    def pool_terms(level: np.ndarray) -> np.ndarray:
        rise_of_own_slope = (alone.slope_at(level) - alone.slopes[-1]) / scale
        return np.column_stack([_ramps((level - low) / (high - low), _POOL_KNOTS), rise_of_own_slope])

    # The smallest and the greatest slope of a storage are those seen, so no value turns negative beyond the data.
    both_ends = np.array([states.lower, states.upper])
    terms = _terms(states, weights, state, pool_terms(state @ weights))
    at_ends = _terms(states, weights, both_ends, pool_terms(both_ends @ weights))
    seen = np.tile(slope.min(axis=0), 2) / scale, np.tile(slope.max(axis=0), 2) / scale
    n_own = len(_OWN_KNOTS)
    is_ramp = np.r_[np.tile(np.arange(n_own) > 0, len(states)), np.ones(len(_POOL_KNOTS), dtype=bool)]
    importance = np.tile(np.sqrt(states.span / states.span.mean()), len(state))
    weighted = sparse.diags_array(importance) @ terms
    factors = scale * least_squares(weighted, importance * slope.ravel() / scale, is_ramp, _RAMP_PRICE, at_ends, *seen)
    own_factors = factors[: n_own * len(states)].reshape(-1, n_own)
    pool_factors = factors[n_own * len(states) :]

    own_edges = _divided(_OWN_KNOTS, _SEGMENTS_PER_OWN_RAMP)
    own_slopes = own_factors[:, :1] + own_factors[:, 1:] @ _ramps(_middles(own_edges), _OWN_KNOTS).T
    corners = states.lower[:, None] + states.span[:, None] * own_edges
    x = np.union1d(alone.x, low + (high - low) * _divided(_POOL_KNOTS, _SEGMENTS_PER_POOL_RAMP)[1:-1])
    pool = Curve(x, np.r_[0, np.cumsum(pool_terms(_middles(x)) @ pool_factors * np.diff(x))])
    function = Separable(pool.simplified(len(x)), weights, corners, own_slopes)
    return function.plus(float((cost - function(state)).mean()))


def _terms(states: StateVector, weights: np.ndarray, state: np.ndarray, pool_terms: np.ndarray) -> sparse.csr_array:
    """Return a row for each state and storage.

    The columns are each storage's constant and ramps, then the pool's terms.
    """
    n_cases, n_storages = state.shape
    ramps = _ramps(((state - states.lower) / states.span).ravel(), _OWN_KNOTS)
    own = np.column_stack([np.ones(len(ramps)), ramps])
    pooled = np.kron(pool_terms, weights[:, None])
    storage = np.tile(np.arange(n_storages), n_cases)
    own_columns = storage[:, None] * own.shape[1] + np.arange(own.shape[1])
    pool_columns = np.broadcast_to(n_storages * own.shape[1] + np.arange(pooled.shape[1]), pooled.shape)
    values = np.hstack([own, pooled])
    row_starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), np.hstack([own_columns, pool_columns]).ravel(), row_starts))


def _ramps(share: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return a value for each share and pair of knots: -1 below the first, rising to 0 at the second."""
    return np.clip((share[:, None] - knots[1:]) / np.diff(knots), -1, 0)


def _divided(knots: np.ndarray, parts: int) -> np.ndarray:
    return np.interp(np.arange((len(knots) - 1) * parts + 1) / parts, np.arange(len(knots)), knots)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2
