"""Stage problems solved in batches: equal cases once, and the rest spread over the workers."""

import copy
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pp_sdp.model.data import noise_moves_only_bounds, stage_data
from pp_sdp.model.dispatch import Dispatch, Output, read_outputs
from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.policy.function import ValueFunction
from pp_sdp.solver.build import build_program, choose_formulation
from pp_sdp.solver.diagnosis import explain
from pp_sdp.solver.duals import Duals
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.stage import StageSolver
from pp_sdp.solver.workers import Pool

# Batches depend on the problem alone, never on the workers, so results do not either.
_SMALL_COLUMNS = 400  # solves of a program this small are so quick that only very many are worth a task
_SMALL_BATCH = 1000
_LARGE_BATCH = 30


@dataclass(frozen=True, eq=False)
class Context:
    """All that a worker needs."""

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


@dataclass(frozen=True, eq=False)
class Request:
    """How a stage is to be solved."""

    outputs: Output = Output.NONE
    break_ties: bool = True  # as the policy does when it runs; only a backward pass can do without
    other_noise: np.ndarray | None = None  # draws under which the objective is to be bounded too


@dataclass(frozen=True, eq=False)
class Solved:
    """A stage's results by case."""

    cost: np.ndarray  # of operating the stage
    objective: np.ndarray  # with the future's cost
    slope: np.ndarray  # of the objective in the incoming state
    state: np.ndarray  # outgoing
    outgoing_dual: np.ndarray  # the marginal cost of that on which the stage has acted; only if duals were given
    least_change: np.ndarray  # by case and other draw: the objective changes by at least this
    dispatch: Dispatch

    @classmethod
    def join(cls, parts: list["Solved"], cases: np.ndarray) -> "Solved":
        """Return these `cases` of all the parts."""
        names = [name for name in vars(parts[0]) if name != "dispatch"]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts])[cases] for name in names}
        dispatch = Dispatch.join([part.dispatch for part in parts], axis=0)
        return cls(**arrays, dispatch=dispatch.of_paths(cases) if dispatch else dispatch)


class Engine:
    """The compiled model of one problem, and the workers that solve it. A program is compiled when first needed."""

    def __init__(
        self, problem: Problem, formulation: str, extend: Extension | None = None, executor: Executor | None = None
    ) -> None:
        self.extend = extend
        self.executor = executor
        self.formulation, programs = choose_formulation(problem, extend) if formulation == "auto" else (formulation, {})
        self.n_solved = 0  # the cases that it has been asked for, by which work is counted
        self._set_context(Context(problem, programs))
        self.reset()

    def for_problem(self, problem: Problem) -> "Engine":
        """Return an engine that shares this one's compiled model.

        The problem may differ in its process, in the bounds and costs that its components fill in, and in having its
        storages idle.
        """
        programs = self.with_all_programs().context.programs
        if len(problem.states) < len(self.problem.states):
            programs = {length: one.with_states(self.problem.states.others) for length, one in programs.items()}
        other = copy.copy(self)
        other._set_context(Context(problem, programs))
        other.reset()
        return other

    @property
    def problem(self) -> Problem:
        return self.context.problem

    def program(self, n_steps: int) -> Program:
        if n_steps not in self.context.programs:
            program = build_program(self.problem, n_steps, self.formulation, self.extend)
            self._set_context(Context(self.problem, self.context.programs | {n_steps: program}))
        return self.context.programs[n_steps]

    def with_all_programs(self) -> "Engine":
        """Compile the program of every stage, and return this engine."""
        for n_steps in sorted(self.problem.stage_lengths):
            self.program(n_steps)
        return self

    @property
    def stage_program(self) -> Program:
        """The program of the first stage, which no other is longer than."""
        return self.program(int(self.problem.stage_edges[1]))

    @property
    def n_stage_columns(self) -> int:
        """The size of that program, as the solver sees it."""
        return len(self.stage_program.free)

    def reset(self) -> None:
        """Forget the limits found since the start, so that what follows does not depend on what went before."""
        self._watched: dict[int, tuple[int, ...]] = {}

    def map(self, function: Callable[..., tuple[Any, tuple[int, ...]]], n_steps: int, tasks: list[tuple]) -> Iterator:
        """Call `function(context, watched, *task)` for each task. It returns a result and the limits that it had."""
        watched = self._watched.setdefault(n_steps, self.program(n_steps).watched)
        for result, found in self.pool.map(function, [(watched, *task) for task in tasks]):
            self._watched[n_steps] = tuple(dict.fromkeys(self._watched[n_steps] + found))
            yield result

    def solve(
        self,
        stage: int | np.ndarray,
        noise: np.ndarray,
        state: np.ndarray,
        future: ValueFunction | None,
        request: Request,
        duals: Duals | None = None,
    ) -> Solved:
        """Solve one stage for each row of `noise` and of the incoming `state`, or a stage of one length for each."""
        edges = self.problem.stage_edges
        stages = np.atleast_1d(stage)
        n_steps = int(edges[stages[0] + 1] - edges[stages[0]])
        steps = edges[stages, None] + np.arange(n_steps)
        self.n_solved += len(noise)
        keys = [state, self.problem.drivers.at(steps, noise).price.reshape(len(noise), -1)]
        if future is not None and len(future.part_weights) > 1:
            keys.append(future.part_weights)
        distinct, copy_of = distinct_rows(np.hstack(keys + ([] if duals is None else duals.keys)))
        tasks = []
        for batch in batches(distinct, _SMALL_BATCH if is_small(self.program(n_steps)) else _LARGE_BATCH):
            own_steps = steps[batch] if len(stages) > 1 else steps
            own_future = None if future is None else future.of_cases(batch)
            own_duals = None if duals is None else duals.of_cases(batch)
            tasks.append((own_steps, noise[batch], state[batch], own_future, request, own_duals))
        parts = list(self.map(_solve, n_steps, tasks))
        if len(parts) == 1 and len(distinct) == len(noise):
            return parts[0]
        return Solved.join(parts, copy_of)

    def _set_context(self, context: Context) -> None:
        self.context = context
        self.pool = Pool(context, self.executor)


def is_small(program: Program) -> bool:
    return len(program.free) <= _SMALL_COLUMNS


def batches(cases: np.ndarray, size: int) -> list[np.ndarray]:
    """Split the cases into runs of about equal length, and no longer than `size`."""
    return [cases] if len(cases) <= size else np.array_split(cases, math.ceil(len(cases) / size))


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct row first stands, and which of those each row equals."""
    seen: dict[bytes, int] = {}
    copy_of = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    first = np.empty(len(seen), dtype=int)
    first[copy_of[::-1]] = np.arange(len(rows))[::-1]
    return first, copy_of


def _solve(
    context: Context,
    watched: tuple[int, ...],
    steps: np.ndarray,
    noise: np.ndarray,
    state: np.ndarray,
    future: ValueFunction | None,
    request: Request,
    duals: Duals | None,
) -> tuple[Solved, tuple[int, ...]]:
    problem = context.problem
    data = stage_data(problem, steps, noise, state)
    with context.solver(
        steps.shape[1], watched, future, request.break_ties, lambda case: steps[case % len(steps)]
    ) as solver:
        solution = solver.solve(data) if duals is None else duals.solve(solver, data, steps, noise, state)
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
