"""Convex piecewise-linear functions of one storage's level: the cost from some time on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Curve:
    """The cost `offset + y` at the levels `x`. The offset stands apart, lest a large one blur the slopes."""

    x: np.ndarray
    y: np.ndarray
    offset: float = 0.0

    def __call__(self, level: np.ndarray) -> np.ndarray:
        """The cost at `level` (case, storage). With no storage it is a constant."""
        return self.offset + np.interp(level.sum(axis=-1), self.x, self.y)

    @property
    def slopes(self) -> np.ndarray:
        return np.maximum.accumulate((self.y[1:] - self.y[:-1]) / (self.x[1:] - self.x[:-1]))

    @property
    def span(self) -> float:
        return float(self.y.max() - self.y.min())

    def times(self, factor: float) -> "Curve":
        return self if factor == 1 else Curve(self.x, factor * self.y, factor * self.offset)

    def simplified(self, max_points: int) -> "Curve":
        """Without the points that add nothing, and without those that add least if there are still too many."""
        x, y = self.x, self.y - self.y[0]
        negligible = 1e-10 * self.span
        while len(x) > 2:
            share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
            depth = y[:-2] + share * (y[2:] - y[:-2]) - y[1:-1]
            surplus = len(x) - max_points
            limit = max(negligible, np.partition(depth, surplus - 1)[surplus - 1]) if surplus > 0 else negligible
            drop = depth <= limit
            if not drop.any():
                break
            # A point's depth counts on its neighbours staying, so of each run every other one goes.
            index = np.arange(len(drop))
            drop &= (index - np.maximum.accumulate(np.where(drop, -1, index))) % 2 == 1
            keep = np.concatenate(([True], ~drop, [True]))
            x, y = x[keep], y[keep]
        return Curve(x, y, self.offset + self.y[0])


def weighted_sum(curves: Sequence[Curve], weights: Sequence[float] | np.ndarray) -> Curve:
    """The exact sum of curves over the same range of levels, each times its weight."""
    if len(curves) > 200:  # too many to evaluate each at the points of all the others
        half = len(curves) // 2
        halves = weighted_sum(curves[:half], weights[:half]), weighted_sum(curves[half:], weights[half:])
        return weighted_sum([curve.simplified(5000) for curve in halves], (1, 1))
    low, high = curves[0].x[0], curves[0].x[-1]
    x = np.sort(np.concatenate([curve.x for curve in curves]))
    apart = 1e-9 * (high - low)
    x = np.concatenate(([low], x[1:][(x[1:] - x[:-1] > apart) & (x[1:] < high - apart)], [high]))
    offset = float(np.dot(weights, [curve.offset for curve in curves]))
    y = sum(weight * np.interp(x, curve.x, curve.y) for curve, weight in zip(curves, weights, strict=True))
    return Curve(x, np.asarray(y), offset)


def step_back(future: Curve, step: Curve, retention: float) -> Curve:
    """The least cost from the start of a step: that of the energy stored in it, plus the future's.

    `step` is a function of the rise in level. The least sum of two convex functions takes their segments in the order
    of their slopes.
    """
    x, y = future.x, future.y
    dx = np.concatenate((x[1:] - x[:-1], step.x[1:] - step.x[:-1]))
    dy = np.concatenate((y[1:] - y[:-1], step.y[:-1] - step.y[1:]))
    order, low, high = (dy / dx).argsort(kind="stable"), float(x[0]), float(x[-1])
    x = np.concatenate(((-step.x[-1],), dx[order])).cumsum() / retention + low
    y = np.concatenate(((y[0] + step.y[-1],), dy[order])).cumsum()
    first, last = x.searchsorted((low + 1e-9 * (high - low), high - 1e-9 * (high - low)))
    ends = np.interp((low, high), x, y)
    inside = np.concatenate(((low,), x[first:last], (high,))), np.concatenate((ends[:1], y[first:last], ends[1:]))
    return Curve(*inside, future.offset + step.offset)
