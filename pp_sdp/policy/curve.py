"""A curve is the cost from some time on as a convex piecewise-linear function of one state, such as a level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.block import BlockBuilder
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.spline import fit_spline, pieces_of

SAME_POINT = 1e-9  # of a curve's range: corners closer than this are one
_NO_CORNER = 1e-10  # of a curve's height: a point no deeper than this below its neighbours' chord adds nothing
_MAX_SUMMED = 200  # more curves than this are summed in halves, lest each be evaluated at the points of all
_POINTS_OF_A_HALF = 5000


@dataclass(frozen=True, eq=False)
class Curve(ValueFunction):
    """A curve has the cost `offset + y` at the states `x`.

    The offset stands apart, lest a large one blur the slopes.
    """

    blends_freely = True
    has_cut_table = True

    x: np.ndarray
    y: np.ndarray
    offset: float = 0.0
    excess: float = 0.0  # the most by which it may lie above the function that it stands for

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Return the cost at `state`, whose last axis has one entry. With none, the cost is a constant."""
        return self.offset + np.interp(state.sum(axis=-1), self.x, self.y)

    @cached_property
    def slopes(self) -> np.ndarray:
        return np.maximum.accumulate((self.y[1:] - self.y[:-1]) / (self.x[1:] - self.x[:-1]))

    @property
    def cut_table(self) -> tuple[float, np.ndarray]:
        return self.offset, np.array([self.y[:-1] - self.slopes * self.x[:-1], self.slopes])

    @property
    def span(self) -> float:
        return float(self.y.max() - self.y.min())

    def slope_at(self, x: np.ndarray) -> np.ndarray:
        """Return the slope at `x`. At a corner it is that to the right."""
        return self.slopes[self.x[1:-1].searchsorted(x, "right")]

    def gradient(self, state: np.ndarray) -> np.ndarray:
        return self.slope_at(state)

    def along(self, states: StateVector, item: int, state: np.ndarray) -> "Curve":
        return self

    def times(self, factor: float) -> "Curve":
        return self if factor == 1 else Curve(self.x, factor * self.y, factor * self.offset, factor * self.excess)

    def plus(self, constant: float) -> "Curve":
        return Curve(self.x, self.y, self.offset + constant, self.excess)

    @classmethod
    def build_block(cls, builder: BlockBuilder, functions: Sequence["Curve"]) -> None:
        builder.no_future_cost_column()
        if len(builder.states):
            builder.add_curve(builder.valued_state()[0], *shared_segments(functions))

    def storage_values(self, states: StateVector, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spline = fit_spline(self.x, self.y)
        return spline(state[:, 0]), spline(state, 1) + 0.0

    def spline_pieces(self, states: StateVector, levels: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self.whole_spline()

    def whole_spline(self) -> np.ndarray:
        return pieces_of(fit_spline(self.x, self.y))

    def simplified(self, max_points: int) -> "Curve":
        """Drop the points that add nothing, and those that add least if there are still too many."""
        return _simplified(self.x, self.y[None], np.array([self.offset]), np.array([self.excess]), max_points)[0]


def weighted_sum(curves: Sequence[Curve], weights: Sequence[float] | np.ndarray) -> Curve:
    """Return the exact sum of curves over the same range, each times its weight."""
    if len(curves) > _MAX_SUMMED:
        half = len(curves) // 2
        halves = weighted_sum(curves[:half], weights[:half]), weighted_sum(curves[half:], weights[half:])
        return weighted_sum([curve.simplified(_POINTS_OF_A_HALF) for curve in halves], (1, 1))
    x = all_corners(curves)
    y = sum(weight * np.interp(x, curve.x, curve.y) for curve, weight in zip(curves, weights, strict=True))
    offset = float(np.dot(weights, [curve.offset for curve in curves]))
    excess = sum(weight * curve.excess for curve, weight in zip(curves, weights, strict=True))
    return Curve(x, np.asarray(y), offset, excess)


def weighted_sums(curves: Sequence[Curve], weights: np.ndarray, max_points: int) -> list[Curve]:
    """Return a simplified sum for each row of `weights`. They share their points, which makes it quick."""
    x = all_corners(curves)
    y = weights @ np.array([np.interp(x, curve.x, curve.y) for curve in curves])
    offsets, excess = np.array([(curve.offset, curve.excess) for curve in curves]).T
    return _simplified(x, y, weights @ offsets, weights @ excess, max_points)


def all_corners(curves: Sequence[Curve]) -> np.ndarray:
    """Return the corners of some curves over the same range, with its two ends."""
    if all(curve.x is curves[0].x for curve in curves):
        return curves[0].x
    low = curves[0].x[0]
    high = curves[0].x[-1]
    apart = SAME_POINT * (high - low)
    x = np.sort(np.concatenate([curve.x for curve in curves]))
    is_inner_corner = (x[1:] - x[:-1] > apart) & (x[1:] < high - apart)
    return np.concatenate(([low], x[1:][is_inner_corner], [high]))


def shared_segments(curves: Sequence[Curve]) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of all the curves, and each one's slopes between them."""
    x = all_corners(curves)
    heights = np.array([curve.y if curve.x is x else np.interp(x, curve.x, curve.y) for curve in curves])
    return x, np.maximum.accumulate(np.diff(heights) / np.diff(x), axis=1)


def _simplified(x: np.ndarray, y: np.ndarray, offsets: np.ndarray, excess: np.ndarray, max_points: int) -> list[Curve]:
    """Return a curve for each row of `y`. A point stays if any of them needs it."""
    heights = y - y[:, :1]
    negligible = _NO_CORNER * (y.max(axis=1) - y.min(axis=1)).max()
    kept_x = x
    kept_y = heights
    while len(kept_x) > 2:
        share = (kept_x[1:-1] - kept_x[:-2]) / (kept_x[2:] - kept_x[:-2])
        depth = (kept_y[:, :-2] + share * (kept_y[:, 2:] - kept_y[:, :-2]) - kept_y[:, 1:-1]).max(axis=0)
        surplus = len(kept_x) - max_points
        limit = max(negligible, np.partition(depth, surplus - 1)[surplus - 1]) if surplus > 0 else negligible
        drop = depth <= limit
        if not drop.any():
            break
        # A point's depth counts on its neighbours staying, so of each run every other one goes.
        index = np.arange(len(drop))
        place_in_run = index - np.maximum.accumulate(np.where(drop, -1, index))
        keep = np.concatenate(([True], place_in_run % 2 == 0, [True]))
        kept_x = kept_x[keep]
        kept_y = kept_y[:, keep]
    if len(x) > max_points:
        excess = excess + [(np.interp(x, kept_x, kept) - row).max() for kept, row in zip(kept_y, heights, strict=True)]
    rows = zip(kept_y, (offsets + y[:, 0]).tolist(), excess.tolist(), strict=True)
    return [Curve(kept_x, *row) for row in rows]


def step_back(future: Curve, step: Curve, retention: float) -> Curve:
    """Return the least cost from the start of a step: that of the energy stored in it, plus the future's.

    `step` is a function of the rise in level. The least sum of two convex functions takes their segments in the order
    of their slopes.
    """
    low = float(future.x[0])
    high = float(future.x[-1])
    widths = np.concatenate((future.x[1:] - future.x[:-1], step.x[1:] - step.x[:-1]))
    rises = np.concatenate((future.y[1:] - future.y[:-1], step.y[:-1] - step.y[1:]))
    order = (rises / widths).argsort(kind="stable")
    x = np.concatenate(((-step.x[-1],), widths[order])).cumsum() / retention + low
    y = np.concatenate(((future.y[0] + step.y[-1],), rises[order])).cumsum()
    # That runs beyond the storage's range at both ends.
    apart = SAME_POINT * (high - low)
    first, last = x.searchsorted((low + apart, high - apart))
    at_ends = np.interp((low, high), x, y)
    x = np.concatenate(((low,), x[first:last], (high,)))
    y = np.concatenate((at_ends[:1], y[first:last], at_ends[1:]))
    return Curve(x, y, future.offset + step.offset, future.excess + step.excess)
