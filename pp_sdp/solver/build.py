"""From a problem to programs that are ready to solve."""

from dataclasses import replace

import numpy as np

from pp_sdp.model.components.network import Grid
from pp_sdp.model.extension import Extension
from pp_sdp.model.problem import Problem
from pp_sdp.solver.compile import compile_stage, typical_data
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.stage import StageSolver, TooManyLimits

# Rules of thumb, since a timed choice would not repeat: angles for tiny nets, and where many dense rows are needed.
_TINY_NET_NODES = 15
_MAX_DENSE_ROWS = 120
_MAX_TIED_ROWS = 30  # those that are dense whether they bind or not
_PROBED_STEPS = 8
_GOLDEN_RATIO = 0.618  # steps spaced by it do not fall on the same hour of every day


def build_programs(
    problem: Problem, lengths: set[int], formulation: str, extend: Extension | None
) -> tuple[dict[int, Program], str]:
    """A program for each number of steps, and the formulation that they have."""
    max_watched = np.inf
    if formulation == "auto":
        formulation = "ptdf" if _dense_rows_pay(Grid.of(problem)) and extend is None else "angle"
        max_watched = _MAX_DENSE_ROWS if formulation == "ptdf" else np.inf
    programs = {}
    for n_steps in sorted(lengths):
        program = Program.arrange(problem, compile_stage(problem, n_steps, formulation, extend))
        try:
            programs[n_steps] = _warmed(problem, program, max_watched)
        except TooManyLimits:
            return build_programs(problem, lengths, "angle", extend)
        max_watched = np.inf  # the shortest program decides
    return programs, formulation


def _dense_rows_pay(grid: Grid) -> bool:
    n_tied = int(np.count_nonzero(grid.limit_mw.driver)) + len(grid.limited_angles)
    return grid.n_nodes > _TINY_NET_NODES and n_tied < _MAX_TIED_ROWS


def _warmed(problem: Problem, program: Program, max_watched: float) -> Program:
    """`program` with a good basis to start from, and the limits that bind at a few steps across the study."""
    # Under quadratic costs only the breaking of ties needs a basis.
    solver = StageSolver(problem, program, tie_scale=float(program.squares.any()), max_watched=max_watched)
    shares = np.arange(_PROBED_STEPS if program.limits else 1) * _GOLDEN_RATIO % 1
    first_steps = (shares * (len(problem.times) - program.n_steps)).astype(int)
    try:
        for first in dict.fromkeys(first_steps):
            solver.solve(typical_data(problem, first + np.arange(program.n_steps)))
    except NoOptimum:
        return program  # if a real stage fails too, that solve says why
    return replace(solver.program, basis=solver.basis())
