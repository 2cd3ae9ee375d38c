"""Solve a small stage in the compiled kernel. Cases are tabled and read many stages at a time, as each call has a cost.

This module imports numba, so it is itself imported only for a study that uses the kernel.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numba.core import event
from scipy import sparse

from pp_sdp.model.data import StageData, stage_data
from pp_sdp.model.dispatch import Dispatch, Output, read_outputs
from pp_sdp.model.problem import Problem
from pp_sdp.policy.block import Block, BlockBuilder
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction
from pp_sdp.progress import say
from pp_sdp.solver import kernel
from pp_sdp.solver.batch import Context
from pp_sdp.solver.duals import Duals
from pp_sdp.solver.matrices import stacked
from pp_sdp.solver.program import Program
from pp_sdp.solver.request import Request, Solved
from pp_sdp.solver.simplex import BASIC
from pp_sdp.solver.solution import Solution
from pp_sdp.solver.stage import solver_unit, target_price, tie_breakers

_SCALING_ROUNDS = 4
_TABLED_STAGES = 100


class _Cases(NamedTuple):
    """The arrays are by case."""

    table: kernel.Table
    fixed_cost: np.ndarray  # that of the pinned columns, but for the incoming state
    steps: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class Tabled:
    """These are some of the cases that were prepared together."""

    among: _Cases
    rows: np.ndarray

    def __getitem__(self, cases: np.ndarray | slice) -> "Tabled":
        return Tabled(self.among, self.rows[cases])


class CompiledStage:
    """Solve the stages of one program in the kernel."""

    def __init__(self, problem: Problem, program: Program) -> None:
        self._problem = problem
        self._program = program
        matrices = program.matrices
        self._outgoing = program.slot[matrices.outgoing]
        self._incoming_cost = matrices.cost[matrices.incoming]
        self._incoming_columns = matrices.matrix[:, matrices.incoming].toarray()
        self._outgoing_columns = matrices.matrix[:, matrices.outgoing].toarray()
        self._plain_form = self._form(aims=False)[0]
        self._aiming_form, self._target_slacks = self._form(aims=True)
        self._no_future = Cuts.none(len(problem.states))
        self._outcomes: dict[int, Tabled] = {}
        with _announcing_compilation():
            one_case = self._tabled(np.arange(program.n_steps)[None], problem.process.means[:1])
            self._answers(one_case, problem.states.initial[None], self._no_future, break_ties=False)

    def tabled(self, stages: np.ndarray, noise: np.ndarray) -> Tabled:
        """Prepare a case for each row of `noise`, in one stage or in a stage each."""
        return self._tabled(self._problem.steps_by_stage(np.broadcast_to(stages, len(noise))), noise)

    def outcomes(self, stage: int) -> Tabled:
        """Return a stage's outcomes. Those of many stages are prepared together, and kept."""
        if stage not in self._outcomes:
            outcomes = self._problem.process.outcomes
            stages = next(batch for batch in self._problem.stage_batches(_TABLED_STAGES) if stage <= batch[-1])
            counts = [len(outcomes[one]) for one in stages]
            cases = self.tabled(np.repeat(stages, counts), np.vstack([outcomes[one].noise for one in stages]))
            for one, end, count in zip(stages.tolist(), np.cumsum(counts), counts, strict=True):
                self._outcomes[one] = cases[end - count : end]
        return self._outcomes[stage]

    def solve(
        self, cases: Tabled, state: np.ndarray, future: ValueFunction | None, request: Request, duals: Duals | None
    ) -> Solved:
        """Solve each case from its incoming `state`. If outputs are asked for, the dispatch holds what `read` needs."""
        states = self._problem.states
        future = future if future is not None and len(states) else self._no_future
        if duals is None:
            x, y, future_cost, _ = self._proved_answers(cases, state, future, request.break_ties)
        else:
            trials = duals.trials(state)
            found = self._proved_answers(
                cases[trials.case], trials.state, future.of_cases(trials.case), request.break_ties
            )
            x = found.x[trials.own]
            y = duals.chosen(trials, found.y, ())
            future_cost = found.future_cost[trials.own]
        costs = cases.among.table.cost[cases.rows]
        cost = cases.among.fixed_cost[cases.rows] + state @ self._incoming_cost + np.einsum("cj,cj->c", costs, x)
        return Solved(
            cost=cost,
            objective=cost + future_cost,
            slope=self._incoming_cost - y @ self._incoming_columns,
            state=np.minimum(np.maximum(x[:, self._outgoing], states.lower), states.ceiling),
            outgoing_dual=y @ self._outgoing_columns - costs[:, self._outgoing],
            least_change=np.empty((len(cost), 0)),
            dispatch=Dispatch(x=x[:, None], y=y[:, None]) if request.outputs else Dispatch(),
        )

    def read(self, cases: Tabled, state: np.ndarray, answers: Dispatch, outputs: Output) -> Dispatch:
        """Read the kernel's answers to some cases."""
        if not outputs:
            return Dispatch()
        data = self._data(cases, state)
        x, _, costs = self._program.bounds_and_costs(data)
        x[:, self._program.free] = answers["x"].reshape(len(x), -1)
        solution = Solution(self._program, x, answers["y"].reshape(len(x), -1), costs, costs, np.zeros((len(x), 2)))
        return read_outputs(self._problem, data, solution, outputs)

    def _data(self, cases: Tabled, state: np.ndarray) -> StageData:
        return stage_data(self._problem, cases.among.steps[cases.rows], cases.among.noise[cases.rows], state)

    def _tabled(self, steps: np.ndarray, noise: np.ndarray) -> Tabled:
        program = self._program
        no_state = np.zeros((1, len(self._problem.states)))
        lower, upper, cost = program.bounds_and_costs(stage_data(self._problem, steps, noise, no_state))
        pinned = lower[:, program.pinned]
        shift = (program.pinned_matrix @ pinned.T).T
        table = kernel.Table(
            np.ascontiguousarray(np.hstack([lower[:, program.free], program.matrices.row_lower - shift])),
            np.ascontiguousarray(np.hstack([upper[:, program.free], program.matrices.row_upper - shift])),
            np.ascontiguousarray(cost[:, program.free]),
        )
        fixed_cost = program.matrices.offset + (cost[:, program.pinned] * pinned).sum(axis=1)
        return Tabled(_Cases(table, fixed_cost, steps, noise), np.arange(len(cost)))

    def _proved_answers(
        self, cases: Tabled, state: np.ndarray, future: ValueFunction, break_ties: bool
    ) -> kernel.Answers:
        """Return the kernel's answers. HiGHS solves the cases that it declines, or says why they have no optimum."""
        answers = self._answers(cases, state, future, break_ties)
        if answers.is_proved.all():
            return answers
        states = self._problem.states
        declined = np.flatnonzero(~answers.is_proved)
        steps = cases.among.steps[cases.rows[declined]]
        future = future.of_cases(declined)
        context = Context(self._problem, {self._program.n_steps: self._program})
        with context.solver(self._program.n_steps, (), future, break_ties, steps.__getitem__) as highs:
            solution = highs.solve(self._data(cases[declined], state[declined]))
        answers.x[declined] = solution.x[:, self._program.free]
        answers.y[declined] = solution.y
        answers.future_cost[declined] = future(solution.outgoing_state.clip(states.lower, states.upper))
        return answers

    def _answers(self, cases: Tabled, state: np.ndarray, future: ValueFunction, break_ties: bool) -> kernel.Answers:
        constants, cuts = zip(*(part.cut_table for part in future.parts), strict=True)
        starts = np.array([0, *accumulate(pool.shape[1] for pool in cuts)])
        weights = np.ascontiguousarray(future.part_weights)
        pools = kernel.Pools(cuts[0] if len(cuts) == 1 else np.concatenate(cuts, axis=1), starts, weights)
        target = future.parts[0].target
        form = self._aiming_at(target) if break_ties and target is not None else self._plain_form
        answers = kernel.solve(form, cases.among.table, cases.rows, state, pools, break_ties)
        answers.future_cost[:] += weights @ constants
        return answers

    def _aiming_at(self, target: np.ndarray) -> kernel.Form:
        form = self._aiming_form
        lower = form.lower.copy()
        upper = form.upper.copy()
        lower[self._target_slacks] = upper[self._target_slacks] = target / form.scale[self._target_slacks]
        return form._replace(lower=lower, upper=upper)

    def _form(self, aims: bool) -> tuple[kernel.Form, np.ndarray]:
        """Add the future's columns and rows. Also return the slacks that hold the target, if it `aims` at one."""
        program = self._program
        states = self._problem.states
        builder = BlockBuilder(states, self._outgoing, len(program.free), 1, target_price(program.n_steps))
        builder.columns(-np.inf, np.array([np.inf]))  # the future cost
        valued = builder.valued_state()
        target_rows = builder.aim_at(states.lower) if aims else np.empty(0, dtype=int)
        builder.rows(np.zeros(len(states) + 2), np.inf)  # the slots
        block = builder.finished()
        form = scaled_form(
            stacked(program.free_matrix, block.rows),
            block,
            np.r_[tie_breakers(self._problem, program), block.tie_breakers],
            self._incoming_columns,
            valued,
            solver_unit(self._problem),
        )
        first_slack = block.rows.shape[1]
        if program.basis is not None:
            columns, rows = (np.where(status == BASIC, kernel.BASIC, kernel.LOWER) for status in program.basis)
            form.first_places[: len(program.free)] = columns[: len(program.free)]
            form.first_places[first_slack:][: program.matrices.n_rows] = rows[: program.matrices.n_rows]
        return form, first_slack + program.matrices.n_rows + target_rows


def scaled_form(
    matrix: sparse.csr_array, block: Block, ties: np.ndarray, state_shift: np.ndarray, valued: np.ndarray, unit: float
) -> kernel.Form:
    """Return the form of a `matrix` that ends in a `block`, whose first column is the future cost."""
    n_rows, n_columns = matrix.shape
    n_own_rows = n_rows - len(block.row_lower)
    n_own_columns = n_columns - len(block.lower)
    dense = matrix.toarray()
    row_sizes, column_sizes = _sizes(dense, unscaled_columns=valued)
    scale = unit * np.r_[1 / column_sizes, row_sizes]

    def bounds(of_columns: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        return np.r_[np.zeros(n_own_columns), of_columns, np.zeros(n_own_rows), of_rows] / scale

    return kernel.Form(
        matrix=np.hstack([dense / row_sizes[:, None] / column_sizes, -np.eye(n_rows)]),
        scale=scale,
        unit=float(unit),
        lower=bounds(block.lower, block.row_lower),
        upper=bounds(block.upper, block.row_upper),
        tie_breakers=np.r_[ties / column_sizes, np.zeros(n_rows)],
        first_places=np.repeat([kernel.LOWER, kernel.BASIC], [n_columns, n_rows]).astype(np.int64),
        state_shift=np.ascontiguousarray(state_shift, dtype=float),
        valued=valued.astype(np.int64),
        future_cost=n_own_columns,
        first_slot=n_rows - len(valued) - 2,
    )


def _sizes(matrix: np.ndarray, unscaled_columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a divisor for each row and each column that brings the entries near 1. Powers of two round nothing."""
    is_entry = matrix != 0
    logs = np.log2(np.abs(matrix), out=np.zeros(matrix.shape), where=is_entry)
    of_columns = np.zeros(matrix.shape[1])
    for _ in range(_SCALING_ROUNDS):
        of_rows = ((logs - of_columns) * is_entry).sum(axis=1) / np.maximum(is_entry.sum(axis=1), 1)
        of_columns = ((logs - of_rows[:, None]) * is_entry).sum(axis=0) / np.maximum(is_entry.sum(axis=0), 1)
        of_columns[unscaled_columns] = 0
    return 2.0 ** of_rows.round(), 2.0 ** of_columns.round()


@contextmanager
def _announcing_compilation() -> Iterator[None]:
    """Say so if numba compiles, and does not find the kernel in its cache."""

    class Listener(event.Listener):
        has_spoken = False

        def on_start(self, _: event.Event) -> None:
            if not self.has_spoken:
                say("pp_sdp is compiling its solver for long studies. That takes about 15 s, and is done only once.")
            self.has_spoken = True

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
