"""Re-solve one linear program warm in HiGHS, for many cases. No other code knows highspy."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from highspy import HighsBasis, HighsBasisStatus, HighsModelStatus, HighsStatus, _Highs
from scipy import sparse

from pp_sdp.errors import SolveError
from pp_sdp.solver.bases import BasisCheck, Cases

Basis = tuple[np.ndarray, np.ndarray]  # HiGHS's status of each column and row

_STATUS = np.array([HighsBasisStatus(code) for code in range(5)], dtype=object)
BASIC = int(HighsBasisStatus.kBasic)
AT_LOWER = int(HighsBasisStatus.kLower)
_ROW_WISE = 2
_MINIMISE = 1
_DEVEX = 1  # steepest-edge weights would be worked out afresh for every warm start
_OPTIONS = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_dual_edge_weight_strategy": _DEVEX}
# HiGHS's usual perturbation drowns the tie-breakers, and it then takes a further pivot a storage to find them again.
_REDUCED_OPTIONS = {"dual_simplex_cost_perturbation_multiplier": 1e-3}
_RETRIES: tuple[dict[str, object], ...] = ({}, {"presolve": "on"}, {"solver": "ipm"})
_PRESOLVED_ROWS = 20_000  # with more rows and no basis to start from, presolve halves the time
_NO_INDICES = np.empty(0, dtype=np.int32)

_DENSE_CELLS = 100_000  # bases are checked in numpy only for matrices up to this size
_CHECK_COST = 3  # a check takes as long as this many solves,
_CHECKED_VALUES_PER_SOLVE = 5000  # and as one more for each so many values that it looks at


class Coefficients(NamedTuple):
    """These are entries of the matrix that differ from case to case."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray  # by case and entry


@dataclass
class NoOptimum(Exception):
    """A case has no optimum. `ray` is the proof: weights on the rows if infeasible, on the columns if unbounded."""

    case: int
    status: str
    ray: np.ndarray | None


class Simplex:
    """Bounds are divided by `unit` on their way in, so that the solver's tolerances suit the problem's size.

    A `curve` is a column and the corners of a further, convex cost on it. The cases give its slopes.
    If the program `is_reduced`, `basis` need only be nearly one.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        unit: float,
        basis: Basis | None = None,
        curve: tuple[int, np.ndarray] | None = None,
        is_reduced: bool = False,
    ) -> None:
        n_rows, n_columns = matrix.shape
        self._unit = unit
        self._n_columns = n_columns
        self._rows = np.arange(n_rows, dtype=np.int32)  # where the cases' rows stand in HiGHS
        self._dense = matrix.toarray() if n_rows * n_columns <= _DENSE_CELLS else None
        self._curve: tuple[int, np.ndarray] | None = None
        self._curve_row = -1
        self._highs = _Highs()
        self._set(_OPTIONS | _REDUCED_OPTIONS if is_reduced else _OPTIONS)
        by_column = np.zeros(n_columns)
        by_row = np.zeros(n_rows)
        status = self._highs.passModel(
            *(n_columns, n_rows, matrix.nnz, _ROW_WISE, _MINIMISE, 0.0),
            *(by_column, by_column, by_column, by_row, by_row),  # costs and bounds come with each case
            *(matrix.indptr[:-1], matrix.indices, matrix.data),
            by_column.astype(np.int32),  # no column is an integer
        )
        _check(status)
        self._needs_presolve = basis is None and n_rows > _PRESOLVED_ROWS
        if basis is not None:
            self._start_from(basis, is_reduced)
        if curve is not None:
            self._add_curve(*curve)

    def basis(self) -> Basis:
        found = self._highs.getBasis()
        return np.array(found.col_status, dtype=np.int8), np.array(found.row_status, dtype=np.int8)

    def add_rows(self, rows: sparse.csr_array) -> None:
        """Add rows, whose bounds the cases give from now on."""
        count = rows.shape[0]
        first = self._highs.getNumRow()
        zeros = np.zeros(count)
        _check(self._highs.addRows(count, zeros, zeros, rows.nnz, rows.indptr[:-1], rows.indices, rows.data))
        self._rows = np.concatenate((self._rows, first + np.arange(count, dtype=np.int32)))
        if self._dense is not None:
            is_small = len(self._rows) * self._n_columns <= _DENSE_CELLS
            self._dense = np.vstack((self._dense, rows.toarray())) if is_small else None

    def solve(
        self, cases: Cases, direction: np.ndarray | None = None, coefficients: Coefficients | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return, by case, the values, the row duals, and how those move as the cost moves along `direction`."""
        n_cases = len(cases.cost)
        cases = replace(cases, lower=cases.lower / self._unit, upper=cases.upper / self._unit)
        loader = _Loader(self._highs, cases, self._rows, coefficients)
        check = None
        if self._dense is not None and coefficients is None and n_cases > _CHECK_COST:
            along = np.zeros(self._n_columns) if direction is None else direction
            check = BasisCheck(self._dense, cases, along, self._curve)
        x = np.empty((n_cases, self._n_columns))
        y, dual_rates = np.zeros((2, n_cases, len(self._rows)))
        waiting = np.ones(n_cases, dtype=bool)
        solves_saved = 1 + n_cases // 10  # checks go on while they have saved more than they cost, from this credit
        for case in range(n_cases):
            if not waiting[case]:
                continue
            loader.load(case)
            if self._needs_presolve:
                self._find_first_basis()
            self._run(case)
            waiting[case] = False
            solution = self._highs.getSolution()
            x[case] = solution.col_value[: self._n_columns]
            y[case] = np.array(solution.row_dual)[self._rows]
            if direction is not None:
                dual_rates[case] = self._dual_rates(direction)
            if check is not None and solves_saved > 0 and len(others := waiting.nonzero()[0]) >= _CHECK_COST:
                shared = check.solve(self._basic(), case, x[case], y[case], others)
                x[shared.cases] = shared.x
                y[shared.cases] = shared.y
                dual_rates[shared.cases] = shared.dual_rates
                waiting[shared.cases] = False
                checked_values = len(others) * cases.lower.shape[1]
                solves_saved += len(shared.cases) - _CHECK_COST - checked_values // _CHECKED_VALUES_PER_SOLVE
        return x * self._unit, y, dual_rates

    def _add_curve(self, column: int, corners: np.ndarray) -> None:
        """Add a bounded column for each segment."""
        corners = corners / self._unit
        self._curve = column, corners
        self._curve_row = self._highs.getNumRow()
        widths = np.diff(corners)
        count = len(widths)
        zeros = np.zeros(count)
        _check(self._highs.addCols(count, zeros, zeros, widths, 0, _NO_INDICES, _NO_INDICES, np.empty(0)))
        columns = np.concatenate(([column], self._n_columns + np.arange(count)))
        factors = np.concatenate(([1.0], -np.ones(count)))
        _check(self._highs.addRows(1, corners[:1], corners[:1], count + 1, [0], columns, factors))

    def _start_from(self, basis: Basis, is_reduced: bool) -> None:
        column_status, row_status = basis
        later_columns = np.full(self._n_columns - len(column_status), AT_LOWER)
        later_rows = np.full(len(self._rows) - len(row_status), BASIC)
        start = HighsBasis()
        start.col_status = _STATUS[np.concatenate((column_status, later_columns))].tolist()
        start.row_status = _STATUS[np.concatenate((row_status, later_rows))].tolist()
        start.valid = True
        start.alien = is_reduced  # else it is known to be a basis, so HiGHS need not check it
        _check(self._highs.setBasis(start))

    def _find_first_basis(self) -> None:
        self._set({"presolve": "on"})
        self._highs.run()
        self._set(_OPTIONS)
        self._needs_presolve = False

    def _dual_rates(self, direction: np.ndarray) -> np.ndarray:
        basic = self._highs.getBasicVariables()[1]
        is_own_column = (basic >= 0) & (basic < self._n_columns)
        costs_of_basis = direction.take(basic, mode="clip") * is_own_column
        return self._highs.getBasisTransposeSolve(costs_of_basis)[1][self._rows]

    def _basic(self) -> np.ndarray:
        """Tell which columns and rows are basic, as if the curve's segments were not there."""
        basic = self._highs.getBasicVariables()[1]  # row `i` stands as -1 - i
        columns = np.zeros(self._n_columns, dtype=bool)
        columns[basic[(basic >= 0) & (basic < self._n_columns)]] = True
        rows = np.zeros(len(basic), dtype=bool)
        rows[-1 - basic[basic < 0]] = True
        has_basic_segment = basic.max() >= self._n_columns
        if self._curve is not None and not has_basic_segment and not rows[self._curve_row]:
            columns[self._curve[0]] = False  # it stands on a corner
        return np.concatenate((columns, rows[self._rows]))

    def _run(self, case: int) -> None:
        if self._finds_optimum():
            return
        failure = self._failure(case)
        for options in _RETRIES:
            self._highs.clearSolver()
            self._set(options)
            succeeded = self._finds_optimum()
            self._set(_OPTIONS)
            if succeeded and self._finds_optimum():  # again from the basis just found, so that its factors are at hand
                return
            if failure.ray is None:
                failure = self._failure(case)
        raise failure

    def _finds_optimum(self) -> bool:
        return self._highs.run() != HighsStatus.kError and self._highs.getModelStatus() == HighsModelStatus.kOptimal

    def _failure(self, case: int) -> NoOptimum:
        status = self._highs.getModelStatus()
        if status == HighsModelStatus.kInfeasible:
            _, found, ray = self._highs.getDualRay()
            return NoOptimum(case, "infeasible", ray[self._rows] if found else None)
        if status == HighsModelStatus.kUnbounded:
            _, found, ray = self._highs.getPrimalRay()
            return NoOptimum(case, "unbounded", ray[: self._n_columns] if found else None)
        return NoOptimum(case, self._highs.modelStatusToString(status), None)

    def _set(self, options: dict[str, object]) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value))


class _Loader:
    """Hand cases to HiGHS: all of the first, and of the others only what differs."""

    def __init__(self, highs: _Highs, cases: Cases, rows: np.ndarray, coefficients: Coefficients | None) -> None:
        self._highs = highs
        self._cases = cases
        self._all_rows = rows
        self._coefficients = coefficients
        self._n_columns = cases.cost.shape[1]
        bounds_differ = ((cases.lower != cases.lower[0]) | (cases.upper != cases.upper[0])).any(axis=0)
        self._cost = cases.cost if cases.curve_slopes is None else np.hstack((cases.cost, cases.curve_slopes))
        costs_differ = (self._cost != self._cost[0]).any(axis=0)
        self._columns = np.flatnonzero(bounds_differ[: self._n_columns]).astype(np.int32)
        self._costs = np.flatnonzero(costs_differ).astype(np.int32)
        self._row_places = self._n_columns + np.flatnonzero(bounds_differ[self._n_columns :])
        self._rows = rows[self._row_places - self._n_columns]

    def load(self, case: int) -> None:
        highs = self._highs
        lower = self._cases.lower[case]
        upper = self._cases.upper[case]
        cost = self._cost[case]
        if case == 0:
            n = self._n_columns
            every_column = np.arange(len(cost), dtype=np.int32)
            _check(highs.changeColsBounds(n, every_column[:n], lower[:n], upper[:n]))
            _check(highs.changeRowsBounds(len(self._all_rows), self._all_rows, lower[n:], upper[n:]))
            _check(highs.changeColsCost(len(cost), every_column, cost))
        else:
            if len(self._columns):
                _check(
                    highs.changeColsBounds(
                        len(self._columns), self._columns, lower[self._columns], upper[self._columns]
                    )
                )
            if len(self._rows):
                _check(
                    highs.changeRowsBounds(
                        len(self._rows), self._rows, lower[self._row_places], upper[self._row_places]
                    )
                )
            if len(self._costs):
                _check(highs.changeColsCost(len(self._costs), self._costs, cost[self._costs]))
        if self._coefficients is not None:
            rows, columns, values = self._coefficients
            for entry in np.flatnonzero((values[case] != values[case - 1]) | (case == 0)):
                _check(highs.changeCoeff(self._all_rows[rows[entry]], columns[entry], values[case, entry]))


def _check(status: HighsStatus) -> None:
    """Raise if HiGHS has refused a change. It would go on to solve the program as it was before."""
    if status == HighsStatus.kError:
        raise SolveError("The solver refuses a number in this study. Look for extreme reactances, limits or costs.")
