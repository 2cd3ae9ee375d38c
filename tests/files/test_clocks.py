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
        ("All times are Central Standard Time (CST)", -6),
        ("Times are in China Standard Time (CST)", 8),
        ("Times are in Australian Central Standard Time", 9.5),
        ("Time zone: AUS Eastern Standard Time", 10),
        ("Time zone: GMT Standard Time", 1),
        ("Time zone: (UTC+01:00) Warsaw", 2),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin, Bern, Rome", 2),
        ("Time zone: (UTC+09:30) Darwin", 9.5),
        ("Time zone: (UTC) Dublin, Edinburgh, Lisbon, London", 1),
        ("Time zone: (GMT+01:00) Central European Time", 2),
        ("Times are in UTC + 05:30", 5.5),
        ("Times are in UTC \u22125", -5),
        ("Times are in GMT \u2013 0300", -3),
        ("Times are in UTC - 2025 edition", 0),
        ("Times are in UTC - 5 minute means", 0),
        ("Times are in UTC although Europe/London has DST", 0),
        ("Times are in EST and not adjusted for daylight saving", -5),
        ("Zeitzone: MEZ (Winterzeit) und MESZ (Sommerzeit)", 2),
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
        ("Prices of EST and LAT", 9),
    ],
)
def test_a_note_states_the_zone(tmp_path, note, hours_ahead):
    frame = read_text(tmp_path, f"{note}\n" + counting("time", written("2025-07-15", 5)), tz="Asia/Tokyo")
    assert_counts(frame, pd.Timestamp("2025-07-15") - pd.Timedelta(hours=hours_ahead), 5, tz="UTC")


@pytest.mark.parametrize(
    ("note", "tz"),
    [
        ("Times are in local time (GMT in winter and BST in summer)", LONDON),
        ("Times are in UTC in winter and UTC+1 in summer", LONDON),
        ("Time zone: local (UTC+1 in winter; UTC+2 in summer)", BERLIN),
        ("Time zone: UTC+1/+2", BERLIN),
        ("Times are in EST or EDT", NEW_YORK),
        ("All times CST", "Asia/Shanghai"),
    ],
)
def test_a_note_that_fits_several_zones_needs_tz(tmp_path, note, tz):
    text = f"{note}\n" + counting("time", written("2025-07-15", 5))
    assert_counts(read_text(tmp_path, text, tz=tz), "2025-07-15", 5, tz=tz)
    for other in (None, "Asia/Tokyo"):
        with pytest.warns(StudyWarning, match="leaves its time zone open.*tz="):
            assert_counts(read_text(tmp_path, text, tz=other), "2025-07-15", 5, tz=other)


@pytest.mark.parametrize(
    "note",
    [
        "Time zone: W. Europe Standard Time",
        "Time zone: SA Pacific Standard Time",
        "Time zone: (UTC+01:00) Bern",
        "Times are in Bangladesh Standard Time (BST)",
        "Times are in UTC+5.5",
        "Times are in UTC - 3.5",
        "Times are in UTC plus one hour",
        "Times are in UTC+1 with daylight saving",
        "Times are in UTC+1 (summer +2)",
        "Times are in SAST",
    ],
)
def test_a_note_that_is_partly_understood_does_not_override_tz(tmp_path, note):
    with pytest.warns(StudyWarning, match="read in tz='Europe/Berlin'"):
        frame = read_text(tmp_path, f"{note}\n" + counting("time", written("2025-07-15", 5)), tz=BERLIN)
    assert_counts(frame, "2025-07-15", 5, tz=BERLIN)


@pytest.mark.parametrize(("zone", "tz"), [("EST", NEW_YORK), ("GMT", LONDON), ("GMT+1", BERLIN)])
def test_a_standard_time_in_summer_may_mean_the_local_clock(tmp_path, zone, tz):
    summer, winter = (f"Times are in {zone}\n" + counting("time", written(day, 5)) for day in ("2025-07", "2025-01"))
    with pytest.warns(StudyWarning, match="is on summer time"):
        assert_counts(read_text(tmp_path, summer, tz=tz), "2025-07-01 01:00", 5, tz=tz)
    assert_counts(read_text(tmp_path, f"No daylight saving\n{summer}", tz=tz), "2025-07-01 01:00", 5, tz=tz)
    assert_counts(read_text(tmp_path, winter, tz=tz), "2025-01-01", 5, tz=tz)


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
        "Horodate: fin de pas",
        "Each reading covers the previous 60 minutes",
        "Every row is for the preceding hour",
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


@pytest.mark.parametrize(
    ("note", "name"),
    [
        ("Site A,End of Period", "q"),
        ("Site A", "kW (period ending)"),
        ("Usage in the last 60 minutes", "q"),
        ("Verbrauch der vorangegangenen Stunde", "q"),
        ("Mesure en fin de pas,Site A", "q"),
    ],
)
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


HOURS_THEN_QUARTERS = [60] * 4 + [15] * 8


@pytest.mark.parametrize(
    "unit", ["EUR/MWh", "EUR per MWh", "EUR / MWh", "Cent pro kWh", "øre pr. kWh", "euros le MWh", "g per kWh", "kW"]
)
def test_a_price_or_a_power_in_a_note_is_repeated(tmp_path, unit):
    text = mixed(HOURS_THEN_QUARTERS, f"Given in {unit}\ntime,DE", value=lambda minutes: 80)
    (mend,) = mends(refusal(tmp_path, text))
    assert read_text(tmp_path, text, **mend)["DE"].tolist() == [80] * 24


@pytest.mark.parametrize("note", ["All values in kWh", "Alle Werte in Wh", "Unit: MWh"])
def test_a_note_gives_the_unit_of_all_columns(tmp_path, note):
    text = mixed(HOURS_THEN_QUARTERS, f"{note}\ntime,Haus,Garage,Preis", "{0},{2},{2},7")
    (mend,) = mends(refusal(tmp_path, text))
    assert read_text(tmp_path, text, **mend).to_numpy().tolist() == [[15, 15, 7]] * 24


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Consumption in kWh\ntime,a,b", "{0},7,7"),
        ("Prices in EUR per MWh and volumes in MWh\ntime,a", "{0},7"),
        ("Tariff in EUR per kWh\ntime,Verbrauch", "{0},7"),
    ],
)
def test_a_note_that_may_not_mean_the_column_decides_nothing(tmp_path, header, form):
    message = refusal(tmp_path, mixed(HOURS_THEN_QUARTERS, header, form))
    assert "hold energy or power?" in message
    assert mends(message) == []


@pytest.mark.parametrize("n_long", [1, 2])
@pytest.mark.parametrize(("stamp", "form"), [("start", "{0},{2}"), ("end", "{1},{2}")])
@pytest.mark.parametrize(
    ("name", "short", "long"),
    [("duration", 900, 3600), ("Dauer (min)", 15, 60), ("Resolution", "PT15M", "PT1H"), ("Length", "0:15", "1:00")],
)
def test_a_row_that_states_its_duration_is_as_long_as_it_says(tmp_path, n_long, stamp, form, name, short, long):
    minutes = [15] * 8 + [60] * n_long + [15] * 8
    text = mixed(minutes, f"{stamp},kWh,{name}", form, lambda length: f"{length},{short if length == 15 else long}")
    (mend,) = mends(refusal(tmp_path, text))
    assert read_text(tmp_path, text, **mend).to_numpy().tolist() == [[15]] * (sum(minutes) // 15)


@pytest.mark.parametrize("before", [[], [60] * 4])
@pytest.mark.parametrize("long", [[30], [60], [60, 60]])
@pytest.mark.parametrize(("header", "form"), [("time,kWh", "{0},{2}"), ("end,Verbrauch", "{1},{2}")])
def test_a_long_step_that_looks_like_a_gap_is_not_filled_in_silence(tmp_path, before, long, header, form):
    text = mixed(before + [15] * 16 + long + [15] * 16, header, form)
    message = refusal(tmp_path, text)
    assert "filling multiplies the energy" in message or mends(message) == []
    with pytest.warns(StudyWarning) as caught:
        read_text(tmp_path, text, gaps="hold")
    assert any("filling multiplies the energy" in str(warning.message) for warning in caught)
