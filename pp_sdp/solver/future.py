"""A function of the future cost as further columns and rows of a stage's program."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from pp_sdp.model.states import StateVector
from pp_sdp.policy.blend import Blend, Future
from pp_sdp.policy.curve import Curve, all_corners
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.separable import Separable

_USUAL_SLOPE = 10  # EUR for a MW or MWh


@dataclass(frozen=True, eq=False)
class Block:
    """Rows over the program's columns and some new ones. One column may also carry a curve as its cost.

    The costs are by function, so that each case can weigh the functions of a blend in its own way.
    """

    rows: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray  # these four are of the new columns
    upper: np.ndarray
    cost: np.ndarray
    tie_breakers: np.ndarray
    curve: tuple[int, np.ndarray] | None  # its column, and its corners
    curve_slopes: np.ndarray


def future_block(
    future: Future | Blend | None, states: StateVector, outgoing: np.ndarray, n_columns: int, pull: float
) -> Block:
    """`outgoing` are the state's columns. `pull` is the tie-breaker on its distance from where it should be."""
    functions = future.functions if isinstance(future, Blend) else [future]
    first = functions[0]
    block = _Builder(n_columns, len(functions))
    cuts_and_costs = []
    for block.function, function in enumerate(functions):
        # Every block starts with this column, so that a basis fits them all. Only cuts let it rise.
        if isinstance(function, Cuts):
            future_cost = block.columns(0, np.array([np.inf]), cost=_unit_eur(function, states))
            cuts_and_costs.append((function, future_cost))
        elif block.function == 0:
            block.columns(0, np.zeros(1), cost=1)
    valued = _within_limits(block, states, outgoing)
    for cuts, future_cost in cuts_and_costs:
        _add_cuts(block, cuts, states, valued, future_cost)
    if isinstance(first, Curve) and len(outgoing):
        block.add_curve(valued[0], cast(list[Curve], functions))
    elif isinstance(first, Separable):
        pooled = _add_curves(block, cast(list[Separable], functions), states, valued)
        if pull and first.target is None and not first.slopes.any():  # curves of their own leave few ties
            _add_pull(block, _equally_full(block, first, states, pooled), states, outgoing, pull)
    if pull and isinstance(first, Cuts | Separable) and first.target is not None:
        _add_pull(block, block.rows(first.target), states, outgoing, pull)
    return block.finished()


def _within_limits(block: "_Builder", states: StateVector, outgoing: np.ndarray) -> np.ndarray:
    """The columns at which the future is valued. For a state that has passed its upper limit, that is the limit."""
    passing = states.may_pass_upper
    if not passing.any():
        return outgoing
    valued = outgoing.copy()
    valued[passing] = block.columns(states.lower[passing], states.upper[passing])
    rows = block.rows(np.zeros(passing.sum()), np.inf)
    block.enter(rows, outgoing[passing], 1)
    block.enter(rows, valued[passing], -1)
    return valued


def _add_cuts(
    block: "_Builder", cuts: Cuts, states: StateVector, outgoing: np.ndarray, future_cost: np.ndarray
) -> None:
    lowest = cuts.intercepts + np.minimum(cuts.slopes * states.lower, cuts.slopes * states.upper).sum(axis=1)
    # Counting the future cost from its least value keeps large constants out of the solver.
    unit_eur = _unit_eur(cuts, states)
    rows = block.rows((cuts.intercepts - lowest.max()) / unit_eur, np.inf)
    block.enter(rows[:, None], outgoing, -cuts.slopes / unit_eur)
    block.enter(rows, future_cost, 1)


def _unit_eur(cuts: Cuts, states: StateVector) -> float:
    """In which the future cost is counted.

    Along a cut as steep as a peak charge, a tie-breaker gains less for each euro than the solver's tolerance.
    """
    return max(1, np.abs(cuts.slopes[:, states.others]).max(initial=0) / _USUAL_SLOPE)


def _add_curves(block: "_Builder", functions: list[Separable], states: StateVector, outgoing: np.ndarray) -> np.ndarray:
    """Each storage's curve is a bounded column for each segment. Returns the column of the pooled energy."""
    first = functions[0]
    pooled = block.columns(first.pool.x[0], first.pool.x[-1:])
    block.add_curve(pooled[0], [function.pool for function in functions])
    definition = block.rows(np.zeros(1))
    block.enter(definition, pooled, 1)
    block.enter(definition, outgoing, -first.weights)

    for block.function, function in enumerate(functions):
        curved = np.flatnonzero(function.slopes.any(axis=1))
        is_first = np.diff(function.slopes[curved], axis=1, prepend=-np.inf) > 0  # neighbours of one slope are one
        widths = np.bincount(np.cumsum(is_first) - 1, np.diff(function.corners[curved]).ravel())
        rows = block.rows(states.lower[curved])
        block.enter(rows, outgoing[curved], 1)
        block.enter(rows[np.nonzero(is_first)[0]], block.columns(0, widths, function.slopes[curved][is_first]), -1)
    return pooled


def _equally_full(block: "_Builder", function: Separable, states: StateVector, pooled: np.ndarray) -> np.ndarray:
    """Rows that ask each level to be its share of the pooled energy."""
    share = states.span / (function.weights @ states.span)  # of a rise in the pool, if all stay equally full
    rows = block.rows(states.lower - share * function.pool.x[0])
    block.enter(rows, pooled, -share)
    return rows


def _add_pull(block: "_Builder", rows: np.ndarray, states: StateVector, outgoing: np.ndarray, pull: float) -> None:
    """A tie-breaker on the state's distance from what `rows` ask for."""
    block.enter(rows, outgoing, 1)
    block.enter(rows, block.columns(0, 2 * (states.ceiling - states.lower), tie_breaker=pull), -1)
    block.enter(rows, block.columns(0, 2 * states.span, tie_breaker=pull), 1)


class _Builder:
    def __init__(self, n_columns: int, n_functions: int) -> None:
        self.function = 0  # the one whose cost the next columns carry
        self._n_functions = n_functions
        self._curve: tuple[int, np.ndarray] | None = None
        self._curve_slopes = np.empty((n_functions, 0))
        self._n_columns = n_columns
        self._n_rows = 0
        self._rows = [np.empty((2, 0))]
        self._columns = [np.empty((5, 0))]
        self._entries = [np.empty((3, 0))]

    def rows(self, lower: np.ndarray, upper: float | None = None) -> np.ndarray:
        """New rows, which are equations unless they have an `upper` bound."""
        self._rows.append(_side_by_side(lower, lower if upper is None else upper))
        self._n_rows += len(lower)
        return np.arange(self._n_rows - len(lower), self._n_rows)

    def columns(
        self, lower: np.ndarray | float, upper: np.ndarray, cost: np.ndarray | float = 0, tie_breaker: float = 0
    ) -> np.ndarray:
        self._columns.append(_side_by_side(lower, upper, cost, tie_breaker, self.function))
        self._n_columns += len(upper)
        return np.arange(self._n_columns - len(upper), self._n_columns)

    def enter(self, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray | float) -> None:
        self._entries.append(_side_by_side(rows, columns, factors))

    def add_curve(self, column: int, curves: list[Curve]) -> None:
        """One curve of each function, as the cost of `column`."""
        x = all_corners(curves)
        heights = np.array([curve.y if curve.x is x else np.interp(x, curve.x, curve.y) for curve in curves])
        self._curve = column, x
        self._curve_slopes = np.maximum.accumulate(np.diff(heights) / np.diff(x), axis=1)

    def finished(self) -> Block:
        entries = np.hstack(self._entries)
        rows, columns, factors = entries[:, entries[0].argsort(kind="stable")]
        row_starts = rows.searchsorted(np.arange(self._n_rows + 1)).astype(np.int32)
        matrix = sparse.csr_array((factors, columns.astype(np.int32), row_starts), (self._n_rows, self._n_columns))
        row_lower, row_upper = np.hstack(self._rows)
        lower, upper, cost, tie_breakers, function = np.hstack(self._columns)
        costs = cost * (function == np.arange(self._n_functions)[:, None])
        return Block(matrix, row_lower, row_upper, lower, upper, costs, tie_breakers, self._curve, self._curve_slopes)


def _side_by_side(*arrays: np.ndarray | float) -> np.ndarray:
    """A row for each, after broadcasting."""
    table = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    for row, array in zip(table, arrays, strict=True):
        row[...] = array
    return table.reshape(len(arrays), -1)
