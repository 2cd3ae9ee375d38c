"""Bound each outcome's cost from below in any state, by the results of earlier solves."""

import numpy as np


class OutcomeBounds:
    """Keep the latest planes below the cost of a stage's outcomes under one regime.

    A solve's duals stay feasible when only bounds change. So they give a plane for every state and, with another
    intercept, for every outcome. The best plane for each outcome makes a valid cut with no further solve.
    """

    def __init__(self, n_outcomes: int, n_states: int, capacity: int) -> None:
        self._intercepts = np.empty((0, n_outcomes))
        self._slopes = np.empty((0, n_states))
        self._capacity = capacity

    def add(self, state: np.ndarray, bounds: np.ndarray, slopes: np.ndarray) -> None:
        """Keep some solves at `state`, each with a lower bound on every outcome's cost there (-inf for none)."""
        room_for_old = max(0, self._capacity - len(slopes))
        first_kept = max(0, len(self._slopes) - room_for_old)
        intercepts = bounds - (slopes * state).sum(axis=1, keepdims=True)
        self._intercepts = np.vstack([self._intercepts[first_kept:], intercepts])
        self._slopes = np.vstack([self._slopes[first_kept:], slopes])

    def at(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best bound (case, outcome) and its slope (case, outcome, state)."""
        rises = state @ self._slopes.T
        best = np.array([(self._intercepts.T + rise).argmax(axis=1) for rise in rises])
        outcomes = np.arange(self._intercepts.shape[1])
        return self._intercepts[best, outcomes] + np.take_along_axis(rises, best, axis=1), self._slopes[best]
