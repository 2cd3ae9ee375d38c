"""Read columns of text as numbers: decimal and thousands marks, units, and marks for missing values."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial

import numpy as np

from pp_sdp.errors import InputError

_Place = Callable[[int], str]  # names the row and the column of a cell

_MONEY = r"(?:[€$£]|EUR|USD|GBP|CHF|DKK|NOK|SEK|PLN|ct|kr\.?)"
_QUANTITY = r"(?:[kMG]?(?:Wh?|Wp|VAr?|var|V|A)|°C|m[23²³]?|s|h)"
UNIT = rf"(?:%|(?:{_MONEY}|{_QUANTITY})(?:/{_QUANTITY})?)"
UNSAVED_FORMULA = "a formula with no saved value"

_MISSING = frozenset(
    {"", "-", "--", "---", ".", "..", "...", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "nil", "missing"}
    | {"#n/a", "#nv", "<na>", "k.a.", "n.v.", "n/d", "\\n"}
)
_SENTINELS = (-999.0, -999.9, -9900.0, -9999.0, -9999.9, -99999.0)
_LOWEST_USUAL_VALUE = -500  # Beside values below this, such as a cable's flows, -999 is no surprise.
_WITHOUT_MARK = re.compile(r"\b\d+e[-+]0\d{3}\b")
_PLAIN_MARKS = str.maketrans("\u2212\u2013\u2014\xa0\u202f\u2009\u2019\t", "---   ' ")
_PLAIN_MARKS |= {0xFEE0 + code: code for code in b"0123456789.,-"}  # their full-width forms
_DRESSED = re.compile(
    rf"'?(?P<sign>[-+(]?) ?(?P<before>{_MONEY})? ?(?P<inner>[-(]?)"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?(?:[eE][-+]?[0-9]+)?)(?P<end>[-)]?) ?(?P<after>{UNIT})?(?P<last>\)?)"
)
_OTHER = {".": ",", ",": "."}
_NUMBER = r"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{1}' ]\d{{3}})+)(?:[{0}]\d*)?|[{0}]\d+)(?:[eE][-+]?\d+)?"
_VALID = {mark: re.compile(_NUMBER.format(mark, other)) for mark, other in _OTHER.items()}
# The first choice only saves time on plain numbers.
_VALID_COLUMN = {
    mark: re.compile(rf"(?:-?[0-9]++[{mark}][0-9]++\n|(?:{valid.pattern})?\n)*+") for mark, valid in _VALID.items()
}
# A mark is decimal unless it could group thousands.
_DECIMAL = r"(?m)^(?![-+]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?$).*[{0}]\d.*$"
_PROOF = {mark: re.compile(_DECIMAL.format(mark, other)) for mark, other in _OTHER.items()}
_GROUPS = {mark: re.compile(rf"[{other}]\d{{3}}[{other}]") for mark, other in _OTHER.items()}


def is_number(text: str) -> bool:
    return _undress(text.translate(_PLAIN_MARKS).strip()) is not None


def is_missing(text: str) -> bool:
    return text.translate(_PLAIN_MARKS).strip().lower() in _MISSING


def without_mark(value: float) -> str:
    """Return a workbook's number as text that is neither ambiguous nor a hint at the decimal mark of other cells."""
    digits, _, exponent = repr(value).partition("e")
    whole, _, fraction = digits.partition(".")
    return whole if fraction == "0" else f"{whole}{fraction}e{int(exponent or 0) - len(fraction):+05}"


def as_shown(text: str) -> str:
    """Return a text with the numbers of `without_mark`, known by their long exponents, as the workbook shows them."""
    return _WITHOUT_MARK.sub(lambda number: f"{float(number[0]):.15g}", text)


def read_numbers(
    texts: Mapping[int, str],
    names: list[str],
    rows: list[int],
    decimal: str | None,
    usual_decimal: str | None,
    missing: Collection[str] | None,
) -> dict[int, np.ndarray]:
    """Return the values of each column that holds any number, NaN where they are missing."""
    places = {j: partial(_place, rows, names[j]) for j in texts}
    plain = {j: _plain(text, places[j], missing or ()) for j, text in texts.items()}
    proven = {j: _proven_mark(text) for j, (text, _, _) in plain.items()}
    # A column that does not show its decimal mark follows the others, if they agree.
    marks = {mark for mark in proven.values() if mark}
    shared = marks.pop() if len(marks) == 1 else None
    values = {}
    sentinels: dict[str, str] = {}  # customary marks for a missing value, and their places
    for j, (text, unit, _) in plain.items():
        if text.strip():
            usual = usual_decimal if "," not in text else None
            mark = decimal or proven[j] or shared or usual or _no_mark(text, places[j])
            values[j] = column = _floats(text, mark, places[j])
            named = [word.replace(mark, ".") for word in missing or () if re.fullmatch(rf"-?\d+([.{mark}]\d+)?", word)]
            column[np.isin(column, np.array(named, dtype=float))] = np.nan
            suspect = np.isin(column, _SENTINELS)
            if missing is None and not (column[~suspect] < _LOWEST_USUAL_VALUE).any():
                sentinels |= {f"{value:g}": places[j]((column == value).argmax()) for value in set(column[suspect])}
            if unit == "%":
                column /= 100
    _ask_for_marks([pair for _, _, word in plain.values() for pair in word.items()][:1], sentinels, missing or ())
    return {j: column for j, column in values.items() if not np.isnan(column).all()}


def _place(rows: list[int], name: str, i: int) -> str:
    return f"row {rows[i]}, column {name!r}"


def _ask_for_marks(words: list[tuple[str, str]], sentinels: dict[str, str], missing: Collection[str]) -> None:
    """Any missing= ends the questions about -999 and its like, so the advice names all of those at once."""
    marks = list(dict.fromkeys([*missing, *dict(words), *sentinels]))
    for text, place in words:
        if text == UNSAVED_FORMULA:
            raise InputError(f"{place}: this is {text}. Open the workbook in Excel and save it.")
        mend = f"If it marks a missing value, pass missing={marks}; or leave the column out with columns="
        raise InputError(f"{place}: {text!r} is not a number. {mend}.")
    for text, place in sentinels.items():
        raise InputError(f"{place}: does {text} mark a missing value? If so, pass missing={marks}; if not, missing=[].")


def _undress(text: str) -> tuple[str, str] | None:
    """Return the signed digits of a number, and its unit."""
    match = _DRESSED.fullmatch(text)
    if not match or not any(valid.fullmatch(match["digits"]) for valid in _VALID.values()):
        return None
    signs = match["sign"] + match["inner"] + match["end"] + match["last"]
    if signs not in ("", "+", "-", "()"):
        return None
    return ("-" if signs in ("-", "()") else "") + match["digits"], match["before"] or match["after"] or ""


def _plain(text: str, place: _Place, missing: Collection[str]) -> tuple[str, str, dict[str, str]]:
    """Return a column with only signed digits or nothing on each line, its unit, and its first word with its place."""
    if not missing and any(column.fullmatch(text + "\n") for column in _VALID_COLUMN.values()):
        return text, "", {}
    cells = [cell.strip() for cell in text.translate(_PLAIN_MARKS).split("\n")]
    absent = _MISSING | {mark.lower() for mark in missing}
    point, comma = _VALID["."].fullmatch, _VALID[","].fullmatch
    units: dict[str, int] = {}
    words: list[int] = []
    for i, cell in enumerate(cells):
        if cell.lower() in absent:
            cells[i] = ""
        elif point(cell) or comma(cell):
            continue
        elif number := _undress(cell):
            cells[i] = number[0]
            units.setdefault(number[1], i)
        else:
            words.append(i)
    if len(words) == len(cells) - cells.count(""):
        return "", "", {}
    first_word = {cells[i][:60]: place(i) for i in words[:1]}
    for i in words:
        cells[i] = ""
    units.pop("", None)
    if len(units) > 1:
        (unit, _), (other, i) = list(units.items())[:2]
        raise InputError(f"{place(i)}: the unit changes from {unit} to {other}. Use one, or leave the column out.")
    return "\n".join(cells), next(iter(units), ""), first_word


def _proven_mark(text: str) -> str | None:
    """Return the decimal mark that the column's first telling cell shows."""
    found = [(_PROOF[mark].search(text), mark) for mark in _OTHER if mark in text]
    found += [(_GROUPS[mark].search(text), mark) for mark, other in _OTHER.items() if other in text]
    return min(((match.start(), mark) for match, mark in found if match), default=(0, None))[1]


def _no_mark(text: str, place: _Place) -> str:
    """Any mark will do for whole numbers; others are ambiguous."""
    if not (match := re.search(r"(?m)^.*([.,])\d.*$", text)):
        return "."
    i, mark = text.count("\n", 0, match.start()), match[1]
    mend = f"Pass decimal={mark!r} if it is a decimal mark, and decimal={_OTHER[mark]!r} if not"
    raise InputError(f"{place(i)}: is the {mark!r} in {match[0]!r} a decimal mark or a thousands mark? {mend}.")


def _floats(text: str, mark: str, place: _Place) -> np.ndarray:
    valid = _VALID_COLUMN[mark].match(text + "\n")
    if valid and valid.end() <= len(text):
        i = valid[0].count("\n")
        problem = f"is not a number with the decimal mark {mark!r}. Use one mark, or pass decimal={_OTHER[mark]!r}"
    else:
        digits = text.translate(str.maketrans(mark, ".", _OTHER[mark] + "' "))
        values = np.array([float(cell) if cell else np.nan for cell in digits.split("\n")])
        if not np.isinf(values).any():
            return values
        i, problem = int(np.isinf(values).argmax()), "is too large. Mend the row"
    cell = text.split("\n")[i]
    raise InputError(f"{place(i)}: {cell[:60]!r} {problem}.")
