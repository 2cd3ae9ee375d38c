"""Draw the net as a map of prices or profits, with its congestion."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError
from pp_sdp.plots.layout import connections, positions
from pp_sdp.plots.style import GREY, INK, RED, arrows, axes, characters_across, colour_bar, colour_range, legend, short
from pp_sdp.results.reading import by_step, congestion, has, summary, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_NAMED = 6


def plot_price_map(net: pandapowerNet, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the net with each bus coloured by its mean price, in EUR/MWh, and mark congested branches and storages.

    Buses stand at their geodata. A net without any is laid out from its graph.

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
    return _bus_map(net, by_step(net, "bus", "lam_p").mean(), "Mean price by bus", "Price (EUR/MWh)", ax)


def plot_sites(net: pandapowerNet, sites: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the net with each bus coloured by what a new storage would earn there, in EUR for each MW and year.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    sites : DataFrame
        From `site_storage`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    summary(net)
    column = "profit_eur_per_mw_year"
    if not isinstance(sites, pd.DataFrame) or column not in sites or not sites.index.isin(net.bus.index).all():
        raise InputError("sites is not a table of this net's buses. Give the result of site_storage.")
    return _bus_map(net, sites[column].dropna(), "Profit of a new storage by bus", "EUR for each MW and year", ax)


def _bus_map(net: pandapowerNet, values: pd.Series, heading: str, unit: str, ax: "Axes | None") -> "Axes":
    from matplotlib.collections import LineCollection

    congested = congestion(net)["steps_percent"].to_dict()
    links = [link for link in connections(net) if link[1] in values.index and link[2] in values.index]
    points, is_geodata = positions(net, [link[1:] for link in links])
    ax = axes(ax, heading + ("" if is_geodata else " (schematic layout)"))
    size = float(np.clip(80 * characters_across(ax) / len(values), 13, 170))  # of a bus, in square points
    segments = [np.array([points[start], points[end]]) for _, start, end in links]
    ax.add_collection(LineCollection(segments, colors=GREY, linewidths=0.4 + size / 170, zorder=1))

    handles: list[Any] = []
    if tight := [
        (segment, congested[link[0]]) for segment, link in zip(segments, links, strict=True) if link[0] in congested
    ]:
        widths, label = [2 + 3 * share / 100 for _, share in tight], "Congested, wider where more often"
        # On a crowded map the buses would hide short branches.
        style: dict[str, Any] = {"colors": RED, "capstyle": "round", "zorder": 2 if size > 30 else 5}
        handles.append(
            ax.add_collection(LineCollection([s for s, _ in tight], linewidths=widths, label=label, **style))
        )
        # A transformer's two buses often have the same geodata, which leaves no line to see.
        for x, y in (start for (start, end), _ in tight if np.allclose(start, end, rtol=1e-9)):
            ax.scatter(x, y, 3 * size + 40, facecolors="none", edgecolors=RED, linewidths=2.5, zorder=5)
    low, high = colour_range(values.to_numpy())
    x, y = np.array([points[bus] for bus in values.index]).T
    rim: dict[str, Any] = {"edgecolors": "white", "linewidths": size / 170}
    buses = ax.scatter(x, y, size, values.to_numpy(), cmap="viridis", vmin=low, vmax=high, zorder=4, **rim)
    colour_bar(ax, buses, unit, extend=arrows(values.min() < low, values.max() > high))
    if has(net, "smv"):
        sites = net.storage["bus"].reindex(net.res_sdp_smv["storage"].unique())
        x, y = np.array([points[bus] for bus in sites]).T
        rim = {"facecolors": "none", "edgecolors": INK, "linewidths": 0.5 + size / 300}
        handles.append(ax.scatter(x, y, 1.5 * size + 12, marker="s", zorder=3, label="Storage", **rim))

    # Names take room, so a larger net has only those of its two extremes.
    for bus in values.index if len(values) <= _MAX_NAMED else {values.idxmin(), values.idxmax()}:
        text = f"{short(title(net, 'bus', bus))}\n{values[bus]:,.{2 * (high < 1000)}f}"
        style = {"ha": "center", "va": "bottom", "fontsize": "x-small", "parse_math": False, "zorder": 6}
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}
        ax.annotate(text, tuple(points[bus]), (0, 11), textcoords="offset points", bbox=box, **style)
    ax.margins(0.14 if len(values) <= _MAX_NAMED else 0.1)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    if handles:
        legend(ax, handles, below=0.5)
    return ax
