"""Explain why a stage has no optimum, in the net's own terms."""

from typing import NamedTuple

import numpy as np

from pp_sdp.errors import SolveError, listing
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.solver.program import Program
from pp_sdp.solver.simplex import NoOptimum

_SHOWN = 8
_NO_WEIGHT = 1e-7  # in a proof, less than this is the solver's rounding


class _Culprit(NamedTuple):
    weight: float  # in the proof
    step: int  # within the stage
    name: str


def explain(problem: Problem, program: Program, failure: NoOptimum, steps: np.ndarray) -> SolveError:
    """`steps` are those of the case that failed."""
    culprits: list[_Culprit] = []
    if failure.ray is not None and failure.status == "infeasible":
        culprits = _conflicting_limits(Grid.of(problem), program, failure.ray)
    elif failure.ray is not None:
        culprits = _unlimited_units(Units.of(problem), program, failure.ray)
    culprits.sort(reverse=True)
    step = steps[culprits[0].step if culprits else 0]
    place = f"Stage {problem.stage_of(step)}, step {step} ({problem.times[step]})"
    names = listing(dict.fromkeys(culprit.name for culprit in culprits), _SHOWN)
    if failure.status == "infeasible":
        return SolveError(
            f"{place} is infeasible even with load shed and surplus dumped: no dispatch keeps to "
            f"{names or 'the limits'}. Widen these limits, or check the phase shifts on their loop."
        )
    if failure.status == "unbounded" and failure.ray is not None and not names:
        return SolveError(
            f"{place} is unbounded, although no unit's power is the cause: give bounds to the variables that "
            "extra_constraints adds."
        )
    if failure.status == "unbounded":
        return SolveError(
            f"{place} is unbounded: the cost can fall without limit through {names or 'units without limits'}. Give "
            "them min_p_mw and max_p_mw."
        )
    return SolveError(f"{place}: the solver gave up ({failure.status}). Look for extreme reactances, limits or costs.")


def _conflicting_limits(grid: Grid, program: Program, ray: np.ndarray) -> list[_Culprit]:
    matrices = program.matrices
    branches = [f"the limit of {table} {label}" for table, label in grid.keys]
    weights = np.append(matrices.matrix.T @ ray, 0)
    watched = [] if program.limits is None else [program.limits.name(limit) for limit in program.watched]
    found = _named(program.watched_rows(ray), watched)
    if "flow_mw" in matrices.columns:
        found += _named(weights[matrices.columns["flow_mw"]] * np.isfinite(grid.limit_mw.scale), branches)
    if "angle_rad" in matrices.columns:
        nodes = grid.limited_angles
        names = [f"the angle limits of bus {grid.node_names[node]}" for node in nodes]
        found += _named(weights[matrices.columns["angle_rad"][:, nodes]], names)
    for row, (name, step) in matrices.users_rows.items():
        if abs(ray[row]) > _NO_WEIGHT:
            found.append(_Culprit(abs(ray[row]), step, _users_row(program, row, name)))
    return found


def _users_row(program: Program, row: int, name: str) -> str:
    matrices = program.matrices
    columns = matrices.matrix.indices[matrices.matrix.indptr[row] : matrices.matrix.indptr[row + 1]]
    held = columns[program.is_pinned[columns]]
    data = [variable for variable, own in matrices.columns.items() if np.isin(own, held).any()] if len(held) else []
    remark = f" (in which {listing(data)} is an input that the optimisation cannot change)" if data else ""
    return f"your constraint {name}{remark}"


def _unlimited_units(units: Units, program: Program, ray: np.ndarray) -> list[_Culprit]:
    weights = np.zeros(program.matrices.n_columns + 1)
    weights[program.free] = ray
    names = [f"{table.removesuffix('_to')} {label}" for table, label in units.keys]
    return _named(weights[program.matrices.columns["p_mw"]], names)


def _named(weights: np.ndarray, names: list[str]) -> list[_Culprit]:
    """`weights` are by step and item."""
    involved = np.argwhere(np.abs(weights) > _NO_WEIGHT)
    return [_Culprit(abs(weights[step, item]), int(step), names[item]) for step, item in involved]
