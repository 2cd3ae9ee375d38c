"""The cost from some time on as the highest of some planes over the state."""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import SAME_POINT, Curve

_ROUNDING = 1e-13  # planes whose heights differ by less than this share are equally high


@dataclass(frozen=True, eq=False)
class Cuts:
    """Plane `i` has the cost `values[i]` at the state `points[i]`, and the gradient `slopes[i]`.

    Between equally cheap dispatches, the policy takes the one that ends nearest to the `target`, if there is one.
    """

    points: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    target: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Cuts":
        return Cuts(self.points[which], self.values[which], self.slopes[which])

    def __call__(self, state: np.ndarray) -> np.ndarray:
        return self.planes(state).max(axis=-1)

    @property
    def intercepts(self) -> np.ndarray:
        return self.values - (self.slopes * self.points).sum(axis=1)

    def planes(self, state: np.ndarray) -> np.ndarray:
        """Every plane at `state`, which has a row a case."""
        return state @ self.slopes.T + self.intercepts

    def gradient(self, state: np.ndarray) -> np.ndarray:
        return self.slopes[self.planes(state).argmax(axis=-1)]

    def along(self, states: StateVector, item: int, state: np.ndarray) -> Curve:
        """As a function of one item of the state, with the others as in `state`."""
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
        return Cuts(points, values, slopes)

    def selected(self) -> "Cuts":
        """Only the cuts that are the highest at one of the points. Of equals, the oldest stays."""
        planes = self.planes(self.points)
        highest = planes.max(axis=1, keepdims=True)
        # A height near 0 still has the rounding of the terms that it is the sum of.
        size = np.maximum(np.abs(highest), np.abs(self.slopes * self.points).max(initial=0))
        is_highest = planes >= highest - _ROUNDING * size
        return self[np.unique(is_highest.argmax(axis=1))]

    def exceeds(self, other: "Cuts", lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """For each cut, how far it can rise above the nearest single cut of `other`, within limits on the state."""
        middle = (lower + upper) / 2
        half_span = (upper - lower) / 2
        other_heights = other.planes(middle)
        rises = [
            (height - other_heights + np.abs(slope - other.slopes) @ half_span).min()
            for height, slope in zip(self.planes(middle), self.slopes, strict=True)
        ]
        return np.array(rises)
