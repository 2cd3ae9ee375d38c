"""What the tests of `read_profiles` share."""

import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from pp_sdp.errors import InputError
from pp_sdp.files import read_profiles

FAULTS = Path(__file__).parents[1] / "data" / "faults"
BERLIN = "Europe/Berlin"
LONDON = "Europe/London"
NEW_YORK = "America/New_York"


def counting(header, times):
    """A table whose column p counts its rows from 0."""
    return "\n".join([f"{header},p", *(f"{time},{i}" for i, time in enumerate(times))]) + "\n"


def assert_counts(frame, start, steps, step="h", tz=None):
    """The rows stand in the file's order, at even steps from `start`."""
    assert list(frame.index) == list(pd.date_range(start, periods=steps, freq=step, tz=tz))
    assert frame["p"].tolist() == list(range(steps))


def read_text(folder, text, **options):
    path = folder / "file.csv"
    path.write_text(text, encoding="utf-8")
    return read_profiles(path, **options)


def read_book(folder, rows, **options):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / "file.xlsx")
    return read_profiles(folder / "file.xlsx", **options)


def refusal(folder, text, **options):
    with pytest.raises(InputError) as caught:
        read_text(folder, text, **options)
    return str(caught.value)


def mends(message):
    """The arguments with values that a message names."""
    named = re.findall(r"\b([a-z_]+)=('[^']*'|\[[^\]]*\]|\{[^}]*\}|True|False|\d{4})", message)
    return [{name: eval(value)} for name, value in named]
