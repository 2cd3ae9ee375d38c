"""Find whether stamps mark the starts or the ends of their steps, and how long those steps are."""

import re

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError
from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, MONTH
from pp_sdp.files.names import unit_kind, words
from pp_sdp.files.table import Table
from pp_sdp.files.zones import Stamps

_STEADY_RUN = 3  # One stray row makes two equal distances, so it takes three to show a step.
_QUARTER_HOUR_SECONDS = 900
_SIDES = {
    "start": "start|begin|beginn|anfang|début|in[ií]cio|inizio|początek",
    "end": "end|ende|einde?|slutt?|slutt?e[nt]|fin|fine|fim|koniec",
}
_PREPOSITIONS = {"start": "from|von|van|fra|från|desde|hb", "end": "to|until|till?|tot|stop|bis|hasta|he"}
_LABEL_SIDES = {"start": "left", "end": "right"}
_NEIGHBOURS = {"start": "following|after", "end": "preceding|previous|before|prior to|up to"}
_TIME_WORD = "(?:time|date|zeit|datum|dato|tijd|tid)"
# In "converted to UTC" and "(UTC-5 to UTC-4)", the preposition belongs to the word after it.
_PROSE = re.compile(r"(?i)(?:ed|relative|\d|\([^()]*\w) (?:to|from) (?=\w)")
_STEP = (
    "(?:interval+|p[eé]r[ií]od|hour|step|stunde|heure|\\bh?ora\\b|uur|kwartier|timen|timmen|\\bpas\\b(?: de temps)?)"
)
_NO_DATE = rf"(?![ :,;=]*(?:on )?(?:\d|{MONTH} \d))"  # as in "for the period ending 31 May"
_OF = "of|des|der|de|du|del|della|dell|do|da|van|av|af|på"
_LENGTH = rf"(?:(?:half[- ]|quarter[- ])?{_STEP}|(?:\w+[- ])?min(?:ut[eo]?[nrs]?|s)?\b)"
_EARLIER = r"preceding|previous|prior|past|last|vor(?:herig|angegangen|ig)\w+|précédent\w*|anterior\w*|f[oö]reg\w+"
_MENTION = re.compile(
    rf"(?i)(?:\b(?:{_SIDES['end']})[- ](?:{_OF})[- '](?:\S+ ){{0,2}}{_STEP}\w*+|{_STEP}[- ]?end(?:ing)?\b"
    rf"|\b(?:{_EARLIER}) (?:{_LENGTH}|viertelstunde)|{_LENGTH} (?:précédent|anterior)\w*+){_NO_DATE}"
)
_AEMO_NAME = re.compile(r"(?i)settlement[ _]?date|interval_datetime")  # Australia's market stamps the ends.
_ASK = "Pass stamps='start' or stamps='end'"


def side_in_name(name: str) -> str | None:
    """Return which side of its step a column's name says that a stamp marks: "start", "end" or None."""
    for side, word in _SIDES.items():
        alone = rf"\b(?:(?:{word})(?:s|ing|ning)?|{_PREPOSITIONS[side]})\b"
        joined = rf"(?<!week)(?:{word}){_TIME_WORD}|(?:{_STEP}|{_TIME_WORD})(?:{word})"
        if re.search(rf"(?i){alone}|{joined}", _PROSE.sub(" ", words(name))):
            return side
    return None


def side_in_notes(table: Table) -> str | None:
    """Return the side that the notes name, as in "hour-ending" or "stamps mark the end of the interval"."""
    notes = table.text_of_notes().replace("_", " ")
    denied = set()
    for side, word in _SIDES.items():
        denial = rf"(?i),? ?(?:\bnot|n't|\bnicht|\brather than) (?:\w+[- ]){{0,3}}?(?:{word}|{_LABEL_SIDES[side]})"
        notes, denials = re.subn(rf"{denial}(?:n?ing)?\b,?", "", notes)
        if denials:
            denied.add(side)
    sides = {side for side in _SIDES if re.search(_note_pattern(side), notes)}
    hints = (line for line in [*notes.split("\n"), *table.names] if _MENTION.search(words(line)))
    if not sides and not denied and any(unit_kind(line) != "level" for line in hints):
        table.doubts.append(f"the text around the table speaks of the end of a step. {_ASK} to say what stamps mark.")
    # Stamps that are not the starts may as well be the middles.
    if len(sides) > 1 or ("start" in denied and not sides):
        raise InputError(f"the notes leave open whether a stamp marks the start or the end of its step. {_ASK}.")
    return sides.pop() if sides else None


def _note_pattern(side: str) -> str:
    word = _SIDES[side]
    stamp = "(?:time|stamp|label|zeit|tijd|tids|horodat|hora|orario|werte|averag|aggregat|convention|refer)"
    side_of_step = rf"\b(?:{word})(?:ning|al)?(?: time)?[- ](?:(?:{_OF})[- '](?:\S+ ){{0,3}}?\S*?)?{_STEP}\w*+"
    step_side = rf"{_STEP}(?:en|s)?[- ]?(?:{word})\b"
    neighbour = rf"\b(?:{_NEIGHBOURS[side]}) {_LENGTH}"
    mean = (
        r"\b(?:values?|averaged?s?|means?|sums?|totals?|(?:each|every) (?:reading|row|record|figure)|readings cover)\b"
    )
    phrases = (
        rf"{_STEP}s?[- ](?:{word})n?ing\b{_NO_DATE}",
        rf"{stamp}.{{0,40}}?(?:{side_of_step}|{step_side}){_NO_DATE}",
        rf"(?:^\W*|(?:method|mode|basis)\W+|{mean}.{{0,30}}?)(?:{side_of_step}|{step_side})\W*$",
        rf"{stamp}\w*(?: \w+)?[ :=]+(?:{word})\W*$",
        rf"{mean}.{{0,30}}{neighbour}|{neighbour}(?:'s)? {mean}",
        rf"{_LENGTH} (?:{_NEIGHBOURS[side]}) (?:the|each|its) (?:\w+ )?{stamp}",
        rf"\b{_LABEL_SIDES[side]}[- ]{stamp}|label\w*(?:\W|on|at|the)+{_LABEL_SIDES[side]}\b",
    )
    return "(?im)" + "|".join(phrases)


def side_by_range(stamps: Stamps, table: Table) -> str:
    """Return "end" if the stamps fill whole days only as ends, as 00:30 to 00:00 do. Note any weaker sign of that."""
    step = usual_step(stamps.wall)
    first, last = int(stamps.wall.argmin()), int(stamps.wall.argmax())
    begins = int(stamps.wall[first] - step_lengths(stamps.wall)[first]) % DAY_SECONDS
    closes = int(stamps.wall[last]) % DAY_SECONDS
    fills_days = step and begins == closes == 0
    is_aemo = all(_AEMO_NAME.fullmatch(table.names[j]) for j in stamps.columns)
    if (fills_days and step < HOUR_SECONDS) or (is_aemo and not begins == closes == DAY_SECONDS - step):
        return "end"
    # A market's day may begin at 04:00, and a download may stop at any time.
    is_round_by_design = begins in (0, closes) or step < _QUARTER_HOUR_SECONDS
    begins_round = 0 < step < HOUR_SECONDS and begins % HOUR_SECONDS == 0 and is_round_by_design
    block = HOUR_SECONDS if step == _QUARTER_HOUR_SECONDS else HOUR_SECONDS // 2
    fills_blocks = 0 < step <= _QUARTER_HOUR_SECONDS and begins % block == closes % block == 0
    if fills_days or begins_round or fills_blocks or is_aemo:
        question = f"{table.place(first, stamps.columns)} is the first stamp. Does it start or end its step?"
        # Hours from 01:00 to 00:00 are also the starts of a day in UTC, on a clock that is an hour ahead.
        if fills_days and stamps.offset[first] != step:
            raise InputError(f"{question} {_ASK}.")
        table.doubts.append(f"{question} Stamps are read as starts. {_ASK} to settle it.")
    return "start"


def usual_step(wall: np.ndarray) -> int:
    """Return the most common distance between successive times, in seconds."""
    lengths, counts = np.unique(np.diff(np.unique(wall)), return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else 0


def steady(distances: np.ndarray) -> np.ndarray:
    """Tell which distances between rows are a step, rather than a gap or a stray row: those that repeat in a run."""
    runs = np.cumsum(np.append(False, distances[1:] != distances[:-1]))
    is_long_at_an_end = np.isin(runs, runs[[0, -1]]) & (distances > np.median(distances))  # No stray row makes these.
    return np.bincount(runs)[runs] + is_long_at_an_end >= _STEADY_RUN


def step_lengths(wall: np.ndarray) -> np.ndarray:
    """Return the length of the step that ends at each stamp. A file may change from one step to another."""
    times, positions = np.unique(wall, return_inverse=True)
    if len(times) < 2:
        return np.zeros_like(wall)
    distances = np.diff(times)
    lengths = pd.Series(distances).where(steady(distances)).bfill().ffill().fillna(usual_step(wall)).to_numpy(np.int64)
    return np.append(lengths[0], lengths)[positions]


def exclusive(wall: np.ndarray) -> np.ndarray:
    """Return ends such as 00:59 or 00:59:59 as the full times that they stand for."""
    short_by = -wall % 300  # Steps are whole multiples of five minutes.
    return wall + short_by if (short_by == 1).all() or (short_by == 60).all() else wall
