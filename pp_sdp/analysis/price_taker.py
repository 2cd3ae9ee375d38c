"""Solve a storage of 1 MW that moves no price, on a grid of levels and for many series of prices at once."""

from dataclasses import dataclass

import numpy as np

N_LEVELS = 101


@dataclass(frozen=True)
class PriceTaker:
    """Values are arrays whose last axis runs over the levels, from empty to full."""

    hours: float
    eta_charge: float
    eta_discharge: float
    step_hours: float

    @property
    def levels(self) -> np.ndarray:
        return np.linspace(0, self.hours, N_LEVELS)

    def step_back(self, value: np.ndarray, price: np.ndarray) -> np.ndarray:
        """Return the value at the start of a step, from that at its end. `price` lacks the axis of the levels."""
        most_rise = self.eta_charge * self.step_hours
        most_fall = self.step_hours / self.eta_discharge
        price = price[..., None]
        # At a negative price it pays to charge for part of the step and discharge for the rest, as the model allows.
        share_charging = most_fall / (most_rise + most_fall)
        for_staying = np.maximum(price * self.step_hours * (1 - 2 * share_charging), 0)
        cost_of_rise = (price * self.step_hours + for_staying) / most_rise
        gain_of_fall = (price * self.step_hours - for_staying) / most_fall

        levels = self.levels
        marginal = np.diff(value) / levels[1]
        fill_to = levels[(marginal > cost_of_rise).sum(axis=-1, keepdims=True)]
        empty_to = levels[(marginal > gain_of_fall).sum(axis=-1, keepdims=True)]
        change = (levels.clip(fill_to, empty_to) - levels).clip(-most_fall, most_rise)
        earned = for_staying - change * np.where(change > 0, cost_of_rise, gain_of_fall)
        position = (levels + change) / levels[1]
        cell = np.minimum(position.astype(int), N_LEVELS - 2)
        rise_in_cell = np.take_along_axis(marginal, cell, axis=-1) * levels[1] * (position - cell)
        return earned + np.take_along_axis(value, cell, axis=-1) + rise_in_cell
