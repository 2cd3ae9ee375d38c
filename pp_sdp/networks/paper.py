"""Build the paper's four-bus system (its Section 3).

The profiles and weather statistics are ours, made to fit its prose.
"""

from importlib.resources import files

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.empty_net import empty_net
from pp_sdp.errors import InputError
from pp_sdp.inputs.elements import create_pv, create_storage
from pp_sdp.inputs.noise import create_beta_noise, set_weather
from pp_sdp.inputs.profiles import add_profiles, link
from pp_sdp.uncertainty.distributions import FIVE_POINTS

# Table 2, in MW: base unit, peak unit, PV, storage, and the line between the two loads.
CASES = {
    "thermal": (1.5, 0.5, 0, 0, 0.7),
    "pv": (1.5, 0.5, 4, 0, 0.7),
    "storage": (1, 1, 4, 0.8, 0.8),
    "renewable": (0, 0, 9.5, 10, 5),
}
STORAGE_HOURS = 4
_CLEARNESS = {"sunny": (0.85, 0.07), "partly_cloudy": (0.52, 0.22), "overcast": (0.30, 0.12)}
_WEEK = ("partly_cloudy", "partly_cloudy", "sunny", "overcast", "overcast", "sunny", "overcast")  # Table 1
_KV = 20.0


def four_bus(case: str) -> pandapowerNet:
    """Create the four-bus example system, with one week of hourly profiles, ready for `run_sdp`.

    This is the system of Section 3 of the paper that pp_sdp implements. Its four buses form a chain. Bus 0 has the
    peak-load generator, bus 1 the industrial load and the PV plant, bus 2 the residential load and the battery, and bus
    3 the base-load generator. The profiles and weather statistics are not the paper's own data, but were made to match
    its description.

    Parameters
    ----------
    case : str
        The variant of the system.

        - ``"thermal"`` has generators of 1.5 MW (base) and 0.5 MW (peak), and a limit of 0.7 MW on the line between the
          two loads.
        - ``"pv"`` adds 4 MW of PV to that.
        - ``"storage"`` has two generators of 1 MW, 4 MW of PV, a battery of 0.8 MW and 3.2 MWh, and a line limit of 0.8
          MW.
        - ``"renewable"`` has no thermal generators, 9.5 MW of PV, a battery of 10 MW and 40 MWh, and a line limit of 5
          MW.

    Returns
    -------
    pandapowerNet
        A new net that has not yet been solved.
    """
    if case not in CASES:
        raise InputError(f"case is {case!r}. Give one of {', '.join(CASES)}.")
    base_mw, peak_mw, pv_mw, storage_mw, line_mw = CASES[case]
    net = empty_net(name=f"four-bus {case}", add_stdtypes=False)
    for position, name in enumerate(("peak", "industrial", "residential", "base")):
        pp.create_bus(net, _KV, name=name, geodata=(position, 0))
    for start in range(3):
        pp.create_line_from_parameters(
            net, start, start + 1, 1, 0, 0.1, 0, line_mw / np.sqrt(3) / _KV if start == 1 else 1
        )
    net.line["max_loading_percent"] = [np.nan, 100, np.nan]

    with files(__package__).joinpath("four_bus_profiles.csv").open() as file:
        profiles = pd.read_csv(file, index_col="time", parse_dates=True)
    add_profiles(net, profiles)
    for bus, name in ((1, "industrial"), (2, "residential")):
        load = pp.create_load(net, bus, profiles[name].max(), name=name, shedding_eur_per_mwh=100.0)
        link(net, "load", load, "p_mw", profile=name)
    for bus, name, p_mw, price in ((3, "base", base_mw, 20), (0, "peak", peak_mw, 30)):
        if p_mw:
            gen = pp.create_gen(net, bus, 0, name=name, min_p_mw=0, max_p_mw=p_mw, controllable=True, slack=bus == 3)
            pp.create_poly_cost(net, gen, "gen", cp1_eur_per_mw=price)
    if pv_mw:
        create_pv(net, 1, pv_mw, profile="clear_sky", name="PV")
        for weather, (mean, std) in _CLEARNESS.items():
            create_beta_noise(net, "clearness", mean, std, weather=weather, probabilities=FIVE_POINTS)
        set_weather(net, _WEEK)
    if storage_mw:
        limits = {"charge_mw": storage_mw, "discharge_mw": storage_mw, "eta_charge": 0.95, "eta_discharge": 0.95}
        create_storage(net, 2, STORAGE_HOURS * storage_mw, name="battery", **limits)
    return net
