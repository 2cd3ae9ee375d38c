"""Draw what the units produce and earn."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.model.components.units import SIGNS
from pp_sdp.plots.calendar import by_day, day_axis
from pp_sdp.plots.series import band, line, time_axis
from pp_sdp.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, axes, characters_across, legend, short
from pp_sdp.results.reading import by_step, earnings, has, step_times, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the bottom of the stack up: what the elements are called together, and a colour for each one shown alone.
_SOURCES = {
    "gen": ("Generators", (BLUE, SKY, "#003f63")),
    "ext_grid": ("External grids", (GREY, "#5f6368")),
    "sgen": ("Static generators", (ORANGE, "#F0E442", "#9c6b00")),
    "asymmetric_sgen": ("Asymmetric generators", ("#8c6d5a",)),
    "storage": ("Storages", (GREEN, "#7fd6bc")),
}
_MAX_BARS = 12

Layer = tuple[str, np.ndarray, str, float]  # its label, its power by step, its colour and its opacity


def plot_dispatch(net: pandapowerNet, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean power of each source, in MW, stacked against the demand. Charging and export lie below zero.

    Where there are many units of a kind, they are shown as one.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    demand, layers = _balance(net)
    ax = axes(ax, "Mean dispatch", ylabel="Power (MW)")
    _stack(ax, time_axis(ax, net, net.res_sdp_bus["time"].iloc[0], len(demand)), demand, layers)
    return ax


def plot_typical_dispatch(net: pandapowerNet, *, ax: "Axes") -> "Axes":
    """Draw what `plot_dispatch` does, for the mean over all days."""
    times = step_times(net)

    def typical(power: np.ndarray) -> np.ndarray:
        return by_day(pd.Series(np.broadcast_to(power, len(times)), times)).mean(axis=1).to_numpy()

    demand, layers = _balance(net)
    ax = axes(ax, "Dispatch on a typical day", ylabel="Power (MW)")
    typical_demand = typical(demand)
    x = day_axis(ax, len(typical_demand))
    _stack(ax, x, typical_demand, [(label, typical(power), colour, alpha) for label, power, colour, alpha in layers])
    return ax


def plot_revenue(net: pandapowerNet, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each unit's mean revenue at nodal prices beside its cost, in EUR over all steps.

    A storage's revenue is what it sells less what it buys. Loads are left out, and of many units the twelve
    largest are drawn.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    table = earnings(net)
    shown = table.head(_MAX_BARS).sort_values("revenue_eur", ascending=False, kind="stable")
    part = f": the {len(shown)} largest of {len(table):,}" if len(shown) < len(table) else ""
    ax = axes(ax, f"Revenue by unit{part}", "EUR over all steps")
    is_narrow = characters_across(ax) < 80
    y = np.arange(len(shown))
    revenue = ax.barh(y - 0.19, shown["revenue_eur"], 0.38, color=BLUE, label="Revenue")
    cost = ax.barh(y + 0.19, shown["cost_eur"], 0.38, color=GREY, label="Operating cost")
    ax.set_yticks(y, [short(title(net, *key), 22 if is_narrow else 40) for key in shown.index], parse_math=False)
    margin = 0.6 + max(0, 4 - len(shown)) / 2
    ax.set_ylim(len(shown) - 1 + margin, -margin)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=GREY, alpha=0.25, linewidth=0.6)
    ax.locator_params(axis="x", nbins=2 if is_narrow else 5)
    ax.xaxis.set_major_formatter("{x:,.12g}")
    legend(ax, [revenue, cost])
    return ax


def _balance(net: pandapowerNet) -> tuple[np.ndarray, list[Layer]]:
    """Return the demand by step, and what meets it."""
    shed = _total(net, "bus", "shed_mw")
    consumers = [name for name in SIGNS if name not in _SOURCES]
    demand = shed + _total(net, "dcline", "pl_mw") + sum(_total(net, name, "p_mw") for name in consumers)
    return demand, [
        *_sources(net),
        ("Load shed", shed, RED, 0.9),
        ("Surplus dumped", -_total(net, "bus", "dumped_mw"), PINK, 0.9),
        ("Curtailed", _total(net, "sgen", "curtailed_mw"), ORANGE, 0.22),
    ]


def _stack(ax: "Axes", x: np.ndarray, demand: np.ndarray, layers: list[Layer]) -> None:
    above = np.zeros(len(demand))
    below = np.zeros(len(demand))
    handles = []
    small = 1e-6 * max(np.abs(power).max() for _, power, _, _ in layers)
    for label, power, colour, alpha in layers:
        if np.abs(power).max() > small:
            base = np.where(power >= 0, above, below)
            handles.append(band(ax, x, base, base + power, label, color=colour, alpha=alpha))
            above = above + power.clip(min=0)
            below = below + power.clip(max=0)
    legend(ax, [line(ax, x, demand, "Demand", INK), *handles])


def _total(net: pandapowerNet, element: str, column: str) -> np.ndarray:
    if element != "bus" and not has(net, element):
        return np.zeros(1)
    return by_step(net, element, column).sum(axis=1).to_numpy()


def _sources(net: pandapowerNet) -> list[Layer]:
    layers = []
    for element, (together, colours) in _SOURCES.items():
        power = SIGNS[element] * by_step(net, element, "p_mw") if has(net, element) else pd.DataFrame()
        named = [(short(title(net, element, label)), values) for label, values in power.items()]
        if len(named) > len(colours):
            named = [(f"{together} ({len(named):,})", power.sum(axis=1))]
        layers += [(text, p.to_numpy(), colour, 0.9) for (text, p), colour in zip(named, cycle(colours))]
    return layers
