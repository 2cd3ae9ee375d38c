"""Columns of text as numbers: decimal and thousands marks, units, and marks for missing values."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from pp_sdp.errors import InputError

_MONEY = r"(?:[€$£]|EUR|USD|GBP|CHF|DKK|NOK|SEK|PLN|ct|kr\.?)"
_QUANTITY = r"(?:[kMG]?(?:Wh?|Wp|VAr?|var|V|A)|°C|m[23²³]?|s|h)"
UNIT = rf"(?:%|(?:{_MONEY}|{_QUANTITY})(?:/{_QUANTITY})?)"

_MISSING = frozenset(
    {"", "-", "--", "---", ".", "..", "...", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "nil", "missing"}
    | {"#n/a", "#nv", "<na>", "k.a.", "n.v.", "n/d", "\\n"}
)
_SENTINELS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_PLAIN_MARKS = str.maketrans("\u2212\u2013\u2014\xa0\u202f\u2009\u2019\t", "---   ' ")
_DRESSED = re.compile(
    rf"'?(?P<sign>[-+(]?) ?(?P<before>{_MONEY})? ?(?P<inner>[-(]?)"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?(?:[eE][-+]?[0-9]+)?)(?P<end>[-)]?) ?(?P<after>{UNIT})?(?P<last>\)?)"
)
_OTHER = {".": ",", ",": "."}
_VALID = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
# The first choice only saves time on plain numbers.
_VALID_COLUMN = {
    mark: re.compile(rf"(?:-?[0-9]++[{mark}][0-9]++\n|(?:{valid.pattern})?\n)*+") for mark, valid in _VALID.items()
}
# A mark is decimal unless it could group thousands.
_PROOF = {
    mark: re.compile(rf"(?m)^(?![-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?$).*[{mark}]\d.*$")
    for mark, other in _OTHER.items()
}
_GROUPS = {mark: re.compile(rf"[{other}]\d{{3}}[{other}]") for mark, other in _OTHER.items()}


def is_number(text: str) -> bool:
    return _undress(text.translate(_PLAIN_MARKS).strip()) is not None


def read_numbers(
    texts: Mapping[int, str],
    names: list[str],
    rows: list[int],
    *,
    decimal: str | None,
    usual_decimal: str | None,
    missing: Collection[str] | None,
) -> dict[int, np.ndarray]:
    """The values of each column that holds any number, NaN where they are missing."""
    plain = {j: _plain(text, names[j], rows, missing or ()) for j, text in texts.items()}
    proven = {j: _proven_mark(text) for j, (text, _) in plain.items()}
    # A column that does not show its decimal mark follows the others, if they agree.
    marks = {mark for mark in proven.values() if mark}
    shared = marks.pop() if len(marks) == 1 else None
    values = {}
    for j, (text, unit) in plain.items():
        if text.strip():
            usual = usual_decimal if "," not in text else None
            mark = decimal or proven[j] or shared or usual or _no_mark(text, names[j], rows)
            values[j] = _floats(text, mark, names[j], rows)
            _mark_missing(values[j], names[j], rows, missing, mark)
            if unit == "%":
                values[j] /= 100
    return values


def _undress(text: str) -> tuple[str, str] | None:
    """The signed digits of a number, and its unit."""
    match = _DRESSED.fullmatch(text)
    if not match or not any(valid.fullmatch(match["digits"]) for valid in _VALID.values()):
        return None
    signs = match["sign"] + match["inner"] + match["end"] + match["last"]
    if signs not in ("", "+", "-", "()"):
        return None
    return ("-" if signs in ("-", "()") else "") + match["digits"], match["before"] or match["after"] or ""


def _plain(text: str, name: str, rows: list[int], missing: Collection[str]) -> tuple[str, str]:
    """A column with only signed digits or nothing on each line, and its unit. Empty if it holds no number."""
    if not missing and any(column.fullmatch(text + "\n") for column in _VALID_COLUMN.values()):
        return text, ""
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
        return "", ""
    if words:
        word = cells[words[0]][:60]
        raise InputError(
            f"row {rows[words[0]]}, column {name!r}: {word!r} is not a number. "
            f"If it marks a missing value, pass missing=[{word!r}]; or leave the column out with columns=."
        )
    units.pop("", None)
    if len(units) > 1:
        (unit, _), (other, i) = list(units.items())[:2]
        raise InputError(
            f"row {rows[i]}, column {name!r}: the unit changes from {unit} to {other}. "
            "Use one unit, or leave the column out with columns=."
        )
    return "\n".join(cells), next(iter(units), "")


def _proven_mark(text: str) -> str | None:
    """The decimal mark that the column's first telling cell shows."""
    found = [(_PROOF[mark].search(text), mark) for mark in _OTHER if mark in text]
    found += [(_GROUPS[mark].search(text), mark) for mark, other in _OTHER.items() if other in text]
    return min(((match.start(), mark) for match, mark in found if match), default=(0, None))[1]


def _no_mark(text: str, name: str, rows: list[int]) -> str:
    """Any mark will do for whole numbers; others are ambiguous."""
    match = re.search(r"(?m)^.*([.,])\d.*$", text)
    if not match:
        return "."
    row = rows[text.count("\n", 0, match.start())]
    raise InputError(
        f"row {row}, column {name!r}: is the {match[1]!r} in {match[0]!r} a decimal mark or a thousands mark? "
        f"Pass decimal={match[1]!r} if it is a decimal mark, and decimal={_OTHER[match[1]]!r} if not."
    )


def _floats(text: str, mark: str, name: str, rows: list[int]) -> np.ndarray:
    valid = _VALID_COLUMN[mark].match(text + "\n")
    if valid and valid.end() <= len(text):
        row, cell = rows[valid[0].count("\n")], text[valid.end() :].partition("\n")[0]
        raise InputError(
            f"row {row}, column {name!r}: {cell!r} is not a number with the decimal mark {mark!r}. "
            f"Use one mark in the column, or pass decimal={_OTHER[mark]!r}."
        )
    digits = text.translate(str.maketrans(mark, ".", _OTHER[mark] + "' "))
    values = np.array([float(cell) if cell else np.nan for cell in digits.split("\n")])
    if np.isinf(values).any():
        i = int(np.isinf(values).argmax())
        cell = text.split("\n")[i][:60]
        raise InputError(f"row {rows[i]}, column {name!r}: {cell!r} is too large. Mend it, or pass missing=[{cell!r}].")
    return values


def _mark_missing(values: np.ndarray, name: str, rows: list[int], missing: Collection[str] | None, mark: str) -> None:
    """Blank the numbers named in `missing`, however they are spelled. Without it, question the customary ones."""
    if missing is not None:
        numbers = [text.replace(mark, ".") for text in missing if re.fullmatch(rf"-?\d+([.{mark}]\d+)?", text)]
        values[np.isin(values, np.array(numbers, dtype=float))] = np.nan
        return
    suspect = np.isin(values, _SENTINELS)
    if suspect.any() and not (values[~suspect] < -500).any():
        i = int(suspect.argmax())
        raise InputError(
            f"row {rows[i]}, column {name!r}: does {values[i]:g} mark a missing value? "
            f"Pass missing=['{values[i]:g}'] if it does, and missing=[] if it is a true value."
        )
