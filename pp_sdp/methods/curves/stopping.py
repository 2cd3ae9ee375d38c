"""The convergence test of Algorithm 2 ends the sweeps. A finite horizon passes it after one.

The gain of a pass through the profiles is the first stage's function minus the end function. The long-run cost of a
pass lies between the smallest and the largest gain over all states, so the sweeps have converged once the gain is the
same in every state.
"""

import numpy as np

from pp_sdp.methods.curves.sweep import Sweep, differences, extremes
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.horizon import Horizon
from pp_sdp.tolerances import RECURSION_ROUNDING

_STALLED = 0.9  # a sweep that leaves more than this share of the error has stalled
# Dropping a curve's points leaves noise, below which the sweeps cannot settle. These are shares of its height.
_NOISE = 1e-8
_NOISE_WHEN_STALLED = 2e-5
_PASSES_OF_HEIGHT = 50  # a vast storage's height counts only as far as this many passes can use it
_NO_COST = 1e-12  # EUR
_NO_FUTURE = 1e-6  # a discount over one pass below this leaves nothing of the later ones
_DRIFT_PASSES = 100  # a gain that still moves is taken to go on moving for this many passes


class Convergence:
    """Follow the sweeps, and tell how far off the cost may still be."""

    def __init__(self, tolerance: float, horizon: Horizon, fixed_cost: float) -> None:
        self._fixed_cost = fixed_cost
        self._tolerance = tolerance
        self._horizon = horizon
        self._first_height = 0.0
        self.errors: list[float] = []  # after each sweep, EUR
        self.allowed_error = 0.0
        self.gains: list[Curve] = []  # of the last sweep, by regime
        self.gains_when_empty = np.array([np.nan])

    @property
    def is_met(self) -> bool:
        return self.errors[-1] <= self.allowed_error

    @property
    def has_stalled(self) -> bool:
        return len(self.errors) > 1 and self.errors[-1] > _STALLED * self.errors[-2]

    def observe(self, sweep: Sweep, cost: float) -> None:
        first = sweep.functions[0]
        gains_before = self.gains_when_empty
        self.gains = differences(first, sweep.functions[-1])
        self.gains_when_empty = np.array([gain.offset + gain.y[0] for gain in self.gains])
        self.errors.append(sweep.error + self._error(drift=self.gains_when_empty - gains_before))
        variable_cost = abs(cost - self._fixed_cost)
        height = max(curve.span for curve in first) or variable_cost
        self._first_height = self._first_height or height
        self.allowed_error = self._tolerance * min(variable_cost, height) + self._noise(height, cost)

    @property
    def _later_passes(self) -> float:
        """Return how often an error in the gain of a pass is taken to count in the cost."""
        weight = self._horizon.tail_weight(1)
        return weight if weight <= _NO_FUTURE else max(1, weight)

    def _error(self, drift: np.ndarray) -> float:
        spread = float(np.ptp(extremes(self.gains)))
        if not self._horizon.forgets_start:
            return spread * self._later_passes
        # Regimes that never lead to each other keep different gains. Each must then have stopped moving.
        within_regimes = max(gain.span for gain in self.gains) + _DRIFT_PASSES * np.abs(drift).max()
        return float(np.fmin(spread, within_regimes))

    def _noise(self, height: float, cost: float) -> float:
        share = _NOISE_WHEN_STALLED if self.has_stalled else _NOISE
        usable_height = min(height, _PASSES_OF_HEIGHT * self._first_height)
        return share * usable_height * max(1, self._later_passes) + RECURSION_ROUNDING * abs(cost) + _NO_COST
