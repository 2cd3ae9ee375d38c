"""Run the sweeps for many storages, and decide when they stop."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_sdp.evaluation.cost import CostEstimate, estimate_cost
from pp_sdp.evaluation.gap import Gap, lower_confidence_limit
from pp_sdp.evaluation.hindsight import hindsight_gaps
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.evaluation.scenarios import Samples
from pp_sdp.methods.fleet.pooled import pooled_policy
from pp_sdp.methods.fleet.sweep import EVEN_SHARE, fit_sweep
from pp_sdp.methods.stopping import IterationLimit, Stop, StoppingRule
from pp_sdp.methods.task import Task, WarmStart
from pp_sdp.methods.training import Method, Training
from pp_sdp.model.components.storage import Storages
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine

_DEFAULT_SWEEPS = 8
_IMPROVEMENT = 0.005  # of the saving, or of the cost if that is less: a sweep that gains less is the last
_AS_GOOD = 0.0005  # of the same: this much may be lost for the sake of each storage's own values
_PENALTY_SCALES = (1.0, 0.5)  # multipliers of the hindsight bound's charges: 1 suits smooth duals, 0.5 those that jump
_TRIAL_PATHS = 2  # on which that multiplier is chosen
_WIDEST_USEFUL_TRIAL = 4  # times the gap to the pool's bound: a wider trial gap will not beat it
_TRIAL_MARGIN = 1.5  # the trial gap times this must be met, before a measurement is spent on it
_SOLVE_OVERHEAD = 300  # columns: a solve takes time even if it is tiny


@dataclass(frozen=True)
class _SampleSize:
    """A sample is as large as a budget of work allows, within limits.

    Work is counted in columns, so no clock changes a result.
    """

    fewest: int
    most: int
    work: int

    def of(self, engine: Engine, n_passes: int) -> int:
        n_solves = n_passes * sum(len(outcomes) for outcomes in engine.problem.process.outcomes)
        return int(np.clip(self.work / ((_SOLVE_OVERHEAD + engine.n_stage_columns) * n_solves), self.fewest, self.most))


class _Trial(NamedTuple):
    penalty_scale: float
    gap: float


_STATES = _SampleSize(12, 30, 1_000_000)  # of each stage of a sweep
_SCREENING_PATHS = _SampleSize(4, 24, 400_000)
_FINAL_PATHS = _SampleSize(12, 100, 1_000_000)


class _Candidate:
    """A candidate is a policy, with what has been found out about it. All are screened on the same few paths."""

    def __init__(self, task: Task, policy: Policy, typical: Points | None = None) -> None:
        self._task = task
        self.policy = policy
        self._typical = typical
        self.hindsight_bound: float | None = None  # the best of several policies' estimates would be no bound

    @cached_property
    def screened(self) -> CostEstimate:
        return self._estimate(self.policy, _SCREENING_PATHS, 0, self._typical)

    @cached_property
    def measured(self) -> CostEstimate:
        """Return an estimate of the mean cost, also under risk, from more paths and other ones."""
        risk_neutral = replace(self.policy, objective=replace(self.policy.objective, risk=None))
        return self._estimate(risk_neutral, _FINAL_PATHS, 1, None)

    @property
    def typical(self) -> Points | None:
        """Return where its screening starts once it has settled, if the start of the study does not count."""
        return self.screened.runs[0].start if self.policy.horizon.forgets_start else None

    def _estimate(self, policy: Policy, size: _SampleSize, stream: int, typical: Points | None) -> CostEstimate:
        engine = self._task.engine
        n_paths = size.of(engine, policy.horizon.mixing_passes)
        rng = np.random.default_rng([self._task.seed, stream])
        return estimate_cost(engine, policy, n_paths, rng, typical=typical, off_kinks=True)


class FittedSweeps(Method):
    """Start from the pool's policy, and keep the best that its sweeps find."""

    name = "SDP"
    iteration_name = "sweep"

    def __init__(self, task: Task) -> None:
        self._task = task
        self._risk = task.objective.risk
        self._rng = np.random.default_rng(task.seed)
        self._pooled, self._pool_bound = pooled_policy(task)
        self._known_bound = max(self._pool_bound, task.warm_start.bound if task.warm_start else -np.inf)
        # Before an exact plan, screening decides only the curves away from it, so its path need not settle.
        is_planned = task.problem.process.is_certain and task.objective.horizon.forgets_start and task.plans.optimum
        unsettled = Points(task.problem.states.initial[None], np.zeros(1, dtype=int)) if is_planned else None
        self._best = _Candidate(task, self._pooled, unsettled)
        # Unlike storages have values of their own, which only a sweep finds. Planes may value like parts differently.
        self._pool_may_do = Storages.of(task.problem).are_like_parts(task.problem)
        self._pool_may_do &= task.objective.horizon.end_cuts is None
        self._n_sweeps = 0
        self._has_improved = True
        if task.warm_start is not None:
            self._consider(task.warm_start.policy)

    @staticmethod
    def measured(task: Task, earlier: WarmStart) -> Training:
        """Return an earlier policy with a new measurement of its cost."""
        if task.objective.risk is not None:
            return Training(earlier.policy, earlier.bound)
        estimate = _Candidate(task, earlier.policy).measured
        gap = Gap.from_samples(earlier.bound, estimate.costs, task.gap_scale, estimate.probabilities)
        return Training(earlier.policy, earlier.bound, gap)

    def first_policy(self) -> Policy:
        """Return the pool's policy, or that of one sweep if the storages differ."""
        if not self._pool_may_do:
            self._sweep()
        return self._best.policy

    def improve(self) -> None:
        if self._n_sweeps or not (self._pool_may_do and (self._is_one_storage or self._meets_pools_bound())):
            self._sweep()

    def stopping_rules(self) -> list[StoppingRule]:
        return [
            lambda _: Stop.EXACT if self._is_one_storage else None,
            lambda _: Stop.GAP_MET if self._meets_pools_bound() or self._meets_hindsight_bound() else None,
            lambda _: None if self._has_improved else Stop.NO_IMPROVEMENT,
            IterationLimit(self._task.sdp.max_iterations or _DEFAULT_SWEEPS),
        ]

    def result(self, stop: Stop) -> Training:
        best = self._best
        if stop is Stop.EXACT:
            return Training(self._pooled, self._pool_bound)
        if stop not in (Stop.UNFINISHED, Stop.GAP_MET):
            self._add_hindsight_bound()
        if self._risk is not None:
            return Training(best.policy, self._bound, risk_adjusted_cost=best.screened.mean)
        gap = self._gap(best.screened if stop is Stop.UNFINISHED else best.measured)
        is_the_pool = best.policy is self._pooled and not self._n_sweeps and np.isfinite(self._pool_bound)
        return Training(best.policy, self._bound, gap, has_true_functions=is_the_pool)

    def advice(self, stop: Stop) -> str:
        if stop is Stop.ITERATION_LIMIT:
            return "Raise max_iterations in SDP(...)."
        if stop is Stop.UNFINISHED or self._risk is not None:
            return ""
        return (
            "More sweeps do not improve the policy. The gap is measured to a lower bound on the cost, so the policy "
            "may be closer to the optimum than this. For a few storages, running again with method=SDDP(resume=True) "
            "can narrow it."
        )

    @property
    def _bound(self) -> float:
        hindsight = self._best.hindsight_bound
        return self._known_bound if hindsight is None else max(self._known_bound, hindsight)

    @property
    def _is_one_storage(self) -> bool:
        """Tell whether these are like parts, equally full, under risk.

        Only that then shows the policy to be optimal.
        """
        states = self._task.problem.states
        shares = (states.initial - states.lower) / states.span
        is_pool = self._pool_may_do and np.allclose(shares, shares[0])
        return bool(is_pool and self._risk is not None and np.isfinite(self._pool_bound))

    def _sweep(self) -> None:
        engine = self._task.engine
        n_states = _STATES.of(engine, self._pooled.horizon.mixing_passes)
        visited = self._visited(round((1 - EVEN_SHARE) * n_states))
        self._has_improved = self._consider(
            fit_sweep(engine, self._best.policy, self._pooled, visited, n_states, self._rng)
        )
        self._n_sweeps += 1

    def _visited(self, count: int) -> list[np.ndarray]:
        """Return, by stage, states in which the policy starts it: about `count`, unless it has fewer paths in all."""
        policy = self._best.policy
        screened = self._best.screened
        horizon = policy.horizon
        paths = [run.path for run in screened.runs]
        start = screened.runs[-1].start
        missing = -(-count // horizon.mixing_passes) - len(start)
        if missing > 0 and screened.probabilities is None:
            samples = Samples.random(self._rng, len(paths[-1].stages), missing)
            paths.append(Trajectories.join(rollout(self._task.engine, policy, start.repeated(missing), samples)))
        return [
            np.vstack([state for path in paths for state in path.incoming[stage :: horizon.n_stages]])
            for stage in range(horizon.n_stages)
        ]

    def _consider(self, policy: Policy) -> bool:
        """Keep `policy` if it is better, and tell whether it is so by much. The pool's gives way to one as good."""
        candidate = _Candidate(self._task, policy, self._best.typical)
        improvement = self._best.screened.mean - candidate.screened.mean
        gap = self._gap(candidate.screened)
        at_stake = float(np.fmin(abs(gap.saving), abs(gap.variable_cost)))
        if improvement > 0 or (self._best.policy is self._pooled and improvement >= -_AS_GOOD * at_stake):
            self._best = candidate
        return improvement > _IMPROVEMENT * at_stake

    def _meets_pools_bound(self) -> bool:
        return self._is_confirmed(self._bound)

    def _meets_hindsight_bound(self) -> bool:
        if self._risk is not None or not self._looks_close(self._best.screened.mean - _TRIAL_MARGIN * self._trial.gap):
            return False
        self._add_hindsight_bound()
        return self._gap(self._best.measured).meets(self.gap_percent)

    def _is_confirmed(self, bound: float) -> bool:
        return (
            self._risk is None and self._looks_close(bound) and self._gap(self._best.measured).meets(self.gap_percent)
        )

    def _looks_close(self, bound: float) -> bool:
        """Tell whether the screening is near enough to a bound for a measurement to be worth its time."""
        return replace(self._gap(self._best.screened), bound=bound, error=0.0).meets(self.gap_percent)

    @cached_property
    def _trial(self) -> _Trial:
        """Return the hindsight gap on a few of the screening's paths, under the multiplier that makes it least."""
        best = self._best
        gaps = hindsight_gaps(self._task.engine, best.policy, best.screened, _PENALTY_SCALES, _TRIAL_PATHS).mean(axis=1)
        return _Trial(_PENALTY_SCALES[gaps.argmin()], gaps.min())

    def _add_hindsight_bound(self) -> None:
        """Bound the least mean cost, and so the risk-adjusted one too."""
        best = self._best
        if best.hindsight_bound is not None:
            return
        best.hindsight_bound = -np.inf
        measured = best.measured
        scale = _PENALTY_SCALES[0]
        if self._risk is None:
            scale = self._trial.penalty_scale
            if self._trial.gap > _WIDEST_USEFUL_TRIAL * self._gap(measured).width and measured.probabilities is None:
                return
        risk_neutral = replace(best.policy, objective=replace(best.policy.objective, risk=None))
        (gaps,) = hindsight_gaps(self._task.engine, risk_neutral, measured, (scale,))
        best.hindsight_bound = lower_confidence_limit(measured.costs - gaps, measured.probabilities)

    def _gap(self, estimate: CostEstimate) -> Gap:
        return Gap.from_samples(self._bound, estimate.costs, self._task.gap_scale, estimate.probabilities)
