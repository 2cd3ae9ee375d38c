"""Nodes and reactances from pandapower's own network model. The only code that reads pandapower's private data."""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_X, F_BUS, SHIFT, T_BUS, TAP

from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import flags

WINDINGS = ("hv", "mv", "lv")
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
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


def read_topology(net: pandapowerNet, branches: dict[str, pd.DataFrame]) -> Topology:
    """The DC model of `net`, with only the given rows of its branch tables."""
    scratch = _bare_network(net, branches)
    try:
        ppc = to_ppc(scratch, init="flat", mode="pf", check_connectivity=False, switch_rx_ratio=_SWITCH_RX_RATIO)
    except (ArithmeticError, LookupError, UserWarning, ValueError, TypeError) as error:
        raise InputError(
            f"pandapower cannot build this net's network model ({type(error).__name__}: {error}). "
            "pandapower.diagnostic helps to find the row."
        ) from error
    keys: list[tuple[str, int]] = []
    for table in scratch._pd2ppc_lookups["branch"]:
        labels = scratch[table].index[scratch._impedance_bb_switches] if table == "switch" else scratch[table].index
        parts = [f"trafo3w_{winding}" for winding in WINDINGS] if table == "trafo3w" else [table]
        keys += [(part, label) for part in parts for label in labels.tolist()]
    branch, n_nodes = ppc["branch"].real, len(ppc["bus"])
    node = scratch._pd2ppc_lookups["bus"][net.bus.index]
    tap = np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    with np.errstate(divide="ignore"):
        susceptance = net.sn_mva / (branch[:, BR_X] * tap)
    return Topology(
        n_nodes=n_nodes,
        node_of_bus=np.where(scratch.bus["in_service"] & (node < n_nodes), node, -1),
        keys=[key for key, live in zip(keys, ppc["internal"]["branch_is"], strict=True) if live],
        from_node=branch[:, F_BUS].astype(int),
        to_node=branch[:, T_BUS].astype(int),
        susceptance=susceptance,
        shift_rad=np.radians(branch[:, SHIFT]),
    )


def _bare_network(net: pandapowerNet, branches: dict[str, pd.DataFrame]) -> pandapowerNet:
    """A copy with only buses, branches and switches, and a slack on every bus so that no island is dropped."""
    scratch = copy.copy(net)
    for name, table in net.items():
        if not isinstance(table, pd.DataFrame):
            if name.startswith("_"):
                scratch[name] = copy.deepcopy(table) if name == "_pd2ppc_lookups" else None
        elif name in branches or name == "bus" or "characteristic" in name:
            scratch[name] = branches.get(name, table).copy()
        elif len(table):
            scratch[name] = table.iloc[:0].copy()
    scratch.bus["in_service"] = flags(net.bus, "in_service", True)
    for table in _SWITCHED.values():
        scratch[table]["in_service"] = True
    switch = branches["switch"]
    if len(switch):
        live = [
            et == "b" or e in branches[_SWITCHED[et]].index for et, e in zip(switch.et, switch.element, strict=True)
        ]
        scratch.switch = switch[live].assign(closed=flags(switch[live], "closed", True))
    buses = scratch.bus.index[scratch.bus["in_service"]]
    slack = {"bus": buses, "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    scratch.ext_grid = pd.DataFrame(slack)
    return scratch
