"""Read the network: its islands, and the limits on flows and angles."""

from dataclasses import replace

import numpy as np

from pp_sdp.checks import LIMIT, POSITIVE, Range
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.topology import (
    BRANCH_BUSES,
    REACTANCE,
    Switches,
    Topology,
    carrying,
    components,
    read_switches,
    read_topology,
)
from pp_sdp.model.components.network import WINDINGS, Grid
from pp_sdp.model.power_flow import PowerFlow
from pp_sdp.model.varying import Varying

LOWER = Range("a finite number, or nothing for no limit", high=np.finfo(float).max, infinite=True)
UPPER = Range(LOWER.wording, low=np.finfo(float).min, infinite=True)
_CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc")
_DC_GRID = ("line_dc", "source_dc", "load_dc", "bus_dc")
_ANGLE_ROUNDING_RAD = 1e-7  # about the last digit of an angle that was kept in single precision
_STIFF_RAD = 1e-5  # across a transformer with no reactance at its rated power: negligible, but fit for a solver


def read_grid(reader: Reader, series: Series, ac: bool = False) -> Grid | None:
    """Return the grid, or None if a fault keeps it from being built."""
    if not len(reader.in_service("bus")):
        reader.faults.append("net.bus: no bus is in service. Add one with pandapower.create_bus.")
        return None
    _refuse_unsupported(reader)
    # As in runpp, a line to a bus that is out of service is still charged from its other end.
    branches = {
        name: reader.connected(name, *columns, n_needed=1 if ac and name == "line" else 2)
        for name, columns in BRANCH_BUSES.items()
    }
    switches = read_switches(reader, branches)
    # A branch that is switched off carries nothing, whatever its data. A sound one stays in the grid all the same, so
    # that constraints and matrices can name it.
    if switches.open_ends and reader.has_faults_in(lambda: _build_grid(reader, series, branches, switches)):
        branches = {name: carrying(rows, switches) for name, rows in branches.items()}
    return _build_grid(reader, series, branches, switches)


def _refuse_unsupported(reader: Reader) -> None:
    def present(names: tuple[str, ...]) -> list[str]:
        return [name for name in names if len(reader.net.get(name, ()))]

    converters = [reader.connected(name, "bus") for name in present(_CONVERTERS)]
    refused = [reader.connected(name, "from_bus", "to_bus") for name in present(("tcsc",))] + converters
    dc_grid = [reader.in_service(name) for name in present(_DC_GRID)]
    if any(len(rows) for rows in converters):
        refused += dc_grid
    else:
        for rows in dc_grid:
            text = "in service, but no converter joins the DC grid to a bus, so it takes no part."
            rows.advise(np.ones(len(rows), dtype=bool), None, text)
    for rows in refused:
        text = "pp_sdp cannot model this element. Take it out of service, or replace it with a dcline or an impedance."
        rows.fault(np.ones(len(rows), dtype=bool), "in_service", text)


def _build_grid(reader: Reader, series: Series, branches: dict[str, Rows], switches: Switches) -> Grid | None:
    limits = {part: limit for rows in branches.values() if len(rows) for part, limit in _limits(reader, series, rows)}
    topology = read_topology(reader, branches, switches)
    if topology is None:
        return None
    topology = _with_stiff_radial_transformers(topology, branches)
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


def _with_stiff_radial_transformers(topology: Topology, branches: dict[str, Rows]) -> Topology:
    """Give a tiny reactance to the transformers that have none and lie on no loop, where it changes no flow."""
    susceptance = topology.susceptance.copy()
    for index in np.flatnonzero(np.isinf(susceptance)):
        part, label = topology.keys[index]
        others = np.arange(len(susceptance)) != index
        island = components(topology.n_nodes, topology.from_node[others], topology.to_node[others])
        if part == "trafo" and island[topology.from_node[index]] != island[topology.to_node[index]]:
            susceptance[index] = float(branches[part].table.at[label, "sn_mva"]) / _STIFF_RAD
    return replace(topology, susceptance=susceptance)


def _blame(branches: dict[str, Rows], topology: Topology, mask: np.ndarray, text: str) -> None:
    """Note a fault on the rows behind some of the topology's branches."""
    keys = [topology.keys[index] for index in np.flatnonzero(mask)]
    for name, rows in branches.items():
        labels = [label for part, label in keys if part.split("_")[0] == name]
        rows.fault(np.isin(rows.labels, labels), REACTANCE.get(name, "vk_hv_percent"), text)


def _limits(reader: Reader, series: Series, rows: Rows) -> list[tuple[str, dict[int, tuple[float, float, int]]]]:
    """Return each branch's rating and limit in MW, as pandapower's OPF has them."""
    column = "max_loading_percent"
    # A limit takes both a rating and a percentage. Where one is absent, the other may be anything.
    has_rating = ~_sets_no_limit(rows, "max_i_ka") if rows.name == "line" else np.ones(len(rows), dtype=bool)
    has_percent = ~_sets_no_limit(rows, column) | series.linked(rows, column)
    if rows.name == "impedance":
        has_percent |= rows.empty(column)
    ratings, factor = _ratings(reader, rows, needed=has_rating & has_percent)
    replaced = series.replaced(rows, column)
    default = 100 if rows.name == "impedance" else np.inf
    percent = rows.numbers(column, LIMIT, default, needed=has_rating & ~replaced)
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


def _sets_no_limit(rows: Rows, column: str) -> np.ndarray:
    return rows.empty(column) | np.isin(rows.unchecked(column), (0, np.inf))


def _ratings(reader: Reader, rows: Rows, needed: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return by part the rating of one circuit in MW, infinite for none, and the factor on it."""
    if rows.name == "trafo3w":
        return {f"trafo3w_{w}": rows.numbers(f"sn_{w}_mva", POSITIVE) for w in WINDINGS}, np.ones(len(rows))
    if rows.name == "impedance":
        return {"impedance": rows.numbers("sn_mva", POSITIVE)}, np.ones(len(rows))
    spans = {"df": POSITIVE}
    if rows.name == "line":
        spans["max_i_ka"] = LIMIT
        from_bus = rows.positions("from_bus", "bus", reader.net.bus.index)
        kv = reader.rows("bus").numbers("vn_kv", POSITIVE, needed=False)[from_bus]
        ka = rows.numbers("max_i_ka", LIMIT, default=np.inf, needed=needed)
        ratings = {"line": np.where(ka == 0, np.inf, ka) * np.sqrt(3) * kv}
    else:
        ratings = {rows.name: rows.numbers("sn_mva", POSITIVE)}
    for column, span in spans.items():
        unusable = ~needed & ~rows.empty(column) & ~span.holds(rows.unchecked(column))
        rows.advise(unusable, column, f"not {span.wording}. The branch has no limit, so only its loading is unknown.")
        ratings = {part: np.where(unusable, np.inf, rating) for part, rating in ratings.items()}
    derating = rows.numbers("df", POSITIVE, default=1, needed=needed)
    return ratings, derating * rows.numbers("parallel", POSITIVE, default=1, needed=needed)


def read_slacks(reader: Reader) -> list[Rows]:
    """Return the external grids and the slack gens that take part, in the order in which they become a reference."""
    gens = reader.connected("gen", "bus")
    return [reader.connected("ext_grid", "bus"), gens[gens.flags("slack", False)]]


def _with_islands(reader: Reader, topology: Topology, rating: np.ndarray, limit: Varying) -> Grid:
    n, node_of_bus = topology.n_nodes, topology.node_of_bus
    island = components(n, topology.from_node, topology.to_node)
    names: list[int | str] = [f"inner {node}" for node in range(n)]
    buses, live = reader.rows("bus"), node_of_bus >= 0
    for label, node in reversed(list(zip(buses.labels[live].tolist(), node_of_bus[live], strict=True))):
        names[node] = label

    # An island's reference is its first ext_grid, or else its first slack gen, or else its first bus.
    candidates = [(node, 0.0) for node in (*node_of_bus[live], *range(n))]
    slacks = [(rows, node_of_bus[rows.positions("bus", "bus", buses.table.index)]) for rows in read_slacks(reader)]
    for rows, at in reversed(slacks):
        degrees = rows.numbers("va_degree", default=0) * bool(reader.options.calculate_voltage_angles)
        candidates = [*zip(at, np.radians(degrees), strict=True), *candidates]
    chosen = {island[node]: (node, angle) for node, angle in reversed(candidates)}
    reference, reference_rad = zip(*(chosen[index] for index in range(len(chosen))), strict=True)
    text = (
        "its island has a slack already, so it is dispatched and its angle is free. pandapower's power flow fixes the "
        "angle of every slack, so the two will give different flows."
    )
    for rows, at in slacks:
        rows.advise(~np.isin(at, reference), None, text)

    low = buses.numbers("min_va_degree", LOWER, default=-np.inf, needed=live)
    high = buses.numbers("max_va_degree", UPPER, default=np.inf, needed=live)
    min_rad, max_rad = np.full(n, -np.inf), np.full(n, np.inf)
    np.maximum.at(min_rad, node_of_bus[live], np.radians(low[live]))
    np.minimum.at(max_rad, node_of_bus[live], np.radians(high[live]))
    nodes = list(reference)
    min_rad[nodes] = np.maximum(min_rad[nodes], reference_rad)
    max_rad[nodes] = np.minimum(max_rad[nodes], reference_rad)
    text = "no angle meets the limits (a slack's is fixed at its va_degree). Widen this or max_va_degree."
    buses.fault(live & (min_rad > max_rad + _ANGLE_ROUNDING_RAD)[node_of_bus], "min_va_degree", text)
    min_rad = np.minimum(min_rad, max_rad)
    min_rad[nodes] = max_rad[nodes] = reference_rad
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
