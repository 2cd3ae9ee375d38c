"""Many cases share an optimal basis. Checking a known one in numpy is far cheaper than a call to the solver."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_sdp.values.curve import Curve

_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Cases:
    """Linear programs that share a matrix. The bounds run over the columns and then the rows."""

    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray


class BasisCheck:
    """Tells which of some cases a basis solves.

    One column may carry a further cost, a curve. Cases then share a basis even if they end on different segments.
    """

    def __init__(
        self, matrix: np.ndarray, cases: Cases, direction: np.ndarray, curve: tuple[int, Curve] | None = None
    ) -> None:
        self.matrix, self.cases, self.direction, self.curve = matrix, cases, direction, curve
        if curve is not None:
            self.slopes = np.concatenate(([-np.inf], curve[1].slopes, [np.inf]))

    def solve(
        self, basic: np.ndarray, solved: int, x: np.ndarray, y: np.ndarray, others: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Those of `others` for which the basis of case `solved` is optimal, their values and row duals, and how
        the duals move as the cost moves along the direction.

        `basic` marks columns and rows; `x` and `y` solve that case.
        """
        a, cases, n = self.matrix, self.cases, len(x)
        columns, rows = basic[:n].nonzero()[0], (~basic[n:]).nonzero()[0]
        active = a[rows]
        try:
            inverse = np.linalg.inv(active[:, columns])
        except np.linalg.LinAlgError:
            return others[:0], np.empty((0, n)), np.empty((0, len(y))), y
        low, high = cases.lower[solved], cases.upper[solved]
        value = np.concatenate((x, a @ x))
        reduced = np.concatenate((cases.cost[solved] - y @ a, y))
        on_upper = np.where(low == high, reduced < 0, high - value < value - low)
        stays = ~basic & np.isinf(np.where(on_upper, high, low))
        if self.curve is not None:
            stays[self.curve[0]] = True  # on a corner of the curve, if not basic

        lower, upper = cases.lower[others], cases.upper[others]
        z = np.where(on_upper, upper, lower)
        z[:, stays] = value[stays]
        z[:, columns] = 0
        z[:, columns] = (z[:, n + rows] - z[:, :n] @ active.T) @ inverse.T
        z[:, n:] = z[:, :n] @ a.T
        above, below = z - lower, upper - z
        feasible = np.minimum(above, below).min(axis=1) >= -_TOLERANCE
        others, z, above, below = others[feasible], z[feasible, :n], above[feasible], below[feasible]

        cost = cases.cost[others]
        if self.curve is not None:
            column, curve = self.curve
            near = 0 if basic[column] else 1e-10 * (curve.x[-1] - curve.x[0])
            level = z[:, column].clip(curve.x[0], np.nextafter(curve.x[-1], -np.inf))
            left, right = (self.slopes[curve.x.searchsorted(level + d, "right")] for d in (-near, near))
            if basic[column]:
                cost[:, column] += right
        duals = np.zeros((len(others), len(y)))
        duals[:, rows] = cost[:, columns] @ inverse
        reduced = np.hstack((cost - duals @ a, duals))
        if self.curve is not None and not basic[column]:
            reduced[:, column] += np.clip(-reduced[:, column], left, right)
        optimal = ~((np.abs(reduced) > 1e-7) & (np.where(reduced > 0, above, below) > _TOLERANCE)).any(axis=1)
        drift = np.zeros(len(y))
        drift[rows] = self.direction[columns] @ inverse
        return others[optimal], z[optimal], duals[optimal], drift


def cost_range(
    matrix: sparse.csr_array, cases: Cases, direction: np.ndarray, x: np.ndarray, y: np.ndarray, drift: np.ndarray
) -> np.ndarray:
    """By case, how far the cost can move back and forth along `direction` before its basis stops being optimal."""
    reduced, rate = np.hstack((cases.cost - y @ matrix, y)), np.hstack((direction - drift @ matrix, drift))
    value = np.hstack((x, (matrix @ x.T).T))
    # A reduced cost must keep its sign: positive at a lower bound, negative at an upper one.
    side = np.where(cases.upper - value < value - cases.lower, -1, 1)
    free = np.isinf(cases.lower) & np.isinf(cases.upper)
    moves = (cases.lower < cases.upper) & (np.abs(rate) > 1e-9)
    room = np.divide(np.maximum(side * reduced, 0), np.abs(rate), out=np.full(rate.shape, np.inf), where=moves)
    return np.column_stack([np.where(free | (way * side * rate < 0), room, np.inf).min(axis=1) for way in (-1, 1)])
