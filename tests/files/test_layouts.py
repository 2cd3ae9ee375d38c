"""Random series, written in random layouts, read back exactly."""

import csv
import io
import random

import pandas as pd
import pytest

from pp_sdp.errors import InputError
from pp_sdp.files import read_profiles

DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d %b %Y", "%B %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.%f", "%H:%M%z"]
# Both clock changes of each zone, a leap day, a new year, and days that could be months.
STARTS = ["2024-03-09", "2024-03-30", "2024-10-26", "2024-11-02", "2024-02-28", "2023-12-31", "2024-03-04"]


def random_frame(rng):
    step = rng.choice([15, 30, 60])
    zone = rng.choice([None, "UTC", "Europe/Berlin", "America/New_York"])
    start = pd.Timestamp(rng.choice(STARTS), tz=zone) + pd.Timedelta(hours=rng.randrange(23))
    index = pd.date_range(start, periods=rng.randint(3, 40) * 60 // step, freq=f"{step}min", name="time")
    names = rng.sample(["load", "Preis Süd [€/MWh]", "pv, roof", "wind; sea", "7"], rng.randint(1, 3))
    digits, scale = rng.choice([0, 1, 2, 3, 3]), rng.choice([1, 100, 1e4, 1e7])
    return pd.DataFrame(
        {name: [round(rng.uniform(-scale, scale), digits) for _ in index] for name in names}, index
    ), digits


def time_cells(rng, index, date):
    clock = rng.choice(CLOCKS)
    starts, ends = index.strftime(f"{date} {clock}"), (index + index.freq).strftime(f"{date} {clock}")
    return rng.choice(
        [
            {"time": starts},
            {"Date": index.strftime(date), "Time": index.strftime(clock)},
            {"MTU": starts + " - " + ends},
            {"from": starts, "to": ends},
        ]
    )


def write(rng, frame, digits, path):
    """Write the frame, and return the arguments that settle whatever is ambiguous in the file."""
    date = rng.choice(DATES)
    decimal, grouping = rng.choice([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")])
    separator = rng.choice(";\t|" if grouping == "." else ",;\t|")
    marks = str.maketrans({".": decimal, ",": grouping})
    columns = time_cells(rng, frame.index, date)
    columns |= {name: [f"{value:,.{digits}f}".translate(marks) for value in frame[name]] for name in frame}
    columns |= rng.choice([{}, {"area": ["DK2"] * len(frame)}, {"unused": ["n/e"] * len(frame)}])
    rows = list(zip(*columns.values(), strict=True))[:: rng.choice([1, -1])]
    rows.insert(rng.randrange(len(rows)), [""] * rng.choice([0, len(columns)]))
    above = rng.sample([["Export, final; v2"], [], ["# a comment"], ["Created", "2024-05-01"]], rng.randrange(4))
    below = rng.choice([[], [[], ["Source: a portal"]], [["Total", "12"]]])

    text = io.StringIO()
    quoting, line_end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerows([*above, list(columns), *rows, *below])
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return {"dayfirst": not date.startswith("%m"), "decimal": decimal}


@pytest.mark.parametrize("seed", range(120))
def test_a_series_is_read_back_or_the_message_names_what_settles_it(seed, tmp_path):
    rng = random.Random(seed)
    frame, digits = random_frame(rng)
    settings = write(rng, frame, digits, tmp_path / "file.csv")
    options = {"tz": frame.index.tz}
    while True:
        try:
            result = read_profiles(tmp_path / "file.csv", **options)
            break
        except InputError as error:
            asked = next((name for name in settings if f"{name}=" in str(error) and "?" in str(error)), None)
            assert asked, error
            options[asked] = settings.pop(asked)
    pd.testing.assert_frame_equal(result, frame, check_exact=True)
