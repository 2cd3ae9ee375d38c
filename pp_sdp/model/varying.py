"""Inputs that follow profiles and noise."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Varying:
    """One input of several items, each a constant times a driver. Driver 0 is always 1."""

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
        """These items where `mask` holds, and the other's elsewhere."""
        return Varying(np.where(mask, self.scale, other.scale), np.where(mask, self.driver, other.driver))

    def at(self, drivers: np.ndarray) -> np.ndarray:
        return self.scale * drivers.take(self.driver, axis=-1)


@dataclass(frozen=True, eq=False)
class DriverValues:
    """The drivers by case, step and driver. Noise may turn the sign of a price, but never that of a power."""

    power: np.ndarray
    price: np.ndarray


@dataclass(frozen=True, eq=False)
class Drivers:
    """Every product of a profile and a noise (Eq. 14) that some input follows."""

    profiles: np.ndarray  # by step and driver
    noise: np.ndarray  # by driver: a column of a draw, or -1 for none
    sign_kept: tuple[int, ...]  # the columns of a draw that some power or limit follows

    def at(self, steps: np.ndarray, noise: np.ndarray) -> DriverValues:
        """The values at `steps` (case, step) under `noise`, which is by case and name, or by case, step and name."""
        if noise.ndim == 2:
            noise = noise[:, None]
        no_noise = np.ones((*noise.shape[:2], 1))
        factors = np.concatenate([noise, no_noise], axis=-1)[..., self.noise]
        # Adding 0 gives -0.0 and 0.0 the same bytes, so that equal cases are found to be equal.
        price = self.profiles[steps] * factors + 0.0
        if factors.min() >= 0:
            return DriverValues(price, price)
        return DriverValues(np.where(factors < 0, 0.0, price), price)
