"""Turn a net into a checked problem."""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import POSITIVE
from pp_sdp.convert.ac_grid import read_ac
from pp_sdp.convert.advice import advise_on_net
from pp_sdp.convert.costs import read_costs
from pp_sdp.convert.grid import read_grid
from pp_sdp.convert.noise import read_definitions, read_process, spans
from pp_sdp.convert.orphans import find_orphans
from pp_sdp.convert.points import with_enough_points
from pp_sdp.convert.ramps import read_ramps
from pp_sdp.convert.reader import Reader
from pp_sdp.convert.reserves import read_reserves
from pp_sdp.convert.rivers import read_cascades, read_outflows
from pp_sdp.convert.series import Series
from pp_sdp.convert.shifts import read_shifts
from pp_sdp.convert.storages import read_storages
from pp_sdp.convert.tariffs import read_tariffs
from pp_sdp.convert.topology import BRANCH_BUSES
from pp_sdp.convert.units import join_groups, read_dclines, read_groups
from pp_sdp.convert.user_states import read_user_states
from pp_sdp.convert.vast_limits import without_vast_limits
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import SIGNS, Units
from pp_sdp.model.components.user_data import UserData
from pp_sdp.model.problem import Problem
from pp_sdp.model.stage import in_order
from pp_sdp.uncertainty.process import steps_in_a_stage


def to_problem(
    net: pandapowerNet, stage_hours: float, all_profiles: bool = False, ac: bool = False, as_written: bool = False
) -> tuple[Problem, list[str]]:
    """Return the problem that `net` describes, and advice on it. One InputError lists every fault.

    `all_profiles` keeps the profiles that no element follows, for a user's own constraints. `ac` adds the AC network,
    with every step's operating point at no load. `as_written` keeps vast limits and does not look for orphans, as the
    releases that saved some policies did.
    """
    reader = Reader(net, ac)
    stage_hours = POSITIVE.check("stage_hours", stage_hours)
    definitions = read_definitions(reader)
    series = Series(reader, spans(definitions))
    n_steps = len(series.times)
    steps_per_stage = min(steps_in_a_stage(stage_hours, series.step_hours), n_steps)
    edges = np.r_[np.arange(0, n_steps, steps_per_stage), n_steps]

    grid = None
    with reader.gathering():
        grid = read_grid(reader, series, ac)
    # With no grid to place them on, the units are still read for their faults.
    node_of_bus, n_nodes = (grid.node_of_bus, grid.n_nodes) if grid else (np.zeros(len(net.bus), dtype=int), 1)
    groups = read_groups(reader, series)
    dclines, ends = read_dclines(reader, series, sum(len(group.rows) for group in groups))
    units = join_groups(reader, series, groups + ends, node_of_bus, n_nodes)
    if not units.keys:
        reader.faults.append("The net has no load, generator or storage in service. Add some.")
    costs = read_costs(reader, series, groups + ends, units)
    storages = read_storages(reader, series, units)
    shifts = read_shifts(reader, series, units)
    reserves = read_reserves(reader, series, units, storages)
    others = [
        read_tariffs(reader, series, units, has_losses=ac),
        read_cascades(reader, series, units, storages),
        read_outflows(reader, series, storages),
        read_ramps(reader, series, units),
        read_user_states(reader),
    ]
    if ac and grid:
        others += read_ac(reader, series, grid, groups + ends, units, costs)
    if not as_written:
        find_orphans(reader, series, units)
    user_data = UserData({name: series.driver(name, None) for name in series.columns} if all_profiles else None)
    with reader.gathering():
        process = read_process(reader, definitions, series.noise_names, edges, series.step_hours)
    advise_on_net(reader, grid, ac)
    reader.stop_on_faults()
    assert grid is not None
    labels = {name: reader.rows(name).labels for name in ("bus", *SIGNS, *BRANCH_BUSES, "dcline", "switch")}
    problem = Problem(
        step_hours=series.step_hours,
        times=series.times,
        stage_edges=edges,
        labels=labels | {"reserve": np.array(reserves.names, dtype=object)},
        components=in_order(grid, units, costs, storages, dclines, shifts, reserves, *others, user_data),
        drivers=series.drivers(),
        process=process,
        typical_mw=_typical_mw(series, units, storages),
    )
    problem = with_enough_points(problem, has_constraints=all_profiles)
    return problem if as_written else without_vast_limits(problem), list(dict.fromkeys(reader.advice))


def to_grid(net: pandapowerNet) -> Grid:
    """Return the network alone, whatever the state of the units and their costs."""
    reader = Reader(net)
    grid = read_grid(reader, Series(reader, spans(read_definitions(reader))))
    reader.stop_on_faults()
    assert grid is not None
    return grid


def _typical_mw(series: Series, units: Units, storages: Storages) -> float:
    """Return the geometric mean of the smallest storage's power and that of all fixed units."""
    size = np.abs([*series.extremes(units.min_mw), *series.extremes(units.max_mw)]).max(axis=0)
    powers = np.minimum(size[storages.unit], storages.range_mwh / series.step_hours)
    powers = powers[powers > 0]
    large = max(size[units.fixed].sum(), powers.sum()) or 1.0
    return float(np.sqrt(large * max(powers.min(initial=large), large * 1e-6)))
