"""Solve Eq. 2 for many cases: a compiled stage, plus one function of the future cost."""

from collections.abc import Iterable

import numpy as np

from pp_sdp.model.component import TIE_BREAKER
from pp_sdp.model.data import StageData
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction
from pp_sdp.solver.bases import Cases, cost_range
from pp_sdp.solver.matrices import stacked
from pp_sdp.solver.program import Program
from pp_sdp.solver.quadratic import Quadratic
from pp_sdp.solver.reduced import Reduced, reduction_pays
from pp_sdp.solver.simplex import Basis, Coefficients, NoOptimum, Simplex
from pp_sdp.solver.solution import Solution
from pp_sdp.tolerances import PRIMAL_FEASIBILITY

_TARGET_FACTOR = 3  # the tie-breaker on the outgoing state is this many times those of all the steps together
_ACCURACY = 1e-4  # EUR for each MWh that can be stored: far less than a storage saves in a stage
_FAR = 1e9  # times the typical power: this far along a ray, it overloads every branch that it loads at all


class TooManyLimits(Exception):
    """More branches bind than the caller allows for."""


class StageSolver:
    """Add the network's limits as they bind, and solve again only the cases that need it.

    The tie-breakers are added to the cost times `tie_scale`, so with 0 any of the optimal dispatches will do.
    """

    def __init__(
        self,
        problem: Problem,
        program: Program,
        future: ValueFunction | None = None,
        tie_scale: float = 0.0,
        max_limits: float = np.inf,
    ) -> None:
        self.problem = problem
        self.program = program
        self._max_limits = max_limits
        self._tie_scale = tie_scale
        future = Cuts.none(len(problem.states)) if future is None else future
        outgoing = program.slot[program.matrices.outgoing]
        self._block = future.lp_block(
            problem.states, outgoing, len(program.free), tie_scale * target_price(program.n_steps)
        )
        self.weights = future.part_weights  # by case and function
        self._first_block_row = program.matrices.n_rows
        matrix = stacked(program.free_matrix, self._block.rows)
        unit = solver_unit(problem)
        self._back_end: Simplex | Quadratic | Reduced
        if program.squares.any():
            squares = np.pad(program.squares, (0, len(self._block.lower)))
            accuracy_eur = _ACCURACY * max(problem.states.span.sum(), unit)
            self._back_end = Quadratic(matrix, squares, unit, program.basis, self._block.curve, accuracy_eur)
        elif reduction_pays(len(problem.states), program.n_steps):
            self._back_end = Reduced(matrix, unit, program.basis, self._block.curve)
        else:
            self._back_end = Simplex(matrix, unit, program.basis, self._block.curve)

    def basis(self) -> Basis:
        return self._back_end.basis()

    def solve(self, data: StageData, range_along: np.ndarray | None = None) -> Solution:
        """Solve the cases. For multiples of `range_along`, a cost on the outgoing state, find `cost_range` too."""
        arrays = self.program.bounds_and_costs(data)
        x = arrays[0].copy()  # a pinned column stands at its bound
        ranges = np.zeros((data.n_cases, 2))
        duals: list[tuple[np.ndarray, np.ndarray]] = []
        if self.program.squares.any() or data.coefficients:
            range_along = None  # a range of 0 is always true
        weights = np.broadcast_to(self.weights, (data.n_cases, self.weights.shape[1]))
        waiting = np.arange(data.n_cases)
        while len(waiting):
            cases = self._cases(arrays if len(waiting) == data.n_cases else arrays[:, waiting], weights[waiting])
            self._make_room(cases, data, waiting)
            try:
                found, y, ranges[waiting] = self._solve(cases, self._coefficients(data, waiting), range_along)
            except NoOptimum as failure:
                if self._stops_ray(failure, data, waiting[[failure.case]]):
                    continue
                failure.case = waiting[failure.case]
                raise
            x[waiting[:, None], self.program.free] = found
            duals.append((waiting, y))
            waiting = waiting[self._watch_overloads(x[waiting], data, waiting)]
        y = np.zeros((data.n_cases, self.program.matrices.n_rows))
        for solved, values in duals:
            y[solved, : values.shape[1]] = values  # limits that were added later do not bind
        return Solution(self.program, x, y, arrays[2], self._costs_for_pricing(data, arrays[2], y), ranges)

    def with_duals(self, x: np.ndarray, costs: np.ndarray, y: np.ndarray, data: StageData) -> Solution:
        """Return a solution with other duals, which cover every limit that this solver has by now."""
        return Solution(self.program, x, y, costs, self._costs_for_pricing(data, costs, y), np.zeros((len(x), 2)))

    def watch(self, limits: Iterable[int]) -> None:
        """Add those of the `limits` that the program lacks."""
        before = self.program
        self.program = before.watching(tuple(dict.fromkeys((*before.watched, *limits))))
        if self.program is not before:
            new_rows = self.program.free_matrix[before.matrices.n_rows :]
            self._back_end.add_rows(stacked(new_rows, self._block.rows[:0]))

    def _costs_for_pricing(self, data: StageData, costs: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Reduced costs are worked out with the compiled matrix. These make up for a case's own coefficients."""
        coefficients = self._coefficients(data, np.arange(data.n_cases))
        if coefficients is None:
            return costs
        rows, slots, values = coefficients
        costs = costs.copy()
        costs[:, self.program.free[slots]] -= y[:, rows] * (values - self.program.free_matrix[rows, slots].ravel())
        return costs

    def _coefficients(self, data: StageData, cases: np.ndarray) -> Coefficients | None:
        if not data.coefficients:
            return None
        matrices = self.program.matrices
        rows = [matrices.rows[entry.constraint][:, entry.changes].ravel() for entry in data.coefficients]
        columns = [matrices.columns[entry.variable][:, entry.changes].ravel() for entry in data.coefficients]
        values = [entry.values[cases][..., entry.changes].reshape(len(cases), -1) for entry in data.coefficients]
        return Coefficients(np.concatenate(rows), self.program.slot[np.concatenate(columns)], np.hstack(values))

    def _own_rows(self) -> np.ndarray:
        """Return where the program's rows stand in the solver, which has the future's before any limits added since."""
        rows = np.arange(self.program.matrices.n_rows)
        rows[self._first_block_row :] += len(self._block.row_lower)
        return rows

    def _cases(self, arrays: np.ndarray, weights: np.ndarray) -> Cases:
        """Lay out the free columns and the rows, each followed by the future's. Rows take up the pinned columns."""
        program = self.program
        block = self._block
        lower, upper, cost = arrays
        shift = (program.pinned_matrix @ lower[:, program.pinned].T).T
        first = self._first_block_row

        def bounds(columns: np.ndarray, rows: np.ndarray, new_columns: np.ndarray, new_rows: np.ndarray) -> np.ndarray:
            return _joined(columns[:, program.free], new_columns, rows[:, :first], new_rows, rows[:, first:])

        return Cases(
            lower=bounds(lower, program.matrices.row_lower - shift, block.lower, block.row_lower),
            upper=bounds(upper, program.matrices.row_upper - shift, block.upper, block.row_upper),
            cost=_joined(cost[:, program.free], weights @ block.cost),
            curve_slopes=None if block.curve is None else weights @ block.curve_slopes,
        )

    def _make_room(self, cases: Cases, data: StageData, which: np.ndarray) -> None:
        """Move the bounds of the watched limits by what the data of these cases add."""
        room = self.program.room(data)
        if room is not None:
            by_row = room[which].swapaxes(1, 2).reshape(len(which), -1)
            places = cases.cost.shape[1] + self._own_rows()[-by_row.shape[1] :]
            cases.lower[:, places] -= by_row
            cases.upper[:, places] += by_row

    def _solve(
        self, cases: Cases, coefficients: Coefficients | None, range_along: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
        """Return values, duals and cost ranges. The tie-breakers are added to the cost, but kept out of the duals."""
        rows = self._own_rows()
        n_free = len(self.program.free)
        direction = None
        if self._tie_scale:
            direction = np.concatenate(
                (self._tie_scale * tie_breakers(self.problem, self.program), self._block.tie_breakers)
            )
            cases.cost[:] += direction
        elif range_along is not None:
            direction = np.zeros(cases.cost.shape[1])
            direction[self.program.slot[self.program.matrices.outgoing]] = range_along
        try:
            x, y, dual_rates = self._back_end.solve(cases, direction, coefficients)
        except NoOptimum as failure:
            if failure.status == "infeasible" and failure.ray is not None:
                failure.ray = failure.ray[rows]
            elif failure.ray is not None:
                failure.ray = failure.ray[:n_free]
            raise
        if self._tie_scale or direction is None:
            return x[:, :n_free], (y - dual_rates)[:, rows], 0.0
        matrix = stacked(self.program.free_matrix, self._block.rows)
        return x[:, :n_free], y[:, rows], cost_range(matrix, cases, direction, x, y, dual_rates)

    def _stops_ray(self, failure: NoOptimum, data: StageData, case: np.ndarray) -> bool:
        """Watch the branches that an unbounded trade would overload, and tell whether there are any."""
        if self.program.limits is None or failure.status != "unbounded" or failure.ray is None:
            return False
        far = np.zeros((1, self.program.matrices.n_columns + 1))
        far[0, self.program.free] = failure.ray / np.abs(failure.ray).max() * _FAR * self.problem.typical_mw
        return bool(self._watch_overloads(far, data, case).any())

    def _watch_overloads(self, x: np.ndarray, data: StageData, cases: np.ndarray) -> np.ndarray:
        """Add the limits that these cases break most, and tell which of them break any."""
        program = self.program
        if program.limits is None:
            return np.zeros(len(x), dtype=bool)
        tolerance_mw = PRIMAL_FEASIBILITY * solver_unit(self.problem)
        broken = program.limits.broken(program.inputs(x), data, cases, program.watched, tolerance_mw)
        if len(program.watched) + len(broken.limits) > self._max_limits:
            raise TooManyLimits
        self.watch(broken.limits)
        return broken.cases


def _joined(*parts: np.ndarray) -> np.ndarray:
    """Put arrays side by side. The first part has a row a case, and a later one may hold for all."""
    joined = np.empty((len(parts[0]), sum(part.shape[-1] for part in parts)))
    start = 0
    for part in parts:
        joined[:, start : start + part.shape[-1]] = part
        start += part.shape[-1]
    return joined


def solver_unit(problem: Problem) -> float:
    """Return the MW in one unit of the solver's. It is a power of two, so that scaling rounds nothing."""
    return 2.0 ** round(np.log2(problem.typical_mw / 100))


def tie_breakers(problem: Problem, program: Program) -> np.ndarray:
    """Return the small costs on the free columns that decide between equally cheap dispatches."""
    costs = np.zeros(len(program.free))
    for component in problem.active:
        for name, price in component.tie_breakers.items():
            costs[program.slot[program.matrices.columns[name]]] = price
    return costs


def target_price(n_steps: int) -> float:
    """Return the tie-breaker on the outgoing state's distance from a target."""
    return _TARGET_FACTOR * TIE_BREAKER * (n_steps + 2)
