"""Draw fitted weather against its history."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from pp_sdp.plots.style import INK, axes, bright_to_dark, legend, short
from pp_sdp.uncertainty.distributions import Beta
from pp_sdp.uncertainty.fit.weather import WeatherFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_BINS = 25
_N_POINTS = 200


def plot_weather_fit(fit: WeatherFit, ax: "Axes | None" = None) -> "Axes":
    """Draw the measured clearness index, each weather type's share of the fitted density, and their sum.

    Parameters
    ----------
    fit : WeatherFit
        From `fit_weather`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    scaled = "clear sky" if fit.scale == 1 else f"({fit.scale:.2f} \N{MULTIPLICATION SIGN} clear sky)"
    ax = axes(ax, "Fitted weather", f"Clearness index: measured / {scaled}", "Density, weighted by\nclear-sky energy")
    bins = np.linspace(0, 1, _N_BINS + 1)
    heights = np.histogram(fit.stages["clearness"], bins, weights=fit.stages["weight"], density=True)[0]
    label = f"Measured: {len(fit.stages):,} stages of {fit.stage_hours:g} h"
    bars = ax.bar(bins[:-1], heights, 1 / _N_BINS, align="edge", color="0.86", edgecolor="white", label=label)

    edges = np.linspace(0, 1, _N_POINTS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    colours = bright_to_dark(len(fit.types))
    total, handles = np.zeros(_N_POINTS), []
    for (name, row), colour in zip(fit.types.iterrows(), colours, strict=True):
        density = row["share"] * np.diff(_cumulative(row["mean"], row["std"], edges)) * _N_POINTS
        total += density
        label = f"{short(name.capitalize())}: {row['mean']:.2f} ± {row['std']:.2f}"
        if len(fit.types) > 1:
            label += f", share {row['share']:.0%}, repeats {fit.transitions.loc[name, name]:.0%}"
        handles += ax.plot(centres, density, color=colour, linewidth=2, label=label)
        ax.fill_between(centres, density, color=colour, alpha=0.12, linewidth=0)
    if len(fit.types) > 1:
        handles += ax.plot(centres, total, color=INK, linewidth=1.2, linestyle="--", label="All types")

    # The ends are left out because a beta density may be infinite there.
    ax.set(xlim=(0, 1), ylim=(0, 1.08 * max(heights.max(), total[2:-2].max())))
    legend(ax, [*handles, bars], n_columns=2)
    return ax


def _cumulative(mean: float, std: float, x: np.ndarray) -> np.ndarray:
    if std == 0:
        return (x >= max(mean, x[1])).astype(float)
    return special.betainc(*Beta(mean, std, np.ones(1)).shape, x)
