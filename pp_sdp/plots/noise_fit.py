"""Draw a noise with memory beside the errors that it was fitted to."""

from typing import TYPE_CHECKING

import numpy as np

from pp_sdp.errors import InputError
from pp_sdp.plots.style import BLUE, GREY, INK, axes, legend, short
from pp_sdp.uncertainty.distributions import Discrete
from pp_sdp.uncertainty.fit.noise import NoiseFit
from pp_sdp.uncertainty.memory import N_CLASSES, Memory, lag_correlation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_BINS = 60
_MOST_LAGS = 48
_DRAWN_PATHS = 40
_DRAWN_STAGES = 1500


def plot_noise_fit(fit: NoiseFit, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the measured errors beside the fit: their distribution on the left, and their memory on the right.

    Parameters
    ----------
    fit : NoiseFit
        From `fit_noise`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
        Its ``child_axes`` are the two panels.
    """
    if not isinstance(fit, NoiseFit):
        raise InputError(f"fit is of type {type(fit).__name__}. Give the result of fit_noise.")
    ax = axes(ax, f"The fit of {short(fit.name)}")
    ax.set_axis_off()
    errors = fit.errors.to_numpy()
    measured = errors[~np.isnan(errors)]
    memory = Memory((0,), (Discrete.of_sample(measured),), (1,), fit.persistence, N_CLASSES[0])

    kind = "Actual - forecast" if fit.additive else "Actual / forecast"
    left = axes(ax.inset_axes((0.03, 0.2, 0.42, 0.76)), "", kind, "Share of stages (%)")
    weights = np.full(len(measured), 100 / len(measured))
    bars = left.hist(measured, _N_BINS, weights=weights, color=GREY, log=True, label="Measured, and simulated")[2]
    on_the_axis = left.get_xaxis_transform()
    ticks = left.vlines(memory.class_values, 0, 0.07, BLUE, transform=on_the_axis, label="Classes, for solving")
    left.yaxis.set_major_formatter("{x:g}")
    legend(left, [bars[0], ticks], n_columns=1)  # type: ignore[index]

    right = axes(ax.inset_axes((0.57, 0.2, 0.43, 0.76)), "", "Hours apart", "Correlation")
    lags = np.arange(1, min(_MOST_LAGS, len(errors) // 4) + 1)
    uniform = np.random.default_rng(0).random((_DRAWN_PATHS, _DRAWN_STAGES)).clip(1e-12)
    gaps = np.full((_DRAWN_PATHS, _MOST_LAGS), np.nan)  # between the paths
    drawn = np.hstack([memory.draw(uniform, None)[..., 0], gaps]).ravel()
    hours = np.r_[0, lags] * fit.stage_hours
    lines = [
        right.plot(
            hours, [1, *(lag_correlation(series, lag) for lag in lags.tolist())], style, color=colour, label=label
        )[0]
        for series, style, colour, label in ((errors, ".", INK, "Measured"), (drawn, "-", BLUE, "Fitted"))
    ]
    legend(right, lines, n_columns=1)
    return ax
