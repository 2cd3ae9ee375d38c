"""Duals that take the place of a stage's own. Alone a stage often has many, and only some suit the whole study."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.data import StageData, stage_data
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.stage import StageSolver


@dataclass(frozen=True, eq=False)
class MixedDuals:
    """A weighted mean of the duals that each case has at some other incoming states.

    A case whose weights are all 0 keeps its own.
    """

    states: np.ndarray  # by case, trial and item
    weights: np.ndarray  # by case and trial

    @property
    def keys(self) -> list[np.ndarray]:
        """The arrays by case that tell cases apart."""
        return [self.states.reshape(len(self.states), -1), self.weights]

    def of_cases(self, cases: np.ndarray) -> "MixedDuals":
        return MixedDuals(self.states[cases], self.weights[cases])

    def solve(
        self, solver: StageSolver, data: StageData, steps: np.ndarray, noise: np.ndarray, state: np.ndarray
    ) -> Solution:
        """Solve each case, and straight after it its trials, which then take few pivots or none."""
        states = np.concatenate([state[:, None], self.states], axis=1)
        weights = np.column_stack([~self.weights.any(axis=1), self.weights])
        is_own = np.arange(weights.shape[1]) == 0
        case, trial = np.nonzero((weights > 0) | is_own)
        if len(solver.weights) > 1:
            solver.weights = solver.weights[case]
        found = solver.solve(stage_data(solver.problem, steps, noise[case], states[case, trial]))
        own = np.flatnonzero(trial == 0)
        y = np.add.reduceat(weights[case, trial, None] * found.y, own)
        return solver.with_duals(found.x[own], found.costs[own], y, data)


@dataclass(frozen=True, eq=False)
class GivenDuals:
    """One stage's duals in a program of many stages, which hold for every case."""

    of_rows: np.ndarray  # by row of the compiled stage
    limits: tuple[int, ...]  # the numbers of the limits that were added to that program
    of_limits: np.ndarray  # by step and limit

    @property
    def keys(self) -> list[np.ndarray]:
        return []

    def of_cases(self, cases: np.ndarray) -> "GivenDuals":
        return self

    def solve(
        self, solver: StageSolver, data: StageData, steps: np.ndarray, noise: np.ndarray, state: np.ndarray
    ) -> Solution:
        own = solver.solve(data)
        solver.watch(self.limits)
        active = solver.program.watched
        by_limit = np.zeros((len(active), data.n_steps))
        by_limit[[active.index(limit) for limit in self.limits]] = self.of_limits.T
        y = np.tile(np.r_[self.of_rows, by_limit.ravel()], (data.n_cases, 1))
        return solver.with_duals(own.x, own.costs, y, data)


Duals = MixedDuals | GivenDuals
