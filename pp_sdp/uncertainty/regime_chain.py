"""Follow the regimes over many passes through the profiles."""

import numpy as np

from pp_sdp.uncertainty.process import Process


class RegimeChain:
    """Find what a pass gains in each regime, and what that comes to when passes follow each other for ever."""

    def __init__(self, process: Process, pass_discount: float) -> None:
        n = process.n_regimes
        self._step = pass_discount * process.pass_transition
        self._discounted = pass_discount < 1
        # Staying put half of the time changes no long-run share, and lets a periodic chain settle.
        self.shares = np.full((n, n), 1 / n) if self._discounted else (np.eye(n) + self._step) / 2
        for _ in range(50):
            self.shares = self.shares @ self.shares
            self.shares /= self.shares.sum(axis=1, keepdims=True)

    def least(self, gains: np.ndarray) -> np.ndarray:
        """Return, from each regime, the least that a pass gains in the long run, if each gains at least `gains`."""
        return self.shares @ np.where(self.shares > 1e-12, gains, np.inf).min(axis=1)

    def offsets(self, gains: np.ndarray) -> np.ndarray:
        """Return by how much each regime's end cost must rise for its gain to be the long-run one.

        Passes alone would get there too, but slowly if the weather is persistent, and never if it is periodic.
        """
        matrix = np.eye(len(gains)) - self._step
        return np.linalg.lstsq(matrix, gains - self.shares @ gains, rcond=None if self._discounted else 1e-10)[0]
