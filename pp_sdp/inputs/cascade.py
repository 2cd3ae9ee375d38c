"""Put rivers on the net."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import NON_NEGATIVE, POSITIVE
from pp_sdp.errors import InputError
from pp_sdp.inputs.references import KEY, key_of
from pp_sdp.inputs.tables import existing_rows, get_table, put_table, texts, without_name


def create_cascade(
    net: pandapowerNet, upper: int, lower: int, *, mwh_per_mwh: float = 1, delay_hours: float = 0
) -> None:
    """Connect two reservoirs, so that the water that leaves the upper one arrives in the lower one.

    Both turbined and spilled water flow downstream. Charging the upper reservoir pumps water up from the lower one.
    Both reservoirs may spill without limit, and either may have a capacity of 0, as a run-of-river plant does. Several
    reservoirs may flow into the same one. A second call for the same pair replaces the first.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    upper : int
        The index in ``net.storage`` of the upstream reservoir.
    lower : int
        The index in ``net.storage`` of the downstream reservoir.
    mwh_per_mwh : float, default 1
        The energy, in MWh, that the lower reservoir gains from the water that holds 1 MWh in the upper one. This is the
        head of the lower plant divided by the head of the upper plant.
    delay_hours : float, default 0
        The travel time of the water, in hours. If it is not a whole number of time steps, the water is split between
        the two nearest steps. No water is in transit at the start of the study.

    Raises
    ------
    InputError
        If `upper` already flows into another reservoir, or if the connection would close a loop.
    """
    place = "create_cascade"
    rows = existing_rows(net, "storage", [upper, lower])
    values = {
        "mwh_per_mwh": POSITIVE.check(f"{place}: mwh_per_mwh", mwh_per_mwh),
        "delay_hours": NON_NEGATIVE.check(f"{place}: delay_hours", delay_hours),
    }
    table = get_table(net, "sdp_cascade")
    label_of = dict(zip(texts(net.storage, KEY), net.storage.index, strict=True))
    reaches = zip(texts(table, "upper"), texts(table, "lower"), strict=True)
    below = {label_of[start]: label_of[end] for start, end in reaches if {start, end} <= label_of.keys()}
    if below.get(upper, lower) != lower:
        raise InputError(
            f"{place}: storage {upper} already runs into storage {below[upper]}, and a river cannot split. Drop that "
            "row of net.sdp_cascade first."
        )
    if loop := find_loop(below | {upper: lower}):
        raise InputError(f"{place}: {loop}")
    keys = {"upper": key_of(net, "storage", rows[0]), "lower": key_of(net, "storage", rows[1])}
    put_table(net, "sdp_cascade", without_name(table, "upper", keys["upper"]), pd.DataFrame([keys | values]))


def find_loop(below: dict[int, int]) -> str | None:
    """Say what is wrong, if following the labels downstream ever leads back to one of them."""
    for start in below:
        way = [start]
        while way[-1] in below and len(way) <= len(below):
            way.append(below[way[-1]])
            if way[-1] == start:
                return (
                    f"the storages {' -> '.join(map(str, way))} form a loop, in which water would run uphill for "
                    "nothing. Remove one of these connections. Charging a reservoir pumps from the one below."
                )
    return None
