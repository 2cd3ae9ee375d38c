"""`read_profiles` turns a file into a frame."""

import datetime as dt
import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.files.across import usual_shape
from pp_sdp.files.axis import one_row_a_step
from pp_sdp.files.dates import STAND_IN_YEARS, YEARS
from pp_sdp.files.excel import excel_rows
from pp_sdp.files.gaps import without_gaps
from pp_sdp.files.numbers import as_shown, read_numbers
from pp_sdp.files.table import Table, Where, as_list, check_bytes, find_column, read_table
from pp_sdp.files.text import decode, text_rows
from pp_sdp.files.times import TimeOptions, read_times
from pp_sdp.files.zones import find_zone, instants


def read_profiles(
    path: str | os.PathLike[str],
    *,
    tz: str | dt.tzinfo | None = None,
    columns: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    time_column: str | None = None,
    stamps: Literal["start", "end"] | None = None,
    year: int | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: Sequence[str | float] | None = None,
    gaps: Literal["refuse", "interpolate", "hold", "keep"] = "refuse",
    duplicates: Literal["refuse", "first", "last", "mean"] = "refuse",
) -> pd.DataFrame:
    """Read time series from a CSV or Excel file into a DataFrame that `add_profiles` accepts.

    The layout of the file is detected automatically. If the file can be read in two ways, the error names the argument
    that settles the question. You therefore need the arguments after `columns` only when a message asks for them.

    Parameters
    ----------
    path : str or os.PathLike
        The path of a text file, such as a CSV file, or of an .xlsx workbook.
    tz : str or tzinfo, optional
        The time zone of the result, such as ``"Europe/Berlin"``. The file's time stamps are also read in this zone,
        unless the file states its own. By default the result keeps the file's own clock.
    columns : str or list of str, optional
        The columns to read, in this order. By default every column that holds a number is read.
    where : dict, optional
        Read only the rows that have these values in these columns, such as ``{"PriceArea": "DK2"}``. A list allows any
        of its values.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position counted from 0. By default it is the only sheet that holds a
        time series.
    time_column : str, optional
        The column of time stamps to use, if the file has several.
    stamps : str, optional
        Whether a time stamp marks the ``"start"`` or the ``"end"`` of its time step. By default this is inferred from
        the header, from a note in the file, or from the range of the stamps. It is not needed if each row states both
        its start and its end, or if the rows are numbered periods shorter than an hour.
    year : int, optional
        The calendar year in which to place the data. This applies to a typical year, to time stamps without a year, and
        to any file that lies within one year. By default the first two are placed in 1990, or in 1992 if they include
        29 February.
    dayfirst : bool, optional
        True if 03/04/2024 means 3 April, and False if it means 4 March. By default this is inferred from the dates.
    decimal : str, optional
        The decimal mark, ``"."`` or ``","``. The other mark is then read as a thousands separator. By default this is
        inferred from the numbers.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as ``"cp1250"``.
    missing : list of str or float, optional
        Cell values that mark missing data, such as ``[-999]``, in addition to the usual ones.
    gaps : {"refuse", "interpolate", "hold", "keep"}, default "refuse"
        What to do with missing rows and values: raise an error, interpolate linearly, repeat the last value, or leave
        NaN. Where a file changes its step length, energy (such as kWh) is divided among the shorter steps.
    duplicates : {"refuse", "first", "last", "mean"}, default "refuse"
        What to do with rows that have the same time, or with an extra row inside a time step: raise an error, keep the
        first, keep the last, or take their mean. The rows are ordered by time, and then by their position in the file.

    Returns
    -------
    DataFrame
        One column of floats per profile. The index holds the start of each time step, evenly spaced and in ascending
        order. It has no time zone if neither `tz` nor the file gives one.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous or is too large. The message names the file and the row, and says what
        to do.

    Warns
    -----
    StudyWarning
        If something had to be assumed, for example that time stamps are starts although their range suggests ends.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not a {type(path).__name__}.")
    try:
        _check_choice("dayfirst", dayfirst, (None, True, False))
        _check_choice("stamps", stamps, (None, "start", "end"))
        _check_choice("decimal", decimal, (None, ".", ","))
        _check_choice("gaps", gaps, ("refuse", "interpolate", "hold", "keep"))
        _check_choice("duplicates", duplicates, ("refuse", "first", "last", "mean"))
        if not isinstance(where, Mapping | None):
            raise InputError(f"where={where!r} must be a dict, such as {{'PriceArea': 'DK2'}}.")
        if year is not None and not (isinstance(year, Integral) and year in YEARS):
            raise InputError(f"year={year!r} must be a whole number from {YEARS[0]} to {YEARS[-1]}.")
        zone = None if tz is None else find_zone(tz)
        names = None if columns is None else as_list(columns)

        table = _load(Path(path).expanduser(), sheet, encoding, where or {}, names or [])
        times, time_columns = read_times(table, TimeOptions(zone, time_column, dayfirst, stamps, year))
        marks = None if missing is None else as_list(missing)
        frame = pd.DataFrame(_read_values(table, time_columns, names, decimal, marks))
        frame.index = instants(times, zone, table, empty=frame.isna().all(axis=1).to_numpy())
        is_moved = year is not None or frame.index.min().year in STAND_IN_YEARS
        frame, kept, step = one_row_a_step(frame, table, duplicates, gaps != "refuse", is_moved)
        rows = pd.DataFrame({"number": table.rows, "length": pd.to_timedelta(times.lengths, unit="s")})
        frame = without_gaps(frame, rows.iloc[kept].set_axis(frame.index), step, table, gaps, is_moved)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {as_shown(str(error))}") from error.__cause__
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: the file cannot be read: {error.strerror}.") from error
    for doubt in dict.fromkeys(table.doubts):
        warnings.warn(f"{os.fspath(path)}: {as_shown(doubt)}", StudyWarning, stacklevel=2)
    return frame


def _check_choice(argument: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{argument}={value!r} must be one of {', '.join(map(repr, choices))}.")


def _load(path: Path, sheet: str | int | None, encoding: str | None, where: Where, columns: list[str]) -> Table:
    """Read the file's table. The content tells the format, as downloads are often misnamed."""
    if not path.is_file():
        raise InputError("this is not a file." if path.exists() else "there is no such file.")
    check_bytes(path.stat().st_size, "it has")
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    if signature == b"PK\x03\x04":
        with excel_rows(path, sheet) as (rows, separator):
            return read_table(usual_shape(rows, columns), where, separator)
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} is given, but this is not a workbook. Leave it out.")
    rows, separator = text_rows(decode(path.read_bytes(), encoding))
    return read_table(usual_shape(rows, columns), where, separator)


def _read_values(
    table: Table, times: set[int], columns: list[str] | None, decimal: str | None, missing: list[str] | None
) -> dict[str, np.ndarray]:
    """Return the numbers of the columns asked for, or else of all that hold any and do not tell time."""
    names = [name or table.name(j) for j, name in enumerate(table.names)]
    if columns == []:
        raise InputError("columns= is empty. Name a column, or leave it out to read all.")
    if columns is None:
        counters = {"\n".join(map(str, range(start, start + len(table.rows)))) for start in (0, 1)}
        is_index = not table.names[0] and table.texts[0] in counters  # as pandas writes it
        wanted = [j for j in range(is_index, len(names)) if j not in times]
    else:
        wanted = [find_column(table.names, name, "columns") for name in columns]
    texts = {j: table.texts[j] for j in wanted if j not in times}
    values = read_numbers(texts, names, table.rows, decimal, "." if table.separator == "," else None, missing)
    without = [j for j in wanted if j not in values]
    if not values or (columns and without):
        j = without[0] if without else 0
        problem = f"column {names[j]!r} holds no" if columns else "no column holds a"
        raise InputError(f"{problem} number: {table.place(0, [j])} is in {names[j]!r}. Check the file and columns=.")
    if columns is None and (read := pd.Index([names[j] for j in values])).has_duplicates:
        find_column(table.names, read[read.duplicated()][0], "columns")  # It raises the error that lists the choices.
    return {table.name(j) if columns and table.name(j) in columns else names[j]: values[j] for j in values}
