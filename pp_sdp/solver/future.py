"""A function of the future cost as further columns and rows of a stage's program."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_sdp.model.states import StateVector
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Future
from pp_sdp.policy.separable import Separable


@dataclass(frozen=True, eq=False)
class Block:
    """Rows over the program's columns and some new ones. One column may also carry a curve as its cost."""

    rows: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray  # these four are of the new columns
    upper: np.ndarray
    cost: np.ndarray
    tie_breakers: np.ndarray
    curve: tuple[int, Curve] | None


def future_block(
    future: Future | None, states: StateVector, outgoing: np.ndarray, n_columns: int, pull: float
) -> Block:
    """`outgoing` are the state's columns. `pull` is the tie-breaker on its distance from where it should be."""
    block = _Builder(n_columns)
    # Every block has this column, so that a basis fits them all. Only cuts let it rise.
    future_cost = block.columns(0, np.array([np.inf if isinstance(future, Cuts) else 0]), cost=1)
    if isinstance(future, Curve) and len(outgoing):
        block.curve = outgoing[0], future
    elif isinstance(future, Cuts):
        _add_cuts(block, future, states, outgoing, future_cost)
    elif isinstance(future, Separable):
        pooled = _add_curves(block, future, states, outgoing)
        if pull and (future.target is not None or not future.slopes.any()):  # curves of their own leave few ties
            _add_pull(block, future, states, outgoing, pooled, pull)
    return block.finished()


def _add_cuts(
    block: "_Builder", cuts: Cuts, states: StateVector, outgoing: np.ndarray, future_cost: np.ndarray
) -> None:
    lowest = cuts.intercepts + np.minimum(cuts.slopes * states.lower, cuts.slopes * states.upper).sum(axis=1)
    # Counting the future cost from its least value keeps large constants out of the solver.
    rows = block.rows(cuts.intercepts - lowest.max(), np.inf)
    block.enter(rows[:, None], outgoing, -cuts.slopes)
    block.enter(rows, future_cost, 1)


def _add_curves(block: "_Builder", function: Separable, states: StateVector, outgoing: np.ndarray) -> np.ndarray:
    """Each storage's curve is a bounded column for each segment. Returns the column of the pooled energy."""
    pooled = block.columns(function.pool.x[0], function.pool.x[-1:])
    block.curve = pooled[0], function.pool
    definition = block.rows(np.zeros(1))
    block.enter(definition, pooled, 1)
    block.enter(definition, outgoing, -function.weights)

    curved = np.flatnonzero(function.slopes.any(axis=1))
    is_first = np.diff(function.slopes[curved], axis=1, prepend=-np.inf) > 0  # neighbours of one slope count as one
    widths = np.bincount(np.cumsum(is_first) - 1, np.diff(function.corners[curved]).ravel())
    rows = block.rows(states.lower[curved])
    block.enter(rows, outgoing[curved], 1)
    block.enter(rows[np.nonzero(is_first)[0]], block.columns(0, widths, function.slopes[curved][is_first]), -1)
    return pooled


def _add_pull(
    block: "_Builder", function: Separable, states: StateVector, outgoing: np.ndarray, pooled: np.ndarray, pull: float
) -> None:
    if function.target is None:
        share = states.span / (function.weights @ states.span)  # of a rise in the pool, if all stay equally full
        rows = block.rows(states.lower - share * function.pool.x[0])
        block.enter(rows, pooled, -share)
    else:
        rows = block.rows(function.target)
    block.enter(rows, outgoing, 1)
    block.enter(rows, block.columns(0, 2 * states.span, tie_breaker=pull), -1)
    block.enter(rows, block.columns(0, 2 * states.span, tie_breaker=pull), 1)


class _Builder:
    def __init__(self, n_columns: int) -> None:
        self.curve: tuple[int, Curve] | None = None
        self._n_columns = n_columns
        self._n_rows = 0
        self._rows = [np.empty((2, 0))]
        self._columns = [np.empty((4, 0))]
        self._entries = [np.empty((3, 0))]

    def rows(self, lower: np.ndarray, upper: float | None = None) -> np.ndarray:
        """New rows, which are equations unless they have an `upper` bound."""
        self._rows.append(_side_by_side(lower, lower if upper is None else upper))
        self._n_rows += len(lower)
        return np.arange(self._n_rows - len(lower), self._n_rows)

    def columns(
        self, lower: float, upper: np.ndarray, cost: np.ndarray | float = 0, tie_breaker: float = 0
    ) -> np.ndarray:
        self._columns.append(_side_by_side(lower, upper, cost, tie_breaker))
        self._n_columns += len(upper)
        return np.arange(self._n_columns - len(upper), self._n_columns)

    def enter(self, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray | float) -> None:
        self._entries.append(_side_by_side(rows, columns, factors))

    def finished(self) -> Block:
        entries = np.hstack(self._entries)
        rows, columns, factors = entries[:, entries[0].argsort(kind="stable")]
        row_starts = rows.searchsorted(np.arange(self._n_rows + 1)).astype(np.int32)
        matrix = sparse.csr_array((factors, columns.astype(np.int32), row_starts), (self._n_rows, self._n_columns))
        row_lower, row_upper = np.hstack(self._rows)
        lower, upper, cost, tie_breakers = np.hstack(self._columns)
        return Block(matrix, row_lower, row_upper, lower, upper, cost, tie_breakers, self.curve)


def _side_by_side(*arrays: np.ndarray | float) -> np.ndarray:
    """A row for each, after broadcasting."""
    table = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    for row, array in zip(table, arrays, strict=True):
        row[...] = array
    return table.reshape(len(arrays), -1)
