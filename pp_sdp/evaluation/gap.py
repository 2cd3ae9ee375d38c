"""Measure how far a policy may be from the optimum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pp_sdp.model.component import TIE_BREAKER
from pp_sdp.model.problem import Problem
from pp_sdp.tolerances import CENT_EUR, RECURSION_ROUNDING, SOLVER_ROUNDING

DEFAULT_GAP_PERCENT = 0.5
_SAVING_FACTOR = 20  # the gap may be this many times as large a share of the saving as of the cost
_CONFIDENCE = 0.975  # of the upper end alone: a 95% interval
_BOUND_CONFIDENCE = 0.99  # of a lower bound that is itself estimated
_TIES_PER_STEP = 4  # tie-breakers that a MWh can meet in one step


@dataclass(frozen=True)
class GapScale:
    """These are the figures, other than the cost itself, by which a gap is judged to be small enough."""

    idle_cost: float  # with nothing stored; NaN if that is not known
    resolution: float  # what the tie-breakers may cost, which no training removes
    fixed_cost: float = 0.0  # the part of the cost that no dispatch changes

    @classmethod
    def of(cls, problem: Problem, idle_cost: float, fixed_cost: float) -> "GapScale":
        per_mwh = _TIES_PER_STEP * TIE_BREAKER * (len(problem.steps(0)) + 2)
        return cls(idle_cost, per_mwh * problem.states.span.sum(), fixed_cost)


@dataclass(frozen=True)
class Gap:
    """A gap lies between a lower bound on the optimum and an estimate of the policy's cost."""

    bound: float
    estimate: float
    error: float  # the estimate's standard error
    n_paths: int
    scale: GapScale
    is_exact: bool = False  # whether those are all the paths that there are

    @classmethod
    def from_samples(
        cls, bound: float, costs: np.ndarray, scale: GapScale, probabilities: np.ndarray | None = None
    ) -> "Gap":
        """Make a gap from the costs of some random paths, or of all paths with their `probabilities`."""
        return cls(bound, *mean_and_error(costs, probabilities), len(costs), scale, probabilities is not None)

    def __str__(self) -> str:
        of_cost = percent(self.width, self.variable_cost)
        of_saving = percent(self.width, self.saving)
        if np.isnan(self.saving):
            return f"a gap of {of_cost:.3g}% of the cost"
        return f"a gap of {of_cost:.3g}% of the cost, which is {of_saving:.3g}% of what the storages save"

    @property
    def upper_end(self) -> float:
        """Return the upper end of the estimate's 95% confidence interval."""
        return self.estimate + float(stdtrit(max(self.n_paths - 1, 1), _CONFIDENCE)) * self.error

    @property
    def width(self) -> float:
        return max(0.0, self.upper_end - self.bound)

    @property
    def saving(self) -> float:
        return self.scale.idle_cost - self.estimate

    @property
    def variable_cost(self) -> float:
        """Return the bound less the fixed cost. Gaps are shares of this, so that a constant changes no verdict."""
        return self.bound - self.scale.fixed_cost

    def meets(self, gap_percent: float) -> bool:
        if not np.isfinite(self.bound):
            return False
        of_cost = gap_percent / 100 * abs(self.variable_cost)
        no_cost = min(self.scale.resolution, CENT_EUR)  # however coarse a vast reservoir makes the resolution
        if abs(self.variable_cost) <= no_cost:
            of_cost = no_cost  # no share of a cost of 0 can be met
        of_saving = gap_percent / 100 * _SAVING_FACTOR * abs(self.saving)
        allowed = np.fmin(of_cost, np.maximum(of_saving, self.scale.resolution))
        rounding = SOLVER_ROUNDING * (abs(self.variable_cost) + 1) + RECURSION_ROUNDING * abs(self.scale.fixed_cost)
        return bool(self.width <= allowed + rounding)

    def figures(self) -> dict[str, float]:
        width = 0.0 if self.meets(0) else self.width
        return {
            "policy_cost_eur": self.estimate,
            "policy_cost_se_eur": self.error,
            "gap_percent": percent(width, self.variable_cost),
            "storage_saving_eur": self.saving,
            "gap_percent_of_saving": percent(width, self.saving),
        }


def lower_confidence_limit(bounds: np.ndarray, probabilities: np.ndarray | None) -> float:
    """Return the lower confidence limit of the mean of some sampled lower bounds."""
    mean, error = mean_and_error(bounds, probabilities)
    return mean - float(stdtrit(max(len(bounds) - 1, 1), _BOUND_CONFIDENCE)) * error


def mean_and_error(samples: np.ndarray, probabilities: np.ndarray | None = None) -> tuple[float, float]:
    """Return the mean and its standard error, which is 0 for all paths with their `probabilities`."""
    if probabilities is not None:
        return float(probabilities @ samples), 0.0
    error = float(samples.std(ddof=1)) / math.sqrt(len(samples)) if len(samples) > 1 else np.nan
    return float(samples.mean()), error


def mean_and_error_by_column(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, errors = np.transpose([mean_and_error(column) for column in samples.T])
    return means, errors


def percent(part: float, whole: float) -> float:
    if part == 0:
        return 0.0
    return 100 * part / abs(whole) if whole else part * np.inf
