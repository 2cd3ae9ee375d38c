"""Algorithm 2: sweep backwards, hand the first stage's function to the last, and repeat (the paper's Section 2.3.1)."""

from typing import cast

import numpy as np
from scipy.optimize import minimize_scalar

from pp_sdp.methods.curves.stopping import Convergence
from pp_sdp.methods.curves.sweep import MAX_POINTS, Backup, Sweep, differences, extremes, sweep
from pp_sdp.methods.gap import percent
from pp_sdp.methods.training import Iterations, Stop, Training
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Future
from pp_sdp.policy.curve import Curve, weighted_sum
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.progress import bar
from pp_sdp.uncertainty.long_run import LongRun

_DEFAULT_SWEEPS = 300
_DEFAULT_STAGES_SWEPT = 10_000  # allows more sweeps over few stages, where a large storage needs many
_UNDAMPED_SWEEPS = 4  # the first sweeps may stall without swinging
_SLOW_SWEEPS = 20  # if the last half of these have not halved the error, the storage is vast against a pass
_SLOPE_TOLERANCE = 1e-7  # of the range of slopes
_MAX_SLOPE_TRIALS = 50


def default_sweeps(problem: Problem) -> int:
    return max(_DEFAULT_SWEEPS, _DEFAULT_STAGES_SWEPT // problem.n_stages)


def iterate(
    problem: Problem,
    objective: Objective,
    backup: Backup,
    tolerance: float,
    max_sweeps: int,
    show: bool | None,
    end: list[Curve] | None = None,
) -> Iterations:
    """The policy after each sweep, the first of which starts from the function `end`."""
    end = end or [_end_payment(problem, objective)] * problem.process.n_regimes
    if not objective.infinite:
        with bar(show, "Sweep", problem.n_stages, "stage") as progress:
            policy = _policy(objective, sweep(problem, objective, backup, end, tick=progress.update))
        cost = policy.start_cost(problem)
        history = [{"expected_cost_eur": cost, "doubt_eur": 0.0}]
        yield Training(policy, True, cost, history, {"gap_percent": 0.0}, stop=Stop.EXACT, is_exact=True)
        return

    convergence = Convergence(tolerance, objective.discount**problem.n_stages)
    end_value = _EndValue(problem, objective, backup, convergence)
    history = []
    latest = None
    with bar(show, "Sweeps", unit="stage") as progress:
        for _ in range(max_sweeps):
            latest = sweep(problem, objective, backup, end, latest, convergence.allowed_error / 2, progress.update)
            policy = _policy(objective, latest)
            cost = policy.cost(problem, policy.gain(problem))
            convergence.observe(latest, cost)
            error = convergence.errors[-1]
            history = [*history, {"expected_cost_eur": cost, "doubt_eur": error}]
            figures = {"gap_percent": percent(error, cost)}
            if convergence.is_met:
                yield Training(policy, True, cost, history, figures, stop=Stop.GAP_MET, is_exact=True)
                return
            stop = Stop.ITERATION_LIMIT if len(history) == max_sweeps else Stop.UNFINISHED
            yield Training(policy, False, cost, history, figures, _unconverged(len(history), error), stop=stop)
            end = end_value.after(latest)


class _EndValue:
    """The end function for the next sweep: the first stage's, with three remedies for slow convergence."""

    def __init__(self, problem: Problem, objective: Objective, backup: Backup, convergence: Convergence) -> None:
        self._problem = problem
        self._objective = objective
        self._backup = backup
        self._convergence = convergence
        self._pass_discount = objective.discount**problem.n_stages
        self._long_run = LongRun(problem.process, self._pass_discount)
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
        return self._straightened(end) if is_slow and self._pass_discount == 1 else end

    def _with_settled_regime(self, first: list[Curve]) -> list[Curve]:
        """Persistent regimes would take many sweeps to settle the constants between them."""
        gains = self._convergence.gains_when_empty
        rises = np.zeros(len(gains)) if self._objective.risk else self._long_run.offsets(gains) - gains
        return [curve.plus(rise) for curve, rise in zip(first, rises, strict=False)]

    def _straightened(self, end: list[Curve]) -> list[Curve]:
        """A straight end value, if one proves a higher cost than the last sweep did.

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


def _end_payment(problem: Problem, objective: Objective) -> Curve:
    states = problem.states
    if len(states) != 1:
        return Curve(np.array([0.0, 1.0]), np.zeros(2))
    return objective.end_cost(states).along(states, 0, states.lower)


def _policy(objective: Objective, result: Sweep) -> Policy:
    return Policy(objective, cast(list[list[Future]], result.functions))


def _unconverged(n_sweeps: int, error: float) -> str:
    return (
        f"The end value did not converge in {n_sweeps} sweeps: the cost may be off by {error:.4g} EUR. "
        "Raise max_iterations in SDP(...), or use a finite horizon."
    )
