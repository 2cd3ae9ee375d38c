"""Reserves on the net."""

from collections.abc import Iterable, Mapping

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, NON_NEGATIVE, check_name
from pp_sdp.errors import InputError
from pp_sdp.inputs.references import key_of, number_or_profile
from pp_sdp.inputs.tables import as_cell, existing_rows, get_table, put_table, without_name

DIRECTIONS = ("up", "down", "both")
PROVIDERS = ("storage", "gen", "sgen", "load", "ext_grid")


def create_reserve(
    net: pandapowerNet,
    name: str,
    direction: str,
    providers: Mapping[str, int | Iterable[int]],
    *,
    required_mw: float | str = 0,
    price_eur_per_mw_h: float | str = 0,
    hours: float = 1,
    shortfall_eur_per_mw_h: float = 5000,
) -> None:
    """Hold power back as a reserve, which is required, or paid for, or both. It is never called.

    A provider's headroom covers all the reserves that it holds. The call replaces any earlier reserve of this name.

    Parameters
    ----------
    net : pandapowerNet
    name : str
    direction : {"up", "down", "both"}
        "up" is more generation or less consumption. "both" is the same amount each way.
    providers : dict
        Labels by table, such as ``{"storage": [0], "gen": [1, 2]}``. They must be controllable.
    required_mw : float or str
        The least to hold, MW, or the name of a profile.
    price_eur_per_mw_h : float or str
        What is paid for each MW that is held for an hour, or the name of a profile.
    hours : float
        A storage must have the energy, or the room, to deliver for this long, at both ends of each step.
    shortfall_eur_per_mw_h : float
        The cost of missing the requirement. Load is shed to keep the reserve if shedding costs less.
    """
    name = check_name("create_reserve: name", name)
    place = f"create_reserve, reserve {name!r}"
    if direction not in DIRECTIONS:
        raise InputError(f"{place}: direction is {direction!r}. Give one of {', '.join(DIRECTIONS)}.")
    if not isinstance(providers, Mapping) or not set(providers) <= set(PROVIDERS):
        raise InputError(
            f"{place}: providers is {providers!r}. Give a dict of labels by table: {', '.join(PROVIDERS)}."
        )
    rows = [(table, row) for table, labels in providers.items() for row in existing_rows(net, table, labels)]
    if not rows:
        raise InputError(f"{place}: providers is empty. Give at least one, as in {{'storage': [0]}}.")
    product = {
        "name": as_cell(name),
        "direction": direction,
        **number_or_profile(place, "required_mw", required_mw, NON_NEGATIVE),
        **number_or_profile(place, "price_eur_per_mw_h", price_eur_per_mw_h, FINITE),
        "hours": NON_NEGATIVE.check(f"{place}: hours", hours),
        "shortfall_eur_per_mw_h": NON_NEGATIVE.check(f"{place}: shortfall_eur_per_mw_h", shortfall_eur_per_mw_h),
    }
    offers = [(as_cell(name), table, key_of(net, table, row)) for table, row in dict.fromkeys(rows)]
    put_table(net, "sdp_reserve", without_name(get_table(net, "sdp_reserve"), "name", name), pd.DataFrame([product]))
    others = without_name(get_table(net, "sdp_provider"), "reserve", name)
    put_table(net, "sdp_provider", others, pd.DataFrame(offers, columns=["reserve", "element", "key"]))
