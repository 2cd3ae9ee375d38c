"""Put reserves on the net."""

from collections.abc import Iterable, Mapping

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, NON_NEGATIVE, check_name
from pp_sdp.errors import InputError
from pp_sdp.inputs.references import KEY, key_of, named_keys, number_or_profile
from pp_sdp.inputs.tables import as_cell, existing_rows, get_table, put_table, texts, without_name

DIRECTIONS = ("up", "down", "both")
PROVIDERS = ("storage", "gen", "sgen", "load", "ext_grid")
DEFAULT_SHORTFALL_PRICE = 5000  # EUR per MW and hour


def create_reserve(
    net: pandapowerNet,
    name: str,
    direction: str,
    providers: Mapping[str, int | Iterable[int]],
    *,
    required_mw: float | str = 0,
    price_eur_per_mw_h: float | str = 0,
    hours: float = 1,
    shortfall_eur_per_mw_h: float = DEFAULT_SHORTFALL_PRICE,
) -> None:
    """Define a reserve product, for which units hold back part of their power.

    The reserve can be required, paid for, or both. Only the holding of capacity is modelled: the reserve is never
    activated. A unit that provides several reserves needs enough headroom for their sum. The call replaces any earlier
    reserve of the same name.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    name : str
        The name of the reserve, under which its results appear.
    direction : str
        ``"up"`` for more generation or less consumption, ``"down"`` for the opposite, or ``"both"`` for the same amount
        in each direction.
    providers : dict
        The units that may provide the reserve, as indices by table, such as ``{"storage": [0], "gen": [1, 2]}``. They
        must be controllable.
    required_mw : float or str, default 0
        The minimum reserve that the providers must hold together, in MW, or the name of a profile that holds it.
    price_eur_per_mw_h : float or str, default 0
        The payment for holding reserve, in EUR per MW and hour, or the name of a profile that holds it.
    hours : float, default 1
        The time for which a storage must be able to deliver its reserve, in hours. It needs the energy for an upward
        reserve, or the free capacity for a downward one, at both the start and the end of each time step.
    shortfall_eur_per_mw_h : float, default 5000
        The penalty for holding less than `required_mw`, in EUR per MW and hour. If shedding load costs less than this,
        load is shed to keep the reserve.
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
    _set_providers(net, others, pd.DataFrame(offers, columns=["reserve", "element", "key"]))


def withdraw_from_reserves(net: pandapowerNet, element: str, label: int) -> None:
    """Take one element out of every reserve that it provides."""
    offers = get_table(net, "sdp_provider")
    if len(offers):
        is_its_own = (offers["element"] == element) & (offers["key"] == texts(net[element].loc[[label]], KEY)[0])
        _set_providers(net, offers[~is_its_own])


def _set_providers(net: pandapowerNet, *offers: pd.DataFrame) -> None:
    """Replace the offers. Keys that nothing names any more are cleared, lest they look like those of a lost reserve."""
    earlier_keys = named_keys(net)
    put_table(net, "sdp_provider", *offers)
    released = earlier_keys - named_keys(net)
    for table in (net[element] for element in PROVIDERS if KEY in net[element]):
        table[KEY] = table[KEY].mask([key in released for key in texts(table, KEY)], None)
