"""Small studies in which a voltage or an outage binds."""

import numpy as np
import pandapower as pp
import pandas as pd
from quick_nets import made_once, shipped

import pp_sdp as sdp

PROFILES = {"price": [40, 30, 50, 60, 100, 80], "sun": [0, 0.6, 1, 0.9, 0.1, 0], "demand": [0.5, 0.6, 0.7, 0.7, 1, 0.8]}


def add_line(net, start, end, km=5.0, r_ohm_per_km=0.4, max_i_ka=0.4):
    return pp.create_line_from_parameters(
        net, start, end, km, r_ohm_per_km, 0.35, 200, max_i_ka, max_loading_percent=100.0
    )


def with_profiles(net, step_hours=1):
    sdp.add_profiles(net, pd.DataFrame(PROFILES), step_hours=step_hours)
    sdp.link(net, "ext_grid", 0, "cost", profile="price")
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True)
    return net


def add_battery(net, bus, mw, hours=2, eta=0.95):
    return sdp.create_storage(net, bus, hours * mw, charge_mw=mw, discharge_mw=mw, eta_charge=eta, eta_discharge=eta)


@made_once
def small_feeder(n_storages=1, noisy=True):
    """Four buses in a row, whose PV at the far end lifts the voltage to its limit."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for bus in (1, 2, 3):
        add_line(net, bus - 1, bus)
        pp.create_load(net, bus, 1.0, 0.3)
    with_profiles(net)
    sdp.create_pv(net, 3, 6, profile="sun", noise="clearness" if noisy else None)
    if noisy:
        sdp.create_discrete_noise(net, {"clearness": [0.7, 1.0]})
    for number in range(n_storages):
        add_battery(net, 3 - number, 0.5, eta=0.95 - 0.05 * number)
    return net


def random_feeder(seed):
    """A tree behind a tapped transformer. Odd seeds have a loop, and the seed also sets the number of batteries."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    pp.create_bus(net, 110)
    pp.create_buses(net, 12, 20, min_vm_pu=0.94, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-1, max_loading_percent=100.0)
    for bus in range(2, 13):
        start = rng.integers(max(1, bus - 3), bus)
        add_line(net, start, bus, rng.uniform(1, 4), rng.uniform(0.15, 0.6), rng.uniform(0.12, 0.3))
        pp.create_load(net, bus, rng.uniform(0.1, 0.4), rng.uniform(0, 0.12))
    if seed % 2:
        add_line(net, 4, 12, 6.0)
    with_profiles(net, step_hours=4)
    for bus in rng.choice(np.arange(6, 13), 3, replace=False):
        sdp.create_pv(net, bus, rng.uniform(2, 4), profile="sun", noise=None)
    for bus in rng.choice(np.arange(2, 13), 1 + seed % 3, replace=False):
        add_battery(net, bus, rng.uniform(0.3, 0.8), hours=6)
    return net


def light_case33bw(q_mvar=None):
    """Little load, and two large sgens that are free of cost."""
    net = shipped("case33bw")
    net.load[["p_mw", "q_mvar"]] *= 0.4
    net.ext_grid["min_p_mw"] = -10.0
    net.bus.loc[1:, "max_vm_pu"] = 1.05
    limits = {} if q_mvar is None else {"min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
    for bus in (17, 32):
        pp.create_sgen(net, bus, 0, min_p_mw=0.0, max_p_mw=2.5, controllable=True, **limits)
    return net


@made_once
def ring():
    """Four buses on a ring with a chord. The ext_grid is cheap, but an outage leaves too little room for its power."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for start, end, km in ((0, 1, 4), (1, 2, 5), (2, 3, 3), (3, 0, 6), (1, 3, 7)):
        add_line(net, start, end, km, max_i_ka=0.15)
    for bus, mw in ((1, 2.0), (2, 4.0), (3, 1.5)):
        pp.create_load(net, bus, mw)
    pp.create_poly_cost(net, pp.create_gen(net, 2, 0, min_p_mw=0.0, max_p_mw=8.0), "gen", 120)
    with_profiles(net)
    sdp.link(net, "load", 1, "p_mw", profile="demand", relative=True, noise="use")
    sdp.create_discrete_noise(net, {"use": [0.9, 1.1]})
    add_battery(net, 2, 0.5)
    return net
