"""Limits on how fast a generator's power may change. Its power in the last step is a state."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.core as pyo

from pp_sdp.errors import listing
from pp_sdp.model.component import Component, NotInPolicy, Term, noticeable
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.units import DEFAULT_PENALTY, Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State
from pp_sdp.model.variables import priced
from pp_sdp.model.varying import DriverValues

_MOST_PENALTY_HOURS = 100  # keeps the penalty within what the solver's tolerances can bear


@dataclass(frozen=True, eq=False)
class Ramps(Component):
    """A generator that cannot come down in time dumps its surplus. Only its own moving limits can break its ramp."""

    title = "ramp limits"
    ties_steps = True
    values_per_item = 1

    labels: NotInPolicy[np.ndarray]
    initial_mw: NotInPolicy[np.ndarray]
    lowest_mw: NotInPolicy[np.ndarray]  # these two follow from the limits and the initial power
    highest_mw: NotInPolicy[np.ndarray]
    unit: np.ndarray
    most_rise_mw: np.ndarray  # in one step
    most_fall_mw: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    def states(self) -> list[State]:
        titles = [f"p_mw of gen {label}" for label in self.labels]
        return [State("ramped_mw", "ramped_before_mw", self.lowest_mw, self.highest_mw, self.initial_mw, titles=titles)]

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        if not len(self):
            return
        model.ramping = pyo.Set(dimen=1, initialize=self.labels.tolist())
        model.ramped_before_mw = pyo.Var(model.ramping)
        for name in ("ramped_mw", "ramp_mw", "forced_rise_mw", "forced_fall_mw", "delivered_mw"):
            model.add_component(name, pyo.Var(model.ramping, model.steps))
        model.ramp_surplus_mw = pyo.Var(model.ramping, model.steps, bounds=(0, None))

    def injections(self, model: pyo.ConcreteModel, problem: Problem) -> Iterator[tuple[int | str, int, Term]]:
        names = [Grid.of(problem).node_names[node] for node in Units.of(problem).node[self.unit]]
        for (name, gen), t in product(zip(names, model.ramping, strict=True), model.steps):
            yield name, t, -model.ramp_surplus_mw[gen, t]

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        if not len(self):
            return
        model.ramp_limits = pyo.ConstraintList()
        for gen, t in product(model.ramping, model.steps):
            power = model.p_mw["gen", gen, t]
            before = model.ramped_mw[gen, t - 1] if t else model.ramped_before_mw[gen]
            forced = model.forced_rise_mw[gen, t] - model.forced_fall_mw[gen, t]
            model.ramp_limits.add(model.ramped_mw[gen, t] == power)
            model.ramp_limits.add(power == before + model.ramp_mw[gen, t] + forced)
            model.ramp_limits.add(model.delivered_mw[gen, t] == power - model.ramp_surplus_mw[gen, t])

    def costs(self, model: pyo.ConcreteModel, problem: Problem) -> list[Term]:
        units = Units.of(problem)
        terms = priced(model, "ramp_surplus_mw", problem.step_hours * units.dump_price[units.node[self.unit]])
        penalty = self._penalty(problem)
        return terms + priced(model, "forced_rise_mw", penalty) + priced(model, "forced_fall_mw", penalty)

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        low = np.asarray(data.bounds["p_mw"][0])[..., self.unit]
        may_be_forced = np.where(self._limits_vary(problem), np.inf, 0)
        data.bounds["ramp_mw"] = -self.most_fall_mw, self.most_rise_mw
        data.bounds["forced_rise_mw"] = data.bounds["forced_fall_mw"] = 0.0, may_be_forced
        data.bounds["delivered_mw"] = low, np.inf  # what it must generate anyway is dumped as any unit's is

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        surplus = solution.values("ramp_surplus_mw")
        dispatch["p_mw"][..., self.unit] -= surplus
        np.add.at(dispatch["dumped_mw"].T, Units.of(problem).node[self.unit], surplus.T)
        dispatch["forced_ramp_mw"] = solution.values("forced_rise_mw") + solution.values("forced_fall_mw")
        dispatch["cost_eur"][..., self.unit] += self._penalty(problem) * dispatch["forced_ramp_mw"]

    def penalties(self, problem: Problem, solution: SolvedStage) -> dict[str, np.ndarray]:
        units = Units.of(problem)
        return units.dumping_penalties(problem, units.node[self.unit], solution.values("ramp_surplus_mw"))

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        is_forced = noticeable(problem, energy["forced_ramp_mw"])
        if not is_forced.any():
            return []
        return [
            f"The limits of gen {listing(self.labels[is_forced])} move faster than it can ramp, so its ramp limit is "
            "broken, at a penalty that is part of the cost. Smooth its min_p_mw and max_p_mw, or let it ramp faster."
        ]

    def _limits_vary(self, problem: Problem) -> np.ndarray:
        units = Units.of(problem)
        return (units.min_mw.driver[self.unit] > 0) | (units.max_mw.driver[self.unit] > 0)

    def _penalty(self, problem: Problem) -> np.ndarray:
        """For a MW beyond the ramp: more than it could save in all the steps that the ramp would have taken."""
        slowest = np.maximum(np.minimum(self.most_rise_mw, self.most_fall_mw), np.finfo(float).eps)
        hours = np.minimum(problem.step_hours * (self.highest_mw - self.lowest_mw) / slowest, _MOST_PENALTY_HOURS)
        return DEFAULT_PENALTY * (hours + 2 * problem.step_hours) * self._limits_vary(problem)
