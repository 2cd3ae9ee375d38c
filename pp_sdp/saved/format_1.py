"""Make fingerprints as format 1 did, so that its policies are still checked against their nets.

Nothing here may change. The mark of a user's constraints also depends on the order in which the model's first
constraints name their variables; the nets in the tests guard that.
"""

import numpy as np
from scipy import sparse

from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.dcline import DcLines
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.components.user_data import UserData
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import Varying
from pp_sdp.saved.fingerprint import Mark, mark_of
from pp_sdp.solver.program import Program

_KNOWN = Grid, Units, Costs, Storages, DcLines, UserData
_COLUMNS_OF_A_SQUARE = 27  # format 1 cut each quadratic cost into segments, whose columns counted


def fingerprint(problem: Problem) -> dict[str, Mark]:
    grid = Grid.of(problem)
    units = Units.of(problem)
    costs = Costs.of(problem)
    stores = Storages.of(problem)
    links = DcLines.of(problem)
    process = problem.process
    noises = list(dict.fromkeys(noise for by_weather in process.noise for noise in by_weather))
    parts: dict[str, list] = {
        "time axis": [problem.step_hours, problem.stage_edges],
        "profiles": [problem.drivers.profiles, problem.drivers.noise, *problem.drivers.sums],
        "network": [grid.from_node, grid.to_node, grid.susceptance, grid.shift_rad, grid.limit_mw],
        "angle limits": [grid.min_rad, grid.max_rad],
        "units": [units.node, units.sign, units.min_mw, units.max_mw, units.cap_mw, units.idle_mw],
        "DC lines": [links.efficiency, links.forward_mw, links.backward_mw],
        "costs": [costs.constant, costs.linear, costs.quadratic, list(costs.lines), *costs.lines.values()],
        "penalties": [units.shedding_price, units.dump_price],
        "storages": [
            *(stores.unit, stores.min_e_mwh, stores.max_e_mwh, stores.eta_charge, stores.eta_discharge),
            *(stores.retention, stores.wear_price, stores.spill_price, stores.inflow_mw),
            *(stores.ideal_mwh * stores.deviation_price, stores.deviation_price),
        ],
        "noise": [array for noise in noises for array in (noise.outcomes.values, noise.outcomes.probabilities)],
        "weather": [
            process.chain,
            process.first_weather,
            process.new_period,
            [noises.index(n[0]) for n in process.noise],
        ],
    }
    # A component of a later version must have been added since, so its part is found to have changed.
    parts |= {component.title: [0] for component in problem.active if not isinstance(component, _KNOWN)}
    return {name: mark_of(map(_flat, arrays)) for name, arrays in parts.items()}


def constraints_fingerprint(program: Program) -> Mark:
    # Format 1 also had one column for the future cost.
    n_columns = program.matrices.n_columns + 1 + _COLUMNS_OF_A_SQUARE * np.count_nonzero(program.squares)
    matrices = program.matrices.widened(sparse.csr_array((0, n_columns)), np.empty(0), np.empty(0))
    rows = np.array(list(matrices.users_rows), dtype=int)
    own = matrices.matrix[rows].sorted_indices()
    ours = np.concatenate([columns.ravel() for columns in matrices.columns.values()])
    theirs = np.setdiff1d(np.arange(matrices.n_columns), ours)
    bounds = matrices.row_lower[rows], matrices.row_upper[rows], matrices.lower[theirs], matrices.upper[theirs]
    return mark_of([own.data, own.indices, *bounds, matrices.cost])


def _flat(array: object) -> object:
    return np.r_[array.scale, array.driver] if isinstance(array, Varying) else array
