"""A few numbers that change whenever an input of the policy does.

A hash would not serve, since pandapower's files round the last digits. Labels and initial levels are left out: the
policy does not depend on them. The numbers are saved with the net, so changing what goes in changes the format.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pp_sdp.problem import Problem, Varying
from pp_sdp.solver.program import Program

_FILE_ROUNDING = 1e-6
_SUM_ROUNDING = 1e-12  # of the size of all terms: processors add them in different orders


@dataclass(frozen=True)
class Mark:
    value: float
    tolerance: float

    def matches(self, saved: float) -> bool:
        return abs(saved - self.value) <= self.tolerance


def fingerprint(problem: Problem) -> dict[str, Mark]:
    grid, units, costs, stores, links = problem.grid, problem.units, problem.costs, problem.storages, problem.dclines
    process = problem.process
    noises = list(dict.fromkeys(noise for by_state in process.noise for noise in by_state))
    parts: dict[str, list] = {
        "time axis": [problem.step_hours, problem.stage_edges],
        "profiles": [problem.drivers.profiles, problem.drivers.noise],
        "network": [grid.from_node, grid.to_node, grid.susceptance, grid.shift_rad, grid.limit_mw],
        "angle limits": [grid.min_rad, grid.max_rad],
        "units": [units.node, units.sign, units.min_mw, units.max_mw, units.cap_mw, units.idle_mw],
        "DC lines": [links.efficiency, links.forward_mw, links.backward_mw],
        "costs": [costs.constant, costs.linear, costs.quadratic, list(costs.lines), *costs.lines.values()],
        "penalties": [units.shedding_price, costs.dump_price],
        "storages": [
            *(stores.unit, stores.min_e_mwh, stores.max_e_mwh, stores.eta_charge, stores.eta_discharge),
            *(stores.retention, stores.wear_price, stores.spill_price, stores.inflow_mw),
            *(stores.ideal_mwh * stores.deviation_price, stores.deviation_price),
        ],
        "noise": [array for noise in noises for array in (noise.outcomes.values, noise.outcomes.probabilities)],
        "weather": [process.chain, process.initial, process.new_period, [noises.index(n[0]) for n in process.noise]],
    }
    if problem.shifts:
        parts["shiftable demand"] = [list(problem.shifts), *problem.shifts.values()]
    return {name: _project(arrays) for name, arrays in parts.items()}


def constraints_fingerprint(program: Program) -> Mark:
    """Likewise for what a user's function added to the model."""
    matrices, rows = program.matrices, list(program.matrices.users_rows)
    own = matrices.matrix[np.array(rows, dtype=int)].sorted_indices()
    bounds = matrices.row_lower[rows], matrices.row_upper[rows], matrices.lower, matrices.upper
    ours = np.concatenate([columns.ravel() for columns in matrices.columns.values()])
    theirs = np.setdiff1d(np.arange(len(matrices.cost)), ours)
    return _project([own.data, own.indices, *bounds[:2], *(b[theirs] for b in bounds[2:]), matrices.cost])


def _project(arrays: Iterable[object]) -> Mark:
    flat = [
        np.r_[a.scale, a.driver] if isinstance(a, Varying) else np.ravel(np.asarray(a, dtype=float)) for a in arrays
    ]
    values = np.concatenate([np.append(array, len(array)) for array in flat])
    # On this scale a change counts by its share of the value, and each place has a weight of its own.
    weights = 1 + (np.arange(len(values)) * 0.6180339887498949) ** 2 % 1
    weights[1::2] *= -1
    terms = weights * np.arcsinh(1e4 * values.clip(-1e30, 1e30))
    return Mark(float(terms.sum()), _FILE_ROUNDING + _SUM_ROUNDING * float(np.abs(terms).sum()))
