"""Model the least that a reservoir must let go, through its turbines or past them."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.core as pyo

from pp_sdp.errors import listing
from pp_sdp.model.component import Component, noticeable
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import DEFAULT_PENALTY
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Columns, Dispatch, SolvedStage
from pp_sdp.model.penalty import Penalty
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues, Varying


@dataclass(frozen=True, eq=False)
class Outflows(Component):
    title = "least outflows"
    supports_cost_curves = False  # the pool would let one reservoir's water stand for another's
    values_per_item = 1

    storage: np.ndarray  # a place among the storages
    least_mw: Varying
    shortfall_price: np.ndarray

    def __len__(self) -> int:
        return len(self.storage)

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        if not len(self):
            return
        model.releasing = pyo.Set(dimen=1, initialize=Storages.of(problem).labels[self.storage].tolist())
        model.outflow_covered_mw = pyo.Var(model.releasing, model.steps)
        model.outflow_shortfall_mw = pyo.Var(model.releasing, model.steps, bounds=(0, None))

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        if not len(self):
            return
        model.least_outflow = pyo.ConstraintList()
        for (own, s), t in product(zip(self.storage, model.releasing, strict=True), model.steps):
            outflow = Storages.of(problem).outflow_mw(model, own, t)
            model.least_outflow.add(model.outflow_covered_mw[s, t] == outflow + model.outflow_shortfall_mw[s, t])

    def penalties(self, problem: Problem) -> list[Penalty]:
        advice = (
            f"shortfall of a min_outflow_mw, at the default price of {DEFAULT_PENALTY:g} EUR/MWh. "
            "Give set_storage the real outflow_shortfall_eur_per_mwh."
        )
        price = problem.step_hours * self.shortfall_price
        is_default = self.shortfall_price == DEFAULT_PENALTY
        return [Penalty("outflow shortfall", "outflow_shortfall_mw", price, is_default, advice)]

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        data.bounds["outflow_covered_mw"] = self.least_mw.at(drivers.power), np.inf
        Storages.of(problem).free_spill(data, self.storage)

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        shortfall = solution.values("outflow_shortfall_mw")
        dispatch["outflow_shortfall_mw"] = np.zeros(dispatch["e_mwh"].shape)
        dispatch["outflow_shortfall_mw"][..., self.storage] += shortfall
        unit = Storages.of(problem).unit[self.storage]
        dispatch["cost_eur"][..., unit] += problem.step_hours * self.shortfall_price * shortfall

    def columns(self, problem: Problem) -> Columns:
        if not len(self):
            return {}
        return {"storage": {"outflow_shortfall_mw": Storages.of(problem).column(problem, "outflow_shortfall_mw")}}

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        missed_mwh = energy["outflow_shortfall_mw"][self.storage]
        is_missed = noticeable(problem, missed_mwh) & (self.shortfall_price == DEFAULT_PENALTY)
        if not is_missed.any():
            return []
        return [
            f"Storage {listing(Storages.of(problem).labels[self.storage[is_missed]])} misses its min_outflow_mw by "
            f"{missed_mwh[is_missed].sum():.4g} MWh, at the default price of {DEFAULT_PENALTY:g} EUR/MWh. Give "
            "set_storage the real outflow_shortfall_eur_per_mwh."
        ]
