"""Draw voltages over time and along the feeders, and the loading of the branches."""

from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import check_count
from pp_sdp.convert.ac_grid import NO_MAX_VM_PU
from pp_sdp.convert.study import to_grid
from pp_sdp.errors import InputError
from pp_sdp.plots.series import fan, lines, spread, time_axis
from pp_sdp.plots.style import BLUE, INK, ORANGE, axes, legend, short
from pp_sdp.results.reading import BRANCHES, by_step, chosen, has, is_dated, mention, simulated, step_times, title
from pp_sdp.study.statistics import QUANTILES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VOLTAGE = "Voltage (p.u.)"
_LIMIT_STYLE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}
_N_BRANCHES = 4  # that get a line of their own


def plot_voltages(net: pandapowerNet, bus: int | Iterable[int] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw voltages over time, in p.u., with their limits.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp` with ``formulation="linear_ac"``.
    bus : int or list of int, optional
        One label gives that bus's fan over the paths, and a list the mean voltage of each. By default the range of
        all buses, with those that have the highest and the lowest voltage.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    vm_pu = _voltages(net)
    extremes = [vm_pu.max().idxmax(), vm_pu.min().idxmin()]
    shown = list(dict.fromkeys(extremes)) if bus is None else chosen("bus", bus, vm_pu.columns)
    names = [short(title(net, "bus", label)) for label in shown]
    is_single = isinstance(bus, Integral)
    ax = axes(
        ax, f"Voltage at {short(mention(net, 'bus', shown[0]))}" if is_single else "Mean voltages", ylabel=_VOLTAGE
    )
    x = time_axis(ax, net, net.res_sdp_bus["time"].iloc[0], len(vm_pu))
    limits = _draw_voltage_limits(ax, net, vm_pu[shown])
    if is_single:
        quantiles = [by_step(net, "bus", f"vm_pu_{name}")[bus].to_numpy() for name in QUANTILES]
        fan(ax, x, vm_pu[bus].to_numpy(), quantiles, BLUE)
        return ax
    bands = spread(ax, x, vm_pu.to_numpy(), "buses") if bus is None else []
    series = [(name, vm_pu[label].to_numpy()) for name, label in zip(names, shown, strict=True)]
    legend(ax, lines(ax, x, series) + bands + limits)
    return ax


def plot_voltage_profile(net: pandapowerNet, step: int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean voltage, in p.u., against the length of line from the slack, in km.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp` with ``formulation="linear_ac"``.
    step : int, optional
        By default the steps with the highest and with the lowest voltage.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    vm_pu = _voltages(net)
    steps = list(dict.fromkeys([vm_pu.max(axis=1).idxmax(), vm_pu.min(axis=1).idxmin()]))
    if step is not None:
        steps = [check_count("step", step, 0, len(vm_pu) - 1)]
    ax = axes(ax, "Voltage along the feeders", "Length of line from the slack (km)", _VOLTAGE)
    distance_km, pairs = _distances(net)
    # Each pair of buses is a stroke, and a gap parts it from the next.
    strokes = np.column_stack([pairs, np.full(len(pairs), -1)]).ravel()
    handles = []
    for number, colour in zip(steps, (ORANGE, BLUE), strict=False):
        voltage = vm_pu.loc[number].reindex(net.bus.index).to_numpy()
        ax.plot(np.r_[distance_km, np.nan][strokes], np.r_[voltage, np.nan][strokes], color=colour, linewidth=1)
        when = f"{step_times(net)[number]:%d %b %H:%M}" if is_dated(net) else f"Step {number}"
        handles += ax.plot(distance_km, voltage, ".", color=colour, label=when)
    ends = [vm_pu.loc[steps].max().idxmax(), vm_pu.loc[steps].min().idxmin()]
    legend(ax, handles + _draw_voltage_limits(ax, net, vm_pu.loc[steps, list(set(ends))]))
    return ax


def plot_loading(net: pandapowerNet, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean loading of the branches over time, in percent of their ratings: the fullest four, and the range.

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
    times = simulated(net, "bus")["time"]
    tables = {name: by_step(net, name, "loading_percent") for name in BRANCHES if has(net, name)}
    loading = pd.concat(tables, axis=1) if tables else pd.DataFrame()
    if loading.empty:
        raise InputError("No branch has a loading. Give the branches ratings, and run with a formulation with flows.")
    fullest = loading.max().nlargest(_N_BRANCHES).index
    ax = axes(ax, "Mean loading of the branches", ylabel="Loading (%)")
    x = time_axis(ax, net, times.iloc[0], len(loading))
    bands = spread(ax, x, loading.to_numpy(), "branches") if loading.shape[1] > _N_BRANCHES else []
    handles = lines(ax, x, [(short(title(net, *key)), loading[key].to_numpy()) for key in fullest])
    limits = np.array([_numbers(net[name], "max_loading_percent")[label] for name, label in fullest])
    legend(ax, handles + bands + _draw_limits(ax, limits[limits > 0]))
    ax.set_ylim(bottom=0)
    return ax


def _voltages(net: pandapowerNet) -> pd.DataFrame:
    if "vm_pu" not in simulated(net, "bus"):
        raise InputError('A DC model has no voltages. Call run_sdp(net, formulation="linear_ac").')
    vm_pu = net.res_sdp_bus.pivot(index="step", columns="bus", values="vm_pu")
    return vm_pu.dropna(axis=1, how="all")


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(table.reindex(columns=[column])[column], errors="coerce")


def _draw_voltage_limits(ax: "Axes", net: pandapowerNet, vm_pu: pd.DataFrame) -> list[Any]:
    """Draw the narrowest of these buses' limits. One that lies far off would flatten the voltages, and is left out."""
    low = _numbers(net.bus, "min_vm_pu")[vm_pu.columns].max()
    high = _numbers(net.bus, "max_vm_pu")[vm_pu.columns].min()
    limits = np.array([limit for limit in (low, high) if 0 < limit < NO_MAX_VM_PU])
    lowest = vm_pu.min(axis=None)
    highest = vm_pu.max(axis=None)
    distance = np.maximum(lowest - limits, limits - highest)
    return _draw_limits(ax, limits[distance <= max(distance.min(initial=np.inf), highest - lowest)])


def _draw_limits(ax: "Axes", limits: np.ndarray) -> list[Any]:
    """Draw the limits, and return one of the lines for the legend."""
    drawn = [ax.axhline(limit, label="Limit", **_LIMIT_STYLE) for limit in np.unique(limits[np.isfinite(limits)])]
    return drawn[:1]


def _distances(net: pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
    """Return the km of line from each bus to its island's reference, and the pairs of bus rows that a branch joins."""
    grid = to_grid(net)
    length_km = _numbers(net.line, "length_km")
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(grid.n_nodes))
    for (part, label), start, end in zip(grid.keys, grid.from_node.tolist(), grid.to_node.tolist(), strict=True):
        graph.add_edge(start, end, weight=length_km[label] if part == "line" else 0)
    by_node = nx.multi_source_dijkstra_path_length(graph, set(grid.reference.tolist()))
    row_of_node = {node: row for row, node in enumerate(grid.node_of_bus.tolist())}
    ends = [(row_of_node[a], row_of_node[b]) for a, b in graph.edges() if a in row_of_node and b in row_of_node]
    distance_km = np.array([by_node.get(node, np.nan) for node in grid.node_of_bus.tolist()], dtype=float)
    return distance_km, np.array(ends, dtype=int).reshape(-1, 2)
