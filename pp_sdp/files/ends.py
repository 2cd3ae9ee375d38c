"""Whether stamps mark the starts or the ends of their steps, and how long those steps are."""

import re

import numpy as np

from pp_sdp.errors import InputError
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, MONTHS
from pp_sdp.files.layout import tidy, words
from pp_sdp.files.stamps import Stamps
from pp_sdp.files.table import Table

_STEADY_RUN = 3  # One stray row makes two equal distances, so it takes three to show a step.
_QUARTER_HOUR_SECONDS = 900
_SIDES = {"start": "start|begin|beginn|anfang", "end": "end|ende|einde?|slutt?"}
_OTHER_NAMES = {
    "start": "from|von|van|fra|från|desde|début|inicio|início|inizio|początek|hb",
    "end": "to|until|till?|tot|stop|bis|fin|fine|fim|hasta|koniec|he",
}
_LABEL_SIDES = {"start": "left", "end": "right"}
_NEIGHBOURS = {"start": "following|after", "end": "preceding|previous|before|prior to|up to"}
_TIME_WORD = "(?:time|date|zeit|datum|dato|tijd|tid)"
# In "converted to UTC" and "(UTC-5 to UTC-4)", the preposition belongs to the word after it.
_PROSE = re.compile(r"(?i)(?:ed|relative|\d|\([^()]*\w) (?:to|from) (?=\w)")
_STEP = "(?:interval+|period|hour|step|stunde)"
_NO_DATE = rf"(?![ :,;]*(?:on )?(?:\d|(?:{'|'.join(MONTHS)})[a-z]*\.? \d))"  # as in "for the period ending 31 May"
_ASK = "Pass stamps='start' or stamps='end'"


def side_in_name(name: str) -> str | None:
    """Which side of its step a column's name says that a stamp marks: "start", "end" or None."""
    for side, word in _SIDES.items():
        alone = rf"\b(?:(?:{word})(?:s|ing|ning)?|{_OTHER_NAMES[side]})\b"
        joined = rf"(?<!week)(?:{word}){_TIME_WORD}|(?:{_STEP}|{_TIME_WORD})(?:{word})"
        if re.search(rf"(?i){alone}|{joined}", _PROSE.sub(" ", words(name))):
            return side
    return None


def side_in_notes(table: Table) -> str | None:
    """The side that the text around the table names, as in "hour-ending" or "stamps mark the end of the interval"."""
    notes = "\n".join(map(tidy, f"{table.notes}\n{table.footnotes}".split("\n")))
    denied = set()
    for side, word in _SIDES.items():
        denial = rf"(?i),? ?(?:\bnot|n't|\bnicht|\brather than) (?:\w+[- ]){{0,3}}?(?:{word}|{_LABEL_SIDES[side]})"
        notes, denials = re.subn(rf"{denial}(?:n?ing)?\b,?", "", notes)
        if denials:
            denied.add(side)
    sides = {side for side in _SIDES if re.search(_note_pattern(side), notes)}
    # Stamps that are not the starts may as well be the middles.
    if len(sides) > 1 or ("start" in denied and not sides):
        raise InputError(f"the notes leave open whether a stamp marks the start or the end of its step. {_ASK}.")
    return sides.pop() if sides else None


def _note_pattern(side: str) -> str:
    word = _SIDES[side]
    stamp = "(?:time|stamp|label|zeit)"
    side_of_step = rf"\b(?:{word})(?:ning)?(?: time)?[- ](?:of|des|der)[- ](?:\S+ ){{0,3}}?\S*?{_STEP}\w*+"
    step_side = rf"{_STEP}[- ]?(?:{word})\b"
    length = rf"(?:{_STEP}|(?:\w+[- ])?min(?:ute)?s?\b)"
    neighbour = rf"\b(?:{_NEIGHBOURS[side]}) {length}"
    mean = r"\b(?:values?|averaged?s?|means?|sums?|totals?)\b"
    phrases = (
        rf"{_STEP}s?[- ](?:{word})n?ing\b{_NO_DATE}",
        rf"{stamp}.{{0,40}}?(?:{side_of_step}|{step_side}){_NO_DATE}",
        rf"{mean}.{{0,30}}{neighbour}|{neighbour}(?:'s)? {mean}",
        rf"{length} (?:{_NEIGHBOURS[side]}) (?:the|each|its) (?:\w+ )?{stamp}",
        rf"\b{_LABEL_SIDES[side]}[- ]{stamp}|label\w*(?:\W|on|at|the)+{_LABEL_SIDES[side]}\b",
    )
    return "(?i)" + "|".join(phrases)


def span_shows_ends(stamps: Stamps, rows: list[int]) -> tuple[bool, str]:
    """Whether the stamps fill whole days only if they are ends, as 00:30 to 00:00 do; and a warning if in doubt."""
    step = usual_step(stamps.wall)
    if not 0 < step < DAY_SECONDS:
        return False, ""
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
        return True, ""
    # Hours from 01:00 to 00:00 are also the starts of a day in UTC, on a clock that is an hour ahead.
    if fills_days and stamps.offset[first] != step:
        raise InputError(f"{question} {_ASK}.")
    # A market's day may begin at 04:00, and a download may stop at any time.
    is_round_by_design = begins in (0, closes) or step < _QUARTER_HOUR_SECONDS
    if fills_days or (step < HOUR_SECONDS and begins % HOUR_SECONDS == 0 and is_round_by_design):
        return False, f"{question} They are read as starts. {_ASK} to settle it."
    return False, ""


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
