"""Draw nodal prices over time, and their duration curves."""

from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.plots.series import fan, lines, spread, time_axis
from pp_sdp.plots.style import BLUE, COLOURS, axes, legend, price_scale, short
from pp_sdp.results.reading import by_step, chosen, mention, title
from pp_sdp.study.statistics import QUANTILES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRICE = "Price (EUR/MWh)"
_QUANTILE_SHARES = (0.15, 0.225, 0.25, 0.225, 0.15)  # of the paths that lie nearest to each quantile


def plot_prices(net: pandapowerNet, bus: int | Iterable[int] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw nodal prices over time, in EUR/MWh.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    bus : int or list of int, optional
        One label gives that bus's fan over the paths, and a list the mean price of each. By default all buses: a line
        for each distinct price, or their range where there are more than six.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    prices = by_step(net, "bus", "lam_p")
    shown, is_all = _buses(net, prices, bus)
    single = isinstance(bus, Integral)
    ax = axes(ax, f"Price at {short(mention(net, 'bus', shown[0][1]))}" if single else "Mean prices", ylabel=_PRICE)
    x = time_axis(ax, net, net.res_sdp_bus["time"].iloc[0], len(prices))
    if single:
        quantiles = [by_step(net, "bus", f"lam_p_{name}")[bus].to_numpy() for name in QUANTILES]
        fan(ax, x, prices[bus].to_numpy(), quantiles, BLUE)
        price_scale(ax, np.array([prices[bus], *quantiles]))
        return ax
    bands = [] if is_all else spread(ax, x, prices.to_numpy(), "buses")
    legend(ax, lines(ax, x, [(text, prices[label].to_numpy()) for text, label in shown]) + bands)
    price_scale(ax, prices[[label for _, label in shown] if is_all else prices.columns].to_numpy())
    return ax


def plot_price_duration(
    net: pandapowerNet, bus: int | Iterable[int] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the share of time for which each price, in EUR/MWh, is exceeded, over all steps and paths.

    A step's five quantiles stand in for its paths, so a price that fewer than 5% of a step's paths reach is missed.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    bus : int or list of int, optional
        By default a curve for each distinct price; of more than six, the dearest, the median and the cheapest bus.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    prices = by_step(net, "bus", "lam_p")
    shown = _buses(net, prices, bus)[0]
    ax = axes(ax, "Price duration", "Share of time (%)", _PRICE)
    quantiles = [by_step(net, "bus", f"lam_p_{name}") for name in QUANTILES]
    weights = np.repeat(_QUANTILE_SHARES, len(prices)) * 100 / len(prices)
    samples = np.array([np.concatenate([quantile[label] for quantile in quantiles]) for _, label in shown])
    # One axis for all curves: the shares at which any of them steps.
    orders = np.argsort(-samples, axis=1)
    ends = np.cumsum(weights[orders], axis=1).round(9)
    x = np.union1d(0, ends)
    curves = [
        (text, sample[order][np.searchsorted(end, x[1:])])
        for (text, _), sample, order, end in zip(shown, samples, orders, ends, strict=True)
    ]
    legend(ax, lines(ax, x, curves, smooth=True))
    ax.set_xlim(0, 100)
    price_scale(ax, samples)
    return ax


def _buses(net: pandapowerNet, prices: pd.DataFrame, bus: object) -> tuple[list[tuple[str, int]], bool]:
    """Return the text and the bus of each line to draw, and whether those show every price asked for."""
    if bus is not None:
        return [(short(title(net, "bus", label)), label) for label in chosen("bus", bus, prices.columns)], True
    groups: dict[bytes, list[int]] = {}
    for label, price in prices.items():
        groups.setdefault((price.to_numpy().round(4) + 0.0).tobytes(), []).append(label)
    if len(groups) <= len(COLOURS):
        return [(_group_text(net, group, prices.shape[1]), group[0]) for group in groups.values()], True
    order = prices.mean().sort_values(kind="stable").index
    picks = {"cheapest": order[0], "dearest": order[-1], "median": order[len(order) // 2]}
    return [(f"{short(title(net, 'bus', label))} ({word})", label) for word, label in picks.items()], False


def _group_text(net: pandapowerNet, group: list[int], n_buses: int) -> str:
    """Name a group of buses that have the same price."""
    if len(group) == 1:
        return short(title(net, "bus", group[0]))
    if len(group) == n_buses:
        return "Every bus"
    first, second = (short(mention(net, "bus", label)) for label in group[:2])
    return f"At {first} and {second}" if len(group) == 2 else f"At {len(group):,} buses, such as {first}"
