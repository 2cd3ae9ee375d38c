"""Write many stages as one program.

It is put together from the compiled stages, so a user's constraints hold in each.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_sdp.solver.matrices import Matrices, UsersRow

BOUNDARY = "state between stages"  # names the columns of the state at every boundary, and the rows that link them


def chained(stages: list[Matrices], weights: np.ndarray, cycle_from: int | None) -> Matrices:
    """Join stages so that each starts in the state in which the one before ends. Their own rows come first."""
    first_column = np.cumsum([0, *(stage.n_columns for stage in stages)])
    first_row = np.cumsum([0, *(stage.n_rows for stage in stages)])
    column_weights = np.repeat(weights, np.diff(first_column))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(stage, name) for stage in stages])

    def stacked(parts: list[np.ndarray], firsts: np.ndarray) -> np.ndarray:
        return np.vstack([np.where(part < 0, -1, part + first) for part, first in zip(parts, firsts, strict=False)])

    columns = {name: stacked([stage.columns[name] for stage in stages], first_column) for name in stages[0].columns}
    rows = {name: stacked([stage.rows[name] for stage in stages], first_row) for name in stages[0].rows}
    incoming = stacked([stage.incoming for stage in stages], first_column)
    outgoing = stacked([stage.outgoing for stage in stages], first_column)
    is_incoming = np.isin(np.arange(first_column[-1]), incoming)
    first_step = np.cumsum([0, *(stage.n_steps for stage in stages)])
    users_rows = {
        first_row[number] + row: UsersRow(own.name, first_step[number])
        for number, stage in enumerate(stages)
        for row, own in stage.users_rows.items()
    }
    limits = stages[0].limits
    matrices = Matrices(
        n_steps=sum(stage.n_steps for stage in stages),
        matrix=_block_diagonal([stage.matrix for stage in stages]),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
        lower=np.where(is_incoming, -np.inf, joined("lower")),
        upper=np.where(is_incoming, np.inf, joined("upper")),
        cost=joined("cost") * column_weights,
        quadratic=joined("quadratic") * column_weights,
        discount=column_weights,
        offset=float(weights @ [stage.offset for stage in stages]),
        columns=columns | {"incoming": incoming[:1], BOUNDARY: np.vstack([incoming[0], outgoing])},
        rows=rows,
        incoming=incoming[0],
        outgoing=outgoing[-1],
        users_rows=users_rows,
        limits=limits,
        inputs=None if limits is None else _block_diagonal([stage.inputs for stage in stages]),
    )
    receivers = incoming[1:] if cycle_from is None else np.vstack([incoming[1:], incoming[cycle_from]])
    return _linked(matrices, receivers, outgoing[: len(receivers)])


def _linked(matrices: Matrices, receivers: np.ndarray, givers: np.ndarray) -> Matrices:
    """Add rows that make each of these columns equal to its counterpart. They stand for Eq. 5, with its duals."""
    n_links = receivers.size
    cells = np.tile(np.arange(n_links), 2), np.r_[receivers.ravel(), givers.ravel()]
    links = sparse.csr_array((np.repeat([1.0, -1.0], n_links), cells), shape=(n_links, matrices.n_columns))
    rows = matrices.rows | {BOUNDARY: matrices.n_rows + np.arange(n_links).reshape(receivers.shape)}
    return replace(matrices, rows=rows).widened(links, np.zeros(n_links), np.zeros(n_links))


def _block_diagonal(blocks: list) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))
