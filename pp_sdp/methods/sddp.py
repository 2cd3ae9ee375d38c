"""Stochastic dual dynamic programming, for any number of storages."""

import math
import time
from dataclasses import dataclass

import numpy as np

from pp_sdp.checks import NON_NEGATIVE, Range, check_count
from pp_sdp.errors import SolveError
from pp_sdp.methods.cycle import Cycle
from pp_sdp.methods.engine import Engine
from pp_sdp.methods.gap import Gap, lower_bound, measure_gap, rounds
from pp_sdp.methods.passes import Passes
from pp_sdp.methods.policy import Objective, Policy, Training
from pp_sdp.methods.progress import bar
from pp_sdp.methods.sweeps import idle_backup, iterate

_SOLVES_PER_STAGE = 40  # an iteration takes as many paths as give about this many
_FEW_OUTCOMES, _ROUGH_ITERATIONS = 6, 40
_FIRST_CHECK = 4
_EVALUATION_SHARE = 0.15  # of the time limit


@dataclass(frozen=True, kw_only=True)
class SDDP:
    """Stochastic dual dynamic programming, for any number of storages.

    Parameters
    ----------
    gap_percent : float
        Stop when the policy is, with 95% confidence, within this share of the optimal cost, and within ten times this
        share of what the storages save. 0 runs to the limits below.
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
) -> Training:
    trainer = _Trainer(method, engine, objective, saved, seed)
    try:
        with bar(show, "SDDP", unit="iteration") as progress:
            while not trainer.step():
                progress.set_postfix_str(f"bound {trainer.history[-1]['expected_cost_eur']:.6g}", refresh=False)
                progress.update()
    except KeyboardInterrupt:
        if not trainer.history:
            raise
        return trainer.result(interrupted=True)
    return trainer.result(interrupted=False)


class _Trainer:
    def __init__(self, method: SDDP, engine: Engine, objective: Objective, saved: Policy | None, seed: int) -> None:
        self.method, self.objective = method, objective
        self.limit, self.started = method.time_limit_s or np.inf, time.perf_counter()
        # A resumed run must not walk the same paths again.
        known = 0 if saved is None else sum(np.size(getattr(f, "values", 0)) for fs in saved.functions for f in fs)
        self.passes = passes = Passes(engine, objective, saved, np.random.default_rng([seed, 1, known]))
        self.cycle = Cycle(passes) if objective.infinite else None
        branching = passes.most_outcomes * len(engine.problem.process.states) > 1
        width = int(np.clip(round(_SOLVES_PER_STAGE / passes.most_outcomes), 1, 8)) if branching else 1
        self.starts = passes.start(max(width, 2 if objective.infinite else 1))
        # Few paths tell whether the gap may be met. Many more, and fresh ones, must then confirm it.
        self.trial_paths, self.proof_paths = (24, 200) if engine.is_small else (8, 30)
        if passes.most_outcomes > _SOLVES_PER_STAGE:
            self.trial_paths, self.proof_paths = 8, 30
        self.idle_cost = _idle_cost(engine, objective)
        self.history: list[dict[str, float]] = []
        self.gap: Gap | None = None
        self.next_check, self.stride = _FIRST_CHECK, 1

    def step(self) -> bool:
        """Make one iteration, and tell whether it was the last."""
        began, number = time.perf_counter(), len(self.history) + 1
        self._improve(number)
        self.history.append({"expected_cost_eur": lower_bound(self.passes, self.cycle)})
        now = time.perf_counter()
        per_path = (now - began) / len(self.starts) * rounds(self.passes) * math.sqrt(self.stride)
        trained = number * len(self.starts)
        last_paths = min(self.proof_paths, max(self.trial_paths, trained // 4))
        affordable = int(np.clip(_EVALUATION_SHARE * self.limit / per_path, 4, last_paths))
        left = self.started + self.limit - now - affordable * per_path
        if left < now - began:
            self._measure(affordable)
            return True
        if number == self.method.max_iterations:
            return self._measure(last_paths) or True
        if self.method.gap_percent == 0 or number < self.next_check or left < self.trial_paths * per_path:
            return False
        self.next_check = number + max(number // 4, 2 * self.trial_paths // len(self.starts))
        return self._measure(self.trial_paths) and self._measure(int(np.clip(left / per_path, 4, self.proof_paths)))

    def result(self, interrupted: bool) -> Training:
        gap, risk = self.gap, self.objective.risk
        bound = lower_bound(self.passes, self.cycle) if interrupted else self.history[-1]["expected_cost_eur"]
        figures, more = {}, "Go on with SDDP(resume=True), or raise max_iterations or time_limit_s."
        stopped = f"after {len(self.history)} iterations"
        if interrupted or gap is None:
            warning = f"SDDP was interrupted {stopped}. The policy so far is kept. Go on with SDDP(resume=True)."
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
        return Training(policy, converged, bound, self.history, figures, None if converged else warning, interrupted)

    def _improve(self, number: int) -> None:
        passes, cycle, starts = self.passes, self.cycle, self.starts
        turn = number * len(starts) + np.arange(len(starts))
        # Of many outcomes, few are solved while the cuts are rough anyway, and all once they are fine.
        stride = passes.most_outcomes / _FEW_OUTCOMES / (1 + (number / _ROUGH_ITERATIONS) ** 2)
        self.stride = max(1, int(stride)) if passes.shares_duals else 1
        if cycle is None:
            passes.improve(starts, turn % 4 == 3, self.stride)
            return
        # The last path starts where the bound is weakest, and every other time where the study does.
        probe = np.arange(len(starts)) == len(starts) - 1
        chosen = (cycle.weak[:1] if number % 4 else passes.start(1)).where(probe, starts)
        self.starts = cycle.improve(chosen, turn % 4 == 2, self.stride)

    def _measure(self, n_paths: int) -> bool:
        """Measure the gap, and tell whether it allows a stop."""
        self.gap = gap = measure_gap(self.passes, self.cycle, self.starts, n_paths, self.idle_cost)
        self.history[-1] = {"expected_cost_eur": gap.bound}
        if self.objective.risk is not None:
            return gap.meets(self.method.gap_percent / 100)  # no gap, but nothing is left to learn on these paths
        self.history[-1] |= gap.figures()
        return gap.meets(self.method.gap_percent)


def _idle_cost(engine: Engine, objective: Objective) -> float:
    """The cost with nothing stored, and the initial energy left as it is."""
    problem = engine.problem
    plain = Objective(objective.infinite, 0, objective.discount, objective.risk)
    try:
        cost = iterate(problem, plain, idle_backup(engine), 1e-7, 300, False).expected_cost
    except SolveError:
        return np.nan
    kept = (problem.storages.initial_mwh - problem.storages.min_e_mwh).sum()
    return cost - objective.discount**problem.n_stages * objective.end_value * kept
