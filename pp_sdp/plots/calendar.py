"""Draw views of one series that is too long for a line over time: by month, on a typical day, and by day and hour."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_sdp.plots.series import band, line
from pp_sdp.plots.style import BLUE, GREY, arrows, axes, colour_bar, colour_range, legend, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TICKS = 6


def plot_months(table: pd.DataFrame, heading: str, unit: str, *, ax: "Axes") -> "Axes":
    """Draw a bar for each row of `table`, which is a month, and each of its one or two columns."""
    ax = axes(ax, heading, ylabel=unit)
    x = np.arange(len(table))
    width = 0.8 / table.shape[1]
    colours = (GREY, BLUE)[-table.shape[1] :]
    bars = [
        ax.bar(x - 0.4 + (number + 0.5) * width, values, width, color=colour, label=short(str(name)))
        for number, ((name, values), colour) in enumerate(zip(table.items(), colours, strict=True))
    ]
    ticks = x[:: 1 + (len(x) - 1) // _MAX_TICKS]
    ax.set_xticks(ticks, [label.replace(" ", "\n") for label in table.index[ticks]])
    ax.yaxis.set_major_formatter("{x:,.12g}")
    if len(bars) > 1:
        legend(ax, bars)
    return ax


def plot_typical_day(series: pd.Series, heading: str, unit: str, *, ax: "Axes") -> "Axes":
    """Draw the mean over the days at each time of day, and the range that holds most days."""
    days = by_day(series)
    ax = axes(ax, heading, ylabel=unit)
    x = day_axis(ax, len(days))
    low, high = days.quantile([0.1, 0.9], axis=1).to_numpy()
    most_days = band(ax, x, low, high, "Eight days in ten", color=BLUE, alpha=0.2)
    legend(ax, [line(ax, x, days.mean(axis=1).to_numpy(), "Mean", BLUE), most_days])
    return ax


def plot_days(series: pd.Series, heading: str, unit: str, is_dated: bool, *, ax: "Axes") -> "Axes":
    """Draw a map with a column for each day and a row for each time of day. Two signs get two colours."""
    days = by_day(series)
    ax = axes(ax, heading, "" if is_dated else "Day of the study", "Hour of the day")
    low, high = colour_range(series.to_numpy())
    has_two_signs = min(-low, high) > 0.25 * max(-low, high)
    if has_two_signs:
        high = max(-low, high)
        low = -high
    palette = "RdBu_r" if has_two_signs else "YlGnBu"
    corners = (0, days.shape[1], 0, 24)
    image = ax.imshow(days, palette, vmin=low, vmax=high, aspect="auto", origin="lower", extent=corners)
    image.set_interpolation("nearest")
    colour_bar(ax, image, unit, extend=arrows(series.min() < low, series.max() > high))
    ax.set_yticks(range(0, 25, 6))
    ax.grid(False)
    if is_dated:
        _date_ticks(ax, pd.DatetimeIndex(days.columns))
    return ax


def by_day(series: pd.Series) -> pd.DataFrame:
    """Return a row for each time of day and a column for each day. An hour that the clock repeats counts as one."""
    clock = pd.DatetimeIndex(series.index).tz_localize(None)
    day = clock.normalize()
    step = series.index[1] - series.index[0]
    return series.groupby([(clock - day) // step, day]).mean().unstack()


def day_axis(ax: "Axes", n_steps: int) -> np.ndarray:
    """Make the x axis show one day. Return where its steps begin, and the last ends."""
    ax.set_xlabel("Hour of the day")
    ax.set_xlim(0, 24)
    ax.set_xticks(range(0, 25, 3))
    return np.linspace(0, 24, n_steps + 1)


def _date_ticks(ax: "Axes", days: pd.DatetimeIndex) -> None:
    firsts = np.flatnonzero(days.day == 1)
    by_month = len(firsts) > 2
    ticks = firsts if by_month else np.flatnonzero(days.dayofweek == 0)
    ticks = ticks[:: 1 + (len(ticks) - 1) // _MAX_TICKS]
    ax.set_xticks(ticks, days[ticks].strftime("%b\n%Y" if by_month else "%d\n%b"))
