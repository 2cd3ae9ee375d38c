"""The sweeps for many storages, and why they stop."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_sdp.methods.assessment import Assessment
from pp_sdp.methods.fleet.certain import exact_policy
from pp_sdp.methods.fleet.sweep import EVEN_SHARE, fit_sweep
from pp_sdp.methods.gap import DEFAULT_GAP_PERCENT, Gap, Yardstick, lower_confidence_limit
from pp_sdp.methods.idle import idle_costs
from pp_sdp.methods.outcomes import Points
from pp_sdp.methods.training import Iterations, Stop, Training
from pp_sdp.methods.walk import Walker
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Policy
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.plans import fits_one_program

DEFAULT_SWEEPS = 8
_IMPROVEMENT = 0.005  # of the saving, or of the cost if that is less: a sweep that gains less is the last
_AS_GOOD = 0.0005  # of the same: this much may be lost for the sake of each storage's own values
_CHARGED_SHARES = (1.0, 0.5)  # all of a surprise suits smooth duals, and half suits duals that jump
_TRIAL_PATHS = 2  # on which that share is chosen
_HOPELESS = 4  # a trial gap this many times the pool's will not beat it
_TRIAL_MARGIN = 1.5  # the trial gap times this must be met, before a measurement is spent on it
_SOLVE_OVERHEAD = 300  # columns: a solve takes time even if it is tiny


@dataclass(frozen=True)
class _SampleSize:
    """As many as a budget of work allows, within limits. Work is counted in columns, so no clock changes a result."""

    fewest: int
    most: int
    work: int


class _Trial(NamedTuple):
    charged_share: float
    gap: float


_STATES = _SampleSize(12, 30, 1_000_000)  # of each stage of a sweep
_SCREENING_PATHS = _SampleSize(4, 24, 400_000)
_FINAL_PATHS = _SampleSize(12, 100, 1_000_000)


def train_fleet(
    engine: Engine, pooled: Policy, bound: float, earlier: Policy | None, max_sweeps: int, seed: int, show: bool | None
) -> Iterations:
    """The best policy after each sweep. `pooled` and `bound` are the pool's."""
    fleet = _Fleet(engine, pooled, bound, seed, show)
    if earlier is not None:
        fleet.consider(earlier)
    yield fleet.result(Stop.UNFINISHED)

    # Unlike storages have values of their own, which only a sweep finds.
    pool_may_do = Storages.of(engine.problem).are_like_parts(engine.problem)
    pool_may_do &= not isinstance(pooled.objective.end_value, Cuts)  # planes may value like parts differently
    if fits_one_program(engine):
        if not pool_may_do:
            fleet.sweep()
        if exact := exact_policy(engine, fleet.policy):
            yield fleet.exact_result(*exact)
            return
    if pool_may_do and pooled.objective.risk and np.isfinite(bound) and _start_equally_full(engine.problem):
        yield fleet.as_one_storage()
        return
    if pool_may_do and fleet.meets_gap():
        yield replace(fleet.result(Stop.GAP_MET), is_exact=fleet.policy is pooled and np.isfinite(bound))
        return
    for _ in range(max_sweeps):
        has_improved = fleet.sweep()
        if fleet.meets_gap() or fleet.meets_gap_in_hindsight():
            yield fleet.result(Stop.GAP_MET)
            return
        if not has_improved:
            yield fleet.result(Stop.NO_IMPROVEMENT)
            return
        yield fleet.result(Stop.UNFINISHED)
    yield fleet.result(Stop.ITERATION_LIMIT)


def _start_equally_full(problem: Problem) -> bool:
    states = problem.states
    shares = (states.initial - states.lower) / states.span
    return bool(np.allclose(shares, shares[0]))


class _Fleet:
    """The best policy so far. All are screened on the same few paths, and the last is measured on others."""

    def __init__(self, engine: Engine, pooled: Policy, bound: float, seed: int, show: bool | None) -> None:
        self._walker = Walker(engine)
        self._pooled = pooled
        self._risk = pooled.objective.risk
        self._pool_bound = bound
        self._bound = bound  # the best, with the policy's hindsight bound once that is known
        self._has_hindsight = False
        self._seed = seed
        self._show = show
        self._rng = np.random.default_rng(seed)
        self._idle = idle_costs(engine, pooled.objective)
        self._yardstick = Yardstick.of(engine.problem, self._idle.total)
        self.policy = pooled
        # Before an exact plan, screening decides only the curves away from it, so its path need not settle.
        starts = Points.initial(engine.problem, 1) if fits_one_program(engine) else None
        self._screened = Assessment(self._walker, pooled, self._size(_SCREENING_PATHS), [seed, 0], starts)
        self._measured: Assessment | None = None
        self._history = [self._row(self._gap(self._screened))]

    def consider(self, policy: Policy) -> bool:
        """Keep `policy` if it is better, and tell whether it is so by much. The pool's gives way to one as good."""
        screened = Assessment(
            self._walker, policy, self._size(_SCREENING_PATHS), [self._seed, 0], self._screened.starts
        )
        improvement = self._screened.cost - screened.cost
        gap = self._gap(screened)
        at_stake = float(np.fmin(abs(gap.saving), abs(gap.estimate)))
        if improvement > 0 or (self.policy is self._pooled and improvement >= -_AS_GOOD * at_stake):
            self.policy = policy
            self._screened = screened
            self._measured = None
            self._bound = self._pool_bound  # the best of several estimates would be no bound
            self._has_hindsight = False
        self._history = [*self._history, self._row(self._gap(self._screened))]
        return improvement > _IMPROVEMENT * at_stake

    def sweep(self) -> bool:
        """Make a sweep, and tell whether it has improved the policy."""
        n_states = self._size(_STATES)
        visited = self._screened.visited(round((1 - EVEN_SHARE) * n_states), self._rng)
        with bar(self._show, f"Sweep {len(self._history)}", self.policy.n_stages, "stage") as progress:
            new = fit_sweep(self._walker, self.policy, self._pooled, visited, n_states, self._rng, progress.update)
        return self.consider(new)

    def meets_gap(self) -> bool:
        """Whether the pool's bound is close enough. The screening must say so, and then the measurement."""
        looks_close = replace(self._gap(self._screened), error=0.0).meets(DEFAULT_GAP_PERCENT)
        return self._risk is None and looks_close and self._gap(self._measurement()).meets(DEFAULT_GAP_PERCENT)

    def meets_gap_in_hindsight(self) -> bool:
        """Whether the hindsight bound is close enough. Its trial must say so, and then the measurement."""
        if self._risk is not None:
            return False
        gap = self._gap(self._screened)
        likely_bound = gap.estimate - _TRIAL_MARGIN * self._trial.gap
        if not replace(gap, bound=likely_bound, error=0.0).meets(DEFAULT_GAP_PERCENT):
            return False
        self._add_hindsight_bound()
        return self._gap(self._measurement()).meets(DEFAULT_GAP_PERCENT)

    def result(self, stop: Stop) -> Training:
        if stop is Stop.UNFINISHED:
            warning = f"SDP had not finished after sweep {len(self._history)}."
            return Training(self.policy, False, self._bound, self._history, warning=warning, idle=self._idle)
        if stop is not Stop.GAP_MET:
            self._add_hindsight_bound()
        return self._final(self._gap(self._measurement() if self._risk is None else self._screened), stop)

    def as_one_storage(self) -> Training:
        """Like parts that are equally full are their pool. Under risk only this tells that the policy is optimal."""
        figures = {"risk_adjusted_cost_eur": self._pool_bound}
        history = [{"expected_cost_eur": self._pool_bound}]
        return Training(self._pooled, True, self._pool_bound, history, figures, idle=self._idle, stop=Stop.EXACT)

    def exact_result(self, policy: Policy, cost: float) -> Training:
        self.policy = policy
        self._bound = cost
        self._history = [*self._history, {}]
        return self._final(self._gap(Assessment(self._walker, policy, 1, [self._seed])), Stop.EXACT)

    def _final(self, gap: Gap, stop: Stop) -> Training:
        history = [*self._history[:-1], self._row(gap)]
        result = Training(self.policy, False, gap.bound, history, gap.figures(), None, self._idle, stop, gap)
        stopped = f"SDP stopped after sweep {len(history)}"
        if self._risk is not None and stop is not Stop.EXACT:
            warning = (
                f"{stopped}. Under CVaR no valid gap is known, so the distance from the optimum cannot be measured and "
                "the run does not count as converged."
            )
            return replace(result, figures={"risk_adjusted_cost_eur": gap.estimate}, warning=warning, gap=None)
        if gap.meets(DEFAULT_GAP_PERCENT):
            return replace(result, converged=True, stop=stop if stop is Stop.EXACT else Stop.GAP_MET)
        if stop is Stop.ITERATION_LIMIT:
            return replace(result, warning=f"{stopped} with {gap}. Raise max_iterations in SDP(...).")
        warning = (
            f"{stopped}, since more sweeps do not improve the policy, with {gap}. The gap is measured to a lower bound "
            "on the cost, so the policy may be closer to the optimum than this. For a few storages, running again with "
            "method=SDDP(resume=True) can narrow it."
        )
        return replace(result, warning=warning)

    def _measurement(self) -> Assessment:
        """Of the mean cost, also under risk."""
        if self._measured is None:
            plain = replace(self.policy, objective=replace(self.policy.objective, risk=None))
            self._measured = Assessment(self._walker, plain, self._size(_FINAL_PATHS), [self._seed, 1])
        return self._measured

    @cached_property
    def _trial(self) -> _Trial:
        """The hindsight gap on a few of the screening's paths, under the share of the surprises that makes it least."""
        gaps = self._screened.hindsight_gaps(_CHARGED_SHARES, _TRIAL_PATHS).mean(axis=1)
        return _Trial(_CHARGED_SHARES[gaps.argmin()], gaps.min())

    def _add_hindsight_bound(self) -> None:
        """It bounds the least mean cost, and so the risk-adjusted one too."""
        if self._has_hindsight:
            return
        self._has_hindsight = True
        measured = self._measurement()
        share = _CHARGED_SHARES[0]
        if self._risk is None:
            share = self._trial.charged_share
            if self._trial.gap > _HOPELESS * self._gap(measured).width and measured.probabilities is None:
                return
        (gaps,) = measured.hindsight_gaps((share,))
        self._bound = max(self._bound, lower_confidence_limit(measured.costs - gaps, measured.probabilities))

    def _gap(self, assessment: Assessment) -> Gap:
        return Gap.from_samples(self._bound, assessment.costs, self._yardstick, assessment.probabilities)

    def _row(self, gap: Gap) -> dict[str, float]:
        return {"expected_cost_eur": gap.bound} | (gap.figures() if self._risk is None else {})

    def _size(self, sample: _SampleSize) -> int:
        engine = self._walker.engine
        columns = _SOLVE_OVERHEAD + engine.n_stage_columns
        solves = self.policy.settling_passes * sum(len(outcomes) for outcomes in self._walker.outcomes)
        return int(np.clip(sample.work / (columns * solves), sample.fewest, sample.most))
