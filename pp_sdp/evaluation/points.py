"""Record where some paths stand between two stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.policy.function import ValueFunction
from pp_sdp.solver.engine import distinct_rows

NO_REGIME_YET = -1  # the index of the first stage's extra function, which is used before a regime has been seen


@dataclass(frozen=True, eq=False)
class Points:
    """Points give the state of each path, and the last regime that it has seen."""

    state: np.ndarray
    regime: np.ndarray
    dual: np.ndarray | None = None  # the state's marginal cost on which the stage before acted, if paths are priced

    @classmethod
    def initial(cls, problem: Problem, n_paths: int) -> "Points":
        return cls(np.tile(problem.states.initial, (n_paths, 1)), np.full(n_paths, NO_REGIME_YET))

    def __len__(self) -> int:
        return len(self.regime)

    def __getitem__(self, paths: np.ndarray | slice) -> "Points":
        return Points(self.state[paths], self.regime[paths], None if self.dual is None else self.dual[paths])

    def where(self, mask: np.ndarray, other: "Points") -> "Points":
        """Return these points where `mask` holds, and the other's elsewhere."""
        return Points(np.where(mask[:, None], self.state, other.state), np.where(mask, self.regime, other.regime))

    def repeated(self, n_paths: int) -> "Points":
        """Return these points over and over, until there are `n_paths`."""
        return self[np.arange(n_paths) % len(self)]

    def distinct(self) -> "Points":
        return self[distinct_rows(np.column_stack([self.state, self.regime]))[0]]

    def costs(self, functions: Sequence[ValueFunction]) -> np.ndarray:
        """Return each point's cost under the function of its regime."""
        found = np.empty(len(self))
        for regime in np.unique(self.regime):
            paths = self.regime == regime
            found[paths] = functions[regime](self.state[paths])
        return found
