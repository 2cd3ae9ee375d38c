"""Represent a stage model as sparse matrices."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_sdp.model.lazy_limits import LazyLimits


class UsersRow(NamedTuple):
    name: str
    first_step: int = 0  # of its stage, in a program of several


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise `offset + cost x + quadratic x^2` within the bounds on `x` and on `matrix x`."""

    n_steps: int
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray  # without the part that changes from solve to solve
    quadratic: np.ndarray
    discount: np.ndarray  # by column: the factor on the part that does change
    offset: float
    columns: dict[str, np.ndarray]  # by variable name, step and item; -1 where the model has no use for it
    rows: dict[str, np.ndarray]  # likewise, for the constraints that are read or changed
    incoming: np.ndarray  # the columns of the state at the start
    outgoing: np.ndarray  # and at the end
    users_rows: dict[int, UsersRow]
    limits: LazyLimits | None  # those that are left to the solver
    inputs: sparse.csr_array | None  # theirs, by step and input

    @property
    def n_rows(self) -> int:
        return self.matrix.shape[0]

    @property
    def n_columns(self) -> int:
        return self.matrix.shape[1]

    def widened(self, rows: sparse.sparray, row_lower: np.ndarray, row_upper: np.ndarray) -> "Matrices":
        """Return a copy with more rows, and with any further columns that those have, held at 0."""
        width = rows.shape[1]
        padding = 0, width - self.n_columns
        no_rows = sparse.csr_array((0, width))
        return replace(
            self,
            matrix=stacked(self.matrix, sparse.csr_array(rows)),
            row_lower=np.r_[self.row_lower, row_lower],
            row_upper=np.r_[self.row_upper, row_upper],
            inputs=None if self.inputs is None else stacked(self.inputs, no_rows),
            lower=np.pad(self.lower, padding),
            upper=np.pad(self.upper, padding),
            cost=np.pad(self.cost, padding),
            quadratic=np.pad(self.quadratic, padding),
            discount=np.pad(self.discount, padding),
        )


def stacked(upper: sparse.csr_array, lower: sparse.csr_array) -> sparse.csr_array:
    """Stack one matrix above another that may be wider. This is several times quicker than scipy's own."""
    if lower.shape == (0, upper.shape[1]):
        return upper
    values = np.concatenate((upper.data, lower.data))
    columns = np.concatenate((upper.indices, lower.indices))
    row_starts = np.concatenate((upper.indptr, upper.nnz + lower.indptr[1:]))
    return sparse.csr_array((values, columns, row_starts), shape=(len(row_starts) - 1, lower.shape[1]))
