"""Make a copy of a net on which pandapower's runpp solves every island that the study dispatches."""

import copy

import numpy as np
import pandapower as pp
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.grid import read_slacks
from pp_sdp.convert.reactive import HELD_VOLTAGE
from pp_sdp.convert.reader import Reader
from pp_sdp.convert.transformers import separate_step_tables
from pp_sdp.errors import listing
from pp_sdp.model.ac.grid import expected_drivers
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem

# With these options runpp would solve no AC power flow, keep data from the step before, or leave out results.
_SHORTCUTS = ("ac", "mode", "recycle", "only_v_results")


def net_for_runpp(net: pandapowerNet, problem: Problem) -> tuple[pandapowerNet, np.ndarray, list[str]]:
    """Return the copy, the buses that must get a voltage, and advice on the slacks."""
    scratch = copy.copy(net)
    for name in [name for name in net if "sdp_" in name or name == "profiles"]:
        del scratch[name]
    scratch["controller"] = net.controller.iloc[:0]
    scratch = copy.deepcopy(scratch)
    options = net.get("user_pf_options") or {}
    scratch["user_pf_options"] = {name: value for name, value in options.items() if name not in _SHORTCUTS}
    separate_step_tables(scratch)

    grid = Grid.of(problem)
    units = Units.of(problem)
    slacks = {(rows.name, label) for rows in read_slacks(Reader(net)) for label in rows.labels.tolist()}
    sources = _sources(problem, slacks)
    added = [_add_slack(scratch, units, unit) for unit in sources.values() if units.keys[unit] not in slacks]
    is_live = (grid.node_of_bus >= 0) & np.isin(grid.island[grid.node_of_bus], list(sources))
    further = [f"{key[0]} {key[1]}" for key in sorted(slacks) if units.node[units.position[key]] not in grid.reference]
    advice = {
        "runpp needs a slack in each island, so {} holds the voltage and covers the losses.": added,
        "runpp fixes the angle of every slack, so {} does not keep to the dispatch. Make it a plain gen.": further,
    }
    texts = [text.format(listing(names)) for text, names in advice.items() if names]
    return scratch, problem.labels["bus"][is_live], texts


def _sources(problem: Problem, slacks: set[tuple[str, int]]) -> dict[int, int]:
    """Return the best slack of each island that can generate: its own, a gen, a DC line or any unit, by size."""
    units = Units.of(problem)
    low, high = units.power_limits(expected_drivers(problem, np.arange(len(problem.times))[None]))
    most_mw = np.where(units.sign > 0, high, -low).max(axis=(0, 1))
    ranks = {
        unit: (key in slacks, key[0] == "gen", key[0] in HELD_VOLTAGE, most_mw[unit], -unit)
        for unit, key in enumerate(units.keys)
        if key[0] in HELD_VOLTAGE or most_mw[unit] > 0
    }
    island = Grid.of(problem).island[units.node]
    return {int(island[unit]): unit for unit in sorted(ranks, key=ranks.__getitem__)}


def _add_slack(scratch: pandapowerNet, units: Units, unit: int) -> str:
    """Make a gen the slack, or put one beside any other unit. Return the unit's name."""
    part, label = units.keys[unit]
    name = part.removesuffix("_to")
    if name == "gen":
        scratch.gen.loc[label, "slack"] = True
    else:
        vm_pu = scratch[name].at[label, HELD_VOLTAGE[part]] if part in HELD_VOLTAGE else 1.0
        pp.create_ext_grid(scratch, scratch.bus.index[units.bus[unit]], vm_pu)
    return f"{name} {label}"
