"""Why a stage has no optimum, in the net's own terms."""

import numpy as np

from pp_sdp.errors import SolveError
from pp_sdp.problem import Problem
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import NoOptimum

_SHOWN = 8
Culprit = tuple[float, int, str]  # weight in the proof, step within the stage, name


def explain(problem: Problem, program: Program, failure: NoOptimum, first_step: int) -> SolveError:
    culprits: list[Culprit] = []
    if failure.ray is not None:
        culprits = (_limits if failure.status == "infeasible" else _units)(problem, program, failure.ray)
    culprits.sort(reverse=True)
    step = first_step + (culprits[0][1] if culprits else 0)
    names = list(dict.fromkeys(name for _, _, name in culprits))
    listed = ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")
    stage = np.searchsorted(problem.stage_edges, step, side="right") - 1
    place = f"Stage {stage}, step {step} ({problem.times[step]})"
    if failure.status == "infeasible":
        return SolveError(
            f"{place} is infeasible even with load shed and surplus dumped: no dispatch keeps to "
            f"{listed or 'the limits'}. Widen these limits, or check the phase shifts on their loop."
        )
    if failure.status == "unbounded" and failure.ray is not None and not names:
        return SolveError(f"{place} is unbounded, though no unit is: bound the variables that extra_constraints adds.")
    if failure.status == "unbounded":
        return SolveError(
            f"{place} is unbounded: the cost falls without end through {listed or 'units without limits'}. "
            "Give them min_p_mw and max_p_mw."
        )
    return SolveError(f"{place}: the solver gave up ({failure.status}). Look for extreme reactances, limits or costs.")


def _limits(problem: Problem, program: Program, ray: np.ndarray) -> list[Culprit]:
    grid, matrices = problem.grid, program.matrices
    branches = [f"the limit of {table} {label}" for table, label in grid.keys]
    weights = np.append(matrices.matrix.T @ ray, 0)
    found = []
    if "flow_mw" in matrices.columns:
        found += _named(weights[matrices.columns["flow_mw"]] * np.isfinite(grid.limit_mw.scale), branches)
    if "angle_rad" in matrices.columns:
        angles = weights[matrices.columns["angle_rad"]]
        angles[:, grid.reference] = 0
        angles[:, np.isinf(grid.min_rad) & np.isinf(grid.max_rad)] = 0
        found += _named(angles, [f"the angle limits of bus {name}" for name in grid.node_names])
    if program.watched:
        rows = ray[-len(program.watched) * program.n_steps :].reshape(-1, program.n_steps).T
        found += _named(rows, [branches[index] for index in program.watched])
    users = np.array([[ray[row] for row in matrices.users_rows]])
    return found + _named(users, [f"your constraint {name}" for name in matrices.users_rows.values()])


def _units(problem: Problem, program: Program, ray: np.ndarray) -> list[Culprit]:
    weights = np.zeros(len(program.is_pinned) + 1)
    weights[program.free] = ray
    names = [f"{table.removesuffix('_to')} {label}" for table, label in problem.units.keys]
    return _named(weights[program.matrices.columns["p_mw"]], names)


def _named(weights: np.ndarray, names: list[str]) -> list[Culprit]:
    return [(abs(weights[t, i]), int(t), names[i]) for t, i in np.argwhere(np.abs(weights) > 1e-7)]
