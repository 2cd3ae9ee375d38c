"""The outcomes of a stage under all regimes, and the points (a state and a regime) from which it is solved."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.model.states import StateVector
from pp_sdp.policy.blend import Future
from pp_sdp.policy.policy import outcome_chances
from pp_sdp.solver.engine import distinct_rows

_SLOW_DRIFT = 0.05  # of a state's range
_NO_DRIFT = 1e-7
_SIGNIFICANT = 3  # standard errors

START = -1  # the last regime seen before any has been: it picks the first stage's last function


class Outcomes:
    """Every pair of a regime and an outcome of the noise under it, in one stage."""

    def __init__(self, problem: Problem, stage: int) -> None:
        by_regime = [noise.outcomes.values for noise in problem.process.noise[stage]]
        counts = [len(values) for values in by_regime]
        self.noise = np.vstack(by_regime)  # by outcome and name
        self.regime = np.repeat(np.arange(len(counts)), counts)  # by outcome
        self.first = np.cumsum(counts) - counts  # by regime: the number of its first outcome
        self.chances = outcome_chances(problem, stage)  # by last regime seen and outcome

    def __len__(self) -> int:
        return len(self.regime)

    def in_solving_order(
        self, wanted: np.ndarray, state: np.ndarray, by_outcome: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points and the outcomes that a mask marks, in an order in which each solve is like the one before.

        It goes to and fro through the outcomes of one point after another, or the other way round if `by_outcome`.
        """
        point, outcome = np.nonzero(wanted)
        outer = np.argsort(np.argsort(state.sum(axis=1), kind="stable"))[point]
        inner = np.argsort(np.argsort(self.noise.sum(axis=1), kind="stable"))[outcome]
        if by_outcome:
            outer, inner = inner, outer
        order = np.lexsort((inner * (-1) ** outer, outer))
        return point[order], outcome[order]


@dataclass(frozen=True, eq=False)
class Points:
    """Where some paths stand between two stages: their state, and the last regime that they have seen."""

    state: np.ndarray
    regime: np.ndarray

    @classmethod
    def initial(cls, problem: Problem, n_paths: int) -> "Points":
        return cls(np.tile(problem.states.initial, (n_paths, 1)), np.full(n_paths, START))

    def __len__(self) -> int:
        return len(self.regime)

    def __getitem__(self, paths: np.ndarray | slice) -> "Points":
        return Points(self.state[paths], self.regime[paths])

    def where(self, mask: np.ndarray, other: "Points") -> "Points":
        """These points where `mask` holds, and the other's elsewhere."""
        return Points(np.where(mask[:, None], self.state, other.state), np.where(mask, self.regime, other.regime))

    def repeated(self, n_paths: int) -> "Points":
        """These points over and over, until there are `n_paths`."""
        return self[np.arange(n_paths) % len(self)]

    def distinct(self) -> "Points":
        return self[distinct_rows(np.column_stack([self.state, self.regime]))[0]]

    def costs(self, functions: list[Future]) -> np.ndarray:
        """Each point's cost under the function of its regime."""
        found = np.empty(len(self))
        for regime in np.unique(self.regime):
            paths = self.regime == regime
            found[paths] = functions[regime](self.state[paths])
        return found


def slow_drift(states: StateVector, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From how far each path has `moved`: each state's drift, or 0 if it may be chance, and whether it moves slowly."""
    drift = moved.mean(axis=0)
    error = moved.std(axis=0) / np.sqrt(len(moved))
    is_real = np.abs(drift) > _SIGNIFICANT * error + _NO_DRIFT * states.span
    return drift * is_real, np.abs(moved).max(axis=0) < _SLOW_DRIFT * states.span
