"""Stage problems solved in batches: equal cases once, and the rest spread over the workers."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_sdp.model.data import StageData, stage_data
from pp_sdp.model.dispatch import Dispatch, SolvedStage
from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Blend, Future
from pp_sdp.solver.build import build_programs
from pp_sdp.solver.diagnosis import explain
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

    @contextmanager
    def solver(
        self,
        n_steps: int,
        watched: tuple[int, ...],
        future: Future | Blend | None,
        break_ties: bool,
        steps_of_case: Callable[[int], np.ndarray],
    ) -> Iterator[StageSolver]:
        """A solver whose failures are explained."""
        solver = StageSolver(self.problem, self.programs[n_steps].watching(watched), future, float(break_ties))
        try:
            yield solver
        except NoOptimum as failure:
            raise explain(self.problem, solver.program, failure, steps_of_case(failure.case)) from None


@dataclass(frozen=True)
class Request:
    """How a stage is to be solved. Its functions go to the workers, so they must stand at the top of a module."""

    break_ties: bool = True  # as the policy does when it runs; only a backward pass can do without
    change: Callable[[Problem, StageData], StageData] | None = None  # alters the data first
    read: Callable[[Problem, StageData, SolvedStage], Dispatch] | None = None  # reads the solution back
    other_noise: np.ndarray | None = None  # draws under which the objective is to be bounded too


@dataclass(frozen=True, eq=False)
class Solved:
    """A stage's results by case."""

    cost: np.ndarray  # of operating the stage
    objective: np.ndarray  # with the future's cost
    slope: np.ndarray  # of the objective in the incoming state
    state: np.ndarray  # outgoing
    least_change: np.ndarray  # by case and other draw: the objective changes by at least this
    dispatch: Dispatch

    @classmethod
    def join(cls, parts: list["Solved"], cases: np.ndarray) -> "Solved":
        """These `cases` of all the parts."""
        names = [name for name in vars(parts[0]) if name != "dispatch"]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts])[cases] for name in names}
        dispatch = Dispatch.join([part.dispatch for part in parts], axis=0)
        return cls(**arrays, dispatch=dispatch.of_paths(cases) if dispatch else dispatch)


class Engine:
    """The compiled model of one problem, and the workers that solve it."""

    def __init__(
        self, problem: Problem, lengths: set[int], formulation: str, extend: Extension | None, executor: Executor | None
    ) -> None:
        self.problem = problem
        self.extend = extend
        self.executor = executor
        self.programs, self.formulation = build_programs(problem, lengths, formulation, extend)
        self.pool = Pool(Context(problem, self.programs), executor)
        self.reset()

    def for_problem(self, problem: Problem, lengths: Iterable[int] = ()) -> "Engine":
        """For a problem that differs only in its process, or in the bounds and costs that its components fill in.

        It has programs for its stages, and for these lengths too.
        """
        wanted = {*lengths, *problem.stage_lengths}
        other = copy.copy(self)
        other.problem = problem
        missing = wanted - set(self.programs)
        other.programs = self.programs | build_programs(problem, missing, self.formulation, self.extend)[0]
        other.pool = Pool(Context(problem, other.programs), self.executor)
        other.reset()
        return other

    def is_small(self, n_steps: int) -> bool:
        return len(self.programs[n_steps].free) <= _SMALL_COLUMNS

    @property
    def n_stage_columns(self) -> int:
        """The size of the longest stage's program, as the solver sees it."""
        return len(self.programs[max(self.programs)].free)

    @property
    def is_quadratic(self) -> bool:
        return any(program.squares.any() for program in self.programs.values())

    def reset(self) -> None:
        """Forget the limits found since the start, so that what follows does not depend on what went before."""
        self._watched = {n_steps: program.watched for n_steps, program in self.programs.items()}

    def map(self, function: Callable[..., tuple[Any, tuple[int, ...]]], n_steps: int, tasks: list[tuple]) -> Iterator:
        """`function(context, watched, *task)` for each task. It returns a result and the branches that it watched."""
        watched = self._watched[n_steps]
        for result, found in self.pool.map(function, [(watched, *task) for task in tasks]):
            self._watched[n_steps] = tuple(dict.fromkeys(self._watched[n_steps] + found))
            yield result

    def solve(
        self,
        stage: int | np.ndarray,
        noise: np.ndarray,
        state: np.ndarray,
        future: Future | Blend | None,
        request: Request,
    ) -> Solved:
        """One stage, for each row of `noise` and of the incoming `state`. Or a stage for each, all of one length."""
        edges = self.problem.stage_edges
        stages = np.atleast_1d(stage)
        n_steps = int(edges[stages[0] + 1] - edges[stages[0]])
        steps = edges[stages, None] + np.arange(n_steps)
        inputs = [state, self.problem.drivers.at(steps, noise).price.reshape(len(noise), -1)]
        if isinstance(future, Blend) and len(future.weights) > 1:
            inputs.append(future.weights)
        if len(stages) > 1:
            inputs.append(stages[:, None])
        distinct, copy_of = distinct_rows(np.hstack(inputs))
        tasks = []
        for batch in batches(distinct, _SMALL_BATCH if self.is_small(n_steps) else _LARGE_BATCH):
            own_future = future.of_cases(batch) if isinstance(future, Blend) else future
            tasks.append((steps[batch] if len(stages) > 1 else steps, noise[batch], state[batch], own_future, request))
        parts = list(self.map(_solve, n_steps, tasks))
        if len(parts) == 1 and len(distinct) == len(noise):
            return parts[0]
        return Solved.join(parts, copy_of)


def batches(cases: np.ndarray, size: int) -> list[np.ndarray]:
    """The cases in runs of about equal length, and no longer than `size`."""
    return [cases] if len(cases) <= size else np.array_split(cases, math.ceil(len(cases) / size))


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first stands, and which of those each row equals."""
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
    future: Future | Blend | None,
    request: Request,
) -> tuple[Solved, tuple[int, ...]]:
    problem = context.problem
    data = stage_data(problem, steps, noise, state)
    if request.change is not None:
        data = request.change(problem, data)
    with context.solver(
        steps.shape[1], watched, future, request.break_ties, lambda case: steps[case % len(steps)]
    ) as solver:
        solution = solver.solve(data)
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
        least_change=least_change,
        dispatch=Dispatch() if request.read is None else request.read(problem, data, solution),
    )
    return solved, solution.program.watched
