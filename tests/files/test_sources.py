"""A stamp is a day and a time of day, and each may come from a column, the header or a title."""

import datetime as dt
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from profile_files import BERLIN, FAULTS, assert_counts, counting, mends, read_book, read_text, refusal

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.files import read_profiles

DAY = "2025-03-19"
HOURS = range(1, 25)
SPANS = [f"{h - 1:02} - {h % 24:02}" for h in HOURS]
CLOCKS = [f"{h:02}:00" for h in range(24)]


def lines(rows, separator=";"):
    return "".join(separator.join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


@pytest.fixture(params=[";", "\t", "xlsx"])
def read(request, tmp_path):
    """Read rows of cells from each kind of file."""
    if request.param == "xlsx":
        return lambda rows, **options: read_book(tmp_path, rows, **options)
    return lambda rows, **options: read_text(tmp_path, lines(rows, request.param), **options)


def as_p(frame):
    return frame.set_axis(["p"], axis=1)


@pytest.mark.parametrize(
    ("name", "options", "start", "step", "first", "last", "steps"),
    [
        ("dash_date_and_hour.csv", {}, "2023-05-13", "h", 30.5, 101.5, 72),
        ("from_to_dashed_dates.csv", {"where": {"Register": "Afname"}}, "2023-05-24 20:00", "15min", 0.1, 0.131, 32),
        ("four_hour_blocks.xlsx", {}, "2025-02-17", "4h", 30.5, 47.5, 18),
        ("before_1900.csv", {}, "1899-12-20 11:00Z", "D", 20.5, 49.5, 30),
        ("second_table_below.csv", {}, "2020-12-10 11:00Z", "D", 20.5, 41.5, 22),
        ("daily_with_sunrise.csv", {}, "2024-03-14", "D", 0.5, 13.5, 14),
        ("preamble_in_header.csv", {"columns": "column_6"}, "2025-04-14", "15min", 0.1, 0.33, 24),
        ("date_above_hour_rows.csv", {}, DAY, "h", 51.5, 74.5, 24),
        ("days_across.xlsx", {}, "2025-03-17", "h", 51, 134, 72),
        ("date_in_corner.xlsx", {}, DAY, "h", 60.5, 83.5, 24),
        ("word_in_stamp.csv", {}, "2024-02-14", "h", 1.1, 1.57, 48),
        ("arrow_span.csv", {}, "2022-04-13", "15min", 300.65, 395.65, 96),
    ],
)
def test_downloads(name, options, start, step, first, last, steps):
    values = read_profiles(FAULTS / name, **options).iloc[:, 0]
    assert list(values.index) == list(pd.date_range(start, periods=steps, freq=step))
    assert values.iloc[[0, -1]].tolist() == [first, last]
    assert values.is_monotonic_increasing


@pytest.mark.parametrize(
    "form",
    [
        "%d-%m-%Y;%H",
        "%m-%d-%Y;%H",
        "%d-%m-%Y;%H:%M:%S",
        "%d.%m.%Y;kl. %H",
        "%d.%m.%Y;%H.%M Uhr",
        "%Y-%m-%d kl %H:%M",
        "%d.%m.%Y klo %H.%M",
        "%d.%m.%Y um %H:%M Uhr",
        "%d/%m/%Y à %Hh%M",
        "%d/%m/%Y ore %H:%M",
        "%d-%m-%Y om %Hu%M",
        "%d.%m.%Y godz. %H:%M",
        "%d/%m/%Y %H:%M hrs",
        "%d de marzo de %Y a las %H:%M",
        "%d mars %Y %H:%M",
        "%d mrt %Y %H:%M",
        "%Y-%m-%d (%a) %H:%M",
        "%Y-%m-%d Hour %H",
    ],
)
def test_words_and_marks_in_stamps(tmp_path, form):
    times = pd.date_range(DAY, periods=48, freq="h").strftime(form)
    header = ["Date", "Hour", "p"] if ";" in form else ["Time", "p"]
    assert_counts(read_text(tmp_path, lines([header, *zip(times, range(48), strict=True)])), DAY, 48)


@pytest.mark.parametrize("mark", [" -> ", "->", " → ", " => ", " --> ", "..", " à ", " tot ", " bis ", "-", " ~ "])
@pytest.mark.parametrize(("start", "end"), [("%d/%m/%Y;%H:%M", "%H:%M"), ("%F %H:%M", "%H:%M"), ("%F %R", "%F %R")])
def test_marks_between_the_ends_of_a_span(tmp_path, mark, start, end):
    times = pd.date_range(DAY, periods=9, freq="15min")
    spans = times[:-1].strftime(start) + mark + times[1:].strftime(end)
    header = ["Date", "Quarter", "p"] if ";" in start else ["Time", "p"]
    assert_counts(read_text(tmp_path, lines([header, *zip(spans, range(8), strict=True)])), DAY, 8, "15min")


@pytest.mark.parametrize("form", ["POS_{:02}_{:02}", "Block {:02}-{:02}", "{:02}_{:02}", "FCR {:02}:00-{:02}:00 h"])
@pytest.mark.parametrize("hours", [4, 12])
def test_blocks_of_hours_in_a_products_name(read, form, hours):
    blocks = [(day, form.format(h, h + hours)) for day in ("19.03.2025", "20.03.2025") for h in range(0, 24, hours)]
    rows = [[day, "DE_10_12", block, i] for i, (day, block) in enumerate(blocks)]
    assert_counts(read([["Datum", "Anlage", "Produkt", "p"], *rows]), DAY, len(rows), f"{hours}h")


def test_blocks_that_count_their_hours_from_one(read):
    rows = [[f"H{4 * k + 1:02}-H{4 * k + 4:02}", k] for k in range(6)]
    assert_counts(read([[DAY], ["Block", "p"], *rows]), DAY, 6, "4h")


def test_blocks_below_a_title(read):
    rows = [[f"POS_{4 * k:02}_{4 * k + 4:02}", k] for k in range(6)]
    assert_counts(read([[f"Delivery {DAY}"], ["Product", "p"], *rows]), DAY, 6, "4h")


def test_blocks_of_two_products_are_offered_as_a_list(tmp_path):
    rows = [[DAY, f"{side}_{4 * k:02}_{4 * k + 4:02}", k + p] for side, p in (("NEG", 0), ("POS", 9)) for k in range(6)]
    text = lines([["DATE", "PRODUCT", "p"], *rows])
    (mend,) = mends(refusal(tmp_path, text))
    assert_counts(read_text(tmp_path, text, **mend), DAY, 6, "4h")


@pytest.mark.parametrize(
    "titles",
    [
        [["Liefertag: 19.03.2025"], ["Erstellt am 18.03.2025"]],
        [["Date", DAY], ["Area", "North"], []],
        [["Prix du mercredi 19 mars 2025"]],
        [["Results for March 19, 2025", "Report 03/18/2025 1:05 PM"]],
        [["Auction date", "18/03/2025"], ["Delivery date", "19/03/2025"]],
        [[dt.datetime(2025, 3, 19)]],
    ],
)
@pytest.mark.parametrize(("name", "labels"), [("Stunde", HOURS), (None, SPANS), ("Time", CLOCKS)])
def test_the_day_in_a_title(read, titles, name, labels):
    assert_counts(read([*titles, [name, "p"], *zip(labels, range(24), strict=True), ["Total", 276]]), DAY, 24)


@pytest.mark.parametrize("header", [["Hour", "19/03/2025"], ["19/03/2025", "Price"], ["Hour", "Price 19.03.2025"]])
def test_the_day_in_the_header(read, header):
    assert_counts(as_p(read([header, *zip(SPANS, range(24), strict=True)])), DAY, 24)


@pytest.mark.parametrize("title", [["{}"], ["Date", "{}"], ["Prices for {}"]])
@pytest.mark.parametrize("repeats_header", [True, False])
def test_a_title_above_each_day(read, title, repeats_header):
    rows = []
    for k, day in enumerate(["19.03.2025", "20.03.2025", "21.03.2025"]):
        rows += [[], [text.format(day) for text in title], *[["Hour", "p"]] * (repeats_header or not k)]
        rows += zip(HOURS, range(24 * k, 24 * k + 24), strict=True)
    assert_counts(read(rows), DAY, 72)


@pytest.mark.parametrize("labels", [HOURS, CLOCKS])
def test_a_date_only_in_its_days_first_row(read, labels):
    rows = [[None if h else f"{19 + k}.03.2025", labels[h], 24 * k + h] for k in range(4) for h in range(24)]
    assert_counts(read([["Date", "Hour", "p"], *rows]), DAY, 96)


@pytest.mark.parametrize(
    ("title", "message"),
    [
        ("Created 2025-03-18", "Write the day in a column or in a title"),
        ("Customer since: 18.03.2019", "Write the day in a column or in a title"),
        ("Meter installed on 18.03.2019", "Write the day in a column or in a title"),
        ("Report 2025-03-18 14:00", "Write the day in a column or in a title"),
        ("From 2025-03-18 to 2025-03-19", "is its day '2025-03-18' or '2025-03-19'"),
        ("Prices of 03/04/2025", "dayfirst="),
    ],
)
def test_a_title_that_leaves_the_day_open(tmp_path, title, message):
    assert message in refusal(tmp_path, lines([[title], ["Hour", "p"], *zip(HOURS, range(24), strict=True)]))


@pytest.mark.parametrize(
    ("title", "days"),
    [
        ("Prices", ["19-03-2025", "20-03-2025", "21-03-2025"]),
        ("Published 2025-03-22", [dt.datetime(2025, 3, day) for day in (19, 20, 21)]),
        ("März 2025", ["Mi 19.03.", "Do 20.03.", "Fr 21.03."]),
        ("Week 12 2025", ["Wed 19.03", "Thu 20.03", "Fri 21.03"]),
        ("21/03/2025", ["Wed, 03/19", "Thu, 03/20", "Fri, 03/21"]),
    ],
)
@pytest.mark.parametrize(("name", "labels", "order"), [("Hour", HOURS, 1), (None, SPANS, -1), ("Zeit", CLOCKS, 1)])
def test_days_across(read, title, days, name, labels, order):
    rows = [[label, *range(h, 72, 24)[::order]] for h, label in enumerate(labels)]
    means = [["Min", 0, 0, 0], ["Off-peak 1", 5, 5, 5]]
    assert_counts(as_p(read([[title], [name, *days[::order]], *rows, [], *means])), DAY, 72)


def test_days_across_with_two_rows_an_hour(tmp_path):
    rows = [row for h in range(24) for row in ([f"H{h + 1}", "EUR/MWh", h, 24 + h], [None, "MWh", 900, 900])]
    text = lines([["Hours", None, "19.03.2025", "20.03.2025"], *rows])
    assert_counts(as_p(read_text(tmp_path, text, **mends(refusal(tmp_path, text))[0])), DAY, 48)


def test_days_in_the_header_are_not_series_of_the_titles_day(tmp_path):
    rows = [[h, 24 + h, f"H{h + 1}"] for h in range(24)]
    assert "is its day '17/03' or '18/03'" in refusal(
        tmp_path, lines([[DAY], ["Mon 17/03", "Tue 18/03", "Hour"], *rows])
    )


def test_days_across_a_clock_change(read):
    rows = [[span, h, 24 + h + (h > 2)] for h, span in enumerate(SPANS)]
    rows.insert(3, ["02 - 03", None, 27])
    frame = read([[None, "26.10.2024", "27.10.2024"], *rows], tz=BERLIN)
    assert_counts(as_p(frame), "2024-10-26", 49, tz=BERLIN)


def test_days_across_a_new_year_ask_for_the_year(tmp_path):
    text = lines([["2025-01-01"], ["Hour", "Tue 31/12", "Wed 01/01"], *([h + 1, h, 24 + h] for h in range(24))])
    assert_counts(as_p(read_text(tmp_path, text, **mends(refusal(tmp_path, text))[0])), "2024-12-31", 48)


@pytest.mark.parametrize("step", ["D", "h"])
def test_whole_stamps_across(read, step):
    times = pd.date_range(DAY, periods=6, freq=step).strftime("%Y-%m-%d %H:%M")
    assert_counts(read([["Series", *times], ["p", *range(6)], ["q", *range(6)]]), DAY, 6, step)


@pytest.mark.parametrize("corner", ["19.03.2025", dt.datetime(2025, 3, 19), "Delivery day 19 Mar 2025"])
@pytest.mark.parametrize("labels", [HOURS, CLOCKS, SPANS])
def test_the_day_in_the_corner(read, corner, labels):
    frame = read([["Auction of 18.03.2025"], [corner, *labels, "Sum"], ["Prices"], ["p", *range(24), 276]])
    assert_counts(frame, DAY, 24)


def test_a_second_days_rows_are_not_more_series(tmp_path):
    rows = [[DAY], ["Node", *HOURS], ["p", *range(24)], ["2025-03-20"], ["q", *range(24)]]
    assert "is its day" in refusal(tmp_path, lines(rows))


def test_hours_across_beside_a_year_a_month_and_a_day(read):
    rows = [[2025, 3, 19 + k, *range(24 * k, 24 * k + 24)] for k in range(2)]
    assert_counts(as_p(read([["Año", "Mes", "Día", *(f"H{h:02}" for h in HOURS)], *rows])), DAY, 48)


def test_blocks_across(read):
    rows = [[f"{19 + k}.03.2025", *range(6 * k, 6 * k + 6)] for k in range(2)]
    assert_counts(as_p(read([["Tag", *(f"{h:02}-{h + 4:02}" for h in range(0, 24, 4))], *rows])), DAY, 12, "4h")


@pytest.mark.parametrize(("header", "form"), [("date", "%d.%m.%Y"), ("date", "%Y%m%d"), ("year,month,day", "%Y,%m,%d")])
def test_days_of_the_nineteenth_century(tmp_path, header, form):
    text = counting(header, pd.date_range("1851-12-20", periods=20).strftime(form))
    assert_counts(read_text(tmp_path, text), "1851-12-20", 20, "D")


def test_days_that_are_centuries_apart_are_refused(tmp_path):
    assert "row 3: '1724-01-02'" in refusal(tmp_path, counting("date", ["2024-01-01", "1724-01-02", "2024-01-03"]))


DAYS = [[f"{day}.03.2025", day - 19] for day in range(19, 25)]


@pytest.mark.parametrize(
    "below",
    [
        [[], ["Percentiles"], ["Day", "Month", "p10", "p90"], *([1 + k % 28, 1 + k // 28, 2, 3] for k in range(99))],
        [[], ["Monat", "Mittel"], ["2025-02", 3], ["2025-03", 4]],
        [[], ["Year", "Peak"], [2024, 3], [2025, 4]],
        [[], ["Statistics"], ["Percentile", 10, 90], ["Winter", 1, 5]],
        [["# Statistics"], ["Name", "Value"], ["Highest", 5], ["Lowest", 0]],
        [[], ["Hour", "Mean"], *zip(CLOCKS, range(24), strict=True)],
    ],
)
def test_another_table_below(read, below):
    assert_counts(read([["Date", "p"], *DAYS, *below]), DAY, 6, "D")


def test_a_stations_period_above_the_table(read):
    above = [["From", "To", "Height"], ["01.01.1858", "01.04.2025", 44], []]
    assert_counts(read([*above, ["Date", "p"], *DAYS]), DAY, 6, "D")


def test_a_damaged_first_stamp_is_not_the_header(tmp_path):
    text = lines([["Klokkeslett", "p"], ["19.03.2025 x", "0,5"], *([day, f"{p},5"] for day, p in DAYS[1:])])
    assert "row 2: '19.03.2025 x' is not a time stamp" in refusal(tmp_path, text)


def test_where_ignores_case_and_digits_may_be_wide(tmp_path):
    rows = [[day, "North" if p else "NORTH", chr(0xFF10 + p) + "\uff0e0"] for day, p in DAYS]
    assert_counts(read_text(tmp_path, lines([["Date", "Area", "p"], *rows]), where={"Area": "North"}), DAY, 6, "D")


def test_another_table_with_stamps_is_named(read):
    with pytest.warns(StudyWarning, match="row 9: another table begins"):
        assert_counts(read([["Date", "p"], *DAYS, [], ["Date", "q"], *DAYS]), DAY, 6, "D")


@pytest.mark.parametrize("between", [[["Meter", "B"], ["Date", "p"]], [["unknown", 4]], [["lost", "row"]]])
def test_a_break_does_not_cut_the_table_short(tmp_path, between):
    text = lines([["Date", "p"], *DAYS[:3], [], *between, *DAYS[3:]])
    assert "row 6: " in refusal(tmp_path, text)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("form", ["{} 14:{:02}", "14:{1:02}"])
def test_a_time_that_moves_is_not_the_stamp_of_a_day(read, order, form):
    rows = [["Datum", "Zeit des Maximums", "p"], *([day, form.format(day, 2 * p), p] for day, p in DAYS)]
    assert_counts(read([row[::order] for row in rows]), DAY, 6, "D")


@pytest.mark.parametrize("above", [[["From", "19.03.2025"], []], [["From", "19.03.2025"]], [["Meter", "A7"]]])
def test_equal_names_are_told_apart_by_position(tmp_path, above):
    text = lines([*above, ["Date", "Energie", "Energie"], *([day, 9, p] for day, p in DAYS)])
    message = refusal(tmp_path, text)
    assert "named 'Energie'" in message
    first, second = (read_text(tmp_path, text, **mend) for mend in mends(message))
    assert set(first["column_2"]) == {9}
    assert second["column_3"].tolist() == list(range(6))


@pytest.mark.parametrize(
    "text",
    [
        *(
            lines(
                [
                    ["Period", "p"],
                    *zip(pd.date_range("2023", periods=14, freq="MS").strftime(form), HOURS, strict=False),
                ]
            )
            for form in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%B", "%YM%m", "%Y%m", "%m.%Y", "%Y-%m-15")
        ),
        lines([["Year", "Month", "p"], *([2023, month, 1] for month in range(1, 13))]),
        lines([["Year", "Jan", "Feb", "Mar", "Apr"], [2022, 1, 2, 3, 4], [2023, 1, 2, 3, 4]]),
    ],
)
def test_monthly_values_are_named(tmp_path, text):
    assert "months are not" in refusal(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_nul_in_a_cell(tmp_path, encoding):
    path = tmp_path / "file.csv"
    text = lines([["Date", "p", "Güte"], *([day, p, "o\0k"] for day, p in DAYS)])
    path.write_bytes(text.encode(encoding))
    assert_counts(read_profiles(path), DAY, 6, "D")
    path.write_bytes(text.replace(";3;", ";3\x001;").encode(encoding))
    with pytest.raises(InputError, match=r"row 5, column 'p': '3\\x001' is not a number"):
        read_profiles(path)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Date;Time", "24-05-2023;{:02}:00", "24-05-2023;25:00"),
        ("Date;Time", "24-05-2023;{:02}:00", "24-05-2023;"),
        ("Date;Time", "24-05-2023;{:02}:00", "24-05-2023;24-05-2023"),
        ("Date;Hour", "2023-02-28;{}", "2023-02-30;5"),
        ("Year;Month;Day;Hour", "2023;2;28;{}", "2023;2;30;5"),
        ("Year;DOY;Hour", "2023;59;{}", "2023;366;5"),
        ("Date;Hour;Minute", "2023-02-28;{};0", "2023-02-28;5;75"),
        ("Date;Time", "20230228;{:02}00", "20230230;0500"),
        ("Time", "20230228{:02}", "2023023005"),
        ("Date;Time", "2023-03-26;{:02}:00", "2023-03-26;05:00"),
    ],
)
def test_a_message_quotes_only_what_is_in_the_file(tmp_path, header, good, bad):
    text = lines([[header, "p"], *([bad if h == 5 else good.format(h), h] for h in range(24))])
    problem = refusal(tmp_path, text, tz=BERLIN).split(" tz=")[0]
    quotes = re.findall(r"(?<!\w)'([^']*)'", problem)
    assert quotes
    assert all(quote in text for quote in quotes)


@pytest.mark.parametrize(
    "registers",
    [
        ("Afname Nacht", "Afname Dag", "Injectie Nacht", "Injectie Dag"),
        ("1.8.2", "1.8.1", "2.8.2", "2.8.1"),
        ("NT Bezug", "HT Bezug", "NT Einspeisung", "HT Einspeisung"),
        ("Off-peak import", "Peak import", "Off-peak export", "Peak export"),
    ],
)
def test_day_and_night_registers_are_offered_together(tmp_path, registers):
    rows = [[f"{DAY} {h:02}:00", registers[k + (7 <= h < 22)], h + 50 * k] for h in range(24) for k in (0, 2)]
    text = lines([["Time", "Register", "p"], *rows])
    (mend,) = mends(refusal(tmp_path, text))
    assert_counts(read_text(tmp_path, text, **mend), DAY, 24)
    assert "list both labels in where=" in refusal(tmp_path, text, where={"Register": registers[0]})
    assert "no row matches where={'Register': 'x'}" in refusal(tmp_path, text, where={"Register": [registers[0], "x"]})


def test_a_meters_day_and_night_registers():
    frame = read_profiles(FAULTS / "day_night_registers.csv", where={"Register": ["Offtake Night", "Offtake Day"]})
    assert list(frame.index) == list(pd.date_range("2024-01-16 04:00", periods=24, freq="h"))
    np.testing.assert_allclose(frame["Volume"], 0.1 + np.arange(24) / 1000)


@pytest.mark.parametrize("name", ["time", "Start", "Zeitstempel"])
@pytest.mark.parametrize("end", ["2025-03-21 12:00", "21.03.2025 00:00", "2025-03-21"])
def test_a_period_above_the_header_is_not_the_header(read, name, end):
    rows = zip(pd.date_range(f"{DAY} 12:00", periods=48, freq="h").astype(str), range(48), strict=True)
    frame = read([["Period start", f"{DAY} 12:00"], ["Period end", end], [name, "kWh"], *rows])
    assert_counts(frame.rename(columns={"kWh": "p"}), f"{DAY} 12:00", 48)


@pytest.mark.parametrize("above", [["Time resolution", "hourly"], ["Interval", "60 min"], ["Period end", "22:00"]])
def test_a_setting_above_a_header_of_units_is_not_the_header(read, above):
    rows = ([f"{DAY} {clock}", h] for h, clock in enumerate(CLOCKS))
    assert_counts(read([above, ["time", "kWh"], *rows]).rename(columns={"kWh": "p"}), DAY, 24)


@pytest.mark.parametrize("labels", [CLOCKS, HOURS, SPANS])
@pytest.mark.parametrize(("names", "flags"), [(["Q"], ["A"]), ([None], ["E"]), (["Flag", "Code"], ["ok", 3])])
def test_hours_across_with_flags(read, labels, names, flags):
    header = ["Date", *(cell for label in labels for cell in (label, *names))]
    rows = [[f"{19 + k}.03.2025", *(cell for h in range(24) for cell in (24 * k + h, *flags))] for k in range(3)]
    assert_counts(read([header, *rows]).rename(columns={"value": "p"}), DAY, 72)


@pytest.mark.parametrize("title", [["March 2025"], ["Lastgang März 2025"], ["Month", "Mar 2025"]])
@pytest.mark.parametrize("labels", [CLOCKS, HOURS])
def test_the_month_in_a_title_and_its_days_in_a_column(read, title, labels):
    across = [[1 + k, *range(24 * k, 24 * k + 24)] for k in range(31)]
    assert_counts(as_p(read([title, ["Day", *labels], *across])), "2025-03-01", 744)
    down = [[1 + i // 24, labels[i % 24], i] for i in range(72)]
    assert_counts(read([title, ["Tag", "Stunde", "p"], *down]), "2025-03-01", 72)


@pytest.mark.parametrize("title", ["Market 2025", "Created March 2025", "March 2025 and April 2025"])
def test_days_of_no_certain_month_are_refused(tmp_path, title):
    message = refusal(tmp_path, lines([[title], ["Day", *CLOCKS], *([day, *range(24)] for day in (1, 2, 3))]))
    assert "Write the day in a column or in a title" in message
    assert "00:00" not in message


@pytest.mark.parametrize("title", [["Moved in: 19.03.2025"], ["Auction date", "19.03.2025"]])
def test_a_date_under_another_label_is_questioned(read, title):
    with pytest.warns(StudyWarning, match="'19.03.2025' is taken for the day"):
        assert_counts(read([title, ["Hour", "p"], *zip(CLOCKS, range(24), strict=True)]), DAY, 24)


@pytest.mark.parametrize("options", [{}, {"where": {"Register": ["Day", "Night"]}}])
def test_registers_that_are_filled_with_zeros_are_not_offered_alone(tmp_path, options):
    registers = [(h, name, int((7 <= h < 22) == (name == "Day"))) for h in range(24) for name in ("Day", "Night")]
    text = lines([["Time", "Register", "p"], *([f"{DAY} {CLOCKS[h]}", name, p] for h, name, p in registers)])
    message = refusal(tmp_path, text, **options)
    assert "Read each of ['Day', 'Night'] alone" in message
    assert "add up" in message
    assert mends(message) == []


@pytest.mark.parametrize("typo", ["Nort", "N0rth", ""])
@pytest.mark.parametrize("row", [0, -2])
def test_a_mistyped_label_at_either_end_is_named(tmp_path, typo, row):
    rows = [[day, area, p] for day, p in DAYS for area in ("North", "South")]
    rows[row][1] = typo
    with pytest.warns(StudyWarning, match=f"row {row % 12 + 2} is left out.*{typo!r}"):
        read_text(tmp_path, lines([["Date", "Area", "p"], *rows]), where={"Area": "North"})


def test_a_workbooks_first_of_january_1900_is_a_date_unless_it_is_shown_as_a_time(tmp_path):
    days = [[dt.datetime(1900, 1, 1 + k), k] for k in range(5)]
    assert_counts(read_book(tmp_path, [["Date", "p"], *days]), "1900-01-01", 5, "D")
    book = openpyxl.Workbook()
    for row in [["Date", "Time", "p"], *([DAY, (h + 1) / 24, h] for h in range(24))]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(tmp_path / "times.xlsx")
    assert_counts(read_profiles(tmp_path / "times.xlsx"), DAY, 24)
