"""Solve programs with quadratic costs in PIQP. This is the only module that uses that solver.

PIQP is an interior-point method. If several solutions are optimal it returns one between them, and if it fails it gives
no proof of the cause. In both cases a linear program is then solved with the simplex method. Its own verdict is not
trusted either way: an answer counts if the matrix shows it to be feasible, and its duality gap to be small.
"""

from dataclasses import replace

import numpy as np
import piqp
from scipy import sparse

from pp_sdp.solver.bases import Cases
from pp_sdp.solver.matrices import stacked
from pp_sdp.solver.simplex import Basis, Coefficients, NoOptimum, Simplex

# In the solver's units, in which a typical power is about 100.
_HELD_WITHIN = 1e-5  # of a curved variable in the linear program: far above both solvers' errors, and far below notice
_VAST = 1e9
_FAR = 1e8
_TYPICAL = 100
_INFEASIBILITY = 1e-8  # of the largest value, or of a typical one; PIQP aims at a tenth of this
_GAP_SHARE = 1e-8  # of the sum of the cost's terms: rounding leaves about a tenth of this
_PRICE_TOLERANCE = 1e-5  # of the highest marginal cost
_COSTLY = 20  # times the curved variables' linear costs: a variable this costly, such as shedding, is seldom used
# PIQP can take a sound program for an infeasible one. The simplex method decides that, so retries do not look for it.
_PERSIST = {"eps_primal_inf": 1e-14, "eps_dual_inf": 1e-14, "iterative_refinement_always_enabled": True}
_RETRIES: tuple[dict[str, float], ...] = (
    {},
    _PERSIST | {"preconditioner_scale_cost": True},
    _PERSIST | {"preconditioner_iter": 0},
    _PERSIST | {"eps_rel": 1e-12, "eps_duality_gap_rel": 1e-12},
    _PERSIST | {"eps_abs": 1e-6, "eps_rel": 1e-8, "eps_duality_gap_rel": 1e-8},
)


class Quadratic:
    """Take what a `Simplex` takes, and add `squares` times each column's square to the cost.

    An answer's cost is within `accuracy_eur` of the optimum, but for rounding.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        squares: np.ndarray,
        unit: float,
        basis: Basis | None,
        curve: tuple[int, np.ndarray] | None,
        accuracy_eur: float,
    ) -> None:
        self._accuracy = accuracy_eur / unit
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
        """Solve as a `Simplex` does. `direction` holds tie-breakers, which are part of the cases' costs."""
        true_cases = cases if direction is None else replace(cases, cost=cases.cost - direction)
        x, y = self._interior_solutions(true_cases, coefficients)
        if direction is None:
            return x, y, np.zeros(y.shape)
        # The curved variables have one optimum. Held there, at their marginal costs, they leave a linear program.
        marginal_cost = cases.cost + 2 * self._squares * x
        held = self._held(cases, x, _HELD_WITHIN * self._unit, marginal_cost)
        x, vertex_duals, dual_rates = self._simplex.solve(held, direction, coefficients)
        # Where prices are not unique, a vertex gives those that linear costs would. But the holding may bend them.
        are_sound = self._are_optimal_duals(true_cases, x, vertex_duals - dual_rates)
        return x, np.where(are_sound[:, None], vertex_duals, y + dual_rates), dual_rates

    def _are_optimal_duals(self, cases: Cases, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell, by case, whether no curved variable would gain from a move that its true bounds allow."""
        curved = np.flatnonzero(self._squares)
        marginal_cost = (cases.cost + 2 * self._squares * x)[:, curved]
        reduced_cost = marginal_cost - (y @ self._matrix)[:, curved]
        can_fall = (x - cases.lower[:, : x.shape[1]])[:, curved] > 2 * _HELD_WITHIN * self._unit
        can_rise = (cases.upper[:, : x.shape[1]] - x)[:, curved] > 2 * _HELD_WITHIN * self._unit
        gain = np.maximum(reduced_cost * can_fall, -reduced_cost * can_rise)
        return gain.max(axis=1) <= _PRICE_TOLERANCE * np.abs(marginal_cost).max(axis=1)

    def _held(self, cases: Cases, x: np.ndarray, margin: float, cost: np.ndarray) -> Cases:
        """Return the cases with the curved variables kept within `margin` of `x`."""
        curved = np.flatnonzero(self._squares)
        lower = cases.lower.copy()
        upper = cases.upper.copy()
        centre = x[:, curved].clip(lower[:, curved], upper[:, curved])
        lower[:, curved] = np.maximum(lower[:, curved], centre - margin)
        upper[:, curved] = np.minimum(upper[:, curved], centre + margin)
        return Cases(lower, upper, cost, cases.curve_slopes)

    def _interior_solutions(self, cases: Cases, coefficients: Coefficients | None) -> tuple[np.ndarray, np.ndarray]:
        x = np.zeros(cases.cost.shape)
        y = np.empty((len(x), self._matrix.shape[0]))
        n_solved = self._solve_without_costly_variables(cases, x, y) if coefficients is None else 0
        if n_solved == len(x):
            return x, y
        program = _Program(self._matrix, self._squares, self._unit, self._curve, cases)
        for case in range(n_solved, len(x)):
            if coefficients is not None:
                program.change(coefficients.rows, coefficients.columns, coefficients.values[case])
            if not program.solve(case, _RETRIES, self._accuracy):
                # If there is a cause to name, the linear program has it too.
                bounded = self._held(cases, np.zeros(x.shape), _VAST * self._unit, cases.cost)
                self._simplex.solve(bounded, None, coefficients)
                raise NoOptimum(case, "no accurate answer to the quadratic costs", None)
            x[case], y[case] = program.solution()
        return x, y

    def _solve_without_costly_variables(self, cases: Cases, x: np.ndarray, y: np.ndarray) -> int:
        """Fill `x` and `y` in half the time, up to the first case that needs one, and return its number."""
        n_columns = x.shape[1]
        is_costly = cases.cost.min(axis=0) > _COSTLY * np.abs(cases.cost[:, self._squares > 0]).max()
        left_out = is_costly & (self._squares == 0) & ~cases.lower[:, :n_columns].any(axis=0)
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
            if not program.solve(case, _RETRIES[:1], self._accuracy):
                return case
            x[case, ~left_out], y[case] = program.solution()
            can_rise = cases.upper[case, :n_columns][left_out] > 0
            if (can_rise & (transposed @ y[case] > cases.cost[case, left_out])).any():
                return case
        return len(x)


class _Program:
    """This holds some cases in PIQP's form, which keeps equations apart from the other rows.

    It is set up once, and updated.
    """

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
        # PIQP prints a complaint about a row that has no bound left, so those are only brought nearer.
        far = {"x_l": np.inf, "x_u": np.inf, "h_l": _FAR, "h_u": _FAR}
        self._near_bounds = {name: _without_far(self._arrays[name], value) for name, value in far.items()}
        width = self._curve_row.shape[1]
        self._matrix = sparse.csr_array((matrix.data.copy(), matrix.indices, matrix.indptr), shape=(n_rows, width))
        self._curvature = np.pad(2 * unit * squares, (0, width - n_columns))
        self._hessian = sparse.csc_matrix(sparse.diags_array(self._curvature))
        self._hessian.eliminate_zeros()
        self._solver: piqp.SparseSolver | None = None

    def _add_curve(self, column: int, corners: np.ndarray) -> None:
        """Add a bounded column for each segment."""
        widths = np.diff(corners) / self._unit
        row = np.r_[np.arange(self._n_columns) == column, -np.ones(len(widths))]
        self._curve_row = sparse.csr_array(row[None])
        more = {"b": corners[:1] / self._unit, "x_l": 0 * widths, "x_u": widths}
        for name, values in more.items():
            self._arrays[name] = np.hstack([self._arrays[name], np.tile(values, (len(self._arrays[name]), 1))])

    def change(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        self._matrix[rows, columns] = values
        self._solver = None

    def solve(self, case: int, attempts: tuple[dict[str, float], ...], accuracy: float) -> bool:
        """Try the settings of each attempt in turn, and tell whether one has given an accurate answer."""
        arrays = {name: np.ascontiguousarray(values[case]) for name, values in self._arrays.items()}
        given = arrays | {name: np.ascontiguousarray(values[case]) for name, values in self._near_bounds.items()}
        if self._solver is not None:
            self._solver.update(**given)
            self._solver.solve()
            if self._is_accurate(arrays, accuracy):
                return True
        equations = stacked(self._matrix[self._is_equation], self._curve_row)
        limits = self._matrix[self._is_limit]
        self._rows = stacked(equations, limits)
        self._columns = sparse.csr_array(self._rows.T)
        for settings in attempts:
            self._solver = piqp.SparseSolver()
            for name, value in settings.items():
                setattr(self._solver.settings, name, value)
            self._solver.setup(P=self._hessian, A=sparse.csc_matrix(equations), G=sparse.csc_matrix(limits), **given)
            self._solver.solve()
            if self._is_accurate(arrays, accuracy):
                return True
        return False

    def _is_accurate(self, arrays: dict[str, np.ndarray], accuracy: float) -> bool:
        """Check the answer against the matrix. The gap is each reduced cost times the room to move its way."""
        assert self._solver is not None
        result = self._solver.result
        x = result.x
        duals = np.concatenate((-result.y, result.z_l - result.z_u))
        values = np.concatenate((x, self._rows @ x))
        room_below = values - np.concatenate((arrays["x_l"], arrays["b"], arrays["h_l"]))
        room_above = np.concatenate((arrays["x_u"], arrays["b"], arrays["h_u"])) - values
        is_feasible = min(room_below.min(), room_above.min()) >= -_INFEASIBILITY * max(np.abs(values).max(), _TYPICAL)

        marginal_cost = arrays["c"] + self._curvature * x
        reduced_cost = np.concatenate((marginal_cost - self._columns @ duals, duals))
        # The optimum is near, so no move is longer than this, whatever the bounds allow.
        room = np.where(reduced_cost > 0, room_below, room_above).clip(0, np.abs(values) + _TYPICAL)
        gap = np.abs(reduced_cost) @ room
        return bool(is_feasible and gap <= accuracy + _GAP_SHARE * np.abs(marginal_cost) @ np.abs(x))

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, and the duals as the rise in cost for a rise in a row's bound."""
        assert self._solver is not None
        result = self._solver.result
        duals = np.zeros(len(self._is_equation))
        duals[self._is_equation] = -result.y[: self._is_equation.sum()]
        duals[self._is_limit] = result.z_l - result.z_u
        return self._unit * result.x[: self._n_columns], duals


def _without_far(bounds: np.ndarray, instead: float) -> np.ndarray:
    """Replace the bounds that would ruin PIQP's scaling. Its answer is still checked against them."""
    return np.where((np.abs(bounds) > _FAR) & np.isfinite(bounds), np.copysign(instead, bounds), bounds)


def least_squares(
    matrix: sparse.sparray,
    values: np.ndarray,
    is_positive: np.ndarray,
    price: float,
    limited: sparse.sparray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """Return the `x` with `matrix x` nearest to `values` and `limited x` within bounds, all of a size of about 1.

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
