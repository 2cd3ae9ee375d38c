"""Solves a compiled stage for many cases, under one function of the future cost."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_sdp.model.data import StageData, sharing_weights, tie_breakers
from pp_sdp.problem import Problem
from pp_sdp.solver.bases import Cases
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import Coefficients, NoOptimum, Simplex
from pp_sdp.values.curve import Curve
from pp_sdp.values.cuts import Cuts

Future = Curve | Cuts
FINE_PRICES = 0.002
_NEW_LIMITS = 20  # branches added at a time: most overloads vanish once the worst are mended
_MAX_REFINEMENTS = 40


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays by case. `x` and `costs` end in a spare column, which stands for any variable that the model lacks."""

    program: Program
    x: np.ndarray
    y: np.ndarray
    costs: np.ndarray
    slack_eur: np.ndarray  # how far the cost may lie above the optimum, through segments

    @property
    def cost_eur(self) -> np.ndarray:
        """The operating cost, without the future's."""
        matrices, x = self.program.matrices, self.x[:, :-1]
        return matrices.offset + np.einsum("ij,ij->i", self.costs[:, :-1] + matrices.quadratic * x, x)

    def values(self, name: str) -> np.ndarray:
        return self.x[:, self.program.matrices.columns[name]]

    def reduced_costs(self, name: str) -> np.ndarray:
        columns = self.program.matrices.columns[name]
        return np.where(columns < 0, 0, self.program.reduced_costs(name, columns, self.costs, self.y))

    def least_change(self, own: StageData, other: StageData) -> np.ndarray:
        """By weak duality, the least by which each case's objective changes under each of `other`'s bounds."""
        change = np.zeros((own.n_cases, other.n_cases))
        for name, bounds in other.bounds.items():
            for side, (bound, binding) in enumerate(zip(bounds, (np.maximum, np.minimum), strict=True)):
                if not isinstance(bound, np.ndarray) or bound.ndim < 3 or name not in self.program.matrices.columns:
                    continue
                if (varies := (bound != bound[0]).any(axis=0)).any():
                    price = binding(self.reduced_costs(name)[:, varies], 0)
                    before = price * np.asarray(own.bounds[name][side])[:, varies]
                    change += price @ bound[:, varies].T - before.sum(axis=1, keepdims=True)
        return change

    def angles(self) -> np.ndarray:
        return _angles(self.program, self.x)


class TooManyLimits(Exception):
    """More branches bind than the caller allows for."""


class StageSolver:
    """Adds branch limits as they bind and refines quadratic costs, re-solving only the cases that need it."""

    def __init__(self, problem: Problem, program: Program, future: Future | None = None) -> None:
        self.problem, self.program = problem, program
        self.simplex = Simplex(program.free_matrix, solver_unit(problem), program.basis)
        self._cuts, self._ceiling, self._first_cut = np.empty(0), 0.0, program.free_matrix.shape[0]
        level = program.slot[program.matrices.columns["e_mwh"][-1]]
        if isinstance(future, Curve) and len(level):
            self.simplex.add_curve(level[0], future)
        elif isinstance(future, Cuts):
            self._add_cuts(level, future)

    def solve(
        self,
        data: StageData,
        break_ties: bool = False,
        price_tolerance: float = FINE_PRICES,
        max_watched: float = np.inf,
    ) -> Solution:
        lower, upper, cost = self._arrays(data)
        true_cost, segments, n = cost, self.program.segments, data.n_cases
        x, slack, waiting = lower.copy(), np.zeros(n), np.arange(n)
        duals: list[tuple[np.ndarray, np.ndarray]] = []
        hours = self.problem.step_hours
        if segments is not None:
            cost = cost.copy()
            centre = np.zeros(len(segments.variables)) if self.program.centre is None else self.program.centre
            segments.place((lower, upper, cost), waiting, np.tile(centre, (n, 1)), np.full(n, 10.0 * hours))
        nudge, coefficients = self._nudge() if break_ties else None, self._coefficients(data)
        refinements = 0
        while len(waiting):
            try:
                found, y = self._solve(waiting, lower, upper, cost, nudge, coefficients)
            except NoOptimum as failure:
                if self._stops_ray(failure, max_watched):
                    continue
                raise
            x[waiting[:, None], self.program.free] = found
            duals.append((waiting, y))
            again = np.zeros(len(waiting), dtype=bool)
            if segments is not None:
                reduced = self.program.reduced_costs("curved", segments.variables, cost[waiting], y)
                errors = segments.errors(x[waiting], y, reduced, lower[waiting], upper[waiting])
                slack[waiting], worst = (errors**2 / (2 * segments.curvature)).sum(axis=1), errors.max(axis=1)
                again = worst > price_tolerance * hours
                if (refinements := refinements + 1) > _MAX_REFINEMENTS and again.any():
                    raise NoOptimum(waiting[again][0], "quadratic costs that do not settle", None)
                cases = waiting[again]
                zone = np.maximum(1.5 * worst[again], 12 * price_tolerance * hours)
                segments.place((lower, upper, cost), cases, x[cases][:, segments.variables], zone)
            if self.program.power_flow is not None and (overloaded := self._watch(x[waiting], max_watched)).any():
                again, refinements = again | overloaded, 0
            if segments is not None:
                x[:, segments.centre] = lower[:, segments.centre]
            waiting = waiting[again]
        y = np.zeros((n, len(self.program.matrices.row_lower)))
        for cases, values in duals:
            y[cases, : values.shape[1]] = values
        return Solution(self.program, x, y, true_cost, slack)

    def _add_cuts(self, level: np.ndarray, cuts: Cuts) -> None:
        storages, n, width = self.problem.storages, len(cuts), len(level) + 1
        lowest = cuts.intercepts + np.minimum(cuts.slopes * storages.min_e_mwh, cuts.slopes * storages.max_e_mwh).sum(1)
        # Counting the future cost from its least value keeps large constants out of the solver.
        self._cuts, self._ceiling = cuts.intercepts - lowest.max(), np.inf
        columns = np.tile(np.append(level, len(self.program.free) - 1), n)
        values = np.hstack([-cuts.slopes, np.ones((n, 1))]).ravel()
        self.simplex.add_rows(sparse.csr_array((values, columns, np.arange(n + 1) * width)))

    def _arrays(self, data: StageData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
        return lower, upper, cost

    def _nudge(self) -> np.ndarray:
        nudge = np.zeros(len(self.program.free))
        for name, price in tie_breakers().items():
            nudge[self.program.slot[self.program.matrices.columns[name]]] = price
        return nudge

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

    def _solve(
        self,
        cases: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        cost: np.ndarray,
        nudge: np.ndarray | None,
        coefficients: Coefficients | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        program, matrices, first, n_cuts = self.program, self.program.matrices, self._first_cut, len(self._cuts)
        if len(cases) < len(cost):
            lower, upper, cost = lower[cases], upper[cases], cost[cases]
            coefficients = coefficients and (*coefficients[:2], coefficients[2][cases])
        shift = (program.pinned_matrix @ lower[:, program.pinned].T).T
        n = len(program.free)
        own_rows = np.arange(shift.shape[1])
        own_rows[first:] += n_cuts
        low, high = np.full((2, len(cases), n + len(own_rows) + n_cuts), np.inf)
        low[:, :n], low[:, n + own_rows] = lower[:, program.free], matrices.row_lower - shift
        high[:, :n], high[:, n + own_rows] = upper[:, program.free], matrices.row_upper - shift
        low[:, n + first : n + first + n_cuts], high[:, n - 1] = self._cuts, self._ceiling
        costs = cost[:, program.free]
        costs[:, -1] = 1
        try:
            x, y = self.simplex.solve(Cases(low, high, costs), nudge, coefficients)
        except NoOptimum as failure:
            failure.case = cases[failure.case]
            if failure.status == "infeasible" and failure.ray is not None:
                failure.ray = failure.ray[own_rows]
            raise
        return x, y[:, own_rows]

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
        assert flow is not None
        limit = flow.grid.limit_mw
        unwatched = np.isfinite(limit.scale) & (limit.driver == 0)
        unwatched[list(program.watched)] = False
        if not unwatched.any():
            return np.zeros(len(x), dtype=bool)
        flows = flow.flows(_angles(program, x).reshape(-1, flow.grid.n_nodes))[:, unwatched]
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


def _angles(program: Program, x: np.ndarray) -> np.ndarray:
    """By case, step and node, from the injections."""
    assert program.power_flow is not None and program.matrices.injection is not None
    injection = (program.matrices.injection @ x[:, :-1].T).T
    angles = program.power_flow.angles(injection.reshape(len(x) * program.n_steps, -1))
    return angles.reshape(len(x), program.n_steps, -1)
