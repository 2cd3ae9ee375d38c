"""How far a policy may be from the optimum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pp_sdp.methods.training import percent

_SAVING_FACTOR = 20  # the gap may be this many times as large a share of the saving as of the cost
_CONFIDENCE = 0.975  # of the upper end alone: a 95% interval
_ROUNDING = 1e-9  # of the bound, and in EUR


@dataclass(frozen=True)
class Gap:
    """A lower bound on the optimum, and an estimate of the policy's cost."""

    bound: float
    estimate: float
    error: float  # the estimate's standard error
    n_paths: int
    idle_cost: float  # with nothing stored; NaN if that is not known
    slack: float  # the part of the gap that segments leave in quadratic costs, which no training removes

    @classmethod
    def from_samples(cls, bound: float, costs: np.ndarray, idle_cost: float, slack: float) -> "Gap":
        return cls(bound, costs.mean(), costs.std(ddof=1) / math.sqrt(len(costs)), len(costs), idle_cost, slack)

    def __str__(self) -> str:
        of_cost = percent(self.width, self.bound)
        of_saving = percent(self.width, self.saving)
        return f"a gap of {of_cost:.3g}% of the cost, which is {of_saving:.3g}% of what the storages save"

    @property
    def width(self) -> float:
        """From the bound to the upper end of the estimate's 95% confidence interval, EUR."""
        upper_end = self.estimate + float(stdtrit(self.n_paths - 1, _CONFIDENCE)) * self.error
        return max(0.0, upper_end - self.bound)

    @property
    def saving(self) -> float:
        return self.idle_cost - self.estimate

    def meets(self, gap_percent: float) -> bool:
        allowed = gap_percent / 100 * np.fmin(abs(self.bound), _SAVING_FACTOR * abs(self.saving))
        if gap_percent > 0:
            allowed = max(allowed, 3 * self.slack)
        return bool(self.width <= allowed + _ROUNDING * abs(self.bound) + _ROUNDING)

    def figures(self) -> dict[str, float]:
        width = 0.0 if self.meets(0) else self.width
        return {
            "policy_cost_eur": self.estimate,
            "policy_cost_se_eur": self.error,
            "gap_percent": percent(width, self.bound),
            "storage_saving_eur": self.saving,
            "gap_percent_of_saving": percent(width, self.saving),
        }
