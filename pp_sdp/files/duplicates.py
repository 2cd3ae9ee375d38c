"""Why a time comes twice: several series, a clock change, a time of day that was not found, or a repeated row."""

from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import HOUR_SECONDS
from pp_sdp.files.names import names_series
from pp_sdp.files.periods import parts_of_an_hour
from pp_sdp.files.table import Table
from pp_sdp.files.zones import clock_change_mend

_MOST_ACCIDENTAL = 1 / 3  # A second series repeats half of the rows; accidents repeat few.
_MOST_LABELS = 200  # two products for each quarter-hour


def check_duplicates(frame: pd.DataFrame, order: np.ndarray, table: Table, duplicates: str, is_moved: bool) -> None:
    """Refuse the repeated times of a sorted frame, whose rows are the table's in this `order`, unless told not to."""
    times = frame.index
    repeated = times.duplicated()
    is_systematic = repeated.mean() > _MOST_ACCIDENTAL
    if duplicates == "mean" or (duplicates != "refuse" and not is_systematic):
        return

    def place(k: int) -> str:
        return f"row {table.rows[order[k]]}: {times[k]} is also the time of row {table.rows[order[k - 1]]}"

    k = int(repeated.argmax())
    repeats_within_an_hour = times[repeated][-1] - times[k] < pd.Timedelta(hours=1)
    if not is_systematic or repeats_within_an_hour:
        for i in np.flatnonzero(repeated).tolist():
            if mend := clock_change_mend(times[i], HOUR_SECONDS, is_moved):
                raise InputError(f"{place(i)}. {mend}.")

    most_rows = times.value_counts().max()
    has_dates_only = bool((times == times.normalize()).all())
    for j in sorted(range(len(table.names)), key=lambda j: not table.first_cell(j)[:1].isalpha()):
        cells = np.array(table.cells(j), dtype=object)[order]
        is_text = table.first_cell(j)[:1].isalpha() and table.name(j) not in frame
        if cells[k] == cells[k - 1] or (duplicates != "refuse" and not is_text):
            continue
        series = [cells[k - 1]] if table.name(j) in frame else _with_continuations(cells[k - 1], cells, times)
        is_whole = times[np.isin(cells, series)].nunique() > 0.9 * times.nunique()
        if not (is_text and is_systematic) and not (is_whole and len(set(cells)) <= len(series) * most_rows):
            continue
        problem = f"{place(k)}, with another {table.name(j)!r}."
        labels = cells[times == times[k]]
        may_divide_the_hour = (
            not times.minute.any() and parts_of_an_hour(set(labels)) and not names_series(table.name(j))
        )
        if may_divide_the_hour or (has_dates_only and _counts_up(labels)):
            raise InputError(
                f"{problem} If that column numbers parts of the day or hour, write their times instead, such as "
                "14:00. If it names series, choose one with where=."
            )
        where = {**table.where, table.name(j): series if len(series) > 1 else series[0]}
        raise InputError(f"{problem} Choose one series, such as where={where!r}.")

    if duplicates != "refuse":
        return
    differing = repeated & ~frame.assign(**{"": times}).duplicated().to_numpy()
    if differing.mean() > _MOST_ACCIDENTAL or (has_dates_only and differing.sum() > 2 * times[differing].nunique()):
        raise InputError(
            f"{place(k)}, and {differing.sum():,} of {len(times):,} rows repeat a time with other values. The stamps "
            "do not tell the rows apart: write each row's full time, such as 2024-03-30 14:00, or split the series."
        )
    raise InputError(f"{place(k)}. Pass duplicates='first', duplicates='last' or duplicates='mean'.")


def _with_continuations(label: str, cells: np.ndarray, times: pd.DatetimeIndex) -> list[str]:
    """Return the label and the likest ones that go on where it pauses, as a meter's day and night registers do."""
    series, covered = [label], times[cells == label]
    others = sorted(set(cells) - {label}) if len(set(cells)) <= _MOST_LABELS else []
    for other in sorted(others, key=lambda other: (other[:3] != label[:3], -SequenceMatcher(a=label, b=other).ratio())):
        if not times[cells == other].isin(covered).any():
            series.append(other)
            covered = covered.append(times[cells == other])
    return series


def _counts_up(cells: np.ndarray) -> bool:
    """Whether the cells hold digits and are many, as the labels of a day's parts are."""
    return len(set(cells)) > 2 and all(any(map(str.isdigit, text)) for text in cells)
