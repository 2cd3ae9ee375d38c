"""These duals take the place of a stage's own. Alone a stage often has many, and only some suit the whole study."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Trials(NamedTuple):
    """Each case is followed by its copies at other incoming states, which then take few pivots or none."""

    case: np.ndarray
    state: np.ndarray
    weight: np.ndarray  # on its duals
    own: np.ndarray  # by case: its place among these

    @classmethod
    def none(cls, state: np.ndarray) -> "Trials":
        cases = np.arange(len(state))
        return cls(cases, state, np.ones(len(state)), cases)


@dataclass(frozen=True, eq=False)
class MixedDuals:
    """Take a weighted mean of the duals that each case has at some other incoming states.

    A case whose weights are all 0 keeps its own.
    """

    states: np.ndarray  # by case, trial and item
    weights: np.ndarray  # by case and trial
    limits: tuple[int, ...] = ()  # it needs none but those that the solves add

    @property
    def keys(self) -> list[np.ndarray]:
        """Return the arrays by case that tell cases apart."""
        return [self.states.reshape(len(self.states), -1), self.weights]

    def of_cases(self, cases: np.ndarray) -> "MixedDuals":
        return MixedDuals(self.states[cases], self.weights[cases])

    def trials(self, state: np.ndarray) -> Trials:
        states = np.concatenate([state[:, None], self.states], axis=1)
        weights = np.column_stack([~self.weights.any(axis=1), self.weights])
        is_own = np.arange(weights.shape[1]) == 0
        case, trial = np.nonzero((weights > 0) | is_own)
        return Trials(case, states[case, trial], weights[case, trial], np.flatnonzero(trial == 0))

    def chosen(self, trials: Trials, y: np.ndarray, active_limits: tuple[int, ...]) -> np.ndarray:
        """Return the duals by case, given those of the `trials` in a program with these limits."""
        return np.add.reduceat(trials.weight[:, None] * y, trials.own)


@dataclass(frozen=True, eq=False)
class GivenDuals:
    """These are one stage's duals in a program of many stages, which hold for every case."""

    of_rows: np.ndarray  # by row of the compiled stage
    limits: tuple[int, ...]  # the numbers of the limits that were added to that program
    of_limits: np.ndarray  # by step and limit

    @property
    def keys(self) -> list[np.ndarray]:
        return []

    def of_cases(self, cases: np.ndarray) -> "GivenDuals":
        return self

    def trials(self, state: np.ndarray) -> Trials:
        return Trials.none(state)

    def chosen(self, trials: Trials, y: np.ndarray, active_limits: tuple[int, ...]) -> np.ndarray:
        by_limit = np.zeros((len(active_limits), len(self.of_limits)))
        by_limit[[active_limits.index(limit) for limit in self.limits]] = self.of_limits.T
        return np.tile(np.concatenate([self.of_rows, by_limit.ravel()]), (len(y), 1))


Duals = MixedDuals | GivenDuals
