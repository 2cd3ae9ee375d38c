"""Quadratic costs as bounded segments, drawn closer around the solution until its prices are right.

HiGHS's own quadratic solver is not reliable on re-solves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_sdp.solver.matrices import Matrices

_EDGES = np.r_[np.linspace(0, 1, 9), 2, 5, 20, 100]  # each side of the centre, in widths of the fine zone
_REACH = 1e6  # the last segment's extent, as a rise in marginal cost


@dataclass(frozen=True)
class Accuracy:
    """How far a solution may be off: in any price, EUR/MWh, and in its cost, as a share of all costs and earnings."""

    price: float
    cost: float


FINE, COARSE = Accuracy(0.002, 1e-8), Accuracy(0.05, 2e-6)


@dataclass(frozen=True, eq=False)
class Segments:
    """Each of some variables is its `centre` plus its `pieces`."""

    variables: np.ndarray
    curvature: np.ndarray  # the second derivative of its cost
    centre: np.ndarray
    pieces: np.ndarray  # by variable, side and piece
    rows: np.ndarray

    def place(self, lower: np.ndarray, upper: np.ndarray, cost: np.ndarray, centre: np.ndarray, zone: float) -> None:
        """Write bounds and costs for a fine zone around `centre`, whose half-width is `zone` in marginal cost."""
        edges = np.append(zone * _EDGES, zone * _EDGES[-1] + _REACH)
        width, middle = np.diff(edges) / self.curvature[:, None], (edges[1:] + edges[:-1]) / 2
        marginal = (self.curvature * centre)[:, None]
        lower[self.centre] = upper[self.centre] = centre
        lower[self.pieces[:, 0]], cost[self.pieces[:, 0]] = -width, marginal - middle
        upper[self.pieces[:, 1]], cost[self.pieces[:, 1]] = width, marginal + middle

    def errors(
        self, x: np.ndarray, y: np.ndarray, reduced: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[float, float]:
        """The most by which a true marginal cost misses its price with no bound to excuse it, and the most that
        mending all such misses could save."""
        value = x[self.variables]
        excess = reduced + y[self.rows] + self.curvature * value
        room = np.where(excess > 0, value - lower[self.variables], upper[self.variables] - value).clip(0)
        miss = np.where(room > 1e-9 * np.abs(value) + 1e-12, np.abs(excess), 0)
        move = np.minimum(miss / self.curvature, room)
        return float(miss.max()), float(move @ (miss - self.curvature * move / 2))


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
    return matrices.widened(sparse.hstack([own, parts]), np.zeros(n), np.zeros(n)), segments
