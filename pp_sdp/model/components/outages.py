"""Model outages of single circuits, after each of which all flows must keep to their limits with no redispatch."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.component import Component
from pp_sdp.model.components.network import WINDINGS, Grid
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Column, Columns, Dispatch, SolvedStage, gather, positions
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues

_BINDING_PRICE = 1e-6  # EUR/MWh: less is the solver's rounding
_PARTS = {
    "line": ("line",),
    "trafo": ("trafo",),
    "impedance": ("impedance",),
    "trafo3w": tuple(f"trafo3w_{winding}" for winding in WINDINGS),
}


@dataclass(frozen=True, eq=False)
class Outages(Component):
    """The solver adds their limits as they bind, from `flow_limits.OutageLimits`."""

    title = "contingencies"
    values_per_item = 2

    branches: np.ndarray  # by outage: the branch that loses a circuit
    spare_circuits: np.ndarray  # by outage: the parallel circuits that this branch keeps
    limit_mw: np.ndarray  # by branch, after an outage; infinite for none
    has_own_limit: np.ndarray  # by branch; the others keep that of the intact net

    def __len__(self) -> int:
        return len(self.branches)

    def number(self, branch: np.ndarray, outage: np.ndarray) -> np.ndarray:
        """Return the number of a branch's limit after an outage. The intact net's limits come first, as outage -1."""
        return (outage + 1) * len(self.limit_mw) + branch

    def parts(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the branch and the outage of each limit."""
        return numbers % len(self.limit_mw), numbers // len(self.limit_mw) - 1

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        data.network["outage_limit_mw"] = np.where(self.has_own_limit, self.limit_mw, data.bounds["flow_mw"][1])

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        shadow_price = dispatch["shadow_price"]
        highest = np.maximum(shadow_price, _BINDING_PRICE)
        binding = np.full(shadow_price.shape, -1)
        prices = np.abs(solution.watched_duals) / problem.step_hours
        for place, (branch, outage) in enumerate(zip(*self.parts(solution.watched), strict=True)):
            if outage >= 0:
                price = prices[..., place]
                binding[..., branch] = np.where(price > highest[..., branch], outage, binding[..., branch])
                highest[..., branch] = np.maximum(highest[..., branch], price)
                shadow_price[..., branch] += price
        dispatch["binding_outage"] = binding

    def columns(self, problem: Problem) -> Columns:
        return {table: {"binding_outage": self._binding_outage(problem, table)} for table in _PARTS}

    def _binding_outage(self, problem: Problem, table: str) -> Column:
        keys = Grid.of(problem).keys
        names = np.array([*("{} {}".format(*keys[branch]) for branch in self.branches), None], dtype=object)
        parts = np.array([positions(problem.labels[table], keys, part) for part in _PARTS[table]])

        def dearest(dispatch: Dispatch, axis: tuple[int, ...]) -> np.ndarray:
            """Return the outage at the highest shadow price along some axes of part, path, step and row."""
            binding = dispatch["binding_outage"] if len(self) else np.full(dispatch["shadow_price"].shape, -1)
            outage = np.array([gather(binding, branch, -1) for branch in parts])
            price = np.array([gather(dispatch["shadow_price"], branch) for branch in parts]) * (outage >= 0)
            is_highest = price == price.max(axis=axis, keepdims=True)
            return names[np.where(is_highest, outage, -1).max(axis=axis)]

        return Column(lambda dispatch: dearest(dispatch, (0,)), over_paths=lambda dispatch: dearest(dispatch, (0, 1)))


def has_outages(problem: Problem) -> bool:
    return len(problem.components.get(Outages, ())) > 0
