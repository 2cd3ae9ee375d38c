"""Nets small enough to solve by hand, and pandapower's power flow as a check on a dispatch."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from helpers import quietly

import pp_sdp as sdp

EXACT = ("angle", "ptdf")
KV = 110.0


def buses(n):
    net = pp.create_empty_network()
    pp.create_buses(net, n, KV)
    return net


def line(net, start, end, limit_mw=1000.0, x_ohm=10.0, **more):
    ka = limit_mw / np.sqrt(3) / KV
    return pp.create_line_from_parameters(net, start, end, 1, 0.1, x_ohm, 0, ka, max_loading_percent=100, **more)


def shifter(net, start, end, degrees, limit_mw=100.0, **more):
    """A phase shifter with the reactance of a default line."""
    vk = 100 * 10 * limit_mw / KV**2
    return pp.create_transformer_from_parameters(
        net, start, end, limit_mw, KV, KV, 0, vk, 0, 0, shift_degree=degrees, max_loading_percent=100, **more
    )


def gen(net, bus, price, max_mw=1000.0, min_mw=0.0, square=0.0, **more):
    index = pp.create_gen(net, bus, 0, min_p_mw=min_mw, max_p_mw=max_mw, controllable=True, **more)
    pp.create_poly_cost(net, index, "gen", price, cp2_eur_per_mw2=square)
    return index


def triangle(limit_mw=40.0):
    """Offers of 10 at bus 0 and 30 at bus 1, and 90 MW of load at bus 2. Line 2, from 0 to 2, has the limit.

    That line carries two thirds of bus 0's power and a third of bus 1's. At 40 MW they give 30 and 60 MW.
    """
    net = buses(3)
    line(net, 0, 1), line(net, 1, 2), line(net, 0, 2, limit_mw)
    gen(net, 0, 10, slack=True), gen(net, 1, 30)
    pp.create_load(net, 2, 90)
    return net


def two_lakes(inflow_mw=5.0, n_lakes=2, soc_percent=50):
    """A load of 10 MW, with 5 MW on offer at 10 and the rest at 100. The lakes fill for six hours of twelve."""
    net = buses(1)
    pp.create_load(net, 0, 10)
    gen(net, 0, 10, 5, slack=True), gen(net, 0, 100, 50)
    profiles(net, rain=[0] * 6 + [2 * inflow_mw / n_lakes] * 6)
    for _ in range(n_lakes):
        lake = sdp.create_storage(net, 0, 60 / n_lakes, charge_mw=0, discharge_mw=10 / n_lakes, soc_percent=soc_percent)
        sdp.link(net, "storage", lake, "inflow_mw", profile="rain")
    return net


def arbitrage(seed, n_batteries=2):
    """Empty batteries of 2 MWh and 1 MW in all, on one day of prices."""
    net = buses(1)
    profiles(net, price=50 + 30 * np.sin(6.283 * np.arange(24) / 24) + np.random.default_rng(seed).normal(0, 5, 24))
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    limits = {"charge_mw": 1 / n_batteries, "discharge_mw": 1 / n_batteries, "eta_charge": 0.9, "eta_discharge": 0.9}
    for _ in range(n_batteries):
        sdp.create_storage(net, 0, 2 / n_batteries, soc_percent=0, **limits)
    return net


def first_days(net, days):
    """A four-bus case, cut short."""
    net.sdp_profile = net.sdp_profile.iloc[: 24 * days]
    if len(net.get("sdp_weather", ())):
        net.sdp_weather = net.sdp_weather.iloc[:days]
    return net


def profiles(net, step_hours=1, **columns):
    sdp.add_profiles(net, pd.DataFrame(columns), step_hours=step_hours)


def run(net, **settings):
    """The cost of one pass through the profiles."""
    sdp.run_sdp(net, **{"horizon": "finite", "n_paths": 1} | settings)
    return net.res_sdp_summary.expected_cost_eur[0]


def run_quietly(net, **settings):
    with quietly():
        return run(net, **settings)


def result(net, table, column="p_mw"):
    """By step, then by row."""
    return net[f"res_sdp_{table}"][column].to_numpy()


def assert_power_flow_agrees(net):
    """Replay a run of one step through rundcpp."""
    replay = copy.deepcopy(net)
    for table in ("gen", "sgen", "load", "storage"):
        if len(net[table]):
            replay[table]["p_mw"], replay[table]["scaling"] = result(net, table), 1.0
    pp.rundcpp(replay, numba=False)
    ends = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
    compared = [(table, f"p_{end}_mw") for table in ends for end in ends[table]] + [("ext_grid", "p_mw")]
    for table, column in compared:
        if len(net[table]):
            theirs = replay[f"res_{table}"][column].fillna(0)
            np.testing.assert_allclose(result(net, table, column), theirs, atol=1e-5, err_msg=f"{table} {column}")
    fed = replay.res_bus.va_degree.notna().to_numpy()
    np.testing.assert_allclose(result(net, "bus", "va_degree")[fed], replay.res_bus.va_degree[fed], atol=1e-5)
    return replay
