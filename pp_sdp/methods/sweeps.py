"""Backward sweeps over curves: the recursion of Eq. 1, repeated until the end value settles (Section 2.3.1)."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import cast

import numpy as np
from scipy.optimize import minimize_scalar

from pp_sdp.errors import SolveError
from pp_sdp.methods.engine import Engine, Request, Solved
from pp_sdp.methods.policy import IdleCosts, Objective, Policy, Training, last, outcome_chances, percent
from pp_sdp.methods.progress import bar
from pp_sdp.methods.risk import CVaR, adjusted
from pp_sdp.problem import Problem
from pp_sdp.solver.stage import Future
from pp_sdp.uncertainty.long_run import LongRun
from pp_sdp.values.curve import Curve, weighted_sum

# The cost of a stage and all that follows, for each outcome, given the stage, its weather state and the future's cost.
Backup = Callable[[int, int, Curve], list[Curve]]

MAX_POINTS = 300
_SLOW_SWEEPS = 20
_COMPARE_EVERY = 8  # stages
_UNIT_RANGE = np.array([0.0, 1.0])


def idle_backup(engine: Engine) -> Backup:
    """For a net without storage."""
    solved = _solved_idle(engine)
    return _constant_backup(lambda stage, state: solved(stage, state).cost)


def idle_costs(engine: Engine, objective: Objective) -> IdleCosts:
    """The costs with nothing stored, and the initial energy left as it is."""
    problem, solved = engine.problem, _solved_idle(engine)
    plain = Objective(objective.infinite, 0, objective.discount, objective.risk)
    keys = list(np.ndindex(problem.n_stages, len(problem.process.states)))

    def expected(part: Callable[[Solved], np.ndarray]) -> float:
        if not any(part(solved(*key)).any() for key in keys):
            return 0.0
        backup = _constant_backup(lambda stage, state: part(solved(stage, state)))
        return last(iterate(problem, plain, backup, 1e-7, 300, False)).expected_cost

    try:
        total = expected(lambda stage: stage.cost)
    except SolveError:
        return IdleCosts(np.nan, np.nan, np.nan, np.nan)
    kept = (problem.storages.initial_mwh - problem.storages.min_e_mwh).sum()
    return IdleCosts(
        total=total - objective.discount**problem.n_stages * objective.end_value * kept,
        shedding=expected(lambda stage: stage.penalties[:, 0]),
        dumping=expected(lambda stage: stage.penalties[:, 1]),
        at_default_prices=expected(lambda stage: stage.penalties[:, 2]),
    )


def _solved_idle(engine: Engine) -> Callable[[int, int], Solved]:
    @cache
    def solved(stage: int, state: int) -> Solved:
        noise = engine.problem.process.noise[stage][state].outcomes.values
        level = np.zeros((len(noise), len(engine.problem.storages)))
        return engine.solve(stage, noise, level, None, Request(break_ties=False, stores=False))

    return solved


def _constant_backup(costs: Callable[[int, int], np.ndarray]) -> Backup:
    def backup(stage: int, state: int, future: Curve) -> list[Curve]:
        return [Curve(future.x, future.y * 0, cost + future.offset) for cost in costs(stage, state)]

    return backup


def iterate(
    problem: Problem,
    objective: Objective,
    backup: Backup,
    tolerance: float,
    max_sweeps: int,
    show: bool | None,
    end: list[Curve] | None = None,
) -> Iterator[Training]:
    """The policy after each sweep."""
    storages, n_states = problem.storages, len(problem.process.states)
    x = np.r_[storages.min_e_mwh, storages.max_e_mwh] if len(storages) == 1 else _UNIT_RANGE
    end = end or [Curve(x, -objective.end_value * (x - x[0]) * (len(storages) == 1))] * n_states
    functions: list[list[Curve]] = []
    history: list[dict[str, float]] = []
    earlier, damped, allowed, worth = np.full(n_states, np.nan), False, 0.0, 0.0
    factor = objective.discount**problem.n_stages
    long_run = LongRun(problem.process, factor)
    with bar(show, "Sweeps", None if objective.infinite else problem.n_stages, "stage") as progress:
        for _ in range(max_sweeps):
            functions, doubt = _sweep(problem, objective, backup, end, functions, allowed / 2, progress.update)
            policy = Policy(objective, cast(list[list[Future]], functions))
            cost = policy.cost(problem, policy.gain(problem))
            if objective.infinite:
                gains = _differences(functions[0], end)
                at_empty = np.array([gain.offset + gain.y[0] for gain in gains])
                doubt += _doubt(gains, at_empty - earlier, factor)
                height = max(curve.span for curve in functions[0]) or abs(cost)
                # Dropping points leaves a little noise, below which the sweeps cannot settle.
                stalled = bool(history) and doubt > 0.9 * history[-1]["doubt_eur"]
                worth = worth or height  # of what one pass can store or use, which may be far less than all
                noise = (
                    (2e-5 if stalled else 1e-8)
                    * min(height, 50 * worth)
                    * max(1, factor / (1 - factor) if factor < 1 else 1)
                )
                allowed = tolerance * min(abs(cost), height) + noise + 1e-11 * abs(cost) + 1e-12
                # Periodic inflow can make the end value swing for ever. Going halfway stops that.
                damped, earlier = damped or (stalled and len(history) > 3), at_empty
                shifts = np.zeros(n_states) if objective.risk else long_run.offsets(at_empty) - at_empty
                end = _next_end(functions[0], end, damped, shifts)
                if len(history) == _SLOW_SWEEPS and factor == 1 and doubt > history[_SLOW_SWEEPS // 2]["doubt_eur"] / 2:
                    end = _straightened(problem, objective, backup, end, _extremes(gains)[0])
            history.append({"expected_cost_eur": cost, "doubt_eur": doubt})
            figures = {"gap_percent": percent(doubt, cost)}
            if doubt <= allowed:
                yield Training(policy, True, cost, history.copy(), figures)
                return
            warning = (
                f"The end value did not converge in {len(history)} sweeps: the cost may be off by {doubt:.4g} EUR. "
                "Raise max_iterations in SDP(...), or use a finite horizon."
            )
            yield Training(policy, False, cost, history.copy(), figures, warning)


def _straightened(
    problem: Problem, objective: Objective, backup: Backup, end: list[Curve], least: float
) -> list[Curve]:
    """A straight end value, if one proves a higher cost than `least`.

    In a storage that takes very many passes to fill, sweeps would take as many to carry a value from its ends to its
    middle. There the value is nearly constant, at the price that makes the least gain of a pass the highest.
    """
    x, slopes = end[0].x[[0, -1]], end[0].slopes

    def straight(slope: float) -> list[Curve]:
        return [Curve(x, slope * (x - x[0]), curve.offset) for curve in end]

    def loss(slope: float) -> float:
        first = _sweep(problem, objective, backup, straight(slope), [], 0, lambda: None)[0][0]
        return -_extremes(_differences(first, straight(slope)))[0]

    best = minimize_scalar(loss, bounds=slopes[[0, -1]], options={"xatol": 1e-7 * np.ptp(slopes), "maxiter": 50})
    return straight(best.x) if -best.fun > least else end


def _differences(new: list[Curve], old: list[Curve]) -> list[Curve]:
    return [weighted_sum(pair, (1, -1)) for pair in zip(new, old, strict=False)]


def _extremes(curves: list[Curve]) -> tuple[float, float]:
    return min(c.offset + c.y.min() for c in curves), max(c.offset + c.y.max() for c in curves)


def _doubt(gains: list[Curve], drift: np.ndarray, factor: float) -> float:
    """How far off the cost may be: the true gain of a pass lies between the least and the most seen."""
    spread = float(np.ptp(_extremes(gains)))
    if factor < 1:
        return spread * max(factor / (1 - factor), 1 if factor > 1e-6 else 0)
    # Weather types that never lead to each other keep different gains. It is then enough that each has stopped moving.
    return float(np.fmin(spread, max(gain.span for gain in gains) + 100 * np.abs(drift).max()))


def _next_end(first: list[Curve], end: list[Curve], damped: bool, shifts: np.ndarray) -> list[Curve]:
    curves = [Curve(curve.x, curve.y, curve.offset + shift) for curve, shift in zip(first, shifts, strict=False)]
    if damped:
        curves = [weighted_sum(pair, (0.5, 0.5)).simplified(MAX_POINTS) for pair in zip(curves, end, strict=True)]
    return [Curve(curve.x, curve.y, curve.offset - curves[0].offset) for curve in curves]


def _sweep(
    problem: Problem,
    objective: Objective,
    backup: Backup,
    end: list[Curve],
    before: list[list[Curve]],
    allowed: float,
    tick: Callable[[], object],
) -> tuple[list[list[Curve]], float]:
    """The functions of all stages, and how far they may be off through a short cut.

    Once a stage's functions are those of the sweep `before` plus a constant, so are all earlier ones.
    """
    functions = [end]
    for stage in reversed(range(problem.n_stages)):
        futures = enumerate(functions[-1])
        curves = [c for state, future in futures for c in backup(stage, state, future.times(objective.discount))]
        functions.append([_expectation(curves, row, objective.risk) for row in outcome_chances(problem, stage)])
        tick()
        if before and stage and stage % _COMPARE_EVERY == 0:
            low, high = _extremes(_differences(functions[-1], before[stage]))
            if high - low <= allowed:
                rises = (low + high) / 2 * objective.discount ** np.arange(stage, 0, -1)
                rest = [
                    [Curve(c.x, c.y, c.offset + rise) for c in row] for row, rise in zip(before, rises, strict=False)
                ]
                return rest + functions[::-1], high - low
    return functions[::-1], 0.0


def _expectation(curves: list[Curve], probabilities: np.ndarray, risk: CVaR | None) -> Curve:
    """Eq. 6, or its risk-adjusted form."""
    merged: dict[Curve, float] = {}
    for curve, probability in zip(curves, probabilities.tolist(), strict=True):
        if probability > 0:
            merged[curve] = merged.get(curve, 0) + probability
    curves, weights = list(merged), np.array(list(merged.values()))
    mean = weighted_sum(curves, weights) if len(curves) > 1 else curves[0]
    if risk is None or len(curves) == 1:
        return mean.simplified(MAX_POINTS)
    x = mean.x if len(mean.x) <= 10 * MAX_POINTS else mean.simplified(10 * MAX_POINTS).x
    for _ in range(12):
        costs = np.array([np.interp(x, c.x, c.y) + (c.offset - mean.offset) for c in curves]).T
        shares = adjusted(risk, costs, weights)
        value = (shares * costs).sum(axis=1)
        # Where the worst outcomes change between two points, there is a corner: where the two weightings meet.
        ahead = value[1:] - (shares[:-1] * costs[1:]).sum(axis=1)
        behind = value[:-1] - (shares[1:] * costs[:-1]).sum(axis=1)
        corner = np.minimum(ahead, behind) > 1e-8 * np.ptp(value) + 1e-13 * np.abs(costs).max()
        result = Curve(x, value, mean.offset)
        if not corner.any():
            break
        x = np.union1d(x, x[:-1][corner] + np.diff(x)[corner] * behind[corner] / (ahead + behind)[corner])
    return result.simplified(MAX_POINTS)
