"""The settings of SDDP, and its loop of iterations."""

import itertools
from dataclasses import dataclass, replace

from pp_sdp.checks import NON_NEGATIVE, Range, check_count
from pp_sdp.methods.gap import DEFAULT_GAP_PERCENT, Gap, Yardstick
from pp_sdp.methods.sddp.stopping import GapTest, IterationLimit, TimeLimit, reason_to_stop
from pp_sdp.methods.sddp.trainer import Trainer
from pp_sdp.methods.training import IdleCosts, Iterations, Stop, Training
from pp_sdp.policy.policy import Objective, Policy
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine

_RISK_TOLERANCE = 0.01  # of gap_percent: under CVaR, training stops once the cuts fall short by this little


@dataclass(frozen=True, kw_only=True)
class SDDP:
    """Settings for stochastic dual dynamic programming (SDDP), to pass to `run_sdp` as its ``method``.

    SDDP works with any number of storages. It approximates the expected future cost from below by linear functions of
    the storage levels, called cuts. Each iteration simulates the policy forwards and then adds cuts backwards through
    the stages. The cuts give a lower bound on the optimal cost, and the gap is the distance from that bound to the
    policy's cost.

    Parameters
    ----------
    gap_percent : float, default 0.5
        The gap at which to stop, in percent. Training stops when, with 95% confidence, the gap is at most this
        percentage of the cost and also at most twenty times this percentage of what the storages save. The default
        therefore asks for 0.5% of the cost and 10% of the saving. With 0, training continues until `max_iterations` or
        `time_limit_s` is reached.
    max_iterations : int, default 1000
        The maximum number of iterations.
    time_limit_s : float or None, default 300
        The time allowed for training and for measuring the gap, in seconds. The final simulation takes additional time.
        None sets no limit.
    resume : bool, default False
        If True, continue from the policy on the net, which must come from the same study with the same settings. If
        stochastic dynamic programming (`SDP`) made that policy for several storages, SDDP trains a separate policy, and
        the better of the two is kept.
    """

    gap_percent: float = DEFAULT_GAP_PERCENT
    max_iterations: int = 1000
    time_limit_s: float | None = 300
    resume: bool = False

    def __post_init__(self) -> None:
        NON_NEGATIVE.check("SDDP: gap_percent", self.gap_percent)
        check_count("SDDP: max_iterations", self.max_iterations, 1)
        if self.time_limit_s is not None:
            Range("a number above 0", 0, open_low=True, infinite=True).check("SDDP: time_limit_s", self.time_limit_s)


def train_sddp(
    method: SDDP,
    engine: Engine,
    objective: Objective,
    earlier: Policy | None,
    seed: int,
    show: bool | None,
    idle: IdleCosts,
) -> Iterations:
    """The policy after each iteration. The last one comes with a measured gap."""
    time_limit = TimeLimit(method.time_limit_s)
    iteration_limit = IterationLimit(method.max_iterations)
    trainer = Trainer(engine, objective, earlier, seed)
    gap_percent = method.gap_percent * (_RISK_TOLERANCE if objective.risk else 1)
    gap_test = GapTest(gap_percent, trainer, Yardstick.of(engine.problem, idle.total))
    history: list[dict[str, float]] = []
    with bar(show, "SDDP", unit="iteration") as progress:
        for iteration in itertools.count(1):
            with time_limit.timing(trainer):
                trainer.iterate(iteration)
            stop = reason_to_stop(iteration, iteration_limit, time_limit, gap_test)

            gap = gap_test.gap if gap_test.measured_at == iteration else None
            figures = gap.figures() if gap and not objective.risk else {}
            history = [*history, {"expected_cost_eur": trainer.bound} | figures]
            training = Training(trainer.policy, False, trainer.bound, history, idle=idle, stop=stop)
            if stop is not Stop.UNFINISHED:
                assert gap is not None
                yield _finished(training, gap, method)
                return
            warning = f"SDDP had not finished after iteration {iteration}. Go on with SDDP(resume=True)."
            yield replace(training, warning=warning)
            progress.set_postfix_str(f"bound {trainer.bound:.6g}", refresh=False)
            progress.update()


def _finished(training: Training, gap: Gap, method: SDDP) -> Training:
    stopped = f"SDDP stopped after iteration {len(training.history)}"
    if training.policy.objective.risk is not None:
        warning = (
            f"{stopped}. Under CVaR no valid gap is known, so the distance from the optimum cannot be measured and the "
            "run does not count as converged. The cuts, which estimate the future cost, fell short by "
            f"{gap.estimate - gap.bound:.3g} EUR along a sampled path."
        )
        stop = Stop.NO_IMPROVEMENT if training.stop is Stop.GAP_MET else training.stop
        return replace(training, warning=warning, stop=stop)
    training = replace(training, figures=gap.figures(), gap=gap)
    if gap.meets(method.gap_percent):
        return replace(training, converged=True, stop=Stop.GAP_MET)
    warning = f"{stopped} with {gap}. Go on with SDDP(resume=True), or raise max_iterations or time_limit_s."
    return replace(training, warning=warning)
