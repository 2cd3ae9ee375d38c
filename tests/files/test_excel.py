import datetime as dt
import zipfile

import openpyxl
import pandas as pd
import pytest

from pp_sdp import limits
from pp_sdp.errors import InputError
from pp_sdp.files import read_profiles

DAY = dt.datetime(2024, 1, 13)
HOUR = dt.timedelta(hours=1)
CLEAN = [["time", "p"], [DAY, 1.022], [DAY + HOUR, -2.5e-7], [DAY + 2 * HOUR, 3]]


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.parametrize(
    "rows",
    [
        CLEAN,
        [["Title"], [], *([None, *row] for row in CLEAN), [None, "Sum", 4.022]],
        [["date", "time", "p"], *([DAY, time.time(), p] for time, p in CLEAN[1:])],
        [*CLEAN[:2], [DAY + HOUR - dt.timedelta(milliseconds=5), -2.5e-7], ["13.01.2024 02:00", "3,0"]],
        [[f"{time},{p}"] for time, p in CLEAN],
    ],
)
def test_an_ordinary_workbook_reads_as_the_clean_one(save, rows):
    expected = pd.DataFrame({"p": [1.022, -2.5e-7, 3]}, index=pd.date_range(DAY, periods=3, freq="h", name="time"))
    frame = read_profiles(save(notes=[["Created", DAY]], data=rows))
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def test_several_sheets_need_a_choice(save):
    path = save(a=CLEAN, b=[["time", "q"], *CLEAN[1:]])
    assert list(read_profiles(path, sheet="b")) == list(read_profiles(path, sheet=1)) == ["q"]
    with pytest.raises(InputError, match=r"\['a', 'b'\].*sheet='a'"):
        read_profiles(path)
    with pytest.raises(InputError, match="sheet='c' is none"):
        read_profiles(path, sheet="c")


@pytest.mark.parametrize(
    ("value", "message"),
    [("1,022", "decimal="), ("#DIV/0!", "missing="), ("=1+1", "formula with no saved value. Open the workbook")],
)
def test_refusals_name_the_row_of_the_sheet(save, value, message):
    with pytest.raises(InputError, match=f"book.xlsx: row 6, column 'p'.*{message}"):
        read_profiles(save(data=[[], *CLEAN, [DAY + 3 * HOUR, value]]))


def test_the_size_limit_holds_for_the_unpacked_workbook(save, monkeypatch):
    path = save(data=CLEAN)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to"):
        read_profiles(path)


def test_other_formats_are_refused(save):
    path = save(data=CLEAN)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        read_profiles(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("prices.csv", "time,p")
    with pytest.raises(InputError, match="Unpack it"):
        read_profiles(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(InputError, match=r"old \(\.xls\)"):
        read_profiles(path)
