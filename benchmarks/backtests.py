"""Policies fitted on one stretch of real history and replayed on the next: python benchmarks/backtests.py [NAME ...]"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_sdp as sdp

DATA = Path(__file__).parents[2] / "shared" / "data"
OTHERS = ("perfect_foresight", "mean_forecast", "forecast_schedule")


def denmark():
    """A battery on East Denmark's imbalance price of 2020, with the day-ahead price as its forecast."""
    prices = pd.read_csv(DATA / "prices" / "dk2_2019_2020.csv", index_col=0, parse_dates=True).tz_convert("CET")
    prices = prices.asfreq("h").interpolate()
    forecast, actual = prices["day_ahead_eur_per_mwh"], prices["imbalance_eur_per_mwh"]

    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    sdp.add_profiles(net, forecast.loc["2020"].to_frame("day ahead"))
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus), "cost", profile="day ahead", noise="error", additive=True)
    ratings = {"charge_mw": 0.5, "discharge_mw": 0.5, "eta_charge": 0.9, "eta_discharge": 0.9}
    sdp.create_storage(net, bus, 1, wear_eur_per_mwh=10, **ratings)
    fit = sdp.fit_noise(net, "error", forecast.loc["2019"], actual.loc["2019"], additive=True, stage_hours=1)
    return net, fit, [fit.observe(forecast.loc["2020"], actual.loc["2020"])], {"stage_hours": 1, "horizon": "finite"}


def merced():
    """A reservoir on the Merced River beside thermal units, for the water years from October 1999 to 2013."""
    flow = pd.read_csv(DATA / "inflow" / "merced_daily_1965_2013.csv", index_col=0, parse_dates=True).squeeze()
    past = flow.loc[:"1999-09"]
    normal = past.groupby(past.index.dayofyear).mean()
    normal = pd.concat([normal] * 3).rolling(15, center=True).mean().iloc[len(normal) : -len(normal)]
    forecast = pd.Series(normal[flow.index.dayofyear].to_numpy(), flow.index)

    # A m3/s gives 1 MW, and the mean flow is about 10. The reservoir holds half of a mean year's.
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 110)
    pp.create_load(net, bus, 14)
    for max_mw, price in ((4, 30), (4, 70), (6, 200)):
        unit = pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=max_mw, controllable=True, slack=price == 30)
        pp.create_poly_cost(net, unit, "gen", price)
    sdp.add_profiles(net, forecast.loc["2000-10-01":].iloc[:364].to_frame("normal flow"))
    reservoir = sdp.create_storage(net, bus, 45_000, charge_mw=0, discharge_mw=14)
    sdp.link(net, "storage", reservoir, "inflow_mw", profile="normal flow", noise="error")
    fit = sdp.fit_noise(net, "error", forecast, past, stage_hours=168)
    years = [flow.loc[f"{year}-10-01" :].iloc[:364].to_numpy() for year in range(1999, 2013)]
    observed = [pd.DataFrame({"error": year / net.sdp_profile["normal flow"]}) for year in years]
    return net, fit, observed, {"stage_hours": 168, "horizon": "finite", "end_value_eur_per_mwh": 70}


def savings(net, observed, settings):
    """The promised saving, and each policy's mean saving on the history."""
    sdp.run_sdp(net, n_paths=1, **settings)
    cost = sdp.compare(net, observed=observed)["cost_eur"]
    return net.res_sdp_summary["storage_saving_eur"][0], cost["no_storage"] - cost


def report(study):
    net, fit, observed, settings = study()
    print(f"{study.__doc__}\n{fit}\n\n| Policy | Promised | Saved | Of perfect foresight |\n|---|---|---|---|")
    promise, saved = savings(net, observed, settings)
    rows = {"with memory": (promise, saved["policy"])}
    bands = np.array_split(np.sort(fit.errors.dropna()), 20)
    sdp.create_discrete_noise(net, {fit.name: [band.mean() for band in bands]})
    promise, without = savings(net, observed, settings)
    rows["independent errors"] = promise, without["policy"]
    rows |= {name: (np.nan, saved[name]) for name in OTHERS}
    for name, (promise, saving) in rows.items():
        print(f"| {name} | {promise:,.0f} | {saving:,.0f} | {saving / saved['perfect_foresight']:.1%} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sdp.StudyWarning)
    for name in sys.argv[1:] or ("denmark", "merced"):
        report({"denmark": denmark, "merced": merced}[name])
