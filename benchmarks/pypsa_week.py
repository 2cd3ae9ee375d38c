"""A study's week in PyPSA, with every noise at its mean, built and solved once with perfect foresight."""

import logging

import numpy as np
import pandas as pd
import pypsa

from pp_sdp.convert.study import to_problem
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units

NO_LIMIT_MW = 1e5


def prepare(net, outages=()):
    """A function that builds and solves the week, and returns PyPSA's network. Reading the net is not part of it.

    `outages` are the places of the branches whose loss it must withstand.
    """
    problem = to_problem(net, 3)[0]
    grid, units, storages, costs = (component.of(problem) for component in (Grid, Units, Storages, Costs))
    means = [problem.process.mean(stage) for stage in range(problem.n_stages)]
    noise = np.repeat(means, np.diff(problem.stage_edges), axis=0)
    drivers = problem.drivers.at(np.arange(len(noise))[None], noise[None])
    low, high = (mw[0].clip(-NO_LIMIT_MW, NO_LIMIT_MW) for mw in units.power_limits(drivers))
    price = costs.linear.at(drivers.price)[0]
    bus = units.node.astype(str)
    loads = np.flatnonzero(units.fixed)
    load_mw = pd.DataFrame(-units.sign[loads] * low[:, loads], columns=loads.astype(str))
    makers = np.flatnonzero(~units.fixed & (units.sign > 0))
    blocks = [
        (bus[unit], *block)
        for unit in makers
        for block in _blocks(low[:, unit], high[:, unit], price[:, unit], costs.lines.get(unit))
    ]
    block_bus, block_low, block_high, block_price = (np.transpose(column) for column in zip(*blocks, strict=True))
    size = np.maximum(block_high, -block_low).max(axis=0).clip(min=1e-6)
    storage_mw = high[0, storages.unit]
    logging.disable(logging.WARNING)

    def solve():
        network = pypsa.Network()
        network.set_snapshots(load_mw.index)
        network.add("Bus", np.arange(grid.n_nodes).astype(str))
        ends = {"bus0": grid.from_node.astype(str), "bus1": grid.to_node.astype(str)}
        lines = [f"{table} {label}" for table, label in grid.keys]
        network.add("Line", lines, x=1 / grid.susceptance, s_nom=grid.limit_mw.scale.clip(max=NO_LIMIT_MW), **ends)
        network.add("Load", load_mw.columns, bus=bus[loads], p_set=load_mw)
        names = np.arange(len(blocks)).astype(str)
        series = {"p_min_pu": block_low / size, "p_max_pu": block_high / size, "marginal_cost": block_price}
        frames = {name: pd.DataFrame(values, columns=names) for name, values in series.items()}
        network.add("Generator", names, bus=block_bus, p_nom=size, **frames)
        network.add(
            "StorageUnit",
            storages.labels.astype(str),
            bus=bus[storages.unit],
            p_nom=storage_mw,
            max_hours=storages.range_mwh / storage_mw,
            efficiency_store=storages.eta_charge,
            efficiency_dispatch=storages.eta_discharge,
            cyclic_state_of_charge=True,
        )
        options = {"solver_name": "highs", "solver_options": {"output_flag": False, "threads": 1}, "io_api": "direct"}
        if len(outages):
            network.optimize.optimize_security_constrained(branch_outages=[lines[i] for i in outages], **options)
        else:
            network.optimize(**options)
        return network

    return solve


def _blocks(low, high, price, lines):
    """A unit as generators of one price each: their least and most power, and that price, by step."""
    if lines is None:
        return [(low, high, price)]
    slopes, intercepts = lines[lines[:, 0].argsort()].T
    corners = [low, *(np.clip(corner, low, high) for corner in -np.diff(intercepts) / np.diff(slopes)), high]
    return [
        (start.clip(max=0) - end.clip(max=0), end.clip(min=0) - start.clip(min=0), price + slope)
        for start, end, slope in zip(corners, corners[1:], slopes, strict=False)
    ]
