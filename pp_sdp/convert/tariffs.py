"""Read the external grids' tariffs."""

import numpy as np

from pp_sdp.checks import NON_NEGATIVE
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.types import type_rows
from pp_sdp.errors import listing
from pp_sdp.inputs.tariff import PEAK_PERIODS
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.components.units import Units
from pp_sdp.model.varying import Varying

_CHARACTERS_OF_A_PERIOD = {"month": 7, "year": 4}  # of an ISO time, which is that of the profiles' own clock
_MOST_HOURS_FROM_UTC = 13  # of a local clock, as New Zealand's in summer
_ROOM_FOR_LOSSES = 1.25  # times what the units can take


def read_tariffs(reader: Reader, series: Series, units: Units, has_losses: bool) -> Tariffs:
    grids = reader.connected("ext_grid", "bus")
    kinds, kind = type_rows(reader, grids, "sdp_tariff")
    grids = grids[kind >= 0]
    kind = kind[kind >= 0]
    unit = np.array([units.position["ext_grid", label] for label in grids.labels.tolist()], dtype=int)
    buy = _price(series, kinds, "buy")
    sell = _price(series, kinds, "sell")
    _check_order(series, kinds, buy, sell)

    peak_price = kinds.numbers("peak_eur_per_mw", NON_NEGATIVE)[kind]
    so_far_mw = kinds.numbers("peak_so_far_mw", NON_NEGATIVE, default=0)[kind]
    lengths = kinds.choices("peak_period", PEAK_PERIODS, required=True)[kind]
    periods = [_periods(series.times, length) for length in lengths]
    _check_clock(series, grids[peak_price > 0], [periods[number] for number in np.flatnonzero(peak_price > 0)])
    goes_on = Varying.constant(np.ones(len(unit)))
    least_peak_mw = Varying.constant(so_far_mw)
    for number in np.flatnonzero(peak_price):
        goes_on.driver[number] = series.own_driver(np.r_[False, periods[number][1:] == periods[number][:-1]])
        least_peak_mw.driver[number] = series.own_driver(np.arange(len(series.times)) == 0)
    highest_mw = np.maximum(_most_import_mw(series, units, unit, has_losses), so_far_mw)
    text = (
        "its peak is charged, but nothing limits its import, since another unit can take any power. Set max_p_mw to "
        "the limit of the connection."
    )
    grids.fault((peak_price > 0) & np.isinf(highest_mw), "max_p_mw", text)
    highest_mw = np.where((peak_price > 0) & np.isfinite(highest_mw) & (highest_mw > 0), highest_mw, 1)
    return Tariffs(
        grids.labels, lengths, periods, unit, buy[kind], sell[kind], peak_price, goes_on, least_peak_mw, highest_mw
    )


def peak_eur_per_mwh(reader: Reader, series: Series) -> float:
    """Return the most that one more MWh in one step can add to the peak charges."""
    kinds, _ = type_rows(reader, reader.connected("ext_grid", "bus"), "sdp_tariff")
    return float(np.nansum(kinds.numbers("peak_eur_per_mw", NON_NEGATIVE))) / series.step_hours


def _price(series: Series, kinds: Rows, side: str) -> Varying:
    follows_a_profile = series.replaced(kinds, side)
    scale = np.where(follows_a_profile, 1, kinds.numbers(side, needed=~follows_a_profile))
    return Varying(scale, series.follow(kinds, f"{side}_profile", "noise", is_price=True))


def _check_order(series: Series, kinds: Rows, buy: Varying, sell: Varying) -> None:
    for number in range(len(kinds)):
        own = np.arange(len(kinds)) == number
        steps = np.flatnonzero(series.without_noise(sell[own]) > series.without_noise(buy[own]) + 1e-9)
        if len(steps):
            text = (
                f"sell is above buy at step {listing(steps)}, the first at {series.times[steps[0]]}, so buying in "
                "order to sell would earn an unlimited profit. Give a sell of at most buy, also where buy is below 0."
            )
            kinds.fault(own, "sell", text)


def _periods(times: list[str], length: str) -> np.ndarray:
    if length not in _CHARACTERS_OF_A_PERIOD:
        return np.full(len(times), "study")
    return np.array([time[: _CHARACTERS_OF_A_PERIOD[length]] for time in times])


def _check_clock(series: Series, grids: Rows, periods: list[np.ndarray]) -> None:
    """Warn if whole local days that are written in UTC reach a few hours into another billing period."""
    is_utc = all(time.endswith("+00:00") for time in (series.times[0], series.times[-1]))
    if not is_utc or "T00:00" in series.times[0] or len(series.times) * series.step_hours < 23:
        return
    for number, period in enumerate(periods):
        for name in dict.fromkeys(period[[0, -1]]):
            if (hours := np.sum(period == name) * series.step_hours) <= _MOST_HOURS_FROM_UTC:
                text = (
                    f"the profiles are in UTC, where {hours:g} h of them lie in {name}, whose peak is charged in full. "
                    "If the bill follows local time, pass its time zone to read_profiles as tz=."
                )
                grids.advise(np.arange(len(grids)) == number, None, text)


def _most_import_mw(series: Series, units: Units, grids: np.ndarray, has_losses: bool) -> np.ndarray:
    """Return each grid's own limit, or what all the other units can take, if that is less."""
    if not len(grids):
        return np.empty(0)
    lowest = series.extremes(units.min_mw)[0]
    highest = series.extremes(units.max_mw)[1]
    taken = np.maximum(np.where(units.sign > 0, -lowest, highest), 0)
    taken[[part.startswith("dcline") for part, _ in units.keys]] = 0  # they pass on what they take
    if has_losses:
        taken *= _ROOM_FOR_LOSSES
    return np.array([min(highest[grid], np.delete(taken, grid).sum()) for grid in grids])
