"""Each storage's money along some paths, over one pass through the profiles."""

import numpy as np

from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.model.dispatch import Dispatch, result_columns
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import blended
from pp_sdp.policy.policy import Policy
from pp_sdp.uncertainty.process import Draws

_POINTS_ON_THE_WAY = 32


class Accounts:
    """Takes the dispatch of the stages in their order. Its arrays are by path and storage."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        storages = Storages.of(problem)
        self._problem = problem
        self._policy = policy
        self._columns = result_columns(problem)["storage"]
        self._rows = np.flatnonzero(np.isin(problem.labels["storage"], storages.labels))
        self._discounts = iter(policy.stage_weights)
        self.margin_eur = np.zeros(1)  # all revenue less the storage's own costs, discounted
        self.reserve_eur = np.zeros((1, len(storages)))  # the part of that which is paid for reserves
        self.discharged_mwh = np.zeros(1)

    def record(self, dispatch: Dispatch) -> None:
        margin = self._columns["revenue_eur"].read(dispatch) - self._columns["cost_eur"].read(dispatch)
        discount = next(self._discounts)
        self.margin_eur = self.margin_eur + discount * margin.sum(axis=1)[:, self._rows]
        if "reserve_revenue_eur" in self._columns:
            reserve = discount * self._columns["reserve_revenue_eur"].read(dispatch).sum(axis=1)[:, self._rows]
            self.margin_eur += reserve
            self.reserve_eur = self.reserve_eur + reserve
        self.discharged_mwh = self.discharged_mwh + self._problem.step_hours * dispatch["discharge_mw"].sum(axis=1)

    def profit_eur(self, draws: Draws, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The margin, plus the worth of the change in level from the states `start` to the states `end`."""
        return self.margin_eur + self._policy.pass_discount * self._worth_of_change(draws, start, end)

    def _worth_of_change(self, draws: Draws, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """By the end function. Each storage's part is its change times its mean marginal value on the straight way."""
        levels = self._problem.states.part(LEVEL)
        function = blended(self._policy.functions[-1], self._problem.process.regime_weights(draws))
        change = np.zeros(end.shape)
        change[:, levels] = (end - start)[:, levels]
        shares = (np.arange(_POINTS_ON_THE_WAY) + 0.5) / _POINTS_ON_THE_WAY
        parts = -change * np.mean([function.gradient(end - share * change) for share in shares], axis=0)
        # The points miss where the corners lie, so the parts are made to add up to the whole.
        missing = function(end - change) - function(end) - parts.sum(axis=1)
        moved = np.abs(change).sum(axis=1)
        parts += np.abs(change) * np.divide(missing, moved, out=np.zeros(len(end)), where=moved > 0)[:, None]
        return parts[:, levels]
