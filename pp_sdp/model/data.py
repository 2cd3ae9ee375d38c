"""Gather what changes from one solve of the stage model to the next: bounds and costs, and hardly anything else."""

from dataclasses import dataclass, field, replace

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues

Bounds = dict[str, tuple[np.ndarray | float, np.ndarray | float]]


@dataclass(frozen=True, eq=False)
class Coefficient:
    """This is the factor of a variable in a constraint, both by item and step, for the items where it changes."""

    constraint: str
    variable: str
    changes: np.ndarray  # by item
    values: np.ndarray  # by case, step and item


@dataclass(frozen=True, eq=False)
class StageData:
    """The data are arrays by variable name, which broadcast to (case, step, item)."""

    n_cases: int
    n_steps: int
    bounds: Bounds = field(default_factory=dict)
    costs: dict[str, np.ndarray] = field(default_factory=dict)  # on top of the costs that never change
    coefficients: list[Coefficient] = field(default_factory=list)
    # What the limits that the solver adds need, and as "input_cost" any costs on their inputs.
    network: dict[str, np.ndarray] = field(default_factory=dict)

    def add_cost(self, variable: str, price: np.ndarray) -> None:
        self.costs[variable] = self.costs[variable] + price if variable in self.costs else price

    def changed(self, bounds: Bounds, costs: dict[str, np.ndarray]) -> "StageData":
        """Return a copy with these bounds and costs in place of its own."""
        return replace(self, bounds=self.bounds | bounds, costs=self.costs | costs)


def stage_data(problem: Problem, steps: np.ndarray, noise: np.ndarray, state: np.ndarray) -> StageData:
    """Return the data of `steps` (case, step) under `noise` (case, name), from an incoming `state` (case, item)."""
    data = _driven_data(problem, problem.drivers.at(steps, noise))
    for kind in problem.states.kinds:
        incoming = state[:, None, problem.states.part(kind.name)]
        data.bounds[kind.before] = incoming, incoming  # Eq. 5
        data.bounds.setdefault(kind.name, (kind.lower, kind.upper))  # for a level, Eq. 24
    if problem.storages_are_idle:
        for component in problem.active:
            data = component.with_idle_storages(problem, data)
    return data


def noise_moves_only_bounds(problem: Problem) -> bool:
    """Tell whether no cost and no coefficient follows a noise. One outcome's duals are then feasible for all others."""
    return all(map(np.array_equal, _factors(problem, 1), _factors(problem, 1 + (problem.drivers.noise >= 0))))


def price_drivers(problem: Problem) -> np.ndarray:
    """Return the drivers with a noise that some cost follows."""
    drivers = np.arange(len(problem.drivers.noise))
    plain = _driven_data(problem, _drivers_at(problem, 1)).costs

    def moves_a_cost(driver: int) -> bool:
        moved = _driven_data(problem, _drivers_at(problem, 1 + (drivers == driver))).costs
        return not all(np.array_equal(plain[name], moved[name]) for name in plain)

    return np.array([driver for driver in drivers[problem.drivers.noise >= 0] if moves_a_cost(driver)], dtype=int)


def _factors(problem: Problem, values: np.ndarray | float) -> list[np.ndarray]:
    data = _driven_data(problem, _drivers_at(problem, values))
    return [*data.costs.values(), *(coefficient.values for coefficient in data.coefficients)]


def _drivers_at(problem: Problem, values: np.ndarray | float) -> DriverValues:
    """Return the drivers at these values, as one case of one step."""
    drivers = values * np.ones((1, 1, len(problem.drivers.noise)))
    return DriverValues(drivers, drivers)


def _driven_data(problem: Problem, drivers: DriverValues) -> StageData:
    n_cases, n_steps, _ = drivers.power.shape
    data = StageData(n_cases, n_steps)
    for component in problem.active:
        component.fill(data, problem, drivers)
    return data
