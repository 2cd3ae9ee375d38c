"""Treat all storages as one store of energy. Each keeps its bus, its power limits and its efficiencies.

Whatever the storages can do, the pool can too. So its cost is a lower bound, and for storages that are alike it is the
optimum. One storage is its own pool.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.model.component import Component
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State, StateVector
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.cuts import Cuts


@dataclass(frozen=True, eq=False)
class Pool(Component):
    """Its level is `weights @ levels`: with several storages, the energy that they could deliver."""

    title = "pool"

    storages: Storages

    def __len__(self) -> int:
        return 1

    @property
    def weights(self) -> np.ndarray:
        return self.storages.eta_discharge if len(self.storages) > 1 else np.ones(1)

    @property
    def limits(self) -> np.ndarray:
        return np.array([self.storages.min_e_mwh, self.storages.max_e_mwh]) @ self.weights

    @property
    def retention(self) -> float:
        return float(self.storages.retention.max())

    @property
    def further_loss_mwh(self) -> float:
        """Return the most that the leakier storages lose in a step beyond the pool's retention.

        The pool may lose as much.
        """
        return float((self.retention - self.storages.retention) * self.weights @ self.storages.range_mwh)

    def states(self) -> list[State]:
        initial = np.array([self.storages.initial_mwh @ self.weights])
        return [State("pool_mwh", "pool_before_mwh", self.limits[:1], self.limits[1:], initial)]

    def alone(self, problem: Problem) -> Problem:
        """Return the problem as the sweeps see it, with this one state. It has no stage model of its own."""
        return replace(problem, components={Pool: self})

    def equally_full(self, level: np.ndarray) -> np.ndarray:
        """Return the storages' levels, by case, if they share the pool's `level` in proportion to their ranges."""
        share = (level - self.limits[0]) / np.ptp(self.limits)
        return self.storages.min_e_mwh + share[:, None] * self.storages.range_mwh

    def end_payment(self, end: Cuts) -> Curve:
        """Return the least cost at a finite horizon's end: under each cut, the energy lies wherever it earns most."""
        slopes = end.slopes / self.weights
        order = np.argsort(slopes, axis=1)
        slopes = np.take_along_axis(slopes, order, axis=1)
        widths = (self.weights * self.storages.range_mwh)[order]
        ends = self.limits[0] + np.cumsum(widths, axis=1)
        costs = end.planes(self.storages.min_e_mwh)[:, None] + np.cumsum(slopes * widths, axis=1)
        lines = Cuts(ends.reshape(-1, 1), costs.ravel(), slopes.reshape(-1, 1))
        return lines.along(StateVector(self.states()), 0, self.limits[:1])

    def deviation_penalty(self, step_hours: float) -> Curve | None:
        """Return the least that a step costs for ending away from the ideal levels."""
        price = (self.storages.deviation_price / self.weights).min()
        if not price:
            return None
        ideal = self.storages.ideal_mwh @ self.weights
        corners = np.unique(np.r_[self.limits, ideal].clip(*self.limits))
        return Curve(corners, step_hours * price * np.abs(corners - ideal))
