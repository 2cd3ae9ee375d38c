"""SDDP's forward and backward passes build its cuts."""

from collections import defaultdict
from typing import cast

import numpy as np

from pp_sdp.evaluation.outcomes import solve_by_regime, solve_outcomes
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.evaluation.scenarios import Samples
from pp_sdp.methods.sddp.outcome_bounds import OutcomeBounds
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.policy.risk import adjusted
from pp_sdp.solver.engine import Engine
from pp_sdp.tolerances import RECURSION_ROUNDING

_SOLVES_REMEMBERED = 600  # by stage: searching more would take longer than the solves that they spare
_NUMBERS_REMEMBERED = 20_000_000  # in all stages together: 160 MB
_SIBLINGS = 2  # each costs one more solve in the forward pass, and gives one more cut
_OTHER_LEVELS = 6
_KERNEL_GROWTH = 1.5  # of a function's cuts, between two selections


class Passes:
    """`cuts[stage][regime]` bounds the cost from the start of a stage on, after that regime. `policy` holds them."""

    def __init__(self, engine: Engine, objective: Objective, earlier: Policy | None, seed: int) -> None:
        problem = engine.problem
        self.engine = engine
        self.problem = problem
        # With cuts only where it has been, one storage beside a peak keeps running to levels that only seem cheap.
        self.spreads_levels = bool(problem.states.is_energy.sum() == 1 and len(problem.states.others))
        self._outcomes = problem.process.outcomes
        counts = np.array([np.bincount(outcomes.regime) for outcomes in self._outcomes])
        capacity = min(_SOLVES_REMEMBERED, _NUMBERS_REMEMBERED // (counts + len(problem.states)).sum())
        self._bounds = [[OutcomeBounds(count, len(problem.states), capacity) for count in row] for row in counts]
        # No first bound is needed, since the first backward pass starts from the end.
        no_cuts = Policy.uniform(
            problem, objective, Cuts.none(len(problem.states)), objective.horizon.end_cost(problem.states)
        )
        self.policy = Policy(objective, (earlier or no_cuts).functions).copy()
        self.cuts = cast(list[list[Cuts]], self.policy.functions)
        # A cut that is of no use costs the kernel far less time than it takes to find that out.
        self._growth = _KERNEL_GROWTH if engine.uses_kernel_for_cuts else 1
        self._n_selected: dict[tuple[int, int], int] = defaultdict(int)
        # The number of cuts is part of the seed, so that a resumed run does not walk the same paths again.
        self.rng = np.random.default_rng([seed, sum(len(cuts) for row in self.cuts for cuts in row)])

    def improve(self, starts: Points, explores: np.ndarray, stride: int) -> Points:
        """Make a forward and a backward pass, and return where the paths end.

        A path that `explores` meets rare outcomes as often as common ones. A `stride` above 1 makes the pass a rough
        one: it solves only every `stride`th outcome, and bounds the others by those duals. Since such cuts need no
        solve of their own, it also makes them at siblings of the trial points, where other outcomes would have led.
        """
        n_paths = len(starts)
        is_rough = stride > 1
        family = 1 + _SIBLINGS if is_rough and not self.spreads_levels else 1
        parents = np.arange(family * n_paths) % n_paths
        samples = Samples(self.rng.random((self.problem.n_stages, len(parents))), explores[parents], parents)
        forward = Trajectories.join(rollout(self.engine, self.policy, starts, samples))
        for stage in reversed(range(1, self.problem.n_stages)):
            cut_points = Points(forward.outgoing[stage - 1], forward.regime[stage - 1])
            trial_points = cut_points[:n_paths]
            if self.spreads_levels:
                trial_points = cut_points = self._with_other_levels(trial_points)
            if is_rough:
                self._add_rough_cuts(stage, trial_points, cut_points, stride)
            else:
                self.add_cuts(stage, trial_points)
        self.add_cuts(0, starts)  # the first stage gives the bound, so it is always solved in full
        return forward.ends[:n_paths]

    def add_cuts(self, stage: int, points: Points) -> None:
        """Make one stage of a backward pass: solve every outcome at `points`, and add a cut at each."""
        points = points.distinct()
        can_follow = self._regimes_to_solve(stage, points)
        wanted = can_follow[:, self._outcomes[stage].regime]
        branches = solve_outcomes(self.engine, self.policy, stage, points.state, wanted)
        self._add_means(stage, points.state, can_follow, branches.objective, branches.slope)

    def _regimes_to_solve(self, stage: int, points: Points) -> np.ndarray:
        """Mark, by point, the regimes that can follow it."""
        can_follow = self._outcomes[stage].regime_probabilities[points.regime] > 0
        if stage == 0 or not all(len(cuts) for cuts in self.cuts[stage]):
            can_follow[:] = True  # every function needs a first cut, and those of the first stage give the bound
        return can_follow

    def _with_other_levels(self, points: Points) -> Points:
        """Return `points`, and copies of them at levels that are spread over the storage's whole range."""
        states = self.problem.states
        copies = points.repeated(_OTHER_LEVELS)
        shares = (np.arange(_OTHER_LEVELS) + self.rng.random()) / _OTHER_LEVELS
        state = np.where(states.is_energy, states.lower + shares[:, None] * states.span, copies.state)
        return Points(np.vstack([points.state, state]), np.r_[points.regime, copies.regime])

    def _add_rough_cuts(self, stage: int, trial_points: Points, with_siblings: Points, stride: int) -> None:
        """Solve every `stride`th outcome at the trial points, and make cuts from all bounds that duals have given."""
        outcomes = self._outcomes[stage]
        points = trial_points.distinct()
        can_follow = self._regimes_to_solve(stage, points)
        wanted = can_follow[:, outcomes.regime] & self._every(stage, stride)
        state = with_siblings.state
        heights = np.zeros((len(state), len(outcomes)))
        slopes = np.zeros((*heights.shape, state.shape[1]))
        cases = solve_by_regime(self.engine, self.policy, stage, points.state, wanted, bounds_others=True)
        for regime, (point, _), solved in cases:
            bounds = self._bounds[stage][regime]
            bounds.add(points.state[point], solved.objective[:, None] + solved.least_change, solved.slope)
            heights[:, outcomes.regime == regime], slopes[:, outcomes.regime == regime] = bounds.at(state)
        self._add_means(stage, state, np.tile(can_follow.any(axis=0), (len(state), 1)), heights, slopes)

    def _every(self, stage: int, stride: int) -> np.ndarray:
        """Mark every `stride`th of each regime's outcomes in the order of their size, from a random first."""
        marks = []
        for noise in self.problem.process.noise[stage]:
            order = noise.sorted_outcomes
            is_chosen = np.zeros(len(order), dtype=bool)
            is_chosen[order[self.rng.integers(min(stride, len(order))) :: stride]] = True
            marks.append(is_chosen)
        return np.concatenate(marks)

    def _add_means(
        self, stage: int, state: np.ndarray, is_solved: np.ndarray, heights: np.ndarray, slopes: np.ndarray
    ) -> None:
        """Add the mean over the outcomes (Eq. 6) as a cut, with the probabilities that follow each regime."""
        outcomes = self._outcomes[stage]
        for last_regime, probabilities in enumerate(outcomes.probabilities):
            is_known = is_solved[:, outcomes.regime[probabilities > 0]].all(axis=1)
            if not is_known.any():
                continue
            weights = adjusted(self.policy.objective.risk, heights[is_known], probabilities)
            mean_height = (weights * heights[is_known]).sum(axis=1)
            mean_slope = np.einsum("po,pos->ps", weights, slopes[is_known])
            self._keep(stage, last_regime, Cuts(state[is_known], mean_height, mean_slope))

    def _keep(self, stage: int, regime: int, new: Cuts) -> None:
        old = self.cuts[stage][regime]
        if len(old):
            new = new[new.values - old(new.points) > RECURSION_ROUNDING * np.abs(new.values)]
        if len(new):
            cuts = old.joined(new)
            if len(cuts) > self._growth * self._n_selected[stage, regime]:
                cuts = cuts.selected()
                self._n_selected[stage, regime] = len(cuts)
            self.cuts[stage][regime] = cuts
