"""A meter file is billed by its own local months."""

import pandapower as pp
import pandas as pd
import pytest
from profile_files import BERLIN, FAULTS, read_text

import pp_sdp as sdp


def bill(*frames):
    """The bill of a site with these profiles, after it has been saved and opened again."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    for frame in frames:
        sdp.add_profiles(net, frame)
    sdp.link(net, "load", pp.create_load(net, bus, 1), "p_mw", profile="load_mw")
    sdp.create_tariff(net, pp.create_ext_grid(net, bus), buy=100, peak_eur_per_mw=10_000)
    net = pp.from_json_string(pp.to_json(net))
    sdp.run_sdp(net, horizon="finite", n_paths=1)
    return net.res_sdp_bill


def test_a_local_june_pays_for_one_peak():
    assert bill(sdp.read_profiles(FAULTS / "offsets_month.csv")).total_eur.tolist() == pytest.approx([10_880])


@pytest.mark.parametrize(("zone", "start"), [(BERLIN, "2025-03-30"), ("America/New_York", "2025-10-31")])
def test_months_are_local_on_both_sides_of_a_clock_change(tmp_path, zone, start):
    times = pd.date_range(start, periods=72, freq="h", tz=zone)
    load = pd.Series([3.0 if time.day == 1 else 1.0 for time in times], times)
    text = "time,load_mw\n" + "".join(f"{time.isoformat()},{mw}\n" for time, mw in load.items())
    by_month = load.groupby(times.month)
    expected = 100 * by_month.sum() + 10_000 * by_month.max()
    assert bill(read_text(tmp_path, text)).total_eur.tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("other", ["price", "load_mw"])
def test_profiles_in_utc_take_the_meters_clock(order, other):
    meter = sdp.read_profiles(FAULTS / "offsets_month.csv")
    in_utc = meter.tz_convert("UTC").set_axis([other], axis=1)
    assert bill(*[meter, in_utc][::order]).total_eur.tolist() == pytest.approx([10_880])


def test_local_days_in_utc_are_questioned():
    with pytest.warns(sdp.StudyWarning, match="2 h of them lie in 2025-05.*tz="):
        in_utc = bill(sdp.read_profiles(FAULTS / "offsets_month.csv", tz="UTC"))
    assert in_utc.total_eur.sum() == pytest.approx(15_880)
