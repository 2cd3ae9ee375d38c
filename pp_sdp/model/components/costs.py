"""Model the cost of the units' power."""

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

_STAGES_AT_A_TIME = 200


@dataclass(frozen=True, eq=False)
class Costs(Component):
    """Each unit's cost per hour is a polynomial in its power, plus the highest of some lines."""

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

    def fixed_costs(self, problem: Problem) -> np.ndarray:
        """Return the part of each stage's cost that no dispatch changes, with every noise at its mean.

        That is what the units cost at the least power that they must have. A bid for demand, or a premium for output
        that may be curtailed, counts as earned in full. Any cut then costs what it would as a penalty.
        """
        units = Units.of(problem)
        found = []
        for stages in problem.stage_batches(_STAGES_AT_A_TIME):
            drivers = problem.drivers.at(problem.steps_by_stage(stages), problem.process.means[stages])
            low, high = units.power_limits(drivers)
            least = np.clip(0, low, high)
            most = np.where(high > 0, high, low)
            only_consumes = np.where(units.sign > 0, high <= 0, low >= 0)
            is_bid = (only_consumes | units.curtailable) & ~units.may_rest & np.isfinite(most)
            rates = [self._rates(drivers, power) for power in (least, np.where(is_bid, most, least))]
            found.append(problem.step_hours * np.minimum(*rates).sum(axis=(1, 2)))
        return np.concatenate(found)

    def _rates(self, drivers: DriverValues, power: np.ndarray) -> np.ndarray:
        rates = self.constant + (self.linear.at(drivers.price) + self.quadratic * power) * power
        for unit, lines in self.lines.items():
            rates[..., unit] += (power[..., unit, None] * lines[:, 0] + lines[:, 1]).max(axis=-1)
        return rates
