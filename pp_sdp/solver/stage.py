"""Solves a compiled stage for many cases, under one function of the future cost."""

import numpy as np
from scipy import sparse

from pp_sdp.model.data import StageData, sharing_weights, tie_breakers
from pp_sdp.problem import Problem
from pp_sdp.solver.bases import Cases, cost_range
from pp_sdp.solver.program import Program
from pp_sdp.solver.refinement import Refinement
from pp_sdp.solver.segments import FINE, Accuracy
from pp_sdp.solver.simplex import Coefficients, NoOptimum, Simplex
from pp_sdp.solver.solution import Solution
from pp_sdp.values.curve import Curve
from pp_sdp.values.cuts import Cuts

Future = Curve | Cuts
_NEW_LIMITS = 20  # branches added at a time: most overloads vanish once the worst are mended


class TooManyLimits(Exception):
    """More branches bind than the caller allows for."""


class StageSolver:
    """Adds branch limits as they bind and refines quadratic costs, re-solving only the cases that need it."""

    def __init__(self, problem: Problem, program: Program, future: Future | None = None) -> None:
        self.problem, self.program = problem, program
        self.simplex = Simplex(program.free_matrix, solver_unit(problem), program.basis)
        self._cuts, self._ceiling, self._first_cut = np.empty(0), 0.0, program.free_matrix.shape[0]
        self._refinement = None
        if program.segments is not None:
            self._refinement = Refinement(program.segments, program.centre, problem.step_hours)
        level = program.slot[program.matrices.columns["e_mwh"][-1]]
        if isinstance(future, Curve) and len(level):
            self.simplex.add_curve(level[0], future)
        elif isinstance(future, Cuts):
            self._add_cuts(level, future)

    def solve(
        self,
        data: StageData,
        break_ties: bool = False,
        accuracy: Accuracy = FINE,
        max_watched: float = np.inf,
        with_leeway: bool = False,
    ) -> Solution:
        arrays, refinement, n = self._arrays(data), self._refinement, data.n_cases
        x, true_cost, slack, leeway = arrays[0].copy(), arrays[2].copy(), np.zeros(n), np.zeros((n, 2))
        duals: list[tuple[np.ndarray, np.ndarray]] = []
        direction = self._direction(tie_breakers()) if break_ties else None
        if with_leeway and refinement is None:  # a true quadratic cost leaves none
            direction = self._direction({"e_mwh": 1.0})
        coefficients = self._coefficients(data)
        # With segments the cases go one by one, each from where the last left them.
        for waiting in np.arange(n).reshape(1 if refinement is None else n, -1):
            while len(waiting):
                if refinement is not None:
                    refinement.place(*arrays[:, waiting[0]])
                try:
                    changed = coefficients and (*coefficients[:2], coefficients[2][waiting])
                    cases = self._cases(*(arrays if len(waiting) == n else arrays[:, waiting]))
                    found, y, leeway[waiting] = self._solve(cases, direction, break_ties, changed)
                except NoOptimum as failure:
                    if self._stops_ray(failure, max_watched):
                        continue
                    failure.case = waiting[failure.case]
                    raise
                x[waiting[:, None], self.program.free] = found
                duals.append((waiting, y))
                rough, case = False, waiting[0]
                if refinement is not None:
                    rough, slack[case] = refinement.judge(self.program, arrays[:, case], x[case], y[0], accuracy)
                    if refinement.stuck:
                        raise NoOptimum(case, "quadratic costs that do not settle", None)
                waiting = waiting[self._watch(x[waiting], max_watched) | rough]
        y = np.zeros((n, len(self.program.matrices.row_lower)))
        for solved, values in duals:
            y[solved, : values.shape[1]] = values
        return Solution(self.program, x, y, true_cost, slack, leeway)

    def _add_cuts(self, level: np.ndarray, cuts: Cuts) -> None:
        storages, n, width = self.problem.storages, len(cuts), len(level) + 1
        lowest = cuts.intercepts + np.minimum(cuts.slopes * storages.min_e_mwh, cuts.slopes * storages.max_e_mwh).sum(1)
        # Counting the future cost from its least value keeps large constants out of the solver.
        self._cuts, self._ceiling = cuts.intercepts - lowest.max(), np.inf
        columns = np.tile(np.append(level, len(self.program.free) - 1), n)
        values = np.hstack([-cuts.slopes, np.ones((n, 1))]).ravel()
        self.simplex.add_rows(sparse.csr_array((values, columns, np.arange(n + 1) * width)))

    def _arrays(self, data: StageData) -> np.ndarray:
        """Lower bounds, upper bounds and costs, by case and column."""
        matrices = self.program.matrices
        arrays = np.zeros((3, data.n_cases, len(matrices.cost) + 1))
        lower, upper, cost = arrays
        lower[:, :-1], upper[:, :-1], cost[:, :-1] = matrices.lower, matrices.upper, matrices.cost
        for name, (low, high) in data.bounds.items():
            if (columns := matrices.columns.get(name)) is not None and columns.size:
                lower[:, columns], upper[:, columns] = low, high
        for name, price in data.costs.items():
            cost[:, matrices.columns[name]] += price * matrices.step_weights[:, None]
        arrays[:, :, -1] = 0
        return arrays

    def _direction(self, prices: dict[str, float]) -> np.ndarray:
        direction = np.zeros(len(self.program.free))
        for name, price in prices.items():
            direction[self.program.slot[self.program.matrices.columns[name]]] = price
        return direction

    def _coefficients(self, data: StageData) -> Coefficients | None:
        """The one place where a varying input is no bound: a power limit, in the row that shares a step."""
        matrices, units, unit = self.program.matrices, self.problem.units, self.problem.storages.unit
        rows = matrices.rows["shared_step"]
        varies = (rows >= 0) & ((units.min_mw.driver[unit] > 0) | (units.max_mw.driver[unit] > 0))
        if not varies.any():
            return None
        columns = np.concatenate([matrices.columns[name][varies] for name in ("charge_mw", "discharge_mw")])
        weights = [
            np.broadcast_to(w, (data.n_cases, *rows.shape))[:, varies] for w in sharing_weights(self.problem, data)
        ]
        return np.tile(rows[varies], 2), self.program.slot[columns], np.hstack(weights)

    def _own_rows(self) -> np.ndarray:
        """Where the program's rows stand in the solver, which has the cuts before any limits added since."""
        rows = np.arange(len(self.program.matrices.row_lower))
        rows[self._first_cut :] += len(self._cuts)
        return rows

    def _cases(self, lower: np.ndarray, upper: np.ndarray, cost: np.ndarray) -> Cases:
        program, matrices, n = self.program, self.program.matrices, len(self.program.free)
        shift, rows = (program.pinned_matrix @ lower[:, program.pinned].T).T, n + self._own_rows()
        low, high = np.full((2, len(cost), n + len(rows) + len(self._cuts)), np.inf)
        low[:, :n], low[:, rows] = lower[:, program.free], matrices.row_lower - shift
        high[:, :n], high[:, rows] = upper[:, program.free], matrices.row_upper - shift
        low[:, n + self._first_cut :][:, : len(self._cuts)], high[:, n - 1] = self._cuts, self._ceiling
        costs = cost[:, program.free]
        costs[:, -1] = 1
        return Cases(low, high, costs)

    def _solve(
        self, cases: Cases, direction: np.ndarray | None, nudged: bool, coefficients: Coefficients | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
        """Values, duals and leeway. If `nudged`, the direction is added to the cost but kept out of the duals."""
        rows = self._own_rows()
        if nudged:
            cases.cost[:] += direction
        try:
            x, y, drift = self.simplex.solve(cases, direction, coefficients)
        except NoOptimum as failure:
            if failure.status == "infeasible" and failure.ray is not None:
                failure.ray = failure.ray[rows]
            raise
        if nudged or direction is None or coefficients is not None:
            return x, (y - drift * nudged)[:, rows], 0.0
        return x, y[:, rows], cost_range(self.program.free_matrix, cases, direction, x, y, drift)

    def _stops_ray(self, failure: NoOptimum, max_watched: float) -> bool:
        """Watch the branches that an unbounded trade would overload, and tell whether there are any."""
        if self.program.power_flow is None or failure.status != "unbounded" or failure.ray is None:
            return False
        far = np.zeros((1, len(self.program.is_pinned) + 1))
        far[0, self.program.free] = failure.ray / np.abs(failure.ray).max() * 1e9 * self.problem.typical_mw
        return bool(self._watch(far, max_watched).any())

    def _watch(self, x: np.ndarray, max_watched: float) -> np.ndarray:
        """Add limits for the most overloaded branches, and tell the cases that overload any."""
        program, flow = self.program, self.program.power_flow
        if flow is None:
            return np.zeros(len(x), dtype=bool)
        limit = flow.grid.limit_mw
        unwatched = np.isfinite(limit.scale) & (limit.driver == 0)
        unwatched[list(program.watched)] = False
        if not unwatched.any():
            return np.zeros(len(x), dtype=bool)
        flows = flow.flows(program.angles(x).reshape(-1, flow.grid.n_nodes))[:, unwatched]
        loading = np.abs(flows) / (limit.scale[unwatched] + 1e-7 * solver_unit(self.problem))
        worst = loading.max(axis=0)
        new = np.flatnonzero(unwatched)[np.argsort(-worst, kind="stable")[: min((worst > 1).sum(), _NEW_LIMITS)]]
        if len(program.watched) + len(new) > max_watched:
            raise TooManyLimits
        if len(new):
            self.program = program.watching((*program.watched, *new.tolist()))
            self.simplex.add_rows(self.program.free_matrix[program.free_matrix.shape[0] :])
        return loading.reshape(len(x), -1).max(axis=1) > 1


def solver_unit(problem: Problem) -> float:
    """MW in one unit of the solver's. A power of two, so that scaling rounds nothing."""
    return 2.0 ** round(np.log2(problem.typical_mw / 100))
