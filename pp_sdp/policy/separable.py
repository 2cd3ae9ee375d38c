"""The cost from some time on is a sum of curves: one of all storages' pooled energy, and one of each level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.block import BlockBuilder
from pp_sdp.policy.curve import Curve, shared_segments, weighted_sum
from pp_sdp.policy.function import ValueFunction
from pp_sdp.tolerances import SAME_STATE


@dataclass(frozen=True, eq=False)
class Separable(ValueFunction):
    """The cost is `pool(weights @ state)`, plus a convex curve of each state that is 0 at its lower limit.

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
        """Return a function to which it does not matter where the energy is."""
        return cls(pool, weights, np.column_stack([states.lower, states.upper]), np.zeros((len(states), 1)))

    def __call__(self, state: np.ndarray) -> np.ndarray:
        return self.pool((state @ self.weights)[..., None]) + self.own_costs(state).sum(axis=-1)

    def own_costs(self, state: np.ndarray) -> np.ndarray:
        """Return the cost on each state's own curve."""
        filled = np.clip(state[..., None] - self.corners[:, :-1], 0, np.diff(self.corners))
        return (filled * self.slopes).sum(axis=-1)

    def own_slopes(self, state: np.ndarray) -> np.ndarray:
        """Return the slope of each state's own curve. At a corner it is that to the right."""
        segment = (state[..., None] >= self.corners[:, 1:-1]).sum(axis=-1)
        return self.slopes[np.arange(len(self.slopes)), segment]

    def gradient(self, state: np.ndarray) -> np.ndarray:
        return self.pool.slope_at(state @ self.weights)[..., None] * self.weights + self.own_slopes(state)

    def along(self, states: StateVector, item: int, state: np.ndarray) -> Curve:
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

    def through(self, state: np.ndarray, cost: float, slope: np.ndarray) -> "Separable":
        """Change each storage's own curve as little as gives it the slope. The height decides nothing, and stays."""
        pooled = state @ self.weights
        near = SAME_STATE * np.ptp(self.pool.x)
        left, right = self.pool.slope_at(np.array([pooled - near, pooled + near]))
        pool_slope = np.clip(np.median((slope - self.own_slopes(state)) / self.weights), left, right)
        wanted = (slope - pool_slope * self.weights)[:, None]
        corners = np.sort(np.column_stack([self.corners, state]), axis=1)
        old = self.own_slopes(corners[:, :-1].T).T
        slopes = np.where(corners[:, :-1] < state[:, None], np.minimum(old, wanted), np.maximum(old, wanted))
        changed = replace(self, corners=corners, slopes=slopes, target=state)
        return changed.plus(float(self(state) - changed(state)))

    @classmethod
    def build_block(cls, builder: BlockBuilder, functions: Sequence["Separable"]) -> None:
        states = builder.states
        first = functions[0]
        builder.no_future_cost_column()
        valued = builder.valued_state()
        pooled = builder.columns(first.pool.x[0], first.pool.x[-1:])
        builder.add_curve(pooled[0], *shared_segments([function.pool for function in functions]))
        definition = builder.rows(np.zeros(1))
        builder.enter(definition, pooled, 1)
        builder.enter(definition, valued, -first.weights)
        for builder.function, function in enumerate(functions):
            function._add_own_curves(builder, valued)
        if builder.target_price and first.target is not None:
            builder.aim_at(first.target)
        elif builder.target_price and not first.slopes.any():  # curves of their own leave few ties
            share = states.span / (first.weights @ states.span)  # of a rise in the pool, if all stay equally full
            builder.enter(builder.aim_at(states.lower - share * first.pool.x[0]), pooled, -share)

    def _add_own_curves(self, builder: BlockBuilder, valued: np.ndarray) -> None:
        """Add a bounded column for each segment of each storage's curve."""
        curved = np.flatnonzero(self.slopes.any(axis=1))
        is_first = np.diff(self.slopes[curved], axis=1, prepend=-np.inf) > 0  # neighbours of one slope are one
        widths = np.bincount(np.cumsum(is_first) - 1, np.diff(self.corners[curved]).ravel())
        rows = builder.rows(builder.states.lower[curved])
        builder.enter(rows, valued[curved], 1)
        builder.enter(rows[np.nonzero(is_first)[0]], builder.columns(0, widths, self.slopes[curved][is_first]), -1)

    def values_of_each(self, states: StateVector, levels: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Find them for all storages at once, which keeps the work in proportion to their number."""
        inside = states.inside(levels.T)

        def pooled(level: np.ndarray) -> np.ndarray:
            return others @ self.weights + (level - others) * self.weights

        cost = self.pool(pooled(levels.T)[..., None]) + self.own_costs(levels.T)
        slope = self.pool.slope_at(pooled(inside)) * self.weights + self.own_slopes(inside)
        return np.array([(cost[0] - cost).T, 0.0 - slope.T])
