"""A compiled stage, arranged for the solver."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pp_sdp.model.data import pinned_items
from pp_sdp.power_flow import PowerFlow
from pp_sdp.problem import Problem
from pp_sdp.solver.matrices import Matrices, widened
from pp_sdp.solver.segments import Segments, with_segments
from pp_sdp.solver.simplex import Basis


@dataclass(eq=False)
class Program:
    """Columns that only carry data are pinned: they stay out of the solver, and shift the rows' bounds instead.

    The last column is the future cost. The last rows limit the `watched` branches, at each step.
    """

    matrices: Matrices
    is_pinned: np.ndarray
    segments: Segments | None
    power_flow: PowerFlow | None  # where branch limits are added as they bind
    watched: tuple[int, ...] = ()
    basis: Basis | None = None  # where every task starts, so that no result depends on the task before
    centre: np.ndarray = field(default_factory=lambda: np.zeros(1))  # likewise for the segments
    _wider: dict[tuple[int, ...], "Program"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.free, self.pinned = np.flatnonzero(~self.is_pinned), np.flatnonzero(self.is_pinned)
        self.slot = np.cumsum(~self.is_pinned) - 1  # a free column's place among the free ones
        self.free_matrix = self.matrices.matrix[:, self.free]
        self.pinned_matrix = self.matrices.matrix[:, self.pinned]
        self._transposed: dict[str, sparse.csr_array] = {}

    @classmethod
    def arrange(cls, problem: Problem, matrices: Matrices, lazy_limits: bool) -> "Program":
        pinned = [matrices.columns[n][:, items] for n, items in pinned_items(problem).items() if n in matrices.columns]
        held = np.setdiff1d(np.concatenate([columns.ravel() for columns in pinned]), [-1])
        segments = None
        if len(curved := np.setdiff1d(np.flatnonzero(matrices.quadratic), held)):
            matrices, segments = with_segments(matrices, curved)
            held = np.r_[held, segments.centre]
        n_columns = len(matrices.cost) + 1
        matrices = widened(matrices, sparse.csr_array((0, n_columns)), np.empty(0), np.empty(0))
        power_flow = PowerFlow(problem.grid) if lazy_limits else None
        return cls(matrices, np.isin(np.arange(n_columns), held), segments, power_flow)

    @property
    def n_steps(self) -> int:
        return len(self.matrices.step_weights)

    def reduced_costs(self, name: str, columns: np.ndarray, cost: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Of some columns, which are known by `name` from then on."""
        if name not in self._transposed:
            self._transposed[name] = sparse.csr_array(self.matrices.matrix[:, columns.ravel()].T)
        return cost[:, columns] - (self._transposed[name] @ y.T).T.reshape(len(y), *columns.shape)

    def angles(self, x: np.ndarray) -> np.ndarray:
        """By case, step and node, from the injections."""
        assert self.power_flow is not None and self.matrices.injection is not None
        injection = (self.matrices.injection @ x[:, :-1].T).T
        return self.power_flow.angles(injection.reshape(len(x) * self.n_steps, -1)).reshape(len(x), self.n_steps, -1)

    def watching(self, branches: tuple[int, ...]) -> "Program":
        """This program with limits on `branches`, a list that starts with those it watches already."""
        if len(branches) == len(self.watched):
            return self
        found = self._wider.get(branches)
        if found is None:
            found = replace(self, matrices=self._limits(branches[len(self.watched) :]), watched=branches, _wider={})
            self._wider = {branches: found}
        return found

    def _limits(self, branches: tuple[int, ...]) -> Matrices:
        flow, injection, n_steps = self.power_flow, self.matrices.injection, self.n_steps
        assert flow is not None and injection is not None
        which = np.array(branches)
        factors = flow.ptdf(which)
        factors = sparse.csr_array(np.where(np.abs(factors) > 1e-9, factors, 0))
        rows = sparse.kron(sparse.eye_array(n_steps), factors, format="csr") @ injection
        by_branch = np.arange(rows.shape[0]).reshape(n_steps, -1).T.ravel()
        limit, idle = (np.repeat(mw[which], n_steps) for mw in (flow.grid.limit_mw.scale, flow.idle_flows))
        return widened(self.matrices, rows[by_branch], -limit - idle, limit - idle)
