"""SDDP's forward and backward passes, and the cuts that they build."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pp_sdp.methods.outcomes import Outcomes, Points
from pp_sdp.methods.sddp.outcome_bounds import OutcomeBounds
from pp_sdp.policy.blend import Future
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective, Policy, regime_chances
from pp_sdp.policy.risk import adjusted
from pp_sdp.solver.engine import Engine, Request
from pp_sdp.uncertainty.distributions import pick

_SOLVES_REMEMBERED = 600  # by stage: searching more would take longer than the solves that they spare
_NUMBERS_REMEMBERED = 20_000_000  # in all stages together: 160 MB
_SIBLINGS = 2  # each costs one more solve in the forward pass, and gives one more cut
_OTHER_LEVELS = 6
_ROUNDING = 1e-11  # a cut that is higher by less than this share is not new


@dataclass(frozen=True, eq=False)
class Branches:
    """One stage solved from some points for the outcomes that can follow. Arrays are by point and outcome."""

    is_solved: np.ndarray  # by point and regime
    objective: np.ndarray
    state: np.ndarray  # outgoing


@dataclass(frozen=True, eq=False)
class Shortfall:
    """What the policy costs more than its cuts say, along some paths."""

    by_path: np.ndarray
    ends: Points


class Passes:
    """`cuts[stage][regime]` bounds the cost from the start of a stage on, after that regime."""

    def __init__(self, engine: Engine, objective: Objective, earlier: Policy | None, seed: int) -> None:
        problem = engine.problem
        self._engine = engine
        self.problem = problem
        self.objective = objective
        # With cuts only where it has been, one storage beside a peak keeps running to levels that only seem cheap.
        self.spreads_levels = bool(problem.states.is_energy.sum() == 1 and len(problem.states.others))
        self._outcomes = [Outcomes(problem, stage) for stage in range(problem.n_stages)]
        counts = np.array([np.bincount(outcomes.regime) for outcomes in self._outcomes])
        capacity = min(_SOLVES_REMEMBERED, _NUMBERS_REMEMBERED // (counts + len(problem.states)).sum())
        self._bounds = [[OutcomeBounds(count, len(problem.states), capacity) for count in row] for row in counts]
        functions = self._no_cuts() if earlier is None else earlier.functions
        self.cuts = [cast(list[Cuts], list(row)) for row in functions]
        # The number of cuts is part of the seed, so that a resumed run does not walk the same paths again.
        self.rng = np.random.default_rng([seed, sum(len(cuts) for row in self.cuts for cuts in row)])

    @property
    def policy(self) -> Policy:
        return Policy(self.objective, [cast(list[Future], list(row)) for row in self.cuts])

    def costs(self, stage: int, points: Points) -> np.ndarray:
        """What the cuts of `stage` say at `points`."""
        return points.costs(cast(list[Future], self.cuts[stage]))

    def improve(self, starts: Points, explores: np.ndarray, stride: int) -> Points:
        """A forward and a backward pass. Returns where the paths end.

        A path that `explores` meets rare outcomes as often as common ones. A `stride` above 1 makes the pass a rough
        one: it solves only every `stride`th outcome, and bounds the others by those duals. Since such cuts need no
        solve of their own, it also makes them at siblings of the trial points, where other outcomes would have led.
        """
        n_paths = len(starts)
        is_rough = stride > 1
        family = 1 + _SIBLINGS if is_rough and not self.spreads_levels else 1
        with_siblings = [starts]  # by stage; the first `n_paths` are the trial points
        for stage in range(self.problem.n_stages):
            parents = with_siblings[-1][:n_paths].repeated(family * n_paths)
            with_siblings.append(self._advance(stage, parents, np.tile(explores, family)))
        for stage in reversed(range(self.problem.n_stages)):
            trial_points = with_siblings[stage][:n_paths]
            cut_points = with_siblings[stage]
            if self.spreads_levels and stage > 0:
                trial_points = cut_points = self._with_other_levels(trial_points)
            if is_rough and stage > 0:  # the first stage gives the bound, so it is always solved in full
                self._add_rough_cuts(stage, trial_points, cut_points, stride)
            else:
                self.add_cuts(stage, trial_points)
        return with_siblings[-1][:n_paths]

    def run(self, points: Points) -> Points:
        """Where the policy leads in one pass."""
        for stage in range(self.problem.n_stages):
            points = self._advance(stage, points, np.zeros(len(points), dtype=bool))
        return points

    def add_cuts(self, stage: int, points: Points) -> None:
        """One stage of a backward pass: solve every outcome at `points`, and add a cut at each."""
        points = points.distinct()
        self._cut_from_bounds(stage, points.state, self._branch(stage, points).is_solved)

    def shortfall(self, points: Points) -> Shortfall:
        """Along a path from each point, the sum of what the cuts fall short of each stage's expected objective.

        The mean of that sum is what the policy costs more than the cuts say. Unlike the paths' own costs, it has no
        noise once the cuts are exact.
        """
        by_path = np.zeros(len(points))
        for stage, outcomes in enumerate(self._outcomes):
            branches = self._branch(stage, points, break_ties=True)
            chances = outcomes.chances[points.regime]
            expected = (adjusted(self.objective.risk, branches.objective, chances) * branches.objective).sum(axis=1)
            by_path += self.objective.discount**stage * (expected - self.costs(stage, points))
            drawn = pick(chances, self.rng.random(len(points)))
            points = Points(branches.state[np.arange(len(points)), drawn], outcomes.regime[drawn])
        return Shortfall(by_path, points)

    def _no_cuts(self) -> list[list[Future]]:
        """Only the end function. No first bound is needed, since the first backward pass starts from the end."""
        end = self.objective.end_cost(self.problem.states)
        none = end[np.zeros(len(end), dtype=bool)]
        functions: list[list[Future]] = [[none] * len(outcomes.chances) for outcomes in self._outcomes]
        return [*functions, [end] * self.problem.process.n_regimes]

    def _future(self, stage: int, regime: int) -> Cuts | None:
        cuts = self.cuts[stage + 1][regime]
        return cuts.times(self.objective.discount) if len(cuts) else None

    def _with_other_levels(self, points: Points) -> Points:
        """`points`, and copies of them at levels that are spread over the storage's whole range."""
        states = self.problem.states
        copies = points.repeated(_OTHER_LEVELS)
        shares = (np.arange(_OTHER_LEVELS) + self.rng.random()) / _OTHER_LEVELS
        state = np.where(states.is_energy, states.lower + shares[:, None] * states.span, copies.state)
        return Points(np.vstack([points.state, state]), np.r_[points.regime, copies.regime])

    def _add_rough_cuts(self, stage: int, trial_points: Points, with_siblings: Points, stride: int) -> None:
        has_bounds = self._branch(stage, trial_points.distinct(), stride).is_solved.any(axis=0)
        self._cut_from_bounds(stage, with_siblings.state, np.tile(has_bounds, (len(with_siblings), 1)))

    def _advance(self, stage: int, points: Points, explores: np.ndarray) -> Points:
        """One stage of a forward pass."""
        outcomes = self._outcomes[stage]
        chances = outcomes.chances[points.regime]
        drawn = pick(np.where(explores[:, None], chances > 0, chances), self.rng.random(len(points)))
        state = points.state.copy()
        for regime in np.unique(outcomes.regime[drawn]):
            paths = outcomes.regime[drawn] == regime
            future = self._future(stage, regime)
            state[paths] = self._engine.solve(
                stage, outcomes.noise[drawn[paths]], state[paths], future, Request()
            ).state
        return Points(state, outcomes.regime[drawn])

    def _branch(self, stage: int, points: Points, stride: int = 1, break_ties: bool = False) -> Branches:
        """Solve every `stride`th outcome that can follow each point, and keep the bounds that the duals give."""
        outcomes = self._outcomes[stage]
        can_follow = regime_chances(self.problem, stage)[points.regime] > 0
        if stage == 0 or not all(len(cuts) for cuts in self.cuts[stage]):
            can_follow[:] = True  # every function needs a first cut, and those of the first stage give the bound
        objective = np.zeros((len(points), len(outcomes)))
        outgoing = np.zeros((*objective.shape, points.state.shape[1]))
        for regime in np.flatnonzero(can_follow.any(axis=0)).tolist():
            noise = self.problem.process.noise[stage][regime]
            draws = noise.outcomes.values
            some = noise.sorted_outcomes[self.rng.integers(min(stride, len(draws))) :: stride]
            point, outcome = self._in_solving_order(np.flatnonzero(can_follow[:, regime]), some)
            request = Request(break_ties, other_noise=draws if stride > 1 else None)
            state = points.state[point]
            solved = self._engine.solve(stage, draws[outcome], state, self._future(stage, regime), request)
            # How much each outcome's objective is at least above the one solved. Without a stride, each has its own.
            rise = (
                solved.least_change if stride > 1 else np.where(outcome[:, None] == np.arange(len(draws)), 0, -np.inf)
            )
            self._bounds[stage][regime].add(state, solved.objective[:, None] + rise, solved.slope)
            cells = point, outcomes.first[regime] + outcome
            objective[cells] = solved.objective
            outgoing[cells] = solved.state
        return Branches(can_follow, objective, outgoing)

    def _in_solving_order(self, points: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of the two, so that each solve is close to the one before."""
        to_and_fro = [outcomes[::-1] if number % 2 else outcomes for number in range(len(points))]
        return np.repeat(points, len(outcomes)), np.concatenate(to_and_fro)

    def _cut_from_bounds(self, stage: int, state: np.ndarray, is_solved: np.ndarray) -> None:
        """A cut is the mean of the outcomes' bounds (Eq. 6), with the chances that follow each regime."""
        outcomes = self._outcomes[stage]
        heights = np.zeros((len(state), len(outcomes)))
        slopes = np.zeros((*heights.shape, state.shape[1]))
        for regime in np.flatnonzero(is_solved.any(axis=0)):
            own = outcomes.regime == regime
            heights[:, own], slopes[:, own] = self._bounds[stage][regime].at(state)
        for last_regime, chances in enumerate(outcomes.chances):
            is_known = is_solved[:, outcomes.regime[chances > 0]].all(axis=1)
            if not is_known.any():
                continue
            weights = adjusted(self.objective.risk, heights[is_known], chances)
            mean_height = (weights * heights[is_known]).sum(axis=1)
            mean_slope = np.einsum("po,pos->ps", weights, slopes[is_known])
            self._keep(stage, last_regime, Cuts(state[is_known], mean_height, mean_slope))

    def _keep(self, stage: int, regime: int, new: Cuts) -> None:
        old = self.cuts[stage][regime]
        if len(old):
            new = new[new.values - old(new.points) > _ROUNDING * np.abs(new.values)]
        if len(new):
            self.cuts[stage][regime] = old.joined(new).selected()
