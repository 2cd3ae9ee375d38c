"""dispatch, bid_curve, end_value and result_frame."""

from datetime import timedelta, timezone
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from small_nets import first_days

import pp_sdp as sdp

TIMES = pd.date_range("2024-10-27", periods=8, freq="h", tz="Europe/Berlin")
BATTERY = {
    **{"charge_mw": 1.5, "discharge_mw": 1.2, "eta_charge": 0.9, "eta_discharge": 0.8, "min_e_mwh": 0.5},
    **{"wear_eur_per_mwh": 3, "self_discharge_percent_per_day": 40},
}
RESERVOIR = {"charge_mw": 0, "discharge_mw": 1.2, "eta_discharge": 0.9, "inflow_mw": 0.5, "spill_eur_per_mwh": 4}


def market(*storages, times=TIMES, **options):
    """A price taker in stages of two steps. The price is a profile times a noise that depends on the weather."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 1)
    sdp.add_profiles(net, pd.DataFrame({"price": [1.0, 1, 0.7, 1.1, 1.6, 1.2, 0.9, 1.4]}, times))
    sdp.link(net, "ext_grid", 0, "cost", profile="price", noise="level")
    sdp.create_discrete_noise(net, {"level": [20, 45]}, weather="windy")
    sdp.create_discrete_noise(net, {"level": [40, 60, 110]}, weather="calm")
    types = ["windy", "calm"]
    chain = pd.DataFrame([[0.8, 0.2], [0.3, 0.7]], types, types)
    sdp.set_weather_chain(net, chain, initial={"windy": 0.4, "calm": 0.6}, hours=2)
    for storage in storages:
        sdp.create_storage(net, 0, 4, **storage)
    net.storage.index += 5
    with quietly():
        sdp.run_sdp(net, stage_hours=2, discount=0.9, n_paths=3, **options)
    return net


@pytest.fixture(scope="module")
def one():
    return market(BATTERY)


@pytest.fixture(scope="module")
def two():
    return market(BATTERY, RESERVOIR, horizon="finite", end_value_eur_per_mwh=30, method=sdp.SDDP(max_iterations=15))


@pytest.fixture(scope="module")
def paper():
    net = first_days(sdp.networks.four_bus("storage"), 1)
    sdp.run_sdp(net, n_paths=1)
    return net


def test_dispatch_repeats_a_stage_of_the_results(paper):
    """Where a level is at a corner of the future cost, prices are unique only beside a unit that is marginal."""
    observed = sdp.simulate(paper, n_paths=1).observed.loc[0].loc[4]
    tables = sdp.dispatch(paper, 4, paper.res_sdp_storage.e_mwh[11], observed=observed, weather="partly_cloudy")
    assert {"bus", "line", "gen", "sgen", "load", "storage"} <= set(tables)
    for element, table in tables.items():
        whole = paper[f"res_sdp_{element}"]
        expected = whole[whole.step // 3 == 4].filter(regex=r"^(?!.*_q\d\d$)").reset_index(drop=True)
        assert list(table) == list(expected)
        duals = table.filter(regex="lam_p|price|smv|revenue").columns
        pd.testing.assert_frame_equal(table.drop(columns=duals), expected.drop(columns=duals), atol=1e-4)
    prices = [table.set_index(["step", "bus"]).lam_p for table in (tables["bus"], paper.res_sdp_bus)]
    curtailed = tables["sgen"].query("p_mw > 1e-4 and curtailed_mw > 1e-4").step
    assert len(curtailed)
    for step in curtailed:
        assert [price[step, paper.sgen.bus[0]] for price in prices] == pytest.approx([0, 0], abs=1e-4)


def test_dispatch_takes_the_mean_of_the_weather_by_default(one):
    assert sdp.dispatch(one, 1, 2, weather="calm")["bus"].lam_p.tolist() == pytest.approx([0.7 * 70, 1.1 * 70])


def test_dispatch_needs_no_storage():
    tables = sdp.dispatch(market(), 0, [], observed={"level": 12}, weather="calm")
    assert tables["ext_grid"].cost_eur.tolist() == pytest.approx([12, 12])


def cleared(curve, price):
    width, is_bid = curve.to_mw - curve.from_mw, curve.side == "bid"
    return (
        width[is_bid & (curve.price_eur_per_mwh > price)].sum()
        - width[~is_bid & (curve.price_eur_per_mwh < price)].sum()
    )


@pytest.mark.parametrize("storage", [BATTERY | {"self_discharge_percent_per_day": 0}, RESERVOIR])
def test_the_bid_curve_clears_as_dispatch_does(storage):
    net = market(storage)
    for level, weather in product([0.5, 2.1, 4], ["windy", "calm"]):
        curve = sdp.bid_curve(net, 0, level, weather=weather)
        assert (np.diff(curve.price_eur_per_mwh) < 0).all()
        np.testing.assert_allclose(curve.from_mw[1:], curve.to_mw[:-1], atol=1e-8)
        prices = np.r_[curve.price_eur_per_mwh - 0.01, curve.price_eur_per_mwh + 0.01]
        for price in prices[np.unique(np.linspace(0, len(prices) - 1, 8).astype(int))]:
            found = sdp.dispatch(net, 0, level, observed={"level": price}, weather=weather)["storage"].p_mw.mean()
            assert cleared(curve, price) == pytest.approx(found, abs=1e-6)


def test_the_bid_curve_by_hand():
    net = pp.create_empty_network()
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 20)), "ext_grid", cp1_eur_per_mw=50)
    sdp.add_profiles(net, pd.DataFrame({"unused": [0, 0]}), step_hours=12)
    sdp.create_storage(net, 0, 10, **BATTERY | {"discharge_mw": 0.05, "self_discharge_percent_per_day": 75})
    sdp.run_sdp(net, stage_hours=24, horizon="finite", end_value_eur_per_mwh=100, discount=0.9, n_paths=0)
    # Half is lost each step. So 8 MWh above the minimum become 2, and a MW through both steps leaves 18 of 24 MWh.
    worth = 0.9 * 100 * 18 / 24
    curve = sdp.bid_curve(net, 0, 8.5)
    assert curve.side.tolist() == ["offer", "bid"]
    np.testing.assert_allclose(curve.iloc[:, 1:], [[-0.05, 0, worth / 0.8 + 3], [0, 7.5 / 18 / 0.9, worth * 0.9]])


@pytest.mark.parametrize("own", [0, 1])
def test_the_bid_curve_of_one_among_several_follows_smv(two, own):
    level, kept = np.array([2.0, 1.5]), [0.6 ** (1 / 24), 1][own]
    curve = sdp.bid_curve(two, 0, level, storage=5 + own, weather="calm")
    offers = curve.query("side == 'offer' and to_mw - from_mw > 1e-6")  # how many there are depends on the cuts
    assert offers.to_mw.max() == pytest.approx(0, abs=1e-5)
    for block in offers.itertuples():
        stored = (block.from_mw + block.to_mw) / 2 / [0.8, 0.9][own] + [0, 0.5][own]
        floor, end = [0.5, 0][own], level.copy()
        end[own] = floor + kept**2 * (level[own] - floor) + (1 + kept) * stored
        worth = 0.9 * sdp.smv(two, 1, end, weather="calm")[own] * (1 + kept) / 2
        assert block.price_eur_per_mwh == pytest.approx(worth / [0.8, 0.9][own] + [3, 0][own])
    assert len(sdp.bid_curve(two, 0, 2.0, storage=5 + own, weather="calm"))


def test_the_bid_curve_says_what_it_leaves_out():
    net = market(BATTERY)
    sdp.set_storage(net, 5, deviation_eur_per_mwh_h=1)
    sdp.run_sdp(net, stage_hours=2, n_paths=0)
    with pytest.warns(sdp.StudyWarning, match="deviation penalty"):
        sdp.bid_curve(net, 0, 2, weather="calm")


@pytest.mark.parametrize(("stage", "weather"), [(0, None), (2, None), (2, "calm"), (4, "windy")])
def test_the_spline_is_sev(one, stage, weather):
    pieces, level = sdp.end_value(one, stage, weather=weather), np.linspace(0.5, 4, 97)
    piece = pieces.iloc[np.searchsorted(pieces.to_mwh, level)]
    d = level - piece.from_mwh
    found = piece.c0 + piece.c1 * d + piece.c2 * d**2 + piece.c3 * d**3
    np.testing.assert_allclose(found, sdp.sev(one, stage, level, weather=weather), atol=1e-6)


@pytest.mark.parametrize(("stage", "weather"), [(0, None), (2, "calm"), (4, "windy")])
def test_the_cuts_are_sev(two, stage, weather):
    cuts, level = sdp.end_value(two, stage, weather=weather), np.random.default_rng(0).uniform(0.5, 4, (50, 2))
    planes = (
        level @ cuts[["storage_5_eur_per_mwh", "storage_6_eur_per_mwh"]].T.to_numpy() + cuts.constant_eur.to_numpy()
    )
    np.testing.assert_allclose(planes.min(axis=1), sdp.sev(two, stage, level, weather=weather))


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin", timezone(timedelta(hours=-4), "Boston"), "+05:30"])
def test_result_frame_has_the_times_of_the_profiles(zone):
    times = TIMES.tz_convert(zone)
    net = market(BATTERY, times=times, horizon="finite")
    frame = sdp.result_frame(net, "storage", "e_mwh_q95")
    assert [time.isoformat() for time in frame.index] == [time.isoformat() for time in times]
    assert frame[5].tolist() == net.res_sdp_storage.e_mwh_q95.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: sdp.dispatch(net, 4, [1, 1], weather="calm"), "stage is 4"),
        (lambda net: sdp.dispatch(net, 0, 1, weather="calm"), "each of the 2 storages"),
        (lambda net: sdp.dispatch(net, 0, [[1, 1]] * 2, weather="calm"), "holds 4 levels"),
        (lambda net: sdp.dispatch(net, 0, [1, 9], weather="calm"), "e_mwh is 9 for storage 6"),
        (lambda net: sdp.dispatch(net, 0, [1, 1]), "Give weather as one of windy, calm"),
        (lambda net: sdp.dispatch(net, 0, [1, 1], weather="calm", observed={"levl": 1}), "no 'level'"),
        (lambda net: sdp.dispatch(net, 0, [1, 1], weather="calm", observed={"level": np.nan}), "level is nan"),
        (lambda net: sdp.dispatch(net, 0, [1, 1], weather="calm", observed=1), "Give a dict"),
        (lambda net: sdp.bid_curve(net, 0, [1, 1], weather="calm"), "Give storage as one of 5, 6"),
        (lambda net: sdp.bid_curve(net, 0, 1, storage=0, weather="calm"), "storage is 0"),
        (lambda net: sdp.end_value(net, 2), "own end value"),
        (lambda net: sdp.end_value(net, 5), "stage is 5"),
        (lambda net: sdp.result_frame(net, "smv", "e_mwh"), "no results for 'smv'. Give one of bus"),
        (lambda net: sdp.result_frame(net, "bus", "price"), "Give one of lam_p"),
        (lambda net: sdp.result_frame(pp.create_empty_network(), "bus", "lam_p"), "run_sdp"),
    ],
)
def test_bad_input(two, call, message):
    with pytest.raises(sdp.InputError, match=message):
        call(two)


def test_known_weather_cannot_be_contradicted(paper):
    with pytest.raises(sdp.InputError, match="has 'partly_cloudy' in stage 0"):
        sdp.dispatch(paper, 0, 1, weather="sunny")
