"""Whoever follows the advice in a message gets the right data, or another message."""

import numpy as np
import pandas as pd
import pytest
from profile_files import BERLIN, FAULTS, NEW_YORK, assert_counts, counting, mends, read_text, refusal

from pp_sdp.errors import InputError


def outcomes(folder, text, **options):
    """Every frame to which the arguments named in the messages lead."""
    try:
        return [read_text(folder, text, **options)]
    except InputError as error:
        new = [mend for mend in mends(str(error)) if not mend.items() <= options.items()]
    return [frame for mend in new for frame in outcomes(folder, text, **options | mend)]


def hours(start, steps, step="h", tz=None):
    return list(pd.date_range(start, periods=steps, freq=step, tz=tz).strftime("%Y-%m-%d %H:%M"))


def test_a_stray_row(tmp_path):
    (frame,) = outcomes(tmp_path, (FAULTS / "uneven_extra_row.csv").read_text())
    assert list(frame.index) == list(pd.date_range("2023-05-13", periods=6, freq="5min"))
    assert frame.Load.tolist() == [10.5, 11.5, 12.5, 13.5, 13.5, 13.5]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("strays", [["00:07:30", "00:32:30"], ["00:06:00", "00:08:11", "00:49:00"]])
def test_several_stray_rows(tmp_path, strays, order):
    rows = counting("time", [f"{time}:00" for time in hours("2023-05-13", 12, "5min")]).splitlines()[1:]
    rows = sorted(rows + [f"2023-05-13 {clock},99" for clock in strays])[::order]
    (frame,) = outcomes(tmp_path, "\n".join(["time,p", *rows]))
    assert_counts(frame, "2023-05-13", 12, "5min")


@pytest.mark.parametrize(("right", "wrong"), [("02:00", "01:59"), ("02:00", "02:01"), ("07:00", "06:59")])
def test_a_row_with_a_wrong_stamp_is_not_dropped_as_a_stray(tmp_path, right, wrong):
    text = counting("time", hours("2023-05-13", 8)).replace(right, wrong)
    assert outcomes(tmp_path, text) == []
    assert "mend the stamps" in refusal(tmp_path, text, duplicates="first")


def test_a_short_gap_may_be_filled(tmp_path):
    text = counting("time", hours("2023-05-13", 5)).replace("2023-05-13 02:00,2\n", "")
    np.testing.assert_array_equal([frame.p.iloc[2] for frame in outcomes(tmp_path, text)], [2, 1, np.nan])


@pytest.mark.parametrize("later", ["2023-05-20", "2025-08-01"])
def test_a_long_gap_is_not_filled(tmp_path, later):
    times = hours("2023-05-13", 24) + hours(later, 24)
    del times[5]  # The first gap is short.
    text = counting("time", times)
    (frame,) = outcomes(tmp_path, text)
    assert frame.p.dropna().tolist() == list(range(47))
    assert "would invent most of the profile" in refusal(tmp_path, text, gaps="interpolate")


def test_nights_that_are_left_out_are_not_filled(tmp_path):
    (frame,) = outcomes(tmp_path, counting("time", hours("2023-05-13 06:00", 14) + hours("2023-05-14 06:00", 14)))
    assert frame.p.dropna().tolist() == list(range(28))


def test_a_column_that_is_mostly_empty_is_not_filled(tmp_path):
    rows = [f"{time},1,{'' if i > 3 else i}" for i, time in enumerate(hours("2023-05-13", 72))]
    (frame,) = outcomes(tmp_path, "\n".join(["time,p,q", *rows]))
    assert frame.q.dropna().tolist() == [0, 1, 2, 3]


def test_hours_among_half_hours_are_held_and_not_interpolated(tmp_path):
    (frame,) = outcomes(tmp_path, counting("time", hours("2023-05-13", 3) + hours("2023-05-13 03:00", 4, "30min")))
    assert frame.p.tolist() == [0, 0, 1, 1, 2, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize(
    ("tz", "day"),
    [
        (BERLIN, "2023-03-26"),
        (BERLIN, "2023-10-29"),
        (NEW_YORK, "2023-03-12"),
        (NEW_YORK, "2023-11-05"),
        ("Australia/Sydney", "2023-04-02"),
    ],
)
def test_a_clock_change_is_neither_filled_nor_averaged(tmp_path, tz, day, step):
    (frame,) = outcomes(tmp_path, counting("time", hours(day, 30, step, tz)))
    assert_counts(frame, day, 30, step, tz)


def test_an_empty_row_for_the_skipped_hour_is_not_filled(tmp_path):
    text = "time,p\n2023-03-26 01:00,0\n2023-03-26 02:00,\n2023-03-26 03:00,1\n2023-03-26 04:00,2\n"
    (frame,) = outcomes(tmp_path, text)
    assert_counts(frame, "2023-03-26 01:00", 3, tz=BERLIN)


@pytest.mark.parametrize(
    ("tz", "day", "offset"),
    [
        (BERLIN, "2023-03-26", "+01:00"),
        (NEW_YORK, "2023-03-12", "-05:00"),
        ("Australia/Adelaide", "2023-10-01", "+09:30"),
    ],
)
def test_a_clock_on_winter_time_gets_its_own_offset(tmp_path, tz, day, offset):
    (frame,) = outcomes(tmp_path, counting("time", hours(day, 6)), tz=tz)
    assert_counts(frame, f"{day} 00:00{offset}", 6)


def test_a_clock_on_winter_time_in_autumn(tmp_path):
    message = refusal(tmp_path, counting("time", hours("2023-10-29", 6)), tz=BERLIN)
    assert "stays on winter time, pass tz='Etc/GMT-1'" in message


def test_ends_that_fall_in_the_skipped_hour(tmp_path):
    text = counting("time", [f"2023-03-26 {hour:02}:00" for hour in (1, 2, 4, 5)])
    (frame,) = outcomes(tmp_path, text, tz=BERLIN)
    assert_counts(frame, "2023-03-26", 4, tz=BERLIN)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("date,block", range(1, 7)),
        ("date,slice", [f"T{k}" for k in range(1, 13)]),
        ("date", [None] * 24),
        ("date,time", [f"{hour % 12 + 1}:00" for hour in range(24)]),
    ],
)
def test_times_of_day_that_are_not_understood_are_not_averaged(tmp_path, header, labels):
    times = [day if label is None else f"{day},{label}" for day in ("2023-05-13", "2023-05-14") for label in labels]
    assert outcomes(tmp_path, counting(header, times)) == []


@pytest.mark.parametrize("names", [("north", "south"), (17, 4), ("10YDE-1", "10YDK-2")])
@pytest.mark.parametrize("second_steps", [12, 2])
def test_several_series_are_not_averaged(tmp_path, names, second_steps):
    times = hours("2023-05-13", 12)
    text = counting("time,meter", [f"{time},{names[0]}" for time in times])
    text += "".join(f"{time},{names[1]},99\n" for time in times[:second_steps])
    (frame,) = outcomes(tmp_path, text)
    assert_counts(frame, "2023-05-13", 12)


def test_series_that_two_columns_tell_apart(tmp_path):
    series = [("A", "total", 0), ("A", "loss", 50), ("B", "total", 60), ("B", "loss", 70)]
    rows = [f"{t},{node},{kind},{i + p}" for i, t in enumerate(hours("2023-05-13", 3)) for node, kind, p in series]
    (frame,) = outcomes(tmp_path, "\n".join(["time,node,kind,p", *rows]))
    assert_counts(frame, "2023-05-13", 3)


def test_a_table_pasted_twice(tmp_path):
    frames = outcomes(tmp_path, 2 * counting("time", hours("2023-05-13", 4)))
    assert len(frames) == 3
    for frame in frames:
        assert_counts(frame, "2023-05-13", 4)


@pytest.mark.parametrize("marks", [("off", "-999"), ("-999", "-9999"), ("off", "fault")])
def test_advice_on_one_mark_does_not_let_another_pass(tmp_path, marks):
    text = f"time,p,q\n2023-05-13,1,1\n2023-05-14,{marks[0]},{marks[1]}\n2023-05-15,3,3\n"
    options = {"gaps": "interpolate"}
    while len(options.get("missing", [])) < 2:
        options |= mends(refusal(tmp_path, text, **options))[0]
    assert read_text(tmp_path, text, **options).to_numpy().tolist() == [[1, 1], [2, 2], [3, 3]]


def test_either_of_two_unnamed_columns_of_stamps(tmp_path):
    pairs = zip(hours("2023-05-13 06:00", 4), hours("2023-05-13 05:00", 4), strict=True)
    frames = outcomes(tmp_path, counting("a,b", map(",".join, pairs)))
    assert frames
    for frame in frames:
        assert_counts(frame, "2023-05-13 05:00", 4)


def test_hours_that_may_be_counted_from_0_or_from_1(tmp_path):
    as_starts, as_ends = outcomes(tmp_path, counting("date,hour", ["2023-05-13,1", "2023-05-13,2"]))
    assert_counts(as_starts, "2023-05-13 01:00", 2)
    assert_counts(as_ends, "2023-05-13 00:00", 2)


def test_dates_in_two_orders_get_no_advice_on_the_order(tmp_path):
    assert mends(refusal(tmp_path, counting("date", ["13/05/2023", "05/14/2023", "15/05/2023"]))) == []


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("date,hour,part", [f"2023-05-13,{hour},{part}" for hour in range(24) for part in range(1, 5)]),
        ("time,min", [f"{time},{minute}" for time in hours("2023-05-13", 24) for minute in (0, 15, 30, 45)]),
    ],
)
def test_parts_of_an_hour_are_not_offered_as_series(tmp_path, header, labels):
    assert outcomes(tmp_path, counting(header, labels)) == []


@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28"])
@pytest.mark.parametrize("options", [{}, {"tz": BERLIN}, {"tz": BERLIN, "year": 2021}])
def test_a_clock_change_in_a_file_with_no_year_asks_for_the_year(tmp_path, day, options):
    times = pd.date_range(day, periods=60, freq="h", tz=BERLIN)
    text = counting("time", times.strftime("%d.%m. %H:%M"))
    assert "year=" in refusal(tmp_path, text, **options)
    for frame in outcomes(tmp_path, text, **options):
        assert frame.p.tolist() == list(range(60))
        assert list(frame.index.hour) == list(times.hour)
    assert_counts(read_text(tmp_path, text, tz=BERLIN, year=2023), day, 60, tz=BERLIN)


@pytest.mark.parametrize("days", [2, 5])
@pytest.mark.parametrize("has_empty_rows", [False, True])
def test_short_nights_that_are_left_out_are_not_filled(tmp_path, days, has_empty_rows):
    times = pd.date_range("2023-05-13", periods=24 * days, freq="h")
    by_day = (times.hour >= 3) & (times.hour <= 21)
    rows = [f"{time},{5 if lit else ''}" for time, lit in zip(times, by_day, strict=True) if lit or has_empty_rows]
    (frame,) = outcomes(tmp_path, "\n".join(["time,p", *rows]))
    assert list(frame.p.dropna().index) == list(times[by_day])
