"""The cost from some time on as a sum of curves: one of all storages' pooled energy, and one of each level."""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import Curve, weighted_sum


@dataclass(frozen=True, eq=False)
class Separable:
    """`pool(weights @ state)`, plus a convex piecewise-linear cost of each state that is 0 at its lower limit.

    Between equally cheap dispatches, the policy takes the one that ends nearest to the `target`. With none, and no
    curves of their own, it keeps the storages equally full.
    """

    pool: Curve
    weights: np.ndarray
    corners: np.ndarray  # by state and corner, from the lower limit to the upper
    slopes: np.ndarray  # by state and segment
    target: np.ndarray | None = None

    @classmethod
    def of_pool(cls, pool: Curve, weights: np.ndarray, states: StateVector) -> "Separable":
        """A function to which it does not matter where the energy is."""
        return cls(pool, weights, np.column_stack([states.lower, states.upper]), np.zeros((len(states), 1)))

    def __call__(self, state: np.ndarray) -> np.ndarray:
        return self.pool((state @ self.weights)[..., None]) + self.own_costs(state).sum(axis=-1)

    def own_costs(self, state: np.ndarray) -> np.ndarray:
        """The cost on each state's own curve."""
        filled = np.clip(state[..., None] - self.corners[:, :-1], 0, np.diff(self.corners))
        return (filled * self.slopes).sum(axis=-1)

    def own_slopes(self, state: np.ndarray) -> np.ndarray:
        """The slope of each state's own curve; at a corner, that to its right."""
        segment = (state[..., None] >= self.corners[:, 1:-1]).sum(axis=-1)
        return self.slopes[np.arange(len(self.slopes)), segment]

    def gradient(self, state: np.ndarray) -> np.ndarray:
        return self.pool.slope_at(state @ self.weights)[..., None] * self.weights + self.own_slopes(state)

    def along(self, states: StateVector, item: int, state: np.ndarray) -> Curve:
        """As a function of one item of the state, with the others as in `state`."""
        start = np.where(np.arange(len(state)) == item, states.lower, state)
        own = Curve(self.corners[item], np.r_[0, np.cumsum(self.slopes[item] * np.diff(self.corners[item]))])
        level = states.lower[item] + (self.pool.x - start @ self.weights) / self.weights[item]
        inside = np.r_[own.x[0], level[(level > own.x[0]) & (level < own.x[-1])], own.x[-1]]
        pooled = np.interp(inside, level, self.pool.y)
        return weighted_sum([own, Curve(inside, pooled - pooled[0], float(self(start)))], (1, 1))

    def times(self, factor: float) -> "Separable":
        return self if factor == 1 else replace(self, pool=self.pool.times(factor), slopes=factor * self.slopes)

    def plus(self, constant: float) -> "Separable":
        return replace(self, pool=self.pool.plus(constant))
