"""The policy of an operator who trusts the mean forecast."""

from dataclasses import replace

import numpy as np

from pp_sdp.methods.engine import Engine
from pp_sdp.methods.passes import Passes, States
from pp_sdp.methods.policy import Objective, Policy, last
from pp_sdp.methods.sddp import SDDP, train_sddp
from pp_sdp.methods.sdp import SDP, sdp_lengths, train_sdp
from pp_sdp.methods.simulation import run_policy
from pp_sdp.uncertainty.process import Draws

_METHOD = SDDP(gap_percent=0.1, max_iterations=100, time_limit_s=None)
_REPLANNING_ROUNDS, _REPLANNING_PATHS = 6, 20


def forecast_policy(engine: Engine, objective: Objective, draws: Draws, show: bool | None) -> Policy:
    """The best policy for a world in which every noise takes its mean, for use on the paths `draws`."""
    problem, extended = replace(engine.problem, process=engine.problem.process.at_mean()), engine.extend is not None
    objective, single = replace(objective, risk=None), len(problem.storages) == 1
    lengths = sdp_lengths(SDP(), problem, extended) if single else set(engine.programs)
    certain = Engine(problem, lengths, engine.formulation, engine.extend, engine.executor)
    if single:
        return _for_any_weather(engine, last(train_sdp(SDP(), certain, objective, None, show)).policy)
    training = last(train_sddp(_METHOD, certain, objective, None, 0, show))
    # Cuts are good only where they were made. The operator plans again from wherever the real draws have led.
    passes, some = Passes(certain, objective, training.policy, 0), slice(_REPLANNING_PATHS)
    for _ in range(_REPLANNING_ROUNDS):
        levels = _levels(engine, _for_any_weather(engine, passes.policy), Draws(draws.state[some], draws.noise[some]))
        for stage in reversed(range(1, problem.n_stages)):
            passes.learn(stage, States(levels[stage - 1], np.zeros(len(levels[0]), dtype=int)))
    return _for_any_weather(engine, passes.policy)


def _levels(engine: Engine, policy: Policy, draws: Draws) -> list[np.ndarray]:
    """At the end of each stage, by path and storage."""
    levels: list[np.ndarray] = []
    run_policy(engine, policy, draws, lambda stage: levels.append(stage.e_mwh[:, -1]), show=False)
    return levels


def _for_any_weather(engine: Engine, policy: Policy) -> Policy:
    n_states = len(engine.problem.process.states)
    return Policy(policy.objective, [functions * n_states for functions in policy.functions])
