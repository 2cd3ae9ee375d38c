"""The settings of SDDP, and its loop of iterations."""

import itertools
import time
from dataclasses import dataclass

from pp_sdp.checks import NON_NEGATIVE, Range, check_count
from pp_sdp.methods.gap import Gap
from pp_sdp.methods.idle import idle_costs
from pp_sdp.methods.sddp.stopping import GapTest, IterationLimit, TimeLimit
from pp_sdp.methods.sddp.trainer import Trainer
from pp_sdp.methods.training import Iterations, Training
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine

_RISK_TOLERANCE = 0.01  # of gap_percent: under CVaR, training stops once the cuts fall short by this little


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
    method: SDDP, engine: Engine, objective: Objective, earlier: Policy | None, seed: int, show: bool | None
) -> Iterations:
    """The policy after each iteration. The last one comes with a measured gap."""
    time_limit = TimeLimit(method.time_limit_s)
    iteration_limit = IterationLimit(method.max_iterations)
    trainer = Trainer(engine, objective, earlier, seed)
    idle = idle_costs(engine, objective)
    gap_percent = method.gap_percent * (_RISK_TOLERANCE if objective.risk else 1)
    gap_test = GapTest(gap_percent, trainer, idle.total)
    history: list[dict[str, float]] = []
    with bar(show, "SDDP", unit="iteration") as progress:
        for iteration in itertools.count(1):
            started = time.perf_counter()
            trainer.iterate(iteration)
            time_limit.note_iteration(time.perf_counter() - started, trainer.work_of_a_gap_path)

            final_paths = time_limit.affordable_paths(gap_test.final_paths(iteration))
            if time_limit.is_reached(final_paths):
                gap_test.measure(iteration, final_paths)
                stops = True
            elif iteration_limit.is_reached(iteration):
                gap_test.measure(iteration, gap_test.final_paths(iteration))
                stops = True
            else:
                stops = gap_test.is_met(iteration, time_limit.spare_paths(final_paths))

            gap = gap_test.gap if gap_test.measured_at == iteration else None
            figures = gap.figures() if gap and not objective.risk else {}
            history = [*history, {"expected_cost_eur": trainer.bound} | figures]
            if not stops:
                gap, figures = None, {}
            converged = gap is not None and not objective.risk and gap.meets(method.gap_percent)
            warning = None if converged else _warning(iteration, gap, objective)
            yield Training(trainer.policy, converged, trainer.bound, history, figures, warning, idle)
            if stops:
                return
            progress.set_postfix_str(f"bound {trainer.bound:.6g}", refresh=False)
            progress.update()


def _warning(iteration: int, gap: Gap | None, objective: Objective) -> str:
    if gap is None:
        return f"SDDP had not finished after iteration {iteration}. Go on with SDDP(resume=True)."
    if objective.risk is not None:
        return (
            f"SDDP stopped after iteration {iteration}. Under CVaR no valid gap is known, so it does not count as "
            f"converged. The cuts fell short by {gap.estimate - gap.bound:.3g} EUR along a sampled path."
        )
    return (
        f"SDDP stopped after iteration {iteration} with {gap}. "
        "Go on with SDDP(resume=True), or raise max_iterations or time_limit_s."
    )
