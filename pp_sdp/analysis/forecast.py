"""The policy of an operator who trusts the mean forecast."""

from dataclasses import replace

import numpy as np

from pp_sdp.methods.choice import Method, program_lengths, train
from pp_sdp.methods.curves.method import SDP
from pp_sdp.methods.outcomes import Points
from pp_sdp.methods.sddp.method import SDDP
from pp_sdp.methods.sddp.passes import Passes
from pp_sdp.methods.training import IdleCosts, last
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Policy
from pp_sdp.simulation.run import run_policy
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.process import Draws

_BY_CUTS = SDDP(gap_percent=0.1, max_iterations=100, time_limit_s=None)
_REPLANNING_ROUNDS = 6
_REPLANNING_PATHS = 20


def forecast_policy(engine: Engine, real: Policy, draws: Draws, show: bool | None) -> Policy:
    """The best policy if every noise took its mean, by the method of the `real` one, for use on the paths `draws`."""
    problem = replace(engine.problem, process=engine.problem.process.at_mean())
    objective = replace(real.objective, risk=None)
    by_cuts = isinstance(real.functions[0][0], Cuts) and (len(problem.states) > 1 or not problem.states.span.all())
    method = Method(None, _BY_CUTS) if by_cuts else Method(SDP(), None)
    lengths = program_lengths(method, problem, engine.extend is not None)
    certain = engine.for_problem(problem, lengths)
    policy = last(train(method, certain, objective, None, 0, show, IdleCosts())).policy
    if not by_cuts:
        return _for_any_regime(engine, policy)
    # Cuts are good only where they were made. The operator plans again from wherever the real draws have led.
    passes = Passes(certain, objective, policy, seed=0)
    some = draws[:_REPLANNING_PATHS]
    for _ in range(_REPLANNING_ROUNDS):
        states = _outgoing_states(engine, _for_any_regime(engine, passes.policy), some)
        for stage in reversed(range(1, problem.n_stages)):
            passes.add_cuts(stage, Points(states[stage - 1], np.zeros(len(some), dtype=int)))
    return _for_any_regime(engine, passes.policy)


def _outgoing_states(engine: Engine, policy: Policy, draws: Draws) -> list[np.ndarray]:
    states: list[np.ndarray] = []
    run_policy(engine, policy, draws, lambda _, state: states.append(state), show=False)
    return states


def _for_any_regime(engine: Engine, policy: Policy) -> Policy:
    n_regimes = engine.problem.process.n_regimes
    return Policy(policy.objective, [functions * n_regimes for functions in policy.functions])
