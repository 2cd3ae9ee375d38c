"""Turn a problem into its solution."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_sdp.checks import check_count
from pp_sdp.errors import SolveError
from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.methods.choice import checked_method, choose_route
from pp_sdp.methods.settings import SDDP, SDP
from pp_sdp.methods.stopping import Deadline, OutOfTime, Stop
from pp_sdp.methods.task import Task, WarmStart
from pp_sdp.methods.training import last
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import Settings
from pp_sdp.solver.engine import Engine
from pp_sdp.study.ac.linearisation import about_own_path, linearised
from pp_sdp.study.simulation import simulate_costs, simulate_results
from pp_sdp.study.sizes import check_size
from pp_sdp.study.solution import Solution, idle_cost

_MOST_RETRAININGS = 3
_IDLE_SHARE = 0.3  # of a time limit
_QUICK_SIZE = 20_000  # steps times units: up to here the idle paths are simulated just for the spread of the saving


@dataclass(frozen=True)
class Options:
    """Options say how a study is to be solved. Unlike its `Settings`, these leave the problem as it is."""

    method: SDP | SDDP | None = None
    n_paths: int = 0
    seed: int = 0
    executor: Executor | None = None
    deadline: Deadline | None = None  # in place of the method's own time limit


def solve(
    problem: Problem,
    settings: Settings,
    options: Options | None = None,
    *,
    engine: Engine | None = None,
    warm_start: WarmStart | None = None,
) -> Solution:
    """Train a policy and simulate it. `Study` explains the arguments."""
    return last(Study(problem, settings, options or Options(), engine=engine, warm_start=warm_start).steps())


class Study:
    """A study is a problem that is checked and ready to be solved.

    `engine` is that of a like problem, whose compiled model is then used again. With an engine or a `warm_start`, the
    problem must have its AC operating points already.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        options: Options,
        *,
        engine: Engine | None = None,
        warm_start: WarmStart | None = None,
    ) -> None:
        self._method = checked_method(options.method, problem, settings.extend is not None, warm_start)
        check_size(problem, options.n_paths, keeps_paths=False)
        check_count("seed", options.seed, 0)
        self._settings = settings
        self._options = options
        self._warm_start = warm_start
        self._finds_operating_points = settings.is_ac and engine is None and warm_start is None
        if self._finds_operating_points:
            problem = linearised(problem, settings.objective.horizon, settings.extend)
        if engine is None:
            self.engine = Engine(problem, settings.formulation, settings.extend, options.executor)
        else:
            self.engine = engine.for_problem(problem)

    def steps(self) -> Iterator[Solution]:
        """Yield the solution after each iteration, when training has ended, and after any simulation."""
        time_limit_s = (self._method if isinstance(self._method, SDDP) else SDDP()).time_limit_s
        deadline = self._options.deadline or Deadline.after(time_limit_s)
        engine: Engine | None = self.engine
        n_retrainings = 0
        while engine is not None:
            plans = CertainPlans(engine, self._settings.objective.horizon)
            task = Task(engine, self._settings.objective, plans, self._method, self._warm_start, self._options.seed)
            route = choose_route(task)
            if route.has_time_limit:
                deadline = _after_compiling(engine, deadline)
            if route.has_time_limit or self._options.deadline:
                task = replace(task, deadline=deadline)
            twin = _IdleTwin(engine, self._settings, replace(self._options, deadline=task.deadline))
            task = replace(task, idle_cost=twin.cost)
            for training in route.train(task):
                solution = Solution(engine, route.name, training, plans, task.fixed_cost, idle=twin.if_solved)
                yield solution
            engine = self._about_own_path(solution, n_retrainings)
            n_retrainings += 1
        solution = replace(solution, is_trained=True)
        yield solution
        if self._options.n_paths:
            yield self._simulated(replace(solution, idle=twin.solution))

    def _about_own_path(self, solution: Solution, n_retrainings: int) -> Engine | None:
        """Return the engine to train again with, if the AC operating points are too far from the policy's path."""
        problem = solution.problem
        if not (self._finds_operating_points and problem.process.is_certain and len(problem.states)):
            return None
        if n_retrainings == _MOST_RETRAININGS or solution.training.stop in (Stop.TIME_LIMIT, Stop.ITERATION_LIMIT):
            return None
        return about_own_path(solution.engine, solution.policy, moves_losses=n_retrainings == 0)

    def _simulated(self, solution: Solution) -> Solution:
        problem = solution.problem
        paths = self._options.n_paths, self._options.seed
        idle = solution.idle
        is_quick = len(problem.times) * len(Units.of(problem)) <= _QUICK_SIZE and not problem.process.is_certain
        if idle is not None and (is_quick or len(idle.problem.states) or len(Tariffs.of(problem))):
            with suppress(SolveError):  # some draw of the noise may not do without the storages
                idle = replace(idle, simulation=simulate_costs(idle.engine, idle.training, *paths))
        simulation = simulate_results(solution.engine, solution.training, solution.plans, *paths)
        return replace(solution, idle=idle, simulation=simulation)


def _after_compiling(engine: Engine, deadline: Deadline) -> Deadline:
    """Compile the kernel if cuts need it, and put off the deadline by that time, lest the cache change a result."""
    seconds_left = deadline.seconds_left
    if engine.uses_kernel_for_cuts:
        engine.kernel(0)
    return Deadline.after(seconds_left)


class _IdleTwin:
    """Solve the study with its storages idle, once that is asked for."""

    def __init__(self, engine: Engine, settings: Settings, options: Options) -> None:
        self._engine = engine
        self._settings = settings
        self._options = options

    @cached_property
    def solution(self) -> Solution | None:
        return solve_idle(self._engine, self._settings, self._options)

    @property
    def if_solved(self) -> Solution | None:
        return vars(self).get("solution")

    def cost(self) -> float:
        if self.solution is None:
            return np.nan
        return idle_cost(self._engine.problem, self._settings.objective.horizon, self.solution.training)


def solve_idle(engine: Engine, settings: Settings, options: Options) -> Solution | None:
    """Solve the engine's study with its storages idle. Return None if it has none, or cannot do without them."""
    if not engine.problem.states.is_energy.any():
        return None
    objective = settings.objective
    nothing_to_pay_for = replace(objective.horizon, end_price=0.0, end_cuts=None)
    settings = replace(settings, objective=replace(objective, horizon=nothing_to_pay_for))
    deadline = (options.deadline or Deadline()).for_a_share(_IDLE_SHARE)
    options = Options(seed=options.seed, deadline=deadline if np.isfinite(deadline.at) else None)
    problem = engine.problem.with_idle_storages()
    try:
        try:
            return solve(problem, settings, options, engine=engine)
        except OutOfTime:  # cuts give some policy far sooner than a whole sweep does
            return solve(problem, settings, replace(options, method=SDDP()), engine=engine)
    except SolveError:
        return None
