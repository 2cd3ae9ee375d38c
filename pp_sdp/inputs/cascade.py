"""Rivers on the net."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import NON_NEGATIVE, POSITIVE
from pp_sdp.errors import InputError
from pp_sdp.inputs.references import KEY, key_of
from pp_sdp.inputs.tables import existing_rows, get_table, put_table, texts, without_name


def create_cascade(
    net: pandapowerNet, upper: int, lower: int, *, mwh_per_mwh: float = 1, delay_hours: float = 0
) -> None:
    """Let what leaves one reservoir, turbined or spilled, arrive in another.

    Charging `upper` pumps from `lower`. Both may spill without limit, and may have no capacity. Several reservoirs may
    run into one. A second call for the same two replaces the first.

    Parameters
    ----------
    net : pandapowerNet
    upper, lower : int
        Labels in ``net.storage``.
    mwh_per_mwh : float
        The MWh in `lower` of the water that makes one MWh in `upper`: the ratio of their heads.
    delay_hours : float
        The water's travel time. One between whole steps is split over the two. The river starts empty.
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
    """What is wrong, if following the labels downstream ever leads back to one of them."""
    for start in below:
        way = [start]
        while way[-1] in below and len(way) <= len(below):
            way.append(below[way[-1]])
            if way[-1] == start:
                return (
                    f"the storages {' -> '.join(map(str, way))} form a loop, in which water would run uphill for "
                    "nothing. Leave one reach out. Charging a reservoir pumps from the one below."
                )
    return None
