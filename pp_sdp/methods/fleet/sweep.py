"""Sweep backward once for many storages: solve each stage from some states, and fit its curves to the duals."""

from typing import cast

import numpy as np

from pp_sdp.evaluation.outcomes import least_move, solve_outcomes
from pp_sdp.methods.fleet.fit import fit_function
from pp_sdp.model.states import StateVector
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.separable import Separable
from pp_sdp.progress import bar
from pp_sdp.solver.engine import Engine

EVEN_SHARE = 1 / 3  # of the states have the storages equally full, so that the curves hold far from the paths too
_SCATTER = 0.05  # of a storage's range: a random move of each level, which tells its own curve from the pool's


def fit_sweep(
    engine: Engine, policy: Policy, pooled: Policy, visited: list[np.ndarray], n_states: int, rng: np.random.Generator
) -> Policy:
    """Return a new policy from the end function of `policy`. `visited` holds states of its paths, by stage."""
    problem = engine.problem
    states = problem.states
    margin = least_move(problem)
    new = policy.copy()
    with bar("Sweep", problem.n_stages, "stage") as progress:
        for stage in reversed(range(problem.n_stages)):
            state = states.inside(_sample_states(states, visited[stage], n_states, rng))
            state = state.clip(states.lower + margin, states.upper - margin)
            probabilities = problem.process.outcomes[stage].probabilities
            branches = solve_outcomes(engine, new, stage, state, np.tile(probabilities.any(axis=0), (len(state), 1)))
            for regime, of_pool in enumerate(cast(list[Separable], pooled.functions[stage])):
                mean = branches.expectation(probabilities[regime], policy.objective.risk)
                new.functions[stage][regime] = fit_function(states, of_pool, state, mean.objective, mean.slope)
            progress.update()
    return new.closed()


def _sample_states(states: StateVector, visited: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    n_even = round(EVEN_SHARE * count)
    # Values change fastest near empty.
    shares = ((np.arange(n_even - 2) + rng.random(n_even - 2)) / (n_even - 2)) ** 1.5
    even = states.lower + shares[:, None] * states.span
    on_paths = rng.permutation(visited)[np.arange(count - n_even) % len(visited)]
    scattered = np.vstack([even, on_paths])
    scattered += rng.normal(0, _SCATTER, scattered.shape) * states.span
    return np.vstack([states.lower, scattered, states.upper])
