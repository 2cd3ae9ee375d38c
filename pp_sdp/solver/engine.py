"""Solve stages: in the compiled kernel if that pays, and else in batches that are spread over the workers."""

import copy
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction
from pp_sdp.solver.batch import Context, solve_batch
from pp_sdp.solver.build import build_program, choose_formulation
from pp_sdp.solver.compile import typical_data
from pp_sdp.solver.duals import Duals
from pp_sdp.solver.program import Program
from pp_sdp.solver.request import Request, Solved
from pp_sdp.solver.workers import Pool

if TYPE_CHECKING:
    from pp_sdp.solver.compiled import CompiledStage, Tabled

# The kernel pays for its compiling in a long study, and sooner where SDDP must solve many outcomes many times.
_LONG_STUDY_STAGES = 200
_HARD_STUDY_STAGES = 10
_HARD_STUDY_OUTCOMES = 250  # of all stages
_KERNEL_ROWS = 150  # its inverse is dense

_SOLVE_OVERHEAD = 300  # columns: a solve takes time even if it is tiny
_TINY_STUDY_COLUMNS = 40_000  # of all outcomes of all stages

# Batches depend on the problem alone, never on the workers, so results do not either.
_SMALL_COLUMNS = 400  # solves of a program this small are so quick that only very many are worth a task
_SMALL_BATCH = 1000
_LARGE_BATCH = 30


class Engine:
    """An engine holds the compiled model of one problem, and the workers that solve it.

    A program is compiled when first needed.
    """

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
        """Return the program of the first stage, which no other is longer than."""
        return self.program(int(self.problem.stage_edges[1]))

    @property
    def n_stage_columns(self) -> int:
        """Return the size of that program, as the solver sees it."""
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

    def uses_kernel(self, function: ValueFunction | None) -> bool:
        """Tell whether the kernel solves the stages that end in functions of this kind. No cache has a say in that."""
        if function is None:
            return self._is_long and self._suits_kernel
        return (self._is_long or self._is_hard) and function.parts[0].has_cut_table and self._suits_kernel

    @property
    def uses_kernel_for_cuts(self) -> bool:
        return self.uses_kernel(Cuts.none(len(self.problem.states)))

    @property
    def has_a_tiny_study(self) -> bool:
        """Tell whether all outcomes of all stages can be solved very many times over."""
        n_outcomes = sum(map(len, self.problem.process.outcomes))
        return n_outcomes * (self.n_stage_columns + _SOLVE_OVERHEAD) <= _TINY_STUDY_COLUMNS

    def kernel(self, stage: int) -> "CompiledStage":
        """Return the kernel's side of the stages that are as long as this one. The first call may compile it."""
        n_steps = int(self.problem.stage_edges[stage + 1] - self.problem.stage_edges[stage])
        if n_steps not in self._kernels:
            from pp_sdp.solver.compiled import CompiledStage

            program = self.program(n_steps)
            self._kernels[n_steps] = CompiledStage(self.problem, program)
        return self._kernels[n_steps]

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

        If the cases are `tabled` already, the dispatch holds only the kernel's answers, which it can read later.
        """
        stages = np.atleast_1d(stage)
        self.n_solved += len(noise)
        if tabled is None and (request.other_noise is not None or not self.uses_kernel(future)):
            return self._solve_in_batches(stages, noise, state, future, request, duals)
        kernel = self.kernel(stages[0])
        if tabled is not None:
            return kernel.solve(tabled, state, future, request, duals)
        cases = kernel.tabled(stages, noise)
        solved = kernel.solve(cases, state, future, request, duals)
        return replace(solved, dispatch=kernel.read(cases, state, solved.dispatch, request.outputs))

    def solve_outcomes(
        self, stage: int, outcomes: np.ndarray, state: np.ndarray, future: ValueFunction, request: Request
    ) -> Solved:
        """Solve for some of a stage's outcomes, by their numbers. The request must ask for no outputs."""
        noise = self.problem.process.outcomes[stage].noise[outcomes]
        is_tabled = request.other_noise is None and self.uses_kernel(future)
        tabled = self.kernel(stage).outcomes(stage)[outcomes] if is_tabled else None
        return self.solve(stage, noise, state, future, request, None, tabled)

    @cached_property
    def _suits_kernel(self) -> bool:
        """Tell whether the stages are linear and small, and have one matrix for all their cases."""
        program = self.stage_program
        is_small_and_linear = program.matrices.n_rows <= _KERNEL_ROWS and not program.squares.any()
        has_one_matrix = program.limits is None and not typical_data(self.problem, np.arange(1)).coefficients
        return is_small_and_linear and has_one_matrix

    def _solve_in_batches(
        self,
        stages: np.ndarray,
        noise: np.ndarray,
        state: np.ndarray,
        future: ValueFunction | None,
        request: Request,
        duals: Duals | None,
    ) -> Solved:
        steps = self.problem.steps_by_stage(stages)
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
        parts = list(self.map(solve_batch, n_steps, tasks))
        if len(parts) == 1 and len(distinct) == len(noise):
            return parts[0]
        return Solved.join(parts, copy_of)

    def _set_context(self, context: Context) -> None:
        self.context = context
        self.pool = Pool(context, self.executor)
        self._kernels: dict[int, CompiledStage] = {}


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
