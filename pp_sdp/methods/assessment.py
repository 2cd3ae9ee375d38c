"""What any policy costs, and a lower bound on the optimum that needs no cuts."""

import math
from dataclasses import dataclass

import numpy as np

from pp_sdp.methods.hindsight import hindsight_gaps
from pp_sdp.methods.outcomes import Points
from pp_sdp.methods.walk import Walk, Walker
from pp_sdp.policy.policy import Policy

_MAX_TREE_PATHS = 300  # a finite horizon with no more paths than this is walked whole, so nothing is left to chance


@dataclass(frozen=True, eq=False)
class _Leg:
    """A walk, and how its stages count in the cost."""

    walk: Walk
    weights: np.ndarray  # by stage of the walk, and for its end
    starts_the_study: bool


class Assessment:
    """A policy walked along `n_paths`, which the `seed` decides. `costs` has an estimate of its cost from each.

    On an infinite horizon the paths first settle, from the initial state or from points that are known to be `typical`.
    """

    def __init__(
        self, walker: Walker, policy: Policy, n_paths: int, seed: list[int], typical: Points | None = None
    ) -> None:
        problem = walker.problem
        self._walker = walker
        self._rng = np.random.default_rng(seed)
        self._policy = policy.closed() if policy.objective.infinite else policy
        self._n_stages = policy.settling_passes * problem.n_stages
        self.probabilities: np.ndarray | None = None  # of the paths, if they are all that there are
        discounts = policy.objective.discount ** np.arange(self._n_stages + 1)
        if problem.process.is_certain:
            n_paths = 1
            self.probabilities = np.ones(1)
        initial = Points.initial(problem, n_paths)

        if not policy.objective.infinite:
            draws = self._draws(n_paths)
            if policy.objective.risk is None and (tree := walker.every_path(_MAX_TREE_PATHS)):
                draws, self.probabilities = tree
            walk = walker.walk(policy, initial.repeated(draws.shape[1]), draws, self._is_exact)
            self._legs = [_Leg(walk, discounts, True)]
        elif policy.pass_discount == 1:
            starts = walker.settled(self._policy, initial, self._rng) if typical is None else typical.repeated(n_paths)
            self._legs = [_Leg(self._walk(starts), discounts / policy.settling_passes, False)]
        else:
            first = self._walk(initial)
            later = self._walk(first.points[-1])  # it stands for all that follow
            for_ever = discounts[-1] / (1 - discounts[-1])
            self._legs = [_Leg(first, discounts, True), _Leg(later, for_ever * discounts, False)]

        start_cost = self._policy.start_cost(problem) if self._legs[0].starts_the_study else 0.0
        self.costs = start_cost + np.sum([leg.weights[:-1] @ leg.walk.residual for leg in self._legs], axis=0)

    @property
    def cost(self) -> float:
        return float(np.average(self.costs, weights=self.probabilities))

    @property
    def starts(self) -> Points:
        return self._legs[-1].walk.points[0]

    def visited(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """By stage, states in which the policy starts it: about `count`, unless the paths are all that there are."""
        n_stages = self._walker.problem.n_stages
        runs = [leg.walk.points for leg in self._legs]
        missing = math.ceil(count / self._policy.settling_passes) - len(self.starts)
        if missing > 0 and self.probabilities is None:
            runs.append(
                self._walker.run(self._policy, self.starts.repeated(missing), rng.random((self._n_stages, missing)))
            )
        return [
            np.vstack([points.state for run in runs for points in run[stage:-1:n_stages]]) for stage in range(n_stages)
        ]

    def hindsight_gaps(self, charged_shares: tuple[float, ...], n_paths: int | None = None) -> np.ndarray:
        """By share and path, or for the first `n_paths`: a path's estimate of the cost less this bounds the optimum."""
        engine = self._walker.engine
        gaps = []
        for leg in self._legs:
            walk = leg.walk.of_paths(slice(n_paths))
            end_slope = self._end_slope(walk.points[-1])
            gaps.append(hindsight_gaps(engine, walk, leg.weights, end_slope, leg.starts_the_study, charged_shares))
        return np.sum(gaps, axis=0)

    @property
    def _is_exact(self) -> bool:
        return self.probabilities is not None

    def _draws(self, n_paths: int) -> np.ndarray:
        return self._rng.random((self._n_stages, n_paths))

    def _walk(self, starts: Points) -> Walk:
        return self._walker.walk(self._policy, starts, self._draws(len(starts)), self._is_exact)

    def _end_slope(self, ends: Points) -> np.ndarray:
        objective = self._policy.objective
        if not objective.infinite:
            return objective.end_cost(self._walker.problem.states).gradient(ends.state)
        return self._walker.walk(self._policy, ends, np.zeros((1, len(ends))), self._is_exact).mean_slope[0]
