"""Search for the highest net benefit over an energy and a power.

The net benefit is concave, and each run gives its value and its slopes at one size. So each run adds a plane above it.
The next size is the nearest to the best at which those planes still leave much to gain. This is the level method of
Lemaréchal, Nemirovskii and Nesterov.
"""

import numpy as np
from scipy.optimize import linprog

_MAX_RUNS = 25
_TOLERANCE = 0.005  # of the best net benefit
_NOTHING = 1e-3  # of the least cost of any size tried: a net benefit this small counts as none
_NOTABLE_ROOM = 0.02  # of the best net benefit
_MOST_FACTOR = 4  # a new size is within this factor of the best so far
_FARTHEST = 4**5  # times the first size: here the search gives up
_AIM = 0.6  # the share of the room for gain that must be possible at the next size


class SizeSearch:
    """A size is an energy and a power. `prices` are their costs, and `largest` their limits."""

    def __init__(self, first: np.ndarray, largest: np.ndarray, prices: np.ndarray) -> None:
        self._first = first
        self._largest = np.minimum(largest, _FARTHEST * first)
        self._is_limited = largest <= _FARTHEST * first
        self._prices = prices
        self._slopes: list[np.ndarray] = []
        self.sizes = [np.zeros(2)]
        self.benefits = [0.0]

    @property
    def best_size(self) -> np.ndarray:
        return self.sizes[int(np.argmax(self.benefits))]

    def add(self, size: np.ndarray, saving: float, slopes: np.ndarray) -> None:
        self.sizes.append(size)
        self.benefits.append(saving - self._prices @ size)
        self._slopes.append(slopes - self._prices)

    def next_size(self) -> np.ndarray | None:
        """Return the size to try next, or None if none can be much better or the runs cannot tell more."""
        if self._room() <= self._tolerance() or len(self._slopes) == _MAX_RUNS:
            return None
        size = self._proposal()
        is_tried = any(np.allclose(size, other, rtol=1e-3, atol=0) for other in self.sizes)
        return None if is_tried else size

    def advice(self) -> list[str]:
        """Say why the best size so far may not be the best of all."""
        if (~self._is_limited & (self.best_size >= self._largest / 2)).any():
            return [
                f"the net benefit still grows at {_FARTHEST:,} times the storage's size, as it does if nothing limits "
                "its trade. Give max_e_mwh or max_power_mw, or limit the grid connection."
            ]
        if self._room() > max(self._tolerance(), _NOTABLE_ROOM * max(self.benefits)):
            return [
                f"after {len(self._slopes)} runs, another size may still be better by {self._room():,.0f} EUR a year. "
                "If the study has noise, raise n_paths to make the search more accurate."
            ]
        return []

    def _tolerance(self) -> float:
        least_cost = min(self._prices @ size for size in self.sizes[1:])
        return max(_TOLERANCE * max(self.benefits), _NOTHING * least_cost * (max(self.benefits) == 0), 1e-9)

    def _room(self) -> float:
        """Return the most by which any size within reach of the next trial may beat the best."""
        return self._top(np.zeros(2), self._upper_limits())[1] - max(self.benefits)

    def _proposal(self) -> np.ndarray:
        best = max(self.benefits)
        centre = self.best_size if best > 0 else np.min(self.sizes[1:], axis=0)
        lowest = centre / _MOST_FACTOR
        highest = self._upper_limits()
        top, height = self._top(lowest, highest)
        if height <= best:
            return lowest  # any gain lies among smaller sizes
        is_last = height - best <= 2 * _TOLERANCE * best
        lies_further_out = (top >= highest * (1 - 1e-9)).any()
        if is_last or lies_further_out:
            return top
        return self._nearest(centre, best + _AIM * (height - best), lowest, highest)

    def _upper_limits(self) -> np.ndarray:
        return np.minimum(_MOST_FACTOR * (self.best_size if max(self.benefits) > 0 else self._first), self._largest)

    def _top(self, lowest: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the size within these limits at which the planes are highest, and their height."""
        heights, slopes = self._planes()
        bounds = [*zip(lowest, highest, strict=True), (None, None)]
        top = linprog([0, 0, -1], np.c_[-slopes, np.ones(len(slopes))], heights, bounds=bounds)
        return top.x[:2], -top.fun

    def _nearest(self, scale: np.ndarray, level: float, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """Return the size nearest to the best at which the planes reach `level`. A third column is the distance."""
        heights, slopes = self._planes()
        either_way = np.vstack([np.eye(2), -np.eye(2)]) / scale
        rows = np.vstack([np.c_[-slopes, np.zeros(len(slopes))], np.c_[either_way, -np.ones(4)]])
        limits = np.r_[heights - level, either_way @ self.best_size]
        return linprog([0, 0, 1], rows, limits, bounds=[*zip(lowest, highest, strict=True), (0, None)]).x[:2]

    def _planes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return their heights at the size 0, and their slopes. Sampled slopes are inexact, so each clears all runs."""
        slopes = np.array(self._slopes)
        return (np.array(self.benefits) - slopes @ np.transpose(self.sizes)).max(axis=1), slopes
