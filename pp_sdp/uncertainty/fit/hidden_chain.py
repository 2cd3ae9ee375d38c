"""Fit a hidden Markov chain of weather types, each with a beta distribution, by expectation and maximisation.

Sorting periods into types outright would make overlapping types look narrower, further apart and less persistent
than they are. Here each period counts towards each type by its probability.

Clearness arrives as a row a period and a column a stage, with NaN where nothing is known.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

_EDGE = 0.005  # a beta density is 0 or infinite at 0 and 1
_LEAST_STD = 0.005
_TOLERANCE = 1e-5
_MAX_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class HiddenChain:
    mean: np.ndarray
    std: np.ndarray
    transitions: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """Return the long-run share of each type."""
        n_types = len(self.mean)
        return np.linalg.solve(np.eye(n_types) - self.transitions.T + 1, np.ones(n_types))

    def log_density(self, clearness: np.ndarray) -> np.ndarray:
        """Return the log density by period, stage and type, or 0 where the clearness is unknown."""
        mean = self.mean.clip(_EDGE, 1 - _EDGE)
        total = np.maximum(mean * (1 - mean) / np.maximum(self.std, _LEAST_STD) ** 2 - 1, 1e-3)
        a, b = total * mean, total * (1 - mean)
        x = clearness.clip(_EDGE, 1 - _EDGE)[..., None]
        return np.nan_to_num((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b))

    def known_so_far(self, clearness: np.ndarray) -> np.ndarray:
        """Return the probability of each type, by period and stage, given that stage and those before it."""
        evidence = self.log_density(clearness).cumsum(axis=1)
        before = self._forecast(_likelihood(evidence[:, -1]))
        return special.softmax(np.log(before)[:, None] + evidence, axis=-1)

    def in_hindsight(self, clearness: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the probability of each type in each period and of each move between two, and the log likelihood."""
        evidence = self.log_density(clearness).sum(axis=1)
        likelihood = _likelihood(evidence)
        forward = self._forecast(likelihood) * likelihood
        backward = likelihood * _propagate(np.ones(len(self.mean)), likelihood[::-1], self.transitions.T)[::-1]
        moves = forward[:-1, :, None] * self.transitions * backward[1:, None, :]
        moves /= moves.sum(axis=(1, 2), keepdims=True)
        membership = np.vstack([moves.sum(axis=2), _normalised(forward[-1:])])
        return membership, moves, np.log(forward.sum(axis=1)).sum() + evidence.max(axis=1).sum()

    def _forecast(self, likelihood: np.ndarray) -> np.ndarray:
        """Return the probability of each type in each period, given the periods before it."""
        return _propagate(self.shares, likelihood, self.transitions)


def fit_chain(clearness: np.ndarray, weights: np.ndarray, n_types: int) -> tuple[HiddenChain, bool]:
    """Return the likelier of the fits from two starts, brightest type first, and whether it has settled."""
    known = clearness[~np.isnan(clearness)]
    middles = (np.arange(n_types) + 0.5) / n_types
    spread, even = np.full(n_types, known.std() / np.sqrt(n_types)), np.full((n_types, n_types), 1 / n_types)
    starts = np.quantile(known, middles), known.min() + np.ptp(known) * middles
    fits = [_improve(HiddenChain(means, spread, even), clearness, weights) for means in starts]
    chain, settled = max(fits, key=lambda fit: fit[0].in_hindsight(clearness)[2])
    order = np.argsort(-chain.mean)
    return HiddenChain(chain.mean[order], chain.std[order], chain.transitions[np.ix_(order, order)]), settled


def _improve(chain: HiddenChain, clearness: np.ndarray, weights: np.ndarray) -> tuple[HiddenChain, bool]:
    """Take Baum-Welch steps that keep the energy: moments replace the likeliest beta, and all counts are weighted."""
    sums = np.array([np.nansum(weights * clearness**power * ~np.isnan(clearness), axis=1) for power in range(3)])
    # Each type also gets one made-up stage like the whole history, which keeps it from shrinking onto a few days.
    typical_stage = sums.sum(axis=1, keepdims=True) / np.isfinite(clearness).sum()
    period_weights = sums[0] / sums[0][sums[0] > 0].mean()
    move_weights = (period_weights[:-1] + period_weights[1:]) / 2
    for _ in range(_MAX_ITERATIONS):
        membership, moves, _ = chain.in_hindsight(clearness)
        total, first, second = sums @ membership + typical_stage
        mean = first / total
        std = np.sqrt((second / total - mean**2).clip(0, 0.99 * mean * (1 - mean)))
        # One made-up move from each type, spread evenly: a short history must not rule a move out for ever.
        transitions = _normalised(np.tensordot(move_weights, moves, 1) + 1 / len(mean))
        change = np.abs(np.r_[mean - chain.mean, std - chain.std, (transitions - chain.transitions).ravel()]).max()
        chain = HiddenChain(mean, std, transitions)
        if change < _TOLERANCE:
            return chain, True
    return chain, False


def _propagate(start: np.ndarray, likelihood: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """Row t + 1 is ``(row t * likelihood[t]) @ transitions``, normalised; row 0 is `start`."""
    products = likelihood[:-1, :, None] * transitions
    # Running products by doubling take a dozen array operations, where a loop takes one for each period.
    reach = 1
    while reach < len(products):
        products[reach:] = products[:-reach] @ products[reach:]
        products /= products.sum(axis=(1, 2), keepdims=True)
        reach *= 2
    return _normalised(np.vstack([start, start @ products]))


def _likelihood(evidence: np.ndarray) -> np.ndarray:
    """Return the likelihood relative to each period's likeliest type, and never quite 0."""
    return np.exp((evidence - evidence.max(axis=1, keepdims=True)).clip(-100))


def _normalised(rows: np.ndarray) -> np.ndarray:
    return rows / rows.sum(axis=-1, keepdims=True)
