"""From a problem to programs that are ready to solve."""

from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pp_sdp.model.data import StageData, stage_data
from pp_sdp.model.formulations.ptdf import limited_angles
from pp_sdp.model.stage import Extension, build_stage
from pp_sdp.problem import Problem
from pp_sdp.solver.matrices import Matrices, compile_model
from pp_sdp.solver.program import Program
from pp_sdp.solver.segments import COARSE
from pp_sdp.solver.simplex import NoOptimum
from pp_sdp.solver.stage import StageSolver, TooManyLimits

# Rules of thumb, since a timed choice would not repeat: angles for tiny nets, and where many dense rows are needed.
_TINY_NET_NODES = 15
_MAX_DENSE_ROWS = 120
_PROBED_STEPS = 8


def build_programs(
    problem: Problem, lengths: set[int], formulation: str, extend: Extension | None
) -> tuple[dict[int, Program], str]:
    """A program for each number of steps, and the formulation that they have."""
    grid, max_watched = problem.grid, np.inf
    if formulation == "auto":
        tied = np.count_nonzero(grid.limit_mw.driver) + len(limited_angles(problem))
        dense_rows_pay = grid.n_nodes > _TINY_NET_NODES and tied < _MAX_DENSE_ROWS / 4 and extend is None
        formulation, max_watched = "ptdf" if dense_rows_pay else "angle", _MAX_DENSE_ROWS
    programs: dict[int, Program] = {}
    for n_steps in sorted(lengths):
        lazy = formulation == "ptdf"
        program = Program.arrange(problem, compile_stage(problem, n_steps, formulation, extend), lazy)
        try:
            programs[n_steps] = _warmed(problem, program, np.inf if programs else max_watched)
        except TooManyLimits:
            return build_programs(problem, lengths, "angle", extend)
    return programs, formulation


def compile_stage(problem: Problem, n_steps: int, formulation: str, extend: Extension | None) -> Matrices:
    data = typical_data(problem, np.arange(n_steps)[None])
    with PauseGC():  # Pyomo makes many objects and next to no garbage
        return compile_model(build_stage(problem, data, formulation, extend), data, formulation == "ptdf")


def typical_data(problem: Problem, steps: np.ndarray) -> StageData:
    """The data of `steps` (case, step) at the initial levels, with the mean noise."""
    stages = np.searchsorted(problem.stage_edges, steps[:, 0], side="right") - 1
    noise = np.array([problem.process.mean(stage) for stage in stages])
    return stage_data(problem, steps, noise, np.tile(problem.storages.initial_mwh, (len(steps), 1)))


def _warmed(problem: Problem, program: Program, max_watched: float) -> Program:
    """`program` with a good basis to start from, and the limits that bind at a few steps across the study."""
    solver = StageSolver(problem, program)
    last = len(problem.times) - program.n_steps
    # Golden-ratio spacing does not fall on the same hour of every day.
    starts = dict.fromkeys((np.arange(_PROBED_STEPS if program.power_flow else 1) * 0.618 % 1 * last).astype(int))
    try:
        for start in starts:
            data = typical_data(problem, start + np.arange(program.n_steps)[None])
            solution = solver.solve(data, accuracy=COARSE, max_watched=max_watched)
    except NoOptimum:
        return program  # if a real stage fails too, that solve says why
    centre = program.centre if program.segments is None else solution.x[0, program.segments.variables]
    return replace(solver.program, basis=solver.simplex.basis(), centre=centre, _wider={})
