"""Represent the cost from some time on as the highest of some planes over the state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.block import BlockBuilder
from pp_sdp.policy.curve import SAME_POINT, Curve
from pp_sdp.policy.function import ValueFunction
from pp_sdp.tolerances import SHORT_SUM_ROUNDING

_USUAL_SLOPE = 10  # EUR for a MW or MWh


@dataclass(frozen=True, eq=False)
class Cuts(ValueFunction):
    """Plane `i` has the cost `values[i]` at the state `points[i]`, and the gradient `slopes[i]`. With none, it is 0.

    Between equally cheap dispatches, the policy takes the one that ends nearest to the `target`, if there is one.
    """

    method = "SDDP"
    has_cut_table = True

    points: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    target: np.ndarray | None = None

    @classmethod
    def none(cls, n_states: int) -> "Cuts":
        """Return the function of an operator who gives no thought to the future."""
        return cls(np.empty((0, n_states)), np.empty(0), np.empty((0, n_states)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Cuts":
        return Cuts(self.points[which], self.values[which], self.slopes[which])

    def __call__(self, state: np.ndarray) -> np.ndarray:
        return self.planes(state).max(axis=-1) if len(self) else np.zeros(state.shape[:-1])

    @cached_property
    def intercepts(self) -> np.ndarray:
        return self.values - (self.slopes * self.points).sum(axis=1)

    @cached_property
    def cut_table(self) -> tuple[float, np.ndarray]:
        constant = float(self.values.max()) if len(self) else 0.0
        table = np.empty((1 + self.slopes.shape[1], len(self)))
        table[0] = self.intercepts - constant
        table[1:] = self.slopes.T
        return constant, table

    def planes(self, state: np.ndarray) -> np.ndarray:
        """Return every plane at `state`, which has a row a case."""
        return state @ self.slopes.T + self.intercepts

    def gradient(self, state: np.ndarray) -> np.ndarray:
        return self.slopes[self.planes(state).argmax(axis=-1)]

    def along(self, states: StateVector, item: int, state: np.ndarray) -> Curve:
        start = np.where(np.arange(len(state)) == item, states.lower, state)
        heights = self.planes(start)
        slopes = self.slopes[:, item]
        corners = [0.0]
        highest = [int(heights.argmax())]
        while len(steeper := np.flatnonzero(slopes > slopes[highest[-1]])):
            crossings = (heights[highest[-1]] - heights[steeper]) / (slopes[steeper] - slopes[highest[-1]])
            if crossings.min() >= states.span[item]:
                break
            corners.append(max(crossings.min(), corners[-1]))
            highest.append(int(steeper[crossings.argmin()]))
        x = np.array([*corners, states.span[item]])
        y = np.r_[0, np.cumsum(slopes[highest] * np.diff(x))]
        is_apart = np.diff(x, prepend=-np.inf) > SAME_POINT * states.span[item]
        x = np.r_[states.lower[item] + x[is_apart][:-1], states.upper[item]]
        return Curve(x, y[is_apart], float(heights.max()))

    def times(self, factor: float) -> "Cuts":
        return self if factor == 1 else replace(self, values=factor * self.values, slopes=factor * self.slopes)

    def plus(self, constant: float) -> "Cuts":
        return replace(self, values=self.values + constant)

    def joined(self, other: "Cuts") -> "Cuts":
        points = np.vstack([self.points, other.points])
        values = np.concatenate([self.values, other.values])
        slopes = np.vstack([self.slopes, other.slopes])
        return Cuts(points, values, slopes, self.target)

    def through(self, state: np.ndarray, cost: float, slope: np.ndarray) -> "Cuts":
        return Cuts(state[None], np.array([cost]), slope[None], state).joined(self)

    @classmethod
    def build_block(cls, builder: BlockBuilder, functions: Sequence["Cuts"]) -> None:
        states = builder.states
        scales = [cuts._future_cost_scale(states) for cuts in functions]
        future_costs = []
        for builder.function, scale in enumerate(scales):
            future_costs.append(builder.columns(0, np.array([np.inf]), cost=scale))
        valued = builder.valued_state()
        for cuts, scale, future_cost in zip(functions, scales, future_costs, strict=True):
            lowest = cuts.intercepts + np.minimum(cuts.slopes * states.lower, cuts.slopes * states.upper).sum(axis=1)
            # Counting the future cost from its least value keeps large constants out of the solver.
            rows = builder.rows((cuts.intercepts - lowest.max(initial=-np.inf)) / scale, np.inf)
            builder.enter(rows[:, None], valued, -cuts.slopes / scale)
            builder.enter(rows, future_cost, 1)
        if builder.target_price and functions[0].target is not None:
            builder.aim_at(functions[0].target)

    def _future_cost_scale(self, states: StateVector) -> float:
        """Return the EUR that one unit of the future-cost variable stands for.

        Along a cut as steep as a peak charge, a tie-breaker would gain less for each euro than the solver's tolerance.
        """
        return max(1, np.abs(self.slopes[:, states.others]).max(initial=0) / _USUAL_SLOPE)

    def selected(self) -> "Cuts":
        """Keep only the cuts that are the highest at one of the points. Of equals, the oldest stays."""
        planes = self.planes(self.points)
        highest = planes.max(axis=1, keepdims=True)
        # A height near 0 still has the rounding of the terms that it is the sum of.
        size = np.maximum(np.abs(highest), np.abs(self.slopes * self.points).max(initial=0))
        is_highest = planes >= highest - SHORT_SUM_ROUNDING * size
        return self[np.unique(is_highest.argmax(axis=1))]

    def exceeds(self, other: "Cuts", lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return how far each cut can rise above the nearest single cut of `other`, within limits on the state."""
        middle = (lower + upper) / 2
        half_span = (upper - lower) / 2
        other_heights = other.planes(middle)
        rises = [
            (height - other_heights + np.abs(slope - other.slopes) @ half_span).min()
            for height, slope in zip(self.planes(middle), self.slopes, strict=True)
        ]
        return np.array(rises)
