"""Many cases share an optimal basis. Checking a known one in numpy is far cheaper than a call to the solver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_sdp.tolerances import DUAL_FEASIBILITY, PRIMAL_FEASIBILITY

_PRIMAL_TOLERANCE = PRIMAL_FEASIBILITY / 10  # a basis that is in any doubt is left to the solver
_CORNER_WIDTH = 1e-10  # of a curve's range: a value this near a corner stands on it
_NO_RATE = 1e-9  # a reduced cost that moves more slowly than this does not move


@dataclass(frozen=True, eq=False)
class Cases:
    """Cases are linear programs that share a matrix. The bounds run over the columns and then the rows."""

    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    curve_slopes: np.ndarray | None = None  # by case and segment, where one column carries a curve


class Shared(NamedTuple):
    """These are the cases that a basis solves, with their values and row duals."""

    cases: np.ndarray
    x: np.ndarray
    y: np.ndarray
    dual_rates: np.ndarray  # how the duals move as the cost moves along the direction


class BasisCheck:
    """Tell which of some cases a basis solves.

    One column may carry a further cost, a curve. Cases then share a basis even if they end on different segments.
    """

    def __init__(
        self, matrix: np.ndarray, cases: Cases, direction: np.ndarray, curve: tuple[int, np.ndarray] | None = None
    ) -> None:
        self._matrix = matrix
        self._cases = cases
        self._direction = direction
        self._curve = curve
        if cases.curve_slopes is not None:
            wall = np.full((len(cases.cost), 1), np.inf)
            self._slopes = np.hstack((-wall, cases.curve_slopes, wall))

    def solve(self, basic: np.ndarray, solved: int, x: np.ndarray, y: np.ndarray, others: np.ndarray) -> Shared:
        """Try on `others` the basis of case `solved`, whose solution is `x` and `y`. `basic` marks columns and rows."""
        matrix = self._matrix
        n = len(x)
        basic_columns = basic[:n].nonzero()[0]
        tight_rows = (~basic[n:]).nonzero()[0]
        try:
            inverse = np.linalg.inv(matrix[tight_rows][:, basic_columns])
        except np.linalg.LinAlgError:
            return Shared(others[:0], np.empty((0, n)), np.empty((0, len(y))), y)

        # Primal feasibility: what is not basic stays on its bound, and the rest must come out within theirs.
        lower = self._cases.lower[others]
        upper = self._cases.upper[others]
        values = self._nonbasic_values(basic, solved, x, y, lower, upper)
        values[:, basic_columns] = 0
        remainder = values[:, n + tight_rows] - values[:, :n] @ matrix[tight_rows].T
        values[:, basic_columns] = remainder @ inverse.T
        values[:, n:] = values[:, :n] @ matrix.T
        room_below = values - lower
        room_above = upper - values
        feasible = np.minimum(room_below, room_above).min(axis=1) >= -_PRIMAL_TOLERANCE
        others = others[feasible]
        values = values[feasible, :n]

        # Dual feasibility: nothing may have both room to move and a reduced cost that makes the move pay.
        cost = self._cases.cost[others]
        if self._curve is not None:
            column = self._curve[0]
            left_slope, right_slope = self._slopes_at(others, values[:, column], basic[column])
            if basic[column]:
                cost[:, column] += right_slope
        duals = np.zeros((len(others), len(y)))
        duals[:, tight_rows] = cost[:, basic_columns] @ inverse
        reduced = np.hstack((cost - duals @ matrix, duals))
        if self._curve is not None and not basic[column]:
            reduced[:, column] += np.clip(-reduced[:, column], left_slope, right_slope)
        room = np.where(reduced > 0, room_below[feasible], room_above[feasible])
        optimal = ~((np.abs(reduced) > DUAL_FEASIBILITY) & (room > _PRIMAL_TOLERANCE)).any(axis=1)

        dual_rates = np.zeros(len(y))
        dual_rates[tight_rows] = self._direction[basic_columns] @ inverse
        return Shared(others[optimal], values[optimal], duals[optimal], dual_rates)

    def _nonbasic_values(
        self, basic: np.ndarray, solved: int, x: np.ndarray, y: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Return the bounds `lower` or `upper`, by the side on which each column and row stands in case `solved`."""
        low = self._cases.lower[solved]
        high = self._cases.upper[solved]
        value = np.concatenate((x, self._matrix @ x))
        reduced = np.concatenate((self._cases.cost[solved] - y @ self._matrix, y))
        on_upper = np.where(low == high, reduced < 0, high - value < value - low)
        stays = ~basic & np.isinf(np.where(on_upper, high, low))
        if self._curve is not None:
            stays[self._curve[0]] = True  # on a corner of the curve, if not basic
        values = np.where(on_upper, upper, lower)
        values[:, stays] = value[stays]
        return values

    def _slopes_at(self, cases: np.ndarray, values: np.ndarray, is_basic: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the curve's slopes to the left and the right of `values`."""
        assert self._curve is not None
        corners = self._curve[1]
        near = 0 if is_basic else _CORNER_WIDTH * (corners[-1] - corners[0])
        inside = values.clip(corners[0], np.nextafter(corners[-1], -np.inf))
        left = corners.searchsorted(inside - near, "right")
        right = corners.searchsorted(inside + near, "right")
        return self._slopes[cases, left], self._slopes[cases, right]


def cost_range(
    matrix: sparse.csr_array, cases: Cases, direction: np.ndarray, x: np.ndarray, y: np.ndarray, dual_rates: np.ndarray
) -> np.ndarray:
    """Return by case how far the cost can move each way along `direction` while its basis stays optimal."""
    value = np.hstack((x, (matrix @ x.T).T))
    reduced = np.hstack((cases.cost - y @ matrix, y))
    rate = np.hstack((direction - dual_rates @ matrix, dual_rates))
    # A reduced cost must keep its sign: positive at a lower bound, negative at an upper one.
    sign = np.where(cases.upper - value < value - cases.lower, -1, 1)
    is_free = np.isinf(cases.lower) & np.isinf(cases.upper)
    moves = (cases.lower < cases.upper) & (np.abs(rate) > _NO_RATE)
    room = np.divide(np.maximum(sign * reduced, 0), np.abs(rate), out=np.full(rate.shape, np.inf), where=moves)
    back = np.where(is_free | (sign * rate > 0), room, np.inf).min(axis=1)
    forth = np.where(is_free | (sign * rate < 0), room, np.inf).min(axis=1)
    return np.column_stack([back, forth])
