"""Describe inputs that follow profiles and noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Varying:
    """This is one input of several items, each a constant times a driver. Driver 0 is always 1."""

    scale: np.ndarray
    driver: np.ndarray

    @classmethod
    def constant(cls, values: np.ndarray) -> "Varying":
        return cls(np.asarray(values, dtype=float), np.zeros(len(values), dtype=int))

    @classmethod
    def join(cls, parts: list["Varying"]) -> "Varying":
        parts = [cls.constant(np.empty(0)), *parts]
        return cls(np.concatenate([part.scale for part in parts]), np.concatenate([part.driver for part in parts]))

    def __getitem__(self, items: np.ndarray) -> "Varying":
        return Varying(self.scale[items], self.driver[items])

    def times(self, factor: np.ndarray | float) -> "Varying":
        return Varying(self.scale * factor, self.driver)

    def where(self, mask: np.ndarray, other: "Varying") -> "Varying":
        """Return these items where `mask` holds, and the other's elsewhere."""
        return Varying(np.where(mask, self.scale, other.scale), np.where(mask, self.driver, other.driver))

    def at(self, drivers: np.ndarray) -> np.ndarray:
        return self.scale * drivers.take(self.driver, axis=-1)


@dataclass(frozen=True, eq=False)
class DriverValues:
    """These are the drivers by case, step and driver. Noise may turn the sign of a price, but never that of a power."""

    power: np.ndarray
    price: np.ndarray


@dataclass(frozen=True, eq=False)
class Drivers:
    """A driver is a product (Eq. 14) or a sum of a profile and a noise that some input follows."""

    profiles: np.ndarray  # by step and driver
    noise: np.ndarray  # by driver: a column of a draw, or -1 for none
    sign_kept: tuple[int, ...]  # the columns of a draw that multiply some power or limit
    sums: np.ndarray  # the drivers whose noise is added

    def at(self, steps: np.ndarray, noise: np.ndarray) -> DriverValues:
        """Return the values at `steps` (case, step) under `noise` (case, name) or (case, step, name)."""
        if noise.ndim == 2:
            noise = noise[:, None]
        no_noise = np.ones((*noise.shape[:2], 1))
        draws = np.concatenate([noise, no_noise], axis=-1)[..., self.noise]
        profiles = self.profiles[steps]
        # Adding 0 gives -0.0 and 0.0 the same bytes, so that equal cases are found to be equal.
        price = profiles * draws + 0.0
        if draws.min() >= 0 and not len(self.sums):
            return DriverValues(price, price)
        power = np.where(draws < 0, 0.0, price)
        price[..., self.sums] = profiles[..., self.sums] + draws[..., self.sums]
        power[..., self.sums] = price[..., self.sums].clip(*self._limits_of_sums)
        return DriverValues(power, price)

    @cached_property
    def _limits_of_sums(self) -> tuple[np.ndarray, np.ndarray]:
        return sign_limits(self.profiles[:, self.sums])


def sign_limits(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the limits of a power with added noise: the side of 0 that its profile keeps to, if there is one."""
    is_ever_negative = (profiles < 0).any(axis=0)
    is_never_positive = is_ever_negative & ~(profiles > 0).any(axis=0)
    return np.where(is_ever_negative, -np.inf, 0), np.where(is_never_positive, 0, np.inf)
