"""What the units' power costs."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.component import Component, Term
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage
from pp_sdp.model.problem import Problem
from pp_sdp.model.variables import priced
from pp_sdp.model.varying import DriverValues, Varying


@dataclass(frozen=True, eq=False)
class Costs(Component):
    """Cost rates by unit, per hour: a polynomial in its power, plus the highest of some lines."""

    title = "costs"

    constant: np.ndarray
    linear: Varying
    quadratic: np.ndarray
    lines: dict[int, np.ndarray]  # by unit: rows of slope and intercept

    def __len__(self) -> int:
        return len(self.constant)

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        keys = Units.of(problem).keys
        model.piecewise = pyo.Set(dimen=2, initialize=[keys[unit] for unit in self.lines])
        model.piecewise_eur_per_h = pyo.Var(model.piecewise, model.steps)

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        model.cost_lines = pyo.ConstraintList()
        for (key, lines), t in product(zip(model.piecewise, self.lines.values(), strict=True), model.steps):
            for slope, intercept in lines.tolist():
                model.cost_lines.add(model.piecewise_eur_per_h[key, t] >= slope * model.p_mw[key, t] + intercept)

    def costs(self, model: pyo.ConcreteModel, problem: Problem) -> list[Term]:
        keys = Units.of(problem).keys
        h = problem.step_hours
        terms = [h * len(model.steps) * float(self.constant.sum()), *priced(model, "piecewise_eur_per_h", h)]
        for unit, t in product(np.flatnonzero(self.quadratic), model.steps):
            terms.append(float(h * self.quadratic[unit]) * model.p_mw[keys[unit], t] ** 2)
        return terms

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        data.add_cost("p_mw", problem.step_hours * self.linear.at(drivers.price))  # the main term of Eq. 27

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        power = solution.values("p_mw")
        rate = self.constant + self.quadratic * power**2
        rate[..., list(self.lines)] += solution.values("piecewise_eur_per_h")
        dispatch["cost_eur"] += problem.step_hours * rate + data.costs["p_mw"] * power
