"""Whether stamps mark the starts or the ends of their steps, and how long those steps are."""

import re
import warnings

import numpy as np

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, MONTHS
from pp_sdp.files.layout import tidy, words
from pp_sdp.files.stamps import Stamps
from pp_sdp.files.table import Table

_STEADY_RUN = 3  # One stray row makes two equal distances, so it takes three to show a step.
_SIDES = {"start": "start|begin|beginn|anfang", "end": "end|ende"}
_OTHER_NAMES = {"start": "from|von|début|inicio|hb", "end": "to|until|till|stop|bis|fin|hasta|he"}
_STEP = "(?:interval+|period|hour|step|stunde)"
_NO_DATE = rf"(?![ :,;]*(?:on )?(?:\d|(?:{'|'.join(MONTHS)})[a-z]*\.? \d))"  # as in "for the period ending 31 May"
_ASK = "Pass stamps='start' or stamps='end'"


def side_in_name(name: str) -> str | None:
    """Which side of its step a column's name says that a stamp marks: "start", "end" or None."""
    for side, word in _SIDES.items():
        alone = rf"\b(?:(?:{word})(?:s|ing|ning)?|{_OTHER_NAMES[side]})\b"
        joined = rf"(?<!week)(?:{word})(?:time|date|zeit)|(?:{_STEP}|time|date)(?:{word})"
        if re.search(rf"(?i){alone}|{joined}", words(name)):
            return side
    return None


def side_in_notes(table: Table) -> str | None:
    """The side that the text around the table names, as in "hour-ending" or "stamps mark the end of the interval"."""
    notes = "\n".join(map(tidy, f"{table.notes}\n{table.footnotes}".split("\n")))
    sides = [side for side, word in _SIDES.items() if re.search(_note_pattern(word), notes)]
    if not sides and re.search(rf"(?i)\b(?:values|averages|means)\b.{{0,30}}\b(?:preceding|previous) {_STEP}", notes):
        return "end"
    if len(sides) > 1:
        raise InputError(f"the notes speak of both the start and the end of a step. Which do the stamps mark? {_ASK}.")
    return sides[0] if sides else None


def _note_pattern(word: str) -> str:
    subject = r"(?:time|stamp|label|zeit).{0,40}?"
    side_of_step = rf"\b(?:{word})(?:ning)?(?: time)?[- ](?:of|des|der)[- ](?:\S+ ){{0,3}}?\S*?{_STEP}\w*+"
    step_side = rf"{_STEP}[- ]?(?:{word})\b"
    return rf"(?i)(?:{_STEP}s?[- ](?:{word})n?ing\b|{subject}(?:{side_of_step}|{step_side})){_NO_DATE}"


def span_shows_ends(stamps: Stamps, rows: list[int], path: str) -> bool:
    """Whether the stamps fill whole days only if they are ends: from one step after midnight up to a midnight."""
    step = usual_step(stamps.wall)
    if not 0 < step < DAY_SECONDS:
        return False
    first = int(stamps.wall.argmin())
    last = int(stamps.wall.argmax())
    begins = int(stamps.wall[first] - step_lengths(stamps.wall)[first]) % DAY_SECONDS
    closes = int(stamps.wall[last]) % DAY_SECONDS
    question = (
        f"row {rows[first]}: the stamps run from {stamps.texts[first]!r} to {stamps.texts[last]!r}. "
        "Do they mark the starts or the ends of their steps?"
    )
    fills_days = begins == closes == 0
    if fills_days and step < HOUR_SECONDS:
        return True
    # Hours from 01:00 to 00:00 are also the starts of a day in UTC, on a clock that is an hour ahead.
    if fills_days and stamps.offset[first] != step:
        raise InputError(f"{question} {_ASK}.")
    # A market's day may begin at 04:00, and a download may stop at noon.
    fills_hours = step < HOUR_SECONDS and closes % HOUR_SECONDS == 0 and begins in (0, closes)
    if fills_days or fills_hours:
        message = f"{path}: {question} They are read as starts. {_ASK} to settle it."
        warnings.warn(message, StudyWarning, stacklevel=4)
    return False


def usual_step(wall: np.ndarray) -> int:
    """The most common distance between successive times, in seconds."""
    lengths, counts = np.unique(np.diff(np.unique(wall)), return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else 0


def steady(distances: np.ndarray) -> np.ndarray:
    """Which distances between rows are a step, rather than a gap or a stray row: those that repeat in a run."""
    runs = np.cumsum(np.append(False, distances[1:] != distances[:-1]))
    return np.bincount(runs)[runs] >= _STEADY_RUN


def step_lengths(wall: np.ndarray) -> np.ndarray:
    """The length of the step that ends at each stamp. A file may change from one step to another."""
    times, positions = np.unique(wall, return_inverse=True)
    if len(times) < 2:
        return np.zeros_like(wall)
    distances = np.diff(times)
    lengths = np.where(steady(distances), distances, usual_step(wall))
    return np.append(lengths[0], lengths)[positions]


def exclusive(wall: np.ndarray) -> np.ndarray:
    """Ends such as 00:59 or 00:59:59 as the full times that they stand for."""
    short_by = -wall % 300  # Steps are whole multiples of five minutes.
    return wall + short_by if (short_by == 1).all() or (short_by == 60).all() else wall
