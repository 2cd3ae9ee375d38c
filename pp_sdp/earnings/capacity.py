"""The worth of one more MWh and one more MW of each storage: the duals of its limits, summed over a pass.

That sum is right only if each stage's duals agree with the next's. A level often ends a stage on a corner of the future
cost, and the next stage then has many duals, of which the solver returns any. So each stage is solved twice, from just
below and just above its levels. The two are mixed so that their mean slope is the one on which the stage before acted.
A study without noise is solved as one program instead, whose duals agree by themselves.

Cuts and fitted curves have slopes that the next stage does not quite bear out. What is left over counts towards the
capacity, as if all levels grew with it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_sdp.earnings.accounts import Accounts
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage, read_dispatch
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Blend, Future
from pp_sdp.policy.policy import Policy
from pp_sdp.simulation.run import run_stage
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.solver.horizon import Horizon, Plan
from pp_sdp.solver.plans import plan_first_pass
from pp_sdp.uncertainty.process import Draws

_PLAN_COLUMNS = 500_000  # a larger study without noise is followed stage by stage
_NUDGE = 1e-6  # of a storage's range: far above the solver's tolerance, and far below any two corners' distance
_AT_THE_LIMIT = _NUDGE / 10


class Standing(NamedTuple):
    """Where some paths stand, and for each level how much of its dual is to be taken from above it."""

    state: np.ndarray
    from_above: np.ndarray


@dataclass(frozen=True, eq=False)
class Marginals:
    """Of one pass. Arrays are by path and storage."""

    energy_eur_per_mwh: np.ndarray
    power_eur_per_mw: np.ndarray
    profit_eur: np.ndarray


def along_paths(
    engine: Engine, policy: Policy, draws: Draws, start: Standing, is_exact: bool
) -> tuple[Marginals, Standing]:
    """One pass of the policy, and where it ends."""
    problem = engine.problem
    ratings = _Ratings(problem)
    accounts = Accounts(problem, policy)
    n_paths = len(draws)
    twice = draws[np.tile(np.arange(n_paths), 2)]
    energy, power, counted_on = np.zeros((3, *start.from_above.shape))
    points = start
    engine.reset()
    for stage, discount in enumerate(policy.stage_weights):
        solved = run_stage(engine, policy, twice, stage, np.vstack(either_side(problem, points.state)), _REQUEST)
        future = policy.future_between(stage, problem.process.regime_weights(draws, stage))
        state = (solved.state[:n_paths] + solved.state[n_paths:]) / 2
        below, above = _slopes(problem, future, state)
        dispatch = solved.dispatch
        energy += discount * _mixed(_energy_value(problem, dispatch, np.tile(below, (2, 1))), points.from_above)
        power += discount * _mixed(ratings.power_value(dispatch, problem.steps(stage)), points.from_above)
        accounts.record(dispatch)
        if stage and not is_exact:
            borne_out = _mixed(solved.slope[:, problem.states.part(LEVEL)], points.from_above)
            energy += (counted_on - discount * borne_out) * _shares_filled(problem, points.state)
        acted_on = _mixed(dispatch["level_price"][:, -1], points.from_above)
        counted_on = discount * np.where(
            _shares_filled(problem, state) > 1 - 2 * _NUDGE, np.minimum(acted_on, below), acted_on
        )
        from_above = np.divide(acted_on - below, above - below, out=np.full(below.shape, 0.5), where=above > below)
        points = Standing(state, from_above.clip(0, 1))
    profit = accounts.profit_eur(twice, np.tile(start.state, (2, 1)), np.tile(points.state, (2, 1)))
    return Marginals(energy, power, _mixed(profit, np.array(0.5))), points


def fits_one_plan(engine: Engine) -> bool:
    return engine.problem.process.is_certain and engine.problem.n_stages * engine.n_stage_columns <= _PLAN_COLUMNS


def plan_one_pass(engine: Engine, policy: Policy) -> Plan:
    """For a study without noise. If the policy settles, the pass is one that ends where it starts."""
    if not policy.settles:
        return plan_first_pass(engine, policy, break_ties=False)
    problem = engine.problem
    horizon = Horizon(problem, engine.programs, np.arange(problem.n_stages), policy.stage_weights, cycle_from=0)
    return horizon.solve(problem.process.means, None)


def of_plan(engine: Engine, policy: Policy) -> Marginals:
    """The profit is known only where the policy settles."""
    problem = engine.problem
    plan = plan_one_pass(engine, policy)
    dispatch = _read(problem, plan.data, plan.solution)
    power = _Ratings(problem).power_value(dispatch, np.arange(len(problem.times)))
    if not policy.settles:
        end_slope = _slopes(problem, _end_function(policy), plan.states[-1:])[0]
        return Marginals(_energy_value(problem, dispatch, end_slope), power, np.full(power.shape, np.nan))
    accounts = Accounts(problem, policy)
    accounts.record(dispatch)
    return Marginals(_energy_value(problem, dispatch, np.zeros(power.shape)), power, accounts.margin_eur)


def _end_function(policy: Policy) -> Future:
    return policy.functions[-1][0].times(policy.pass_discount)


class _Ratings:
    """How much each power limit rises in each step, for one more MW at its highest. A limit of 0 stays 0."""

    def __init__(self, problem: Problem) -> None:
        units = Units.of(problem)
        unit = Storages.of(problem).unit
        self._rises = {}
        for name, limit in (("charge_price", units.max_mw[unit]), ("discharge_price", units.min_mw[unit])):
            drivers, which = np.unique(limit.driver, return_inverse=True)
            shape = np.abs(problem.drivers.profiles[:, drivers])
            shape = shape / np.maximum(shape.max(axis=0), np.finfo(float).tiny)
            self._rises[name] = shape[:, which] * (limit.scale != 0)

    def power_value(self, dispatch: Dispatch, steps: np.ndarray) -> np.ndarray:
        return np.sum([(dispatch[name] * rise[steps]).sum(axis=1) for name, rise in self._rises.items()], axis=0)


def _read(problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
    return Dispatch(read_dispatch(problem, data, solution) | Storages.of(problem).limit_prices(problem, data, solution))


_REQUEST = Request(read=_read)


def _energy_value(problem: Problem, dispatch: Dispatch, end_slope: np.ndarray) -> np.ndarray:
    """`end_slope` is that of the future cost, just below the level at the end."""
    storages = Storages.of(problem)
    price = dispatch["level_price"].copy()
    price[:, -1] -= end_slope
    is_full = dispatch["e_mwh"] >= storages.max_e_mwh - _AT_THE_LIMIT * storages.range_mwh
    return (np.maximum(price, 0) * is_full + dispatch["room_price"]).sum(axis=1)


def _shares_filled(problem: Problem, state: np.ndarray) -> np.ndarray:
    storages = Storages.of(problem)
    held = state[:, problem.states.part(LEVEL)] - storages.min_e_mwh
    return np.divide(held, storages.range_mwh, out=np.ones(held.shape), where=storages.range_mwh > 0)


def either_side(problem: Problem, state: np.ndarray) -> list[np.ndarray]:
    """With the levels nudged down and up, but kept inside their limits."""
    states = problem.states
    nudge = _NUDGE * states.span * states.is_energy
    return [(state + side * nudge).clip(states.lower + nudge, states.upper - nudge) for side in (-1, 1)]


def _slopes(problem: Problem, future: Future | Blend, state: np.ndarray) -> list[np.ndarray]:
    """Of the future cost in each level, just below it and just above."""
    return [future.gradient(side)[:, problem.states.part(LEVEL)] for side in either_side(problem, state)]


def _mixed(both: np.ndarray, from_above: np.ndarray) -> np.ndarray:
    """`both` holds the cases from below, and then those from above."""
    below, above = np.split(both, 2)
    return below + from_above * (above - below)
