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


def battery_and_hydrogen():
    """Four-bus `renewable` with a small battery and a large, lossy store."""
    net = sdp.networks.four_bus("renewable")
    sdp.set_storage(net, 0, 10, charge_mw=3, discharge_mw=3)
    sdp.create_storage(net, 1, 30, charge_mw=1.0, discharge_mw=0.6, eta_charge=0.7, eta_discharge=0.55)
    return net


def island(n_storages=10, seed=3):
    """Four-bus `renewable` with its energy spread over unlike batteries on two buses."""
    net = sdp.networks.four_bus("renewable")
    rng = np.random.default_rng(seed)
    shares = rng.uniform(0.5, 1.5, n_storages)
    sizes = net.storage.max_e_mwh[0] * shares / shares.sum()
    net.storage = net.storage.iloc[:0].copy()
    for number, mwh in enumerate(sizes):
        mw = mwh / rng.uniform(2, 10)
        eta = rng.uniform(0.88, 0.97)
        sdp.create_storage(net, 1 + number % 2, mwh, charge_mw=mw, discharge_mw=mw, eta_charge=eta, eta_discharge=eta)
    return net


def feeder(code="1-MV-rural--2-sw", start="2016-05-09", seed=1):
    """A SimBench week with unlike batteries, a fee on imports, and noise on price and output."""
    import simbench

    net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"
    sdp.import_simbench(net, start=start, days=7, step_hours=1)
    rng = np.random.default_rng(seed)
    for index in net.storage.index:
        mw = net.storage.max_e_mwh[index] / rng.uniform(1, 5)
        eta = rng.uniform(0.9, 0.97)
        sdp.set_storage(net, index, charge_mw=mw, discharge_mw=mw, eta_charge=eta, eta_discharge=eta)
    hour = np.arange(168)
    shape = 25 * np.cos(2 * np.pi * (hour - 20) / 24) + 15 * np.cos(4 * np.pi * (hour - 7.5) / 24)
    sdp.add_profiles(net, pd.DataFrame({"price": 70 + shape + rng.normal(0, 4, 168)}))
    sdp.create_discrete_noise(net, {"market": [0.75, 1, 1.25, 0.9, 1.1], "output": [1.2, 1, 0.6, 0.8, 1.4]})
    pp.create_pwl_cost(net, 0, "ext_grid", [[-100, 0, 0], [0, 100, 40]])
    sdp.link(net, "ext_grid", 0, "cost", profile="price", noise="market")
    net.sdp_pv["noise"] = "output"
    return net


def certain_batteries(n_storages=12, seed=0):
    """Unlike batteries at one price-taking bus, for a week of known prices."""
    net, rng, hour = pp.create_empty_network(), np.random.default_rng(seed), np.arange(168)
    bus = pp.create_bus(net, 20)
    price = 70 + 25 * np.cos(2 * np.pi * (hour - 20) / 24) + 15 * np.cos(4 * np.pi * (hour - 7.5) / 24)
    sdp.add_profiles(net, pd.DataFrame({"price": price + rng.normal(0, 8, 168)}), step_hours=1)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus, min_p_mw=-8, max_p_mw=8), "cost", profile="price")
    for _ in range(n_storages):
        mw, eta = rng.uniform(0.5, 1.5), rng.uniform(0.88, 0.97)
        limits = {"charge_mw": mw, "discharge_mw": mw, "eta_charge": eta, "eta_discharge": eta}
        sdp.create_storage(net, bus, mw * rng.uniform(1, 6), **limits)
    return net


def with_demand_noise(net):
    """A net of `week_on`, with one error on all its loads."""
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True, noise="demand error")
    sdp.create_normal_noise(net, "demand error", 1, 0.03, probabilities=[0.25, 0.5, 0.25])
    return net


def trader(n_hours):
    """A battery of 1 MW and 2 MWh on a price whose forecast error has memory."""
    hour = np.arange(n_hours)
    daily = 20 * np.cos(4 * np.pi * (hour - 19.5) / 24) + 10 * np.cos(2 * np.pi * (hour - 18) / 24)
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    sdp.add_profiles(net, pd.DataFrame({"spot": 80 + daily + 15 * np.cos(2 * np.pi * hour / 8760)}), step_hours=1)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus), "cost", profile="spot", noise="error")
    sdp.create_ar_noise(net, "error", 1, 0.3, 0.97)
    sdp.create_storage(net, bus, 2, charge_mw=1, discharge_mw=1, eta_charge=0.93, eta_discharge=0.93)
    return net


def commercial_site(days, step_hours=1, noisy=True):
    """Offices with PV and a battery, on a spot price with fees and a monthly peak charge, from 1 January."""
    times = pd.date_range("2025-01-01", periods=round(24 * days / step_hours), freq=pd.Timedelta(hours=step_hours))
    hour, rng = (times.hour + times.minute / 60).to_numpy(), np.random.default_rng(0)
    summer = (1 - np.cos(2 * np.pi * times.dayofyear.to_numpy() / 365)) / 2
    at_work = np.exp(-(((hour - 12.5) / 4.5) ** 4)) * np.where(times.dayofweek < 5, 1, 0.2)
    spot = 70 + 25 * np.cos(2 * np.pi * (hour - 20) / 24) + 15 * np.cos(4 * np.pi * (hour - 7.5) / 24)
    spot = spot + rng.normal(0, 5, len(times))
    profiles = {
        "demand": (0.25 + 0.6 * at_work) * rng.uniform(0.9, 1.1, len(times)),
        "clear_sky": (np.cos(np.pi * (hour - 12) / 12) - 0.5 + 0.6 * summer).clip(0) * 0.8,
        "buy": spot + 60,
        "sell": spot,
    }
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 0.4)
    sdp.add_profiles(net, pd.DataFrame(profiles, times))
    sdp.link(
        net, "load", pp.create_load(net, bus, 1), "p_mw", profile="demand", noise="demand error" if noisy else None
    )
    sdp.create_pv(net, bus, 0.8, profile="clear_sky", noise="clearness" if noisy else None)
    if noisy:
        outcomes = {"demand error": [1.1, 0.9, 1, 1.1, 0.9], "clearness": [0.3, 0.4, 0.6, 0.8, 0.9]}
        sdp.create_discrete_noise(net, outcomes)
    sdp.create_tariff(net, pp.create_ext_grid(net, bus), buy="buy", sell="sell", peak_eur_per_mw=12_000)
    sdp.create_storage(net, bus, 0.8, charge_mw=0.4, discharge_mw=0.4, eta_charge=0.95, eta_discharge=0.95)
    return net


RIVER = {
    "below": [2, 2, 3, 4, 5, None],
    "mwh": [400_000, 250_000, 120_000, 60_000, 30_000, 15_000],
    "turbine_mw": [90, 60, 170, 190, 200, 210],
    "mean_inflow_mw": [50, 35, 15, 10, 8, 6],
    "thermal": [(200, 25), (200, 60), (200, 120)],
    "shedding": 800,
}


def river_profiles():
    """By week: the demand, the shape of the inflow, and ten equally likely factors on it."""
    week = np.arange(52)
    shape = 0.25 + 3.2 * np.exp(-(((week - 21) / 4.5) ** 2)) + np.exp(-(((week - 39) / 6) ** 2))
    factors = np.exp(0.45 * np.linspace(-1.6, 1.6, 10))
    return 950 + 150 * np.cos(2 * np.pi * week / 52), shape / shape.mean(), factors / factors.mean()


def river():
    """Six reservoirs, two of them on tributaries, beside thermal units for 52 weeks."""
    demand, shape, factors = river_profiles()
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 220)
    sdp.add_profiles(net, pd.DataFrame({"demand": demand, "inflow": shape}), step_hours=168)
    load = pp.create_load(net, bus, 1, shedding_eur_per_mwh=RIVER["shedding"])
    sdp.link(net, "load", load, "p_mw", profile="demand")
    for max_mw, price in RIVER["thermal"]:
        pp.create_poly_cost(
            net, pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=max_mw, controllable=True), "gen", price
        )
    for mwh, mw, inflow in zip(RIVER["mwh"], RIVER["turbine_mw"], RIVER["mean_inflow_mw"], strict=True):
        sdp.create_storage(net, bus, mwh, charge_mw=0, discharge_mw=mw, inflow_mw=inflow, spill_eur_per_mwh=0.01)
    sdp.link(net, "storage", net.storage.index, "inflow_mw", profile="inflow", relative=True, noise="runoff")
    sdp.create_discrete_noise(net, {"runoff": factors})
    for upper, lower in enumerate(RIVER["below"][:-1]):
        sdp.create_cascade(net, upper, lower)
    return net
