"""All stages in one program. It is put together from the compiled stages, so a user's constraints hold in each."""

import numpy as np
from scipy import sparse

from pp_sdp.model.stage import Extension
from pp_sdp.problem import Problem
from pp_sdp.solver.build import compile_stage
from pp_sdp.solver.matrices import Matrices, widened
from pp_sdp.solver.program import Program


def whole_horizon(problem: Problem, formulation: str, extend: Extension | None, discount: float) -> Program:
    """Angles stand in for the PTDF, whose dense rows would be needed at every step."""
    formulation, lengths = "angle" if formulation == "ptdf" else formulation, np.diff(problem.stage_edges).tolist()
    compiled = {n_steps: compile_stage(problem, n_steps, formulation, extend) for n_steps in set(lengths)}
    stages, weights = [compiled[n_steps] for n_steps in lengths], discount ** np.arange(len(lengths))

    def joined(name: str, weighted: bool = False) -> np.ndarray:
        return np.concatenate([getattr(s, name) * (w if weighted else 1) for s, w in zip(stages, weights, strict=True)])

    def renumbered(tables: list[dict[str, np.ndarray]], sizes: list[int]) -> dict[str, np.ndarray]:
        pairs = list(zip(tables, np.cumsum(sizes) - sizes, strict=True))
        return {
            name: np.vstack([np.where(t[name] < 0, -1, t[name] + first) for t, first in pairs]) for name in tables[0]
        }

    columns = renumbered([stage.columns for stage in stages], [len(stage.cost) for stage in stages])
    # Only the first stage's incoming levels are data. Each later one's are the last levels of the stage before.
    incoming, outgoing = columns["e_before_mwh"][1:].ravel(), columns["e_mwh"][problem.stage_edges[1:-1] - 1].ravel()
    lower, upper = joined("lower"), joined("upper")
    lower[incoming], upper[incoming] = -np.inf, np.inf
    matrices = Matrices(
        matrix=sparse.block_diag([stage.matrix for stage in stages], format="csr"),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
        lower=lower,
        upper=upper,
        cost=joined("cost", weighted=True),
        quadratic=joined("quadratic", weighted=True),
        offset=float(weights @ [stage.offset for stage in stages]),
        columns=columns | {"e_before_mwh": columns["e_before_mwh"][:1]},
        rows=renumbered([stage.rows for stage in stages], [len(stage.row_lower) for stage in stages]),
        users_rows={},
        injection=None,
        step_weights=joined("step_weights", weighted=True),
    )
    n = len(incoming)
    cells = np.tile(np.arange(n), 2), np.r_[incoming, outgoing]
    links = sparse.csr_array((np.repeat([1.0, -1.0], n), cells), shape=(n, len(lower)))
    return Program.arrange(problem, widened(matrices, links, np.zeros(n), np.zeros(n)), lazy_limits=False)
