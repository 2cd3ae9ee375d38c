"""Each distribution of noise has a few points that stand in for it when solving (the paper's Section 2.5)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeGuard

import numpy as np
from scipy import special
from scipy.optimize import brentq

FIVE_POINTS = (0.05, 0.2, 0.5, 0.2, 0.05)  # the paper's


@dataclass(frozen=True, eq=False)
class Discrete:
    """The outcomes are joint: `values` has a row for each of the `probabilities`, and a column for each noise."""

    values: np.ndarray
    probabilities: np.ndarray

    @property
    def discrete(self) -> "Discrete":
        return self

    @property
    def mean(self) -> np.ndarray:
        return self.probabilities @ self.values

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.values[pick(self.probabilities, u)]

    @classmethod
    def of_sample(cls, sample: np.ndarray) -> "Discrete":
        """Return one noise that takes each of these values with equal probability, from the lowest to the highest."""
        values, counts = np.unique(sample, return_counts=True)
        return cls(values[:, None], counts / len(sample))


@dataclass(frozen=True, eq=False)
class Continuous(ABC):
    """One noise is given by its mean and standard deviation, and the probabilities of its points."""

    mean: float
    std: float
    probabilities: np.ndarray
    has_default_points: bool = False  # then a study may choose others

    def with_points(self, count: int) -> Self:
        """Return it with more than five points, or else with five. They lie closer in the tails, where prices jump."""
        edges = np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2
        return replace(self, probabilities=np.diff(edges) if count > len(FIVE_POINTS) else np.array(FIVE_POINTS))

    @abstractmethod
    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Return the value below which a share `u` of the draws lie, as a column."""

    @abstractmethod
    def density(self, x: np.ndarray) -> np.ndarray:
        """Return the probability density at `x`."""

    @abstractmethod
    def _partial_mean(self, u: np.ndarray) -> np.ndarray:
        """Return the integral of the quantile function from 0 to `u`."""

    @cached_property
    def discrete(self) -> Discrete:
        """Return each interval's mean (Eq. 34, Eq. 35 and Eq. 36), moved just enough to keep the variance (Eq. 37)."""
        edges = np.r_[0, np.cumsum(self.probabilities)[:-1], 1]
        deviations = np.diff(self._partial_mean(edges)) / self.probabilities - self.mean
        stretch = self.std / np.sqrt(self.probabilities @ deviations**2)
        return self._within_support(deviations * stretch)

    def _within_support(self, deviations: np.ndarray) -> Discrete:
        return Discrete((self.mean + deviations)[:, None], self.probabilities)


class Normal(Continuous):
    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.mean + self.std * special.ndtri(u)[:, None]

    def density(self, x: np.ndarray) -> np.ndarray:
        return _bell((x - self.mean) / self.std) / self.std

    def _partial_mean(self, u: np.ndarray) -> np.ndarray:
        return self.mean * u - self.std * _bell(special.ndtri(u))


class Beta(Continuous):
    @property
    def shape(self) -> tuple[float, float]:
        """Return alpha and beta (Eq. 32 and Eq. 33)."""
        total = self.mean * (1 - self.mean) / self.std**2 - 1
        return total * self.mean, total * (1 - self.mean)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return special.betaincinv(*self.shape, u)[:, None]  # the inverse of Eq. 30

    def density(self, x: np.ndarray) -> np.ndarray:
        a, b = self.shape
        return np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))  # Eq. 29, Eq. 31

    def _partial_mean(self, u: np.ndarray) -> np.ndarray:
        a, b = self.shape
        return self.mean * special.betainc(a + 1, b, special.betaincinv(a, b, u))

    def _within_support(self, deviations: np.ndarray) -> Discrete:
        if -self.mean <= deviations.min() and deviations.max() <= 1 - self.mean:
            return super()._within_support(deviations)

        def points(stretch: float) -> np.ndarray:
            wide = stretch * deviations
            low, high = -wide.max(), 1 - wide.min()
            shift = brentq(lambda s: self.probabilities @ np.clip(wide + s, 0, 1) - self.mean, low, high, xtol=1e-15)
            return np.clip(wide + shift, 0, 1)

        def excess(stretch: float) -> float:
            return self.probabilities @ (points(stretch) - self.mean) ** 2 - self.std**2

        widest = 1e3
        if excess(widest) > 0:
            return Discrete(points(brentq(excess, 0.5, widest, xtol=1e-14))[:, None], self.probabilities)
        # No points with these probabilities are that far apart. Gauss's have other ones, and keep both moments.
        a, b = self.shape
        nodes, weights = special.roots_jacobi(len(self.probabilities), b - 1, a - 1)
        return Discrete((nodes[:, None] + 1) / 2, weights / weights.sum())


Distribution = Discrete | Continuous
CONTINUOUS: dict[str, type[Beta | Normal]] = {"beta": Beta, "normal": Normal}


def has_default_points(part: Distribution) -> TypeGuard[Continuous]:
    return isinstance(part, Continuous) and part.has_default_points


def pick(probabilities: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return the outcome that each uniform draw selects.

    `probabilities` is one row for all draws, or a row for each.
    """
    edges = np.cumsum(probabilities, axis=-1)
    edges = edges / edges[..., -1:]
    return np.searchsorted(edges, u, side="right") if edges.ndim == 1 else (edges <= u[:, None]).sum(axis=1)


def _bell(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
