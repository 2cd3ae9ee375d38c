"""Make one iteration of SDDP and measure its gap, on any horizon."""

import numpy as np

from pp_sdp.evaluation.cost import estimate_cost, first_pass_shortfall
from pp_sdp.evaluation.gap import DEFAULT_GAP_PERCENT, Gap
from pp_sdp.evaluation.points import Points
from pp_sdp.methods.sddp.cycle import Cycle
from pp_sdp.methods.sddp.gap_test import GapTest
from pp_sdp.methods.sddp.passes import Passes
from pp_sdp.methods.stopping import IterationLimit, Stop, StoppingRule, TimeLimit
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import Method, Training
from pp_sdp.solver.engine import is_small

_SOLVES_PER_STAGE = 40  # an iteration takes as many paths as give about this many, which pays for a batch's overhead
_FEWEST_PATHS = 3  # a cycle needs one from a low point, one that goes on, and one that starts afresh
_MOST_PATHS = 8
_IN_THE_KERNEL = 3  # times as many of both, since its solves are quick beside that overhead
_EXPLORE_EVERY = 4  # paths: the others make cuts where the policy is likely to go
# While the cuts are rough anyway, few outcomes are solved at a trial point. Their number grows with the iterations.
_FIRST_OUTCOMES = 3
_ROUGH_ITERATIONS = 25  # by then it has doubled
# Prices need a smaller gap than costs do. A small study goes on to this, within these iterations.
_FINE_GAP_PERCENT = 1e-4
_FINE_ITERATIONS = 60
_RISK_TOLERANCE = 0.01  # of gap_percent: under CVaR, training stops once the cuts fall short by this little


class Sddp(Method):
    """`known_bound` is one that another run has proved."""

    name = "SDDP"

    def __init__(self, task: Task, known_bound: float = -np.inf) -> None:
        engine = task.engine
        process = task.problem.process
        self._task = task
        self._risk = task.objective.risk
        self._known_bound = max(known_bound, task.warm_start.bound if task.warm_start else -np.inf)
        earlier = None if task.warm_start is None else task.warm_start.policy
        self._passes = Passes(engine, task.objective, earlier, task.seed)
        self._n_outcomes = max(np.bincount(outcomes.regime).max() for outcomes in set(process.outcomes))
        self._uses_kernel = engine.uses_kernel_for_cuts
        can_share_duals = engine.context.noise_moves_only_bounds and not engine.stage_program.squares.any()
        self._shares_duals = can_share_duals and not self._uses_kernel  # whose solves take less time than that
        self._iteration = 0
        self._n_paths = self._paths_of_an_iteration()
        self._cycle = Cycle(self._passes, self._n_paths) if task.objective.horizon.repeats else None

        self.gap_percent = task.sddp.gap_percent
        self._scale = task.gap_scale
        self._gap_test = GapTest(
            self.gap_percent * (_RISK_TOLERANCE if self._risk else 1),
            self._measure_gap,
            lambda: self._bound,
            task.deadline,
            self._n_paths,
            paths_are_cheap=is_small(engine.stage_program) and self._n_outcomes <= _SOLVES_PER_STAGE,
        )

    def improve(self) -> None:
        """Make a forward and a backward pass."""
        self._iteration += 1
        stride = 1
        if self._shares_duals:
            n_solved = _FIRST_OUTCOMES * (1 + (self._iteration / _ROUGH_ITERATIONS) ** 2)
            stride = max(1, int(self._n_outcomes / n_solved))
        path_numbers = self._iteration * self._n_paths + np.arange(self._n_paths)
        explores = (path_numbers + 1) % _EXPLORE_EVERY == 0
        with self._gap_test.timing(self._task.engine, self._solves_of_a_gap_path()):
            if self._cycle is None:
                self._passes.improve(Points.initial(self._task.problem, self._n_paths), explores, stride)
            else:
                self._cycle.improve(self._iteration, explores, stride)

    def stopping_rules(self) -> list[StoppingRule]:
        return [
            TimeLimit(self._task.deadline, lambda: self.iteration_s + self._gap_test.final_seconds(self._iteration)),
            IterationLimit(self._task.sddp.max_iterations),
            self._is_close_enough,
        ]

    def result(self, stop: Stop) -> Training:
        if stop in (Stop.TIME_LIMIT, Stop.ITERATION_LIMIT):
            self._gap_test.measure_finally(self._iteration)
        has_gap = self._gap_test.measured_at == self._iteration and self._risk is None
        return Training(self._passes.policy.copy(), self._bound, self._gap_test.gap if has_gap else None)

    def advice(self, stop: Stop) -> str:
        gap = self._gap_test.gap
        if stop is Stop.UNFINISHED:
            return "Go on with SDDP(resume=True)."
        if self._risk is None or gap is None:
            return "Go on with SDDP(resume=True), or raise max_iterations or time_limit_s."
        return (
            f"The cuts, which estimate the future cost, fell short by {gap.estimate - gap.bound:.3g} EUR along a "
            "sampled path."
        )

    @property
    def _own_bound(self) -> float:
        return self._passes.policy.start_cost(self._task.problem) if self._cycle is None else self._cycle.bound

    @property
    def _bound(self) -> float:
        return max(self._own_bound, self._known_bound)

    def _is_close_enough(self, iteration: int) -> Stop | None:
        if not self._gap_test.is_met(iteration) or self._is_worth_refining(iteration):
            return None
        return Stop.NO_IMPROVEMENT if self._risk else Stop.GAP_MET

    def _is_worth_refining(self, iteration: int) -> bool:
        gap = self._gap_test.gap
        assert gap is not None
        is_cheap = self._task.is_worth_refining and iteration < _FINE_ITERATIONS
        return is_cheap and self.gap_percent == DEFAULT_GAP_PERCENT and not gap.meets(_FINE_GAP_PERCENT)

    def _paths_of_an_iteration(self) -> int:
        if self._passes.spreads_levels:
            return _FEWEST_PATHS  # the other levels give it further trial points
        if self._n_outcomes * self._task.problem.process.n_regimes > 1:
            factor = _IN_THE_KERNEL if self._uses_kernel else 1
            n_paths = round(factor * _SOLVES_PER_STAGE / self._n_outcomes)
            return int(np.clip(n_paths, _FEWEST_PATHS, factor * _MOST_PATHS))
        return _FEWEST_PATHS if self._task.objective.horizon.repeats else 1  # with no noise, only their starts differ

    def _solves_of_a_gap_path(self) -> int:
        """Count the cases that `_measure_gap` solves for each path, at most."""
        horizon = self._task.objective.horizon
        outcomes = self._task.problem.process.outcomes
        of_a_pass = sum(np.count_nonzero(stage.probabilities, axis=1).max() for stage in set(outcomes))
        of_a_pass *= horizon.n_stages / len(set(outcomes))
        if self._cycle is None:
            return int(of_a_pass)
        return int(horizon.mixing_passes * (2 * of_a_pass + 2 * horizon.n_stages))

    def _measure_gap(self, n_paths: int) -> Gap:
        """Run the policy on fresh paths."""
        engine = self._task.engine
        policy = self._passes.policy
        rng = self._passes.rng
        typical = None if self._cycle is None else self._cycle.typical_points(n_paths)
        estimate = estimate_cost(engine, policy, n_paths, rng, typical=typical)
        costs = estimate.costs if self._cycle is None else self._cycle.without_luck_of_regime(estimate)
        gap = Gap.from_samples(self._bound, costs, self._scale, estimate.probabilities)
        if not policy.horizon.forgets_start:
            return gap
        # The result tables show the pass from the initial state, so the policy must be as good there as later on.
        shortfall, _ = first_pass_shortfall(engine, policy, len(costs), rng)
        first_pass = Gap.from_samples(self._bound, self._own_bound + shortfall, self._scale, estimate.probabilities)
        return max(gap, first_pass, key=lambda one: one.width)
