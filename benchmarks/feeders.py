"""Distribution grids on which voltages bind, and their replay through runpp. Some tests use them too."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import pp_sdp as sdp

HOUR = np.arange(24)
PRICE = 60 + 30 * np.cos(2 * np.pi * (HOUR - 19) / 24)
SUN = np.maximum(0, np.sin(np.pi * (HOUR - 6) / 12))
DEMAND = 0.6 * (0.7 + 0.3 * np.cos(2 * np.pi * (HOUR - 19) / 24))


def sunny_day(net, pv_mw, battery_mw, min_vm_pu=0.9, max_vm_pu=1.05):
    """A day with PV and empty two-hour batteries, both given by bus, and free trade at the ext_grids."""
    net.bus["min_vm_pu"] = min_vm_pu
    net.bus["max_vm_pu"] = max_vm_pu
    net.line["max_loading_percent"] = 100.0
    net.trafo["max_loading_percent"] = 100.0
    net.ext_grid = net.ext_grid.drop(columns=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"], errors="ignore")
    net.poly_cost = net.poly_cost.iloc[:0]
    sdp.add_profiles(net, pd.DataFrame({"price": PRICE, "sun": SUN, "demand": DEMAND}), step_hours=1)
    sdp.link(net, "ext_grid", net.ext_grid.index, "cost", profile="price")
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True)
    for bus, mw in pv_mw.items():
        sdp.create_pv(net, bus, mw, profile="sun", noise=None)
    for bus, mw in battery_mw.items():
        limits = {"charge_mw": mw, "discharge_mw": mw, "eta_charge": 0.95, "eta_discharge": 0.95}
        sdp.create_storage(net, bus, 2 * mw, soc_percent=0, **limits)
    return net


def case33bw(meshed=False):
    net = pn.case33bw()
    net.line["in_service"] |= meshed
    return sunny_day(net, {17: 2.5, 32: 2.5}, {17: 0.5, 32: 0.5})


def cigre_mv():
    return sunny_day(pn.create_cigre_network_mv(), {6: 4, 11: 4}, {5: 1, 10: 1})


def cigre_lv():
    pv_mw = {16: 0.15, 19: 0.15, 37: 0.1}
    return sunny_day(pn.create_cigre_network_lv(), pv_mw, {bus: mw / 5 for bus, mw in pv_mw.items()})


def oberrhein():
    net = pn.mv_oberrhein()
    net.load["scaling"] = 1.0
    net.sgen["scaling"] = 1.0
    net.sgen["p_mw"] *= 2
    sunny_day(net, {}, dict.fromkeys(net.load.bus[::10], 0.5), 0.95, 1.05)
    sdp.set_pv(net, net.sgen.index, profile="sun", noise=None)
    return net


def simbench_day(code, day, max_vm_pu=None):
    """With SimBench's own limits, and its storages empty and without self-discharge."""
    import simbench

    net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"
    if max_vm_pu is not None:
        net.bus["max_vm_pu"] = max_vm_pu
    sdp.import_simbench(net, start=day, days=1)
    del net["profiles"]
    sdp.set_storage(net, net.storage.index, self_discharge_percent_per_day=0)
    sdp.add_profiles(net, pd.DataFrame({"price": PRICE}))
    sdp.link(net, "ext_grid", 0, "cost", profile="price")
    return net


# By name: the study, and the cost of its day on a finite horizon in an AC optimal power flow, EUR, where one is known.
DAYS = {
    "1-MV-rural": (lambda: simbench_day("1-MV-rural--2-sw", "2016-07-25"), -21129.4),
    "1-MV-semiurb": (lambda: simbench_day("1-MV-semiurb--2-sw", "2016-07-25"), -48918.3),
    "1-LV-rural1": (lambda: simbench_day("1-LV-rural1--2-sw", "2016-05-17"), None),
    "1-LV-rural3": (lambda: simbench_day("1-LV-rural3--2-sw", "2016-07-23", 1.055), None),
    "case33bw": (case33bw, 1003.77),
    "case33bw, meshed": (lambda: case33bw(meshed=True), None),
    "CIGRE MV": (cigre_mv, 27118.9),
    "CIGRE LV": (cigre_lv, 314.20),
    "mv_oberrhein": (oberrhein, None),
}


def with_noise(net):
    """PV 25% and load 15% above or below the day's own."""
    sdp.create_discrete_noise(net, {"output": [0.75, 1.25, 0.75, 1.25], "use": [0.85, 0.85, 1.15, 1.15]})
    net.sdp_pv["noise"] = "output"
    net.load["p_mw_noise"] = "use"
    if "q_mvar_profile" in net.load:
        net.load["q_mvar_noise"] = "use"
    return net


def replay(net, results, steps):
    """Our results against runpp at our own set points. `results(element, column)` has a row a step.

    Returns the worst errors of a voltage (p.u.) and of a loading (percent of the rating), that of the losses as a
    share, and the most by which a voltage limit (p.u.) and a limit on loading (percent) are passed.
    """
    grid = copy.deepcopy(net)
    branches = [name for name in ("line", "trafo", "trafo3w") if len(net[name])]
    columns = [(name, "p_mw") for name in ("load", "sgen", "storage", "gen") if len(net[name])]
    columns += [(name, "q_mvar") for name in ("load", "sgen", "storage") if len(net[name])]
    set_points = {key: results(*key) for key in columns}
    vm_pu = results("bus", "vm_pu")
    ours = {(name, column): results(name, column) for name in branches for column in ("pl_mw", "loading_percent")}
    rows = []
    for step in steps:
        for (name, column), values in set_points.items():
            grid[name][column] = values.loc[step]
            grid[name]["scaling"] = 1.0
        pp.runpp(grid, numba=False)
        exact = grid.res_bus.vm_pu
        loading = {name: grid[f"res_{name}"].loading_percent for name in branches}
        losses = sum(grid[f"res_{name}"].pl_mw.sum() for name in branches)
        row = {
            "vm": (vm_pu.loc[step] - exact).abs().max(),
            "loading": max((ours[name, "loading_percent"].loc[step] - loading[name]).abs().max() for name in branches),
            "losses": abs(sum(ours[name, "pl_mw"].loc[step].sum() for name in branches) / losses - 1),
            "beyond_vm": np.fmax(exact - net.bus.max_vm_pu, net.bus.min_vm_pu - exact).max(),
            "beyond_loading": max((loading[name] - net[name].max_loading_percent).max() for name in branches),
        }
        rows.append(row)
    return pd.DataFrame(rows).max()


def mean_results(net):
    return lambda element, column: sdp.result_frame(net, element, column).reset_index(drop=True)
