import numpy as np
import pandas as pd
import pytest

from pp_sdp.errors import InputError
from pp_sdp.files.resample import resample_profiles


def profile(values, freq="h", start="2024-01-01", tz=None):
    return pd.DataFrame({"p": values}, index=pd.date_range(start, periods=len(values), freq=freq, tz=tz, name="time"))


@pytest.mark.parametrize(
    ("step_hours", "expected"), [(3, [3]), (1.5, [4 / 3, 14 / 3]), (1, [1, 2, 6]), (0.5, [1, 1, 2, 2, 6, 6])]
)
def test_each_step_gets_the_mean_over_its_time(step_hours, expected):
    result = resample_profiles(profile([1, 2, 6]), step_hours)
    pd.testing.assert_frame_equal(
        result, profile(np.array(expected, float), f"{step_hours * 60:g}min"), check_freq=False
    )


@pytest.mark.parametrize("step_hours", [1 / 60, 1 / 3, 0.4, 1, 6, 24])
def test_energy_is_kept_and_steps_stay_even_across_a_clock_change(step_hours):
    frame = profile(np.random.default_rng(0).random(288), "15min", "2024-03-30", "Europe/Berlin")
    result = resample_profiles(frame, step_hours)
    assert result.p.sum() * step_hours == pytest.approx(frame.p.sum() / 4, rel=1e-12)
    assert result.index[0] == frame.index[0]
    assert set(result.index[1:] - result.index[:-1]) == {pd.Timedelta(seconds=round(step_hours * 3600))}


def test_a_missing_value_stays_in_its_step():
    np.testing.assert_array_equal(resample_profiles(profile([np.nan, 1, 2, 4]), 2).p, [np.nan, 3])


def test_one_step_can_be_split_again():
    assert resample_profiles(resample_profiles(profile([1, 3]), 2), 1).p.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("frame", "step_hours", "message"),
    [
        (profile([1, 2, 3]), 2, "cover 3 h"),
        (profile([1, 2]), 0, "step_hours=0"),
        (profile([1, 2]), np.nan, "step_hours=nan"),
        (profile([1, 2]), "1h", "step_hours='1h'"),
        (profile(np.ones(1000)), 1 / 3600, "past the limit"),
        (profile(["a", "b"]), 1, "'p' holds object"),
        (profile([1, 2, 3, 4]).iloc[[0, 1, 3]], 1, "03:00:00 follows"),
        (profile([1, 2]).iloc[::-1], 1, "must rise"),
        (profile([]), 1, "two rows"),
        (pd.DataFrame({"p": [1, 2]}), 1, "DatetimeIndex"),
    ],
)
def test_refusals(frame, step_hours, message):
    with pytest.raises(InputError, match=message):
        resample_profiles(frame, step_hours)
