"""One backward sweep for many storages: solve each stage from some states, and fit its curves to the duals."""

from collections.abc import Callable

import numpy as np

from pp_sdp.methods.fleet.fit import fit_function
from pp_sdp.methods.walk import Walker
from pp_sdp.model.states import StateVector
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.risk import adjusted
from pp_sdp.policy.separable import Separable

EVEN_SHARE = 1 / 3  # of the states have the storages equally full, so that the curves hold far from the paths too
_SCATTER = 0.05  # of a storage's range: a random move of each level, which tells its own curve from the pool's
_INSET = 1e-6  # of a storage's range, or the walker's inset if that is more


def fit_sweep(
    walker: Walker,
    policy: Policy,
    pooled: Policy,
    visited: list[np.ndarray],
    n_states: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> Policy:
    """A new policy from the end function of `policy`. `visited` holds states of its paths, by stage."""
    states = walker.problem.states
    functions = list(policy.functions)
    new = Policy(policy.objective, functions)
    for stage in reversed(range(policy.n_stages)):
        state = states.inside(_sample_states(states, visited[stage], n_states, rng), _INSET)
        state = state.clip(states.lower + walker.inset, states.upper - walker.inset)
        outcomes = walker.outcomes[stage]
        wanted = np.tile(outcomes.chances.any(axis=0), (len(state), 1))
        branches = walker.branch(new, stage, state, wanted, break_ties=False)
        functions[stage] = []
        for chances, of_pool in zip(outcomes.chances, pooled.functions[stage], strict=True):
            assert isinstance(of_pool, Separable)
            weights = adjusted(policy.objective.risk, branches.objective, chances)
            cost = (weights * branches.objective).sum(axis=1)
            slope = np.einsum("po,pos->ps", weights, branches.slope)  # Eq. 6
            functions[stage].append(fit_function(states, of_pool, state, cost, slope))
        tick()
    return new.closed() if policy.objective.infinite else new


def _sample_states(states: StateVector, visited: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    n_even = round(EVEN_SHARE * count)
    # Values change fastest near empty.
    shares = ((np.arange(n_even - 2) + rng.random(n_even - 2)) / (n_even - 2)) ** 1.5
    even = states.lower + shares[:, None] * states.span
    on_paths = rng.permutation(visited)[np.arange(count - n_even) % len(visited)]
    scattered = np.vstack([even, on_paths])
    scattered += rng.normal(0, _SCATTER, scattered.shape) * states.span
    return np.vstack([states.lower, scattered, states.upper])
