"""The network: its islands, and the limits on flows and angles."""

import numpy as np

from pp_sdp.checks import LIMIT, POSITIVE, Range
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.topology import BRANCH_BUSES, REACTANCE, Topology, components, read_topology
from pp_sdp.model.components.network import WINDINGS, Grid
from pp_sdp.model.power_flow import PowerFlow
from pp_sdp.model.varying import Varying

LOWER = Range("a finite number, or nothing for no limit", high=np.finfo(float).max, infinite=True)
UPPER = Range(LOWER.wording, low=np.finfo(float).min, infinite=True)
_UNSUPPORTED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "source_dc", "load_dc", "bus_dc")


def read_grid(reader: Reader, series: Series) -> Grid | None:
    """The grid, or None if a fault keeps it from being built."""
    for name in (name for name in _UNSUPPORTED if len(reader.net.get(name, ()))):
        rows = reader.in_service(name)
        text = "pp_sdp cannot model this element. Take it out of service, or stand a dcline or an impedance in."
        rows.fault(np.ones(len(rows), dtype=bool), "in_service", text)
    if not len(reader.in_service("bus")):
        reader.faults.append("net.bus: no bus is in service. Add one with pandapower.create_bus.")
        return None
    branches = {name: reader.connected(name, *columns) for name, columns in BRANCH_BUSES.items()}
    limits = {part: limit for rows in branches.values() if len(rows) for part, limit in _limits(reader, series, rows)}
    topology = read_topology(reader, branches)
    if topology is None:
        return None
    if (undefined := ~np.isfinite(topology.susceptance + topology.shift_rad)).any():
        _blame(branches, topology, undefined, "the reactance is 0 or undefined. Mend the impedance and tap data.")
        return None
    rating, limit = np.full(len(topology.keys), np.nan), Varying.constant(np.full(len(topology.keys), np.inf))
    for index, (part, label) in enumerate(topology.keys):
        if part in limits:
            rating[index], limit.scale[index], limit.driver[index] = limits[part][label]
    grid = _with_islands(reader, topology, rating, limit)
    if (negative := topology.susceptance < 0).any():
        try:
            PowerFlow(grid)
        except RuntimeError:
            text = "a negative reactance cancels the others on its loop, so the flows are undefined. Change it."
            _blame(branches, topology, negative, text)
    return grid


def _blame(branches: dict[str, Rows], topology: Topology, mask: np.ndarray, text: str) -> None:
    """Note a fault on the rows behind some of the topology's branches."""
    keys = [topology.keys[index] for index in np.flatnonzero(mask)]
    for name, rows in branches.items():
        labels = [label for part, label in keys if part.split("_")[0] == name]
        rows.fault(np.isin(rows.labels, labels), REACTANCE.get(name, "vk_hv_percent"), text)


def _limits(reader: Reader, series: Series, rows: Rows) -> list[tuple[str, dict[int, tuple[float, float, int]]]]:
    """Each branch's rating and limit in MW, as pandapower's OPF has them."""
    if rows.name == "trafo3w":
        ratings = {f"trafo3w_{w}": rows.numbers(f"sn_{w}_mva", POSITIVE) for w in WINDINGS}
    elif rows.name == "line":
        kv = reader.rows("bus").numbers("vn_kv", needed=False)[rows.positions("from_bus", "bus", reader.net.bus.index)]
        ka = rows.numbers("max_i_ka", LIMIT, default=np.inf)
        ratings = {"line": np.where(ka == 0, np.inf, ka) * np.sqrt(3) * kv}
    else:
        ratings = {rows.name: rows.numbers("sn_mva", POSITIVE)}
    factor = rows.numbers("df", POSITIVE, default=1) * rows.numbers("parallel", POSITIVE, default=1)
    column = "max_loading_percent"
    replaced = series.replaced(rows, column)
    percent = rows.numbers(column, LIMIT, default=100 if rows.name == "impedance" else np.inf, needed=~replaced)
    text = "0 means no limit, as in pandapower. To block the branch, take it out of service."
    rows.advise((percent == 0) & ~replaced, column, text)
    loading = series.vary(rows, column, np.where(percent == 0, np.inf, percent))
    series.check_not_negative(rows, loading, column)
    found = []
    for part, rating in ratings.items():
        unrated = np.isinf(rating)
        rows.advise(unrated & np.isfinite(loading.scale), "max_i_ka", f"no rating, so {column} sets no limit.")
        limit = loading.times(rating * factor / 100).where(~unrated, Varying.constant(rating))
        cells = zip(np.where(unrated, np.nan, rating * factor), limit.scale, limit.driver, strict=True)
        found.append((part, dict(zip(rows.labels.tolist(), cells, strict=True))))
    return found


def _with_islands(reader: Reader, topology: Topology, rating: np.ndarray, limit: Varying) -> Grid:
    n, node_of_bus = topology.n_nodes, topology.node_of_bus
    island = components(n, topology.from_node, topology.to_node)
    names: list[int | str] = [f"inner {node}" for node in range(n)]
    buses, live = reader.rows("bus"), node_of_bus >= 0
    for label, node in reversed(list(zip(buses.labels[live].tolist(), node_of_bus[live], strict=True))):
        names[node] = label

    # An island's reference is its first ext_grid, or else its first slack gen, or else its first bus.
    candidates = [(node, 0.0) for node in (*node_of_bus[live], *range(n))]
    for name in ("gen", "ext_grid"):
        rows = reader.connected(name, "bus")
        rows = rows[rows.flags("slack", name == "ext_grid")]
        if len(rows):
            nodes = node_of_bus[rows.positions("bus", "bus", buses.table.index)]
            candidates = [*zip(nodes, np.radians(rows.numbers("va_degree", default=0)), strict=True), *candidates]
    chosen = {island[node]: (node, angle) for node, angle in reversed(candidates)}
    reference, reference_rad = zip(*(chosen[index] for index in range(len(chosen))), strict=True)

    low = buses.numbers("min_va_degree", LOWER, default=-np.inf)
    high = buses.numbers("max_va_degree", UPPER, default=np.inf)
    min_rad, max_rad = np.full(n, -np.inf), np.full(n, np.inf)
    np.maximum.at(min_rad, node_of_bus[live], np.radians(low[live]))
    np.minimum.at(max_rad, node_of_bus[live], np.radians(high[live]))
    nodes = list(reference)
    min_rad[nodes], max_rad[nodes] = (
        np.maximum(min_rad[nodes], reference_rad),
        np.minimum(max_rad[nodes], reference_rad),
    )
    text = "no angle meets the limits (a slack's is fixed at its va_degree). Widen this or max_va_degree."
    buses.fault(live & (min_rad > max_rad)[node_of_bus], "min_va_degree", text)
    return Grid(
        node_of_bus=node_of_bus,
        node_names=names,
        island=island,
        reference=np.array(reference),
        reference_rad=np.array(reference_rad),
        min_rad=min_rad,
        max_rad=max_rad,
        keys=topology.keys,
        from_node=topology.from_node,
        to_node=topology.to_node,
        susceptance=topology.susceptance,
        shift_rad=topology.shift_rad,
        rating_mw=rating,
        limit_mw=limit,
    )
