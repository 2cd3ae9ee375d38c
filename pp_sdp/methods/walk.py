"""Follows a policy along paths, and solves every outcome at each stage to estimate its cost with low variance.

A stage's residual is the mean of its objective over the outcomes, minus the cost that the policy's function predicts
for the incoming state. The sum of the residuals along a path has the same mean as the path's cost minus the first
stage's prediction, but it varies far less between paths.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.methods.outcomes import Outcomes, Points, slow_drift
from pp_sdp.model.data import noise_moves_only_bounds
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.risk import adjusted
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.uncertainty.distributions import pick

_INSET_HOURS = 1e-7  # at the typical power: a hundred times the solver's tolerance
_MOST_INSET = 1e-4  # of a state's range
_SETTLING_RUNS = 4  # at most
_FORGETFUL_TRAVEL = 4  # times its range: under noise, a storage that moves this far keeps no trace of its start
_CERTAIN_SETTLING_RUNS = 24  # one path is cheap, and no noise helps it to forget its start


@dataclass(frozen=True, eq=False)
class Branches:
    """One stage solved from some points. Arrays are by point and outcome, and 0 for outcomes that were not solved."""

    cost: np.ndarray
    objective: np.ndarray
    slope: np.ndarray
    state: np.ndarray


@dataclass(frozen=True, eq=False)
class Walk:
    """Arrays by stage of the walk, which may pass through the profiles several times, and by path."""

    stages: np.ndarray  # the problem's stage at each
    points: list[Points]  # at the start of each stage, and at the end
    noise: np.ndarray
    cost: np.ndarray
    residual: np.ndarray
    slope: np.ndarray  # of the objective in the incoming state, under the outcome that was drawn
    mean_slope: np.ndarray  # and its mean over the outcomes

    @property
    def n_paths(self) -> int:
        return len(self.points[0])

    def of_paths(self, paths: slice) -> "Walk":
        arrays = self.noise, self.cost, self.residual, self.slope, self.mean_slope
        return Walk(self.stages, [points[paths] for points in self.points], *(array[:, paths] for array in arrays))


class Walker:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.problem = engine.problem
        self.outcomes = [Outcomes(self.problem, stage) for stage in range(self.problem.n_stages)]
        self.inset = np.minimum(_INSET_HOURS * self.problem.typical_mw, _MOST_INSET * self.problem.states.span)
        self._prices_vary = not noise_moves_only_bounds(self.problem)  # a new price moves more than a new state does

    def branch(self, policy: Policy, stage: int, state: np.ndarray, wanted: np.ndarray, break_ties: bool) -> Branches:
        """Solve from each row of `state` for the outcomes that are `wanted`, a mask by point and outcome."""
        outcomes = self.outcomes[stage]
        cost, objective = np.zeros((2, *wanted.shape))
        slope, outgoing = np.zeros((2, *wanted.shape, state.shape[1]))
        for regime in np.unique(outcomes.regime[wanted.any(axis=0)]):
            cells = outcomes.in_solving_order(wanted & (outcomes.regime == regime), state, self._prices_vary)
            point, outcome = cells
            future = policy.future(stage, regime)
            solved = self.engine.solve(stage, outcomes.noise[outcome], state[point], future, Request(break_ties))
            cost[cells] = solved.cost
            objective[cells] = solved.objective
            slope[cells] = solved.slope
            outgoing[cells] = solved.state
        return Branches(cost, objective, slope, outgoing)

    def _branch_nearby(
        self, policy: Policy, stage: int, state: np.ndarray, wanted: np.ndarray, break_ties: bool
    ) -> Branches:
        """Solve from states moved slightly towards mid-range, and correct the costs for that move with the slopes.

        A policy often ends a stage on a limit or a corner, where the duals are not unique and give a weak hindsight
        bound.
        """
        states = self.problem.states
        move = np.where(state < states.lower + states.span / 2, self.inset, -self.inset)
        nearby = self.branch(policy, stage, state + move, wanted, break_ties)
        rise = np.einsum("pos,ps->po", nearby.slope, move)
        return replace(nearby, cost=nearby.cost - rise, objective=nearby.objective - rise)

    def walk(self, policy: Policy, starts: Points, draws: np.ndarray, is_exact: bool = False) -> Walk:
        """`draws` are uniform numbers by stage of the walk and path. They pick outcomes as the policy weighs them.

        A walk that `is_exact` solves from the very states that it reaches. Any other does so from states nearby.
        """
        # Quadratic costs need a second solve to break ties, which matter only for the outcome that is drawn.
        ties_later = self.engine.is_quadratic and not is_exact
        stages = np.arange(len(draws)) % self.problem.n_stages
        paths = np.arange(len(starts))
        points = [starts]
        rows = []
        for stage, uniform in zip(stages.tolist(), draws, strict=True):
            outcomes = self.outcomes[stage]
            here = points[-1]
            chances = outcomes.chances[here.regime]
            branch = self.branch if is_exact else self._branch_nearby
            branches = branch(policy, stage, here.state, chances > 0, not ties_later)
            weights = adjusted(policy.objective.risk, branches.objective, chances)
            residual = (weights * branches.objective).sum(axis=1) - here.costs(policy.functions[stage])
            mean_slope = np.einsum("po,pos->ps", weights, branches.slope)
            drawn = pick(weights, uniform)
            cells = paths, drawn
            if ties_later:
                is_drawn = drawn[:, None] == np.arange(len(outcomes))
                followed = self._branch_nearby(policy, stage, here.state, is_drawn, break_ties=True)
                branches = replace(branches, cost=followed.cost, state=followed.state)
            rows.append((outcomes.noise[drawn], branches.cost[cells], residual, branches.slope[cells], mean_slope))
            points.append(Points(branches.state[cells], outcomes.regime[drawn]))
        return Walk(stages, points, *map(np.array, zip(*rows, strict=True)))

    def run(self, policy: Policy, starts: Points, draws: np.ndarray) -> list[Points]:
        """The points that the paths visit. Only the drawn outcome is solved, so there are no residuals."""
        points = [starts]
        for stage, uniform in zip(itertools.cycle(range(self.problem.n_stages)), draws):
            outcomes = self.outcomes[stage]
            drawn = pick(outcomes.chances[points[-1].regime], uniform)
            wanted = drawn[:, None] == np.arange(len(outcomes))
            state = self.branch(policy, stage, points[-1].state, wanted, break_ties=True).state
            points.append(Points(state[wanted], outcomes.regime[drawn]))
        return points

    def settled(self, policy: Policy, points: Points, rng: np.random.Generator) -> Points:
        """Where the policy leads in the long run. A storage that drifts slowly is put where the drift would end."""
        states = self.problem.states
        n_stages = policy.settling_passes * policy.n_stages
        is_certain = self.problem.process.is_certain
        most_runs = _CERTAIN_SETTLING_RUNS if is_certain else _SETTLING_RUNS
        for run in range(1, most_runs + 1):
            path = self.run(policy, points, rng.random((n_stages, len(points))))
            ends = path[-1]
            drift, is_slow = slow_drift(states, ends.state - points.state)
            travelled = np.abs(np.diff([at.state for at in path], axis=0)).sum(axis=0).mean(axis=0)
            has_forgotten = travelled > _FORGETFUL_TRAVEL * states.span
            if not drift[is_certain | ~has_forgotten].any():
                break
            jumps = is_slow & (drift != 0) & (run == most_runs // 2)
            limit = np.where(drift > 0, states.upper, states.lower)
            points = Points(np.where(jumps, limit, ends.state), ends.regime)
        return ends

    def every_path(self, most_paths: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The draws that pick each path through the profiles, and the paths' probabilities. None if too many."""
        draws = np.empty((0, 1))
        probabilities = np.ones(1)
        regime = Points.initial(self.problem, 1).regime
        for outcomes in self.outcomes:
            chances = outcomes.chances[regime]
            path, outcome = np.nonzero(chances)
            if len(path) > most_paths:
                return None
            middle_of_its_share = (chances.cumsum(axis=1) - chances / 2)[path, outcome]
            draws = np.vstack([draws[:, path], middle_of_its_share])
            probabilities = probabilities[path] * chances[path, outcome]
            regime = outcomes.regime[outcome]
        return draws, probabilities
