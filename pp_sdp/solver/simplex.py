"""One linear program in HiGHS, re-solved warm for many cases. The only code that knows highspy."""

from dataclasses import dataclass

import numpy as np
from highspy import HighsBasis, HighsBasisStatus, HighsModelStatus, _Highs
from scipy import sparse

from pp_sdp.solver.bases import BasisCheck, Cases
from pp_sdp.values.curve import Curve

Basis = tuple[np.ndarray, np.ndarray]  # HiGHS's status of each column and row
Coefficients = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns, and values by case

_STATUS = np.array([HighsBasisStatus(code) for code in range(5)], dtype=object)
_BASIC = int(HighsBasisStatus.kBasic)
_DENSE_CELLS = 100_000
_OPTIONS = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
_RETRIES: tuple[dict[str, object], ...] = ({}, {"presolve": "on"}, {"solver": "ipm"})
_NONE = np.empty(0, dtype=np.int32)


@dataclass
class NoOptimum(Exception):
    """A case has no optimum. `ray` is the proof: weights on the rows if infeasible, on the columns if unbounded."""

    case: int
    status: str
    ray: np.ndarray | None


class Simplex:
    """Bounds are divided by `unit` on their way in, so that the solver's tolerances suit the problem's size."""

    def __init__(self, matrix: sparse.csr_array, unit: float, basis: Basis | None = None) -> None:
        self._unit, (m, n) = unit, matrix.shape
        self._n, self._rows = n, np.arange(m, dtype=np.int32)
        self._dense = matrix.toarray() if m * n <= _DENSE_CELLS else None
        self._curve: tuple[int, Curve, int] | None = None
        self._highs = highs = _Highs()
        self._set(_OPTIONS)
        zeros, integrality = np.zeros(max(m, n)), np.zeros(n, dtype=np.int32)
        arrays = zeros[:n], zeros[:n], zeros[:n], zeros[:m], zeros[:m], matrix.indptr[:-1], matrix.indices, matrix.data
        highs.passModel(n, m, matrix.nnz, 2, 1, 0.0, *arrays, integrality)
        if basis is not None:
            start = HighsBasis()
            start.col_status = _STATUS[basis[0]].tolist()
            start.row_status = _STATUS[np.concatenate((basis[1], np.full(m - len(basis[1]), _BASIC)))].tolist()
            start.valid, start.alien = True, False
            highs.setBasis(start)

    def basis(self) -> Basis:
        found = self._highs.getBasis()
        return np.array(found.col_status, dtype=np.int8), np.array(found.row_status, dtype=np.int8)

    def add_rows(self, rows: sparse.csr_array) -> None:
        """More rows, whose bounds the cases give from now on."""
        m, first = rows.shape[0], self._highs.getNumRow()
        self._highs.addRows(m, np.zeros(m), np.zeros(m), rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self._rows = np.concatenate((self._rows, first + np.arange(m, dtype=np.int32)))
        small = self._dense is not None and len(self._rows) * self._n <= _DENSE_CELLS
        self._dense = np.vstack((self._dense, rows.toarray())) if small else None  # type: ignore[arg-type]

    def add_curve(self, column: int, curve: Curve) -> None:
        """A convex cost on one column, as a bounded variable for each segment."""
        curve = Curve(curve.x / self._unit, curve.y / self._unit)
        k, start = len(curve.x) - 1, curve.x[:1]
        self._curve = column, curve, self._highs.getNumRow()
        self._highs.addCols(k, curve.slopes, np.zeros(k), np.diff(curve.x), 0, _NONE, _NONE, np.empty(0))
        columns = np.concatenate(([column], self._n + np.arange(k)))
        self._highs.addRows(1, start, start, k + 1, [0], columns, np.concatenate(([1.0], -np.ones(k))))

    def solve(
        self, cases: Cases, direction: np.ndarray | None = None, coefficients: Coefficients | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By case: column values, row duals, and how the duals move as the cost moves along `direction`."""
        highs, n, n_cases = self._highs, self._n, len(cases.cost)
        cases = Cases(cases.lower / self._unit, cases.upper / self._unit, cases.cost)
        lower, upper, cost = cases.lower, cases.upper, cases.cost
        every = np.arange(n, dtype=np.int32)
        highs.changeColsBounds(n, every, lower[0, :n], upper[0, :n])
        highs.changeRowsBounds(len(self._rows), self._rows, lower[0, n:], upper[0, n:])
        highs.changeColsCost(n, every, cost[0])
        differs = ((lower != lower[0]) | (upper != upper[0])).any(axis=0)
        columns, costs, rows = every[differs[:n]], every[(cost != cost[0]).any(axis=0)], self._rows[differs[n:]]
        column_low, column_high, new_cost = lower[:, columns], upper[:, columns], cost[:, costs]
        row_low, row_high = lower[:, n:][:, differs[n:]], upper[:, n:][:, differs[n:]]

        check = None
        if self._dense is not None and coefficients is None and n_cases > 3:
            along, curve = np.zeros(n) if direction is None else direction, self._curve and self._curve[:2]
            check = BasisCheck(self._dense, cases, along, curve)
        x, (y, drift) = np.empty((n_cases, n)), np.zeros((2, n_cases, len(self._rows)))
        waiting, credit = np.ones(n_cases, dtype=bool), 1 + n_cases // 10
        for case in range(n_cases):
            if not waiting[case]:
                continue
            if case and len(columns):
                highs.changeColsBounds(len(columns), columns, column_low[case], column_high[case])
            if case and len(rows):
                highs.changeRowsBounds(len(rows), rows, row_low[case], row_high[case])
            if case and len(costs):
                highs.changeColsCost(len(costs), costs, new_cost[case])
            if coefficients is not None:
                self._change(coefficients, case)
            self._run(case)
            solution = highs.getSolution()
            x[case], y[case], waiting[case] = solution.col_value[:n], np.array(solution.row_dual)[self._rows], False
            if direction is not None:
                basic = highs.getBasicVariables()[1]
                costs_of_basis = np.where((basic >= 0) & (basic < n), direction[basic % n], 0)
                drift[case] = highs.getBasisTransposeSolve(costs_of_basis)[1][self._rows]
            # A check costs about as much as a solve, so checks go on only while they find cases.
            if check is not None and credit > 0 and len(others := waiting.nonzero()[0]) > 2:
                found, *results = check.solve(self._basic(), case, x[case], y[case], others)
                x[found], y[found], drift[found], waiting[found] = *results, False
                credit += len(found) - 3 - len(others) * lower.shape[1] // 5000
        return x * self._unit, y, drift

    def _basic(self) -> np.ndarray:
        """Which columns and rows are basic, as if the curve's segments were not there."""
        n, variables = self._n, self._highs.getBasicVariables()[1]
        columns, rows = np.zeros(n, dtype=bool), np.zeros(len(variables), dtype=bool)
        columns[variables[(variables >= 0) & (variables < n)]] = True
        rows[-1 - variables[variables < 0]] = True
        if self._curve is not None and variables.max() < n and not rows[self._curve[2]]:
            columns[self._curve[0]] = False
        return np.concatenate((columns, rows[self._rows]))

    def _change(self, coefficients: Coefficients, case: int) -> None:
        rows, columns, values = coefficients
        for index in np.flatnonzero((values[case] != values[case - 1]) | (case == 0)):
            self._highs.changeCoeff(self._rows[rows[index]], columns[index], values[case, index])

    def _run(self, case: int) -> None:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() == HighsModelStatus.kOptimal:
            return
        failure = self._failure(case)
        for options in _RETRIES:
            highs.clearSolver()
            self._set(options)
            highs.run()
            self._set(_OPTIONS)
            if highs.getModelStatus() == HighsModelStatus.kOptimal:
                highs.run()  # from the basis just found, so that its factors are at hand
                if highs.getModelStatus() == HighsModelStatus.kOptimal:
                    return
            if failure.ray is None:
                failure = self._failure(case)
        raise failure

    def _failure(self, case: int) -> NoOptimum:
        status = self._highs.getModelStatus()
        if status == HighsModelStatus.kInfeasible:
            _, found, ray = self._highs.getDualRay()
            return NoOptimum(case, "infeasible", ray[self._rows] if found else None)
        if status == HighsModelStatus.kUnbounded:
            _, found, ray = self._highs.getPrimalRay()
            return NoOptimum(case, "unbounded", ray[: self._n] if found else None)
        return NoOptimum(case, self._highs.modelStatusToString(status), None)

    def _set(self, options: dict[str, object]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
