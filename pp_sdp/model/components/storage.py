"""Model batteries and reservoirs. Their levels are states."""

from dataclasses import dataclass
from itertools import chain, product
from typing import ClassVar

import numpy as np
import pyomo.core as pyo

from pp_sdp.errors import listing
from pp_sdp.model.component import TIE_BREAKER, Component, NotInPolicy, Term, noticeable
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import Bounds, Coefficient, StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage, gather, positions
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State
from pp_sdp.model.variables import priced
from pp_sdp.model.varying import DriverValues, Varying

LEVEL = "e_mwh"  # the name of the state
_NO_POWER = 1e-9  # a power limit below this share of the range an hour counts as 0


@dataclass(frozen=True, eq=False)
class Storages(Component):
    """These are the storages that are optimised. Their power limits are those of their units."""

    title = "storages"
    named_rows = ("energy_balance", "shared_step")
    tie_breakers: ClassVar = {"e_mwh": -TIE_BREAKER, "discharge_mw": TIE_BREAKER}  # keep energy, and do not move it
    values_per_item = 7

    labels: NotInPolicy[np.ndarray]
    initial_mwh: NotInPolicy[np.ndarray]
    shares_steps: NotInPolicy[np.ndarray]  # whether it might gain from charging and discharging at once
    unit: np.ndarray
    min_e_mwh: np.ndarray
    max_e_mwh: np.ndarray
    eta_charge: np.ndarray
    eta_discharge: np.ndarray
    retention: np.ndarray  # the share of the energy above the minimum that a step keeps
    wear_price: np.ndarray
    spill_price: np.ndarray
    inflow_mw: Varying
    ideal_mwh: np.ndarray
    deviation_price: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def range_mwh(self) -> np.ndarray:
        return self.max_e_mwh - self.min_e_mwh

    def are_like_parts(self, problem: Problem) -> bool:
        """Tell whether they are one storage cut into parts: at one node, and alike but for their size."""
        if not problem.supports_cost_curves:
            return False
        units = Units.of(problem)
        powers = units.min_mw[self.unit], units.max_mw[self.unit], self.inflow_mw
        constants = [
            *(units.node[self.unit], self.eta_charge, self.eta_discharge, self.retention),
            *(self.wear_price, self.spill_price, self.deviation_price),
        ]
        noises = (problem.drivers.noise[power.driver] for power in powers)
        relative_powers = (power.at(problem.drivers.profiles) / self.range_mwh for power in powers)
        added_noises = (np.isin(power.driver, problem.drivers.sums) * power.scale / self.range_mwh for power in powers)
        traits = chain(constants, noises, relative_powers, added_noises)
        return all(np.allclose(trait, trait[..., :1], rtol=1e-9, atol=0) for trait in traits)

    def states(self) -> list[State]:
        # Eq. 11 and Eq. 12 make the level the state, and Eq. 24 limits it.
        return [State(LEVEL, "e_before_mwh", self.min_e_mwh, self.max_e_mwh, self.initial_mwh, is_energy=True)]

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        model.storages = pyo.Set(dimen=1, initialize=self.labels.tolist())
        model.deviating = pyo.Set(dimen=1, initialize=self.labels[self.deviation_price > 0].tolist())
        model.e_before_mwh = pyo.Var(model.storages)
        model.e_mwh = pyo.Var(model.storages, model.steps)
        model.charge_mw = pyo.Var(model.storages, model.steps)
        model.discharge_mw = pyo.Var(model.storages, model.steps)
        model.inflow_mw = pyo.Var(model.storages, model.steps)
        model.spill_mw = pyo.Var(model.storages, model.steps)
        model.deviation_mwh = pyo.Var(model.deviating, model.steps, bounds=(0, None))

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        model.energy_balance = pyo.Constraint(model.storages, model.steps)
        model.storage_power = pyo.Constraint(model.storages, model.steps)
        model.shared_step = pyo.Constraint(model.storages, model.steps)
        model.deviation = pyo.ConstraintList()
        if not len(self):
            return
        charge_weight = self._sharing_weight(data, "charge_mw")[0]
        discharge_weight = self._sharing_weight(data, "discharge_mw")[0]
        for (i, s), t in product(enumerate(model.storages), model.steps):
            level = model.e_mwh[s, t]
            charge = model.charge_mw[s, t]
            discharge = model.discharge_mw[s, t]
            before = model.e_mwh[s, t - 1] if t else model.e_before_mwh[s]
            kept = self.retention[i] * (before - self.min_e_mwh[i])
            from_grid = self.eta_charge[i] * charge - discharge / self.eta_discharge[i]
            from_outside = model.inflow_mw[s, t] - model.spill_mw[s, t]
            if s in model.below_a_reservoir:
                from_outside += model.from_upstream_mw[s, t]
            stored = problem.step_hours * (from_grid + from_outside)
            model.energy_balance[s, t] = level - self.min_e_mwh[i] == kept + stored  # Eq. 22
            model.storage_power[s, t] = model.p_mw["storage", s, t] == charge - discharge  # Eq. 23
            if self.shares_steps[i]:
                used = charge_weight[t, i] * charge + discharge_weight[t, i] * discharge
                model.shared_step[s, t] = used <= self._scale_mwh[i]
            if s in model.deviating:
                model.deviation.add(model.deviation_mwh[s, t] >= level - self.ideal_mwh[i])
                model.deviation.add(model.deviation_mwh[s, t] >= self.ideal_mwh[i] - level)

    def costs(self, model: pyo.ConcreteModel, problem: Problem) -> list[Term]:
        wear = priced(model, "discharge_mw", problem.step_hours * self.wear_price)
        spill = priced(model, "spill_mw", problem.step_hours * self.spill_price)
        deviation = priced(model, "deviation_mwh", self._deviation_cost(problem))
        return wear + spill + deviation

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        low, high = map(np.asarray, data.bounds["p_mw"])
        inflow = np.maximum(self.inflow_mw.at(drivers.power), 0)
        data.bounds["charge_mw"] = 0.0, high[..., self.unit]  # Eq. 25
        data.bounds["discharge_mw"] = 0.0, -low[..., self.unit]  # Eq. 26
        data.bounds["inflow_mw"] = inflow, inflow
        data.bounds["spill_mw"] = 0.0, inflow
        units = Units.of(problem)
        limits_vary = (units.min_mw.driver[self.unit] > 0) | (units.max_mw.driver[self.unit] > 0)
        changes = self.shares_steps & limits_vary
        if changes.any():
            for name in ("charge_mw", "discharge_mw"):
                weight = np.where(changes, self._sharing_weight(data, name), 0)
                data.coefficients.append(Coefficient("shared_step", name, changes, weight))

    def pinned(self) -> dict[str, np.ndarray | bool]:
        return {"inflow_mw": True}

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        level = solution.values("e_mwh")
        charge = solution.values("charge_mw") + 0.0  # no -0.0 in the tables
        discharge = solution.values("discharge_mw") + 0.0
        spill = solution.values("spill_mw")
        dispatch["e_mwh"] = level.clip(self.min_e_mwh, self.max_e_mwh)
        dispatch["charge_mw"] = charge
        dispatch["discharge_mw"] = discharge
        dispatch["burnt_mw"] = np.minimum(charge, discharge)
        dispatch["inflow_mw"] = solution.values("inflow_mw")
        dispatch["spill_mw"] = spill
        dispatch["smv"] = 0.0 - solution.duals("energy_balance")  # the dual of Eq. 22
        deviation = np.abs(level - self.ideal_mwh)
        rate = self.wear_price * discharge + self.spill_price * spill + self.deviation_price * deviation
        dispatch["cost_eur"][..., self.unit] += problem.step_hours * rate

    def columns(self, problem: Problem) -> Columns:
        percent_per_mwh = np.divide(100, self.max_e_mwh, out=np.zeros(len(self)), where=self.max_e_mwh > 0)
        columns = {
            "e_mwh": self.column(problem, "e_mwh", has_quantiles=True),
            "soc_percent": self.column(problem, "e_mwh", percent_per_mwh, has_quantiles=True),
            "smv_eur_per_mwh": self.column(problem, "smv", has_quantiles=True),
            **{name: self.column(problem, name) for name in ("charge_mw", "discharge_mw", "inflow_mw", "spill_mw")},
        }
        return {"storage": columns}

    def column(
        self, problem: Problem, name: str, factor: np.ndarray | float = 1.0, has_quantiles: bool = False
    ) -> Column:
        """Make a result column from an array of the dispatch that runs over these storages."""
        storage = positions(problem.labels["storage"], [("", label) for label in self.labels.tolist()], "")

        def read(dispatch: Dispatch) -> np.ndarray:
            values = dispatch.get(name, dispatch["p_mw"][..., :0])  # every storage may be fixed
            return gather(factor * values, storage, np.nan)

        return Column(read, has_quantiles=has_quantiles)

    def totals(self, energy: dict[str, np.ndarray]) -> dict[str, float]:
        return {"spilled_mwh": np.sum(energy.get("spill_mw", 0.0))}

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        burns = noticeable(problem, energy["burnt_mw"])
        if not burns.any():
            return []
        return [
            f"Storage {listing(self.labels[burns])} charges and discharges within one step, because losing energy "
            "pays at a negative price. See charge_mw and discharge_mw in res_sdp_storage."
        ]

    def read_limit_prices(self, prices: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        """Read what the limits cost in each step: `room_price` by the MWh, and the two others by the MW.

        The limit on the level at the stage's end is left out, since its dual depends on the next stage too.
        """
        of_net_power = solution.reduced_costs("p_mw")[..., self.unit]  # it has the same limits as its two parts
        sharing = np.where(self.shares_steps, -solution.duals("shared_step"), 0)
        prices["room_price"] = np.maximum(-solution.reduced_costs("e_mwh"), 0)
        prices["room_price"][:, -1] = 0
        for name, sign in (("charge_mw", 1), ("discharge_mw", -1)):
            of_bounds = np.maximum(-solution.reduced_costs(name) - sign * of_net_power, 0)
            weight = self._sharing_weight(data, name)
            of_sharing = sharing * weight**2 * solution.values(name) / self._scale_mwh
            prices[name.replace("_mw", "_price")] = of_bounds + of_sharing

    def outflow_mw(self, model: pyo.ConcreteModel, storage: int, step: int) -> Term:
        """Return what leaves one storage, through its turbines or past them."""
        label = self.labels[storage]
        return model.discharge_mw[label, step] / float(self.eta_discharge[storage]) + model.spill_mw[label, step]

    def free_spill(self, data: StageData, storages: np.ndarray) -> None:
        """Let some of them spill what they hold, and not only their inflow."""
        data.bounds["spill_mw"] = (
            0.0,
            np.where(np.isin(np.arange(len(self)), storages), np.inf, data.bounds["spill_mw"][1]),
        )

    def with_idle_storages(self, problem: Problem, data: StageData) -> StageData:
        # Self-discharge is made good by inflow, so that the level can stay where it is.
        loss_mw = (1 - self.retention) * (self.initial_mwh - self.min_e_mwh) / problem.step_hours
        inflow = data.bounds["inflow_mw"][0] + loss_mw
        bounds: Bounds = {
            "e_before_mwh": (self.initial_mwh, self.initial_mwh),
            "e_mwh": (self.initial_mwh, self.initial_mwh),
            "inflow_mw": (inflow, inflow),
            "charge_mw": (0.0, 0.0),
        }
        return data.changed(bounds, {"deviation_mwh": -self._deviation_cost(problem)})

    def with_priced_energy(self, problem: Problem, data: StageData, price: np.ndarray) -> StageData:
        """Return one step in which each MWh of a rise in level earns `price` (case, storage), from any level."""
        start = self.min_e_mwh
        bounds: Bounds = {"e_before_mwh": (start, start), "e_mwh": (start - self.range_mwh, start + self.range_mwh)}
        return data.changed(bounds, {"deviation_mwh": -self._deviation_cost(problem), "e_mwh": -price[:, None]})

    def _deviation_cost(self, problem: Problem) -> np.ndarray:
        return problem.step_hours * self.deviation_price[self.deviation_price > 0]

    def _sharing_weight(self, data: StageData, name: str) -> np.ndarray:
        """Return the factor that turns the share of a step spent on charge or discharge into a share of the range."""
        limit = np.broadcast_to(data.bounds[name][1], (data.n_cases, data.n_steps, len(self)))
        return self._scale_mwh / np.where(limit > _NO_POWER * self._scale_mwh, limit, self._scale_mwh)

    @property
    def _scale_mwh(self) -> np.ndarray:
        """Return the range of levels, or 1 for a plant that stores nothing."""
        return np.where(self.range_mwh > 0, self.range_mwh, 1)
