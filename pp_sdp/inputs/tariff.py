"""Put tariffs on the net."""

from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, NON_NEGATIVE, check_name
from pp_sdp.errors import InputError
from pp_sdp.inputs.elements import assign_type
from pp_sdp.inputs.references import number_or_profile
from pp_sdp.inputs.tables import as_cell, existing_rows

PEAK_PERIODS = ("month", "year", "study")


def create_tariff(
    net: pandapowerNet,
    ext_grid: int,
    *,
    buy: float | str,
    sell: float | str = 0,
    noise: str | None = None,
    peak_eur_per_mw: float = 0,
    peak_period: str = "month",
    peak_so_far_mw: float = 0,
) -> None:
    """Give an external grid a tariff, with a price for imports, a price for exports and a charge on the peak import.

    The tariff replaces any earlier tariff of this external grid. It is paid in addition to any other cost that the
    external grid has.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    ext_grid : int
        The index of the grid connection in ``net.ext_grid``.
    buy : float or str
        The price of imported energy in EUR/MWh, or the name of a profile that holds it.
    sell : float or str, default 0
        The price received for exported energy in EUR/MWh, or the name of a profile that holds it. It must not exceed
        `buy` in any time step.
    noise : str, optional
        The name of a noise that multiplies both prices. By default the prices are certain.
    peak_eur_per_mw : float, default 0
        The charge on the highest import in each billing period, in EUR/MW. It is paid in full even if the study covers
        only part of the period.
    peak_period : {"month", "year", "study"}, default "month"
        The billing period of the peak charge: a calendar month or year in the time zone of the profiles, or the whole
        study.
    peak_so_far_mw : float, default 0
        The highest import that has already occurred in the first billing period, in MW. That period's peak is at least
        this.
    """
    place = "create_tariff"
    rows = existing_rows(net, "ext_grid", [ext_grid])
    if peak_period not in PEAK_PERIODS:
        raise InputError(f"{place}: peak_period is {peak_period!r}. Give one of {', '.join(PEAK_PERIODS)}.")
    values = {
        **number_or_profile(place, "buy", buy, FINITE),
        **number_or_profile(place, "sell", sell, FINITE),
        "noise": None if noise is None else as_cell(check_name(f"{place}: noise", noise)),
        "peak_eur_per_mw": NON_NEGATIVE.check(f"{place}: peak_eur_per_mw", peak_eur_per_mw),
        "peak_period": peak_period,
        "peak_so_far_mw": NON_NEGATIVE.check(f"{place}: peak_so_far_mw", peak_so_far_mw),
    }
    if values["sell"] > values["buy"]:  # profiles are checked at the run
        raise InputError(
            f"{place}: sell ({sell:g}) is above buy ({buy:g}) in all steps, so buying in order to sell would earn an "
            "unlimited profit. Give a sell of at most buy."
        )
    assign_type(net, "ext_grid", "sdp_tariff", rows, {}, values)
