"""Write a value function as further columns and rows of a stage's program."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_sdp.model.states import StateVector


@dataclass(frozen=True, eq=False)
class Block:
    """A block holds rows over the program's columns and some new ones. One column may also carry a curve as its cost.

    The costs are by function, so that each case can weigh the functions of a blend in its own way.
    """

    rows: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray  # these four describe the new columns
    upper: np.ndarray
    cost: np.ndarray
    tie_breakers: np.ndarray
    curve: tuple[int, np.ndarray] | None  # its column, and its corners
    curve_slopes: np.ndarray


class BlockBuilder:
    """Gather a block. Its first new column must be a future cost, so that one basis fits the blocks of all kinds."""

    def __init__(
        self, states: StateVector, outgoing: np.ndarray, n_columns: int, n_functions: int, target_price: float
    ) -> None:
        self.states = states
        self.target_price = target_price  # the tie-breaker on the state's distance from its target; 0 for none
        self._outgoing = outgoing
        self.function = 0  # the one whose cost the next columns carry
        self._n_functions = n_functions
        self._curve: tuple[int, np.ndarray] | None = None
        self._curve_slopes = np.empty((n_functions, 0))
        self._n_columns = n_columns
        self._n_rows = 0
        self._rows = [np.empty((2, 0))]
        self._columns = [np.empty((5, 0))]
        self._entries = [np.empty((3, 0))]

    def no_future_cost_column(self) -> None:
        """Add a column that is held at 0, in the place of the one that cuts need."""
        self.columns(0, np.zeros(1), cost=1)

    def valued_state(self) -> np.ndarray:
        """Return the columns at which the future is valued. A state beyond its upper limit is valued at that limit."""
        passing = self.states.may_pass_upper
        if not passing.any():
            return self._outgoing
        valued = self._outgoing.copy()
        valued[passing] = self.columns(self.states.lower[passing], self.states.upper[passing])
        rows = self.rows(np.zeros(passing.sum()), np.inf)
        self.enter(rows, self._outgoing[passing], 1)
        self.enter(rows, valued[passing], -1)
        return valued

    def aim_at(self, target: np.ndarray) -> np.ndarray:
        """Break ties towards the state `target`, and return the rows that measure the distance from it."""
        states = self.states
        rows = self.rows(target)
        self.enter(rows, self._outgoing, 1)
        self.enter(rows, self.columns(0, 2 * (states.ceiling - states.lower), tie_breaker=self.target_price), -1)
        self.enter(rows, self.columns(0, 2 * states.span, tie_breaker=self.target_price), 1)
        return rows

    def rows(self, lower: np.ndarray, upper: float | None = None) -> np.ndarray:
        """Add rows, which are equations unless they have an `upper` bound."""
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

    def add_curve(self, column: int, corners: np.ndarray, slopes: np.ndarray) -> None:
        """Give `column` a convex cost, whose `slopes` are by function and segment."""
        self._curve = column, corners
        self._curve_slopes = slopes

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
    """Return a row for each array, after broadcasting."""
    table = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    for row, array in zip(table, arrays, strict=True):
        row[...] = array
    return table.reshape(len(arrays), -1)
