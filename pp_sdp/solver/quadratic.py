"""Solves programs with quadratic costs in PIQP. This is the only module that uses that solver.

PIQP is an interior-point method. If several solutions are optimal it returns one between them, and if it fails it gives
no proof of the cause. In both cases a linear program is then solved with the simplex method.
"""

from dataclasses import replace

import numpy as np
import piqp
from scipy import sparse

from pp_sdp.solver.bases import Cases
from pp_sdp.solver.matrices import stacked
from pp_sdp.solver.simplex import Basis, Coefficients, NoOptimum, Simplex

# In the solver's units, in which a typical power is about 100.
_LEEWAY = 1e-5  # of a curved variable in the linear program: far above both solvers' errors, and far below notice
_VAST = 1e9
_PRICE_TOLERANCE = 1e-5  # of the highest marginal cost
_DEAR = 20  # times the curved variables' linear costs: a variable this dear, such as shedding, is seldom used
# PIQP can take a sound program for an infeasible one. The simplex method decides that, so retries do not look for it.
_PERSIST = {"eps_primal_inf": 1e-14, "eps_dual_inf": 1e-14, "iterative_refinement_always_enabled": True}
_RETRIES: tuple[dict[str, float], ...] = (
    {},
    _PERSIST | {"preconditioner_scale_cost": True},
    _PERSIST | {"preconditioner_iter": 0},
    _PERSIST | {"eps_abs": 1e-6, "eps_rel": 1e-8, "eps_duality_gap_rel": 1e-8},
)


class Quadratic:
    """Takes what a `Simplex` takes, and adds `squares` times each column's square to the cost."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        squares: np.ndarray,
        unit: float,
        basis: Basis | None,
        curve: tuple[int, np.ndarray] | None,
    ) -> None:
        self._matrix = matrix
        self._squares = squares
        self._unit = unit
        self._simplex = Simplex(matrix, unit, basis, curve)
        self._curve = curve

    def basis(self) -> Basis:
        return self._simplex.basis()

    def add_rows(self, rows: sparse.csr_array) -> None:
        self._matrix = stacked(self._matrix, rows)
        self._simplex.add_rows(rows)

    def solve(
        self, cases: Cases, direction: np.ndarray | None = None, coefficients: Coefficients | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`direction` holds tie-breakers, which are part of the cases' costs."""
        true_cases = cases if direction is None else replace(cases, cost=cases.cost - direction)
        x, y = self._interior_solutions(true_cases, coefficients)
        if direction is None:
            return x, y, np.zeros(y.shape)
        # The curved variables have one optimum. Held there, at their marginal costs, they leave a linear program.
        marginal_cost = cases.cost + 2 * self._squares * x
        held = self._held(cases, x, _LEEWAY * self._unit, marginal_cost)
        x, vertex_duals, dual_rates = self._simplex.solve(held, direction, coefficients)
        # Where prices are not unique, a vertex gives those that linear costs would. But the holding may bend them.
        are_sound = self._are_optimal_duals(true_cases, x, vertex_duals - dual_rates)
        return x, np.where(are_sound[:, None], vertex_duals, y + dual_rates), dual_rates

    def _are_optimal_duals(self, cases: Cases, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """By case: whether no curved variable would gain from a move that its true bounds allow."""
        curved = np.flatnonzero(self._squares)
        marginal_cost = (cases.cost + 2 * self._squares * x)[:, curved]
        reduced_cost = marginal_cost - (y @ self._matrix)[:, curved]
        can_fall = (x - cases.lower[:, : x.shape[1]])[:, curved] > 2 * _LEEWAY * self._unit
        can_rise = (cases.upper[:, : x.shape[1]] - x)[:, curved] > 2 * _LEEWAY * self._unit
        gain = np.maximum(reduced_cost * can_fall, -reduced_cost * can_rise)
        return gain.max(axis=1) <= _PRICE_TOLERANCE * np.abs(marginal_cost).max(axis=1)

    def _held(self, cases: Cases, x: np.ndarray, leeway: float, cost: np.ndarray) -> Cases:
        """With the curved variables kept within `leeway` of `x`."""
        curved = np.flatnonzero(self._squares)
        lower = cases.lower.copy()
        upper = cases.upper.copy()
        centre = x[:, curved].clip(lower[:, curved], upper[:, curved])
        lower[:, curved] = np.maximum(lower[:, curved], centre - leeway)
        upper[:, curved] = np.minimum(upper[:, curved], centre + leeway)
        return Cases(lower, upper, cost, cases.curve_slopes)

    def _interior_solutions(self, cases: Cases, coefficients: Coefficients | None) -> tuple[np.ndarray, np.ndarray]:
        x = np.zeros(cases.cost.shape)
        y = np.empty((len(x), self._matrix.shape[0]))
        n_solved = self._solve_without_dear_variables(cases, x, y) if coefficients is None else 0
        if n_solved == len(x):
            return x, y
        program = _Program(self._matrix, self._squares, self._unit, self._curve, cases)
        for case in range(n_solved, len(x)):
            if coefficients is not None:
                program.change(coefficients.rows, coefficients.columns, coefficients.values[case])
            status = program.solve(case, _RETRIES)
            if status != piqp.PIQP_SOLVED:
                # If there is a cause to name, the linear program has it too.
                bounded = self._held(cases, np.zeros(x.shape), _VAST * self._unit, cases.cost)
                self._simplex.solve(bounded, None, coefficients)
                raise NoOptimum(case, status.name, None)
            x[case], y[case] = program.solution()
        return x, y

    def _solve_without_dear_variables(self, cases: Cases, x: np.ndarray, y: np.ndarray) -> int:
        """That halves the time. Fills `x` and `y` up to the first case that needs one, and returns its number."""
        n_columns = x.shape[1]
        is_dear = cases.cost.min(axis=0) > _DEAR * np.abs(cases.cost[:, self._squares > 0]).max()
        left_out = is_dear & (self._squares == 0) & ~cases.lower[:, :n_columns].any(axis=0)
        curve = self._curve
        if curve is not None:
            left_out[curve[0]] = False
            curve = int(np.count_nonzero(~left_out[: curve[0]])), curve[1]
        if not left_out.any():
            return 0
        kept = np.r_[~left_out, np.ones(y.shape[1], dtype=bool)]
        lean_cases = Cases(cases.lower[:, kept], cases.upper[:, kept], cases.cost[:, ~left_out], cases.curve_slopes)
        program = _Program(self._matrix[:, ~left_out], self._squares[~left_out], self._unit, curve, lean_cases)
        transposed = sparse.csr_array(self._matrix[:, left_out].T)
        for case in range(len(x)):
            if program.solve(case, _RETRIES[:1]) != piqp.PIQP_SOLVED:
                return case
            x[case, ~left_out], y[case] = program.solution()
            can_rise = cases.upper[case, :n_columns][left_out] > 0
            if (can_rise & (transposed @ y[case] > cases.cost[case, left_out])).any():
                return case
        return len(x)


class _Program:
    """Some cases in PIQP's form, which keeps equations apart from the other rows. It is set up once, and updated."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        squares: np.ndarray,
        unit: float,
        curve: tuple[int, np.ndarray] | None,
        cases: Cases,
    ) -> None:
        n_rows, n_columns = matrix.shape
        self._unit = unit
        self._n_columns = n_columns
        row_lower = cases.lower[:, n_columns:] / unit
        row_upper = cases.upper[:, n_columns:] / unit
        self._is_equation = (row_lower == row_upper).all(axis=0)
        self._is_limit = ~self._is_equation & (np.isfinite(row_lower) | np.isfinite(row_upper)).any(axis=0)
        self._arrays = {
            "c": cases.cost,
            "b": row_lower[:, self._is_equation],
            "h_l": row_lower[:, self._is_limit],
            "h_u": row_upper[:, self._is_limit],
            "x_l": cases.lower[:, :n_columns] / unit,
            "x_u": cases.upper[:, :n_columns] / unit,
        }
        self._curve_row = sparse.csr_array((0, n_columns))
        if curve is not None:
            self._add_curve(*curve)
            self._arrays["c"] = np.hstack([cases.cost, np.asarray(cases.curve_slopes)])
        width = self._curve_row.shape[1]
        self._matrix = sparse.csr_array((matrix.data.copy(), matrix.indices, matrix.indptr), shape=(n_rows, width))
        self._hessian = sparse.csc_matrix(sparse.diags_array(np.pad(2 * unit * squares, (0, width - n_columns))))
        self._hessian.eliminate_zeros()
        self._solver: piqp.SparseSolver | None = None

    def _add_curve(self, column: int, corners: np.ndarray) -> None:
        """As a bounded column for each segment."""
        widths = np.diff(corners) / self._unit
        row = np.r_[np.arange(self._n_columns) == column, -np.ones(len(widths))]
        self._curve_row = sparse.csr_array(row[None])
        more = {"b": corners[:1] / self._unit, "x_l": 0 * widths, "x_u": widths}
        for name, values in more.items():
            self._arrays[name] = np.hstack([self._arrays[name], np.tile(values, (len(self._arrays[name]), 1))])

    def change(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        self._matrix[rows, columns] = values
        self._solver = None

    def solve(self, case: int, attempts: tuple[dict[str, float], ...]) -> piqp.Status:
        arrays = {name: np.ascontiguousarray(values[case]) for name, values in self._arrays.items()}
        if self._solver is not None:
            self._solver.update(**arrays)
            if self._solver.solve() == piqp.PIQP_SOLVED:
                return piqp.PIQP_SOLVED
        equations = sparse.csc_matrix(stacked(self._matrix[self._is_equation], self._curve_row))
        limits = sparse.csc_matrix(self._matrix[self._is_limit])
        for settings in attempts:
            self._solver = piqp.SparseSolver()
            for name, value in settings.items():
                setattr(self._solver.settings, name, value)
            self._solver.setup(P=self._hessian, A=equations, G=limits, **arrays)
            status = self._solver.solve()
            if status == piqp.PIQP_SOLVED:
                break
        return status

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the duals with the simplex method's signs: the rise in cost for a rise in a row's bound."""
        assert self._solver is not None
        result = self._solver.result
        duals = np.zeros(len(self._is_equation))
        duals[self._is_equation] = -result.y[: self._is_equation.sum()]
        duals[self._is_limit] = result.z_l - result.z_u
        return self._unit * result.x[: self._n_columns], duals


def least_squares(
    matrix: sparse.sparray,
    values: np.ndarray,
    is_positive: np.ndarray,
    price: float,
    limited: sparse.sparray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """The `x` with `matrix x` nearest to `values` and `limited x` within bounds, all of a size of about 1.

    The entries that `is_positive` marks are at least 0, and each unit of them costs `price`.
    """
    solver = piqp.SparseSolver()
    solver.setup(
        P=sparse.csc_matrix(matrix.T @ matrix),
        c=price * is_positive - matrix.T @ values,
        G=sparse.csc_matrix(limited),
        h_l=lower,
        h_u=upper,
        x_l=np.where(is_positive, 0, -np.inf),
    )
    solver.solve()  # if it stops short of its tolerance, the last iterate is still a fit
    return np.where(is_positive, np.maximum(solver.result.x, 0), solver.result.x)
