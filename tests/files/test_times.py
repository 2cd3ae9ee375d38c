"""A row's time from a day and a place in that day, in the forms that downloads use."""

import pandas as pd
import pytest
from profile_files import BERLIN, FAULTS, LONDON, NEW_YORK, assert_counts, counting, read_text, refusal

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.files import read_profiles

DAYS = ["2023-05-13", "2023-05-14"]
HOURS = list(range(1, 25))


def written(start, steps, step="h", form="%Y-%m-%d %H:%M"):
    return list(pd.date_range(start, periods=steps, freq=step).strftime(form))


@pytest.mark.parametrize(
    ("name", "start", "step", "columns"),
    [
        ("settlement_periods.csv", "2023-05-08", "30min", {"DEMAND": [20000 + 100 * i for i in range(96)]}),
        ("aemo_interval_end.csv", "2023-05-08", "30min", {"RRP": [40.5 + i for i in range(48)]}),
        ("oasis_start_end.csv", "2023-05-08 07:00Z", "h", {"MW": [30.5, 31.5, 32.5, 33.5]}),
        ("hour_spans_nbsp.csv", "2023-05-23", "h", {"Price": [30.5 + i for i in range(72)]}),
        ("usgs_rdb.txt", "2023-05-13", "D", {"flow": [113, 114, 115]}),
        ("no_year.csv", "1990-01-01", "h", {"Load [kW]": [101.5 + i for i in range(24)]}),
        ("hours_across.txt", "2023-05-13", "h", {"Zone A": [40.5 + i for i in range(24)]}),
        ("hours_across.txt", "2023-05-13", "h", {"Zone B": [41.5 + i for i in range(24)]}),
    ],
)
def test_downloads(name, start, step, columns):
    frame = read_profiles(FAULTS / name)
    for column, values in columns.items():
        assert frame[column].tolist() == values
        assert list(frame.index) == list(pd.date_range(start, periods=len(values), freq=step))


def test_a_message_shows_a_cell_as_the_workbook_does():
    with pytest.raises(InputError, match=r"\['00:15:00', '8902\.43847'\]"):
        read_profiles(FAULTS / "garbled_message.xlsx")


@pytest.mark.parametrize(
    ("name", "labels", "step"),
    [
        ("hour", range(24), "h"),
        ("hour", HOURS, "h"),
        ("OPR_HR", HOURS, "h"),
        ("Godzina", HOURS, "h"),
        ("Nr", HOURS, "h"),
        ("Hour", [f"{h}.0" for h in HOURS], "h"),
        ("Hour", [f"HE{h:02}" for h in HOURS], "h"),
        ("Product", [f"H{h}" for h in HOURS], "h"),
        ("Hour", [f"H{h:02} ({h - 1:02}-{h:02})" for h in HOURS], "h"),
        ("Label", [f"Hour\xa0{h}" for h in HOURS], "h"),
        ("Heure", [f"{h}h" for h in range(24)], "h"),
        ("Heure", [f"{h:02}h00" for h in range(24)], "h"),
        ("Time", [f"{h:02}:00" for h in HOURS], "h"),
        ("Time", [f"{h % 24:02}:00" for h in HOURS], "h"),
        ("Time", [100 * h for h in HOURS], "h"),
        ("Time", [100 * h + m for h in range(24) for m in (0, 30)], "30min"),
        ("Hours", [f"{h - 1:02}-{h:02}" for h in HOURS], "h"),
        ("Hours", [f"{h - 1}\u2013{h}" for h in HOURS], "h"),
        ("Hours", [f"{h - 1:02}h - {h:02}h" for h in HOURS], "h"),
        ("Hours", [f"{h - 1:02}:00\u202f-\u202f{h % 24:02}:00" for h in HOURS], "h"),
        ("Settlement Period", range(1, 49), "30min"),
        ("PERIODID", range(1, 49), "30min"),
        ("x", range(1, 49), "30min"),
        ("Periodo", range(1, 97), "15min"),
        ("Interval", range(96), "15min"),
        ("Interval", range(1, 289), "5min"),
        ("Periodo", [f"H{h}Q{q}" for h in HOURS for q in range(1, 5)], "15min"),
        ("DeliveryHour,DeliveryInterval", [f"{h},{q}" for h in HOURS for q in range(1, 5)], "15min"),
        ("Hour,Interval", [f"{h},{q}" for h in HOURS for q in range(1, 13)], "5min"),
        ("Hour,Min", [f"{h},{m}" for h in range(24) for m in (0, 15, 30, 45)], "15min"),
        ("Hour,MM", [f"{h},{m:02}" for h in HOURS for m in (0, 30)], "30min"),
        ("Hour,Minute", [f"{h},{m}" for h in HOURS for m in range(10, 61, 10)], "10min"),
        ("Hour,Min", [f"{h},{m}" for h in range(24) for m in (15, 30, 45, 60)], "15min"),
        ("Hora,Cuarto", [f"{h},{q}" for h in HOURS for q in range(1, 5)], "15min"),
        ("Uur,Kwartier", [f"{h},{q}" for h in range(24) for q in range(4)], "15min"),
        ("Hour", [*range(1, 24), 0], "h"),
        ("Hour,Period", [f"{k // 2},{k + 1}" for k in range(48)], "30min"),
    ],
)
def test_a_date_beside_a_place_in_the_day(tmp_path, name, labels, step):
    times = [f"{day},{label}" for day in DAYS for label in labels]
    assert_counts(read_text(tmp_path, counting(f"Date,{name}", times)), DAYS[0], len(times), step)


@pytest.mark.parametrize(
    ("header", "form", "start"),
    [
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H", "2023-05-13"),
        ("Year,DOY,Hour", "%Y,%j,%H", "2023-05-13"),
        ("Data,Ora", "%Y%m%d,%H", "2023-05-13"),
        ("Date", "%Y-%m-%d H%H", "2023-05-13"),
        ("Month,Day,Hour", "%m,%d,%H", "1990-05-13"),
        ("Day,Month,Hour", "%d,%m,%H", "1990-05-13"),
        ("Time", "%m/%d %H:%M", "1990-05-13"),
        ("Time", "%d.%m. %H:%M", "1990-05-13"),
        ("Time", "%m-%d %H:%M", "1990-05-13"),
        ("Time", "%d-%b %H:%M", "1990-05-13"),
        ("Time", '"%b %d, %I:%M %p"', "1990-05-13"),
        ("Date,Time", "%d/%m,%H:%M", "1990-05-13"),
    ],
)
def test_days_with_and_without_a_year(tmp_path, header, form, start):
    text = "Created,2024-02-01\n" + counting(header, written(DAYS[0], 48, form=form)) + "Totals,,\n"
    assert_counts(read_text(tmp_path, text), start, 48)
    assert_counts(read_text(tmp_path, text, year=2021), "2021-05-13", 48)


def test_year_month_day_and_hour_with_no_header(tmp_path):
    text = "PRICES;\n" + "".join(f"2023;05;13;{h};{h - 1}.0;\n" for h in HOURS) + "*\n"
    assert_counts(read_text(tmp_path, text).rename(columns={"column_5": "p"}), DAYS[0], 24)


def test_a_column_named_as_the_start_decides(tmp_path):
    pairs = zip(written("2023-05-13 03:00", 4), written(DAYS[0], 4), strict=True)
    assert_counts(read_text(tmp_path, counting("PublishTime,StartTime", map(",".join, pairs))), DAYS[0], 4)


@pytest.mark.parametrize(("day", "start"), [("2023-12-31", "1990"), ("2023-02-28", "1990"), ("2024-02-28", "1992")])
def test_days_with_no_year_run_on(tmp_path, day, start):
    times = [f"{date} {hour}:00" for date in written(day, 3, "D", "%m/%d") for hour in HOURS]
    assert_counts(read_text(tmp_path, counting("time", times)), start + day[4:], 72)


def test_a_year_must_fit_the_days(tmp_path):
    leap = counting("time", written("2024-02-28", 48, form="%m/%d %H:%M"))
    assert "row 26: 2023 has no 29 February" in refusal(tmp_path, leap, year=2023)
    assert "from 2022 to 2023" in refusal(tmp_path, counting("time", written("2022-12-31", 48)), year=2020)
    assert "year='2020' must be" in refusal(tmp_path, leap, year="2020")


@pytest.mark.parametrize(
    ("tz", "day", "name", "labels", "step"),
    [
        (LONDON, "2023-03-26", "SP", range(1, 47), "30min"),
        (LONDON, "2023-10-29", "SP", range(1, 51), "30min"),
        (BERLIN, "2023-03-26", "Period", range(1, 93), "15min"),
        (BERLIN, "2023-10-29", "Period", range(1, 101), "15min"),
        (BERLIN, "2023-03-26", "Hour", range(1, 24), "h"),
        (BERLIN, "2023-10-29", "Hour", range(1, 26), "h"),
        (BERLIN, "2023-03-26", "Hour", [1, 2, *HOURS[3:]], "h"),
        (BERLIN, "2023-10-29", "Hour", [1, 2, "3A", "3B", *HOURS[3:]], "h"),
        (NEW_YORK, "2023-03-12", "HE", [1, 2, *HOURS[3:]], "h"),
        (NEW_YORK, "2023-03-12", "HE", [1, *HOURS[2:]], "h"),
        (NEW_YORK, "2023-11-05", "HE", [1, 2, "02X", *HOURS[2:]], "h"),
        (NEW_YORK, "2023-11-05", "HE", [1, 2, "2*", *HOURS[2:]], "h"),
        (NEW_YORK, "2023-11-05", "HE", [1, 2, 25, *HOURS[2:]], "h"),
    ],
)
@pytest.mark.parametrize("days_around", [0, 1])
def test_days_on_which_the_clocks_change(tmp_path, tz, day, name, labels, step, days_around):
    before, _, after = written(pd.Timestamp(day) - pd.Timedelta(days=1), 3, "D", "%Y-%m-%d")
    usual = range(1, {"h": 24, "30min": 48, "15min": 96}[step] + 1) if days_around else []
    days = [(before, usual), (day, labels), (after, usual)]
    times = [f"{date},{label}" for date, of_day in days for label in of_day]
    text = counting(f"Date,{name}", times)
    assert_counts(read_text(tmp_path, text, tz=tz), before if days_around else day, len(times), step, tz)

    message = refusal(tmp_path, text)
    assert f"tz={tz!r}" in message
    assert "gaps=" not in message
    assert "duplicates=" not in message


def test_the_two_changes_of_a_year_may_follow_different_customs(tmp_path):
    special = {"2023-03-12": [1, *HOURS[2:]], "2023-11-05": [1, 2, 2, *HOURS[2:]]}
    times = [f"{day},{h}" for day in written("2023-01-01", 365, "D", "%Y-%m-%d") for h in special.get(day, HOURS)]
    assert_counts(read_text(tmp_path, counting("Date,HE", times), tz=NEW_YORK), "2023", 8760, tz=NEW_YORK)


@pytest.mark.parametrize("repeated", [("2A:00", "2B:00"), ("02:00", "02:00 DST"), ("02a - 03", "02b - 03")])
def test_marks_on_the_repeated_hour(tmp_path, repeated):
    times = [f"2023-10-29,{clock}" for clock in ("01:00", *repeated, "03:00")]
    assert_counts(read_text(tmp_path, counting("Date,Time", times), tz=BERLIN), "2023-10-29 01:00", 4, tz=BERLIN)


@pytest.mark.parametrize(
    ("name", "day", "count", "options", "message"),
    [
        ("Period", "2023-05-13", 30, {}, "does not tell how long a period is"),
        ("Imbalance Settlement Period", "2023-05-13", 30, {}, "does not tell how long a period is"),
        ("Settlement Period", "2023-05-13", 50, {"tz": LONDON}, "row 51.*50 periods instead of 48"),
        ("Settlement Period", "2023-10-29", 50, {"tz": "UTC"}, "50 periods instead of 48.*Europe/London"),
    ],
)
def test_periods_that_fit_no_day(tmp_path, name, day, count, options, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, counting(f"Date,{name}", [f"{day},{k + 1}" for k in range(count)]), **options)


@pytest.mark.parametrize("label", ["", "n/a", "#DIV/0!"])
@pytest.mark.parametrize("position", [0, 7])
def test_a_damaged_period_is_named(tmp_path, label, position):
    times = [f"{DAYS[0]},{label if k == position else k + 1}" for k in range(48)]
    message = refusal(tmp_path, counting("date,SETTLEMENT_PERIOD", times))
    assert f"row {position + 2}, column 'SETTLEMENT_PERIOD': {label!r} is not the number" in message


def test_a_count_beside_full_stamps_is_a_column_of_numbers(tmp_path):
    times = [f"{time[:10]},{k + 1},{time}" for k, time in enumerate(written(DAYS[0], 48, "30min"))]
    frame = read_text(tmp_path, counting("SettlementDate,SettlementPeriod,Time", times))
    assert_counts(frame, DAYS[0], 48, "30min")
    assert list(frame) == ["SettlementPeriod", "p"]


def test_periods_of_several_series_in_any_order(tmp_path):
    rows = [f"{DAYS[0]},{k + 1},{area},{k}" for k in reversed(range(48)) for area in ("north", "south")]
    text = "\n".join(["date,period,area,p", *rows])
    assert "where={'area': 'north'}" in refusal(tmp_path, text)
    assert_counts(read_text(tmp_path, text, where={"area": "north"}), DAYS[0], 48, "30min")


@pytest.mark.parametrize(
    ("above", "name", "below"),
    [
        ("", "INTERVALENDTIME", ""),
        ("", "PeriodEnd", ""),
        ("", "Intervallende", ""),
        ("", "Slut", ""),
        ("", "Einddatum", ""),
        ("", "Tijd tot", ""),
        ("", "Data e ora fine", ""),
        ("# Each value is the average of the hour before the timestamp\n", "time", ""),
        ("# Sums over the 60 minutes up to the time stamp\n", "time", ""),
        ("# Radiation: preceding hour mean\n", "time", ""),
        ("# Values are right-labelled\n", "time", ""),
        ("# Stamps mark the end, not the start, of the interval\n", "time", ""),
        ("# Not validated; times are hour ending\n", "time", ""),
        ("", "Time (interval ending)", ""),
        ("All Hours-Ending are in local time\n", "time", ""),
        ("# Timestamps mark the end of each hourly interval\n", "time", ""),
        ("Zeitstempel: Ende des Intervalls\n", "time", ""),
        ("Values are means over the preceding hour\n", "time", ""),
        ("", "time", "Note: times refer to the end of the period\n"),
    ],
)
def test_a_header_or_a_note_marks_ends(tmp_path, above, name, below):
    text = above + counting(name, written("2023-05-13 06:00", 5)) + below
    assert_counts(read_text(tmp_path, text), "2023-05-13 05:00", 5)
    assert_counts(read_text(tmp_path, text, stamps="start"), "2023-05-13 06:00", 5)


@pytest.mark.parametrize(
    "above",
    [
        "Report for the period ending 31 May 2023\n",
        "level: at the end of the hour\n",
        "Weekend load\n",
        "# Timestamps do not mark the end of the interval\n",
        "# Times are hour beginning rather than hour ending\n",
        "# Values are left-labelled\n",
    ],
)
def test_other_notes_do_not_mark_ends(tmp_path, above):
    assert_counts(read_text(tmp_path, above + counting("time", written("2023-05-13 06:00", 5))), "2023-05-13 06:00", 5)


def test_notes_that_disagree_are_questioned(tmp_path):
    text = "Prices are hour beginning\nLoads are hour ending\n" + counting("time", written(DAYS[0], 5))
    assert "stamps='start' or stamps='end'" in refusal(tmp_path, text)


@pytest.mark.parametrize(("step", "steps"), [("5min", 288), ("15min", 192), ("30min", 48)])
def test_stamps_that_fill_whole_days_only_as_ends(tmp_path, step, steps):
    text = counting("time", written(DAYS[0], steps + 1, step)[1:])
    assert_counts(read_text(tmp_path, text), DAYS[0], steps, step)


def test_hours_from_one_to_midnight_are_questioned(tmp_path):
    text = counting("time", written("2023-01-13 01:00", 24))
    assert "stamps='start' or stamps='end'" in refusal(tmp_path, text)
    assert_counts(read_text(tmp_path, text, stamps="end"), "2023-01-13", 24)
    assert_counts(read_text(tmp_path, text, stamps="start"), "2023-01-13 01:00", 24)
    with_offsets = text.replace(":00,", ":00+01:00,")
    with pytest.warns(StudyWarning, match="read as starts"):  # They are the starts of a day in UTC.
        assert_counts(read_text(tmp_path, with_offsets), "2023-01-13", 24, tz="UTC")
    assert "stamps='end'" in refusal(tmp_path, text, tz=BERLIN)


@pytest.mark.parametrize(
    ("start", "steps"), [("2023-05-13 04:30", 48), ("2023-05-13 00:30", 24), ("2023-05-13 00:30", 17)]
)
def test_a_weaker_sign_of_ends_gives_a_warning(tmp_path, start, steps):
    with pytest.warns(StudyWarning, match="file.csv: row 2.*read as starts.*stamps='end'"):
        frame = read_text(tmp_path, counting("time", written(start, steps, "30min")))
    assert_counts(frame, start, steps, "30min")


@pytest.mark.parametrize("header", ["StartTime,EndTime", "STARTTIME,ENDTIME", "From,Till", "t0,t1"])
@pytest.mark.parametrize("end", ["02:00", "01:59:59"])
def test_start_and_end_columns(tmp_path, header, end):
    form = "%Y-%m-%d %H:%M:%S"
    pairs = zip(written("2023-05-13 01:00", 24, form=form), written(f"2023-05-13 {end}", 24, form=form), strict=True)
    text = counting(header, map(",".join, pairs))
    for options in ({}, {"time_column": header.split(",")[1], "stamps": "end"}):
        assert_counts(read_text(tmp_path, text, **options), "2023-05-13 01:00", 24)


def test_ends_in_a_file_that_changes_its_step(tmp_path):
    times = written("2023-05-13 01:00", 4) + written("2023-05-13 04:30", 4, "30min")
    frame = read_text(tmp_path, counting("end", times), gaps="hold")
    assert frame.index[0] == pd.Timestamp("2023-05-13")
    assert frame.p.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("row", ["20d,14n", "UTC,1", "yyyy-mm-dd hh:mm,0.1 kW", "datetime,float64", "[-],[m3/s]"])
def test_a_row_of_units_or_formats(tmp_path, row):
    text = counting("time", written(DAYS[0], 3)).replace("p\n", f"p\n{row}\n")
    assert_counts(read_text(tmp_path, text), DAYS[0], 3)


@pytest.mark.parametrize(
    ("labels", "step"),
    [
        (HOURS, "h"),
        (range(24), "h"),
        ([f"HE {h}" for h in HOURS], "h"),
        ([f"{h - 1:02}-{h:02}" for h in HOURS], "h"),
        (range(1, 49), "30min"),
        ([f"TP{k}" for k in range(1, 49)], "30min"),
        (written(DAYS[0], 96, "15min", "%H:%M"), "15min"),
        (written("2023-05-13 00:30", 48, "30min", "%H:%M"), "30min"),
    ],
)
def test_hours_across(tmp_path, labels, step):
    count = len(labels)
    header = ",".join(map(str, labels))
    first, second = (",".join(map(str, range(start, start + count))) for start in (0, count))

    by_day = f"Meter,Date,{header},Total\nA1,{DAYS[0]},{first},9\nA1,{DAYS[1]},{second},9\n"
    assert_counts(read_text(tmp_path, by_day).rename(columns={"value": "p"}), DAYS[0], 2 * count, step)

    assert "is missing" in refusal(tmp_path, by_day.replace(f"{DAYS[0]},0,", f"{DAYS[0]},,"))

    by_series = f"Prices\n{DAYS[0]}\n\nNode,{header}\np,{first}\nq,{second}\n"
    frame = read_text(tmp_path, by_series)
    assert_counts(frame, DAYS[0], count, step)
    assert frame.q.tolist() == list(range(count, 2 * count))
    assert "the hours run across the table" in refusal(tmp_path, by_series.replace(DAYS[0], ""))


@pytest.mark.parametrize("order", [1, -1])
def test_hours_across_with_a_column_for_the_repeated_hour(tmp_path, order):
    header = ["Date", *(f"Hour {h}" for h in [1, 2, "3A", "3B", *HOURS[3:]])]
    days = [["2023-10-28", 0, 1, 2, "", *range(3, 24)], ["2023-10-29", *range(24, 49)]]
    rows = [header, *days[::order]]
    frame = read_text(tmp_path, "\n".join(",".join(map(str, row)) for row in rows), tz=BERLIN)
    assert_counts(frame.rename(columns={"value": "p"}), "2023-10-28", 49, tz=BERLIN)


@pytest.mark.parametrize(
    ("name", "times", "options"),
    [
        ("time", written(DAYS[0], 2), {}),
        ("year,month,day,hour", ["2023,5,13,0", "2023,5,13,1"], {}),
        ("date", DAYS, {"columns": HOURS}),
    ],
)
def test_numbered_buses_are_not_hours(tmp_path, name, times, options):
    numbers = ",".join(map(str, HOURS))
    frame = read_text(tmp_path, "\n".join(f"{first},{numbers}" for first in [name, *times]), **options)
    assert frame.to_numpy().tolist() == [HOURS, HOURS]


def typical_hours():
    """The starts of the hours of twelve months from different years, with February from a leap year."""
    years = [2011, 2008, 2015, 2015, 2006, 2019, 2007, 2012, 2010, 2016, 2005, 2009]
    return [time.replace(year=years[time.month - 1]) for time in pd.date_range("2023", periods=8760, freq="h")]


def test_a_typical_year_stays_in_the_order_of_the_file():
    frame = read_profiles(FAULTS / "typical_year.csv")
    assert list(frame.index) == list(pd.date_range("1990", periods=2160, freq="h", tz="UTC"))
    assert frame["G(h)"].tolist() == pd.read_csv(FAULTS / "typical_year.csv")["G(h)"].tolist()


def test_pvgis_typical_year(tmp_path):
    above = "Latitude (decimal degrees): 50.0\nmonth,year\n" + "".join(f"{m},2011\n" for m in range(1, 13))
    table = counting("time(UTC)", [f"{time:%Y%m%d:%H%M}" for time in typical_hours()])
    text = above + table + "\np: a count (1)\n\nPVGIS (c) European Union, 2001-2024\n"
    assert_counts(read_text(tmp_path, text), "1990", 8760, tz="UTC")
    assert_counts(read_text(tmp_path, text, year=2023, tz=BERLIN), "2023-01-01 01:00", 8760, tz=BERLIN)


@pytest.mark.parametrize("midnight", ["24:00", "00:00 of the next day"])
def test_tmy3(tmp_path, midnight):
    times = [f"{time:%m/%d/%Y},{time.hour + 1:02}:00" for time in typical_hours()]
    if midnight != "24:00":
        times = [f"{time + pd.Timedelta(hours=1):%m/%d/%Y,%H:%M}" for time in typical_hours()]
    text = '999999,"MADE UP",XX,-5.0,36.1,-79.9,273\n' + counting("Date (MM/DD/YYYY),Time (HH:MM)", times)
    assert_counts(read_text(tmp_path, text), "1990", 8760, tz="Etc/GMT+5")


def epw(times, per_hour=1):
    header = [
        "LOCATION,Made up,,XXX,none,999999,28.6,77.2,5.5,216",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,1,Summer,Extreme,7/ 6,7/12",
        "COMMENTS 1,made up",
        f"DATA PERIODS,1,{per_hour},Data,Sunday, 1/ 1,12/31",
    ]
    rows = [f"{time},?9?9,{-i / 1000},99.9,50,99000,0,0,300,{i},1,2,0,0,0,0,180,3.5" for i, time in enumerate(times)]
    return "\n".join(header + rows)


@pytest.mark.parametrize("minute", [0, 60])
def test_epw(tmp_path, minute):
    times = [f"{time.year},{time.month},{time.day},{time.hour + 1},{minute}" for time in typical_hours()]
    frame = read_text(tmp_path, epw(times))
    assert_counts(frame.rename(columns={"ghi": "p"}), "1990", 8760, tz="Asia/Kolkata")
    assert frame.iloc[-1][["temp_air", "dni", "dhi", "wind_speed"]].tolist() == [-8.759, 1, 2, 3.5]
    assert "temp_dew" not in frame  # 99.9 marks it as missing


def test_epw_saved_again_by_a_spreadsheet(tmp_path):
    text = epw([f"2021,1,1,{hour},60" for hour in HOURS]).replace(",", ";").replace(".", ",")
    frame = read_text(tmp_path, "sep=;\n" + text)
    assert_counts(frame.rename(columns={"ghi": "p"}), "2021", 24, tz="Asia/Kolkata")
    assert "temp_dew" not in frame


def test_epw_with_half_hours(tmp_path):
    times = [f"2021,1,1,{hour},{minute}" for hour in HOURS for minute in (30, 60)]
    frame = read_text(tmp_path, epw(times, per_hour=2))
    assert_counts(frame.rename(columns={"ghi": "p"}), "2021", 48, "30min", "Asia/Kolkata")


@pytest.mark.parametrize("lost_month", [10, 12, 1])
def test_a_real_year_that_lacks_a_month_is_not_a_typical_year(tmp_path, lost_month):
    days = pd.date_range("2021-07-01", "2022-06-30")
    frame = read_text(tmp_path, counting("date", days[days.month != lost_month].date), gaps="keep")
    assert list(frame.index) == list(days)
    assert frame.p.isna().tolist() == list(days.month == lost_month)


@pytest.mark.parametrize("name", ["Time (converted to UTC)", "Time relative to UTC"])
def test_a_preposition_in_prose_does_not_mark_ends(tmp_path, name):
    assert_counts(read_text(tmp_path, counting(name, written(DAYS[0], 5))), DAYS[0], 5, tz="UTC")


def test_five_minutes_from_five_past_give_a_warning(tmp_path):
    with pytest.warns(StudyWarning, match="stamps='end'"):
        read_text(tmp_path, counting("time", written("2023-05-13 04:05", 100, "5min")))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("suffix", "start"), [(" at End of Hour", "05:00"), ("", "06:00")])
def test_the_utc_column_decides_beside_a_local_one(tmp_path, order, suffix, start):
    header = ",".join([f"Local Time{suffix}", f"UTC Time{suffix}"][::order])
    pairs = zip(written("2023-05-13 01:00", 30), written("2023-05-13 06:00", 30), strict=True)
    frame = read_text(tmp_path, counting(header, [",".join(pair[::order]) for pair in pairs]))
    assert_counts(frame, f"2023-05-13 {start}", 30, tz="UTC")


def market_days(times, hours_after_midnight, form="%H:%M"):
    """Clock times beside the date of a day that begins some hours after that date's midnight."""
    dates = times.tz_localize(None) - pd.Timedelta(hours=hours_after_midnight)
    return [f"{date:%Y-%m-%d},{time:{form}}" for date, time in zip(dates, times, strict=True)]


@pytest.mark.parametrize("begins", [6, 8, -1, -6])
@pytest.mark.parametrize(("form", "step"), [("%H:%M", "h"), ("%H:%M", "30min"), ("%H", "h")])
@pytest.mark.parametrize(("hours_cut", "hours"), [(0, 24), (0, 72), (20, 31)])
def test_a_day_that_does_not_begin_at_midnight(tmp_path, begins, form, step, hours_cut, hours):
    start = pd.Timestamp(DAYS[0]) + pd.Timedelta(hours=begins + hours_cut)
    times = pd.date_range(start, start + pd.Timedelta(hours=hours), freq=step, inclusive="left")
    header, *rows = counting("Date,Hour", market_days(times, begins, form)).splitlines()
    for order in (1, -1):
        assert_counts(read_text(tmp_path, "\n".join([header, *rows[::order]])), start, len(times), step)


@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28"])
def test_gas_days_over_a_clock_change(tmp_path, day):
    times = pd.date_range(f"{day} 06:00", periods=60, freq="h", tz=BERLIN)
    frame = read_text(tmp_path, counting("Gas Day,Hour", market_days(times, 6)), tz=BERLIN)
    assert_counts(frame, f"{day} 06:00", 60, tz=BERLIN)


def test_a_day_from_noon_to_noon_is_questioned(tmp_path):
    times = market_days(pd.date_range("2023-05-13 12:00", periods=48, freq="h"), 12)
    assert "row 14: the clock passes midnight" in refusal(tmp_path, counting("Date,Time", times))


def test_a_late_row_does_not_begin_the_next_day(tmp_path):
    header, *rows = counting("time", written(DAYS[0], 24)).splitlines()
    rows.append(rows.pop(3))
    assert_counts(read_text(tmp_path, "\n".join([header, *rows])), DAYS[0], 24)


def test_a_column_of_minima_is_not_the_minute(tmp_path):
    times = [f"{DAYS[0]},{hour},{30 * (hour % 2)}" for hour in range(24)]
    frame = read_text(tmp_path, counting("Date,Hour,Min", times))
    assert_counts(frame, DAYS[0], 24)
    assert frame.Min.tolist() == [0, 30] * 12


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize(("days_order", "hours_order"), [(-1, 1), (1, -1)])
def test_days_and_hours_in_opposite_orders_over_the_autumn_change(tmp_path, step, days_order, hours_order):
    times = pd.date_range("2023-10-28", "2023-10-31", freq=step, tz=BERLIN, inclusive="left")
    header, *rows = counting("time", times.strftime("%Y-%m-%d %H:%M")).splitlines()
    rows = sorted(rows[::hours_order], key=lambda row: row[:10], reverse=days_order < 0)
    assert_counts(read_text(tmp_path, "\n".join([header, *rows]), tz=BERLIN), "2023-10-28", len(times), step, BERLIN)


@pytest.mark.parametrize("count", [20, 24, 30])
def test_part_of_a_day_of_settlement_periods(tmp_path, count):
    text = counting("Date,Settlement Period", [f"{DAYS[0]},{k + 1}" for k in range(count)])
    with pytest.warns(StudyWarning, match="read as half-hours"):
        assert_counts(read_text(tmp_path, text), DAYS[0], count, "30min")


@pytest.mark.parametrize("start", ["2023-05-13 23:00:00", "2023-05-13 10:07:29"])
def test_a_loggers_jitter(tmp_path, start):
    times = pd.date_range(start, periods=12, freq="15min") + pd.to_timedelta([0, 1, 2, 0, -1, -2] * 2, unit="s")
    assert_counts(read_text(tmp_path, counting("time", times)), start, 12, "15min")


def test_steps_of_seconds_are_not_jitter(tmp_path):
    times = pd.date_range(DAYS[0], periods=4, freq="s")
    assert_counts(read_text(tmp_path, counting("time", times)), DAYS[0], 4, "s")


@pytest.mark.parametrize(("first", "second"), [("2022-03", "2023-04"), ("2022-04", "2023-03")])
def test_two_real_months_keep_their_dates(tmp_path, first, second):
    times = [time for month in (first, second) for time in written(month, 24 * pd.Period(month).days_in_month)]
    assert "there is a gap" in refusal(tmp_path, counting("time", times))
    frame = read_text(tmp_path, counting("time", times), gaps="keep").dropna()
    assert list(frame.index) == list(pd.to_datetime(times))


@pytest.mark.parametrize("row", [24, 47])
@pytest.mark.parametrize("year", ["2013", "2032"])
def test_a_mistyped_year_is_reported(tmp_path, row, year):
    times = written("2023-01-31", 48)
    times[row] = times[row].replace("2023", year)
    assert year in refusal(tmp_path, counting("time", times))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (counting("date", written("2023", 12, "MS")), "row 4: .* is 672 h after row 3.*months are not"),
        (counting("Hour of year", range(1, 100)), "hours of the year.*step_hours=1"),
        ("100,NEM12,202305250000,A,B\n200,NMI,E1,1,E1,N1,1,kWh,30,\n300,20230523,0.5,0.5,A\n900\n", "NEM12"),
    ],
)
def test_a_layout_that_is_not_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


def test_a_note_in_the_header_states_the_zone(tmp_path):
    text = counting("time", written(DAYS[0], 5)).replace("time,p", "time,p,Time zone: UTC")
    assert_counts(read_text(tmp_path, text, tz=BERLIN), "2023-05-13 02:00", 5, tz=BERLIN)


@pytest.mark.parametrize("name", ["Time (UTC-5 to UTC-4)", "Time (GMT-5/-4)"])
def test_a_header_with_two_offsets_states_no_fixed_zone(tmp_path, name):
    assert_counts(read_text(tmp_path, counting(name, written(DAYS[0], 5)), tz=NEW_YORK), DAYS[0], 5, tz=NEW_YORK)
