"""Solve a stage from some states for many of its outcomes, and take the mean over those (Eq. 6)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.risk import CVaR, adjusted
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.request import Request, Solved
from pp_sdp.tolerances import PRIMAL_FEASIBILITY

_MOST_MOVE = 1e-4  # of a state's range

Cells = tuple[np.ndarray, np.ndarray]  # a point and an outcome for each case


class Expectation(NamedTuple):
    """This is the risk-adjusted mean over the outcomes, by point."""

    weights: np.ndarray  # on the outcomes
    objective: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True, eq=False)
class Branches:
    """The arrays are by point and outcome, and are 0 for outcomes that were not solved."""

    cost: np.ndarray
    objective: np.ndarray
    slope: np.ndarray
    state: np.ndarray

    def expectation(self, probabilities: np.ndarray, risk: CVaR | None) -> Expectation:
        weights = adjusted(risk, self.objective, probabilities)
        return Expectation(
            weights, (weights * self.objective).sum(axis=1), np.einsum("po,pos->ps", weights, self.slope)
        )


def solve_outcomes(
    engine: Engine, policy: Policy, stage: int, state: np.ndarray, wanted: np.ndarray, break_ties: bool = False
) -> Branches:
    """Solve from each row of `state` for the outcomes that are `wanted`, a mask by point and outcome."""
    cost, objective = np.zeros((2, *wanted.shape))
    slope, outgoing = np.zeros((2, *wanted.shape, state.shape[1]))
    for _, cells, solved in solve_by_regime(engine, policy, stage, state, wanted, break_ties):
        cost[cells] = solved.cost
        objective[cells] = solved.objective
        slope[cells] = solved.slope
        outgoing[cells] = solved.state
    return Branches(cost, objective, slope, outgoing)


def solve_off_kinks(
    engine: Engine, policy: Policy, stage: int, state: np.ndarray, wanted: np.ndarray, break_ties: bool = False
) -> Branches:
    """Solve from states moved slightly towards mid-range, where slopes are unique, and correct the costs for that."""
    states = engine.problem.states
    move = np.where(state < states.lower + states.span / 2, 1, -1) * least_move(engine.problem)
    nearby = solve_outcomes(engine, policy, stage, state + move, wanted, break_ties)
    rise = np.einsum("pos,ps->po", nearby.slope, move)
    return replace(nearby, cost=nearby.cost - rise, objective=nearby.objective - rise)


def least_move(problem: Problem) -> np.ndarray:
    """Return a change of each state that the solver is sure to notice: a hundred times its tolerance."""
    return np.minimum(PRIMAL_FEASIBILITY * problem.typical_mw, _MOST_MOVE * problem.states.span)


def solve_by_regime(
    engine: Engine,
    policy: Policy,
    stage: int,
    state: np.ndarray,
    wanted: np.ndarray,
    break_ties: bool = False,
    bounds_others: bool = False,
) -> Iterator[tuple[int, Cells, Solved]]:
    """Yield each regime with its solved cases. With `bounds_others`, they bound all that regime's outcomes too."""
    outcomes = engine.problem.process.outcomes[stage]
    for regime in np.unique(outcomes.regime[wanted.any(axis=0)]).tolist():
        own = outcomes.regime == regime
        point, outcome = _in_solving_order(wanted & own, state, outcomes.noise, engine.context.noise_moves_only_bounds)
        request = Request(break_ties=break_ties, other_noise=outcomes.noise[own] if bounds_others else None)
        future = policy.future(stage, regime)
        yield regime, (point, outcome), engine.solve_outcomes(stage, outcome, state[point], future, request)


def _in_solving_order(wanted: np.ndarray, state: np.ndarray, noise: np.ndarray, by_point: bool) -> Cells:
    """Order the cases so that each is like the one before: to and fro through the outcomes of point after point.

    A new price moves more than a new state does, so where prices vary it goes through the points of each outcome.
    """
    point, outcome = np.nonzero(wanted)
    point_rank = np.argsort(np.argsort(state.sum(axis=1), kind="stable"))[point]
    outcome_rank = np.argsort(np.argsort(noise.sum(axis=1), kind="stable"))[outcome]
    outer, inner = (point_rank, outcome_rank) if by_point else (outcome_rank, point_rank)
    order = np.lexsort((inner * (-1) ** outer, outer))
    return point[order], outcome[order]
