import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pp_sdp.errors import InputError
from pp_sdp.uncertainty.fit.clear_sky import clear_sky_profile

pvlib = pytest.importorskip("pvlib")

GREENSBORO = {"latitude": 36.1, "longitude": -79.95, "tilt": 30, "azimuth": 180}


def day(date="2025-03-20", freq="h", tz="Etc/GMT+5"):
    return pd.date_range(date, pd.Timestamp(date) + pd.Timedelta(days=1), freq=freq, tz=tz, inclusive="left")


def profile(times, **changes):
    return clear_sky_profile(times, **GREENSBORO | changes)


def test_an_equinox_day_peaks_near_rated_power_at_solar_noon():
    sky = profile(day())
    assert sky.name == "clear_sky"
    assert sky.index.equals(day())
    assert sky.max() == pytest.approx(1, abs=0.1)
    assert (sky.iloc[:6] == 0).all() and (sky.iloc[19:] == 0).all()
    # 20 minutes for lying 5 degrees west of the zone's meridian, and 7 for the equation of time.
    assert np.average(np.arange(24) + 0.5, weights=sky) == pytest.approx(12 + 27 / 60, abs=0.05)


@pytest.mark.parametrize("freq", ["15min", "h", "3h"])
def test_a_value_is_the_mean_over_its_step(freq):
    by_minute = profile(day(freq="min"))
    assert profile(day(freq=freq)).to_numpy() == pytest.approx(by_minute.resample(freq).mean().to_numpy(), abs=0.005)


def test_orientation_moves_the_output():
    east, west = profile(day(), azimuth=90), profile(day(), azimuth=270)
    assert east.idxmax() < profile(day()).idxmax() < west.idxmax()
    winter = day("2025-12-21")
    assert profile(winter).sum() > 1.4 * profile(winter, tilt=0).sum()


def test_gaps_and_the_time_zone_change_no_value():
    sky = profile(day())
    assert profile(day().delete([9, 10]).tz_convert("UTC")).to_numpy() == pytest.approx(np.delete(sky, [9, 10]))


def test_polar_night_is_dark():
    assert (profile(day("2025-12-21"), latitude=80) == 0).all()


def test_a_flat_plant_follows_the_clearest_days_of_greensboro():
    tmy_file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    year, _ = pvlib.iotools.read_tmy3(tmy_file, coerce_year=1990, map_variables=True)
    measured = year["ghi"].shift(-1, "h").loc["1990-03":"1990-05"] / 1000
    ratio = measured.resample("D").sum() / profile(measured.index, tilt=0).resample("D").sum()
    assert ratio.quantile(0.9) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("times", "changes", "message"),
    [
        (day(tz=None), {}, "no time zone"),
        (day()[:1], {}, "step length"),
        (day().repeat(2), {}, "twice"),
        (range(24), {}, "DatetimeIndex"),
        (day(), {"latitude": 100}, "latitude is 100"),
        (day(), {"longitude": np.nan}, "longitude is nan"),
        (day(), {"tilt": -5}, "tilt is -5"),
        (day(), {"azimuth": -90}, "180 is south"),
        (day(), {"altitude_m": "high"}, "altitude_m"),
    ],
)
def test_bad_input_is_named(times, changes, message):
    with pytest.raises(InputError, match=message):
        profile(times, **changes)


def test_without_pvlib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(ImportError, match="pip install pvlib"):
        profile(day())
