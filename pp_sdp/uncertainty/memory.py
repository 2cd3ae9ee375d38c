"""Each value of a noise with memory is a rising function of a score that is a first-order autoregression.

The score is standard normal, so a noise keeps its own distribution whatever its persistence. For solving, the score is
cut into classes that form a Markov chain, by Rouwenhorst's method. That keeps its variance and its persistence exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.optimize import brentq

from pp_sdp.uncertainty.distributions import Continuous, Distribution

N_CLASSES = (11, 7, 4)  # of each memory, if there are one, two or three: the classes of all of them multiply
MAX_MEMORIES = len(N_CLASSES)
_HIGHEST_PERSISTENCE = 0.9999
_HERMITE_TERMS = 60


@dataclass(frozen=True, eq=False)
class Memory:
    """A memory is one score, and the noises that follow it."""

    columns: tuple[int, ...]  # of a draw
    distributions: tuple[Distribution, ...]
    signs: tuple[int, ...]  # -1 for a noise that falls as the score rises
    persistence: float  # the score's correlation from one stage to the next
    n_classes: int

    @cached_property
    def scores(self) -> np.ndarray:
        """Return the score of each class."""
        return np.sqrt(self.n_classes - 1) * np.linspace(-1, 1, self.n_classes)

    @cached_property
    def shares(self) -> np.ndarray:
        """Return the long-run probability of each class."""
        return _binomial(self.n_classes - 1, 0.5)

    @cached_property
    def chain(self) -> np.ndarray:
        """A class is the number of heads among some coins, each of which may turn over from stage to stage."""
        stays = (1 + self.persistence) / 2
        n_coins = self.n_classes - 1
        rows = [np.convolve(_binomial(n, stays), _binomial(n_coins - n, 1 - stays)) for n in range(self.n_classes)]
        return np.array(rows)

    @cached_property
    def class_values(self) -> np.ndarray:
        """Return the values by class and noise."""
        pairs = zip(self.distributions, self.signs, strict=True)
        return np.column_stack([self._rising_values(distribution)[::sign] for distribution, sign in pairs])

    def weights(self, noise: np.ndarray) -> np.ndarray:
        """Return for each draw the weights on the two classes between which it lies."""
        return np.maximum(1 - np.abs(self._position(noise)[:, None] - np.arange(self.n_classes)), 0)

    def draw(self, uniform: np.ndarray, last_class: np.ndarray | None) -> np.ndarray:
        """Return values by path, stage and noise, from uniform numbers by path and stage."""
        scores = special.ndtri(uniform)
        last = None if last_class is None else self.scores[last_class]
        for stage in range(scores.shape[1]):
            if last is not None:
                scores[:, stage] = self.persistence * last + np.sqrt(1 - self.persistence**2) * scores[:, stage]
            last = scores[:, stage]
        pairs = zip(self.distributions, self.signs, strict=True)
        values = [distribution.quantile(_rank(sign * scores.ravel())) for distribution, sign in pairs]
        return np.hstack(values).reshape(*scores.shape, -1)

    def _position(self, noise: np.ndarray) -> np.ndarray:
        """Return each draw's place among the classes, as a fraction.

        Where several noises share the score, each has an equal say.
        """
        return np.mean([np.interp(noise[:, column], *scale) for column, scale in self._scales.items()], axis=0)

    @cached_property
    def _scales(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return each noise's distinct class values, and the mean class in which it takes each."""
        scales = {}
        for column, values in zip(self.columns, self.class_values.T, strict=True):
            distinct, which = np.unique(values, return_inverse=True)
            weighted = np.bincount(which, self.shares * np.arange(self.n_classes))
            scales[column] = distinct, weighted / np.bincount(which, self.shares)
        return scales

    def _rising_values(self, distribution: Distribution) -> np.ndarray:
        """Return the classes' values in rising order.

        For measured errors each is the mean of the class's share of them, so the rarest count at their full size.
        """
        if isinstance(distribution, Continuous):
            return distribution.mean + distribution.std * self.scores
        ranks = np.r_[0, np.cumsum(distribution.probabilities)]
        partial_means = np.r_[0, np.cumsum(distribution.probabilities * distribution.values[:, 0])]
        means = np.diff(np.interp(np.r_[0, np.cumsum(self.shares)], ranks, partial_means)) / self.shares
        return means.round(9)  # so that classes within a run of equal errors have one value


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Return the standard normal values that have the same ranks. Equal values share the mean of theirs."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    edges = special.ndtri(np.r_[0, np.cumsum(counts)] / len(values))
    return (-np.diff(_density(edges)) * len(values) / counts)[which]


def fitted_persistence(values: np.ndarray) -> float:
    """Return the persistence, at least 0, of the score behind `values`, which are by stage with NaN for gaps.

    It is set so that the model's values are as much alike from stage to stage as these are. They are compared by their
    normal scores, lest a few spikes decide.
    """
    is_known = ~np.isnan(values)
    scores = np.full(len(values), np.nan)
    scores[is_known] = normal_scores(values[is_known])
    seen = lag_correlation(scores)
    if seen <= 0:
        return 0.0
    # Equal values hide part of the score. Mehler's formula gives the correlation that is left to see.
    shares = _hermite_shares(scores[is_known])

    def excess(persistence: float) -> float:
        return float(shares @ persistence ** np.arange(1, len(shares) + 1)) - seen

    return _HIGHEST_PERSISTENCE if excess(_HIGHEST_PERSISTENCE) <= 0 else brentq(excess, 0, _HIGHEST_PERSISTENCE)


def lag_correlation(values: np.ndarray, lag: int = 1) -> float:
    """Return the correlation between entries that are `lag` apart. NaN marks a gap."""
    return correlation(values[:-lag], values[lag:])


def correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Return the correlation over the entries that both have. It is 0 where either does not vary."""
    both = ~np.isnan(one + other)
    if both.sum() < 2 or not np.ptp(one[both]) or not np.ptp(other[both]):
        return 0.0
    return float(np.corrcoef(one[both], other[both])[0, 1])


def _hermite_shares(scores: np.ndarray) -> np.ndarray:
    """Return each Hermite polynomial's share of the variance of these scores, as a staircase over the hidden one."""
    heights, counts = np.unique(scores, return_counts=True)
    edges = special.ndtri(np.cumsum(counts)[:-1] / len(scores))
    orders = np.arange(1, _HERMITE_TERMS + 1)
    coefficients = special.eval_hermitenorm(orders[:, None] - 1, edges) @ (_density(edges) * np.diff(heights))
    return coefficients**2 / special.factorial(orders) / scores.var()


def _binomial(n: int, probability: float) -> np.ndarray:
    heads = np.arange(n + 1)
    return special.comb(n, heads) * probability**heads * (1 - probability) ** (n - heads)


def _density(score: np.ndarray) -> np.ndarray:
    return np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)


def _rank(score: np.ndarray) -> np.ndarray:
    return special.ndtr(score).clip(1e-12, 1 - 1e-12)
