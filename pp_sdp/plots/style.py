"""Define the look that all figures share. It is set on each axes, never in matplotlib's global settings."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pp_sdp.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

# Okabe and Ito's colours, which colour-blind readers tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY = COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
INK, GREY = "#262626", "#9aa0a6"
SIZE = (7.5, 3.8)  # inches
MAX_VECTOR_POINTS = 1000  # longer series are drawn as pixels, so that SVG and PDF files stay small
_MAX_CHARACTERS = 40


def axes(ax: "Axes | None", title: str, xlabel: str = "", ylabel: str = "") -> "Axes":
    """Label and style `ax`, or the axes of a new figure, and return them."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax is of type {type(ax).__name__}. Give one matplotlib Axes.")
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", parse_math=False)
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize="small")
    ax.grid(axis="y", color=GREY, alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def short(text: str, most: int = _MAX_CHARACTERS) -> str:
    """Return a user's name on one line, of a length that a figure can hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def characters_across(ax: "Axes") -> float:
    """Return about how many characters of a legend or of tick labels fit the width of the axes."""
    from matplotlib import rcParams

    inches = ax.figure.bbox.width / ax.figure.dpi * max(ax.get_position().width, 0.2)
    return 190 * inches / rcParams["font.size"]


def legend(ax: "Axes", handles: list[Any], below: float = 4.2, n_columns: int | None = None) -> None:
    """Draw a legend `below` lines under the axes, where it hides nothing."""
    labels = [handle.get_label() for handle in handles]
    n_columns = n_columns or max(1, int(characters_across(ax) / (max(map(len, labels)) + 8)))
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": below}
    box = ax.legend(handles, ["?"] * len(labels), ncols=n_columns, frameon=False, fontsize="small", **place)
    # Set afterwards, as matplotlib drops a label with a leading underscore and takes $ for mathematics.
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def bright_to_dark(count: int) -> np.ndarray:
    """Return colours for weather types, from the sunniest on."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("weather", (ORANGE, GREEN, BLUE))(np.linspace(0, 1, count))


def colour_range(values: np.ndarray) -> tuple[float, float]:
    """Return the ends of a colour scale. A few far values, such as scarcity prices, must not flatten the rest."""
    least, low, high, most = np.percentile(values, [0, 2, 98, 100])
    far = high - low if high - low > 1e-3 * (most - least) else np.inf
    low, high = low if low - least > far else least, high if most - high > far else most
    return (low - 1, high + 1) if high - low < 1e-4 * max(abs(high), 1) else (low, high)


def arrows(below: bool, above: bool) -> str:
    """Return matplotlib's word for the ends of a colour bar that values lie beyond."""
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def colour_bar(ax: "Axes", colours: "ScalarMappable", label: str, **options: Any) -> None:
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    low, high = colours.get_clim()
    # A tick beyond the scale would be drawn at its end, and mislabel that.
    ticks = [tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high]
    options |= {"ticks": ticks, "format": ScalarFormatter(useOffset=False)}
    bar = ax.figure.colorbar(colours, ax=ax, label=label, pad=0.02, aspect=30, **options)
    bar.ax.spines[:].set_visible(False)
    bar.minorticks_off()
    bar.ax.tick_params(color=GREY, labelsize="small")


def price_scale(ax: "Axes", prices: np.ndarray) -> None:
    """Make the axis logarithmic beyond the usual prices, if spikes would flatten those."""
    sizes = np.abs(prices[np.abs(prices) > 1e-6])
    if not len(sizes) or sizes.max() < 30 * np.median(sizes):
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view(scalex=False)
        return
    usual = 10 ** np.ceil(np.log10(np.median(sizes)))
    ax.set_yscale("symlog", linthresh=usual, linscale=2)
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.set_ylabel(f"{ax.get_ylabel()},\nlogarithmic beyond {usual:g}")
    ax.set_ylim(min(1.3 * np.nanmin(prices), 0) - 0.05 * usual, max(1.3 * np.nanmax(prices), 0.05 * usual))
