"""Times for stages, short plans on long ones, and new forecasts."""

import datetime as dt

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from traders import daily_prices, trader

import pp_sdp as sdp

PRICES = daily_prices(24) + np.random.default_rng(1).normal(0, 6, 24)


@pytest.fixture(scope="module")
def solved():
    net = trader(PRICES)
    sdp.run_sdp(net, n_paths=0)
    return net


@pytest.mark.parametrize(
    "time",
    [
        "2025-03-01 06:00",
        "2025-03-01T05:00Z",
        PRICES.index[8],
        dt.datetime(2025, 3, 1, 6),
        np.datetime64("2025-03-01T07:30"),
    ],
)
def test_a_time_names_the_stage_that_it_lies_in(solved, time):
    assert sdp.sev(solved, time, 1.0) == sdp.sev(solved, 2, 1.0) != sdp.sev(solved, 1, 1.0)
    assert sdp.smv(solved, time, 1.0) == sdp.smv(solved, 2, 1.0)
    assert sdp.bid_curve(solved, time, 1.0).equals(sdp.bid_curve(solved, 2, 1.0))
    assert sdp.end_value(solved, time).equals(sdp.end_value(solved, 2))
    assert sdp.dispatch(solved, time, 1.0)["storage"].step.tolist() == [6, 7, 8]


def test_the_end_has_a_value_but_no_dispatch(solved):
    assert sdp.sev(solved, "2025-03-02", 1.0) == sdp.sev(solved, 8, 1.0)
    for time, cause in [
        ("2025-03-02", "the study runs from"),
        ("2025-02-28", "the study runs from"),
        ("1.3.2025", "such as"),
    ]:
        with pytest.raises(sdp.InputError, match=cause):
            sdp.dispatch(solved, time, 1.0)


@pytest.mark.parametrize(
    ("n_storages", "long_method", "short_method"),
    [
        (1, None, None),
        (1, None, sdp.SDDP(gap_percent=1e-3)),
        (1, sdp.SDDP(gap_percent=1e-3), None),
        (2, sdp.SDDP(gap_percent=1e-3), sdp.SDP()),
        (2, sdp.SDDP(gap_percent=1e-3), sdp.SDDP(gap_percent=1e-3)),
    ],
)
def test_a_short_plan_on_a_long_ones_end_value_does_as_the_long_one(n_storages, long_method, short_method):
    net = trader(PRICES, grid_mw=1.2, mwh=6, min_e_mwh=1)
    if n_storages == 2:
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1)
    sdp.run_sdp(net, horizon="finite", discount=0.99, method=long_method, n_paths=1)
    whole = net.res_sdp_summary.expected_cost_eur[0]
    end_value = sdp.end_value(net, "2025-03-01 15:00")
    levels = net.res_sdp_storage.query("step == 14").e_mwh.to_numpy()
    discounts = 0.99 ** (np.arange(24) // 3)
    later_cost = (discounts * net.res_sdp_ext_grid.cost_eur)[15:].sum()
    expected = whole - later_cost - 0.99**5 * np.ravel(sdp.sev(net, 5, levels))[0]

    sdp.add_profiles(net, PRICES.iloc[:15].to_frame("spot"))
    with quietly():
        sdp.run_sdp(
            net, horizon="finite", discount=0.99, end_value_eur_per_mwh=end_value, method=short_method, n_paths=1
        )
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(expected, rel=1e-3)
    assert net.res_sdp_summary.simulated_cost_eur[0] == pytest.approx(expected, rel=1e-3)
    loaded = pp.from_json_string(pp.to_json(net))
    np.testing.assert_allclose(
        sdp.simulate(loaded, n_paths=1).table("storage", "e_mwh").stack(), net.res_sdp_storage.e_mwh
    )


def test_an_end_value_must_fit_the_storages(solved):
    pieces = sdp.end_value(solved, 2)
    for net, table, cause in [
        (trader(PRICES, mwh=3), pieces, "does not cover all of the storage's levels"),
        (trader(PRICES), pieces.assign(c2=100.0), "Give a concave function"),
        (trader(PRICES), pieces.assign(c0="x"), "not a finite number"),
        (trader(PRICES), pd.DataFrame({"constant_eur": [0], "storage_5_eur_per_mwh": [1]}), "the same storages"),
    ]:
        with pytest.raises(sdp.InputError, match=cause):
            sdp.run_sdp(net, horizon="finite", end_value_eur_per_mwh=table)
    with pytest.raises(sdp.InputError, match="no meaning on an infinite horizon"):
        sdp.run_sdp(trader(PRICES), end_value_eur_per_mwh=pieces)


def test_a_new_forecast_replaces_the_profiles_only_if_none_is_lost():
    net = trader(PRICES)
    sdp.add_profiles(net, PRICES.to_frame("demand"))
    tomorrow = PRICES.shift(1, "D").iloc[::2].tz_convert("UTC")
    with pytest.raises(sdp.InputError, match="give it 'demand' too"):
        sdp.add_profiles(net, tomorrow.to_frame("spot"))
    assert len(net.sdp_profile) == 24
    sdp.add_profiles(net, pd.DataFrame({"spot": tomorrow, "demand": 1.0}))
    assert net.sdp_profile.time.tolist() == [time.isoformat() for time in tomorrow.index]
    assert net.sdp_axis.iloc[0].tolist() == [2, "UTC", True]
