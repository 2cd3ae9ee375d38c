"""Read nodes, and the branches between them, as pandapower's DC power flow has them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_sdp.checks import NON_NEGATIVE, POSITIVE
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.transformers import checked_transformers, transformer_model
from pp_sdp.model.components.network import WINDINGS

BRANCH_BUSES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
REACTANCE = {"line": "x_ohm_per_km", "trafo": "vk_percent", "impedance": "xft_pu"}
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}


@dataclass(frozen=True, eq=False)
class Topology:
    n_nodes: int
    node_of_bus: np.ndarray
    keys: list[tuple[str, int]]
    from_node: np.ndarray
    to_node: np.ndarray
    susceptance: np.ndarray
    shift_rad: np.ndarray


@dataclass(frozen=True, eq=False)
class Switches:
    """These are the switches that change the network."""

    couplers: Rows  # closed, between two buses
    open_ends: set[tuple[str, int, int]]  # the branch's table and label, and the bus


def read_topology(reader: Reader, branches: dict[str, Rows], switches: Switches) -> Topology | None:
    """Return the DC model of the live `branches` and the switches, or None if they have a fault."""
    n_faults = len(reader.faults)
    buses = reader.rows("bus")
    live = buses.flags("in_service", True)
    ends = {
        name: [rows.positions(column, "bus", buses.table.index) for column in BRANCH_BUSES[name]]
        for name, rows in branches.items()
        if len(rows)
    }
    couplers = switches.couplers
    near, far = (couplers.positions(column, "bus", buses.table.index) for column in ("bus", "element"))
    z_ohm = couplers.numbers("z_ohm", NON_NEGATIVE, default=0)
    # A bus's voltage counts only as the base of an impedance.
    is_base = np.zeros(len(buses), dtype=bool)
    for bases in (near[z_ohm > 0], *ends.get("line", [])[:1], *ends.get("trafo", []), *ends.get("trafo3w", [])):
        is_base[bases] = True
    is_needed = live & is_base
    for from_bus in ends.get("line", [])[:1]:
        is_needed[from_bus] = True  # even if it is out of service
    kv = buses.numbers("vn_kv", POSITIVE, needed=is_needed)
    models = {name: _series_model(branches[name], kv[ends[name][0]]) for name in ends if "trafo" not in name}
    transformers = {name: checked_transformers(reader, branches[name]) for name in ends if name not in models}
    if len(reader.faults) > n_faults:
        return None
    models |= transformer_model(reader, kv, transformers, ends)

    fused = z_ohm == 0
    resistive = z_ohm > 0
    node_of_bus = np.full(len(buses), -1)
    node_of_bus[live] = np.unique(components(len(buses), near[fused], far[fused])[live], return_inverse=True)[1]
    n_nodes = int(node_of_bus.max(initial=-1)) + 1

    def new_nodes(n: int) -> np.ndarray:
        nonlocal n_nodes
        return np.arange(n_nodes, n_nodes := n_nodes + n)

    parts = []
    for name, positions in ends.items():
        labels, nodes = branches[name].labels.tolist(), [node_of_bus[position] for position in positions]
        for node, position in zip(nodes, positions, strict=True):
            # An open end hangs on a node of its own, so that the branch keeps its name and carries nothing.
            pairs = zip(labels, buses.labels[position].tolist(), strict=True)
            loose = (node < 0) | np.array([(name, *pair) in switches.open_ends for pair in pairs])
            node[loose] = new_nodes(int(loose.sum()))
        keys = [(name, label) for label in labels]
        if name == "trafo3w":
            keys, star = [(f"{name}_{w}", label) for w in WINDINGS for label in labels], new_nodes(len(labels))
            nodes = [np.r_[nodes[0], star, star], np.r_[star, nodes[1], nodes[2]]]
        parts.append((keys, *nodes, *models[name]))
    keys = [("switch", label) for label in couplers.labels[resistive].tolist()]
    near, far = near[resistive], far[resistive]
    susceptance = kv[near] ** 2 * np.hypot(1, reader.options.switch_rx_ratio) / z_ohm[resistive]
    parts.append((keys, node_of_bus[near], node_of_bus[far], susceptance, np.zeros(len(keys))))
    named, *arrays = zip(*parts, strict=True)
    return Topology(n_nodes, node_of_bus, [key for part in named for key in part], *map(np.concatenate, arrays))


def components(n: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the group that the links from `start` to `end` put each of `n` points in."""
    if not len(start):
        return np.arange(n)
    return connected_components(sparse.coo_array((np.ones(len(start)), (start, end)), shape=(n, n)), directed=False)[1]


def _series_model(rows: Rows, kv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the susceptance in MW per radian, and the shift, of lines or impedances."""
    column = REACTANCE[rows.name]
    x = rows.numbers(column)
    rows.fault(x == 0, column, "the reactance is 0. Give one, or join the buses with a closed switch.")
    if rows.name == "line":
        base = kv**2 * rows.numbers("parallel", POSITIVE) / rows.numbers("length_km", POSITIVE)
    else:
        base = rows.numbers("sn_mva", POSITIVE)
        back = rows.unchecked("xtf_pu")
        text = "differs from xft_pu. A DC model has one reactance, and takes xft_pu, as pandapower's does."
        rows.advise(np.abs(back - x) > 1e-6 * np.abs(x), "xtf_pu", text)
    return base / np.where(x == 0, 1, x), np.zeros(len(rows))


def read_switches(reader: Reader, branches: dict[str, Rows]) -> Switches:
    """A closed switch on a branch and an open one between buses change nothing, so their places go unchecked."""
    rows = reader.rows("switch")
    if not len(rows):
        return Switches(rows, set())
    rows = rows[~_on_dead_elements(reader, rows, branches)]
    rows.fault(rows.empty("closed"), "closed", "the value is empty. Give True or False.")
    closed = rows.flags("closed", True)
    kind = rows.choices("et", ("b", *_SWITCHED.values()), required=True)
    open_ends: set[tuple[str, int, int]] = set()
    for name, code in _SWITCHED.items():
        open_ends |= _open_ends(reader, rows[~closed & (kind == code)], name)
    return Switches(rows[closed & (kind == "b")], open_ends)


def carrying(rows: Rows, switches: Switches) -> Rows:
    """Return the branches that still join two buses, whatever their switches cut off."""
    n_open = Counter(label for name, label, _ in switches.open_ends if name == rows.name)
    n_ends = len(BRANCH_BUSES[rows.name])
    return rows[np.array([n_ends - n_open[label] >= 2 for label in rows.labels.tolist()], dtype=bool)]


def _on_dead_elements(reader: Reader, rows: Rows, branches: dict[str, Rows]) -> np.ndarray:
    """Mark the switches of buses and branches that take no part."""
    buses = reader.rows("bus")
    dead_buses = buses.labels[~buses.flags("in_service", True)]
    kind = rows.words("et")
    dead = (kind == "b") & (rows.names_any("bus", dead_buses) | rows.names_any("element", dead_buses))
    for name, code in _SWITCHED.items():
        exists = rows.names_any("element", reader.rows(name).labels)
        dead |= (kind == code) & exists & ~rows.names_any("element", branches[name].labels)
    return dead


def _open_ends(reader: Reader, rows: Rows, name: str) -> set[tuple[str, int, int]]:
    """Return the ends that some open switches cut off the branches of table `name`."""
    if not len(rows):
        return set()
    table = reader.net[name]
    element = rows.positions("element", name, table.index)
    known = (element >= 0) & (rows.positions("bus", "bus", reader.net.bus.index) >= 0)
    if not known.all():
        return set()
    bus = rows.table["bus"].to_numpy()
    ends = table[list(BRANCH_BUSES[name])].to_numpy()[element]
    text = f"its {name} does not end at this bus. Give one of the {name}'s buses, or mend the element."
    rows.fault(~(ends == bus[:, None]).any(axis=1), "bus", text)
    return {(name, *pair) for pair in zip(table.index[element].tolist(), bus.tolist(), strict=True)}
