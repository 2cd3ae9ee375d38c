"""Find what each storage earns along some paths in one pass, and what more of it would be worth.

The worth of one more MWh or MW is the sum of the duals of that limit. Between two stages, the dual of the level's limit
is the marginal cost on which the first has acted, less that which the second bears out. A policy that is not exact
leaves such a difference below the limit too. That counts in proportion, as if all levels grew with the capacity,
unless the storage is never nearly full.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.evaluation.gap import mean_and_error_by_column
from pp_sdp.evaluation.points import NO_REGIME_YET, Points
from pp_sdp.evaluation.prices import Pricing
from pp_sdp.evaluation.rollout import Trajectories
from pp_sdp.methods.training import Training
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.dispatch import result_columns
from pp_sdp.model.problem import Problem
from pp_sdp.policy.function import ValueFunction
from pp_sdp.tolerances import OFF_A_KINK

_POINTS_ON_THE_WAY = 32
_BY_CHANCE = 2  # standard errors
_NEARLY_FULL = 0.9  # of a storage's range


@dataclass(frozen=True, eq=False)
class Earnings:
    """Earnings are the figures of one pass, by storage. Money is discounted to its start."""

    profit: np.ndarray  # by path first: the margin, plus the worth of the change in level
    margin: np.ndarray  # all revenue less the storage's own costs
    reserve: np.ndarray  # the part of that which is paid for reserves
    discharged_mwh: np.ndarray
    moves: np.ndarray  # whether any path ends at another level than it starts at
    energy_value: np.ndarray  # by path first
    power_value: np.ndarray  # by path first

    def in_the_long_run(self, figures: np.ndarray, has_true_end_value: bool) -> "Earnings":
        """Take the `figures` of a typical pass, laid out as by `Accounts.by_path`.

        The margin stays that of the first pass, so it is the worth of the change in level that is corrected. With a
        true end value, the first pass's profit is kept unless its start has changed it by more than chance would.
        """
        profit, energy_value, power_value = figures.swapaxes(0, 1)
        mean, error = mean_and_error_by_column(self.profit)
        start_matters = np.abs(profit.mean(axis=0) - mean) > _BY_CHANCE * np.nan_to_num(error)
        profit = np.where(self.moves & (start_matters | (not has_true_end_value)), profit, self.profit)
        return replace(self, profit=profit, energy_value=energy_value, power_value=power_value)


class Accounts:
    """Takes the stages of some priced paths in their order. Its arrays are by path and storage."""

    def __init__(self, problem: Problem, training: Training, start: Points, pricing: Pricing) -> None:
        storages = Storages.of(problem)
        self._problem = problem
        self._policy = training.policy
        self._trusts_mean_slopes = training.has_true_functions or pricing.solves_outcomes
        self._start = self._ends = start
        self._starts_the_study = bool((start.regime == NO_REGIME_YET).all())
        self._levels = problem.states.part(LEVEL)
        self._columns = result_columns(problem)["storage"]
        self._rows = np.flatnonzero(np.isin(problem.labels["storage"], storages.labels))
        self._rises = _rises_of_power_limits(problem)
        self._margin, self._reserve, self._discharged, self._power = np.zeros((4, len(start), len(storages)))
        self._room_in_stages, self._room_between_stages = np.zeros((2, len(start), len(storages)))
        self._fullest = np.zeros(len(storages))  # the highest share filled between two stages

    def record(self, block: Trajectories) -> None:
        problem = self._problem
        dispatch = block.dispatch
        steps = np.arange(problem.stage_edges[block.stages[0]], problem.stage_edges[block.stages[-1] + 1])
        weights = self._policy.horizon.stage_weights
        by_step = weights[problem.stage_of(steps)]

        def discounted(column: str) -> np.ndarray | float:
            return by_step @ self._columns[column].read(dispatch)[..., self._rows] if column in self._columns else 0.0

        self._reserve += discounted("reserve_revenue_eur")
        self._margin += discounted("revenue_eur") + discounted("reserve_revenue_eur") - discounted("cost_eur")
        self._discharged += problem.step_hours * dispatch["discharge_mw"].sum(axis=1)
        self._power += by_step @ sum(dispatch[name] * rise[steps] for name, rise in self._rises.items())

        mean_slope = np.asarray(block.mean_slope)
        slope = np.where(np.isnan(mean_slope) | (not self._trusts_mean_slopes), block.slope, mean_slope)
        borne_out = slope[..., self._levels] * self._shares_filled(block.incoming)
        if self._starts_the_study:
            borne_out[block.stages == 0] = 0  # the initial level does not grow with the capacity
        acted_on = np.asarray(block.outgoing_dual)[..., self._levels] * self._shares_filled(block.outgoing)
        self._room_in_stages += by_step @ dispatch["room_price"]
        self._room_between_stages += np.tensordot(weights[block.stages], acted_on - borne_out, 1)
        self._fullest = np.maximum(self._fullest, self._shares_filled(block.outgoing).max(axis=(0, 1)))
        self._ends = block.ends

    def by_path(self, end_weights: np.ndarray) -> np.ndarray:
        """Return the profit, the energy value and the power value, by path, figure and storage."""
        end = self._policy.end_function(end_weights)
        profit = self._margin + self._worth_of_change(end)
        # In a typical pass, the first stage stands for the one after the last.
        between_stages = self._room_between_stages - (self._borne_out_by(end) if self._starts_the_study else 0)
        energy = self._room_in_stages + between_stages * (self._fullest >= _NEARLY_FULL)
        return np.stack([profit, energy, self._power], axis=1)

    def earnings(self, end_weights: np.ndarray) -> Earnings:
        """Return the figures, given each path's weights on the regimes at the end."""
        profit, energy_value, power_value = self.by_path(end_weights).swapaxes(0, 1)
        change = np.abs(self._ends.state - self._start.state) > OFF_A_KINK * self._problem.states.span
        return Earnings(
            profit=profit,
            margin=self._margin.mean(axis=0),
            reserve=self._reserve.mean(axis=0),
            discharged_mwh=self._discharged.mean(axis=0),
            moves=change[:, self._levels].any(axis=0),
            energy_value=energy_value,
            power_value=power_value,
        )

    def _shares_filled(self, state: np.ndarray) -> np.ndarray:
        states = self._problem.states
        held = (state - states.lower)[..., self._levels]
        span = states.span[self._levels]
        return np.divide(held, span, out=np.ones(held.shape), where=span > 0)

    def _borne_out_by(self, end: ValueFunction) -> np.ndarray:
        """Return what the end function bears out of the last stage's marginal cost: all, unless the storage is full."""
        state = self._ends.state
        shares = self._shares_filled(state)
        acted_on = self._policy.horizon.stage_weights[-1] * np.asarray(self._ends.dual)[:, self._levels]
        below_the_limit = end.gradient(self._problem.states.inside(state))[:, self._levels]
        return shares * np.where(shares > 1 - OFF_A_KINK, np.minimum(acted_on, below_the_limit), acted_on)

    def _worth_of_change(self, end: ValueFunction) -> np.ndarray:
        """Give each storage its change in level times its mean marginal value on the straight way there."""
        state = self._ends.state
        change = (state - self._start.state) * self._problem.states.is_energy
        shares = (np.arange(_POINTS_ON_THE_WAY) + 0.5) / _POINTS_ON_THE_WAY
        parts = -change * np.mean([end.gradient(state - share * change) for share in shares], axis=0)
        # The points miss where the corners lie, so the parts are made to add up to the whole.
        missing = end(state - change) - end(state) - parts.sum(axis=1)
        moved = np.abs(change).sum(axis=1)
        parts += np.abs(change) * np.divide(missing, moved, out=np.zeros(len(state)), where=moved > 0)[:, None]
        return parts[:, self._levels]


def _rises_of_power_limits(problem: Problem) -> dict[str, np.ndarray]:
    """Return how much each power limit rises in each step, for one more MW at its highest. A limit of 0 stays 0."""
    units = Units.of(problem)
    unit = Storages.of(problem).unit
    rises = {}
    for name, limit in (("charge_price", units.max_mw[unit]), ("discharge_price", units.min_mw[unit])):
        drivers, which = np.unique(limit.driver, return_inverse=True)
        shape = np.abs(problem.drivers.profiles[:, drivers])
        shape = shape / np.maximum(shape.max(axis=0), np.finfo(float).tiny)
        rises[name] = shape[:, which] * (limit.scale != 0)
    return rises
