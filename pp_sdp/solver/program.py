"""A compiled stage, arranged for the solver."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_sdp.model.components.network import Grid
from pp_sdp.model.power_flow import PowerFlow
from pp_sdp.model.problem import Problem
from pp_sdp.solver.matrices import Matrices
from pp_sdp.solver.simplex import Basis

_NEGLIGIBLE_FACTOR = 1e-9  # a distribution factor below this is rounding, and would only fill its row


@dataclass(eq=False)
class Program:
    """Columns that only carry data are pinned: they stay out of the solver, and shift the rows' bounds instead.

    The last rows limit the `watched` branches, at each step.
    """

    matrices: Matrices
    is_pinned: np.ndarray
    unwatched: Matrices  # as compiled: without those rows
    power_flow: PowerFlow | None  # where branch limits are added as they bind
    watched: tuple[int, ...] = ()
    basis: Basis | None = None  # where every task starts, so that no result depends on the task before

    def __post_init__(self) -> None:
        self.free = np.flatnonzero(~self.is_pinned)
        self.pinned = np.flatnonzero(self.is_pinned)
        self.slot = np.cumsum(~self.is_pinned) - 1  # a free column's place among the free ones
        self.free_matrix = self.matrices.matrix[:, self.free]
        self.pinned_matrix = self.matrices.matrix[:, self.pinned]
        self.squares = self.matrices.quadratic[self.free]
        self._transposed: dict[str, sparse.csr_array] = {}
        self._wider: Program | None = None  # the last result of `watching`

    @classmethod
    def arrange(cls, problem: Problem, compiled: Matrices, pins_state: bool = True) -> "Program":
        pinned = [compiled.incoming] if pins_state else []
        for component in problem.active:
            pinned += [compiled.columns[name][:, items].ravel() for name, items in component.pinned().items()]
        is_pinned = np.isin(np.arange(compiled.n_columns), np.concatenate(pinned))
        power_flow = None if compiled.injection is None else PowerFlow(Grid.of(problem))
        return cls(compiled, is_pinned, compiled, power_flow)

    @property
    def n_steps(self) -> int:
        return self.matrices.n_steps

    def reduced_costs(self, name: str, columns: np.ndarray, cost: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Of some columns, which are known by `name` from then on."""
        if name not in self._transposed:
            self._transposed[name] = sparse.csr_array(self.matrices.matrix[:, columns.ravel()].T)
        priced = (self._transposed[name] @ duals.T).T
        return cost[:, columns] - priced.reshape(len(duals), *columns.shape)

    def angles(self, x: np.ndarray) -> np.ndarray:
        """By case, step and node, from the injections."""
        assert self.power_flow is not None and self.matrices.injection is not None
        injection = (self.matrices.injection @ x[:, :-1].T).T
        angles = self.power_flow.angles(injection.reshape(len(x) * self.n_steps, -1))
        return angles.reshape(len(x), self.n_steps, -1)

    def flows(self, angles: np.ndarray) -> np.ndarray:
        """By case, step and branch."""
        assert self.power_flow is not None
        n_cases, n_steps, n_nodes = angles.shape
        return self.power_flow.flows(angles.reshape(-1, n_nodes)).reshape(n_cases, n_steps, -1)

    def watched_rows(self, by_row: np.ndarray) -> np.ndarray:
        """Of values by row along the last axis, those of the watched limits, by step and branch."""
        last = by_row[..., by_row.shape[-1] - len(self.watched) * self.n_steps :]
        return last.reshape(*by_row.shape[:-1], len(self.watched), self.n_steps).swapaxes(-1, -2)

    def watching(self, branches: tuple[int, ...]) -> "Program":
        """This program with limits on `branches`, a list that starts with those it watches already."""
        if len(branches) == len(self.watched):
            return self
        wider = self._wider
        if wider is None or wider.watched != branches:
            new = np.array(branches[len(self.watched) :])
            wider = self._wider = replace(self, matrices=self._with_limits(new), watched=branches)
        return wider

    def _with_limits(self, branches: np.ndarray) -> Matrices:
        assert self.power_flow is not None and self.matrices.injection is not None
        factors = self.power_flow.ptdf(branches)
        factors = sparse.csr_array(np.where(np.abs(factors) > _NEGLIGIBLE_FACTOR, factors, 0))
        by_step = sparse.kron(sparse.eye_array(self.n_steps), factors, format="csr") @ self.matrices.injection
        by_branch = by_step[np.arange(by_step.shape[0]).reshape(self.n_steps, -1).T.ravel()]
        limit = np.repeat(self.power_flow.grid.limit_mw.scale[branches], self.n_steps)
        idle_flow = np.repeat(self.power_flow.idle_flows[branches], self.n_steps)
        return self.matrices.widened(by_branch, -limit - idle_flow, limit - idle_flow)
