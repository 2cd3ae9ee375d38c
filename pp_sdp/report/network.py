"""Write the report's parts on prices, on the network's limits, and on the units."""

import numpy as np
import pandas as pd

from pp_sdp import plots
from pp_sdp.inputs.tables import texts
from pp_sdp.plots.calendar import plot_days, plot_typical_day
from pp_sdp.plots.units import plot_typical_dispatch
from pp_sdp.report.markup import MAX_ROWS, figure, grid, paragraph, table
from pp_sdp.report.study import Study
from pp_sdp.report.words import count, number
from pp_sdp.results.reading import BRANCHES, by_step, congestion, earnings, has, mention, title

_AT_THE_LIMIT_PU = 0.001
_N_BUSES = 10
_N_UNITS = 20
_PRICE = "Price (EUR/MWh)"


def price_part(study: Study) -> str:
    net = study.net
    prices = study.by_time("bus", "lam_p")
    means = prices.mean()
    text = paragraph(
        "A nodal price is the cost of supplying one more MWh at a bus.",
        f"The mean over all buses and steps is {number(means.mean())} EUR/MWh.",
        "The figures show the dearest and the cheapest bus." * study.prices_differ,
    )
    views = []
    for bus in dict.fromkeys([means.idxmax(), means.idxmin()]) if study.prices_differ else [means.idxmax()]:
        heading = f"Price at {mention(net, 'bus', bus)}" if study.prices_differ else "Price"
        if study.is_long:
            views.append(figure(plot_typical_day, prices[bus], f"{heading} on a typical day", _PRICE))
            views.append(figure(plot_days, prices[bus], f"{heading} by day and hour", _PRICE, study.is_dated))
        else:
            views.append(figure(plots.plot_prices, net, bus, caption=heading))
    return text + grid([*views, figure(plots.plot_price_duration, net)])


def network_part(study: Study) -> str:
    net = study.net
    congested = congestion(net)
    if not (study.prices_differ or len(congested) or study.saved.settings.is_ac):
        return paragraph("No branch limits the operation, so every bus has the same price.")
    text = _branches(study, congested) if len(congested) else paragraph("No branch is at its limit.")
    views = [figure(plots.plot_price_map, net, height=3.8)] if study.prices_differ else []
    views += [_loading(study)] if len(congested) and _loadings(study).size else []
    if study.saved.settings.is_ac and net.res_sdp_bus["vm_pu"].notna().any():
        text += _voltage_limits(study)
        views += [*_voltages(study), figure(plots.plot_voltage_profile, net)]
    return text + grid(views) + (_dearest_buses(study) if study.prices_differ else "")


def unit_part(study: Study) -> str:
    net = study.net
    views = [figure(plot_typical_dispatch if study.is_long else plots.plot_dispatch, net, height=3.8)]
    earned = earnings(net)
    if not len(earned):
        return grid(views)
    views.append(figure(plots.plot_revenue, net, height=3.8))
    rows = [[title(net, *key), revenue, cost, revenue - cost] for key, revenue, cost in earned[:_N_UNITS].itertuples()]
    heads = ["Unit", "Revenue", "Operating cost", "Margin"]
    text = "Revenue is energy sold less energy bought, at nodal prices. Unlike a storage's earnings, it leaves out "
    text += "reserves, discounting and the worth of any change in level."
    return (
        grid(views)
        + paragraph(text)
        + table("The units' accounts in EUR, by the size of their revenue", heads, rows, len(earned))
    )


def _branches(study: Study, congested: pd.DataFrame) -> str:
    net = study.net
    rows = [[title(net, *key), *values] for key, *values in congested[:MAX_ROWS].itertuples()]
    heads = ["Branch", "Steps at the limit (%)", "Mean shadow price (EUR/MWh)"]
    if "sdp_outage" in net:
        heads.append("Mostly after the outage of")
        rows = [[*row, _binding_outage(study, *key)] for row, key in zip(rows, congested.index, strict=False)]
    where = "" if study.is_certain else " A step counts if the limit binds in any scenario."
    text = f"The operation is limited by {count(len(congested), 'branch', 'branches')}. A shadow price is what one "
    text += f"more MW of a limit would save in an hour.{where}"
    return paragraph(text) + table("Limiting branches, the dearest first", heads, rows, len(congested))


def _binding_outage(study: Study, element: str, label: int) -> str:
    results = study.net[f"res_sdp_{element}"]
    outages = pd.Series(texts(results[results[element] == label], "binding_outage")).dropna()
    if outages.empty:
        return "\N{EN DASH}"
    part, lost = outages.mode()[0].split()
    return title(study.net, "trafo3w" if part.startswith("trafo3w") else part, int(lost))


def _loadings(study: Study) -> pd.DataFrame:
    tables = [study.by_time(name, "loading_percent") for name in BRANCHES if has(study.net, name)]
    return pd.concat(tables, axis=1)


def _loading(study: Study) -> str:
    if not study.is_long:
        return figure(plots.plot_loading, study.net, height=3.8)
    highest = _loadings(study).max(axis=1)
    return figure(plot_days, highest, "Highest loading by day and hour", "Loading (%)", study.is_dated)


def _voltages(study: Study) -> list[str]:
    if not study.is_long:
        return [figure(plots.plot_voltages, study.net, height=3.8)]
    vm_pu = study.net.res_sdp_bus.groupby("step")["vm_pu"]
    return [
        figure(
            plot_days, values.set_axis(study.times).dropna(), f"{word} voltage by day and hour", "p.u.", study.is_dated
        )
        for word, values in (("Highest", vm_pu.max()), ("Lowest", vm_pu.min()))
    ]


def _voltage_limits(study: Study) -> str:
    net = study.net
    results = net.res_sdp_bus
    limits = net.bus.reindex(index=results["bus"], columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    low, high = limits.to_numpy().T
    room = np.fmin(results["vm_pu_q05"] - low, high - results["vm_pu_q95"])
    is_at_limit = (room < _AT_THE_LIMIT_PU) & (low != high)  # a slack's limits often only repeat its set point
    by_bus = results.assign(at_limit=100 * is_at_limit).groupby("bus")
    found = by_bus.agg({"at_limit": "mean", "vm_pu_q05": "min", "vm_pu_q95": "max"}).query("at_limit > 0")
    if found.empty:
        return paragraph("No voltage is at its limit.")
    found = found.sort_values("at_limit", ascending=False, kind="stable")
    rows = [
        [title(net, "bus", bus), share, f"{lowest:.3f}", f"{highest:.3f}"]
        for bus, share, lowest, highest in found[:_N_BUSES].itertuples()
    ]
    heads = ["Bus", "Steps at the limit (%)", "Lowest (p.u.)", "Highest (p.u.)"]
    return table("Buses whose voltage reaches a limit", heads, rows, len(found))


def _dearest_buses(study: Study) -> str:
    prices = by_step(study.net, "bus", "lam_p")
    found = prices.agg(["mean", "min", "max"]).T.sort_values("mean", ascending=False, kind="stable")
    caption = "Prices in EUR/MWh, the dearest bus first"
    if len(found) > _N_BUSES:
        found = pd.concat([found.head(_N_BUSES // 2), found.tail(_N_BUSES // 2)])
        caption = f"Prices in EUR/MWh at the dearest and the cheapest of {prices.shape[1]:,} buses"
    rows = [[title(study.net, "bus", bus), *values] for bus, *values in found.itertuples()]
    return table(caption, ["Bus", "Mean", "Lowest step", "Highest step"], rows)
