"""Many stages in one program. It is put together from the compiled stages, so a user's constraints hold in each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_sdp.model.data import StageData, stage_data
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Blend, Future
from pp_sdp.solver.diagnosis import explain
from pp_sdp.solver.matrices import Matrices, UsersRow
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.stage import StageSolver

_BOUNDARY = "state between stages"  # the columns of the state at the start, and at the end of each stage
_TIE_SCALE = 0.1  # a reward for each step that energy is kept adds up over a long horizon, so it is made smaller


@dataclass(frozen=True, eq=False)
class Plan:
    """The best dispatch of some stages whose noise is known."""

    data: StageData
    solution: Solution
    states: np.ndarray  # at the start, and at the end of each stage
    slopes: np.ndarray  # of the cost from the start of each stage on, in the state there, with the stages' weights

    @property
    def cost(self) -> float:
        """With the stages' weights and any prices on the states, but without the future's cost."""
        return float(self.solution.cost_eur[0])


class Horizon:
    """Some stages one after the other, each starting in the state in which the one before ends.

    With `cycle_from`, the last stage ends in the state in which that stage of the sequence starts.
    """

    def __init__(
        self,
        problem: Problem,
        programs: dict[int, Program],
        stages: np.ndarray,
        weights: np.ndarray,
        future: Future | Blend | None = None,
        cycle_from: int | None = None,
        break_ties: bool = False,
    ) -> None:
        self.problem = problem  # one with other bounds and costs may take its place
        self._lengths = np.diff(problem.stage_edges)[stages]
        self._steps = np.concatenate([problem.steps(stage) for stage in stages])
        self._is_cycle = cycle_from == 0
        chained = _chained([programs[length].unwatched for length in self._lengths], weights, cycle_from)
        self._links = chained.rows[_BOUNDARY]
        program = Program.arrange(problem, chained, pins_state=False).watching(programs[self._lengths[0]].watched)
        self._solver = StageSolver(problem, program, future, break_ties * _TIE_SCALE)

    def weigh_end(self, weights: np.ndarray) -> None:
        """Give the functions of the blend at the end these weights, from the next solve on."""
        self._solver.weights = weights[None]

    def solve(self, noise: np.ndarray, start: np.ndarray | None, prices: np.ndarray | None = None) -> Plan:
        """`noise` has a row a stage or a step. With no `start`, any will do. `prices` are on `Plan.states`."""
        problem = self.problem
        states = problem.states
        by_step = noise if len(noise) == len(self._steps) else np.repeat(noise, self._lengths, axis=0)
        data = stage_data(problem, self._steps[None], by_step[None], states.initial[None])
        for kind in states.kinds:
            del data.bounds[kind.before]
        # A cycle's start has the limits of its end. A second set would take a share of their duals.
        anywhere = (-np.inf, np.inf) if self._is_cycle else (states.lower, states.upper)
        data.bounds["incoming"] = anywhere if start is None else (start, start)
        matrices = self._solver.program.matrices
        boundary = matrices.columns[_BOUNDARY]
        if prices is not None:
            data.costs[_BOUNDARY] = prices / matrices.discount[boundary]  # which the solver puts back on
        try:
            solution = self._solver.solve(data)
        except NoOptimum as failure:
            raise explain(problem, self._solver.program, failure, self._steps) from None
        slopes = solution.y[0, self._links]
        first_slope = slopes[-1] if self._is_cycle else solution.state_duals[0]
        slopes = np.vstack([first_slope, slopes[: len(self._lengths) - 1]])
        return Plan(data, solution, solution.x[0, boundary].clip(states.lower, states.ceiling), slopes)


def _chained(stages: list[Matrices], weights: np.ndarray, cycle_from: int | None) -> Matrices:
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
        columns=columns | {"incoming": incoming[:1], _BOUNDARY: np.vstack([incoming[0], outgoing])},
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
    """With rows that make each of these columns equal to its counterpart. They stand for Eq. 5, and have its duals."""
    n_links = receivers.size
    cells = np.tile(np.arange(n_links), 2), np.r_[receivers.ravel(), givers.ravel()]
    links = sparse.csr_array((np.repeat([1.0, -1.0], n_links), cells), shape=(n_links, matrices.n_columns))
    rows = matrices.rows | {_BOUNDARY: matrices.n_rows + np.arange(n_links).reshape(receivers.shape)}
    return replace(matrices, rows=rows).widened(links, np.zeros(n_links), np.zeros(n_links))


def _block_diagonal(blocks: list) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))
