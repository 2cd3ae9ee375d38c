"""Parse days and times of day as people write them in a cell or a title."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_sdp.files.dates import DAY_SECONDS, HOUR_SECONDS, MONTH, WHOLE_MONTH, has_year
from pp_sdp.files.names import HOUR_WORDS, LONGEST_NOTE

_EXCEL_EPOCH_DAYS = 25_569
OFFSET_HOURS: dict[str, float] = {"ACST": 9.5, "ACDT": 10.5}
OFFSET_HOURS |= {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
OFFSET_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
OFFSET_HOURS |= {"AKST": -9, "HST": -10, "AWST": 8, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}

_WEEKDAY = (
    r"(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|lun|ma(?!x)|mån|mer|jeu|jue|gio|ven|vie|sáb|wo|vr|z[ao]|ti[rs]|ons|tor"
    r"|[ls][øö])[^\W\d]*\.?"
)
_DAY = r"\d\d?(?:\.|st|nd|rd|th|er| de)?"
_YEAR = r"(?:\d{4}|(?<! )\d\d|\d\d(?!:| ?[ap]m))"  # The 13 in "1 Jan 13:00" is the hour.
_WITH_YEAR = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]\d\d?[-/]|\. ?\d\d?\. ?){_YEAR}"
    rf"|{_DAY}[- /]?{MONTH}(?: de)?[- /,]*{_YEAR}|{MONTH} {_DAY},? \d{{4}}"
    rf"|\d{{4}}[- ]{MONTH}[- ]\d\d?|(?:1[89]|20)\d\d[01]\d[0-3]\d(?=[T: _]\d\d:?\d\d)"
)
_WITHOUT_YEAR = (
    rf"\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d?[-.]\d\d?(?(weekday)|(?=[ T]\d\d?:))|{_DAY}[- /]?{MONTH}|{MONTH}[- ]{_DAY}"
)
_DATE = rf"(?P<weekday>{_WEEKDAY},? )?(?P<date>{_WITH_YEAR}|(?:{_WITHOUT_YEAR})(?![-/.\d]))(?:,? \(?{_WEEKDAY}\)?)?"
# The order of the rows tells the two passes of autumn's repeated hour apart, so their marks can be dropped.
_REPEAT_MARK = r"(?: ?(?:[abx*]|\(?DST\)?))"
_BEFORE_CLOCK = "at|kl|klo|klokk[ae]n?|um|om|[aà]s?|a las|d?alle|ore|godz|hod|from|von|van|fra|från|de"
_CLOCK = (
    rf"(?:(?:{_BEFORE_CLOCK})[.:]? ?)?(?P<prefix>(?:HE?|Hour|Stunde) ?)?(?!\d{{4}}-\d\d-)(?P<hour>\d\d?)[ab]?"
    r"(?:[:.hu]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    rf"(?: ?(?P<half>[ap])\.?m\.?| ?(?:Uhr|uur|u|h|hrs?|hs|horas|heures|hod|godz)\.?)?{_REPEAT_MARK}?"
)
_ZONE = rf"(?:(?:UTC|GMT)?(?:\+[01]?|-[012]?)\d(?::?\d\d)?|{'|'.join(OFFSET_HOURS)})"
_INSTANT = (
    rf"(?:{_DATE})?(?:(?(date)(?:[T_:]|,? | [-\u2013/|@] )){_CLOCK})?"
    rf"(?:(?(hour)(?(minute)|(?! ?-))) ?\(?(?P<zone>{_ZONE})\)?)?"  # 00-01 is a span, not an offset.
    r"(?: ?\(?(?:[CEW]ET/[CEW]EST|MEZ/MESZ)\)?|\[[a-z_/]+\])?"
)
_UNTIL = r" ?(?:[-=\u2013]*>|[-\u2013\u2014/~→⇒➔]|\.\.+) ?| (?:to|until|bis|[aà]|al|alle|hasta|tot|till?|do) "
_END = re.sub(r"\(\?(P<|\()(?=[a-z])", r"\g<0>end_", _INSTANT)  # the same, with groups of its own
_STAMP = re.compile(rf"(?i)'?(?=\w){_INSTANT}(?:(?:{_UNTIL})(?P<end>(?=\w){_END}))?")
_MORE_THAN_A_NUMBER = re.compile(r"(?i).*?(\d[ab]?[:hu]\d|[ap]\.?m|uhr|uur)|kl")
_BLOCK = re.compile(r"(?:\D*|.*[ _(])(\d\d?(?::?\d\d)?)h? ?[-_\u2013] ?(\d\d?(?::?\d\d)?)\D*")
_PERIOD = re.compile(
    rf"(?i)(?:(?:{HOUR_WORDS}|hour ?ending|period|interval|i?sp|tp|ptu|hh|p|q|qh|pos|neg)[ ._]?)?"
    rf"(?P<number>\d{{1,3}})(?:[.,]0+|\.| ?h)?{_REPEAT_MARK}?(?:Q(?P<quarter>[1-4]))?(?: ?\(.*\))?"
)
_ISSUED = (
    r"publi|creat|cré[eé]|generat|généré|generad|export(?:ed|iert|é|ado|.?dat)|print|issue|updat|download|retriev|as of"
    r"|erstellt|veröffentl|\bstand\b|gedruckt|abgerufen|emisi|aangemaakt|opp?rettet|skapad|\brun\b"
    r"|since|\bseit\b|depuis|sinds|install|commission|inbetrieb|calibrat|invoice|rechnung|contract start|vertragsbeg"
)
_DELIVERY = "deliver|liefer|livraison|entrega|consegna|lever|operating"
_LABEL = rf"(?i)(?:(?:(?P<issued>{_ISSUED})|(?P<delivery>{_DELIVERY}))(?:(?!{_DELIVERY})\D){{0,20}}?)?(?<![\w./])"
_IN_TITLE = re.compile(rf"{_LABEL}(?P<date>{_WITH_YEAR})(?![\d:])(?P<clock>(?:[T ,-]+| at )(?!0?0:00)\d\d?:\d\d)?")
_MONTH_IN_TITLE = re.compile(rf"{_LABEL}(?<!\d )(?<!\d\. )(?P<month>{WHOLE_MONTH} \d{{4}})\b")
_LABEL_OF_DATA = re.compile(
    rf"(?i){_DELIVERY}|pri[cjsx]|preis|load|last|profil|result|^\W*(\w*tag|(gas|trading|market) day|dat[aeo]|datum|day"
    r"|fecha|jour|d[ií]a|dag)?\W*$"
)
ZONE = re.compile(rf"(?i){_ZONE}")
DATE_LIKE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d")


class Written(NamedTuple):
    """This is what one cell says of a time. Of a span, the start is taken."""

    date: str = ""
    clock: float = math.nan  # seconds from midnight; NaN if the cell cannot be read
    offset: float = math.nan  # seconds ahead of UTC
    until: float = math.nan  # the clock at the end of a span
    is_end: bool = False


@lru_cache(maxsize=2**16)  # The search for the layout meets each cell many times.
def parse(text: str) -> Written:
    match = _STAMP.fullmatch(" ".join(text.split())) if len(text) < 100 and "\t" not in text.strip() else None
    if not match or not (match["date"] or match["hour"]):
        return Written()
    offset = offset_seconds(match["zone"]) if match["zone"] else math.nan
    until = _clock(match, "end_") if match["end"] else math.nan
    return Written(match["date"] or "", _clock(match), offset, until, (match["prefix"] or "").upper().startswith("HE"))


def parse_all(cells: Iterable[str]) -> pd.DataFrame:
    """Return a row for each cell, with the fields of `Written`."""
    return pd.DataFrame(list(map(parse, cells)))


def _clock(match: re.Match[str], side: str = "") -> float:
    hour, minute = int(match[side + "hour"] or 0), int(match[side + "minute"] or 0)
    second = float((match[side + "second"] or "0").replace(",", "."))
    if half := match[side + "half"]:
        hour = hour % 12 + (12 if half in "pP" else 0) if hour <= 12 else hour + 24  # 13 PM is no time.
    seconds = hour * HOUR_SECONDS + minute * 60 + round(second)
    return seconds if minute < 60 and second < 60 and seconds <= DAY_SECONDS else math.nan


def offset_seconds(zone: str) -> int:
    if not (match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)):
        return round(HOUR_SECONDS * OFFSET_HOURS[zone.upper()])
    return (int(match[2]) * HOUR_SECONDS + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def is_stamp(text: str) -> bool:
    return bool(date := parse(text).date) and has_year(date)


def is_yearless_stamp(text: str) -> bool:
    return bool(date := parse(text).date) and not has_year(date)


def is_clock(text: str) -> bool:
    """Tell whether the text is a time of day or a span of hours, rather than a date or a number."""
    cell = parse(text)
    return not cell.date and cell.clock >= 0 and bool(cell.until >= 0 or _MORE_THAN_A_NUMBER.match(text))


def block_span(label: str) -> str:
    """Return the span of hours in a product's name, such as NEGPOS_00_04, or an empty text."""
    return f"{match[1]} to {match[2]}" if (match := _BLOCK.fullmatch(label[:100])) else ""


def period_number(label: str) -> int | None:
    """Return the number in a label such as 7, HE07, H7 or 3B. H2Q1 is the fifth quarter-hour."""
    if not (match := _PERIOD.fullmatch(" ".join(label.split()))):
        return None
    number = int(match["number"])
    return 4 * (number - 1) + int(match["quarter"]) if match["quarter"] else number


def is_time_of_day(text: str) -> bool:
    return period_number(text) is not None or is_clock(text)


def title_dates(cells: Iterable[str]) -> list[str]:
    """Return the days that a title names. The time at which the file was made is left out."""
    matches = _IN_TITLE.finditer(" | ".join(cells)[:LONGEST_NOTE])
    found = [match for match in matches if not (match["issued"] or match["clock"])]
    found = [match for match in found if match["delivery"]] or found
    return list(dict.fromkeys(match["date"] for match in found))


def title_months(cells: Iterable[str]) -> list[str]:
    """Return the months that a title names with their year, as in "March 2025"."""
    return [match["month"] for match in _MONTH_IN_TITLE.finditer(" ".join(cells)[:LONGEST_NOTE]) if not match["issued"]]


def has_other_label(cells: list[str], date: str) -> bool:
    """Tell whether a title gives this date under a label, as in "Moved in: ...", that may not be that of the data."""
    label = re.search(rf"([^|:]*)[|:][ |]?\s*{re.escape(date)}", " | ".join(cells)[:LONGEST_NOTE].replace(": |", ":"))
    return bool(label and not _LABEL_OF_DATA.search(label[1]))


def write_out(text: str) -> str:
    """Write out a stamp that is held as a number: 20240330, 2024033014, Unix time or Excel's day count. Others stay."""
    if match := re.fullmatch(r"((?:19|20|18(?=\d{6}$))\d\d[01]\d[0-3]\d)(\d\d(?:\d\d){0,2})?", text):
        return f"{match[1]} {match[2] or '':0<4}"
    if not re.fullmatch(r"\d+([.,]\d+|e-\d+)?", text):
        return text
    number = float(text.replace(",", "."))
    if 30_000 < number < 80_000:
        # A count of days is often cut to five decimals, which is less than a second's precision.
        minutes = round((number - _EXCEL_EPOCH_DAYS) * 1440)
        return str(np.datetime64(minutes, "m"))
    per_second = next((unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < number / unit < 5e9), None)
    return f"{np.datetime64(round(number / per_second), 's')}Z" if per_second else text
