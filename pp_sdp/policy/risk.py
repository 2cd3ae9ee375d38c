"""Model risk aversion."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.checks import POSITIVE_SHARE, SHARE


@dataclass(frozen=True, kw_only=True)
class CVaR:
    """Measure risk by the conditional value at risk (CVaR), as the ``risk`` of `run_sdp`.

    The CVaR of a cost is its mean over the worst outcomes. With this measure, the policy minimises
    ``(1 - weight) * mean + weight * CVaR`` instead of the mean cost.

    The measure is nested: it is applied at every stage, to that stage's weather and noise together. Its effect
    therefore compounds over many stages, so start with a small weight.

    Parameters
    ----------
    tail_probability : float
        The share of the outcomes that count as the worst, above 0 and at most 1. For example, 0.1 means the most costly
        10%.
    weight : float
        The weight of the CVaR, from 0 (risk neutral) to 1 (only the worst outcomes count).
    """

    tail_probability: float
    weight: float

    def __post_init__(self) -> None:
        POSITIVE_SHARE.check("CVaR: tail_probability", self.tail_probability)
        SHARE.check("CVaR: weight", self.weight)


def adjusted(risk: CVaR | None, costs: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return the probabilities under which the mean of `costs` (case, outcome) is their risk-adjusted value."""
    probabilities = np.broadcast_to(probabilities, costs.shape)
    if risk is None:
        return probabilities
    worst_first = np.argsort(-costs, axis=1, kind="stable")
    cumulative = np.take_along_axis(probabilities, worst_first, axis=1).cumsum(axis=1)
    within_tail = np.diff(np.minimum(cumulative, risk.tail_probability), axis=1, prepend=0)
    tail = np.empty(costs.shape)
    np.put_along_axis(tail, worst_first, within_tail / risk.tail_probability, axis=1)
    return (1 - risk.weight) * probabilities + risk.weight * tail
