"""A net from a file that anyone may have written.

pandapower builds only the classes that it lists as safe, and that guard stays on. But before it looks at a class it
imports whatever module the file names, it hands out any function, and it reads a table from any path. So the file is
searched for those first.
"""

import io
import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.convert_format import convert_format
from pandapower.io_utils import from_dict_of_dfs

from pp_sdp import limits
from pp_sdp.cli.classes import is_data_class
from pp_sdp.errors import InputError
from pp_sdp.files.text import decode

_MODULES = re.compile(
    r"builtins|numpy|networkx|shapely|geopandas\.geodataframe|pandas(\.core(\.[a-z]\w*)+)?|pp_sdp\.use\.[a-z]\w*"
    r"|pandapower\.(auxiliary|(control|timeseries|protection)(\.[a-zA-Z]\w*)*)"
)
_SAVE = "Save the net with pandapower's to_json or to_excel."


def read_net(path: Path) -> pandapowerNet:
    """The content tells the format, not the name."""
    try:
        net = _load(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror or error}.") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: the JSON is damaged: {error}. {_SAVE}") from error
    except MemoryError:
        raise
    except Exception as error:  # pandapower raises whatever a strange file happens to cause
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"{path}: pandapower cannot read this as a net ({cause}). {_SAVE}") from error
    return net


def _load(path: Path) -> pandapowerNet:
    if not path.is_file():
        raise InputError("this is not a file." if path.exists() else "there is no such file.")
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"PK\x03\x04":
        net = _from_excel(path)
    elif signature == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old (.xls) or password-protected workbook. Save it as .xlsx.")
    elif signature[:1] == b"\x80" or (path.suffix.lower() in (".p", ".pkl", ".pickle") and signature[:1] != b"{"):
        raise InputError(f"this is a pickle, which can run any code and is never read. {_SAVE}")
    else:
        net = _from_json(path.read_bytes())
    if not isinstance(net, pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame) or not len(net.bus):
        raise InputError(f"this holds no pandapower net with buses. {_SAVE}")
    for name, table in pp.create_empty_network(add_stdtypes=False).items():
        if isinstance(table, pd.DataFrame) and name in net and not isinstance(net[name], pd.DataFrame):
            raise InputError(f"net.{name} is not a table. {_SAVE}")
    return net


def _from_json(data: bytes) -> Any:
    try:
        text = decode(data, None)
    except InputError:
        raise InputError(f"this is neither JSON in UTF-8 nor an .xlsx workbook. {_SAVE}") from None
    if not text.lstrip().startswith("{"):
        raise InputError(f"this is neither a JSON net nor an .xlsx workbook. {_SAVE}")
    top = json.loads(text, object_pairs_hook=_screen)
    if top.get("_class") != "pandapowerNet" and "bus" not in top:
        raise InputError(f"this JSON holds no pandapower net. {_SAVE}")
    return pp.from_json(io.StringIO(text))


def _from_excel(path: Path) -> pandapowerNet:
    """pandapower's from_excel, with a look at the sheets before they become a net."""
    with path.open("rb") as file:
        _check_size(sum(member.file_size for member in zipfile.ZipFile(file).infolist()))
        sheets = pd.read_excel(file, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets:
        raise InputError(f"this workbook has no sheet 'bus'. {_SAVE}")
    net = pp.create_empty_network()
    for name, sheet in sheets.items():
        if isinstance(net.get(name), pd.DataFrame) or name.startswith("sdp_"):
            sheets[name] = _labelled_rows(name, sheet)
        for cell in sheet.select_dtypes(["object", "string"]).to_numpy().flat:
            if isinstance(cell, str) and "{" in cell:
                with suppress(json.JSONDecodeError):
                    json.loads(cell, object_pairs_hook=_screen)
    if "dtypes" in sheets:
        # pandapower would make True of an empty cell in a column of truth values.
        gaps = {(name, column) for name, sheet in sheets.items() for column in sheet.columns[sheet.isna().any()]}
        types = sheets["dtypes"]
        sheets["dtypes"] = types[[t.dtype != "bool" or (t.element, t.column) not in gaps for t in types.itertuples()]]
    for name in sheets:
        if name.startswith(("sdp_", "res_sdp_")):
            net[name] = pd.DataFrame()  # before 3.2, pandapower reads only the tables that the net has already
    convert_format(from_dict_of_dfs(sheets, net))
    return net


def _labelled_rows(name: str, sheet: pd.DataFrame) -> pd.DataFrame:
    """A table without the empty rows that editing leaves."""
    labels = pd.to_numeric(sheet.index.to_series(), errors="coerce").to_numpy(dtype=float)
    filled = sheet.index.notna() | sheet.notna().any(axis=1).to_numpy()
    if (bad := filled & (labels != labels.round())).any():
        raise InputError(
            f"sheet {name!r}, row {bad.argmax() + 2}: column A holds no whole number. Keep the headings in row 1 and "
            "each element's label in column A, with no titles, notes or totals."
        )
    return sheet[filled].set_axis(labels[filled].astype(int))


def _screen(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a JSON object from which pandapower would build more than a net needs."""
    item = dict(pairs)
    if "_module" not in item or "_class" not in item:
        return item
    module, kind, content = str(item["_module"]), str(item["_class"]), item.get("_object")
    if kind == "function" or not _MODULES.fullmatch(module):
        name = f"{module}.{content if kind == 'function' else kind}"[:100]
        raise InputError(
            f"the file asks for the Python object {name!r}, which is not loaded. Save the net without it (it is most "
            "often in net.controller), or load it in Python if you trust it."
        )
    if not is_data_class(module, kind):
        raise InputError(f"the Python object {f'{module}.{kind}'[:100]!r} is not allowed in a net. {_SAVE}")
    if isinstance(content, str) and (kind in ("DataFrame", "Series") or "{" in content):
        try:
            json.loads(content, object_pairs_hook=_screen)
        except json.JSONDecodeError as error:
            raise InputError(f"a {kind} in the file is not JSON: {content[:60]!r}. {_SAVE}") from error
    return item


def _check_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"{size:,} bytes are past the limit of {limits.MAX_FILE_BYTES:,}. Save it without results.")
