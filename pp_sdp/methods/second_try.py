"""SDDP beside a policy of fitted curves. Those are no cuts, so it starts afresh, and the better policy is kept."""

from collections.abc import Iterator
from dataclasses import replace

from pp_sdp.methods.fleet.training import FittedSweeps
from pp_sdp.methods.sddp.trainer import Sddp
from pp_sdp.methods.settings import SDDP
from pp_sdp.methods.stopping import Deadline, Stop
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import Training, judged, train
from pp_sdp.solver.engine import is_small

_AFTER_THE_SWEEPS = SDDP(max_iterations=100)  # enough for the small studies on which SDDP does well


def fitted_curves_then_cuts(task: Task) -> Iterator[Training]:
    for fitted in train(FittedSweeps(task)):
        yield fitted
    if not fitted.converged and is_small(task.engine.stage_program):
        deadline = Deadline.after(_AFTER_THE_SWEEPS.time_limit_s)
        yield from _challenged(fitted, replace(task, method=_AFTER_THE_SWEEPS, deadline=deadline))


def cuts_beside_kept_curves(task: Task) -> Iterator[Training]:
    assert task.warm_start is not None
    kept = FittedSweeps.measured(task, task.warm_start)
    if kept.gap is not None and kept.gap.meets(task.sddp.gap_percent):
        yield replace(kept, stop=Stop.GAP_MET, history=(kept.row,))
    else:
        yield from _challenged(kept, task)


def _challenged(fitted: Training, task: Task) -> Iterator[Training]:
    """Yield the fitted policy while SDDP runs, and then the one that is more surely the cheaper."""
    method = Sddp(replace(task, warm_start=None), known_bound=fitted.bound)
    for cuts in train(method):
        if cuts.stop is Stop.UNFINISHED:
            yield replace(fitted, stop=cuts.stop, warning=cuts.warning, history=fitted.history + cuts.history)
    best = cuts
    if fitted.gap and cuts.gap and not cuts.converged and fitted.gap.upper_end <= cuts.gap.upper_end:
        best = replace(fitted, bound=cuts.bound, gap=replace(fitted.gap, bound=cuts.bound), stop=cuts.stop)
    yield judged(method, replace(best, history=(*fitted.history, *cuts.history[:-1], best.row)))
