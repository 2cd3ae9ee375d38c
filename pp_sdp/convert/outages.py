"""Choose the outages that a study guards against."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import networkx as nx
import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import LIMIT
from pp_sdp.convert.reader import Reader
from pp_sdp.convert.topology import BRANCH_BUSES
from pp_sdp.errors import InputError, listing
from pp_sdp.inputs.tables import existing_rows
from pp_sdp.limits import MAX_OUTAGE_FACTORS
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages, has_outages
from pp_sdp.model.dispatch import positions
from pp_sdp.model.problem import Problem
from pp_sdp.model.stage import in_order

Contingencies = str | Mapping[str, int | Iterable[int]] | None

_TABLES = ("line", "trafo", "impedance")
_LIMIT = "max_loading_percent_nminus1"


def chosen_outages(net: pandapowerNet, grid: Grid, contingencies: Contingencies) -> tuple[np.ndarray, list[str]]:
    """Return the branches whose outages count, and advice on those that are left out."""
    is_all = isinstance(contingencies, str) and contingencies == "all"
    wanted = [key for key in grid.keys if key[0] in _TABLES] if is_all else _listed(net, contingencies)
    position = {key: branch for branch, key in enumerate(grid.keys)}
    inner_nodes = np.setdiff1d(np.arange(grid.n_nodes), grid.node_of_bus)
    is_switched_off = np.isin(grid.from_node, inner_nodes) | np.isin(grid.to_node, inner_nodes)
    idle = [key for key in wanted if key not in position or is_switched_off[position[key]]]
    live = np.array(sorted(position[key] for key in set(wanted) - set(idle)), dtype=int)
    splits = _bridges(grid)[live] & (_spare_circuits(net, grid)[live] == 0)
    left_out = {
        "it is out of service or switched off": [] if is_all else idle,
        "it would split the net": [grid.keys[branch] for branch in live[splits]],
        "pp_sdp cannot take out a three-winding transformer": [
            ("trafo3w", label) for part, label in grid.keys if is_all and part == "trafo3w_hv"
        ],
    }
    advice = [
        f"contingencies: the outage of {listing('{} {}'.format(*key) for key in keys)} is left out, since {reason}."
        for reason, keys in left_out.items()
        if keys
    ]
    return live[~splits], advice


def with_outages(net: pandapowerNet, problem: Problem, branches: np.ndarray) -> Problem:
    """Return `problem`, secured against the outages of these branches of its grid, which may be none."""
    grid = Grid.of(problem)
    if len(branches) * len(grid.keys) > MAX_OUTAGE_FACTORS:
        raise InputError(
            f"contingencies: {len(branches):,} outages on {len(grid.keys):,} branches pass the limit of "
            f"{MAX_OUTAGE_FACTORS:,} pairs. List at most {MAX_OUTAGE_FACTORS // len(grid.keys):,} outages."
        )
    reader = Reader(net)
    percent_of = {}
    for name, buses in BRANCH_BUSES.items():
        rows = reader.connected(name, *buses)
        percent_of[name] = dict(zip(rows.labels.tolist(), rows.numbers(_LIMIT, LIMIT, default=np.nan), strict=True))
    reader.stop_on_faults()
    percent = np.array([percent_of.get(part.split("_")[0], {}).get(label, np.nan) for part, label in grid.keys])
    limit_mw = grid.rating_mw * percent / 100
    # As for max_loading_percent, 0 means no limit, and so does a missing rating.
    limit_mw = np.where(limit_mw > 0, limit_mw, np.inf)
    outages = Outages(branches, _spare_circuits(net, grid)[branches], limit_mw, has_own_limit=~np.isnan(percent))
    return replace(problem, components=in_order(*problem.components.values(), outages))


def have_same_outages(problem: Problem, other: Problem) -> bool:
    if not has_outages(problem) or not has_outages(other):
        return has_outages(problem) == has_outages(other)
    return np.array_equal(Outages.of(problem).branches, Outages.of(other).branches)


def _listed(net: pandapowerNet, contingencies: Contingencies) -> list[tuple[str, int]]:
    if not isinstance(contingencies, Mapping):
        raise InputError(
            f"contingencies is {contingencies!r}. Give 'all', or labels by table, such as {{'line': [3, 7]}}."
        )
    keys = []
    for table, labels in contingencies.items():
        if table not in _TABLES:
            raise InputError(f"contingencies: pp_sdp cannot take out a {table!r}. Give rows of {listing(_TABLES)}.")
        try:
            keys += [(table, label) for label in existing_rows(net, table, labels)]
        except InputError as error:
            raise InputError(f"contingencies: {error}") from None
    return list(dict.fromkeys(keys))


def _spare_circuits(net: pandapowerNet, grid: Grid) -> np.ndarray:
    """Return, by branch, the number of parallel circuits that remain when one fails."""
    spare = np.zeros(len(grid.keys))
    for name in ("line", "trafo"):
        rows = Reader(net).rows(name)
        branch = positions(rows.labels, grid.keys, name)
        spare[branch[branch >= 0]] = np.fmax(rows.unchecked("parallel")[branch >= 0] - 1, 0)
    return spare


def _bridges(grid: Grid) -> np.ndarray:
    """Mark the branches that lie on no loop."""
    ends = [tuple(sorted(pair)) for pair in zip(grid.from_node.tolist(), grid.to_node.tolist(), strict=True)]
    n_parallel = Counter(ends)
    bridges = {tuple(sorted(pair)) for pair in nx.bridges(nx.Graph(ends))}
    return np.array([pair in bridges and n_parallel[pair] == 1 for pair in ends], dtype=bool)
