"""Draw series over time: the axis, lines of steps, and fans of quantiles."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.inputs.tables import as_text, get_table
from pp_sdp.plots.style import COLOURS, GREY, INK, MAX_VECTOR_POINTS, axes, characters_across, legend, short
from pp_sdp.results.reading import is_dated, step_hours, step_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MAX_HOURS = 1000  # a longer study without dates is drawn over days


def time_axis(ax: "Axes", net: pandapowerNet, start: str, n_steps: int) -> np.ndarray:
    """Make the x axis show dates, or hours for a study without any. Return where steps begin, and the last ends."""
    from matplotlib import dates

    axis, edges = get_table(net, "sdp_axis"), np.arange(n_steps + 1) * step_hours(net)
    if is_dated(net):
        first = pd.Timestamp(start)
        with suppress(KeyError, TypeError, ValueError):  # without a zone by name, the stamp's own offset serves
            first = first.tz_convert(as_text(axis["time_zone"].iloc[0]) or first.tz)
        zone, edges = first.tz or dt.UTC, dates.date2num(first) + edges / 24
        most = int(np.clip(characters_across(ax) / 9, 7, 9))
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=most)
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(locator)
        formats = ["%Y", "%b", "%a %d", "%H:%M", "%H:%M", "%S"]
        zeros = ["", "%b %Y", "%d %b", "%a %d", "%H:%M", "%H:%M"]
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, formats, None, zeros, False))
        ax.set_xlabel(f"Time, from {first:%d %b %Y %H:%M %Z}".strip())
    elif edges[-1] > _MAX_HOURS:
        edges = edges / 24
        ax.set_xlabel("Time (days)")
    else:
        ax.set_xlabel("Time (h)")
    ax.set_xlim(edges[0], edges[-1])
    return edges


def plot_series(net: pandapowerNet, table: pd.DataFrame, heading: str, unit: str, *, ax: "Axes") -> "Axes":
    """Draw a line for each column of `table`, whose rows divide the simulated steps evenly."""
    ax = axes(ax, heading, ylabel=unit)
    times = step_times(net)
    edges = time_axis(ax, net, times[0].isoformat(), len(times))
    x = np.linspace(edges[0], edges[-1], len(table) + 1)
    legend(ax, lines(ax, x, [(short(str(name)), values.to_numpy()) for name, values in table.items()]))
    return ax


def line(ax: "Axes", x: np.ndarray, y: np.ndarray, label: str, colour: Any, **style: Any) -> "Line2D":
    """A value for each step is drawn as stairs, and one for each edge as a line through them."""
    style = {"linewidth": 1.5 if len(x) < MAX_VECTOR_POINTS else 0.6} | style
    drawstyle = "steps-post" if len(y) < len(x) else "default"
    return ax.plot(x, _to_edges(x, y), drawstyle=drawstyle, label=label, color=colour, **style)[0]


def band(ax: "Axes", x: np.ndarray, low: np.ndarray, high: np.ndarray, label: str, **style: Any) -> Any:
    style = {
        "linewidth": 0,
        "rasterized": len(x) > MAX_VECTOR_POINTS,
        "step": "post" if len(low) < len(x) else None,
    } | style
    return ax.fill_between(x, _to_edges(x, low), _to_edges(x, high), label=label, **style)


def fan(ax: "Axes", x: np.ndarray, mean: np.ndarray, quantiles: Sequence[np.ndarray], colour: str) -> None:
    """`quantiles` are those at 5, 25, 50, 75 and 95%. Without any spread it is one line, which needs no legend."""
    q05, q25, q50, q75, q95 = quantiles
    if np.allclose(q05, q95, equal_nan=True) and np.allclose(q50, mean, equal_nan=True):
        line(ax, x, mean, "Mean", colour)
        return
    outer = band(ax, x, q05, q95, "5 to 95%", color=colour, alpha=0.2)
    inner = band(ax, x, q25, q75, "25 to 75%", color=colour, alpha=0.4)
    median = line(ax, x, q50, "Median", colour)
    legend(ax, [line(ax, x, mean, "Mean", INK, linewidth=0.7 * median.get_linewidth()), median, inner, outer])


def lines(ax: "Axes", x: np.ndarray, series: Sequence[tuple[str, np.ndarray]], smooth: bool = False) -> list[Any]:
    """Earlier lines are wider, so that lines that coincide all show. Long series are thin, unless `smooth`."""
    widths = np.linspace(min(1.2 + 0.6 * (len(series) - 1), 2.6), 1.2, len(series))
    widths *= 1 if smooth or len(x) < MAX_VECTOR_POINTS else 0.5
    return [
        line(ax, x, y, label, colour, linewidth=width, linestyle=dashes)
        for (label, y), width, (colour, dashes) in zip(series, widths, _pens(), strict=False)
    ]


def spread(ax: "Axes", x: np.ndarray, values: np.ndarray, what: str) -> list[Any]:
    """Draw the range of more series (the columns of `values`) than lines could show."""
    least, low, high, most = np.percentile(values, [0, 25, 75, 100], axis=1)
    return [
        band(ax, x, least, most, f"All {values.shape[1]:,} {what}", color=GREY, alpha=0.25),
        band(ax, x, low, high, "The middle half of them", color=GREY, alpha=0.6),
    ]


def _pens() -> Iterator[tuple[str, str]]:
    while True:
        yield from ((colour, dashes) for dashes in ("-", "--", ":") for colour in COLOURS)


def _to_edges(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.append(y, y[-1]) if len(y) < len(x) else y
