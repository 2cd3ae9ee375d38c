"""What a file says of its clock and of its steps: the zone, starts or ends, and energy in steps of two lengths."""

import numpy as np
import pandas as pd
import pytest
from profile_files import BERLIN, FAULTS, LONDON, NEW_YORK, assert_counts, counting, mends, read_text, refusal

from pp_sdp.errors import StudyWarning
from pp_sdp.files import read_profiles


def written(start, steps, step="h", tz=None):
    return list(pd.date_range(start, periods=steps, freq=step, tz=tz).strftime("%Y-%m-%d %H:%M"))


@pytest.mark.parametrize(
    ("name", "options", "start", "step", "steps"),
    [
        ("interval_ends.csv", {}, "2025-03-18 10:30", "5min", 36),
        ("end_of_period_note.csv", {}, "2023-05-13 12:00Z", "5min", 3),
        ("zone_in_note.csv", {"tz": "America/Chicago"}, "2025-01-15 05:00Z", "h", 24),
        ("energy_mixed_steps.csv", {"gaps": "hold"}, "2025-02-17 08:00Z", "min", 240),
        ("last_long_step.csv", {"gaps": "hold"}, "2025-03-18 10:00", "5min", 60),
    ],
)
def test_downloads(name, options, start, step, steps):
    frame = read_profiles(FAULTS / name, **options)
    assert list(frame.index) == list(pd.date_range(start, periods=steps, freq=step))


def test_downloads_that_change_their_step():
    assert read_profiles(FAULTS / "energy_mixed_steps.csv", gaps="hold").sum().item() == pytest.approx(2400)
    assert read_profiles(FAULTS / "last_long_step.csv", gaps="hold")["price"].tolist()[-7:] == [78] + [79] * 6


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        (BERLIN, "2025-06-01"),
        (BERLIN, "2025-03-30"),
        (LONDON, "2025-10-26"),
        ("America/Denver", "2025-11-02"),
        ("Australia/Adelaide", "2025-10-04"),
        ("America/Santiago", "2024-04-06"),
        ("Asia/Kolkata", "2025-06-01"),
    ],
)
def test_stamps_with_offsets_keep_their_own_clock(tmp_path, zone, start):
    stamps = [time.isoformat() for time in pd.date_range(start, periods=48, freq="h", tz=zone)]
    assert [time.isoformat() for time in read_text(tmp_path, counting("time", stamps)).index] == stamps


def test_offsets_of_no_zone_are_questioned(tmp_path):
    text = counting("time", ["2025-06-01 02:00+02:00", "2025-06-01 01:00Z", "2025-06-01 02:00Z"])
    with pytest.warns(StudyWarning, match="row 3.*given in UTC"):
        assert_counts(read_text(tmp_path, text), "2025-06-01", 3, tz="UTC")


@pytest.mark.parametrize(
    ("note", "hours_ahead"),
    [
        ("All hours are in Eastern Standard Time (EST)", -5),
        ("All times are Eastern Prevailing Time", -4),
        ("Times shown in Pacific Time", -7),
        ("Time zone: (UTC-06:00) Central Time (US & Canada)", -5),
        ("All times CST", -6),
        ("Timestamps are EST/EDT", -4),
        ("Times are GMT/BST", 1),
        ("Market time (AEST)", 10),
        ("Australian Eastern Standard Time", 10),
        ("Central European Time", 2),
        ("Alle Zeitangaben in MEZ/MESZ", 2),
        ("Zeitzone: MEZ ohne Sommerzeit", 1),
        ("Mitteleuropäische Zeit", 2),
        ("Fuseau horaire : Europe/Paris", 2),
        ("Tidszon,UTC+1", 1),
        ("Tijdzone,GMT+1 (Europe/Amsterdam)", 2),
        ("timezone=Asia/Kolkata", 5.5),
        ("Day-ahead prices (EET)", 3),
        ("Exported 2025-07-20 10:00 CEST; all times in UTC", 0),
        ("Site time zone: Europe/Oslo\nTimestamps are in UTC", 0),
        ("latitude,longitude,utc_offset_seconds,timezone\n60.1,10.2,7200,Europe/Oslo\n", 2),
        ("all times in utc", 0),
        ("UTC offset: -03:00", -3),
        ("Prices 2025 (CET)", 2),
        ("Prices are published at noon (CET)", 9),
        ("Published at 12:45 CET", 9),
        ("Times are local and not UTC", 9),
        ("Time zone: local (UTC+1 in winter; UTC+2 in summer)", 9),
        ("Prices of EST and LAT", 9),
    ],
)
def test_a_note_states_the_zone(tmp_path, note, hours_ahead):
    frame = read_text(tmp_path, f"{note}\n" + counting("time", written("2025-07-15", 5)), tz="Asia/Tokyo")
    assert_counts(frame, pd.Timestamp("2025-07-15") - pd.Timedelta(hours=hours_ahead), 5, tz="UTC")


def test_a_footnote_or_the_header_states_the_zone(tmp_path):
    for name, below in (("time", "Note: all times are in PST\n"), ("Time (Pacific Standard Time)", "")):
        frame = read_text(tmp_path, counting(name, written("2025-07-15", 5)) + below)
        assert_counts(frame, "2025-07-15 08:00", 5, tz="UTC")


def test_a_column_or_a_row_of_units_states_the_zone(tmp_path):
    times = written("2025-07-15", 5)
    for text in (counting("timezone,time", [f"Europe/Oslo,{time}" for time in times]), counting("time,p\nCET", times)):
        frame = read_text(tmp_path, text.replace("CET,p", "CET,kW"), tz="UTC")
        assert_counts(frame, "2025-07-14 22:00", 5, tz="UTC")


def test_a_zone_that_is_not_known_is_named(tmp_path):
    with pytest.warns(StudyWarning, match="'Time zone: IST' names no known zone"):
        read_text(tmp_path, "Time zone: IST\n" + counting("time", written("2025-07-15", 5)), tz=BERLIN)


@pytest.mark.parametrize("day", ["2025-03-09", "2025-11-02"])
def test_a_clock_that_changes_though_it_is_called_standard_time(tmp_path, day):
    text = "Times are in EST\n" + counting("time", written(day, 9, tz=NEW_YORK))
    (mend,) = mends(refusal(tmp_path, text))
    assert_counts(read_text(tmp_path, text, **mend), day, 9, tz=NEW_YORK)


def test_a_gap_in_utc_is_not_a_clock_change(tmp_path):
    text = counting("time (UTC)", written("2025-03-30", 9, tz=BERLIN))
    assert "there is a gap" in refusal(tmp_path, text, tz=BERLIN)


def test_days_take_no_changing_clock_from_a_note(tmp_path):
    text = "Time zone: Europe/Berlin\n" + counting("date", written("2025-03-28", 5, "D"))
    assert_counts(read_text(tmp_path, text), "2025-03-28", 5, "D")


@pytest.mark.parametrize(
    "note",
    [
        "End of Period",
        "Site,Timestamp convention: period ending",
        "Aggregation: interval end,Site A",
        "Time label = end",
        "time_reference: end_of_interval",
        "Values are averages at the end of each interval",
        "Zeitbezug: Periodenende",
        "Die Werte gelten für das Ende der Viertelstunde",
        "Horodatage : fin de période",
        "La hora indica el final del intervalo",
        "Orario di fine intervallo",
        "Tijdstip is het einde van het kwartier",
        "Tidspunkt angir slutten av timen",
    ],
)
def test_a_note_marks_ends(tmp_path, note):
    frame = read_text(tmp_path, f"{note}\n" + counting("time", written("2023-05-13 06:00", 5)))
    assert_counts(frame, "2023-05-13 05:00", 5)


@pytest.mark.parametrize(
    "note",
    ["Start of Period", "End of period: 13.05.2023", "Period end,2023-05-13", "End time,", "Level (end of hour)"],
)
def test_other_notes_mark_no_ends(tmp_path, note):
    frame = read_text(tmp_path, f"{note}\n" + counting("time", written("2023-05-13 06:00", 5)))
    assert_counts(frame, "2023-05-13 06:00", 5)


@pytest.mark.parametrize(("note", "name"), [("Site A,End of Period", "q"), ("Site A", "kW (period ending)")])
def test_a_loose_mention_of_ends_is_questioned(tmp_path, note, name):
    text = f"{note}\n" + counting(f"time,{name}", [f"{time},1" for time in written("2023-05-13 06:00", 5)])
    with pytest.warns(StudyWarning, match="stamps='end'"):
        assert_counts(read_text(tmp_path, text), "2023-05-13 06:00", 5)


@pytest.mark.parametrize("name", ["SETTLEMENTDATE", "Settlement Date", "INTERVAL_DATETIME"])
def test_australias_market_stamps_ends(tmp_path, name):
    assert_counts(
        read_text(tmp_path, counting(name, written("2025-03-18 11:00", 7, "30min"))), "2025-03-18 10:30", 7, "30min"
    )


@pytest.mark.parametrize(
    ("start", "steps", "step"), [("10:35", 36, "5min"), ("10:15", 8, "15min"), ("10:40", 6, "10min")]
)
def test_stamps_that_fill_round_times_only_as_ends_are_questioned(tmp_path, start, steps, step):
    with pytest.warns(StudyWarning, match="stamps='end'"):
        frame = read_text(tmp_path, counting("time", written(f"2025-03-18 {start}", steps, step)))
    assert_counts(frame, f"2025-03-18 {start}", steps, step)


def mixed(minutes, header, form="{0},{2}", value=lambda minutes: minutes):
    """A file with steps of these lengths, whose rows may show the start, the end and the value."""
    edges = (pd.Timestamp("2025-02-17 08:00") + pd.to_timedelta(np.cumsum([0, *minutes]), unit="min")).astype(str)
    rows = [form.format(edges[k], edges[k + 1], value(length)) for k, length in enumerate(minutes)]
    return "\n".join([header, *rows])


@pytest.mark.parametrize("minutes", [[60] * 3 + [15] * 8, [15] * 8 + [60] * 3, [15] * 4 + [30] * 4 + [15] * 4])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,Verbrauch [kWh]", "{0},{2}"),
        ("end,energy_mwh", "{1},{2}"),
        ("time,ImportKWh", "{0},{2}"),
        ("time,Wert\n,kWh", "{0},{2}"),
        ("Unité : Wh\ntime,Valeur", "{0},{2}"),
        ("from,to,Volume,Unit", "{0},{1},{2},kWh"),
        ("time,Forbruk", "{0},{2} kWh"),
    ],
)
def test_energy_is_divided_among_the_shorter_steps(tmp_path, minutes, header, form):
    text = mixed(minutes, header, form)
    (mend,) = mends(refusal(tmp_path, text))
    frame = read_text(tmp_path, text, **mend)
    assert frame.index[0] == pd.Timestamp("2025-02-17 08:00")
    assert frame.squeeze().tolist() == [15] * (sum(minutes) // 15)


@pytest.mark.parametrize("minutes", [[60, 15, 15, 15, 15], [15, 15, 15, 15, 60, 60], [15, 15, 15, 15, 60]])
@pytest.mark.parametrize(("header", "form"), [("from,to,kWh", "{0},{1},{2}"), ("time,kWh", "{0} - {1},{2}")])
def test_a_row_that_states_its_end_is_as_long_as_it_says(tmp_path, minutes, header, form):
    frame = read_text(tmp_path, mixed(minutes, header, form), gaps="hold")
    assert frame["kWh"].tolist() == [15] * (sum(minutes) // 15)


@pytest.mark.parametrize(
    "name", ["Load (kW)", "EUR/MWh", "price_eur_mwh", "Energy MWh/h", "Consumption [MW]", "Level kWh", "gCO2 per kWh"]
)
def test_powers_prices_and_levels_are_repeated(tmp_path, name):
    text = mixed([15] * 4 + [60] * 4, f"time,{name},kWh", "{0},7,{2}")
    assert read_text(tmp_path, text, gaps="hold").to_numpy().tolist() == [[7, 15]] * 20


@pytest.mark.parametrize(("name", "value"), [("Verbrauch", lambda minutes: 7), ("x", lambda minutes: minutes)])
def test_what_may_be_energy_gets_no_advice_to_repeat_it(tmp_path, name, value):
    text = mixed([60] * 4 + [15] * 8, f"time,{name}", value=value)
    assert mends(refusal(tmp_path, text)) == []
    with pytest.warns(StudyWarning, match="may hold energy"):
        read_text(tmp_path, text, gaps="hold")


def test_a_column_of_hourly_energy_beside_quarter_hours():
    frame = read_profiles(FAULTS / "preamble_in_header.csv", columns=["column_3", "column_6"], gaps="hold")
    assert frame["column_3"].tolist()[:5] == [0.115] * 4 + [0.155]
    assert frame["column_3"].sum() == pytest.approx(0.46 + 0.62 + 0.78 + 0.94 + 1.1 + 1.26)


def test_a_lost_row_of_energy_is_filled_with_a_whole_step(tmp_path):
    rows = mixed([15] * 8, "time,kWh").splitlines()
    del rows[4]
    assert read_text(tmp_path, "\n".join(rows), gaps="hold")["kWh"].tolist() == [15] * 8
