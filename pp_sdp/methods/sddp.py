"""Stochastic dual dynamic programming, for any number of storages."""

import math
import time
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.checks import NON_NEGATIVE, Range, check_count
from pp_sdp.methods.cycle import Cycle
from pp_sdp.methods.engine import Engine
from pp_sdp.methods.gap import Gap, lower_bound, measure_gap
from pp_sdp.methods.passes import Passes
from pp_sdp.methods.policy import Objective, Policy, Training
from pp_sdp.methods.progress import bar
from pp_sdp.methods.sweeps import idle_costs

_SOLVES_PER_STAGE = 40  # an iteration takes as many paths as give about this many
_FEW_OUTCOMES, _ROUGH_ITERATIONS = 3, 25
_FIRST_CHECK = 8
_EVALUATION_SHARE = 0.15  # of the time limit


@dataclass(frozen=True, kw_only=True)
class SDDP:
    """Stochastic dual dynamic programming, for any number of storages.

    Parameters
    ----------
    gap_percent : float
        Stop when the policy is, with 95% confidence, within this share of the optimal cost, and within twenty times
        this share of what the storages save. 0 runs to the limits below.
    max_iterations : int
        The most forward and backward passes to make.
    time_limit_s : float or None
        The time for training and for measuring the gap, in seconds. None sets no limit.
    resume : bool
        Go on from the cuts on the net, which must stem from the same study.
    """

    gap_percent: float = 0.5
    max_iterations: int = 1000
    time_limit_s: float | None = 300
    resume: bool = False

    def __post_init__(self) -> None:
        NON_NEGATIVE.check("SDDP: gap_percent", self.gap_percent)
        check_count("SDDP: max_iterations", self.max_iterations, 1)
        if self.time_limit_s is not None:
            Range("a number above 0", 0, open_low=True, infinite=True).check("SDDP: time_limit_s", self.time_limit_s)


def train_sddp(
    method: SDDP, engine: Engine, objective: Objective, saved: Policy | None, seed: int, show: bool | None
) -> Generator[Training, None, None]:
    """The policy after each iteration."""
    trainer = _Trainer(method, engine, objective, saved, seed)
    with bar(show, "SDDP", unit="iteration") as progress:
        while not trainer.step():
            yield trainer.result(finished=False)
            progress.set_postfix_str(f"bound {trainer.history[-1]['expected_cost_eur']:.6g}", refresh=False)
            progress.update()
        yield trainer.result(finished=True)


class _Trainer:
    def __init__(self, method: SDDP, engine: Engine, objective: Objective, saved: Policy | None, seed: int) -> None:
        self.method, self.objective = method, objective
        self.limit, self.started = method.time_limit_s or np.inf, time.perf_counter()
        self.passes = passes = Passes(engine, objective, saved, seed)
        self.cycle = Cycle(passes) if objective.infinite else None
        branching = passes.most_outcomes * len(engine.problem.process.states) > 1
        width = int(np.clip(round(_SOLVES_PER_STAGE / passes.most_outcomes), 3, 8)) if branching else 1
        self.starts = passes.start(max(width, 2 if objective.infinite else 1))
        # Few paths tell whether the gap may be met. Many more, and fresh ones, must then confirm it.
        cheap = engine.is_small(max(engine.programs)) and passes.most_outcomes <= _SOLVES_PER_STAGE
        self.trial_paths, self.proof_paths = (24, 200) if cheap else (8, 30)
        self.idle = idle_costs(engine, objective)
        self.history: list[dict[str, float]] = []
        self.gap: Gap | None = None
        self.checked, self.stride = 0, 1

    def step(self) -> bool:
        """Make one iteration, and tell whether it was the last."""
        began, number = time.perf_counter(), len(self.history) + 1
        self._improve(number)
        self.history.append({"expected_cost_eur": lower_bound(self.passes, self.cycle)})
        now = time.perf_counter()
        # What a path takes with every outcome solved. Part of its time does not depend on how many are.
        per_path = (now - began) / len(self.starts) * self.passes.policy.rounds * self.stride**0.7
        trained = number * len(self.starts)
        last_paths = min(self.proof_paths, max(self.trial_paths, trained // 4))
        affordable = int(np.clip(_EVALUATION_SHARE * self.limit / per_path, 3, last_paths))
        left = self.started + self.limit - now - affordable * per_path
        if left < now - began:
            self._measure(affordable)
            return True
        if number == self.method.max_iterations:
            self._measure(last_paths)
            return True
        if not self._check_is_due(number) or left < self.trial_paths * per_path:
            return False
        return self._measure(self.trial_paths) and self._measure(int(np.clip(left / per_path, 4, self.proof_paths)))

    def _check_is_due(self, number: int) -> bool:
        """Measuring the gap costs several iterations, so it waits until the bound nears the last estimate."""
        if self.method.gap_percent == 0 or number < _FIRST_CHECK:
            return False
        if self.gap is None or number >= 2 * self.checked:
            return True
        rested = number - self.checked >= max(number // 8, 2 * self.trial_paths // len(self.starts))
        hoped = replace(self.gap, bound=self.history[-1]["expected_cost_eur"], error=0.0)
        return rested and hoped.meets(3 * self.method.gap_percent)

    def result(self, finished: bool) -> Training:
        gap, risk = self.gap, self.objective.risk
        bound = lower_bound(self.passes, self.cycle)
        figures, more = {}, "Go on with SDDP(resume=True), or raise max_iterations or time_limit_s."
        stopped = f"after iteration {len(self.history)}"
        if not finished or gap is None:
            warning = f"SDDP had not finished {stopped}. Go on with SDDP(resume=True)."
        elif risk is not None:
            warning = (
                f"SDDP stopped {stopped}. Under CVaR no valid gap is known, so it does not count as converged. The "
                f"cuts fell short by {gap.estimate - gap.bound:.3g} EUR along a sampled path."
            )
        else:
            figures = gap.figures()
            warning = (
                f"SDDP stopped {stopped} with a gap of {figures['gap_percent']:.3g}% of the cost, which is "
                f"{figures['gap_percent_of_saving']:.3g}% of what the storages save. {more}"
            )
        converged = gap is not None and bool(figures) and gap.meets(self.method.gap_percent)
        policy = self.passes.policy
        history = self.history.copy()
        return Training(policy, converged, bound, history, figures, None if converged else warning, self.idle)

    def _improve(self, number: int) -> None:
        passes, cycle, starts = self.passes, self.cycle, self.starts
        turn = number * len(starts) + np.arange(len(starts))
        # Of many outcomes, few are solved while the cuts are rough anyway, and all once they are fine.
        stride = passes.most_outcomes / _FEW_OUTCOMES / (1 + (number / _ROUGH_ITERATIONS) ** 2)
        self.stride = max(1, int(stride)) if passes.shares_duals else 1
        if cycle is None:
            passes.improve(starts, turn % 4 == 3, self.stride)
            return
        # Some paths start where the bound is weakest, and now and then one starts where the study does.
        paths = np.arange(len(starts))
        probes = paths < min(len(cycle.weak), math.ceil(len(starts) / 3))
        chosen = cycle.weak[paths % len(cycle.weak)].where(probes, starts)
        chosen = passes.start(len(starts)).where((paths == paths[-1]) & (number % 4 == 0), chosen)
        self.starts = cycle.improve(chosen, turn % 4 == 2, self.stride)

    def _measure(self, n_paths: int) -> bool:
        """Measure the gap, and tell whether it allows a stop."""
        self.gap = gap = measure_gap(self.passes, self.cycle, self.starts, n_paths, self.idle.total)
        self.history[-1], self.checked = {"expected_cost_eur": gap.bound}, len(self.history)
        if self.objective.risk is not None:
            return gap.meets(self.method.gap_percent / 100)  # no gap, but nothing is left to learn on these paths
        self.history[-1] |= gap.figures()
        return gap.meets(self.method.gap_percent)
