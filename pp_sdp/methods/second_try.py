"""Run SDDP beside fitted curves. Those are no cuts, so it starts afresh, and the better policy is kept."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from pp_sdp.evaluation.cost import whole_tree
from pp_sdp.evaluation.outcomes import solve_outcomes
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.evaluation.scenarios import Samples
from pp_sdp.methods.fleet.training import FittedSweeps
from pp_sdp.methods.sddp.trainer import Sddp
from pp_sdp.methods.settings import SDDP
from pp_sdp.methods.stopping import Deadline, Stop
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import Training, judged, train
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import is_small
from pp_sdp.tolerances import CENT_EUR

_AFTER_THE_SWEEPS = SDDP(max_iterations=100)  # enough for the small studies on which SDDP does well
_SAMPLED_PATHS = 30
_MOVES = (-1e-2, -1e-4, 1e-4, 1e-2)  # as shares of the storages' ranges
_SLOPE_TOLERANCE = 0.01  # of a slope


def fitted_curves_then_cuts(task: Task) -> Iterator[Training]:
    for fitted in train(FittedSweeps(task)):
        yield fitted
    if is_small(task.engine.stage_program) and not (fitted.converged and _may_have_true_slopes(task, fitted.policy)):
        deadline = Deadline.after(_AFTER_THE_SWEEPS.time_limit_s)
        yield from _challenged(fitted, replace(task, method=_AFTER_THE_SWEEPS, deadline=deadline))


def _may_have_true_slopes(task: Task, policy: Policy) -> bool:
    """Check the slopes on both sides of each state that the policy visits, if the study is small.

    A fit can have the right cost and still give wrong prices. In a small study, cuts soon give the right ones.
    """
    if not task.is_worth_refining:
        return True
    problem = task.problem
    tree = whole_tree(problem, task.objective)
    rng = np.random.default_rng(task.seed)
    samples = Samples.random(rng, problem.n_stages, _SAMPLED_PATHS) if tree is None else tree[0]
    start = Points.initial(problem, samples.uniform.shape[1])
    path = Trajectories.join(rollout(task.engine, policy, start, samples))
    for stage, move in product(range(1, problem.n_stages), _MOVES):
        points = Points(path.incoming[stage], path.regime[stage - 1]).distinct()
        state = problem.states.inside(points.state + move * problem.states.span)
        probabilities = problem.process.outcomes[stage].probabilities[points.regime]
        solved = solve_outcomes(task.engine, policy, stage, state, probabilities > 0).expectation(probabilities, None)
        fitted = [
            policy.functions[stage][regime].gradient(one) for one, regime in zip(state, points.regime, strict=True)
        ]
        if not np.allclose(fitted, solved.slope, rtol=_SLOPE_TOLERANCE, atol=CENT_EUR):
            return False
    return True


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
