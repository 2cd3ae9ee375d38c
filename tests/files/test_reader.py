from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pp_sdp import limits
from pp_sdp.errors import InputError
from pp_sdp.files import read_profiles

DOWNLOADS = Path(__file__).parents[1] / "data" / "downloads"
BERLIN = "Europe/Berlin"
CLEAN = "time,p\n2024-01-13 00:00,1.5\n2024-01-13 01:00,2\n2024-01-13 02:00,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profiles(path, **options)

    return read


def hourly(*cells, header="time;p"):
    return "\n".join([header, *(f"2024-01-13 {hour:02}:00;{cell}" for hour, cell in enumerate(cells))])


def stamped(*stamps, header="time"):
    return "\n".join([f"{header};p", *(f"{stamp};{i}" for i, stamp in enumerate(stamps))])


def on(day, clocks, **options):
    return stamped(*(f"{day} {clock}" for clock in clocks.split()), **options)


def expected():
    table = pd.read_csv(DOWNLOADS / "expected.csv")
    return pd.DatetimeIndex(table.time), table.value.tolist()


@pytest.mark.parametrize(
    "name", ["energinet", "entsoe_generation", "entsoe_prices", "entsoe_resaved", "ninja", "smard"]
)
def test_downloads_give_their_values(name):
    frame = read_profiles(DOWNLOADS / f"{name}.csv", tz=BERLIN)
    times, values = expected()
    assert str(frame.index.tz) == BERLIN
    assert list(frame.index) == list(times)
    assert frame.squeeze().tolist() == values


@pytest.mark.parametrize("tz", [None, "UTC", "America/New_York"])
@pytest.mark.parametrize("name", ["energinet", "entsoe_generation", "entsoe_prices", "ninja"])
def test_the_zone_that_a_file_states_decides(name, tz):
    assert list(read_profiles(DOWNLOADS / f"{name}.csv", tz=tz).index) == list(expected()[0])


def test_pvgis():
    frame = read_profiles(DOWNLOADS / "pvgis.csv", tz="UTC", columns=["T2m", "P"])
    times, values = expected()
    assert list(frame) == ["T2m", "P"]
    assert list(frame.index) == list(times + pd.Timedelta(minutes=10))
    assert frame.P.tolist() == values


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,\n"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace("time", "date time"),
        CLEAN.encode("utf-16-be"),
        "sep=,\n" + CLEAN,
        "# " + CLEAN,
        "# Created,2024-02-01\n# By,somebody\n" + CLEAN,
        '"An open quote\n' + CLEAN,
        "Report,\nCreated,2024-02-01\nVersion,3\n" + CLEAN,
        "2024-02-01,\n" + CLEAN,
        CLEAN.replace("p\n", "p\n,MW\n"),
        CLEAN.replace("p\n", "p\nUnit,MW\n# checked, twice\n"),
        CLEAN.replace("time", '"local\ntime"'),
        CLEAN.replace(",2\n", ",2\nPage 2\ntime,p\n"),
        CLEAN + "Total,6.5\n3 rows\nSource: somebody, 2024\n",
        ",time,p\n0,2024-01-13 00:00,1.5\n1,2024-01-13 01:00,2\n2,2024-01-13 02:00,3\n",
        "p,time\n1.5,2024-01-13 00:00\n3,2024-01-13 02:00\n2,2024-01-13 01:00\n",
        "year,month,day,hour,p\n2024,1,13,0,1.5\n2024,1,13,1,2\n2024,1,13,2,3\n",
        "Date,Hour Ending,p\n1/13/2024,1,1.5\n1/13/2024,2,2\n1/13/2024,3,3\n",
        "Datum;von;bis;p\n13.01.24;00:00;01:00;1,5\n13.01.24;01:00;02:00;2\n13.01.24;02:00;03:00;3\n",
        "Date;Hours;p\n13-01-2024;00 - 01;1,5\n13-01-2024;01 - 02;2\n13-01-2024;02 - 03;3\n",
        "interval_end,p\n2024-01-13 01:00,1.5\n2024-01-13 02:00,2\n2024-01-13 03:00,3\n",
        "time,p\n2024-01-13 00:00-01:00,1.5\n2024-01-13 01:00-02:00,2\n2024-01-13 02:00-03:00,3\n",
        "time,p\n45304,1.5\n45304.04167,2\n45304.08333,3\n",
        hourly("45304;1.5", "45304.04167;2", "45304.08333;3", header="time;HourDK;p"),
        "MESS_DATUM,p\n2024011300,1.5\n2024011301,2\n2024011302,3\n",
        'time,p\n"Sat, Jan 13, 2024 12:00 AM",1.5\n13-Jan-24 1:00,2\n13. Januar 2024 02:00 Uhr,3\n',
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(read, content):
    index = pd.date_range("2024-01-13", periods=3, freq="h", name="time")
    pd.testing.assert_frame_equal(read(content), pd.DataFrame({"p": [1.5, 2, 3]}, index=index))


@pytest.mark.parametrize(
    ("content", "options", "names"),
    [
        (CLEAN.removeprefix("time,p\n"), {}, ["column_2"]),
        (CLEAN.replace("time,p", ",0"), {"columns": [0]}, ["0"]),
        (hourly("1;2", "3;4", header=";north;south\ntime;p;p"), {}, ["north p", "south p"]),
        (hourly(1, 2, header="time;Süd €").encode("cp1252"), {}, ["Süd €"]),
        (hourly(1, 2, header="time;Цена").encode("cp1251"), {"encoding": "cp1251"}, ["Цена"]),
        (hourly("1;2", "3;oops", header="time;p;q"), {"columns": "p"}, ["p"]),
    ],
)
def test_names(read, content, options, names):
    assert list(read(content, **options)) == names


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        (hourly("1.022", "3,5"), {}, [1022, 3.5]),
        (hourly("1.022", "3.5"), {}, [1.022, 3.5]),
        (hourly("1.022", "0.500"), {}, [1.022, 0.5]),
        (hourly("1.022", "1.000.000"), {}, [1022, 1e6]),
        (hourly("1.022;0,5", "3;1", header="time;p;q"), {}, [1022, 3]),
        (hourly("1.022", "3").replace(";", ","), {}, [1.022, 3]),
        (hourly("1.022", "3"), {"decimal": ","}, [1022, 3]),
        (hourly("1.022", "3"), {"decimal": "."}, [1.022, 3]),
        (hourly("1\u202f022,5", "1'022,5", "1,5E+03"), {}, [1022.5, 1022.5, 1500]),
        (hourly("\u22121.5", "(2)", "3-", "+4"), {}, [-1.5, -2, -3, 4]),
        ("time\tp\n2024-01-13\t1,5\n2024-01-14\t2,5\n", {}, [1.5, 2.5]),
        (hourly("-€1.50", "2 €"), {}, [-1.5, 2]),
        (hourly("50%", "25 %"), {}, [0.5, 0.25]),
        (hourly(1, "n/e", "", 4), {"gaps": "interpolate"}, [1, 2, 3, 4]),
        (hourly("-", 1, "NaN", 4, "-"), {"gaps": "hold"}, [1, 1, 4]),
        (hourly(1, "off", "-999,0"), {"gaps": "keep", "missing": ["off", -999]}, [1, np.nan, np.nan]),
        (hourly(1, -999), {"missing": []}, [1, -999]),
        (on("2024-01-13", "00:00 01:00 03:00"), {"gaps": "interpolate"}, [0, 1, 1.5, 2]),
        (on("2024-01-13", "00:00 01:00 01:30 02:00 02:30"), {"gaps": "hold"}, [0, 0, 1, 2, 3, 4]),
        (on("2024-01-13", "00:00 01:00 01:00"), {"duplicates": "first"}, [0, 1]),
        (on("2024-01-13", "00:00 01:00 01:00"), {"duplicates": "last"}, [0, 2]),
        (on("2024-01-13", "00:00 01:00 01:00"), {"duplicates": "mean"}, [0, 1.5]),
        (
            hourly("A;1", "A;2", header="time;area;p") + hourly("B;3", "B;4", header=""),
            {"where": {"area": "B"}},
            [3, 4],
        ),
    ],
)
def test_values(read, content, options, values):
    np.testing.assert_array_equal(read(content, **options).p, values)


TWO_TIMES = stamped("2024-01-13 00:00;2024-01-14 00:00", "2024-01-13 01:00;2024-01-14 01:00", header="issued;valid")


@pytest.mark.parametrize(
    ("content", "options", "start"),
    [
        (on("03/04/2024", "00:00 01:00"), {"dayfirst": True}, "2024-04-03"),
        (on("03/04/2024", "00:00 01:00"), {"dayfirst": False}, "2024-03-04"),
        (on("03.04.2024", "00:00 01:00"), {}, "2024-04-03"),
        (stamped("03/04/2024 23:00", "04/04/2024 00:00"), {}, "2024-04-03 23:00"),
        (stamped("1705104000000", "1705107600000"), {}, "2024-01-13 00:00Z"),
        (on("2024-01-13", "00:00-05:00 01:00-05:00"), {}, "2024-01-13 05:00Z"),
        (on("2024-01-13", "00:00 01:00", header="time (UTC+1)"), {"tz": "UTC"}, "2024-01-12 23:00Z"),
        (on("2024-07-13", "00:00 01:00", header="time (CET)"), {}, "2024-07-12 22:00Z"),
        (on("2024-07-13", "00:00 01:00", header="time (CET)"), {"tz": "Etc/GMT-1"}, "2024-07-12 23:00Z"),
        (on("2024-07-13", "00:00;CEST 01:00;CEST", header="time;zone"), {}, "2024-07-12 22:00Z"),
        ("Time zone: UTC\n" + CLEAN, {"tz": BERLIN}, "2024-01-13 00:00Z"),
        ("Exported at 10:00 UTC\n" + CLEAN, {"tz": BERLIN}, "2024-01-12 23:00Z"),
        (on("2024-01-13", "08:00 16:00 24:00"), {}, "2024-01-13"),
        (on("2024-01-13", "00:00 12:00 24:00"), {}, "2024-01-13"),
        (stamped(*(f"2024-01-13;{hour}" for hour in range(1, 25)), header="date;hour"), {}, "2024-01-13"),
        (stamped("2024-01-13 00:00-24:00", "2024-01-14 00:00-24:00"), {}, "2024-01-13"),
        (TWO_TIMES, {"time_column": "valid"}, "2024-01-14"),
    ],
)
def test_first_instant(read, content, options, start):
    assert read(content, **options).index[0] == pd.Timestamp(start)


@pytest.mark.parametrize(
    ("day", "clocks", "header", "values"),
    [
        ("2024-10-27", "01:30 02:00 02:30 02:00 02:30 03:00", "time", [0, 1, 2, 3, 4, 5]),
        ("2024-10-27", "03:00 02:30 02:00 02:30 02:00 01:30", "time", [5, 4, 3, 2, 1, 0]),
        ("2024-10-27", "01:30 02:00 02:00 02:30 02:30 03:00", "time", [0, 1, 3, 2, 4, 5]),
        ("2024-10-27", "01:30 02:00+02:00 02:30+02:00 02:00+01:00 02:30+01:00 03:00", "time", [0, 1, 2, 3, 4, 5]),
        ("2024-10-27", "02:00 02:30 03:00 02:30 03:00 03:30", "end", [0, 1, 2, 3, 4, 5]),
        ("2024-10-27", "02:00 02:30 02:00 02:30 03:00 03:30", "end", [0, 1, 2, 3, 4, 5]),
        ("2024-03-31", "02:00 03:30 04:00 04:30", "end", [0, 1, 2, 3]),
        ("2024-03-31", "03:00 03:30 04:00 04:30", "end", [0, 1, 2, 3]),
    ],
)
def test_clock_changes(read, day, clocks, header, values):
    frame = read(on(day, clocks, header=header), tz=BERLIN)
    assert list(frame.index) == list(pd.date_range(f"{day} 01:30", periods=len(values), freq="30min", tz=BERLIN))
    assert frame.p.tolist() == values


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (on("03/04/2024", "00:00 01:00"), {}, r"row 2: is '03/04/2024' 2024-04-03 or 2024-03-04\?.*dayfirst="),
        (stamped("01/01/2024", "01/02/2024", "01/03/2024"), {}, "row 3.*dayfirst="),
        (on("13/04/2024", "00:00 01:00"), {"dayfirst": False}, "row 2: '13/04/2024'.*dayfirst=True"),
        (on("24-03-13", "00:00 01:00"), {}, "row 2: which part of '24-03-13'"),
        (on("2024-02-30", "00:00 01:00"), {}, "row 2: '2024-02-30' is not a date"),
        (on("2024-01-13", "00:00 25:00"), {}, "row 3: '2024-01-13 25:00'"),
        (on("2024-01-13", "0x:00 01:00 02:00"), {}, "row 2: '2024-01-13 0x:00'"),
        (on("2024-01-13", "00:00 01:00 0x:00"), {}, "row 4: '2024-01-13 0x:00'"),
        (CLEAN.replace("2024-01-13 00:00", ""), {}, "row 2: '' is not a time stamp"),
        (CLEAN + "unknown,4\n", {}, "row 5: 'unknown' is not a time stamp"),
        (CLEAN + "#####,4\n", {}, "row 5: '#####' is not a time stamp"),
        (hourly("1,5", "1,000,000"), {}, "row 3, column 'p': '1,000,000'.*decimal="),
        ("time,p\n", {}, "no rows of data"),
        (CLEAN + ",4\n", {}, "row 5: '' is not a time stamp"),
        (CLEAN + "time,q\n2024-01-13 03:00,4\n", {}, "row 5: 'time'"),
        (CLEAN.replace("1.5", "1,5"), {}, "row 2.*more cells"),
        (hourly(3, "1.022"), {}, "row 3, column 'p'.*'1.022'.*decimal="),
        (CLEAN.replace("1.5", '"1,022"'), {}, "row 2, column 'p'.*'1,022'.*decimal="),
        (hourly("1.5", "2,5"), {}, "row 3, column 'p': '2,5'.*decimal="),
        (hourly("1.5", "2"), {"decimal": ","}, "row 2, column 'p': '1.5'.*decimal='.'"),
        (hourly(1, "1O"), {}, r"row 3, column 'p': '1O'.*missing=\['1O'\]"),
        (hourly(1, "inf"), {}, "row 3, column 'p': 'inf'"),
        (hourly(1, "1e999"), {}, "row 3, column 'p': '1e999' is too large"),
        (hourly(1, -9999), {}, r"row 3, column 'p'.*missing=\['-9999'\]"),
        (hourly("1 kW", "2 MW"), {}, "row 3.*from kW to MW"),
        (hourly("", 2, 3), {}, "row 2, column 'p'.*missing.*gaps="),
        (on("2024-01-13", "00:00 01:00 03:00"), {}, "row 4.*02:00:00 is missing.*gaps="),
        (on("2024-01-13", "00:00 01:00 01:00"), {}, "row 4: 2024-01-13 01:00:00.*row 3.*duplicates="),
        (on("2024-01-13", "00:00 01:00 02:00 02:20"), {}, "row 5.*20 min after row 4"),
        (on("2024-01-13", "00:00Z 01:00"), {}, "row 3.*no offset.*tz="),
        (on("2024-10-27", "01:00 02:00 02:00"), {}, "row 4.*tz="),
        (on("2024-10-27", "01:00 02:00 03:00"), {"tz": BERLIN}, r"row 4.*02:00:00\+01:00 is missing"),
        (on("2024-10-27", "01:00 02:00 00:00 02:00 03:00"), {"tz": BERLIN}, "row 3.*not in order"),
        (on("2024-03-31", "01:00 02:00 03:00"), {"tz": BERLIN}, "row 3.*does not exist.*tz="),
        (stamped("2024-01-13;1", "2024-01-13;2", header="date;hour"), {}, "from 0 or from 1"),
        (TWO_TIMES, {}, "row 2.*time_column='issued' or time_column='valid'"),
        (hourly("A;1", "A;2", header="time;area;p") + hourly("B;3", "B;4", header=""), {}, "where={'area': 'A'}"),
        (hourly("1;2", "3;4", header="time;p;p"), {}, "several columns are named 'p'"),
        (hourly(1, 2, header="time;Цена").encode("cp1251"), {}, "row 1.*encoding="),
        (hourly("a", "b"), {}, "no column holds a number"),
        (hourly("1;a", "2;b", header="time;p;q"), {"columns": ["q"]}, "'q' holds no number"),
        (hourly(1), {}, "only row"),
        ("p,q\n1,2\n3,4\n", {}, "step_hours="),
        ("\n", {}, "empty"),
        (b"\x1f\x8b\x08\x00\x00\x00", {}, "neither text nor"),
        (CLEAN, {"columns": ["q"]}, r"'q'.*\['time', 'p'\]"),
        (CLEAN, {"where": {"p": 9}}, "no row matches"),
        (CLEAN, {"time_column": "p"}, "not a stamp"),
        (CLEAN, {"tz": "Berlin"}, "tz='Berlin'"),
        (CLEAN, {"encoding": "latin-99"}, "encoding='latin-99'"),
        (CLEAN, {"gaps": "fill"}, "gaps='fill' must be"),
        (CLEAN, {"sheet": 0}, "not a workbook"),
        (CLEAN + "2144-01-13 00:00,1\n", {"gaps": "hold"}, "row 5.*past the limit"),
    ],
)
def test_refusals_name_the_file_the_place_and_the_mend(read, content, options, message):
    with pytest.raises(InputError, match=f"file.csv: .*{message}"):
        read(content, **options)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: there is no such file"):
        read_profiles(tmp_path / "absent.csv")


@pytest.mark.parametrize(("limit", "value"), [("MAX_FILE_BYTES", 50), ("MAX_STEPS", 2)])
def test_limits(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"past the limit of {value}"):
        read(CLEAN)


def test_too_many_rows_are_refused_before_any_is_parsed(read):
    with pytest.raises(InputError, match="rows are past the limit"):
        read("x\n" * 2 * limits.MAX_STEPS)
