"""Read the table that `end_value` gives back as the end of a finite horizon."""

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError, listing
from pp_sdp.model.components.storage import Storages
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.spline import CELLS, SPLINE_COLUMNS

_PLACE = "end_value_eur_per_mwh"
_MOST_POINTS = 200
_FILE_ROUNDING = 1e-6  # of the range of levels, and of the highest marginal value: the table may have been in a file


def cut_columns(storages: Storages) -> list[str]:
    return ["constant_eur", *(f"storage_{label}_eur_per_mwh" for label in storages.labels)]


def end_cuts(table: pd.DataFrame, storages: Storages) -> Cuts:
    """Return the cost of the storages' levels at the end, which is minus their value."""
    is_spline = set(table) == set(SPLINE_COLUMNS) and len(storages) == 1
    columns = SPLINE_COLUMNS if is_spline else cut_columns(storages)
    if not len(storages) or set(table) != set(columns) or table.columns.has_duplicates:
        raise InputError(
            f"{_PLACE} has the columns {listing(table)}, and this net optimises the storages "
            f"[{listing(storages.labels)}]. Give a number, or the table that end_value returns for a net with the same "
            "storages."
        )
    numbers = table[columns].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(
            f"{_PLACE} is empty, or holds a cell that is not a finite number. Give the table that end_value returns."
        )
    if not is_spline:
        return Cuts(np.zeros(numbers[:, 1:].shape), -numbers[:, 0], -numbers[:, 1:])
    cost = _cost_curve(numbers[numbers[:, 0].argsort()], storages.min_e_mwh[0], storages.max_e_mwh[0])
    return Cuts(cost.x[:-1, None], cost.offset + cost.y[:-1], cost.slopes[:, None])


def _cost_curve(pieces: np.ndarray, low: float, high: float) -> Curve:
    starts = pieces[:, 0]
    end = pieces[-1, 1]
    near = _FILE_ROUNDING * (high - low)
    if starts[0] > low + near or end < high - near or not np.allclose(starts[1:], pieces[:-1, 1], rtol=0, atol=near):
        raise InputError(
            f"{_PLACE} does not cover all of the storage's levels, from {low:g} to {high:g} MWh: it runs from "
            f"{starts[0]:g} to {end:g}. Give the whole end value of a run in which the storage is no smaller."
        )
    x = np.linspace(low, high, CELLS + 1)
    piece = starts[1:].searchsorted(x, "right")
    value = np.polynomial.polynomial.polyval(x - starts[piece], pieces[piece, 2:].T, tensor=False)
    rises = np.diff(value)
    if np.diff(rises).max() > _FILE_ROUNDING * np.abs(rises).max():
        raise InputError(f"{_PLACE}: the marginal value rises with the level somewhere. Give a concave function.")
    return Curve(x, -value).simplified(_MOST_POINTS)
