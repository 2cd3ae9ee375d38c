"""Solve one batch of cases in HiGHS or PIQP. That is a task, which any worker can run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_sdp.model.data import StageData, noise_moves_only_bounds, stage_data
from pp_sdp.model.dispatch import read_outputs
from pp_sdp.model.problem import Problem
from pp_sdp.policy.function import ValueFunction
from pp_sdp.solver.diagnosis import explain
from pp_sdp.solver.duals import Duals
from pp_sdp.solver.program import Program
from pp_sdp.solver.request import Request, Solved
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.stage import StageSolver


@dataclass(frozen=True, eq=False)
class Context:
    """The context is all that a worker needs."""

    problem: Problem
    programs: dict[int, Program]  # by number of steps

    @cached_property
    def noise_moves_only_bounds(self) -> bool:
        return noise_moves_only_bounds(self.problem)

    @contextmanager
    def solver(
        self,
        n_steps: int,
        watched: tuple[int, ...],
        future: ValueFunction | None,
        break_ties: bool,
        steps_of_case: Callable[[int], np.ndarray],
    ) -> Iterator[StageSolver]:
        """Yield a solver whose failures are explained."""
        solver = StageSolver(self.problem, self.programs[n_steps].watching(watched), future, float(break_ties))
        try:
            yield solver
        except NoOptimum as failure:
            raise explain(self.problem, solver.program, failure, steps_of_case(failure.case)) from None


def solve_batch(
    context: Context,
    watched: tuple[int, ...],
    steps: np.ndarray,
    noise: np.ndarray,
    state: np.ndarray,
    future: ValueFunction | None,
    request: Request,
    duals: Duals | None,
) -> tuple[Solved, tuple[int, ...]]:
    """Return the results of some cases, and the limits that the solver had in the end."""
    problem = context.problem
    data = stage_data(problem, steps, noise, state)
    with context.solver(
        steps.shape[1], watched, future, request.break_ties, lambda case: steps[case % len(steps)]
    ) as solver:
        solution = solver.solve(data) if duals is None else _priced(solver, data, steps, noise, state, duals)
    cost = solution.cost_eur
    outgoing = solution.outgoing_state.clip(problem.states.lower, problem.states.ceiling)
    least_change = np.empty((len(cost), 0))
    if request.other_noise is not None:
        least_change = solution.least_change(data, stage_data(problem, steps, request.other_noise, state[:1]))
    solved = Solved(
        cost=cost,
        objective=cost + (0 if future is None else future(np.minimum(outgoing, problem.states.upper))),
        slope=solution.state_duals,
        state=outgoing,
        outgoing_dual=np.empty((len(cost), 0)) if duals is None else solution.outgoing_duals,
        least_change=least_change,
        dispatch=read_outputs(problem, data, solution, request.outputs),
    )
    return solved, solution.program.watched


def _priced(
    solver: StageSolver, data: StageData, steps: np.ndarray, noise: np.ndarray, state: np.ndarray, duals: Duals
) -> Solution:
    trials = duals.trials(state)
    if len(solver.weights) > 1:
        solver.weights = solver.weights[trials.case]
    found = solver.solve(stage_data(solver.problem, steps, noise[trials.case], trials.state))
    solver.watch(duals.limits)
    y = duals.chosen(trials, found.y, solver.program.watched)
    return solver.with_duals(found.x[trials.own], found.costs[trials.own], y, data)
