"""Find the states in which the maximum of a set of planes exceeds another plane by the least."""

import numpy as np
from scipy import sparse

from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.solver.bases import Cases
from pp_sdp.solver.simplex import Simplex
from pp_sdp.solver.stage import solver_unit


def least_excess(problem: Problem, upper: Cuts, lower: Cuts) -> tuple[np.ndarray, np.ndarray]:
    """Return for each cut of `lower` the least by which `upper` exceeds it in any state, and that state."""
    states = problem.states
    n_cases = len(lower)
    # The columns are the state, and the height of `upper` over what it is at the upper limits.
    matrix = sparse.csr_array(np.hstack([-upper.slopes, np.ones((len(upper), 1))]))
    floor = np.r_[states.lower, -np.inf, upper.intercepts - upper(states.upper)]
    ceiling = np.r_[states.upper, np.full(len(upper) + 1, np.inf)]
    costs = np.hstack([-lower.slopes, np.ones((n_cases, 1))])
    cases = Cases(np.tile(floor, (n_cases, 1)), np.tile(ceiling, (n_cases, 1)), costs)
    closest = Simplex(matrix, solver_unit(problem)).solve(cases)[0][:, :-1].clip(states.lower, states.upper)
    excess = upper(closest) - lower.values - ((closest - lower.points) * lower.slopes).sum(axis=1)
    return excess, closest
