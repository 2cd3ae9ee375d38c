"""Model quantities of the user's own that pass from stage to stage. The user's constraints say how they change."""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.component import Component, NotInPolicy
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State


@dataclass(frozen=True, eq=False)
class UserStates(Component):
    title = "states"
    supports_cost_curves = False

    initial: NotInPolicy[np.ndarray]
    names: list[str]
    lower: np.ndarray
    upper: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    def states(self) -> list[State]:
        return [State("state_after", "state_before", self.lower, self.upper, self.initial, titles=self.names)]

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        if len(self):
            model.states = pyo.Set(dimen=1, initialize=self.names)
            model.state_before = pyo.Var(model.states)
            model.state_after = pyo.Var(model.states)
