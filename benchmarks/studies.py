"""The nets of the benchmarks. Some tests use them too."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import pp_sdp as sdp

BRAZIL_SETTINGS = {"stage_hours": 1, "horizon": "finite", "discount": 0.9906}
_BRAZIL_FIRST_INFLOWS = (39717.564, 6632.5141, 15897.183, 2525.2938)


def brazil(folder, n_stages):
    """msppy's four subsystems, to be run with BRAZIL_SETTINGS. A month counts as an hour, and as a weather type."""

    def read(name, sep=","):
        return pd.read_csv(folder / f"{name}.csv", sep=sep, index_col=0, encoding="utf-8-sig")

    net = pp.create_empty_network()
    pp.create_buses(net, 5, 500)
    hydro, months = read("hydro"), np.arange(n_stages) % 12
    sdp.add_profiles(net, read("demand").iloc[months].add_prefix("demand_"), step_hours=1)
    for bus in range(4):
        sdp.link(net, "load", pp.create_load(net, bus, 1), "p_mw", profile=f"demand_{bus}")
        units = read(f"thermal_{bus}")
        gens = pp.create_gens(net, [bus] * len(units), 0, min_p_mw=units.LB.values, max_p_mw=units.UB.values)
        pp.create_poly_costs(net, gens, "gen", units.OBJ.values)
        tiers = read("deficit")
        gens = pp.create_gens(net, [bus] * len(tiers), 0, min_p_mw=0.0, max_p_mw=tiers.DEPTH.values)
        pp.create_poly_costs(net, gens, "gen", tiers.OBJ.values)
        sdp.link(net, "gen", gens, "max_p_mw", profile=f"demand_{bus}", relative=True)
        size, start = hydro.loc[f"StoredEnergy_{bus}"]
        limits = {"charge_mw": 0, "discharge_mw": hydro.UB[f"hydro_{bus}"], "soc_percent": 100 * start / size}
        reservoir = sdp.create_storage(net, bus, size, inflow_mw=1, spill_eur_per_mwh=0.001, **limits)
        sdp.link(net, "storage", reservoir, "inflow_mw", noise=f"inflow_{bus}")
    net.gen["controllable"] = True
    limits, tolls = read("exchange").to_numpy(), read("exchange_cost").to_numpy()
    for start, end in np.argwhere(limits > 0):
        line = pp.create_dcline(net, start, end, 1, 0, 0, 1, 1, max_p_mw=limits[start, end])
        pp.create_poly_cost(net, line, "dcline", tolls[start, end])

    history = {f"inflow_{bus}": read(f"hist_{bus}", ";").drop(1983) for bus in range(4)}
    weather = ["first", *(history["inflow_0"].columns[months[1:]])]
    sdp.create_discrete_noise(net, pd.DataFrame([_BRAZIL_FIRST_INFLOWS], columns=list(history)), weather="first")
    for month in set(weather[1:]):
        sdp.create_discrete_noise(net, {name: years[month] for name, years in history.items()}, weather=month)
    sdp.set_weather(net, weather, hours=1)
    return net


def rts_gmlc(folder, noisy=False):
    """A winter week of RTS-GMLC with its storage optimised. `noisy` puts one beta noise on all PV."""
    net = pp.from_json(str(folder / "rts_gmlc.json"))
    for element, variable in (("load", "p_mw"), ("sgen", "max_p_mw")):
        frame = sdp.read_profiles(folder / f"winter_{element}_p_mw.csv")
        sdp.add_profiles(net, frame)
        for index, row in net[element].iterrows():
            if row["name"] in frame:
                noise = "clearness" if noisy and "PV" in row["name"] else None
                sdp.link(net, element, index, variable, profile=row["name"], noise=noise)
    if noisy:
        sdp.create_beta_noise(net, "clearness", 0.7, 0.15)
    eta = np.sqrt(0.85)
    sdp.set_storage(net, 0, 150, charge_mw=50, discharge_mw=50, eta_charge=eta, eta_discharge=eta, soc_percent=50)
    return net


def split_four_bus(case, share=0.3):
    """A four-bus case with its storage cut into two unequal parts, which changes no cost."""
    net = sdp.networks.four_bus(case)
    mwh, mw = net.storage.max_e_mwh[0], net.storage.max_p_mw[0]
    sdp.set_storage(net, 0, share * mwh, charge_mw=share * mw, discharge_mw=share * mw)
    rest = {"charge_mw": (1 - share) * mw, "discharge_mw": (1 - share) * mw, "eta_charge": 0.95, "eta_discharge": 0.95}
    sdp.create_storage(net, 2, (1 - share) * mwh, **rest)
    return net


def long_four_bus(case, weeks):
    """A four-bus case over many weeks. The loads drift a little, so that no two steps are equal."""
    net = sdp.networks.four_bus(case)
    week, weather = net.pop("sdp_profile").drop(columns="time"), list(net.sdp_weather.weather)
    profiles = pd.concat([week] * weeks, ignore_index=True)
    profiles[["industrial", "residential"]] *= np.random.default_rng(0).uniform(0.95, 1.05, (len(profiles), 2))
    sdp.add_profiles(net, profiles, step_hours=1)
    sdp.set_weather(net, weather * weeks)
    return net


def markov_four_bus(case, types):
    """A four-bus case under a persistent chain of some of its weather types."""
    net = sdp.networks.four_bus(case)
    stay = 0.4 * np.eye(len(types)) + 0.6 / len(types)
    sdp.set_weather_chain(net, pd.DataFrame(stay, types, types), initial=types[0])
    return net


def week_on(case, n_storages, quadratic=False):
    """A shipped case for a week, with varied linear costs, binding limits, PV and unlike storages."""
    net, rng = getattr(pn, case)(), np.random.default_rng(0)
    if not quadratic:
        net.poly_cost["cp2_eur_per_mw2"] = 0.0
        net.poly_cost["cp1_eur_per_mw"] = rng.uniform(10, 80, len(net.poly_cost))
    net.trafo.loc[np.isclose(net.trafo.sn_mva, 99.999), "max_loading_percent"] = np.nan  # a placeholder, no rating
    if case == "case118":  # shipped with no limit that could bind
        net.line["max_i_ka"] = 250 / np.sqrt(3) / net.bus.vn_kv[net.line.from_bus].to_numpy()
    week = sdp.networks.four_bus("pv").sdp_profile
    demand = (week.industrial + week.residential) * rng.uniform(0.97, 1.03, len(week))
    shapes = {"demand": 0.5 + 0.45 * demand / demand.max(), "clear_sky": week.clear_sky}
    sdp.add_profiles(net, pd.DataFrame(shapes), step_hours=1)
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True)
    total, buses = net.load.p_mw.sum(), net.load.nlargest(max(20, n_storages), "p_mw").bus.to_numpy()
    for bus in buses[:20]:
        sdp.create_pv(net, bus, 0.3 * total / 20, profile="clear_sky")
    sdp.create_beta_noise(net, "clearness", 0.6, 0.2)
    for index in range(n_storages):
        mw, eta = min(0.1 / n_storages, 0.01) * total * rng.uniform(0.5, 1.5), rng.uniform(0.88, 0.97)
        limits = {"charge_mw": mw, "discharge_mw": mw, "eta_charge": eta, "eta_discharge": eta}
        sdp.create_storage(net, buses[index % len(buses)], mw * rng.uniform(2, 6), **limits)
    return net
