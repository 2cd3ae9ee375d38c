"""Find the best dispatch of many stages whose noise is known, from one linear program."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.data import StageData, stage_data
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.horizon import PlanShape
from pp_sdp.solver.batch import Context
from pp_sdp.solver.chain import BOUNDARY, chained
from pp_sdp.solver.diagnosis import explain
from pp_sdp.solver.duals import GivenDuals
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.stage import StageSolver

_TIE_SCALE = 0.1  # a reward for each step that energy is kept adds up over a long horizon, so it is made smaller


@dataclass(frozen=True, eq=False)
class Plan:
    """Costs and duals carry the weights of the shape."""

    shape: PlanShape
    data: StageData
    solution: Solution
    states: np.ndarray  # at the start, and at the end of each stage
    slopes: np.ndarray  # of the cost from the start of each stage on, in the state there
    stage_costs: np.ndarray  # with any prices on the states, but without the future's cost
    edges: np.ndarray  # the first step and the first row of each stage, and their ends

    @property
    def cost(self) -> float:
        return float(self.stage_costs.sum())

    def duals(self, position: int) -> GivenDuals:
        """Return the duals of one of its stages, in that stage's own money."""
        steps, rows = (slice(*pair) for pair in self.edges[:, position : position + 2])
        weight = self.shape.weights[position]
        of_limits = self.solution.watched_duals[0, steps] / weight
        return GivenDuals(self.solution.y[0, rows] / weight, self.solution.program.watched, of_limits)


class Planner:
    """A planner holds the program of a shape, so that one path after another can be solved warm.

    `end` values the last state.
    """

    def __init__(
        self, context: Context, shape: PlanShape, end: ValueFunction | None = None, break_ties: bool = True
    ) -> None:
        problem = context.problem
        self.problem = problem  # one with other bounds and costs may take its place
        self._shape = shape
        self._steps = np.concatenate([problem.steps(stage) for stage in shape.stages])
        self._lengths = np.diff(problem.stage_edges)[shape.stages]
        stages = [context.programs[length].unwatched for length in self._lengths]
        sizes = [(0, 0, 0), *((stage.n_steps, stage.n_rows, stage.n_columns) for stage in stages)]
        self._edges = np.cumsum(sizes, axis=0).T
        self._offsets = shape.weights * [stage.offset for stage in stages]
        program = Program.arrange(problem, chained(stages, shape.weights, shape.cycle_from), pins_state=False)
        program = program.watching(context.programs[self._lengths[0]].watched)
        self._solver = StageSolver(problem, program, end, break_ties * _TIE_SCALE)

    def plan(
        self,
        noise: np.ndarray,
        start: np.ndarray | None,
        state_prices: np.ndarray | None = None,
        end_weights: np.ndarray | None = None,
    ) -> Plan:
        """Solve one path, whose `noise` has a row a stage or a step. With no `start`, any will do.

        `state_prices` are costs on `Plan.states`, and `end_weights` are this path's on the parts of the end function.
        """
        states = self.problem.states
        matrices = self._solver.program.matrices
        boundary = matrices.columns[BOUNDARY]
        is_cycle = self._shape.cycle_from == 0
        by_step = noise if len(noise) == len(self._steps) else np.repeat(noise, self._lengths, axis=0)
        data = stage_data(self.problem, self._steps[None], by_step[None], states.initial[None])
        for kind in states.kinds:
            del data.bounds[kind.before]
        # A cycle's start has the limits of its end. A second set would take a share of their duals.
        anywhere = (-np.inf, np.inf) if is_cycle else (states.lower, states.upper)
        data.bounds["incoming"] = anywhere if start is None else (start, start)
        if state_prices is not None:
            data.costs[BOUNDARY] = state_prices / matrices.discount[boundary]  # which the solver puts back on
        if end_weights is not None:
            self._solver.weights = end_weights[None]
        try:
            solution = self._solver.solve(data)
        except NoOptimum as failure:
            raise explain(self.problem, self._solver.program, failure, self._steps) from None

        links = solution.y[0, matrices.rows[BOUNDARY]]
        slopes = np.vstack([links[-1] if is_cycle else solution.state_duals[0], links[: len(self._lengths) - 1]])
        stage_costs = self._offsets + np.add.reduceat(solution.column_costs[0], self._edges[2, :-1])
        visited = solution.x[0, boundary].clip(states.lower, states.ceiling)
        return Plan(self._shape, data, solution, visited, slopes, stage_costs, self._edges[:2])
