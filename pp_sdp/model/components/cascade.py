"""Model reservoirs on one river: what leaves one arrives in the next. Water that is under way is a state."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.component import Component, NotInPolicy, Term
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import DEFAULT_PENALTY
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Columns, Dispatch, SolvedStage
from pp_sdp.model.penalty import Penalty
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State
from pp_sdp.model.varying import DriverValues


@dataclass(frozen=True, eq=False)
class Cascades(Component):
    """Arrays are by reach, which is the river from one reservoir to the next. Its water counts in the lower's MWh."""

    title = "cascades"
    supports_cost_curves = False
    values_per_item = 2

    upper_labels: NotInPolicy[np.ndarray]
    upper: np.ndarray  # a place among the storages
    lower: np.ndarray
    mwh_per_mwh: np.ndarray
    delay_steps: np.ndarray
    most_mwh: np.ndarray  # that can enter the reach in one step

    def __len__(self) -> int:
        return len(self.upper)

    @cached_property
    def members(self) -> np.ndarray:
        return np.union1d(self.upper, self.lower).astype(int)

    @cached_property
    def _parcels(self) -> list[tuple[int, int]]:
        """Return the water under way between stages: its reach, and the step of the next stage in which it arrives."""
        return [(reach, step) for reach, delay in enumerate(self.delay_steps) for step in range(int(np.ceil(delay)))]

    def states(self) -> list[State]:
        most = np.array([self.most_mwh[reach] for reach, _ in self._parcels])
        titles = [f"MWh from storage {self.upper_labels[reach]} due in step {step}" for reach, step in self._parcels]
        return [State("under_way_mwh", "under_way_before_mwh", 0 * most, most, 0 * most, titles=titles)]

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        labels = Storages.of(problem).labels
        model.below_a_reservoir = pyo.Set(dimen=1, initialize=labels[np.unique(self.lower)].tolist())
        if not len(self):
            return
        model.parcels = pyo.Set(dimen=2, initialize=self._parcels)
        model.from_upstream_mw = pyo.Var(model.below_a_reservoir, model.steps)
        model.under_way_before_mwh = pyo.Var(model.parcels)
        model.under_way_mwh = pyo.Var(model.parcels)
        model.over_the_banks_mwh = pyo.Var(model.parcels, bounds=(0, None))  # a replay's flood may pass any forecast

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        if not len(self):
            return
        storages = Storages.of(problem)
        model.river = pyo.ConstraintList()
        for lower, t in product(np.unique(self.lower), model.steps):
            reaches = np.flatnonzero(self.lower == lower).tolist()
            arriving = sum(self._arriving_mwh(model, storages, reach, t) for reach in reaches) / problem.step_hours
            pumped = sum(self._pumped_mw(model, storages, reach, t) for reach in reaches)
            model.river.add(model.from_upstream_mw[storages.labels[lower], t] == arriving - pumped)
        for reach, step in self._parcels:
            handed_on = model.under_way_mwh[reach, step] + model.over_the_banks_mwh[reach, step]
            model.river.add(handed_on == self._arriving_mwh(model, storages, reach, len(model.steps) + step))

    def penalties(self, problem: Problem) -> list[Penalty]:
        advice = f"flooding of a river, at the default price of {DEFAULT_PENALTY:g} EUR/MWh. That part is not money."
        return [Penalty("flood", "over_the_banks_mwh", DEFAULT_PENALTY, True, advice)]

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        Storages.of(problem).free_spill(data, self.members)

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        dispatch["from_upstream_mw"] = np.zeros(dispatch["e_mwh"].shape)
        dispatch["from_upstream_mw"][..., np.unique(self.lower)] = solution.values("from_upstream_mw")

    def columns(self, problem: Problem) -> Columns:
        if not len(self):
            return {}
        return {"storage": {"from_upstream_mw": Storages.of(problem).column(problem, "from_upstream_mw")}}

    def _arriving_mwh(self, model: pyo.ConcreteModel, storages: Storages, reach: int, step: int) -> Term:
        """Return what arrives at the end of a reach, in a step of this stage or beyond.

        A delay between whole steps is split over both.
        """
        whole, part = divmod(float(self.delay_steps[reach]), 1)
        arriving = model.under_way_before_mwh[reach, step] if (reach, step) in model.parcels else 0
        for left_at, share in ((step - int(whole), 1 - part), (step - int(whole) - 1, part)):
            if share and left_at in model.steps:
                outflow_mw = storages.outflow_mw(model, self.upper[reach], left_at)
                arriving += share * float(self.mwh_per_mwh[reach]) * model.step_hours * outflow_mw
        return arriving

    def _pumped_mw(self, model: pyo.ConcreteModel, storages: Storages, reach: int, step: int) -> Term:
        upper = self.upper[reach]
        return (
            float(self.mwh_per_mwh[reach] * storages.eta_charge[upper]) * model.charge_mw[storages.labels[upper], step]
        )
