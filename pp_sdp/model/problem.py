"""A study as frozen plain arrays. Everything after the converter works on these alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.model.varying import Drivers
from pp_sdp.uncertainty.process import Process

if TYPE_CHECKING:
    from pp_sdp.model.component import Component


@dataclass(frozen=True, eq=False)
class Problem:
    """A whole study. ``Storages.of(problem)`` and the like fetch one of its components."""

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
        """The components that have any items. A study pays nothing for the others."""
        return [component for component in self.components.values() if len(component)]

    @cached_property
    def states(self) -> StateVector:
        kinds = [state for component in self.active for state in component.states()]
        return StateVector([kind for kind in kinds if not (kind.is_energy and self.storages_are_idle)])

    @property
    def n_stages(self) -> int:
        return len(self.stage_edges) - 1

    @property
    def hours(self) -> float:
        """Of one pass through the profiles."""
        return len(self.times) * self.step_hours

    @property
    def stage_lengths(self) -> set[int]:
        """The numbers of steps that stages have: the last one may be shorter."""
        return set(np.diff(self.stage_edges).tolist())

    def row_labels(self, table: str) -> np.ndarray:
        """Those of a result table, which is pandapower's or one of ours."""
        return np.array(self.states.titles, dtype=object) if table == "state" else self.labels[table]

    def steps(self, stage: int) -> np.ndarray:
        return np.arange(self.stage_edges[stage], self.stage_edges[stage + 1])

    def stage_of(self, step: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.stage_edges, step, side="right") - 1
