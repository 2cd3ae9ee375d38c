"""Where the highest of some planes comes closest to another plane."""

import numpy as np
from scipy import sparse

from pp_sdp.problem import Problem
from pp_sdp.solver.bases import Cases
from pp_sdp.solver.simplex import Simplex
from pp_sdp.solver.stage import solver_unit
from pp_sdp.values.cuts import Cuts


def least_excess(problem: Problem, upper: Cuts, lower: Cuts) -> tuple[np.ndarray, np.ndarray]:
    """For each cut of `lower`, the least by which `upper` exceeds it at any levels, and those levels."""
    low, high, n = problem.storages.min_e_mwh, problem.storages.max_e_mwh, len(lower)
    simplex = Simplex(sparse.csr_array(np.hstack([-upper.slopes, np.ones((len(upper), 1))])), solver_unit(problem))
    floor = np.r_[low, -np.inf, upper.intercepts - upper(high)]
    ceiling = np.r_[high, np.full(len(upper) + 1, np.inf)]
    cases = Cases(np.tile(floor, (n, 1)), np.tile(ceiling, (n, 1)), np.hstack([-lower.slopes, np.ones((n, 1))]))
    levels = simplex.solve(cases)[0][:, :-1].clip(low, high)
    return upper(levels) - lower.values - ((levels - lower.points) * lower.slopes).sum(axis=1), levels
