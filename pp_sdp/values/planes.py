"""What past solves say about each outcome's cost at any level."""

import numpy as np


class Planes:
    """The latest planes below the cost of a stage's outcomes.

    A solve's duals stay feasible when only bounds change. So they give a plane for every level and, with another
    intercept, for every outcome. The best plane for each outcome makes a valid cut with no further solve.
    """

    def __init__(self, n_outcomes: int, n_storages: int, capacity: int) -> None:
        self._intercepts, self._slopes = np.empty((0, n_outcomes)), np.empty((0, n_storages))
        self._capacity = capacity

    def add(self, level: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
        """Solves at `level`, each with a lower bound on every outcome's cost there (-inf for none)."""
        kept = max(0, len(self._slopes) - max(0, self._capacity - len(slopes)))
        self._intercepts = np.vstack([self._intercepts[kept:], values - (slopes * level).sum(axis=1, keepdims=True)])
        self._slopes = np.vstack([self._slopes[kept:], slopes])

    def at(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best value (case, outcome) and its slope (case, outcome, storage)."""
        rises, outcomes = level @ self._slopes.T, np.arange(self._intercepts.shape[1])
        best = np.array([(self._intercepts.T + rise).argmax(axis=1) for rise in rises])
        return self._intercepts[best, outcomes] + np.take_along_axis(rises, best, axis=1), self._slopes[best]
