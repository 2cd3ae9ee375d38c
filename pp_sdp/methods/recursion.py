"""Eq. 1 when no state passes from one stage to the next, so the future cost is one number for each regime."""

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Objective, outcome_chances
from pp_sdp.policy.risk import adjusted
from pp_sdp.uncertainty.long_run import LongRun

_TOLERANCE = 1e-10  # of the cost of a pass
_MAX_PASSES = 3000


def expected_sum(problem: Problem, objective: Objective, costs: list[np.ndarray]) -> float:
    """The cost of the study as `objective` counts it, from each stage's cost under each of its outcomes."""
    if not any(cost.any() for cost in costs):
        return 0.0
    process = problem.process
    pass_discount = objective.discount**problem.n_stages
    long_run = LongRun(process, pass_discount)
    end = np.zeros(process.n_regimes)
    first = _one_pass(problem, objective, costs, end)
    if not objective.infinite:
        return float(first[-1])
    gain = np.inf
    for _ in range(_MAX_PASSES):
        gains = first[: len(end)] - end
        gain_before = gain
        gain = float(process.initial @ long_run.shares @ gains)
        if np.ptp(gains) <= _TOLERANCE * abs(gain) or abs(gain - gain_before) <= _TOLERANCE**1.5 * abs(gain):
            break
        # Under risk the chain's own probabilities do not hold. Going halfway stops any swinging.
        end = end + (gains / 2 if objective.risk else long_run.offsets(gains))
        end -= end[0]
        first = _one_pass(problem, objective, costs, end)
    return gain if pass_discount == 1 else float(first[-1]) + gain * pass_discount / (1 - pass_discount)


def _one_pass(problem: Problem, objective: Objective, costs: list[np.ndarray], end: np.ndarray) -> np.ndarray:
    """The cost from the first stage on, for each of its functions."""
    future = end
    for stage in reversed(range(problem.n_stages)):
        counts = [len(noise.outcomes.probabilities) for noise in problem.process.noise[stage]]
        chances = outcome_chances(problem, stage)
        by_outcome = costs[stage] + objective.discount * np.repeat(future, counts)
        future = adjusted(objective.risk, np.broadcast_to(by_outcome, chances.shape), chances) @ by_outcome
    return future
