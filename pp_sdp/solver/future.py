"""Curves of the future cost as columns and rows of a linear program: a bounded column for each segment."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.separable import Separable


@dataclass(frozen=True, eq=False)
class Block:
    """Further columns, and equations that tie them to the program's: `matrix @ [theirs, ours] = value`."""

    matrix: sparse.csr_array
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    tie_breakers: np.ndarray


def curve_block(curve: Curve, column: int, n_columns: int) -> Block:
    """A convex cost on one of the program's `n_columns`."""
    widths = np.diff(curve.x)
    zeros = np.zeros(len(widths))
    columns = np.concatenate(([column], n_columns + np.arange(len(widths))))
    factors = np.concatenate(([1.0], zeros - 1))
    matrix = sparse.csr_array((factors, columns, [0, len(columns)]), shape=(1, n_columns + len(widths)))
    return Block(matrix, curve.x[:1], zeros, widths, curve.slopes, zeros)


def separable_block(
    function: Separable, states: StateVector, outgoing: np.ndarray, n_columns: int, pull: float
) -> Block:
    """`outgoing` are the state's columns. `pull` is the tie-breaker on its distance from where it should be."""
    block = _Builder(n_columns)
    pooled = block.columns(np.array([-np.inf]), np.array([np.inf]))
    definition = block.rows(np.zeros(1))
    block.enter(definition, pooled, 1)
    block.enter(definition, outgoing, -function.weights)

    pool_row = block.rows(function.pool.x[:1])
    block.enter(pool_row, pooled, 1)
    block.enter(pool_row, block.columns(0, np.diff(function.pool.x), function.pool.slopes), -1)

    curved = np.flatnonzero(function.slopes.any(axis=1))
    own_rows = block.rows(states.lower[curved])
    block.enter(own_rows, outgoing[curved], 1)
    item, widths, slopes = _merged_segments(function.corners[curved], function.slopes[curved])
    block.enter(own_rows[item], block.columns(0, widths, slopes), -1)

    if pull:
        if function.target is None:
            share = states.span / (function.weights @ states.span)  # of a rise in the pool, if all stay equally full
            distance_rows = block.rows(states.lower - share * function.pool.x[0])
            block.enter(distance_rows, pooled, -share)
        else:
            distance_rows = block.rows(function.target)
        block.enter(distance_rows, outgoing, 1)
        block.enter(distance_rows, block.columns(0, 2 * states.span, tie_breaker=pull), -1)
        block.enter(distance_rows, block.columns(0, 2 * states.span, tie_breaker=pull), 1)
    return block.finished()


def _merged_segments(corners: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The curve, the width and the slope of each segment, where neighbours of one slope count as one."""
    is_first = np.diff(slopes, axis=1, prepend=-np.inf) > 0
    widths = np.bincount(np.cumsum(is_first) - 1, np.diff(corners).ravel())
    return np.nonzero(is_first)[0], widths, slopes[is_first]


class _Builder:
    def __init__(self, n_columns: int) -> None:
        self._n_columns = n_columns
        self._n_rows = 0
        self._values: list[np.ndarray] = []
        self._columns: list[np.ndarray] = []
        self._entries: list[np.ndarray] = []

    def rows(self, values: np.ndarray) -> np.ndarray:
        self._values.append(values)
        self._n_rows += len(values)
        return np.arange(self._n_rows - len(values), self._n_rows)

    def columns(
        self, lower: np.ndarray | float, upper: np.ndarray, cost: np.ndarray | float = 0, tie_breaker: float = 0
    ) -> np.ndarray:
        self._columns.append(np.array(np.broadcast_arrays(lower, upper, cost, tie_breaker), dtype=float))
        self._n_columns += len(upper)
        return np.arange(self._n_columns - len(upper), self._n_columns)

    def enter(self, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray | float) -> None:
        self._entries.append(np.array(np.broadcast_arrays(rows, columns, factors), dtype=float))

    def finished(self) -> Block:
        rows, columns, factors = np.hstack(self._entries)
        cells = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.csr_array((factors, cells), shape=(self._n_rows, self._n_columns))
        return Block(matrix, np.concatenate(self._values), *np.hstack(self._columns))
