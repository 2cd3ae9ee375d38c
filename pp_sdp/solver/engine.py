"""Stage problems solved in batches: equal cases once, and the rest spread over the workers."""

import copy
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_sdp.model.data import StageData, noise_moves_only_bounds, stage_data
from pp_sdp.model.dispatch import Dispatch, Output, read_outputs
from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction
from pp_sdp.solver.build import build_program, choose_formulation
from pp_sdp.solver.compile import typical_data
from pp_sdp.solver.diagnosis import explain
from pp_sdp.solver.duals import Duals, Trials
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.stage import StageSolver
from pp_sdp.solver.workers import Pool

if TYPE_CHECKING:
    from pp_sdp.solver.compiled import CompiledStage, Tabled

# The kernel pays for its compiling in a long study, and sooner where SDDP must solve many outcomes many times.
_LONG_STUDY_STAGES = 200
_HARD_STUDY_STAGES = 10
_HARD_STUDY_OUTCOMES = 250  # of all stages
_KERNEL_ROWS = 150  # its inverse is dense
_TABLED_STAGES = 100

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
        # These hold for like problems too, such as the idle twin.
        self._is_long = problem.n_stages >= _LONG_STUDY_STAGES
        n_outcomes = sum(map(len, problem.process.outcomes)) if len(problem.states) > 1 else 0
        self._is_hard = problem.n_stages >= _HARD_STUDY_STAGES and n_outcomes >= _HARD_STUDY_OUTCOMES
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

    def compiled(self, n_steps: int) -> "CompiledStage | None":
        """Return the kernel's side of a program, or None if only HiGHS can solve it."""
        if n_steps not in self._compiled:
            program = self.program(n_steps)
            self._compiled[n_steps] = None
            if _suits_the_kernel(self.problem, program):
                from pp_sdp.solver.compiled import CompiledStage

                self._compiled[n_steps] = CompiledStage(self.problem, program)
        return self._compiled[n_steps]

    def uses_kernel(self, function: ValueFunction | None) -> bool:
        """Tell whether the kernel solves the stages that end in functions of this kind. No cache has a say in that."""
        pays = (
            self._is_long if function is None else (self._is_long or self._is_hard) and function.parts[0].has_cut_table
        )
        return pays and self.compiled(self.stage_program.n_steps) is not None

    @property
    def uses_kernel_for_cuts(self) -> bool:
        return self.uses_kernel(Cuts.none(len(self.problem.states)))

    def compile_kernel(self) -> None:
        """Compile the kernel now, or load it from the cache, if cuts will need it."""
        _ = self.uses_kernel_for_cuts

    def tabled(self, stages: np.ndarray, noise: np.ndarray) -> "Tabled":
        """Prepare cases for the kernel, of any stages of one length."""
        steps = self._steps(stages)
        return self._kernel(steps).tabled(steps, noise)

    def tabled_outcomes(self, stage: int) -> "Tabled":
        """Return a stage's outcomes as cases for the kernel. Those of many stages are prepared together, and kept."""
        if stage not in self._tabled_outcomes:
            outcomes = self.problem.process.outcomes
            stages = next(batch for batch in self.problem.stage_batches(_TABLED_STAGES) if stage <= batch[-1])
            counts = [len(outcomes[one]) for one in stages]
            cases = self.tabled(np.repeat(stages, counts), np.vstack([outcomes[one].noise for one in stages]))
            for one, end, count in zip(stages.tolist(), np.cumsum(counts), counts, strict=True):
                self._tabled_outcomes[one] = cases[end - count : end]
        return self._tabled_outcomes[stage]

    def solve(
        self,
        stage: int | np.ndarray,
        noise: np.ndarray,
        state: np.ndarray,
        future: ValueFunction | None,
        request: Request,
        duals: Duals | None = None,
        tabled: "Tabled | None" = None,
    ) -> Solved:
        """Solve one stage for each row of `noise` and of the incoming `state`, or a stage of one length for each.

        If the cases are `tabled` already, the dispatch holds only the kernel's answers, for a later call of `read`.
        """
        stages = np.atleast_1d(stage)
        self.n_solved += len(noise)
        if tabled is not None:
            return self._solve_in_kernel(stages, noise, state, future, request, duals, tabled)
        if request.other_noise is not None or not self.uses_kernel(future):
            return self._solve_in_batches(stages, noise, state, future, request, duals)
        solved = self._solve_in_kernel(stages, noise, state, future, request, duals, self.tabled(stages, noise))
        return replace(solved, dispatch=self.read(stages, noise, state, solved.dispatch, request.outputs))

    def solve_outcomes(
        self, stage: int, outcomes: np.ndarray, state: np.ndarray, future: ValueFunction, request: Request
    ) -> Solved:
        """Solve for some of a stage's outcomes, by their numbers. The request must ask for no outputs."""
        tabled = (
            self.tabled_outcomes(stage)[outcomes] if request.other_noise is None and self.uses_kernel(future) else None
        )
        return self.solve(
            stage, self.problem.process.outcomes[stage].noise[outcomes], state, future, request, None, tabled
        )

    def read(
        self, stages: np.ndarray, noise: np.ndarray, state: np.ndarray, answers: Dispatch, outputs: Output
    ) -> Dispatch:
        """Read the kernel's answers to some cases."""
        if not outputs:
            return Dispatch()
        steps = self._steps(stages)
        data = stage_data(self.problem, steps, noise, state)
        x, y = (answers[name].reshape(len(noise), -1) for name in ("x", "y"))
        return read_outputs(self.problem, data, self._kernel(steps).solution(data, x, y), outputs)

    def _steps(self, stages: np.ndarray) -> np.ndarray:
        edges = self.problem.stage_edges
        return edges[stages, None] + np.arange(edges[stages[0] + 1] - edges[stages[0]])

    def _kernel(self, steps: np.ndarray) -> "CompiledStage":
        compiled = self.compiled(steps.shape[1])
        assert compiled is not None  # no stage is longer than the first
        return compiled

    def _solve_in_kernel(
        self,
        stages: np.ndarray,
        noise: np.ndarray,
        state: np.ndarray,
        future: ValueFunction | None,
        request: Request,
        duals: Duals | None,
        cases: "Tabled",
    ) -> Solved:
        states = self.problem.states
        steps = self._steps(stages)
        compiled = self._kernel(steps)
        future = future if future is not None and len(states) else Cuts.none(len(states))
        trials = Trials.none(state) if duals is None else duals.trials(state)
        future = future.of_cases(trials.case)
        x, y, future_cost, is_proved = compiled.solve(cases[trials.case], trials.state, future, request.break_ties)
        if not is_proved.all():  # HiGHS solves the others, or else explains why they have no optimum
            declined = np.flatnonzero(~is_proved)
            own_steps = steps[trials.case[declined] % len(steps)]
            own_future = future.of_cases(declined)
            data = stage_data(self.problem, own_steps, noise[trials.case[declined]], trials.state[declined])
            with self.context.solver(
                steps.shape[1], (), own_future, request.break_ties, own_steps.__getitem__
            ) as highs:
                solution = highs.solve(data)
            x[declined] = solution.x[:, solution.program.free]
            y[declined] = solution.y
            future_cost[declined] = own_future(solution.outgoing_state.clip(states.lower, states.upper))
        if duals is not None:
            x, y, future_cost = x[trials.own], duals.chosen(trials, y, ()), future_cost[trials.own]
        cost = compiled.costs(cases, state, x)
        marginals = compiled.marginals(cases, y)
        return Solved(
            cost=cost,
            objective=cost + future_cost,
            slope=marginals.slope,
            state=x[:, compiled.outgoing].clip(states.lower, states.ceiling),
            outgoing_dual=marginals.outgoing_dual,
            least_change=np.empty((len(cost), 0)),
            dispatch=Dispatch(x=x[:, None], y=y[:, None]) if request.outputs else Dispatch(),
        )

    def _solve_in_batches(
        self,
        stages: np.ndarray,
        noise: np.ndarray,
        state: np.ndarray,
        future: ValueFunction | None,
        request: Request,
        duals: Duals | None,
    ) -> Solved:
        steps = self._steps(stages)
        n_steps = steps.shape[1]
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
        self._compiled: dict[int, CompiledStage | None] = {}
        self._tabled_outcomes: dict[int, Tabled] = {}


def _suits_the_kernel(problem: Problem, program: Program) -> bool:
    """Tell whether a program is linear and small, and has one matrix for all its cases."""
    is_small_and_linear = program.matrices.n_rows <= _KERNEL_ROWS and not program.squares.any()
    return is_small_and_linear and program.limits is None and not typical_data(problem, np.arange(1)).coefficients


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
