"""Build the policy of an operator who trusts the mean forecast."""

from dataclasses import replace

import numpy as np

from pp_sdp.evaluation.certain import CertainPlans
from pp_sdp.evaluation.points import Points
from pp_sdp.evaluation.rollout import Trajectories, rollout
from pp_sdp.methods.choice import choose_route
from pp_sdp.methods.sddp.passes import Passes
from pp_sdp.methods.settings import SDDP, SDP
from pp_sdp.methods.task import Task
from pp_sdp.methods.training import last
from pp_sdp.policy.policy import Policy
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.process import Draws

_BY_CUTS = SDDP(gap_percent=0.1, max_iterations=100)
_REPLANNING_ROUNDS = 6
_REPLANNING_PATHS = 20


def forecast_policy(engine: Engine, real: Policy, draws: Draws) -> Policy:
    """Return the best policy if every noise took its mean, by the method of the `real` one, for use on `draws`."""
    problem = engine.problem
    certain = engine.for_problem(replace(problem, process=problem.process.at_mean()))
    objective = replace(real.objective, risk=None)
    by_cuts = real.method == "SDDP" and (len(problem.states) > 1 or not problem.states.span.all())
    task = Task(certain, objective, CertainPlans(certain, objective.horizon), _BY_CUTS if by_cuts else SDP())
    policy = last(choose_route(task).train(task)).policy
    if not by_cuts or problem.process.is_certain:
        return _for_any_regime(engine, policy)
    # Cuts are good only where they were made. The operator plans again from wherever the real draws have led.
    passes = Passes(certain, objective, policy, seed=0)
    some = draws[:_REPLANNING_PATHS]
    start = Points.initial(problem, len(some))
    for _ in range(_REPLANNING_ROUNDS):
        path = Trajectories.join(rollout(engine, _for_any_regime(engine, passes.policy), start, some))
        for stage in reversed(range(1, problem.n_stages)):
            passes.add_cuts(stage, Points(path.incoming[stage], np.zeros(len(some), dtype=int)))
    return _for_any_regime(engine, passes.policy)


def _for_any_regime(engine: Engine, policy: Policy) -> Policy:
    n_regimes = engine.problem.process.n_regimes
    return Policy(policy.objective, [functions * n_regimes for functions in policy.functions])
