"""Read which storages move the demand of which load."""

from collections import defaultdict

import numpy as np

from pp_sdp.convert.reader import Reader
from pp_sdp.convert.series import Series
from pp_sdp.model.components.shift import Shifts
from pp_sdp.model.components.units import Units


def read_shifts(reader: Reader, series: Series, units: Units) -> Shifts:
    """A load and its storages carry one name, and stand at one bus."""
    storages = reader.connected("storage", "bus")
    if not any(storages.texts("sdp_shift")):
        return Shifts({})
    loads = reader.connected("load", "bus")
    places = defaultdict(list)
    for label, name, bus in zip(loads.labels.tolist(), loads.texts("sdp_shift"), loads.table["bus"], strict=True):
        places[name, bus].append(label)

    shifts = defaultdict(list)
    for label, name, bus in zip(storages.labels, storages.texts("sdp_shift"), storages.table["bus"], strict=True):
        if name is None:
            continue
        if len(places[name, bus]) == 1:
            shifts[units.position["load", places[name, bus][0]]].append(units.position["storage", label])
            continue
        text = (
            f"it moves the demand of the load whose sdp_shift is {name!r}, but its bus has {len(places[name, bus])} "
            "such loads in service. Give that name to one, or take this storage out of service."
        )
        storages.fault(storages.labels == label, "sdp_shift", text)

    unit = np.array([units.position["load", label] for label in loads.labels.tolist()], dtype=int)
    shifted = np.isin(unit, list(shifts))
    series.check_not_negative(loads[shifted], units.max_mw[unit[shifted]], "p_mw")
    return Shifts(dict(shifts))
