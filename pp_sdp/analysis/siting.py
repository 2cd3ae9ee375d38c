"""What a small new storage would earn at each bus.

It is too small to move prices, so it trades on those of the policy on the net. It knows what that policy knows: the
stage's draw, the regime, and how full the other storages are. That last is followed on a few typical states a stage.

A stage's end is put between the two typical states whose marginal values lie on either side of the one on which it
acted. Going by the level would let that value jump, and the prices with it, and the new storage would trade on that.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.price_taker import N_LEVELS, PriceTaker
from pp_sdp.analysis.simulation import engine_for
from pp_sdp.checks import POSITIVE, POSITIVE_SHARE
from pp_sdp.earnings.capacity import either_side, fits_one_plan, plan_one_pass
from pp_sdp.errors import InputError, listing
from pp_sdp.methods.outcomes import START, Outcomes
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Dispatch, SolvedStage, gather, read_dispatch
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Future
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.settings import HOURS_PER_YEAR, ExtraConstraints
from pp_sdp.saved.policy import load_policy
from pp_sdp.simulation.run import run_policy
from pp_sdp.solver.engine import Engine, Request, distinct_rows
from pp_sdp.solver.workers import Workers
from pp_sdp.uncertainty.long_run import LongRun

_N_PATHS = 40  # from which the typical states are taken
_N_TYPICAL = 13
_BY_LEVEL = 1e-4  # the level decides only between states whose marginal values are this much alike
_PRICE_DECIMALS = 6  # buses whose prices agree to this are solved once
_VALUES_AT_A_TIME = 200_000
_TOLERANCE = 1e-3  # of the profit of a pass
_MAX_PASSES = 200


@dataclass(frozen=True, eq=False)
class _Stage:
    """The outcomes of one stage, from each typical state."""

    prices: np.ndarray  # by step, node, typical state and outcome
    chances: np.ndarray  # by last regime seen and outcome
    regime: np.ndarray  # by outcome
    leads_to: np.ndarray  # by typical state and outcome: weights on the next stage's typical states


def site_storage(
    net: pandapowerNet,
    *,
    hours: float,
    eta_charge: float = 1,
    eta_discharge: float = 1,
    workers: Workers = None,
    extra_constraints: ExtraConstraints | None = None,
) -> pd.DataFrame:
    """Estimate what a small new storage would earn at each bus.

    The new storage is assumed to be too small to change the nodal prices. It trades at those prices as well as is
    possible without knowing the future. On a finite horizon it starts empty.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved, with or without storages. It is not changed.
    hours : float
        The duration of the new storage in hours, that is, its capacity in MWh per MW of power.
    eta_charge : float, default 1
        The charging efficiency, above 0 and at most 1.
    eta_discharge : float, default 1
        The discharging efficiency, above 0 and at most 1.
    workers : int or concurrent.futures.Executor, optional
        The number of threads to use, or an executor such as that of a Dask cluster. The results do not depend on it. By
        default all work is done in the calling thread.
    extra_constraints : callable, optional
        The function that was given to `run_sdp` as `extra_constraints`. A saved net cannot hold a function, so pass it
        again if the net was solved in another Python process.

    Returns
    -------
    DataFrame
        One row per bus. The column ``profit_eur_per_mw_year`` is the expected operating profit, in EUR per MW of power
        and per year. It is NaN at a bus that has no price.

    Raises
    ------
    InputError
        If the run's end value was a table instead of a number, or if the study has both noise and a state other than a
        storage level, such as the peak of a tariff.
    """
    saved = load_policy(net)
    problem = saved.problem
    policy = saved.policy
    trader = PriceTaker(
        POSITIVE.check("site_storage: hours", hours),
        POSITIVE_SHARE.check("site_storage: eta_charge", eta_charge),
        POSITIVE_SHARE.check("site_storage: eta_discharge", eta_discharge),
        problem.step_hours,
    )
    if not isinstance(policy.objective.end_value, float):
        raise InputError(
            "site_storage: the run's end value does not cover a new storage. Call run_sdp with a number as "
            "end_value_eur_per_mwh."
        )
    if len(problem.states.others) and not problem.process.is_certain:
        raise InputError(
            f"site_storage cannot follow the states {listing(problem.states.titles)} under noise. Run the study "
            "without noise, or add a storage and call size_storage."
        )
    with engine_for(net, saved, workers, extra_constraints) as engine:
        stages = _planned_stages(engine, policy) if fits_one_plan(engine) else _stages(engine, policy)

    by_node = np.hstack([stage.prices.swapaxes(0, 1).reshape(Grid.of(problem).n_nodes, -1) for stage in stages])
    distinct, copy_of = distinct_rows(np.nan_to_num(by_node).round(_PRICE_DECIMALS) + 0.0)
    per_node = max(stage.prices[0, 0].size for stage in stages) * N_LEVELS
    groups = np.array_split(distinct, -(-len(distinct) * per_node // _VALUES_AT_A_TIME))
    profits = np.concatenate([_profit(problem, policy, trader, stages, nodes) for nodes in groups if len(nodes)])
    profit = np.where(np.isnan(by_node).any(axis=1), np.nan, profits[copy_of])
    per_year = gather(profit, Grid.of(problem).node_of_bus, np.nan) * HOURS_PER_YEAR / problem.hours
    return pd.DataFrame({"profit_eur_per_mw_year": per_year}, pd.Index(problem.labels["bus"], name="bus"))


def _planned_stages(engine: Engine, policy: Policy) -> list[_Stage]:
    """Without noise. Prices from one program agree from stage to stage, which those of single stages need not."""
    problem = engine.problem
    plan = plan_one_pass(engine, policy)
    discounted = read_dispatch(problem, plan.data, plan.solution)["price"][0]
    prices = [discounted[problem.steps(stage)] / weight for stage, weight in enumerate(policy.stage_weights)]
    only = np.ones((1, 1))
    return [_Stage(price[..., None, None], only, np.zeros(1, dtype=int), only[None]) for price in prices]


def _stages(engine: Engine, policy: Policy) -> list[_Stage]:
    problem = engine.problem
    typical = _typical_states(engine, policy)
    stages = []
    for stage, state in enumerate(typical[:-1]):
        outcomes = Outcomes(problem, stage)
        outcome = np.tile(np.arange(len(outcomes)), len(state))
        future = policy.future_between(stage, np.eye(problem.process.n_regimes)[outcomes.regime[outcome]])
        starts = np.repeat(state, len(outcomes), axis=0)
        solved = engine.solve(stage, outcomes.noise[outcome], starts, future, Request(read=_read_prices))
        prices = solved.dispatch["price"].transpose(1, 2, 0)
        weights = np.ones((len(outcome), len(typical[stage + 1])))
        for regime in np.unique(outcomes.regime) if len(Storages.of(problem)) else ():
            own = outcomes.regime[outcome] == regime
            ends = solved.state[own], solved.dispatch["slope"][own]
            weights[own] = _between(problem, policy.future(stage, regime), typical[stage + 1], *ends)
        cases = len(state), len(outcomes)
        prices = prices.reshape(*prices.shape[:2], *cases)
        stages.append(_Stage(prices, outcomes.chances, outcomes.regime, weights.reshape(*cases, -1)))
    return stages


def _typical_states(engine: Engine, policy: Policy) -> list[np.ndarray]:
    """At the start of each stage and at the end."""
    problem = engine.problem
    visited = [np.tile(problem.states.initial, (_N_PATHS, 1))]
    if not len(Storages.of(problem)):
        return [visited[0][:1]] * (problem.n_stages + 1)
    draws = None
    for number in range(1 + policy.settling_passes * policy.objective.infinite):
        draws = problem.process.draw(_N_PATHS, number, after=draws)
        del visited[:-1]
        run_policy(engine, policy, draws, lambda _, state: visited.append(state), False, Request(), visited[0])
    if policy.objective.infinite:
        visited[-1] = visited[0]
    typical = []
    for state in visited:
        fullness = _fullness(problem, state)
        wanted = np.quantile(fullness, np.linspace(0, 1, _N_TYPICAL))
        nearest = state[np.abs(fullness - wanted[:, None]).argmin(axis=1)]
        # A level often stands on a corner of the future cost, where prices differ from one side to the other.
        typical.append(np.vstack(either_side(problem, np.unique(nearest, axis=0))))
    return typical


def _between(problem: Problem, future: Future, typical: np.ndarray, state: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Weights on the `typical` states for each `state`, whose levels had the marginal costs `slope`."""
    levels = problem.states.part(LEVEL)
    room = problem.states.span[levels]
    typical_slope = future.gradient(typical)[:, levels] @ room
    scale = _BY_LEVEL * (np.abs(typical_slope).max() or 1)
    typical_rank = typical_slope + scale * _fullness(problem, typical)
    order = np.argsort(typical_rank)
    position = np.interp(slope @ room + scale * _fullness(problem, state), typical_rank[order], np.arange(len(order)))
    return np.maximum(1 - np.abs(position[:, None] - np.argsort(order)), 0)


def _fullness(problem: Problem, state: np.ndarray) -> np.ndarray:
    """The share of all storages' room that is filled."""
    states = problem.states
    return (state - states.lower) @ states.is_energy / (states.span @ states.is_energy or 1)


def _read_prices(problem: Problem, data: StageData, solution: SolvedStage) -> Dispatch:
    found = Dispatch(price=read_dispatch(problem, data, solution)["price"])
    if len(Storages.of(problem)):
        found["slope"] = Storages.of(problem).limit_prices(problem, data, solution)["level_price"][:, -1]
    return found


def _profit(
    problem: Problem, policy: Policy, trader: PriceTaker, stages: list[_Stage], nodes: np.ndarray
) -> np.ndarray:
    """Of one pass, at some nodes. Values are by node, typical state, last regime seen and level."""
    objective = policy.objective
    process = problem.process
    shape = len(nodes), stages[-1].leads_to.shape[-1], process.n_regimes, N_LEVELS
    end = np.broadcast_to(cast(float, objective.end_value) * trader.levels, shape)
    shares = process.initial @ LongRun(process, 1).shares
    profit = np.full(len(nodes), np.inf)
    for _ in range(_MAX_PASSES):
        value = end
        for stage in reversed(stages):
            value = objective.discount * np.einsum("pot,ntol->npol", stage.leads_to, value[:, :, stage.regime])
            for price in stage.prices[::-1]:
                value = trader.step_back(value, np.nan_to_num(price[nodes]))
            value = stage.chances @ value
        if not objective.infinite:
            return value[:, 0, START, 0]  # from the initial state, with the new storage empty
        value = value[:, :, : process.n_regimes]
        profit_before = profit
        profit = (value - policy.pass_discount * end).mean(axis=(1, 3)) @ shares
        if (np.abs(profit - profit_before) <= _TOLERANCE * np.abs(profit).max()).all():
            break
        end = value
    return profit
