"""Find where a net's buses stand on a map."""

import json
from collections.abc import Iterable

import networkx as nx
import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.convert.grid import BRANCH_BUSES
from pp_sdp.inputs.tables import flags, get_table

_MAX_EXACT_BUSES = 200  # Kamada and Kawai's layout takes seconds beyond this
_N_PIVOTS = 40


def connections(net: pandapowerNet) -> list[tuple[tuple[str, int], int, int]]:
    """Return the element and label, and the two buses, of everything in service that joins buses."""
    found = []
    for element, columns in (BRANCH_BUSES | {"dcline": ("from_bus", "to_bus"), "switch": ("bus", "element")}).items():
        table = get_table(net, element)
        if not len(table):
            continue
        joins = (table["et"] == "b") & flags(table, "closed", True) if element == "switch" else True
        for label, first, *others in table.loc[joins & flags(table, "in_service", True), list(columns)].itertuples():
            found += [((element, label), first, other) for other in others]
    return found


def positions(net: pandapowerNet, pairs: Iterable[tuple[int, int]]) -> tuple[dict[int, np.ndarray], bool]:
    """Return a point for each bus, and whether the points come from the net's geodata."""
    graph = nx.Graph()
    graph.add_nodes_from(net.bus.index)
    graph.add_edges_from(pairs)
    points = {bus: _point(geo) for bus, geo in net.bus.get("geo", {}).items()}
    known = {bus: point for bus, point in points.items() if point is not None}
    if len({tuple(point) for point in known.values()}) > 1 and 2 * len(known) > len(graph):
        # A bus without geodata stands at the nearest one with some.
        known |= {bus: known[path[0]] for bus, path in nx.multi_source_dijkstra_path(graph, set(known)).items()}
        if all(bus in known for bus in net.bus.index[flags(net.bus, "in_service", True)]):
            return known, True
    return _laid_out(graph), False


def _point(geo: object) -> np.ndarray | None:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]  # type: ignore[index]
        point = np.array([x, y], dtype=float)
    except (KeyError, IndexError, TypeError, ValueError):
        return None
    return point if np.isfinite(point).all() else None


def _laid_out(graph: nx.Graph) -> dict[int, np.ndarray]:
    """Put each island in a box whose area follows its number of buses, and the boxes in rows."""
    found: dict[int, np.ndarray] = {}
    x = y = row_height = 0.0
    for buses in sorted(nx.connected_components(graph), key=len, reverse=True):
        island = nx.Graph(graph.subgraph(buses))
        points = _island(island)
        points -= points.min(axis=0)
        points *= np.sqrt(len(island) - 1) / (points.max() or 1)
        width, height = points.max(axis=0) + 0.7
        if x > 1.2 * np.sqrt(len(graph)):
            x, y, row_height = 0.0, y + row_height, 0.0
        found.update(zip(island, (points + np.array([x, y])) * [1, -1], strict=True))
        x, row_height = x + width, max(row_height, height)
    return found


def _island(graph: nx.Graph) -> np.ndarray:
    """Return points whose distances follow those in the graph, in a layout that is wider than high."""
    buses, rng = list(graph), np.random.default_rng(0)
    if len(buses) < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[: len(buses)]
    # Pivot MDS: the two main axes of the distances to a few buses. The jitter parts buses that hang on the same one.
    hops = [nx.single_source_shortest_path_length(graph, buses[i]) for i in rng.permutation(len(buses))[:_N_PIVOTS]]
    squares = np.array([[row[bus] for row in hops] for bus in buses], dtype=float) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(sizes[:2])
    points = points / np.abs(points).max() + rng.normal(0, 0.015, points.shape)
    if len(buses) <= _MAX_EXACT_BUSES:
        placed = nx.kamada_kawai_layout(graph, pos=dict(zip(buses, points, strict=True)))
        points = np.array([placed[bus] for bus in buses])
    return points
