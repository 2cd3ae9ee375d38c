"""All stages in one program. It is put together from the compiled stages, so a user's constraints hold in each."""

import numpy as np
from scipy import sparse

from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.solver.compile import compile_stage
from pp_sdp.solver.matrices import Matrices
from pp_sdp.solver.program import Program


def whole_horizon(problem: Problem, formulation: str, extend: Extension | None, discount: float) -> Program:
    if formulation == "ptdf":
        formulation = "angle"  # the dense rows would be needed at every step
    compiled = {n_steps: compile_stage(problem, n_steps, formulation, extend) for n_steps in problem.stage_lengths}
    stages = [compiled[n_steps] for n_steps in np.diff(problem.stage_edges)]
    return Program.arrange(problem, _chained(problem, stages, discount ** np.arange(len(stages))))


def _chained(problem: Problem, stages: list[Matrices], weights: np.ndarray) -> Matrices:
    """The stages one after the other, each starting in the state in which the one before ends."""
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
    # Only the first stage's incoming state is data.
    columns |= {kind.before: columns[kind.before][:1] for kind in problem.states.kinds}
    is_handed_on = np.isin(np.arange(first_column[-1]), incoming[1:])
    matrices = Matrices(
        n_steps=sum(stage.n_steps for stage in stages),
        matrix=sparse.block_diag([stage.matrix for stage in stages], format="csr"),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
        lower=np.where(is_handed_on, -np.inf, joined("lower")),
        upper=np.where(is_handed_on, np.inf, joined("upper")),
        cost=joined("cost") * column_weights,
        quadratic=joined("quadratic") * column_weights,
        discount=column_weights,
        offset=float(weights @ [stage.offset for stage in stages]),
        columns=columns,
        rows=rows,
        incoming=incoming[0],
        outgoing=outgoing[-1],
        users_rows={},
        injection=None,
    )
    n_links = incoming[1:].size
    cells = np.tile(np.arange(n_links), 2), np.r_[incoming[1:].ravel(), outgoing[:-1].ravel()]
    links = sparse.csr_array((np.repeat([1.0, -1.0], n_links), cells), shape=(n_links, matrices.n_columns))
    return matrices.widened(links, np.zeros(n_links), np.zeros(n_links))
