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
from pp_sdp.model.penalty import Penalty
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State
from pp_sdp.model.varying import DriverValues

_MOST_PENALTY_HOURS = 100  # keeps the penalty within what the solver's tolerances can bear
_TRACE = 0.01  # of the typical power
_NEARLY = 0.99


@dataclass(frozen=True, eq=False)
class Ramps(Component):
    """A generator that cannot come down in time dumps its surplus.

    Its ramp is broken only by its own moving limits, or if it consumes and nothing can supply it.
    """

    title = "ramp limits"
    supports_cost_curves = False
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

    def penalties(self, problem: Problem) -> list[Penalty]:
        units = Units.of(problem)
        advice = (
            "penalty for breaking a ramp limit. That part is not money. Smooth the gen's limits, or let it ramp faster."
        )
        forced = [
            Penalty("forced ramp", variable, self._penalty(problem), True, advice)
            for variable in ("forced_rise_mw", "forced_fall_mw")
        ]
        return [units.dumping_penalty(problem, "ramp_surplus_mw", units.node[self.unit]), *forced]

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        low = np.asarray(data.bounds["p_mw"][0])[..., self.unit]
        data.bounds["ramp_mw"] = -self.most_fall_mw, self.most_rise_mw
        data.bounds["forced_rise_mw"] = 0.0, np.where(self._may_be_forced(problem), np.inf, 0)
        data.bounds["forced_fall_mw"] = 0.0, np.where(self._limits_vary(problem), np.inf, 0)
        data.bounds["delivered_mw"] = low, np.inf  # what it must generate anyway is dumped as any unit's is

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        surplus = solution.values("ramp_surplus_mw")
        dispatch["p_mw"][..., self.unit] -= surplus
        np.add.at(dispatch["dumped_mw"].T, Units.of(problem).node[self.unit], surplus.T)
        dispatch["forced_ramp_mw"] = solution.values("forced_rise_mw") + solution.values("forced_fall_mw")
        dispatch["cost_eur"][..., self.unit] += self._penalty(problem) * dispatch["forced_ramp_mw"]
        dispatch["priced_at_the_edge_mw"] = _priced_at_the_edge_mw(dispatch, problem)

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        found = []
        is_forced = noticeable(problem, energy["forced_ramp_mw"])
        by_its_limits = is_forced & (self.lowest_mw >= 0)
        if by_its_limits.any():
            found.append(
                f"The limits of gen {listing(self.labels[by_its_limits])} move faster than it can ramp, so its ramp "
                "limit is broken, at a penalty that is part of the cost. Smooth its min_p_mw and max_p_mw, or let it "
                "ramp faster."
            )
        by_its_supply = is_forced & ~by_its_limits
        if by_its_supply.any():
            found.append(
                f"Gen {listing(self.labels[by_its_supply])} can consume power, and its supply or its own limits move "
                "faster than it can ramp, so its ramp limit is broken, at a penalty that is part of the cost. Smooth "
                "those, or let it ramp faster."
            )
        if noticeable(problem, energy["priced_at_the_edge_mw"]).any():
            found.append(
                "In some steps a ramp limit leaves the net just at the edge of dumping or shedding, and the price "
                "there is the default penalty although next to nothing is dumped or shed. The mean prices, the "
                "revenues and res_sdp_earnings rest on that penalty, which is no real cost. The costs and "
                "storage_saving_eur do not. Set net.bus['dump_eur_per_mwh'] and net.load['shedding_eur_per_mwh'] to "
                "the real costs."
            )
        return found

    def _limits_vary(self, problem: Problem) -> np.ndarray:
        units = Units.of(problem)
        return (units.min_mw.driver[self.unit] > 0) | (units.max_mw.driver[self.unit] > 0)

    def _may_be_forced(self, problem: Problem) -> np.ndarray:
        return self._limits_vary(problem) | (self.lowest_mw < 0)

    def _penalty(self, problem: Problem) -> np.ndarray:
        """Price a MW beyond the ramp above what it could save in all the steps that the ramp would have taken."""
        slowest = np.maximum(np.minimum(self.most_rise_mw, self.most_fall_mw), np.finfo(float).eps)
        hours = np.minimum(problem.step_hours * (self.highest_mw - self.lowest_mw) / slowest, _MOST_PENALTY_HOURS)
        return DEFAULT_PENALTY * (hours + 2 * problem.step_hours) * self._may_be_forced(problem)


def _priced_at_the_edge_mw(dispatch: Dispatch, problem: Problem) -> np.ndarray:
    """Return the units' power where a default penalty sets their price, in a stage that pays at most a trace of any.

    A policy likes to ramp to just where the next stage would have to dump or shed, and may end a hair beyond.
    """
    units = Units.of(problem)
    price = dispatch["price"][..., units.node]
    is_penalty = (price <= -_NEARLY * DEFAULT_PENALTY) | (price >= _NEARLY * units.default_shedding_price)
    penalised_mw = sum(dispatch[name].sum(axis=(1, 2)) for name in ("dumped_mw", "shed_mw", "forced_ramp_mw"))
    is_trace = np.less(penalised_mw, _TRACE * problem.typical_mw)
    return np.abs(dispatch["p_mw"]) * is_penalty * is_trace[:, None, None]
