"""Model shiftable demand: storages that move the demand of a load, and can move no more than there is."""

from dataclasses import dataclass
from itertools import product

import pyomo.core as pyo

from pp_sdp.model.component import Component
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Shifts(Component):
    title = "shiftable demand"

    storages: dict[int, list[int]]  # by the unit of a load: the units of its storages

    def __len__(self) -> int:
        return len(self.storages)

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        if not len(self):
            return
        keys = Units.of(problem).keys
        model.served_demand = pyo.ConstraintList()
        for (load, storages), t in product(self.storages.items(), model.steps):
            shed = model.shed_mw[keys[load], t] if keys[load] in model.sheddable else 0
            moved_here = sum(model.p_mw[keys[storage], t] for storage in storages)
            model.served_demand.add(model.p_mw[keys[load], t] - shed + moved_here >= 0)
