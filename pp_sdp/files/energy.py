"""Energy per step, which must be divided, and not repeated, when a long step is cut into shorter ones."""

import re

import numpy as np
import pandas as pd

from pp_sdp.files.ends import step_lengths
from pp_sdp.files.layout import cell
from pp_sdp.files.names import words
from pp_sdp.files.table import Table, find_column

_ENERGY_UNIT = re.compile(r"(?i)(?<![a-z])(?:[kMG] ?)?(?:W|VAr?)[ ·]?h(?![a-z]| ?/ ?h)|watt.?(?:hour|stunde)|\b[MG]J\b")
_RATE_OR_LEVEL = re.compile(
    r"(?i)(?:/|\b(?:per|pro|je|par|por|eur|usd|gbp|[dns][koe]k|ct)|[€$£]) ?[kMG]? ?Wh|(?<![a-z])[kMG]? ?(?:W|VAr?)\b(?! ?h)"
    r"|Wh ?/ ?h|pri[cjsx]|preis|precio|prezzo|%|°|level|stored|\bsoc\b|state of|cumul|kumul|(?:zähler|meter|füll)stand"
)
_AMOUNT = re.compile(
    r"(?i)[eé]nerg|consum|consom|usage|ver?br[au]|f[oö]rbr[ua]|volum|menge|kulutus|zużycie|offtake|afname|bezug|yield"
)
_ANY_VALUE = re.compile(r"(?i)value|wert|valeur|valor|waarde|v[eæä]rd[ie]|quantit|amount|import|export|column_|^$")
_NAME_THE_UNIT = "Add the unit to its name: kWh is divided among the shorter steps, and kW is repeated"


def per_short_step(values: pd.Series, covers: np.ndarray, table: Table, is_alone: bool) -> pd.Series:
    """Divide each energy of a column by the steps that it covers, because its row does or because others are empty."""
    known = np.flatnonzero(values.notna())
    shares = np.ones(len(values))
    shares[known] = np.minimum(np.diff(known, append=len(values)), np.maximum(covers[known], step_lengths(-known)))
    is_energy = shares.max() > 1 and _holds_energy(values, shares, table, is_alone)
    if is_energy is None:
        table.doubts.append(f"column {values.name!r} is read as a power, but may hold energy. {_NAME_THE_UNIT}.")
    return values / shares if is_energy else values


def hold_mend(frame: pd.DataFrame, covers: np.ndarray, table: Table) -> str:
    """Say how to read a file whose rows cover different numbers of steps."""
    for name in frame:
        if _holds_energy(frame[name], covers, table, frame.shape[1] == 1) is None:
            return f"Does column {name!r} hold energy or power? {_NAME_THE_UNIT}"
    return "Pass gaps='hold' to cut them into short ones: a unit such as kWh is divided, and other values are repeated"


def _holds_energy(values: pd.Series, covers: np.ndarray, table: Table, is_alone: bool) -> bool | None:
    """Tell by the nearest unit whether a column holds energy. Return None if only its name or its values suggest so."""
    column = find_column(table.names, str(values.name), "columns")
    name = table.names[column]
    units = [name, table.first_cell(column)]
    units += [cell(cells, column) for _, cells in table.notes if len(cells) > 1 and len(cell(cells, column)) < 12]
    if is_alone or _AMOUNT.search(name) or _ANY_VALUE.search(name):
        beside = [*range(column + 1, len(table.names)), *range(column)]
        units += [text for text in map(table.first_cell, beside) if not text[:1].isdigit() and len(text) < 12]
        units += re.findall(r"(?<![\d ]) ?[^\s\d]*Wh?\b\S*", table.text_of_notes(), re.IGNORECASE)
    for text in map(words, units):
        if _RATE_OR_LEVEL.search(text) or _ENERGY_UNIT.search(text):
            return not _RATE_OR_LEVEL.search(text)
    growth = values[covers > 1].mean() / (values[covers == 1].mean() or np.nan)
    return None if _AMOUNT.search(name) or growth > 0.75 * covers.max() else False
