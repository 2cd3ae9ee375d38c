"""Sweep backwards, hand the first stage's function to the last, and repeat, as in the paper's Algorithm 2."""

import itertools
import time
from typing import cast

import numpy as np
from scipy.optimize import minimize_scalar

from pp_sdp.methods.curves.cost_curves import CostCurves
from pp_sdp.methods.curves.levels import Levels
from pp_sdp.methods.curves.stopping import Convergence
from pp_sdp.methods.curves.sweep import MAX_POINTS, Backup, Sweep, differences, extremes, sweep
from pp_sdp.methods.stopping import IterationLimit, OutOfTime, Stop, StoppingRule, TimeLimit
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import Method, Training
from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve, weighted_sum
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.progress import bar
from pp_sdp.uncertainty.regime_chain import RegimeChain

_DEFAULT_SWEEPS = 300
_DEFAULT_STAGES_SWEPT = 10_000  # allows more sweeps over few stages, where a large storage needs many
_UNDAMPED_SWEEPS = 4  # the first sweeps may stall without swinging
_SLOW_SWEEPS = 20  # if the last half of these have not halved the error, the storage is vast against a pass
_SLOPE_TOLERANCE = 1e-7  # of the range of slopes
_MAX_SLOPE_TRIALS = 50
_TIMED_SHARE = 0.2  # of the time allowed, after which a first sweep that will be too slow is given up


class CurveSweeps(Method):
    """Sweeps over the one state of `problem`, which is the task's own or its pool. The first starts from `end`."""

    name = "SDP"
    iteration_name = "sweep"

    def __init__(self, task: Task, problem: Problem, backup: Backup, end: list[Curve], max_sweeps: int | None) -> None:
        self._problem = problem
        self._objective = task.objective
        self._backup = backup
        self._first_end = end
        self._deadline = task.deadline
        self._fixed_cost = task.fixed_cost
        self._max_sweeps = max_sweeps or max(_DEFAULT_SWEEPS, _DEFAULT_STAGES_SWEPT // problem.n_stages)
        self._convergence = Convergence(task.sdp.tolerance, task.objective.horizon, task.fixed_cost)
        self._end_value = _EndValue(problem, task.objective, backup, self._convergence)
        self._latest: Sweep | None = None

    @classmethod
    def of_one_state(cls, task: Task) -> "CurveSweeps":
        states = task.problem.states
        horizon = task.objective.horizon
        backup = CostCurves(task.engine, horizon) if task.uses_cost_curves else Levels(task.engine, task.sdp.levels)
        end = [horizon.end_cost(states).along(states, 0, states.lower)] * task.problem.process.n_regimes
        if task.warm_start is not None:
            end = cast(list[Curve], task.warm_start.policy.functions[-1])
        return cls(task, task.problem, backup, end, task.sdp.max_iterations)

    def improve(self) -> None:
        problem = self._problem
        before = self._latest
        end = self._first_end if before is None else self._end_value.after(before)
        allowed_error = self._convergence.allowed_error / 2
        seconds_allowed = self._deadline.seconds_left if before is None else np.inf
        started = time.perf_counter()
        n_swept = itertools.count(1)
        with bar("Sweep", problem.n_stages, "stage") as progress:

            def tick() -> None:
                progress.update()
                seconds = time.perf_counter() - started
                foreseen_s = seconds * problem.n_stages / next(n_swept)
                if seconds > _TIMED_SHARE * seconds_allowed and foreseen_s > seconds_allowed:
                    raise OutOfTime

            self._latest = sweep(problem, self._objective, self._backup, end, before, allowed_error, tick)
        self._policy = Policy(self._objective, cast(list[list[ValueFunction]], self._latest.functions))
        self._cost = self._policy.cost(problem)
        self._convergence.observe(self._latest, self._cost)

    def stopping_rules(self) -> list[StoppingRule]:
        return [
            self._has_settled,
            TimeLimit(self._deadline, lambda: self.iteration_s),
            IterationLimit(self._max_sweeps),
        ]

    def result(self, stop: Stop) -> Training:
        error = self._convergence.errors[-1] + self._doubt_between_levels
        return Training(self._policy, self._cost, error=error, has_true_functions=self._convergence.is_met)

    def advice(self, stop: Stop) -> str:
        if stop is Stop.NO_IMPROVEMENT:
            return "The levels lie too far apart. Give SDP more levels, or leave out their number."
        if stop is Stop.ITERATION_LIMIT:
            return "The end value did not converge. Raise max_iterations in SDP(...), or use a finite horizon."
        return ""

    def _has_settled(self, iteration: int) -> Stop | None:
        if not self._convergence.is_met:
            return None
        if self._doubt_between_levels > self.gap_percent / 100 * abs(self._cost - self._fixed_cost):
            return Stop.NO_IMPROVEMENT
        return Stop.GAP_MET if self._objective.horizon.repeats or self._doubt_between_levels else Stop.EXACT

    @property
    def _doubt_between_levels(self) -> float:
        if not isinstance(self._backup, Levels):
            return 0.0
        horizon = self._objective.horizon
        return horizon.passes_in_cost * float(horizon.stage_weights @ self._backup.doubts)


class _EndValue:
    """Find the end function for the next sweep: the first stage's, with three remedies for slow convergence."""

    def __init__(self, problem: Problem, objective: Objective, backup: Backup, convergence: Convergence) -> None:
        self._problem = problem
        self._objective = objective
        self._backup = backup
        self._convergence = convergence
        self._regimes = RegimeChain(problem.process, objective.horizon.pass_discount)
        self._is_damped = False

    def after(self, latest: Sweep) -> list[Curve]:
        errors = self._convergence.errors
        end = self._with_settled_regime(latest.functions[0])
        # Periodic inflow can make the end value swing for ever. Going halfway stops that.
        self._is_damped |= self._convergence.has_stalled and len(errors) > _UNDAMPED_SWEEPS
        if self._is_damped:
            pairs = zip(end, latest.functions[-1], strict=True)
            end = [weighted_sum(pair, (0.5, 0.5)).simplified(MAX_POINTS) for pair in pairs]
        end = [Curve(curve.x, curve.y, curve.offset - end[0].offset) for curve in end]
        is_slow = len(errors) == _SLOW_SWEEPS + 1 and errors[-1] > errors[_SLOW_SWEEPS // 2] / 2
        return self._straightened(end) if is_slow and self._objective.horizon.forgets_start else end

    def _with_settled_regime(self, first: list[Curve]) -> list[Curve]:
        """Settle the constants between the regimes at once, for which persistent ones would take many sweeps."""
        gains = self._convergence.gains_when_empty
        rises = np.zeros(len(gains)) if self._objective.risk else self._regimes.offsets(gains) - gains
        return [curve.plus(rise) for curve, rise in zip(first, rises, strict=False)]

    def _straightened(self, end: list[Curve]) -> list[Curve]:
        """Return a straight end value, if one proves a higher cost than the last sweep did.

        In a storage that takes very many passes to fill, sweeps would take as many to carry a value from its ends to
        its middle. There the marginal value is nearly constant, so a search for that one number gets there sooner.
        """
        limits = end[0].x[[0, -1]]
        slopes = end[0].slopes

        def straight(slope: float) -> list[Curve]:
            return [Curve(limits, slope * (limits - limits[0]), curve.offset) for curve in end]

        def least_gain(slope: float) -> float:
            first = sweep(self._problem, self._objective, self._backup, straight(slope)).functions[0]
            return extremes(differences(first, straight(slope)))[0]

        options = {"xatol": _SLOPE_TOLERANCE * np.ptp(slopes), "maxiter": _MAX_SLOPE_TRIALS}
        best = minimize_scalar(lambda slope: -least_gain(slope), bounds=slopes[[0, -1]], options=options)
        return straight(best.x) if -best.fun > extremes(self._convergence.gains)[0] else end
