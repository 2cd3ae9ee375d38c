"""Read the generators' ramp limits."""

import numpy as np

from pp_sdp.checks import LIMIT
from pp_sdp.convert.reader import Reader
from pp_sdp.convert.series import Series
from pp_sdp.model.components.ramp import Ramps
from pp_sdp.model.components.units import Units

RAMP_COLUMNS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h")


def read_ramps(reader: Reader, series: Series, units: Units) -> Ramps:
    for name in ("sgen", "ext_grid", "load", "storage"):
        others = reader.rows(name)
        for column in (column for column in RAMP_COLUMNS if column in others.table):
            others.advise(~others.empty(column), column, "only net.gen has ramp limits, so this plays no part.")
    rows = reader.connected("gen", "bus")
    rise, fall = (series.step_hours * rows.numbers(column, LIMIT, default=np.inf) for column in RAMP_COLUMNS)
    unit = np.array([units.position["gen", label] for label in rows.labels.tolist()], dtype=int)
    has_ramp = np.isfinite(rise) | np.isfinite(fall)
    rows.advise(has_ramp & units.fixed[unit], "controllable", "the gen is fixed, so its ramp limits play no part.")
    has_ramp &= ~units.fixed[unit]

    initial = rows.numbers("p_mw", needed=has_ramp)
    limits = np.array([*series.extremes(units.min_mw[unit]), *series.extremes(units.max_mw[unit])])
    is_unlimited = ~np.isfinite(limits).all(axis=0)
    rows.fault(has_ramp & is_unlimited, None, "a gen with a ramp limit needs both min_p_mw and max_p_mw. Set them.")
    text = (
        "the first step ramps from this power, and cannot reach the range from min_p_mw to max_p_mw. Set p_mw to the "
        "gen's power just before the study starts."
    )
    rows.fault(has_ramp & ((initial + rise < limits[0] - 1e-9) | (initial - fall > limits[3] + 1e-9)), "p_mw", text)
    lowest = np.minimum(limits.min(axis=0), initial)
    highest = np.maximum(limits.max(axis=0), initial)
    binds = has_ramp & ~is_unlimited & (np.minimum(rise, fall) < highest - lowest)
    return Ramps(*(values[binds] for values in (rows.labels, initial, lowest, highest, unit, rise, fall)))
