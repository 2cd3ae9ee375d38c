"""Read a solved stage by the names of its variables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_sdp.model.data import StageData
from pp_sdp.model.flow_limits import FlowLimits, OutageLimits
from pp_sdp.solver.program import Program


@dataclass(frozen=True, eq=False)
class Solution:
    """The arrays are by case.

    `x` and `costs` end in a spare column, which stands for any variable that the model lacks.
    """

    program: Program
    x: np.ndarray
    y: np.ndarray  # the duals of the rows
    costs: np.ndarray
    costs_for_pricing: np.ndarray
    cost_range: np.ndarray  # if asked for: how far the outgoing state's cost may fall and rise with no change in `x`

    @property
    def cost_eur(self) -> np.ndarray:
        """Return the operating cost, without the future's."""
        return self.program.matrices.offset + self.column_costs.sum(axis=1)

    @property
    def column_costs(self) -> np.ndarray:
        x = self.x[:, :-1]
        return (self.costs[:, :-1] + self.program.matrices.quadratic * x) * x

    @property
    def outgoing_state(self) -> np.ndarray:
        return self.x[:, self.program.matrices.outgoing]

    @property
    def state_duals(self) -> np.ndarray:
        """Return the duals of Eq. 5: the slope of the objective in the incoming state."""
        return self.program.reduced_costs("incoming", self.program.matrices.incoming, self.costs, self.y)

    @property
    def outgoing_duals(self) -> np.ndarray:
        """Return the marginal cost of the outgoing state that the stage has used, with that of the state's limits."""
        return -self.program.reduced_costs("outgoing", self.program.matrices.outgoing, self.costs, self.y)

    def has(self, variable: str) -> bool:
        return variable in self.program.matrices.columns

    def values(self, variable: str) -> np.ndarray:
        if self._intact is not None:  # the program leaves out most angles and flows
            if variable == "angle_rad":
                return self._angles
            if variable == "flow_mw":
                return self._intact.flows(self._angles)
        return self.x[:, self.program.matrices.columns[variable]]

    def reduced_costs(self, variable: str) -> np.ndarray:
        found = self._reduced_costs(variable)
        if variable == "flow_mw" and self._intact is not None:
            is_intact = self.watched < found.shape[-1]
            found[..., self.watched[is_intact]] = self.watched_duals[..., is_intact]
        return found

    def duals(self, constraint: str) -> np.ndarray:
        return self.y[:, self.program.matrices.rows[constraint]]

    @cached_property
    def inputs(self) -> np.ndarray:
        return self.program.inputs(self.x)

    @property
    def watched(self) -> np.ndarray:
        return np.array(self.program.watched, dtype=int)

    @property
    def watched_factors(self) -> np.ndarray:
        factors = self.program.watched_factors
        return np.empty((0, self.inputs.shape[-1])) if factors is None else factors

    @property
    def watched_duals(self) -> np.ndarray:
        return self.program.watched_rows(self.y)

    def least_change(self, own: StageData, other: StageData) -> np.ndarray:
        """Return the least change in each case's objective under the bounds of each `other` case, by weak duality."""
        change = np.zeros((own.n_cases, other.n_cases))
        for name in filter(self.has, other.bounds):
            # A positive reduced cost is the price of the lower bound, and a negative one that of the upper.
            for side, price_of_side in enumerate((np.maximum, np.minimum)):
                bound = np.asarray(other.bounds[name][side])
                if bound.ndim < 3 or not (varies := (bound != bound[0]).any(axis=0)).any():
                    continue
                price = price_of_side(self._reduced_costs(name)[:, varies], 0)
                own_bound = np.asarray(own.bounds[name][side])[:, varies]
                change += price @ bound[:, varies].T - (price * own_bound).sum(axis=1, keepdims=True)
        own_room = self.program.room(own)
        other_room = self.program.room(other)
        if own_room is not None and other_room is not None:
            price = np.abs(self.watched_duals)
            change += (price * own_room).sum(axis=(1, 2))[:, None]
            change -= np.einsum("ctl,otl->co", price, other_room)
        return change

    @property
    def _intact(self) -> FlowLimits | None:
        """Return the intact net's limits, if the DC flows are left to them."""
        limits = self.program.limits
        intact = limits.intact if isinstance(limits, OutageLimits) else limits
        return intact if isinstance(intact, FlowLimits) else None

    @cached_property
    def _angles(self) -> np.ndarray:
        assert self._intact is not None
        return self._intact.angles(self.inputs)

    def _reduced_costs(self, variable: str) -> np.ndarray:
        columns = self.program.matrices.columns[variable]
        return np.where(columns < 0, 0, self.program.reduced_costs(variable, columns, self.costs_for_pricing, self.y))
