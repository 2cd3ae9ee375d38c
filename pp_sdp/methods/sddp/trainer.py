"""One iteration of SDDP, and the measurement of its gap, on either horizon."""

import numpy as np

from pp_sdp.methods.gap import Gap, Yardstick
from pp_sdp.methods.outcomes import Points
from pp_sdp.methods.sddp.cycle import Cycle
from pp_sdp.methods.sddp.passes import Passes
from pp_sdp.model.data import noise_moves_only_bounds
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.solver.engine import Engine

_SOLVES_PER_STAGE = 40  # an iteration takes as many paths as give about this many, which pays for a batch's overhead
_FEWEST_PATHS = 3  # a cycle needs one from a low point, one that goes on, and one that starts afresh
_MOST_PATHS = 8
_EXPLORE_EVERY = 4  # paths: the others make cuts where the policy is likely to go
# While the cuts are rough anyway, few outcomes are solved at a trial point. Their number grows with the iterations.
_FIRST_OUTCOMES = 3
_ROUGH_ITERATIONS = 25  # by then it has doubled
_STRIDE_EXPONENT = 0.7  # solving n times as many outcomes takes about n to this power times as long


class Trainer:
    def __init__(self, engine: Engine, objective: Objective, earlier: Policy | None, seed: int) -> None:
        problem = engine.problem
        self._problem = problem
        self._passes = Passes(engine, objective, earlier, seed)
        self._n_outcomes = max(len(noise.outcomes.values) for by_regime in problem.process.noise for noise in by_regime)
        self._shares_duals = noise_moves_only_bounds(problem) and not engine.is_quadratic
        self._stride = 1
        self.paths_are_cheap = engine.is_small(max(engine.programs)) and self._n_outcomes <= _SOLVES_PER_STAGE
        if self._passes.spreads_levels:
            self.n_paths = _FEWEST_PATHS  # the other levels give it further trial points
        elif self._n_outcomes * problem.process.n_regimes > 1:
            self.n_paths = int(np.clip(round(_SOLVES_PER_STAGE / self._n_outcomes), _FEWEST_PATHS, _MOST_PATHS))
        else:
            self.n_paths = _FEWEST_PATHS if objective.infinite else 1  # with no noise, only their starts differ
        self._cycle = Cycle(self._passes, self.n_paths) if objective.infinite else None

    @property
    def policy(self) -> Policy:
        return self._passes.policy

    @property
    def bound(self) -> float:
        """A lower bound on the optimal cost."""
        return self.policy.start_cost(self._problem) if self._cycle is None else self._cycle.bound

    @property
    def work_of_a_gap_path(self) -> float:
        """The time that one path of `measure_gap` takes, as a share of the last iteration's."""
        return self.policy.settling_passes * self._stride**_STRIDE_EXPONENT / self.n_paths

    def iterate(self, iteration: int) -> None:
        """A forward and a backward pass."""
        if self._shares_duals:
            n_solved = _FIRST_OUTCOMES * (1 + (iteration / _ROUGH_ITERATIONS) ** 2)
            self._stride = max(1, int(self._n_outcomes / n_solved))
        path_numbers = iteration * self.n_paths + np.arange(self.n_paths)
        explores = (path_numbers + 1) % _EXPLORE_EVERY == 0
        if self._cycle is None:
            self._passes.improve(Points.initial(self._problem, self.n_paths), explores, self._stride)
        else:
            self._cycle.improve(iteration, explores, self._stride)

    def measure_gap(self, n_paths: int, yardstick: Yardstick) -> Gap:
        """Run the policy on fresh paths. No cut changes, but later iterations gain from what these solves find."""
        shortfall = self._passes.shortfall(Points.initial(self._problem, n_paths))
        first_pass = Gap.from_samples(self.bound, self.bound + shortfall.by_path, yardstick)
        if self._cycle is None:
            return first_pass
        long_run = Gap.from_samples(self.bound, self._cycle.long_run_costs(n_paths), yardstick)
        # The result tables show the pass from the initial state, so the policy must be as good there as later on.
        return max(long_run, first_pass, key=lambda gap: gap.width)
