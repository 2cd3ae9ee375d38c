"""Read cost curves as convex ones. Rounding is forgiven, and so is whatever lies beyond the unit's limits."""

import numpy as np

from pp_sdp.convert.reader import Rows

# Published costs have as few as four digits, so two numbers that should be equal can differ by this share.
_ROUNDING = 1e-3
# Below this share the mend is within the accuracy to which we match rundcopp's prices, and gets no warning.
_NEGLIGIBLE = 1e-4
# A share of 0 leaves no room for rounding, so prices and powers count as at least this large.
_SMALL_EUR_PER_MWH = 0.01
_SMALL_MW = 0.001
# Slopes this close are equal to the solver, and the curve is taken as it is.
_EQUAL_EUR_PER_MWH = 1e-9


def convex_squares(rows: Rows, squares: np.ndarray, prices: np.ndarray, reach_mw: np.ndarray) -> np.ndarray:
    """Return the quadratic terms, with 0 for a negative one that barely moves the marginal cost up to `reach_mw`."""
    fall = -2 * squares * reach_mw / np.maximum(np.abs(prices), _SMALL_EUR_PER_MWH)
    column = "cp2_eur_per_mw2"
    rows.fault(fall > _ROUNDING, column, "the value is below 0, so the cost is not convex. Give at least 0.")
    text = "below 0, but by so little that it is taken for rounding, and read as 0."
    rows.advise((fall > _NEGLIGIBLE) & (fall <= _ROUNDING), column, text)
    return np.maximum(squares, 0)


def convex_lines(row: Rows, low_mw: float, high_mw: float) -> np.ndarray:
    """Return the slopes and intercepts of lines whose highest is the cost in `row`, between the unit's limits."""
    this = np.ones(1, dtype=bool)
    segments = _segments(row, is_idle=low_mw == high_mw == 0)
    if segments is None:
        return np.zeros((1, 2))
    start, end, slope = segments.T
    # As in pandapower, the first line passes through the origin.
    lines = np.column_stack([slope, np.r_[0, np.cumsum(-np.diff(slope) * start[1:])]])
    if (np.diff(slope) >= -_EQUAL_EUR_PER_MWH).all():
        return lines

    kinks = start[1:]
    first = int(np.searchsorted(kinks, low_mw, side="right"))
    last = max(first, int(np.searchsorted(kinks, high_mw, side="left")))
    lines = lines[first : last + 1]
    slope = lines[:, 0]
    peak = np.maximum.accumulate(slope)
    fall = ((peak - slope) / np.maximum(np.abs(peak), _SMALL_EUR_PER_MWH)).max()
    if fall > _ROUNDING:
        row.fault(this, "points", "the slopes fall, so the cost is not convex. Give slopes that rise with the power.")
    elif fall > _NEGLIGIBLE:
        row.advise(this, "points", "the slopes fall, but by so little that it is taken for rounding, and evened out.")
    if fall == 0:
        return lines
    return _lower_hull(lines, np.r_[start, end[-1]][first : last + 2])


def _segments(row: Rows, is_idle: bool) -> np.ndarray | None:
    """Return the start, end and slope of each segment that has a width, or None after a fault."""
    this = np.ones(1, dtype=bool)
    try:
        start, end, slope = np.array(row.table["points"].iloc[0], dtype=float, ndmin=2).T
    except (KeyError, TypeError, ValueError):
        start = end = slope = np.array([np.nan])
    # MATPOWER's cases repeat a point, and give a single one to a unit whose limits are equal.
    is_point = (start >= end) & _equal_but_for_rounding(start, end)
    if is_point.all():
        slope = np.nan_to_num(slope) if is_idle else slope
        kept = np.arange(len(slope)) == 0
    else:
        kept = ~is_point
    in_order = ((start < end) | is_point).all()
    start, end, slope = start[kept], end[kept], slope[kept]
    if not in_order or not np.isfinite(np.r_[start[1:], slope]).all():
        row.fault(this, "points", "give segments as [from, to, slope], in finite numbers and with from below to.")
    elif not _equal_but_for_rounding(end[:-1], start[1:]).all() or (np.diff(start) <= 0).any():
        row.fault(this, "points", "a segment does not start where the one before ends. Close the gap.")
    else:
        return np.column_stack([start, end, slope])
    return None


def _equal_but_for_rounding(these_mw: np.ndarray, those_mw: np.ndarray) -> np.ndarray:
    return np.isclose(these_mw, those_mw, rtol=_ROUNDING, atol=_ROUNDING * _SMALL_MW)


def _lower_hull(lines: np.ndarray, edges_mw: np.ndarray) -> np.ndarray:
    """Return the highest convex curve below `lines`, each of which holds between two of `edges_mw`."""
    # An end segment that is given without bound weighs as much as one of 1 MW.
    edges_mw = np.nan_to_num(edges_mw, neginf=edges_mw[1] - 1, posinf=edges_mw[-2] + 1)
    own_line = np.r_[lines, lines[-1:]]
    costs = own_line[:, 0] * edges_mw + own_line[:, 1]

    def slope_between(left: int, right: int) -> float:
        return (costs[right] - costs[left]) / (edges_mw[right] - edges_mw[left])

    corners = [0]
    for point in range(1, len(edges_mw)):
        while len(corners) > 1 and slope_between(corners[-2], corners[-1]) >= slope_between(corners[-1], point):
            corners.pop()
        corners.append(point)
    slopes = np.diff(costs[corners]) / np.diff(edges_mw[corners])
    return np.column_stack([slopes, costs[corners[1:]] - slopes * edges_mw[corners[1:]]])
