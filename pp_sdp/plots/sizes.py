"""Draw the net benefit of a storage over its size."""

from typing import TYPE_CHECKING

import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.plots.style import GREY, RED, axes, colour_bar, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["max_e_mwh", "power_mw", "net_benefit_eur_per_year"]


def plot_sizes(sizes: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the net benefit, in EUR a year, of each size that `size_storage` tried.

    Parameters
    ----------
    sizes : DataFrame
        From `size_storage`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(sizes, pd.DataFrame) or sizes.empty or not set(_COLUMNS) <= set(sizes):
        raise InputError("sizes is not a table of sizes. Give the result of size_storage.")
    energy, power, benefit = sizes[_COLUMNS].to_numpy(dtype=float).T
    best = benefit.argmax()
    ax = axes(ax, "Net benefit by size", "Capacity (MWh)", "Net benefit (EUR a year)")
    ax.axhline(0, color=GREY, linewidth=0.8)
    dots = ax.scatter(energy, benefit, 55, power, cmap="viridis", edgecolors="white", zorder=3)
    colour_bar(ax, dots, "Power (MW)")
    label = f"Best: {energy[best]:.3g} MWh and {power[best]:.3g} MW" if energy[best] else "Best: no storage"
    ring = ax.scatter(energy[best], benefit[best], 190, facecolors="none", edgecolors=RED, linewidths=1.8, label=label)
    ax.yaxis.set_major_formatter("{x:,.12g}")
    legend(ax, [ring])
    return ax
