"""Find the rows of side tables that elements name, as they name pandapower's standard types."""

import numpy as np
import pandas as pd

from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.inputs.references import KEY


def type_rows(reader: Reader, elements: Rows, side: str) -> tuple[Rows, np.ndarray]:
    """Return the rows of table `side` that `elements` name, and which of them each element has (-1 for none)."""
    table, carried = reader.rows(side), elements.texts(side)
    wanted = set(carried)
    used = table[np.array([name in wanted for name in table.texts("name")], dtype=bool)]
    position = {name: index for index, name in enumerate(used.texts("name"))}
    if len(position) < len(used):
        # Merged nets bring the same name twice, which does no harm if the rows agree.
        distinct = used[~used.table.duplicated().to_numpy()]
        text = "the name appears twice with different values. Rename one, here and on its elements."
        distinct.fault(distinct.table["name"].duplicated(keep=False).to_numpy(), "name", text)
    found = np.array([position.get(name, -1) if name else -1 for name in carried], dtype=int)
    dangling = (found < 0) & np.array([name is not None for name in carried], dtype=bool)
    call = "create_tariff" if side == "sdp_tariff" else f"set_{side.removeprefix('sdp_')}"
    mend = f"Call {call} for the element, or copy the table from the net it came from."
    elements.fault(dangling, side, f"net.{side} has no row of this name. {mend}")
    return used, found


def step_rows(elements: Rows, step_column: str, steps: Rows) -> np.ndarray:
    """Return each element's row in one of pandapower's step tables, or -1. As there, the last of equal steps counts."""
    offered = zip(steps.unchecked("id_characteristic").tolist(), steps.unchecked("step").tolist(), strict=True)
    position = {pair: index for index, pair in enumerate(offered)}
    ids = elements.unchecked("id_characteristic_table").tolist()
    wanted = zip(ids, elements.unchecked(step_column).tolist(), strict=True)
    return np.array([position.get(pair, -1) for pair in wanted], dtype=int)


def keyed_labels(reader: Reader, rows: Rows, column: str, element: str) -> list[int | None]:
    """Return the label of the element whose key stands in each of `rows`, or None if there is no such element."""
    elements = reader.rows(element)
    keys = pd.Series(elements.texts(KEY), elements.labels, dtype=object)
    text = (
        "two rows have the same key, as after copying a row or merging nets. Clear this cell in one of them, and call "
        "create_cascade or create_reserve for that element again."
    )
    elements.fault((keys.duplicated(keep=False) & keys.isin(rows.texts(column))).to_numpy(), KEY, text)
    label_of = {key: label for label, key in keys.dropna().items()}
    return [label_of.get(key) for key in rows.texts(column)]
