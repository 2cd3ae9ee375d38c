"""A program is a compiled stage, arranged for the solver."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_sdp.model.data import StageData
from pp_sdp.model.lazy_limits import LazyLimits
from pp_sdp.model.problem import Problem
from pp_sdp.solver.matrices import Matrices
from pp_sdp.solver.simplex import Basis

_NEGLIGIBLE_FACTOR = 1e-9  # a distribution factor below this is rounding, and would only fill its row


@dataclass(eq=False)
class Program:
    """Columns that only carry data are pinned: they stay out of the solver, and shift the rows' bounds instead.

    The last rows are the `watched` ones of the limits that are added as they bind, at each step.
    """

    matrices: Matrices
    is_pinned: np.ndarray
    unwatched: Matrices  # as compiled: without those rows
    watched: tuple[int, ...] = ()
    watched_factors: np.ndarray | None = None  # by limit and input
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
        return cls(compiled, is_pinned, compiled)

    def with_states(self, kept: np.ndarray) -> "Program":
        """Return this program with only some of its states. The columns of the others stay, as plain variables."""
        states = {name: getattr(self.matrices, name)[kept] for name in ("incoming", "outgoing")}
        return replace(self, matrices=replace(self.matrices, **states), unwatched=replace(self.unwatched, **states))

    @property
    def limits(self) -> LazyLimits | None:
        return self.matrices.limits

    @property
    def n_steps(self) -> int:
        return self.matrices.n_steps

    def bounds_and_costs(self, data: StageData) -> np.ndarray:
        """Return lower bounds, upper bounds and costs, by case and column."""
        matrices = self.matrices
        arrays = np.zeros((3, data.n_cases, matrices.n_columns + 1))
        lower, upper, cost = arrays
        lower[:, :-1] = matrices.lower
        upper[:, :-1] = matrices.upper
        cost[:, :-1] = matrices.cost
        for name, (low, high) in data.bounds.items():
            columns = matrices.columns.get(name)
            if columns is not None and columns.size:
                lower[:, columns] = low
                upper[:, columns] = high
        for name, price in data.costs.items():
            columns = matrices.columns[name]
            cost[:, columns] += price * matrices.discount[columns]
        if "input_cost" in data.network:
            by_input = data.network["input_cost"]
            cost[:, :-1] += by_input.reshape(len(by_input), -1) @ matrices.inputs * matrices.discount
        arrays[:, :, -1] = 0  # the spare column
        return arrays

    def reduced_costs(self, name: str, columns: np.ndarray, cost: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Return those of some columns, which are known by `name` from then on."""
        if name not in self._transposed:
            self._transposed[name] = sparse.csr_array(self.matrices.matrix[:, columns.ravel()].T)
        priced = (self._transposed[name] @ duals.T).T
        return cost[:, columns] - priced.reshape(len(duals), *columns.shape)

    def inputs(self, x: np.ndarray) -> np.ndarray:
        """Return the inputs of the limits, by case, step and input."""
        assert self.matrices.inputs is not None
        return (self.matrices.inputs @ x[:, :-1].T).T.reshape(len(x), self.n_steps, -1)

    def room(self, data: StageData) -> np.ndarray | None:
        """Return what the data add to the watched limits' bounds on each side, by case, step and limit."""
        if self.limits is None or self.watched_factors is None:
            return None
        room = self.limits.room(data, np.array(self.watched), self.watched_factors)
        return None if room is None else np.broadcast_to(room, (data.n_cases, self.n_steps, len(self.watched)))

    def watched_rows(self, by_row: np.ndarray) -> np.ndarray:
        """Pick the watched limits' values, by step and limit, from values by row along the last axis."""
        last = by_row[..., by_row.shape[-1] - len(self.watched) * self.n_steps :]
        return last.reshape(*by_row.shape[:-1], len(self.watched), self.n_steps).swapaxes(-1, -2)

    def watching(self, limits: tuple[int, ...]) -> "Program":
        """Return this program with these `limits`, a list that starts with those it watches already."""
        if len(limits) == len(self.watched):
            return self
        wider = self._wider
        if wider is None or wider.watched != limits:
            wider = self._wider = self._with_limits(limits)
        return wider

    def _with_limits(self, limits: tuple[int, ...]) -> "Program":
        assert self.limits is not None and self.matrices.inputs is not None
        new = self.limits.rows(np.array(limits[len(self.watched) :]))
        factors = np.where(np.abs(new.factors) > _NEGLIGIBLE_FACTOR, new.factors, 0)
        each_step = sparse.kron(sparse.eye_array(self.n_steps), sparse.csr_array(factors), format="csr")
        by_step = each_step @ self.matrices.inputs
        by_limit = by_step[np.arange(by_step.shape[0]).reshape(self.n_steps, -1).T.ravel()]
        matrices = self.matrices.widened(by_limit, new.lower.repeat(self.n_steps), new.upper.repeat(self.n_steps))
        if self.watched_factors is not None:
            factors = np.vstack([self.watched_factors, factors])
        return replace(self, matrices=matrices, watched=limits, watched_factors=factors)
