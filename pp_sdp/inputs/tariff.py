"""Tariffs on the net."""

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
    """Charge for what is bought from an external grid and for its peak, and pay for what is sold.

    The tariff replaces any earlier one of this grid, and comes on top of any other cost that the grid has.

    Parameters
    ----------
    net : pandapowerNet
    ext_grid : int
        A label in ``net.ext_grid``.
    buy, sell : float or str
        Prices in EUR/MWh, or the names of profiles. `sell` must never be above `buy`.
    noise : str, optional
        A noise that multiplies both prices.
    peak_eur_per_mw : float
        The charge on each period's highest import. It is paid in full, also where the study covers only part of the
        period.
    peak_period : {"month", "year", "study"}
        Months and years are those of the profiles' own time zone.
    peak_so_far_mw : float
        The first period's peak is at least this.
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
            f"{place}: sell ({sell:g}) is above buy ({buy:g}) in all steps, so buying in order to sell would earn "
            "without end. Give a sell of at most buy."
        )
    assign_type(net, "ext_grid", "sdp_tariff", rows, {}, values)
