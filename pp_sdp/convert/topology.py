"""Nodes, and the branches between them, as pandapower's DC power flow has them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_sdp.checks import FINITE, NON_NEGATIVE, POSITIVE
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
_SWITCH_RX_RATIO = 2  # as in pandapower's power flow; its OPF takes 0.5


@dataclass(frozen=True, eq=False)
class Topology:
    n_nodes: int
    node_of_bus: np.ndarray
    keys: list[tuple[str, int]]
    from_node: np.ndarray
    to_node: np.ndarray
    susceptance: np.ndarray
    shift_rad: np.ndarray


def read_topology(reader: Reader, branches: dict[str, Rows]) -> Topology | None:
    """The DC model of the live `branches` and the switches, or None if they have a fault."""
    n_faults, buses = len(reader.faults), reader.rows("bus")
    live = buses.flags("in_service", True)
    kv = buses.numbers("vn_kv", POSITIVE, needed=live)
    ends = {
        name: [rows.positions(column, "bus", buses.table.index) for column in BRANCH_BUSES[name]]
        for name, rows in branches.items()
        if len(rows)
    }
    couplers, opened = _checked_switches(reader)
    near, far = (couplers.positions(column, "bus", buses.table.index) for column in ("bus", "element"))
    z_ohm = couplers.numbers("z_ohm", NON_NEGATIVE, default=0)
    models = {name: _series_model(branches[name], kv[ends[name][0]]) for name in ends if "trafo" not in name}
    transformers = {name: checked_transformers(reader, branches[name]) for name in ends if name not in models}
    if len(reader.faults) > n_faults:
        return None
    models |= transformer_model(reader.net, kv, transformers, ends)

    closed = live[near] & live[far]
    fused, resistive = closed & (z_ohm == 0), closed & (z_ohm > 0)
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
            loose = (node < 0) | np.array([(name, *pair) in opened for pair in pairs])
            node[loose] = new_nodes(int(loose.sum()))
        keys = [(name, label) for label in labels]
        if name == "trafo3w":
            keys, star = [(f"{name}_{w}", label) for w in WINDINGS for label in labels], new_nodes(len(labels))
            nodes = [np.r_[nodes[0], star, star], np.r_[star, nodes[1], nodes[2]]]
        parts.append((keys, *nodes, *models[name]))
    keys = [("switch", label) for label in couplers.labels[resistive].tolist()]
    near, far = near[resistive], far[resistive]
    susceptance = kv[near] ** 2 * np.hypot(1, _SWITCH_RX_RATIO) / z_ohm[resistive]
    parts.append((keys, node_of_bus[near], node_of_bus[far], susceptance, np.zeros(len(keys))))
    named, *arrays = zip(*parts, strict=True)
    return Topology(n_nodes, node_of_bus, [key for part in named for key in part], *map(np.concatenate, arrays))


def components(n: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each of `n` points, the group that the links from `start` to `end` put it in."""
    if not len(start):
        return np.arange(n)
    return connected_components(sparse.coo_array((np.ones(len(start)), (start, end)), shape=(n, n)), directed=False)[1]


def _series_model(rows: Rows, kv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The susceptance in MW per radian, and the shift, of lines or impedances."""
    column = REACTANCE[rows.name]
    x = rows.numbers(column)
    rows.fault(x == 0, column, "the reactance is 0. Give one, or join the buses with a closed switch.")
    if rows.name == "line":
        base = kv**2 * rows.numbers("parallel", POSITIVE) / rows.numbers("length_km", POSITIVE)
    else:
        base, back = rows.numbers("sn_mva", POSITIVE), rows.numbers("xtf_pu", FINITE, default=np.nan)
        text = "differs from xft_pu. A DC model has one reactance, and takes xft_pu, as pandapower's does."
        rows.advise(np.abs(back - x) > 1e-6 * np.abs(x), "xtf_pu", text)
    return base / np.where(x == 0, 1, x), np.zeros(len(rows))


def _checked_switches(reader: Reader) -> tuple[Rows, set[tuple[str, int, int]]]:
    """The closed switches between buses, and the open ends of branches as table, label and bus."""
    rows, net = reader.rows("switch"), reader.net
    opened: set[tuple[str, int, int]] = set()
    if not len(rows):
        return rows, opened
    rows.fault(rows.empty("closed"), "closed", "the value is empty. Give True or False.")
    kind = rows.choices("et", ("b", *_SWITCHED.values()), required=True)
    rows[kind == "b"].positions("element", "bus", net.bus.index)
    known, closed = rows.positions("bus", "bus", net.bus.index) >= 0, rows.flags("closed", True)
    for name, code in _SWITCHED.items():
        if not (mask := known & (kind == code)).any():
            continue
        own = rows[mask]
        element, bus = own.positions("element", name, net[name].index), own.table["bus"].to_numpy()
        if (element >= 0).all():
            ends = net[name][list(BRANCH_BUSES[name])].to_numpy()[element]
            text = f"its {name} does not end at this bus. Give one of the {name}'s buses, or mend the element."
            own.fault(~(ends == bus[:, None]).any(axis=1), "bus", text)
            labels = net[name].index[element][~closed[mask]]
            opened |= {(name, *pair) for pair in zip(labels.tolist(), bus[~closed[mask]].tolist(), strict=True)}
    return rows[closed & (kind == "b")], opened
