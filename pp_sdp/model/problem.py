"""A problem holds a study as frozen plain arrays. Everything after the converter works on these alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pp_sdp.model.penalty import Penalty
from pp_sdp.model.states import StateVector
from pp_sdp.model.varying import Drivers
from pp_sdp.uncertainty.process import Process

if TYPE_CHECKING:
    from pp_sdp.model.component import Component


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem is a whole study. ``Storages.of(problem)`` and the like fetch one of its components."""

    step_hours: float
    times: list[str]
    stage_edges: np.ndarray  # the first step of each stage, and the number of steps
    labels: dict[str, np.ndarray]  # every row of each table, in service or not
    components: dict[type, "Component"]
    drivers: Drivers
    process: Process
    typical_mw: float  # the size of power that the solver should see as about 100
    storages_are_idle: bool = False  # then their levels are no states

    @cached_property
    def active(self) -> list["Component"]:
        """Return the components that have any items. A study pays nothing for the others."""
        return [component for component in self.components.values() if len(component)]

    @cached_property
    def states(self) -> StateVector:
        kinds = [state for component in self.active for state in component.states()]
        return StateVector([kind for kind in kinds if not (kind.is_energy and self.storages_are_idle)])

    @cached_property
    def penalties(self) -> list[Penalty]:
        return [penalty for component in self.active for penalty in component.penalties(self)]

    @property
    def supports_cost_curves(self) -> bool:
        return all(component.supports_cost_curves for component in self.active)

    def with_idle_storages(self) -> "Problem":
        """Return the same study with its storages held at their initial levels. Inflow still runs through."""
        return replace(self, storages_are_idle=True)

    @property
    def n_stages(self) -> int:
        return len(self.stage_edges) - 1

    @property
    def hours(self) -> float:
        """Return the duration of one pass through the profiles."""
        return len(self.times) * self.step_hours

    @property
    def stage_lengths(self) -> set[int]:
        """Return the numbers of steps that stages have: the last one may be shorter."""
        return set(np.diff(self.stage_edges).tolist())

    def row_labels(self, table: str) -> np.ndarray:
        """Return the labels of a result table, which is pandapower's or one of ours."""
        return np.array(self.states.titles, dtype=object) if table == "state" else self.labels[table]

    def steps(self, stage: int) -> np.ndarray:
        return np.arange(self.stage_edges[stage], self.stage_edges[stage + 1])

    def steps_by_stage(self, stages: np.ndarray) -> np.ndarray:
        """Return a row of steps for each of some stages of one length."""
        return self.stage_edges[stages, None] + np.arange(len(self.steps(stages[0])))

    def stage_batches(self, size: int) -> list[np.ndarray]:
        """Split the stages into runs of at most `size`, within each of which all have one length."""
        ends_of_runs = np.flatnonzero(np.diff(self.stage_edges, 2)) + 1
        return np.split(np.arange(self.n_stages), np.union1d(ends_of_runs, np.arange(size, self.n_stages, size)))

    def stage_of(self, step: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.stage_edges, step, side="right") - 1
