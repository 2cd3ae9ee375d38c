"""A solved stage, read by the names of its variables."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.data import StageData
from pp_sdp.solver.program import Program


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays by case. `x` and `costs` end in a spare column, which stands for any variable that the model lacks."""

    program: Program
    x: np.ndarray
    y: np.ndarray
    costs: np.ndarray
    slack_eur: np.ndarray  # how far the cost may lie above the optimum, through segments
    leeway: np.ndarray  # where asked for: how far the cost of the last level may fall and rise with no change

    @property
    def cost_eur(self) -> np.ndarray:
        """The operating cost, without the future's."""
        matrices, x = self.program.matrices, self.x[:, :-1]
        return matrices.offset + np.einsum("ij,ij->i", self.costs[:, :-1] + matrices.quadratic * x, x)

    def values(self, name: str) -> np.ndarray:
        return self.x[:, self.program.matrices.columns[name]]

    def reduced_costs(self, name: str) -> np.ndarray:
        columns = self.program.matrices.columns[name]
        return np.where(columns < 0, 0, self.program.reduced_costs(name, columns, self.costs, self.y))

    def least_change(self, own: StageData, other: StageData) -> np.ndarray:
        """By weak duality, the least by which each case's objective changes under each of `other`'s bounds."""
        change = np.zeros((own.n_cases, other.n_cases))
        for name, bounds in other.bounds.items():
            for side, (bound, binding) in enumerate(zip(bounds, (np.maximum, np.minimum), strict=True)):
                if not isinstance(bound, np.ndarray) or bound.ndim < 3 or name not in self.program.matrices.columns:
                    continue
                if (varies := (bound != bound[0]).any(axis=0)).any():
                    price = binding(self.reduced_costs(name)[:, varies], 0)
                    before = price * np.asarray(own.bounds[name][side])[:, varies]
                    change += price @ bound[:, varies].T - before.sum(axis=1, keepdims=True)
        return change
