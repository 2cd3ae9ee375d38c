"""The RTS-GMLC week in PyPSA, built and solved once with perfect foresight."""

import logging

import numpy as np
import pandas as pd
import pypsa

from pp_sdp.convert.study import to_problem
from pp_sdp.model.components.costs import Costs
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.varying import DriverValues


def prepare(net):
    """A function that builds and solves the week, and returns its cost. Reading the net is not part of it."""
    problem = to_problem(net, 3)[0]
    grid, units, storages = Grid.of(problem), Units.of(problem), Storages.of(problem)
    drivers = problem.drivers.profiles
    names = np.array([f"{table} {label}" for table, label in units.keys])
    low, high = (pd.DataFrame(mw, columns=names) for mw in units.power_limits(DriverValues(drivers, drivers)))
    bus, loads, makers = units.node.astype(str), units.fixed, ~units.fixed & (units.sign > 0)
    size = high.max().clip(lower=1e-6)
    varying = makers & (units.max_mw.driver > 0)
    logging.disable(logging.WARNING)

    def solve():
        network = pypsa.Network()
        network.set_snapshots(low.index)
        network.add("Bus", np.arange(grid.n_nodes).astype(str))
        ends = {"bus0": grid.from_node.astype(str), "bus1": grid.to_node.astype(str)}
        lines = [f"{table} {label}" for table, label in grid.keys]
        network.add("Line", lines, x=1 / grid.susceptance, s_nom=grid.limit_mw.scale, **ends)
        network.add("Load", names[loads], bus=bus[loads], p_set=-units.sign[loads] * low.loc[:, loads])
        for part, available in ((varying, (high / size).loc[:, varying]), (makers & ~varying, 1.0)):
            prices = Costs.of(problem).linear.scale[part]
            network.add(
                "Generator", names[part], bus=bus[part], p_nom=size[part], p_max_pu=available, marginal_cost=prices
            )
        unit = storages.unit[0]
        network.add(
            "StorageUnit",
            "storage",
            bus=bus[unit],
            p_nom=size.iloc[unit],
            max_hours=storages.max_e_mwh[0] / size.iloc[unit],
            efficiency_store=storages.eta_charge[0],
            efficiency_dispatch=storages.eta_discharge[0],
            cyclic_state_of_charge=True,
        )
        network.optimize(solver_name="highs", solver_options={"output_flag": False, "threads": 1}, io_api="direct")
        return network.objective

    return solve
