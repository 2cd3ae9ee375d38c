"""How far an SDDP policy may be from the optimum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pp_sdp.methods.cycle import Cycle
from pp_sdp.methods.passes import Passes, States
from pp_sdp.methods.policy import percent

_SAVING_FACTOR = 20  # the gap may be this many times as large a share of the saving as of the cost


@dataclass(frozen=True)
class Gap:
    """A lower bound, and an estimate of the policy's cost."""

    bound: float
    estimate: float
    error: float  # the estimate's standard error
    n_paths: int
    idle_cost: float  # with nothing stored; NaN if that is infeasible
    slack: float  # the part of the gap that segments leave in quadratic costs, which no training removes

    @property
    def width(self) -> float:
        """From the bound to the upper end of the estimate's 95% confidence interval, EUR."""
        return max(0.0, self.estimate + float(stdtrit(self.n_paths - 1, 0.975)) * self.error - self.bound)

    @property
    def saving(self) -> float:
        return self.idle_cost - self.estimate

    def meets(self, gap_percent: float) -> bool:
        allowed = gap_percent / 100 * np.fmin(abs(self.bound), _SAVING_FACTOR * abs(self.saving))
        return bool(self.width <= max(allowed, 3 * self.slack * (gap_percent > 0)) + 1e-9 * abs(self.bound) + 1e-9)

    def figures(self) -> dict[str, float]:
        width = 0.0 if self.meets(0) else self.width
        return {
            "policy_cost_eur": self.estimate,
            "policy_cost_se_eur": self.error,
            "gap_percent": percent(width, self.bound),
            "storage_saving_eur": self.saving,
            "gap_percent_of_saving": percent(width, self.saving),
        }


def lower_bound(passes: Passes, cycle: Cycle | None) -> float:
    return passes.policy.cost(passes.problem, 0) if cycle is None else cycle.bound


def measure_gap(passes: Passes, cycle: Cycle | None, starts: States, n_paths: int, idle_cost: float) -> Gap:
    """Run the policy on fresh paths."""
    bound = lower_bound(passes, cycle)

    def gap(samples: np.ndarray, slack: float) -> Gap:
        return Gap(bound, samples.mean(), samples.std(ddof=1) / math.sqrt(n_paths), n_paths, idle_cost, slack)

    shortfall, slack, _ = passes.shortfall(passes.start(n_paths))
    first_pass = gap(bound + shortfall, slack)
    if cycle is None:
        return first_pass
    samples, n_rounds = np.full(n_paths, cycle.latest_bound), passes.policy.rounds
    states, factor = cycle.settled(starts[np.arange(n_paths) % len(starts)]), passes.policy.pass_discount
    for _ in range(n_rounds):
        shortfall, slack, ends = passes.shortfall(states)
        samples += (cycle.excess(states) + shortfall) / n_rounds / (1 - factor if factor < 1 else 1)
        states = cycle.restarted(ends)
    # The result tables show the pass from the initial levels, so the policy must be as good there as in the long run.
    return max(gap(samples, slack), first_pass, key=lambda found: found.width)
