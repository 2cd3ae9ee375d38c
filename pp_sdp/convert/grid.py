"""The network: checked branch data, islands, and the limits on flows and angles."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_sdp.checks import FINITE, LIMIT, NON_NEGATIVE, POSITIVE, Range
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.topology import WINDINGS, Topology, read_topology
from pp_sdp.problem import Grid, Varying

BRANCH_BUSES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
ANY = Range("a number", infinite=True)

_REQUIRED = {
    "line": dict.fromkeys(("length_km", "parallel"), POSITIVE)
    | dict.fromkeys(("x_ohm_per_km", "r_ohm_per_km", "c_nf_per_km"), FINITE),
    "trafo": dict.fromkeys(("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"), POSITIVE)
    | dict.fromkeys(("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"), FINITE),
    "trafo3w": {f"{a}_{w}_{b}": POSITIVE for a, b in (("sn", "mva"), ("vn", "kv")) for w in WINDINGS}
    | {f"{a}_{w}_percent": FINITE for a in ("vk", "vkr") for w in WINDINGS}
    | dict.fromkeys(("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"), FINITE),
    "impedance": {"sn_mva": POSITIVE, "xft_pu": FINITE, "rft_pu": FINITE},
}
_REACTANCE = {"line": "x_ohm_per_km", "trafo": "vk_percent", "impedance": "xft_pu"}
_TAP = ("tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree")
_UNSUPPORTED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc", "bus_dc")


def read_grid(reader: Reader, series: Series) -> Grid | None:
    """The grid, or None if a fault keeps it from being built."""
    n_faults = len(reader.faults)
    for name in _UNSUPPORTED:
        rows = reader.in_service(name)
        text = "pp_sdp cannot model this element. Take it out of service, or stand a dcline or an impedance in."
        rows.fault(np.ones(len(rows), dtype=bool), "in_service", text)
    buses = reader.in_service("bus")
    if not len(buses):
        reader.faults.append("net.bus: no bus is in service. Add one with pandapower.create_bus.")
    buses.numbers("vn_kv", POSITIVE)
    with reader.gathering():
        POSITIVE.check("net.sn_mva", reader.net.sn_mva)
    branches = {name: _checked_branches(reader, name) for name in BRANCH_BUSES}
    switches = _checked_switches(reader)
    sound = len(reader.faults) == n_faults
    limits = {part: limit for rows in branches.values() if len(rows) for part, limit in _limits(reader, series, rows)}
    if not sound:
        return None
    topology = read_topology(reader.net, {"switch": switches.table} | {n: rows.table for n, rows in branches.items()})
    for index in np.flatnonzero(~np.isfinite(topology.susceptance + topology.shift_rad)):
        part, label = topology.keys[index]
        reader.faults.append(
            f"net.{part.split('_')[0]}, row {label}: its reactance is 0 or undefined. Mend its impedance and tap data."
        )
    rating, limit = np.full(len(topology.keys), np.nan), Varying.constant(np.full(len(topology.keys), np.inf))
    for index, (part, label) in enumerate(topology.keys):
        if part in limits:
            rating[index], limit.scale[index], limit.driver[index] = limits[part][label]
    return _with_islands(reader, topology, rating, limit)


def _checked_branches(reader: Reader, name: str) -> Rows:
    rows = reader.connected(name, *BRANCH_BUSES[name])
    if not len(rows):
        return rows
    values = {column: rows.numbers(column, span) for column, span in _REQUIRED[name].items()}
    if name in _REACTANCE:
        text = "the reactance is 0. Give one, or join the buses with a closed switch."
        rows.fault(values[_REACTANCE[name]] == 0, _REACTANCE[name], text)
    if name.startswith("trafo"):
        for column in _TAP:
            rows.numbers(column, FINITE, default=0)
        for vk in (column for column in values if column.startswith("vk_")):
            vkr = vk.replace("vk_", "vkr_")
            rows.fault(abs(values[vkr]) > abs(values[vk]), vkr, f"the value is above {vk}. Give a smaller one.")
    return rows


def _checked_switches(reader: Reader) -> Rows:
    rows = reader.rows("switch")
    if not len(rows):
        return rows
    rows.positions("bus", "bus", reader.net.bus.index)
    rows.numbers("z_ohm", NON_NEGATIVE, default=0)
    rows.fault(rows.empty("closed"), "closed", "the value is empty. Give True or False.")
    kinds = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
    rows.fault(~rows.table["et"].isin(kinds).to_numpy(), "et", f"unknown kind. Give one of {', '.join(kinds)}.")
    for kind, target in kinds.items():
        rows[(rows.table["et"] == kind).to_numpy()].positions("element", target, reader.net[target].index)
    return rows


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
    links = sparse.coo_array((np.ones(len(topology.keys)), (topology.from_node, topology.to_node)), shape=(n, n))
    island = connected_components(links, directed=False)[1]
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

    low = buses.numbers("min_va_degree", ANY, default=-np.inf)
    high = buses.numbers("max_va_degree", ANY, default=np.inf)
    min_rad, max_rad = np.full(n, -np.inf), np.full(n, np.inf)
    np.maximum.at(min_rad, node_of_bus[live], np.radians(low[live]))
    np.minimum.at(max_rad, node_of_bus[live], np.radians(high[live]))
    nodes = list(reference)
    min_rad[nodes], max_rad[nodes] = (
        np.maximum(min_rad[nodes], reference_rad),
        np.minimum(max_rad[nodes], reference_rad),
    )
    text = "no angle meets the limits (a slack's is fixed at its va_degree). Widen min_va_degree or max_va_degree."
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
