"""Turn a problem into programs that are ready to solve."""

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


def choose_formulation(problem: Problem, extend: Extension | None) -> tuple[str, dict[int, Program]]:
    """Return what "auto" stands for, and any program that was built to find out, by its number of steps."""
    grid = Grid.of(problem)
    n_tied = int(np.count_nonzero(grid.limit_mw.driver)) + len(grid.limited_angles)
    if grid.n_nodes <= _TINY_NET_NODES or n_tied >= _MAX_TIED_ROWS or extend is not None:
        return "angle", {}
    try:
        return "ptdf", {1: build_program(problem, 1, "ptdf", None, _MAX_DENSE_ROWS)}
    except TooManyLimits:
        return "angle", {}


def build_program(
    problem: Problem, n_steps: int, formulation: str, extend: Extension | None, max_limits: float = np.inf
) -> Program:
    """Return a program with a good basis to start from, and the limits that bind at a few steps across the study."""
    program = Program.arrange(problem, compile_stage(problem, n_steps, formulation, extend))
    # Under quadratic costs only the breaking of ties needs a basis.
    solver = StageSolver(problem, program, tie_scale=float(program.squares.any()), max_limits=max_limits)
    shares = np.arange(_PROBED_STEPS if program.limits else 1) * _GOLDEN_RATIO % 1
    first_steps = (shares * (len(problem.times) - n_steps)).astype(int)
    try:
        for first in dict.fromkeys(first_steps):
            solver.solve(typical_data(problem, first + np.arange(n_steps)))
    except NoOptimum:
        return program  # if a real stage fails too, that solve says why
    return replace(solver.program, basis=solver.basis())
