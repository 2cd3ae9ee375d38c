"""DC lines are links whose flow is chosen."""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
import pyomo.core as pyo

from pp_sdp.errors import listing
from pp_sdp.model.component import TIE_BREAKER, Component, NotInPolicy, noticeable
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues, Varying


@dataclass(frozen=True, eq=False)
class DcLines(Component):
    """Each end of a line is a unit, whose power is positive when it goes into the line."""

    title = "DC lines"
    tie_breakers: ClassVar = {"forward_mw": TIE_BREAKER, "backward_mw": TIE_BREAKER}  # send nothing for nothing
    values_per_item = 1

    labels: NotInPolicy[np.ndarray]
    from_unit: np.ndarray
    to_unit: np.ndarray
    efficiency: np.ndarray
    forward_mw: Varying
    backward_mw: Varying

    def __len__(self) -> int:
        return len(self.labels)

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        model.dclines = pyo.Set(dimen=1, initialize=self.labels.tolist())
        model.forward_mw = pyo.Var(model.dclines, model.steps)
        model.backward_mw = pyo.Var(model.dclines, model.steps)

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        idle_mw = Units.of(problem).idle_mw
        model.dcline_ends = pyo.ConstraintList()
        for (i, line), t in product(enumerate(model.dclines), model.steps):
            forward = model.forward_mw[line, t]
            backward = model.backward_mw[line, t]
            into_start = forward - self.efficiency[i] * backward + idle_mw[self.from_unit[i]]
            into_end = backward - self.efficiency[i] * forward + idle_mw[self.to_unit[i]]
            model.dcline_ends.add(model.p_mw["dcline", line, t] == into_start)
            model.dcline_ends.add(model.p_mw["dcline_to", line, t] == into_end)

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        data.bounds["forward_mw"] = 0.0, np.maximum(self.forward_mw.at(drivers.power), 0)
        data.bounds["backward_mw"] = 0.0, np.maximum(self.backward_mw.at(drivers.power), 0)

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        dispatch["both_ways_mw"] = np.minimum(solution.values("forward_mw"), solution.values("backward_mw"))

    def columns(self, problem: Problem) -> Columns:
        start = Units.of(problem).unit_columns(problem, "dcline", "dcline")
        end = Units.of(problem).unit_columns(problem, "dcline", "dcline_to")

        def both_ends(name: str) -> Column:
            return Column(lambda dispatch: start[name].read(dispatch) + end[name].read(dispatch), start[name].is_linear)

        columns = {
            "p_from_mw": start["p_mw"],
            "p_to_mw": end["p_mw"],
            "pl_mw": both_ends("p_mw"),
            "cost_eur": both_ends("cost_eur"),
            "revenue_eur": both_ends("revenue_eur"),
        }
        return {"dcline": columns}

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        loops = noticeable(problem, energy["both_ways_mw"])
        if not loops.any():
            return []
        return [
            f"Power runs both ways within one step on dcline {listing(self.labels[loops])}, because losing energy "
            "pays at a negative price. A p_mw other than 0 makes a DC line one-way."
        ]
