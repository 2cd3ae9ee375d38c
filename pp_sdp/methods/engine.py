"""Stage problems solved in batches: equal cases once, and the rest spread over the workers."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_sdp.methods.dispatch import Dispatch, penalty_costs, read_dispatch
from pp_sdp.methods.workers import Pool
from pp_sdp.model.data import stage_data, without_storage
from pp_sdp.model.stage import Extension, shares_its_steps
from pp_sdp.problem import Problem
from pp_sdp.solver.build import build_programs
from pp_sdp.solver.diagnosis import explain
from pp_sdp.solver.program import Program
from pp_sdp.solver.segments import FINE, Accuracy
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.stage import Future, StageSolver

# Batches depend on the problem alone, never on the workers, so results do not either.
_SMALL_COLUMNS = 400
_BATCHES = 1000, 30


@dataclass(frozen=True, eq=False)
class Context:
    """All that a worker needs."""

    problem: Problem
    programs: dict[int, Program]

    @contextmanager
    def solver(
        self, n_steps: int, watched: tuple[int, ...], future: Future | None, step_of_case: Callable[[int], int]
    ) -> Iterator[StageSolver]:
        solver = StageSolver(self.problem, self.programs[n_steps].watching(watched), future)
        try:
            yield solver
        except NoOptimum as failure:
            raise explain(self.problem, solver.program, failure, step_of_case(failure.case)) from None


@dataclass(frozen=True)
class Request:
    """How a stage is to be solved."""

    dispatch: bool = False  # read everything back
    break_ties: bool = True  # as the policy does when it runs; only a backward pass can do without
    stores: bool = True  # False leaves the storages idle
    accuracy: Accuracy = FINE
    other_noise: np.ndarray | None = None  # draws under which the objective is to be bounded too


@dataclass(frozen=True, eq=False)
class Solved:
    """By case: the operating cost, the objective with the future's cost, and its slope in the incoming levels."""

    cost: np.ndarray
    objective: np.ndarray
    slack: np.ndarray  # the objective is a lower bound, which the dispatch found exceeds by this
    slope: np.ndarray
    level: np.ndarray
    shift: np.ndarray  # by case and other draw: the objective changes by at least this
    penalties: np.ndarray  # the cost of shedding, of dumping, and of both at default prices
    dispatch: Dispatch | None


class Engine:
    """The compiled model of one problem, and the workers that solve it."""

    def __init__(
        self, problem: Problem, lengths: set[int], formulation: str, extend: Extension | None, executor: Executor | None
    ) -> None:
        self.problem, self.extend, self.executor = problem, extend, executor
        self.programs, self.formulation = build_programs(problem, lengths, formulation, extend)
        self._pool = Pool(Context(problem, self.programs), executor)
        self.reset()

    def is_small(self, n_steps: int) -> bool:
        """Whether solves are so quick that only very many of them are worth a task of their own."""
        return len(self.programs[n_steps].free) <= _SMALL_COLUMNS

    @property
    def is_quadratic(self) -> bool:
        return any(program.segments for program in self.programs.values())

    @property
    def noise_moves_only_bounds(self) -> bool:
        """Whether one outcome's duals are feasible for all the others."""
        problem, units = self.problem, self.problem.units
        sharing = problem.storages.unit[shares_its_steps(problem)]
        drivers = np.r_[problem.costs.linear.driver, units.min_mw.driver[sharing], units.max_mw.driver[sharing]]
        return (problem.drivers.noise[drivers] < 0).all() and not self.is_quadratic

    def reset(self) -> None:
        """Forget the limits found since the start, so that what follows does not depend on what went before."""
        self._watched = {n_steps: program.watched for n_steps, program in self.programs.items()}

    def batches(self, n_steps: int, n_cases: int, sizes: tuple[int, int] = _BATCHES) -> list[np.ndarray]:
        """The cases in runs of about equal length. `sizes` are the most for a small and a large program."""
        size = sizes[0] if self.is_small(n_steps) else sizes[1]
        cases = np.arange(n_cases)
        return [cases] if n_cases <= size else np.array_split(cases, math.ceil(n_cases / size))

    def map(self, function: Callable[..., tuple[Any, tuple[int, ...]]], n_steps: int, tasks: list[tuple]) -> Iterator:
        """`function(context, watched, *task)` for each task. It returns a result and the branches that it watched."""
        watched = self._watched[n_steps]
        for result, found in self._pool.map(function, [(watched, *task) for task in tasks]):
            self._watched[n_steps] = tuple(dict.fromkeys(self._watched[n_steps] + found))
            yield result

    def solve(
        self, stage: int, noise: np.ndarray, level: np.ndarray, future: Future | None, request: Request
    ) -> Solved:
        """One stage, for each row of `noise` and `level`."""
        steps = self.problem.steps(stage)
        drivers = self.problem.drivers.at(steps[None], noise)
        distinct, copy_of = distinct_rows(np.hstack([level, drivers.reshape(len(noise), -1)]))
        batches = [distinct[batch] for batch in self.batches(len(steps), len(distinct))]
        parts = list(self.map(_solve, len(steps), [(steps, noise[b], level[b], future, request) for b in batches]))
        if len(parts) == 1 and len(distinct) == len(noise):
            return parts[0]
        arrays = (np.concatenate([getattr(p, name) for p in parts])[copy_of] for name in _ARRAYS)
        cost, objective, slack, slope, end, shift, penalties = arrays
        dispatch = Dispatch.join([part.dispatch for part in parts], axis=0)[copy_of] if request.dispatch else None
        return Solved(cost, objective, slack, slope, end, shift, penalties, dispatch)


_ARRAYS = ("cost", "objective", "slack", "slope", "level", "shift", "penalties")


def stage_lengths(problem: Problem) -> set[int]:
    return set(np.diff(problem.stage_edges).tolist())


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
    level: np.ndarray,
    future: Future | None,
    request: Request,
) -> tuple[Solved, tuple[int, ...]]:
    problem, storages = context.problem, context.problem.storages
    data = stage_data(problem, problem.drivers.at(steps[None], noise), level)
    if not request.stores:
        data = without_storage(problem, data)
    with context.solver(len(steps), watched, future, lambda _: steps[0]) as solver:
        solution = solver.solve(data, request.break_ties, request.accuracy)
    cost, end = solution.cost_eur, solution.values("e_mwh")[:, -1].clip(storages.min_e_mwh, storages.max_e_mwh)
    other = None
    if request.other_noise is not None:
        other = stage_data(problem, problem.drivers.at(steps[None], request.other_noise), level[:1])
    solved = Solved(
        cost=cost,
        objective=cost - solution.slack_eur + (0 if future is None else future(end)),
        slack=solution.slack_eur,
        slope=solution.reduced_costs("e_before_mwh")[:, 0],  # the dual of Eq. 5
        level=end,
        shift=np.empty((len(end), 0)) if other is None else solution.least_change(data, other),
        penalties=np.empty((len(end), 0)) if request.stores else penalty_costs(problem, solution),
        dispatch=read_dispatch(problem, data, solution) if request.dispatch else None,
    )
    return solved, solution.program.watched
