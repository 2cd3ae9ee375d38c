"""Estimate what a small new storage would earn at each bus.

It is too small to move prices, so it trades on those of the policy on the net. It knows what that policy knows: the
stage's draw, the regime, and where the other storages stand. That last is followed on a few typical points a stage.

A stage's end is put between the two typical points whose marginal values lie on either side of the one on which it
acted. Going by the level would let that value jump, and the prices with it, and the new storage would trade on that.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.price_taker import N_LEVELS, PriceTaker
from pp_sdp.analysis.simulation import engine_for
from pp_sdp.checks import POSITIVE, POSITIVE_SHARE
from pp_sdp.errors import InputError, listing
from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.evaluation.long_run import settle
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.prices import Pricing, pricing_for
from pp_sdp.evaluation.rollout import solve_paths
from pp_sdp.model.components.network import Grid
from pp_sdp.model.dispatch import Output, gather
from pp_sdp.model.problem import Problem
from pp_sdp.policy.horizon import Horizon
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.settings import HOURS_PER_YEAR, ExtraConstraints
from pp_sdp.saved.policy import load_policy
from pp_sdp.solver.engine import Engine, distinct_rows
from pp_sdp.solver.request import Request
from pp_sdp.solver.workers import Workers

_SETTLING_PATHS = 60  # their ends stand for the start of a typical pass
_TYPICAL_POINTS = 26  # of a stage, shared among the regimes,
_FEWEST_POINTS = 5  # but at least these for each
_BY_LEVEL = 1e-4  # the level decides only between points whose marginal values are this much alike
_PRICE_DECIMALS = 6  # buses whose prices agree to this are solved once
_VALUES_AT_A_TIME = 200_000
_TOLERANCE = 1e-3  # of the profit of a pass
_MAX_PASSES = 200


@dataclass(frozen=True, eq=False)
class _Stage:
    """This holds the cases of one stage: each outcome that can follow each of its typical points."""

    shares: np.ndarray  # the probability of each point
    probabilities: np.ndarray  # by point and case
    prices: np.ndarray  # by step, node and case
    leads_to: np.ndarray  # by case: weights on the next stage's points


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
    horizon = saved.policy.horizon
    trader = PriceTaker(
        POSITIVE.check("site_storage: hours", hours),
        POSITIVE_SHARE.check("site_storage: eta_charge", eta_charge),
        POSITIVE_SHARE.check("site_storage: eta_discharge", eta_discharge),
        problem.step_hours,
    )
    if horizon.end_cuts is not None:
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
        stages = _stages(engine, saved.policy)

    by_node = np.hstack([stage.prices.swapaxes(0, 1).reshape(Grid.of(problem).n_nodes, -1) for stage in stages])
    distinct, copy_of = distinct_rows(np.nan_to_num(by_node).round(_PRICE_DECIMALS) + 0.0)
    per_node = max(len(stage.leads_to) for stage in stages) * N_LEVELS
    groups = np.array_split(distinct, -(-len(distinct) * per_node // _VALUES_AT_A_TIME))
    profits = np.concatenate([_profit(horizon, trader, stages, nodes) for nodes in groups if len(nodes)])
    profit = np.where(np.isnan(by_node).any(axis=1), np.nan, profits[copy_of])
    per_year = gather(profit, Grid.of(problem).node_of_bus, np.nan) * HOURS_PER_YEAR / problem.hours
    return pd.DataFrame({"profit_eur_per_mw_year": per_year}, pd.Index(problem.labels["bus"], name="bus"))


def _stages(engine: Engine, policy: Policy) -> list[_Stage]:
    """Price every outcome at the typical points of one stage, and take the next stage's points from where they lead."""
    problem = engine.problem
    horizon = policy.horizon
    plans = CertainPlans(engine, horizon)
    pricing = pricing_for(engine, policy, plans.optimum if horizon.forgets_start else plans.first_pass(policy))
    first, shares = _first_points(engine, policy, pricing)
    one_hot = np.eye(problem.process.n_regimes)
    points = first
    stages = []
    for stage, outcomes in enumerate(problem.process.outcomes):
        of_outcomes = outcomes.probabilities[points.regime]
        point, outcome = np.nonzero(of_outcomes)
        regime = outcomes.regime[outcome]
        duals = pricing.duals(stage, points, one_hot[points.regime])[0].of_cases(point)
        cases = points.state[point], outcomes.noise[outcome], one_hot[regime]
        solved = solve_paths(engine, policy, stage, *cases, Request(Output.DISPATCH), duals)

        probabilities = of_outcomes[:, outcome] * (point == np.arange(len(points))[:, None])
        ends = Points(solved.state, regime, solved.outgoing_dual)
        closes_the_cycle = horizon.repeats and stage == problem.n_stages - 1
        points = first if closes_the_cycle else _typical(problem, ends, shares @ probabilities)
        leads_to = _between(problem, points, ends)
        stages.append(_Stage(shares, probabilities, solved.dispatch["price"].transpose(1, 2, 0), leads_to))
        shares = shares @ probabilities @ leads_to
    return stages


def _first_points(engine: Engine, policy: Policy, pricing: Pricing) -> tuple[Points, np.ndarray]:
    """Return the points at which the study starts, or else a typical pass, with their probabilities."""
    problem = engine.problem
    if not policy.horizon.repeats:
        return Points.initial(problem, 1), np.ones(1)
    starts = Points.initial(problem, _SETTLING_PATHS)
    ends = settle(engine, policy, starts, np.random.default_rng(0), pricing=pricing)
    points = _typical(problem, ends, np.ones(len(ends)))
    return points, _between(problem, points, ends).mean(axis=0)


def _typical(problem: Problem, points: Points, probabilities: np.ndarray) -> Points:
    """Return, for each regime, the points that stand at evenly spaced quantiles of the rank."""
    rank = _rank(problem, points, points)
    count = max(_TYPICAL_POINTS // problem.process.n_regimes, _FEWEST_POINTS)
    chosen = []
    for regime in np.unique(points.regime):
        own = np.flatnonzero(points.regime == regime)
        distinct, copy_of = np.unique(rank[own], return_index=True, return_inverse=True)[1:]
        cumulative = np.bincount(copy_of, probabilities[own]).cumsum()
        places = cumulative.searchsorted(np.linspace(0, cumulative[-1], count))
        chosen.append(own[distinct if len(distinct) <= count else distinct[np.unique(places)]])
    return points[np.concatenate(chosen)]


def _between(problem: Problem, typical: Points, points: Points) -> np.ndarray:
    """Return each point's weights on the two `typical` ones of its regime between which it ranks."""
    typical_rank = _rank(problem, typical, typical)
    rank = _rank(problem, points, typical)
    weights = np.zeros((len(points), len(typical)))
    for regime in np.unique(points.regime):
        own = np.flatnonzero(points.regime == regime)
        peers = np.flatnonzero((typical.regime == regime) | (regime not in typical.regime))
        peers = peers[typical_rank[peers].argsort()]
        places = np.arange(len(peers))
        position = np.interp(rank[own], typical_rank[peers], places)
        weights[np.ix_(own, peers)] = np.maximum(1 - np.abs(position[:, None] - places), 0)
    return weights


def _rank(problem: Problem, points: Points, reference: Points) -> np.ndarray:
    """Order points by the marginal cost of the stored energy, and then by how full the storages are."""
    states = problem.states
    room = states.span * states.is_energy
    if points.dual is None or reference.dual is None:
        return np.zeros(len(points))
    fullness = (points.state - states.lower) @ states.is_energy / (room.sum() or 1)
    return points.dual @ room + _BY_LEVEL * (np.abs(reference.dual @ room).max() or 1) * fullness


def _profit(horizon: Horizon, trader: PriceTaker, stages: list[_Stage], nodes: np.ndarray) -> np.ndarray:
    """Return the profit of one pass at some nodes. Values are by node, point and level."""
    end = np.broadcast_to(horizon.end_price * trader.levels, (len(nodes), stages[-1].leads_to.shape[1], N_LEVELS))
    profit = np.full(len(nodes), np.inf)
    for _ in range(_MAX_PASSES):
        value = end
        for stage in reversed(stages):
            value = horizon.discount * stage.leads_to @ value
            for price in stage.prices[::-1]:
                value = trader.step_back(value, np.nan_to_num(price[nodes]))
            value = stage.probabilities @ value
        if not horizon.repeats:
            return value[:, 0, 0]  # from the initial state, with the new storage empty
        profit_before = profit
        profit = (value - horizon.pass_discount * end).mean(axis=2) @ stages[0].shares
        if (np.abs(profit - profit_before) <= _TOLERANCE * np.abs(profit).max()).all():
            break
        end = value
    return profit
