"""Keep a net's file from running code.

From 3.5 on pandapower builds only the classes that it lists as safe. But before it looks at a class it
imports whatever module the file names, it hands out any function, and it reads a table from any path. So the file is
searched for those first.
"""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from pp_sdp.cli.classes import is_data_class
from pp_sdp.errors import InputError

HOW_TO_SAVE = "Save the net with pandapower's to_json or to_excel."
_MODULES = re.compile(
    r"builtins|numpy|networkx|shapely|geopandas\.geodataframe|pandas(\.core(\.[a-z]\w*)+)?"
    r"|pp_sdp\.(use|operation)\.controller"
    r"|pandapower\.(auxiliary|converter\.cim\.other_classes|(control|timeseries|protection)(\.[a-zA-Z]\w*)*)"
)


def screened_json(text: str) -> Any:
    """Return the plain content of JSON text in which nothing asks for more than a net needs."""
    return json.loads(text, object_pairs_hook=_screen)


def screen_cells(tables: Iterable[pd.DataFrame]) -> None:
    """In a workbook or a database, an object is JSON text in a cell."""
    for table in tables:
        for cell in table.select_dtypes(["object", "string"]).to_numpy().flat:
            if isinstance(cell, str) and "{" in cell:
                with suppress(json.JSONDecodeError):
                    screened_json(cell)


def _screen(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    item = dict(pairs)
    if "_module" not in item or "_class" not in item:
        return item
    if "_state" in item and "_object" not in item:
        return item  # an object as pandapower 1 saved it, which comes back as plain data
    module = str(item["_module"])
    kind = str(item["_class"])
    content = item.get("_object")
    if kind == "function" or not _MODULES.fullmatch(module):
        name = f"{module}.{content if kind == 'function' else kind}"[:100]
        raise InputError(
            f"the file asks for the Python object {name!r}, which is not loaded. Save the net without it (it is most "
            "often in net.controller), or load it in Python if you trust it."
        )
    if not is_data_class(module, kind):
        raise InputError(f"the Python object {f'{module}.{kind}'[:100]!r} is not allowed in a net. {HOW_TO_SAVE}")
    if isinstance(content, str) and (kind in ("DataFrame", "Series") or "{" in content):
        try:
            screened_json(content)
        except json.JSONDecodeError as error:
            raise InputError(f"a {kind} in the file is not JSON: {content[:60]!r}. {HOW_TO_SAVE}") from error
    return item
