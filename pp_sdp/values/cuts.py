"""The cost from some time on as the highest of some planes over the storages' levels."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Cuts:
    """Plane `i` has the cost `values[i]` at the levels `points[i]`, and the gradient `slopes[i]`."""

    points: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: np.ndarray) -> "Cuts":
        return Cuts(self.points[which], self.values[which], self.slopes[which])

    def __call__(self, level: np.ndarray) -> np.ndarray:
        return self.planes(level).max(axis=-1)

    @property
    def intercepts(self) -> np.ndarray:
        return self.values - (self.slopes * self.points).sum(axis=1)

    def planes(self, level: np.ndarray) -> np.ndarray:
        """Every plane at `level` (case, storage)."""
        return level @ self.slopes.T + self.intercepts

    def times(self, factor: float) -> "Cuts":
        return self if factor == 1 else Cuts(self.points, factor * self.values, factor * self.slopes)

    def plus(self, constant: float) -> "Cuts":
        return Cuts(self.points, self.values + constant, self.slopes)

    def joined(self, other: "Cuts") -> "Cuts":
        points, slopes = np.vstack([self.points, other.points]), np.vstack([self.slopes, other.slopes])
        return Cuts(points, np.concatenate([self.values, other.values]), slopes)

    def selected(self) -> "Cuts":
        """Only the cuts that are the highest at one of the points. Of equals, the oldest stays."""
        planes = self.planes(self.points)
        best = planes.max(axis=1, keepdims=True)
        return self[np.unique((planes >= best - 1e-13 * np.abs(best)).argmax(axis=1))]

    def exceeds(self, other: "Cuts", low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """For each cut, how far it can rise above the nearest single cut of `other` between two levels."""
        middle, half = (low + high) / 2, (high - low) / 2
        mine, theirs = self.planes(middle), other.planes(middle)
        return np.array(
            [(m - theirs + np.abs(s - other.slopes) @ half).min() for m, s in zip(mine, self.slopes, strict=True)]
        )
