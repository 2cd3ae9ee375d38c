"""Draw figures of a study's inputs. They need no run."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.memories import read_remembering
from pp_sdp.convert.noise import read_definitions
from pp_sdp.convert.reader import Reader
from pp_sdp.convert.study import to_problem
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import as_text, get_table, texts
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.plots.series import fan, lines, time_axis
from pp_sdp.plots.style import COLOURS, ORANGE, axes, bright_to_dark, legend, short
from pp_sdp.results.reading import check_is_net, chosen, mention, step_hours
from pp_sdp.study.statistics import QUANTILES
from pp_sdp.uncertainty.distributions import Continuous, Discrete, pick
from pp_sdp.uncertainty.memory import N_CLASSES, Memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_DRAWS = 400


def plot_noise(net: pandapowerNet, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a noise's distribution under each weather type, with the points that stand in for it when solving.

    Parameters
    ----------
    net : pandapowerNet
    name : str, optional
        By default the net's first noise.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    reader = Reader(net)
    definitions = read_definitions(reader)
    reader.stop_on_faults()
    for fitted, noise in read_remembering(reader).items():
        if len(noise.history):  # its classes stand for its many errors
            classes = Memory((0,), (noise.distribution,), (1,), 0, N_CLASSES[0])
            definitions[None][fitted] = Discrete(classes.class_values, classes.shares), 0
    names = list(dict.fromkeys(name for by_name in definitions.values() for name in by_name))
    if not names:
        raise InputError("The net has no noise. Add one, with create_beta_noise or the like.")
    name = names[0] if name is None else chosen("name", str(name), names)[0]
    parts = [(weather, *by_name[name]) for weather, by_name in definitions.items() if name in by_name]
    parts.sort(key=lambda item: -item[1].discrete.mean[item[2]])
    kinds = sorted({"density" if isinstance(part, Continuous) else "probability" for _, part, _ in parts})
    heading = f"Distribution of {short(name)}" + (", and its points, sized by probability" * ("density" in kinds))
    ax = axes(
        ax, heading, "Factor, or amount added" if "sdp_memory" in net else "Factor", ", or ".join(kinds).capitalize()
    )

    handles, top = [], 0.0
    for (weather, part, column), colour in zip(parts, bright_to_dark(len(parts)), strict=True):
        points, where = np.unique(part.discrete.values[:, column], return_inverse=True)
        heights = chances = np.bincount(where, part.discrete.probabilities)
        mean = chances @ points
        std = np.sqrt(chances @ (points - mean) ** 2)
        decimals = 2 if std >= 0.05 else 4
        label = f"{short(weather or 'Any weather')}: mean {mean:.{decimals}f}, std {std:.{decimals}f}"
        handle: Any = None
        if isinstance(part, Continuous):
            low, high = part.quantile(np.array([1e-5, 1 - 1e-5]))[:, 0]
            x = np.linspace(low, high, 302)[1:-1]
            density = part.density(x)
            handle = ax.plot(x, density, color=colour, linewidth=2, label=label)[0]
            ax.fill_between(x, density, color=colour, alpha=0.12, linewidth=0)
            peak = density[3:-3].max()  # a beta density may be infinite at its ends
            heights, top = np.minimum(np.interp(points, x, density), peak), max(top, peak)
        ax.vlines(points, 0, heights, color=colour, linewidth=1)
        dots = ax.scatter(points, heights, 12 + 170 * chances, color=colour, edgecolor="white", zorder=3, label=label)
        handles.append(handle or dots)
        top = max(top, heights.max())
    ax.set_ylim(0, 1.1 * top)
    legend(ax, handles)
    return ax


def plot_profiles(net: pandapowerNet, names: str | Iterable[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw profiles over time, each in its own unit.

    Parameters
    ----------
    net : pandapowerNet
    names : str or list of str, optional
        By default the first six.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    check_is_net(net)
    table = get_table(net, "sdp_profile").rename(columns=as_text)
    known = [name for name in table.columns if name != "time"]
    if not known:
        raise InputError("The net has no profiles. Add some with add_profiles.")
    shown = known[: len(COLOURS)] if names is None else chosen("names", names, known)
    part = f": the first {len(shown)} of {len(known):,}" if names is None and shown != known else ""
    ax = axes(ax, f"Profiles{part}", ylabel="Value")
    x = time_axis(ax, net, table["time"].iloc[0], len(table))
    legend(ax, lines(ax, x, [(short(name), table[name].to_numpy(dtype=float)) for name in shown]))
    return ax


def plot_pv(net: pandapowerNet, sgen: int | Iterable[int] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the fan of available PV power, in MW, before any curtailment.

    Parameters
    ----------
    net : pandapowerNet
    sgen : int or list of int, optional
        The static generators to add up. By default those from `create_pv` and `set_pv`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    check_is_net(net)
    problem = to_problem(net, step_hours(net))[0]
    live = [label for element, label in Units.of(problem).keys if element == "sgen"]
    if sgen is None:
        sgen = [label for label, kind in zip(live, texts(net.sgen.loc[live], "sdp_pv"), strict=True) if kind]
        if not sgen:
            raise InputError("The net has no PV in service. Add some with create_pv, or give labels as sgen.")
    labels = chosen("sgen", sgen, live)
    mean, *quantiles = _available(problem, np.array([Units.of(problem).position["sgen", label] for label in labels]))
    which = short(mention(net, "sgen", labels[0])) if len(labels) == 1 else f"{len(labels):,} plants"
    ax = axes(ax, f"Available power of {which}", ylabel="Power (MW)")
    fan(ax, time_axis(ax, net, problem.times[0], len(mean)), mean, quantiles, ORANGE)
    return ax


def _available(problem: Problem, units: np.ndarray) -> np.ndarray:
    """Return the mean and the quantiles (rows) of the units' summed upper limits in each step, which is a stage."""
    process, most, cap = problem.process, Units.of(problem).max_mw[units], Units.of(problem).cap_mw[units]
    # The same evenly spread draws serve every step, so that the fan does not jitter.
    even = np.tile((np.arange(_N_DRAWS) + 0.5) / _N_DRAWS, (len(process.names) + 1, 1))
    u = np.random.default_rng(0).permuted(even, axis=1).T
    draws = {noise: noise.quantile(u[:, 1:]) for noises in set(process.by_weather) for noise in noises}
    power = np.empty((problem.n_stages, _N_DRAWS))
    for step, noises in enumerate(process.by_weather):
        noise = np.array([draws[noise] for noise in noises])[
            pick(process.weather_shares[step], u[:, 0]), np.arange(_N_DRAWS)
        ]
        drivers = problem.drivers.at(np.full((_N_DRAWS, 1), step), noise).power
        power[step] = np.minimum(most.at(drivers), cap.at(drivers)).sum(axis=(1, 2))
    if not np.isfinite(power).all():
        raise InputError("sgen: one of them has no upper limit, so there is no power to draw. Give it a max_p_mw.")
    return np.vstack([power.mean(axis=1), np.quantile(power, list(QUANTILES.values()), axis=1)])
