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

    def put_into(
        self, own: Solution, solver: StageSolver, data: StageData, steps: np.ndarray, noise: np.ndarray
    ) -> Solution:
        case, trial = np.nonzero(self.weights)
        if not len(case):
            return own
        if len(solver.weights) > 1:
            solver.weights = solver.weights[case]
        trials = solver.solve(stage_data(solver.problem, steps, noise[case], self.states[case, trial]))
        y = np.zeros((data.n_cases, trials.y.shape[1]))
        y[:, : own.y.shape[1]] = own.y  # limits that the trials have added do not bind in the others
        y[case] = 0
        np.add.at(y, case, self.weights[case, trial, None] * trials.y)
        return solver.with_duals(own, data, y)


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

    def put_into(
        self, own: Solution, solver: StageSolver, data: StageData, steps: np.ndarray, noise: np.ndarray
    ) -> Solution:
        solver.watch(self.limits)
        active = solver.program.watched
        by_limit = np.zeros((len(active), data.n_steps))
        by_limit[[active.index(limit) for limit in self.limits]] = self.of_limits.T
        return solver.with_duals(own, data, np.tile(np.r_[self.of_rows, by_limit.ravel()], (data.n_cases, 1)))


Duals = MixedDuals | GivenDuals
