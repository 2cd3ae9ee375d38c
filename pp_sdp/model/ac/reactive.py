"""Model the units' reactive power."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.component import Component, NotInPolicy, Term
from pp_sdp.model.components.units import SIGNS, Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage, gather, positions
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues, Varying


@dataclass(frozen=True, eq=False)
class Reactive(Component):
    """The arrays are by unit, in its own sign.

    A unit's Mvar are `q_mvar + mvar_per_mw * p_mw + mvar_per_shed_mw * shed_mw`.

    What shunts draw, and what the units that hold a voltage give, follows from the power flow instead.
    """

    title = "reactive power"
    values_per_item = 1

    set_mvar: Varying  # where it is not free
    is_free: np.ndarray
    min_mvar: np.ndarray
    max_mvar: np.ndarray
    mvar_per_mw: np.ndarray  # of a unit that keeps its power factor
    mvar_per_shed_mw: np.ndarray
    holds_voltage: np.ndarray
    shunt_mw: np.ndarray  # at 1 p.u.
    shunt_mvar: np.ndarray
    # A unit that holds a voltage puts in the offset, plus its share of what its node needs.
    held_share: NotInPolicy[np.ndarray]
    held_offset_mvar: NotInPolicy[np.ndarray]

    def __len__(self) -> int:
        return len(self.is_free)

    @property
    def with_variable(self) -> np.ndarray:
        """Return the units that have a `q_mvar` in the model."""
        return np.flatnonzero(self.is_free | (self.set_mvar.scale != 0))

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        keys = Units.of(problem).keys
        model.reactive_units = pyo.Set(dimen=2, initialize=[keys[unit] for unit in self.with_variable])
        model.q_mvar = pyo.Var(model.reactive_units, model.steps)

    def terms(self, model: pyo.ConcreteModel, problem: Problem) -> Iterator[tuple[int, int, Term]]:
        """Yield a node's number, a step, and Mvar that are put in there."""
        units = Units.of(problem)
        for (unit, key), t in product(enumerate(units.keys), model.steps):
            sign = float(units.sign[unit])
            if key in model.reactive_units:
                yield units.node[unit], t, sign * model.q_mvar[key, t]
            if self.mvar_per_mw[unit]:
                yield units.node[unit], t, sign * float(self.mvar_per_mw[unit]) * model.p_mw[key, t]
            if self.mvar_per_shed_mw[unit] and units.may_shed[unit]:
                yield units.node[unit], t, sign * float(self.mvar_per_shed_mw[unit]) * model.shed_mw[key, t]

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        own = self.with_variable
        set_mvar = self.set_mvar[own].at(drivers.power)
        low = np.where(self.is_free[own], self.min_mvar[own], set_mvar)
        high = np.where(self.is_free[own], self.max_mvar[own], set_mvar)
        data.bounds["q_mvar"] = low, high

    def pinned(self) -> dict[str, np.ndarray | bool]:
        return {"q_mvar": ~self.is_free[self.with_variable]}

    def unchosen_mvar(self, drivers: DriverValues, p_mw: np.ndarray) -> np.ndarray:
        """Return each unit's Mvar at these powers, if nothing is shed and a unit that is free keeps to its table."""
        return self.set_mvar.at(drivers.power) + self.mvar_per_mw * p_mw

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        q_mvar = self.mvar_per_mw * solution.values("p_mw") + self.mvar_per_shed_mw * dispatch["shed_mw"]
        q_mvar[..., self.with_variable] += solution.values("q_mvar")
        dispatch["q_mvar"] = q_mvar

    def columns(self, problem: Problem) -> Columns:
        def column(table: str, part: str) -> Column:
            unit = positions(problem.labels[table], Units.of(problem).keys, part)
            return Column(lambda dispatch: gather(dispatch["q_mvar"], unit))

        tables = {table: {"q_mvar": column(table, table)} for table in SIGNS}
        tables["dcline"] = {"q_from_mvar": column("dcline", "dcline"), "q_to_mvar": column("dcline", "dcline_to")}
        return tables
