"""Read cascades of reservoirs, and their least outflows."""

import numpy as np
import pandas as pd

from pp_sdp.checks import NON_NEGATIVE, POSITIVE
from pp_sdp.convert.reader import Reader
from pp_sdp.convert.series import Series
from pp_sdp.convert.types import keyed_labels
from pp_sdp.inputs.cascade import find_loop
from pp_sdp.limits import MAX_DELAY_STEPS
from pp_sdp.model.components.cascade import Cascades
from pp_sdp.model.components.outflow import Outflows
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import DEFAULT_PENALTY, Units

_WHOLE_STEP_DECIMALS = 9  # a delay this near to whole steps is whole


def read_cascades(reader: Reader, series: Series, units: Units, storages: Storages) -> Cascades:
    rows = reader.rows("sdp_cascade")
    n_faults = len(reader.faults)
    place = {label: number for number, label in enumerate(storages.labels.tolist())}
    ends = {}
    for end in ("upper", "lower"):
        labels = keyed_labels(reader, rows, end, "storage") if len(rows) else []
        ends[end] = np.array([place.get(label, -1) for label in labels], dtype=int)
        text = "no storage that is in service and optimised has this sdp_key. Put it back, or drop this row."
        rows.fault(ends[end] < 0, end, text)
    text = "the reservoir runs into two others, and a river cannot split. Drop one of its rows."
    rows.fault(pd.Index(ends["upper"]).duplicated() & (ends["upper"] >= 0), "upper", text)
    factor = rows.numbers("mwh_per_mwh", POSITIVE)
    delay_steps = (rows.numbers("delay_hours", NON_NEGATIVE) / series.step_hours).round(_WHOLE_STEP_DECIMALS)
    text = (
        f"that is more than {MAX_DELAY_STEPS} steps, and each step of delay adds a state to the problem. Use longer "
        "time steps, with resample_profiles."
    )
    rows.fault(delay_steps > MAX_DELAY_STEPS, "delay_hours", text)
    if len(reader.faults) == n_faults:
        upper_labels, lower_labels = (storages.labels[end].tolist() for end in ends.values())
        if loop := find_loop(dict(zip(upper_labels, lower_labels, strict=True))):
            reader.faults.append(f"net.sdp_cascade: {loop}")
    is_sound = np.full(len(rows), len(reader.faults) == n_faults)
    upper, lower, factor, delay_steps = (values[is_sound] for values in (*ends.values(), factor, delay_steps))
    most_mwh = _most_outflow_mwh(series, units, storages, upper, lower, factor)
    return Cascades(storages.labels[upper], upper, lower, factor, delay_steps, factor * most_mwh[upper])


def read_outflows(reader: Reader, series: Series, storages: Storages) -> Outflows:
    rows = reader.connected("storage", "bus")
    is_optimised = np.isin(rows.labels, storages.labels)
    text = "the storage is not optimised, so this plays no part."
    rows.advise(~is_optimised & (rows.unchecked("min_outflow_mw") > 0), "min_outflow_mw", text)
    rows = rows[is_optimised]
    least_mw = series.column(rows, "min_outflow_mw", NON_NEGATIVE, default=0)
    series.check_not_negative(rows, least_mw, "min_outflow_mw")
    price = rows.numbers("outflow_shortfall_eur_per_mwh", NON_NEGATIVE, DEFAULT_PENALTY)
    own = np.flatnonzero(least_mw.scale > 0)
    return Outflows(own, least_mw[own], price[own])


def _most_outflow_mwh(
    series: Series, units: Units, storages: Storages, upper: np.ndarray, lower: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Return the most that can leave each storage in one step: all that it holds, and all that can reach it."""
    if not len(upper):
        return np.zeros(len(storages))
    pumped_mwh = series.step_hours * storages.eta_charge * series.extremes(units.max_mw[storages.unit])[1]
    own = storages.range_mwh + series.step_hours * series.extremes(storages.inflow_mw)[1]
    own += np.minimum(pumped_mwh, storages.range_mwh)
    most = own
    for _ in upper:  # no river is longer than that
        most = own + np.bincount(lower, factor * most[upper], len(storages))
    return most
