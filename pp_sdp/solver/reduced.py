"""Make a linear program smaller before HiGHS sees it. HiGHS's own presolve cannot be used with a warm start.

Two thirds of a storage's rows seldom matter, and they make its vertices degenerate. So three things are taken out:
columns that are fixed at 0, columns that a short equation defines and keeps within their bounds, and inequalities
between two bounded columns. The last are put back when a solution breaks them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_sdp.solver.bases import Cases
from pp_sdp.solver.matrices import stacked
from pp_sdp.solver.simplex import AT_LOWER, BASIC, Basis, Coefficients, NoOptimum, Simplex
from pp_sdp.tolerances import PRIMAL_FEASIBILITY

_SHORT_EQUATION = 3  # entries: substituting from a longer one would fill the matrix
_MANY_STATE_STEPS = 80  # with fewer, the reduction takes longer than it saves


def reduction_pays(n_states: int, n_steps: int) -> bool:
    return n_states > 1 and n_states * n_steps >= _MANY_STATE_STEPS


class _Definitions(NamedTuple):
    """These are columns, each with the equation that defines it and its factor there."""

    columns: np.ndarray
    rows: np.ndarray
    factors: np.ndarray


class Reduced:
    """This takes and gives what a `Simplex` does."""

    def __init__(
        self, matrix: sparse.csr_array, unit: float, basis: Basis | None, curve: tuple[int, np.ndarray] | None
    ) -> None:
        self._matrix = matrix
        self._unit = unit
        self._basis = basis
        self._curve = curve
        self._solver: _Reduction | Simplex | None = None  # the first cases decide

    def basis(self) -> Basis:
        assert self._solver is not None
        return self._solver.basis()

    def add_rows(self, rows: sparse.csr_array) -> None:
        self._matrix = stacked(self._matrix, rows)
        if self._solver is not None:
            self._solver.add_rows(rows)

    def solve(
        self, cases: Cases, direction: np.ndarray | None = None, coefficients: Coefficients | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if coefficients is None and not isinstance(self._solver, Simplex):
            if self._solver is None or not self._solver.holds_for(cases):
                self._solver = _Reduction(self._matrix, self._unit, self._basis, self._curve, cases)
            try:
                return self._solver.solve(cases, direction)
            except NoOptimum:
                pass  # the proof must be in terms of the whole program
        if not isinstance(self._solver, Simplex):
            self._solver = Simplex(self._matrix, self._unit, self._basis, self._curve)
        return self._solver.solve(cases, direction, coefficients)


class _Reduction:
    """This holds the smaller program for some cases, and the way back from its solutions."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        unit: float,
        basis: Basis | None,
        curve: tuple[int, np.ndarray] | None,
        cases: Cases,
    ) -> None:
        n_rows, n_columns = matrix.shape
        self._matrix = matrix
        self._unit = unit
        must_stay = np.arange(n_columns) == (-1 if curve is None else curve[0])
        self._is_zero = _are_zero(cases) & ~must_stay
        self._defined = _independent(matrix, _definitions(matrix, cases, ~self._is_zero & ~must_stay))
        self._equations = matrix[self._defined.rows]
        is_kept = ~self._is_zero
        is_kept[self._defined.columns] = False
        self._columns = np.flatnonzero(is_kept)
        self._lazy_rows = _pair_limits(matrix, cases)
        self._rows = np.setdiff1d(np.arange(n_rows), np.r_[self._defined.rows, self._lazy_rows], assume_unique=True)

        # All columns are `expansion` times those that are kept, plus `placement` times the equations' right sides.
        cells = self._defined.columns, np.arange(len(self._defined.rows))
        self._placement = sparse.csr_array((1 / self._defined.factors, cells), shape=(n_columns, len(cells[1])))
        whole = sparse.eye_array(n_columns, format="csr") - self._placement @ self._equations
        self._expansion = sparse.csr_array(whole[:, self._columns])

        if curve is not None:
            curve = int(self._columns.searchsorted(curve[0])), curve[1]
        self._simplex = Simplex(
            self._reduced_rows(self._rows), unit, self._reduced_basis(basis), curve, is_reduced=True
        )

    def holds_for(self, cases: Cases) -> bool:
        return bool(_are_zero(cases)[self._is_zero].all() and _are_implied(self._matrix, cases, self._defined).all())

    def basis(self) -> Basis:
        n_rows, n_columns = self._matrix.shape
        columns = np.full(n_columns, AT_LOWER, dtype=np.int8)
        rows = np.full(n_rows, BASIC, dtype=np.int8)
        columns[self._defined.columns] = BASIC
        rows[self._defined.rows] = AT_LOWER
        columns[self._columns], rows[self._rows] = self._simplex.basis()
        return columns, rows

    def add_rows(self, rows: sparse.csr_array) -> None:
        first = self._matrix.shape[0]
        self._matrix = stacked(self._matrix, rows)
        self._include(np.arange(first, self._matrix.shape[0]))

    def solve(self, cases: Cases, direction: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        n_rows, n_columns = self._matrix.shape
        row_lower = cases.lower[:, n_columns:]
        row_upper = cases.upper[:, n_columns:]
        offset = _times(self._placement, row_lower[:, self._defined.rows])
        shift = _times(self._matrix, offset)
        cost = _times(self._expansion.T, cases.cost)
        along = None if direction is None else self._expansion.T @ direction
        x = np.empty(cases.cost.shape)
        y, dual_rates = np.zeros((2, len(x), n_rows))
        waiting = np.arange(len(x))
        while len(waiting):
            lower = np.hstack([cases.lower[:, self._columns], (row_lower - shift)[:, self._rows]])
            upper = np.hstack([cases.upper[:, self._columns], (row_upper - shift)[:, self._rows]])
            cells = np.ix_(waiting, self._rows)
            slopes = None if cases.curve_slopes is None else cases.curve_slopes[waiting]
            kept, y[cells], dual_rates[cells] = self._simplex.solve(
                Cases(lower[waiting], upper[waiting], cost[waiting], slopes), along
            )
            x[waiting] = _times(self._expansion, kept) + offset[waiting]
            lazy = np.ix_(waiting, self._lazy_rows)
            activity = _times(self._matrix, x[waiting])[:, self._lazy_rows]
            is_broken = (
                np.maximum(row_lower[lazy] - activity, activity - row_upper[lazy]) > PRIMAL_FEASIBILITY * self._unit
            )
            waiting = waiting[is_broken.any(axis=1)]
            if len(waiting):
                self._include(self._lazy_rows[is_broken.any(axis=0)])
        self._add_duals_of_definitions(y, cases.cost)
        if direction is not None:
            self._add_duals_of_definitions(dual_rates, direction)
        return x, y, dual_rates

    def _add_duals_of_definitions(self, y: np.ndarray, cost: np.ndarray) -> None:
        """A defined column is basic, so its reduced cost is 0."""
        y[:, self._defined.rows] = _times(self._placement.T, cost - _times(self._matrix.T, y))

    def _include(self, rows: np.ndarray) -> None:
        self._simplex.add_rows(self._reduced_rows(rows))
        self._rows = np.r_[self._rows, rows]
        self._lazy_rows = np.setdiff1d(self._lazy_rows, rows)

    def _reduced_rows(self, rows: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self._matrix[rows] @ self._expansion)

    def _reduced_basis(self, basis: Basis | None) -> Basis | None:
        if basis is None:
            return None
        columns, rows = basis
        return columns[self._columns[self._columns < len(columns)]], rows[self._rows[self._rows < len(rows)]]


def _are_zero(cases: Cases) -> np.ndarray:
    n_columns = cases.cost.shape[1]
    return (cases.lower[:, :n_columns].min(axis=0) == 0) & (cases.upper[:, :n_columns].max(axis=0) == 0)


def _pair_limits(matrix: sparse.csr_array, cases: Cases) -> np.ndarray:
    """Return the inequalities between two bounded columns."""
    n_columns = matrix.shape[1]
    width = (cases.upper - cases.lower).max(axis=0)
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (width[n_columns:] > 0))
    pairs = matrix.indices[matrix.indptr[rows, None] + np.arange(2)]
    return rows[np.isfinite(width[pairs]).all(axis=1)]


def _definitions(matrix: sparse.csr_array, cases: Cases, may_go: np.ndarray) -> _Definitions:
    """Return each entry of a short equation that keeps the entry's column within its bounds."""
    lengths = np.diff(matrix.indptr)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    is_short = (lengths[rows] <= _SHORT_EQUATION) & may_go[matrix.indices] & (matrix.data != 0)
    entries = _Definitions(matrix.indices[is_short], rows[is_short], matrix.data[is_short])
    are_implied = _are_implied(matrix, cases, entries)
    return _Definitions(*(array[are_implied] for array in entries))


def _are_implied(matrix: sparse.csr_array, cases: Cases, entries: _Definitions) -> np.ndarray:
    """Mark the entries whose row is in every case an equation, whose other columns keep them within their bounds."""
    n_columns = matrix.shape[1]
    others = matrix[entries.rows]
    entry = np.repeat(np.arange(len(entries.rows)), np.diff(others.indptr))
    factors = -others.data / entries.factors[entry] * (others.indices != entries.columns[entry])
    others = sparse.csr_array((factors, others.indices, others.indptr), others.shape)
    rising = others.maximum(0)  # these hold no zeros, which would meet infinite bounds
    falling = others.minimum(0)
    lower = cases.lower[:, :n_columns]
    upper = cases.upper[:, :n_columns]
    right_side = cases.lower[:, n_columns + entries.rows]
    is_equation = right_side == cases.upper[:, n_columns + entries.rows]
    constant = np.where(is_equation, right_side, 0) / entries.factors
    least = constant + _times(rising, lower) + _times(falling, upper)
    most = constant + _times(rising, upper) + _times(falling, lower)
    is_within = (least >= lower[:, entries.columns]) & (most <= upper[:, entries.columns])
    return (is_equation & is_within).all(axis=0)


def _independent(matrix: sparse.csr_array, entries: _Definitions) -> _Definitions:
    """Return the entries that can be substituted all at once: no equation holds a column that another defines."""
    chosen = np.unique(entries.rows, return_index=True)[1]
    chosen = chosen[np.unique(entries.columns[chosen], return_index=True)[1]]
    is_defined = np.zeros(matrix.shape[1])
    is_defined[entries.columns[chosen]] = 1
    n_defined = (matrix[entries.rows[chosen]] != 0) @ is_defined
    return _Definitions(*(array[chosen[n_defined == 1]] for array in entries))


def _times(matrix: sparse.sparray, by_case: np.ndarray) -> np.ndarray:
    return (matrix @ by_case.T).T
