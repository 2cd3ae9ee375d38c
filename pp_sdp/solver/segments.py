"""Quadratic costs as bounded segments, drawn closer around the solution until its prices are right.

HiGHS's own quadratic solver is not reliable on re-solves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_sdp.solver.matrices import Matrices, widened

_EDGES = np.r_[np.linspace(0, 1, 9), 2, 5, 20, 100]  # each side of the centre, in widths of the fine zone
_REACH = 1e6  # the last segment's extent, as a rise in marginal cost


@dataclass(frozen=True, eq=False)
class Segments:
    """Each of some variables is its `centre` plus its `pieces`."""

    variables: np.ndarray
    curvature: np.ndarray  # the second derivative of its cost
    centre: np.ndarray
    pieces: np.ndarray  # by variable, side and piece
    rows: np.ndarray

    def place(self, arrays: tuple[np.ndarray, ...], cases: np.ndarray, centre: np.ndarray, zone: np.ndarray) -> None:
        """Write bounds and costs for a fine zone around `centre`, whose half-width is `zone` in marginal cost."""
        lower, upper, cost = arrays
        edges = zone[:, None] * _EDGES
        edges = np.hstack([edges, edges[:, -1:] + _REACH])[:, None, :]
        width, middle = np.diff(edges) / self.curvature[:, None], (edges[..., 1:] + edges[..., :-1]) / 2
        marginal, case = (self.curvature * centre)[..., None], cases[:, None, None]
        lower[case[:, 0], self.centre] = upper[case[:, 0], self.centre] = centre
        lower[case, self.pieces[:, 0]], cost[case, self.pieces[:, 0]] = -width, marginal - middle
        upper[case, self.pieces[:, 1]], cost[case, self.pieces[:, 1]] = width, marginal + middle

    def errors(
        self, x: np.ndarray, y: np.ndarray, reduced: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """By how much each variable's true marginal cost misses its price, where no bound excuses that."""
        value = x[:, self.variables]
        excess = reduced + y[:, self.rows] + self.curvature * value
        slack = 1e-9 * np.abs(value) + 1e-12
        at_bound = np.where(excess > 0, value - lower[:, self.variables], upper[:, self.variables] - value) <= slack
        return np.where(at_bound, 0, np.abs(excess))


def with_segments(matrices: Matrices, variables: np.ndarray) -> tuple[Matrices, Segments]:
    """`matrices` with the columns and rows that stand in for the quadratic costs of `variables`."""
    (n_rows, n_columns), n, each = matrices.matrix.shape, len(variables), 2 * len(_EDGES)
    own = sparse.csr_array((np.ones(n), (np.arange(n), variables)), shape=(n, n_columns))
    parts = -sparse.hstack([sparse.eye_array(n), sparse.kron(sparse.eye_array(n), np.ones((1, each)))])
    segments = Segments(
        variables=variables,
        curvature=2 * matrices.quadratic[variables],
        centre=n_columns + np.arange(n),
        pieces=n_columns + n + np.arange(n * each).reshape(n, 2, -1),
        rows=n_rows + np.arange(n),
    )
    return widened(matrices, sparse.hstack([own, parts]), np.zeros(n), np.zeros(n)), segments
