"""Remove vast limits, such as the 1e9 that pandapower writes for none.

Left as numbers, they ruin a solver's scaling.
"""

from dataclasses import replace

import numpy as np

from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.components.dcline import DcLines
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import Varying

LEAST_VAST_MW = 1e6
_SURELY_VAST_MW = 1e9
_TIMES_TYPICAL = 1e4  # in between, this keeps the real limits of a net that is written in kW


def without_vast_limits(problem: Problem) -> Problem:
    """Make the limits on power infinite that are vast in every step and follow no noise."""
    vast_mw = np.clip(_TIMES_TYPICAL * problem.typical_mw, LEAST_VAST_MW, _SURELY_VAST_MW)
    drivers = problem.drivers
    extremes = np.array([drivers.profiles.min(axis=0), drivers.profiles.max(axis=0)])

    def lifted(limit: Varying, sign: int = 1, where: np.ndarray | bool = True) -> Varying:
        is_vast = (sign * limit.at(extremes) >= vast_mw).all(axis=0) & (drivers.noise[limit.driver] < 0) & where
        return Varying(np.where(is_vast, sign * np.inf, limit.scale), np.where(is_vast, 0, limit.driver))

    grid = Grid.of(problem)
    lines = DcLines.of(problem)
    storages = Storages.of(problem)
    units = Units.of(problem)
    min_mw = lifted(units.min_mw, -1, ~units.fixed)
    max_mw = lifted(units.max_mw, 1, ~units.fixed)
    has_limit = np.isfinite(min_mw.scale) | np.isfinite(max_mw.scale)
    components = problem.components | {
        Grid: replace(grid, limit_mw=lifted(grid.limit_mw)),
        DcLines: replace(lines, forward_mw=lifted(lines.forward_mw), backward_mw=lifted(lines.backward_mw)),
        Storages: replace(storages, shares_steps=storages.shares_steps & has_limit[storages.unit]),
        Units: replace(units, min_mw=min_mw, max_mw=max_mw, cap_mw=lifted(units.cap_mw)),
    }
    if Reactive in components:
        reactive = Reactive.of(problem)
        min_mvar = lifted(Varying.constant(reactive.min_mvar), -1, reactive.is_free).scale
        max_mvar = lifted(Varying.constant(reactive.max_mvar), 1, reactive.is_free).scale
        components[Reactive] = replace(reactive, min_mvar=min_mvar, max_mvar=max_mvar)
    return replace(problem, components=components)
