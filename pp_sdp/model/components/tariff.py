"""Model what an external grid charges for energy, and for the highest import of each period. That peak is a state."""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.component import TIE_BREAKER, Component, NotInPolicy, Term
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State
from pp_sdp.model.variables import priced
from pp_sdp.model.varying import DriverValues, Varying


@dataclass(frozen=True, eq=False)
class Tariffs(Component):
    """Arrays are by tariff. The peak's charge is paid as the peak rises."""

    title = "tariffs"
    tie_breakers: ClassVar = {"peak_mw": TIE_BREAKER}  # do not pay for a peak before it comes
    values_per_item = 4

    labels: NotInPolicy[np.ndarray]  # of the ext_grids
    period_lengths: NotInPolicy[np.ndarray]  # "month", "year" or "study"
    periods: NotInPolicy[list[np.ndarray]]  # by step: the name of its period
    unit: np.ndarray
    buy: Varying
    sell: Varying
    peak_price: np.ndarray
    goes_on: Varying  # 0 in the first step of a period, and else 1
    least_peak_mw: Varying  # what is known of the first period's peak, in the first step
    highest_peak_mw: np.ndarray  # that the policy foresees; a replay may pass it

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def has_peak(self) -> np.ndarray:
        return self.peak_price > 0

    def states(self) -> list[State]:
        highest = self.highest_peak_mw[self.has_peak]
        titles = [f"peak_mw of ext_grid {label}" for label in self.labels[self.has_peak]]
        zero = np.zeros(len(highest))
        return [State("peak_mw", "peak_before_mw", zero, highest, zero, titles=titles, may_pass_upper=True)]

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        if not len(self):
            return
        model.tariffs = pyo.Set(dimen=1, initialize=self.labels.tolist())
        model.peaking = pyo.Set(dimen=1, initialize=self.labels[self.has_peak].tolist())
        model.import_mw = pyo.Var(model.tariffs, model.steps, bounds=(0, None))
        model.export_mw = pyo.Var(model.tariffs, model.steps, bounds=(0, None))
        model.peak_before_mw = pyo.Var(model.peaking)
        model.peak_mw = pyo.Var(model.peaking, model.steps)
        model.peak_kept_mw = pyo.Var(model.peaking, model.steps)
        model.peak_dropped_mw = pyo.Var(model.peaking, model.steps)
        model.peak_rise_mw = pyo.Var(model.peaking, model.steps, bounds=(0, None))

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        if not len(self):
            return
        model.metering = pyo.ConstraintList()
        for grid, t in product(model.tariffs, model.steps):
            model.metering.add(model.p_mw["ext_grid", grid, t] == model.import_mw[grid, t] - model.export_mw[grid, t])
        for grid, t in product(model.peaking, model.steps):
            before = model.peak_mw[grid, t - 1] if t else model.peak_before_mw[grid]
            kept = model.peak_kept_mw[grid, t]
            model.metering.add(kept == before - model.peak_dropped_mw[grid, t])
            model.metering.add(model.peak_mw[grid, t] == kept + model.peak_rise_mw[grid, t])
            model.metering.add(model.p_mw["ext_grid", grid, t] <= model.peak_mw[grid, t])

    def costs(self, model: pyo.ConcreteModel, problem: Problem) -> list[Term]:
        return priced(model, "peak_rise_mw", self.peak_price[self.has_peak])

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        buy = self.buy.at(drivers.price)
        sell = np.minimum(self.sell.at(drivers.price), buy)  # a factor below 0 would turn their order
        data.add_cost("import_mw", problem.step_hours * buy)
        data.add_cost("export_mw", -problem.step_hours * sell)
        goes_on = self.goes_on.at(drivers.power)[..., self.has_peak]
        data.bounds["peak_kept_mw"] = 0.0, np.where(goes_on, np.inf, 0)
        data.bounds["peak_dropped_mw"] = 0.0, np.where(goes_on, 0, np.inf)
        data.bounds["peak_rise_mw"] = self.least_peak_mw.at(drivers.power)[..., self.has_peak], np.inf
        data.bounds["peak_mw"] = 0.0, np.inf

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        self._meter(dispatch, data, solution.values("p_mw")[..., self.unit])
        dispatch["cost_eur"][..., self.unit] += dispatch["bought_eur"] - dispatch["sold_eur"]
        peak_eur = self.peak_price[self.has_peak] * solution.values("peak_rise_mw")
        dispatch["cost_eur"][..., self.unit[self.has_peak]] += peak_eur

    def read_last(self, dispatch: Dispatch, problem: Problem, data: StageData) -> None:
        # The bill is for what really flows. An AC power flow adds the losses that were not planned, and their cost.
        self._meter(dispatch, data, dispatch["p_mw"][..., self.unit])

    def _meter(self, dispatch: Dispatch, data: StageData, power: np.ndarray) -> None:
        dispatch["import_mw"] = np.maximum(power, 0)
        dispatch["export_mw"] = np.maximum(-power, 0)
        dispatch["bought_eur"] = data.costs["import_mw"] * dispatch["import_mw"]
        dispatch["sold_eur"] = -data.costs["export_mw"] * dispatch["export_mw"]
