"""Estimate what a policy costs, with little variance.

A stage's residual is the mean of its objective over the outcomes, less the cost that the stage before foresaw. The sum
of the residuals along a path has the same mean as the path's cost, and no variance once the value functions are exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_sdp.evaluation.long_run import settle
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.rollout import Solves, Trajectories, rollout
from pp_sdp.evaluation.scenarios import Samples, every_path
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine

MAX_TREE_PATHS = 300  # a finite horizon with no more paths than this is walked whole, so nothing is left to chance


class Run(NamedTuple):
    """A run holds some passes of all the paths, and how their stages count in the cost."""

    start: Points
    path: Trajectories
    weights: np.ndarray  # by stage of the run, and for its end
    starts_the_study: bool

    @property
    def costs(self) -> np.ndarray:
        return self.weights[:-1] @ np.asarray(self.path.residual)


@dataclass(frozen=True, eq=False)
class CostEstimate:
    """An estimate holds the first passes of some paths, later ones that stand for all the rest, or both."""

    runs: list[Run]
    probabilities: np.ndarray | None  # of the paths, if they are all that there are

    @property
    def costs(self) -> np.ndarray:
        """Return the estimate that each path gives."""
        return np.sum([run.costs for run in self.runs], axis=0)

    @property
    def mean(self) -> float:
        return float(np.average(self.costs, weights=self.probabilities))


def whole_tree(problem: Problem, objective: Objective) -> tuple[Samples, np.ndarray] | None:
    """Return all paths with their probabilities, or None if a policy's cost can only be sampled."""
    horizon = objective.horizon
    if problem.process.is_certain:
        return Samples(np.zeros((horizon.mixing_passes * horizon.n_stages, 1))), np.ones(1)
    return None if horizon.repeats or objective.risk else every_path(problem.process, MAX_TREE_PATHS)


def estimate_cost(
    engine: Engine,
    policy: Policy,
    n_paths: int,
    rng: np.random.Generator,
    *,
    typical: Points | None = None,
    off_kinks: bool = False,
) -> CostEstimate:
    """Follow the policy along `n_paths`, or along all paths if there are few.

    Later passes start from `typical` points, if some are known. `off_kinks` gives sampled paths unique slopes.
    """
    horizon = policy.horizon
    n_stages = horizon.mixing_passes * horizon.n_stages
    tree = whole_tree(engine.problem, policy.objective)
    n_paths = n_paths if tree is None else len(tree[1])
    solves = Solves.ALL_OFF_KINKS if off_kinks and tree is None else Solves.ALL

    def follow(start: Points) -> Trajectories:
        samples = Samples.random(rng, n_stages, n_paths) if tree is None else tree[0]
        return Trajectories.join(rollout(engine, policy, start, samples, solves=solves))

    settling_rng = np.random.default_rng(rng.integers(2**32))  # so that settling leaves the other draws as they are
    discounts = horizon.discount ** np.arange(n_stages + 1)
    points = Points.initial(engine.problem, n_paths)
    runs = []
    if not horizon.forgets_start:
        runs.append(Run(points, follow(points), discounts, starts_the_study=True))
        points = runs[0].path.ends
    elif typical is None:
        points = settle(engine, policy, points, settling_rng)
    if horizon.repeats:
        start = points if typical is None else typical.repeated(n_paths)
        n_passes = horizon.mixing_passes
        passes_in_run = np.sum(horizon.pass_discount ** np.arange(n_passes))
        weights = horizon.tail_weight(n_passes) / passes_in_run * discounts
        runs.append(Run(start, follow(start), weights, starts_the_study=False))
    return CostEstimate(runs, None if tree is None else tree[1])


def first_pass_shortfall(
    engine: Engine, policy: Policy, n_paths: int, rng: np.random.Generator
) -> tuple[np.ndarray, Trajectories]:
    """Return what one pass from the initial state costs more than the policy foresees, by path, and those paths."""
    problem = engine.problem
    samples = Samples.random(rng, problem.n_stages, n_paths)
    path = Trajectories.join(rollout(engine, policy, Points.initial(problem, n_paths), samples, solves=Solves.ALL))
    return policy.horizon.stage_weights @ np.asarray(path.residual) - policy.start_cost(problem), path
