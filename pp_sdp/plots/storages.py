"""Draw storage levels, and the map of marginal values."""

from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import texts
from pp_sdp.plots.series import fan, line, lines, spread, time_axis
from pp_sdp.plots.style import (
    COLOURS,
    GREEN,
    INK,
    MAX_VECTOR_POINTS,
    arrows,
    axes,
    colour_bar,
    colour_range,
    legend,
    short,
)
from pp_sdp.results.reading import by_step, chosen, has, mention, summary, title
from pp_sdp.saved.labels import check_labels
from pp_sdp.saved.policy import load_policy
from pp_sdp.study.statistics import QUANTILES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOC = "State of charge (%)"
_N_COLOURS = 20


def plot_levels(net: pandapowerNet, storage: int | Iterable[int] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the state of charge over time, in percent.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    storage : int or list of int, optional
        One label gives that storage's fan over the paths, and a list the mean level of each. By default the fan of
        the only storage, a line for each of up to six, or the range of more.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    sizes, levels = capacities(net), _levels(net, "soc_percent")
    labels = list(levels.columns) if storage is None else chosen("storage", storage, levels.columns)
    single = isinstance(storage, Integral) or (storage is None and len(labels) == 1)
    ax = axes(ax, f"Level of {short(mention(net, 'storage', labels[0]))}" if single else "Mean levels", ylabel=_SOC)
    x = time_axis(ax, net, net.res_sdp_storage["time"].iloc[0], len(levels) - 1)
    if single:
        quantiles = [_levels(net, f"soc_percent_{name}")[labels[0]].to_numpy() for name in QUANTILES]
        fan(ax, x, levels[labels[0]].to_numpy(), quantiles, GREEN)
    elif storage is None and len(labels) > len(COLOURS):
        bands, total = spread(ax, x, levels.to_numpy(), "storages"), levels @ sizes / sizes.sum()
        legend(ax, [line(ax, x, total.to_numpy(), "Taken together", GREEN), *bands])
    else:
        legend(ax, lines(ax, x, [(short(title(net, "storage", n)), levels[n].to_numpy()) for n in labels]))
    ax.set_ylim(-2, 102)
    return ax


def plot_smv_map(
    net: pandapowerNet, storage: int | None = None, *, weather: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a storage's marginal value, in EUR/MWh, over time and state of charge, with its mean simulated level.

    The values are those at the start of each stage, with any other storages at their mean simulated levels.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    storage : int, optional
        By default the largest.
    weather : str, optional
        Under a Markov chain, the last type seen. By default the mean over the types.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    from matplotlib.patheffects import withStroke

    sizes = capacities(net)
    storage = sizes.index[0] if storage is None else chosen("storage", [storage], sorted(sizes.index))[0]
    if not sizes[storage]:
        raise InputError(f"Storage {storage} stores nothing, so it has no map. See res_sdp_storage.smv_eur_per_mwh.")
    table = net.res_sdp_smv[net.res_sdp_smv["storage"] == storage]
    values, note = _under_weather(net, table, weather)
    ax = axes(ax, f"Marginal value of {short(mention(net, 'storage', storage))}{note}", ylabel=_SOC)
    x = time_axis(ax, net, table["time"].iloc[0], table["step"].max())
    _paint(ax, x[values.index], values)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    if has(net, "storage") and len(x) < MAX_VECTOR_POINTS:  # a longer line would hide the map
        mean = _levels(net, "soc_percent")[storage].to_numpy()
        halo = [withStroke(linewidth=3.2, foreground="white")]
        legend(ax, [line(ax, x, mean, "Mean simulated level", INK, path_effects=halo)])
    ax.set_ylim(values.columns[0], values.columns[-1])
    return ax


def capacities(net: pandapowerNet) -> pd.Series:
    """Return the MWh of each storage that is optimised, the largest first."""
    summary(net)
    if not has(net, "smv"):
        raise InputError("The net has no storage that is optimised. Add one with create_storage, and run it again.")
    check_labels(net, "storage", net.res_sdp_smv["storage"].unique())
    return net.res_sdp_smv.groupby("storage")["e_mwh"].max().sort_values(ascending=False, kind="stable")


def _paint(ax: "Axes", x: np.ndarray, values: pd.DataFrame) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    smv = values.to_numpy().T
    low, high = colour_range(smv[:, :-1])  # the end value of a finite horizon may lie far from the rest
    noise = 1e-4 * (high - low)
    levels = np.array(MaxNLocator(_N_COLOURS, steps=[1, 2, 2.5, 5, 10]).tick_values(low + noise, high - noise))
    below, above = smv.min() < levels[0] - 2 * noise, smv.max() > levels[-1] + 2 * noise
    # Rounding must leave neither holes at the ends of the scale, nor speckles where a plateau lies on a boundary.
    smv = (smv - noise).clip(-np.inf if below else levels[0] + noise, np.inf if above else levels[-1])
    palette = colormaps["YlGnBu"].with_extremes(under="#fdbe85", over="#7a0177")  # values off the scale stand out
    colours = ax.contourf(x, values.columns, smv, levels, cmap=palette, extend=arrows(below, above))
    colours.set_rasterized(len(x) > MAX_VECTOR_POINTS)
    colour_bar(ax, colours, "Marginal value (EUR/MWh)")


def _levels(net: pandapowerNet, column: str) -> pd.DataFrame:
    """Return the level at the start of the study, and at the end of each step."""
    ends = by_step(net, "storage", column)
    start = pd.to_numeric(net.storage["soc_percent"]).reindex(ends.columns)
    return pd.DataFrame(np.vstack([start, ends]), columns=ends.columns).bfill()


def _under_weather(net: pandapowerNet, table: pd.DataFrame, weather: str | None) -> tuple[pd.DataFrame, str]:
    """Return the marginal values by step and state of charge, and what the title says of the weather."""
    weights, note = np.ones(len(table)), ""
    if "weather" in table:
        types = pd.Index(texts(table, "weather"))
        if weather is None:
            process = load_policy(net).problem.process
            last_seen = np.maximum(table["stage"].to_numpy() - 1, 0)
            weights = process.weather_shares[last_seen, pd.Index(process.types).get_indexer(types)]
            note = ", mean over the weather"
        else:
            weights = types == chosen("weather", str(weather), types.unique())[0]
            note = f", after {short(str(weather))}"
    elif weather is not None:
        raise InputError(f"weather is {weather!r}, but the net's weather is no Markov chain. Leave it out.")
    return (table["smv_eur_per_mwh"] * weights).groupby([table["step"], table["soc_percent"]]).sum().unstack(), note
