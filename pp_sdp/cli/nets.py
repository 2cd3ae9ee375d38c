"""Read a net from any of pandapower's files but a pickle."""

import json
import mmap
import sqlite3
import warnings
import zipfile
from contextlib import closing
from functools import cache
from pathlib import Path, PurePath
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.convert_format import convert_format
from pandapower.io_utils import from_dict_of_dfs

from pp_sdp import limits
from pp_sdp.cli.guard import HOW_TO_SAVE, screen_cells, screened_json
from pp_sdp.convert.empty_net import empty_net
from pp_sdp.errors import InputError
from pp_sdp.files.text import decode

# How each kind of file begins.
_XLSX = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_SQLITE = b"SQLite format 3\0"
_PICKLE = b"\x80"


def read_net(path: Path) -> pandapowerNet:
    """The content tells the format, not the name."""
    try:
        with warnings.catch_warnings():
            # These tell pandapower's authors of changes in pandas, and say nothing of the user's net.
            warnings.filterwarnings("ignore", category=FutureWarning, module="pandapower")
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="pandapower")
            net = _load(path)
        _check_tables(net)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror or error}.") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: the JSON is damaged: {error}. {HOW_TO_SAVE}") from error
    except MemoryError:
        raise
    except Exception as error:  # pandapower raises whatever a strange file happens to cause
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"{path}: pandapower cannot read this as a net ({cause}). {HOW_TO_SAVE}") from error
    return net


def _load(path: Path) -> Any:
    if not path.is_file():
        raise InputError("this is not a file." if path.exists() else "there is no such file.")
    with path.open("rb") as file:
        head = file.read(len(_SQLITE))
    is_json = head.startswith(b"{")
    size = path.stat().st_size
    # A policy has no limit to its size, and whatever pp-sdp writes it must read.
    if size > limits.MAX_FILE_BYTES and not (is_json and _holds_policy(path)):
        raise _too_large(size)
    if head.startswith(_XLSX):
        return _from_excel(path)
    if head.startswith(_SQLITE):
        return _from_sqlite(path)
    if head.startswith(_XLS):
        raise InputError("this is an old (.xls) or password-protected workbook. Save it as .xlsx.")
    if head.startswith(_PICKLE) or (path.suffix.lower() in (".p", ".pkl", ".pickle") and not is_json):
        raise InputError(f"this is a pickle, which can run any code and is never read. {HOW_TO_SAVE}")
    return _from_json(path)


def _check_tables(net: Any) -> None:
    if not isinstance(net, pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame) or not len(net.bus):
        raise InputError(f"this holds no pandapower net with buses. {HOW_TO_SAVE}")
    for name in _input_tables():
        if name in net and not isinstance(net[name], pd.DataFrame):
            raise InputError(f"net.{name} is not a table. {HOW_TO_SAVE}")


@cache
def _input_tables() -> list[str]:
    """Return the names of pandapower's tables, without those of its results, which no study reads."""
    empty = empty_net(add_stdtypes=False)
    tables = [name for name, item in empty.items() if isinstance(item, pd.DataFrame)]
    return [name for name in tables if not name.startswith(("res_", "_"))]


def _from_json(path: Path) -> Any:
    try:
        text = decode(path.read_bytes(), None)
    except InputError:
        raise InputError(f"this is neither JSON in UTF-8 nor an .xlsx workbook. {HOW_TO_SAVE}") from None
    if not text.lstrip().startswith("{"):
        raise InputError(f"this is neither a JSON net nor an .xlsx workbook. {HOW_TO_SAVE}")
    if not _is_net(screened_json(text)):
        raise InputError(f"this JSON holds no pandapower net. {HOW_TO_SAVE}")
    return pp.from_json_string(text, convert=True)


def _is_net(content: dict[str, Any]) -> bool:
    return content.get("_class") == "pandapowerNet" or "bus" in content


def _from_excel(path: Path) -> pandapowerNet:
    """Read a workbook as pandapower's from_excel does, but screen the sheets before they become a net."""
    with path.open("rb") as file:
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        if size > limits.MAX_FILE_BYTES:
            raise _too_large(size)
        sheets = pd.read_excel(file, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets:
        raise InputError(f"this workbook has no sheet 'bus'. {HOW_TO_SAVE}")
    screen_cells(sheets.values())
    known = _input_tables()
    inputs = {name: _labelled_rows(name, sheets[name]) for name in sheets if name in known or name.startswith("sdp_")}
    if "parameter" in sheets.get("parameters", ()):
        # Up to pandapower 2.0 the parameters stood in one column, and only from_excel knows that layout.
        net = pp.from_excel(str(path), convert=False)
        net.update(inputs)
    else:
        net = _from_tables(sheets | inputs)
    convert_format(net)
    return net


def _from_sqlite(path: Path) -> pandapowerNet:
    """Read a database as pandapower's from_sqlite does, but read-only, and screen the tables first."""
    tables = {}
    with closing(sqlite3.connect(_read_only_uri(path.resolve()), uri=True)) as database:
        for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            quoted = name.replace('"', '""')
            table = pd.read_sql_query(f'SELECT * FROM "{quoted}"', database, index_col="index")
            tables[name] = table.rename_axis(None)
    screen_cells(tables.values())
    net = _from_tables(tables)
    convert_format(net)
    return net


def _read_only_uri(path: PurePath) -> str:
    """Return the file's URI for SQLite, which takes the server of a Windows share only as part of the path."""
    place = path.as_uri().removeprefix("file://")
    return f"file://{'' if place.startswith('/') else '//'}{place}?mode=ro"


def _from_tables(tables: dict[str, pd.DataFrame]) -> pandapowerNet:
    if "dtypes" in tables:
        # pandapower would make True of an empty cell in a column of truth values.
        gaps = {(name, column) for name, table in tables.items() for column in table.columns[table.isna().any()]}
        types = tables["dtypes"]
        tables["dtypes"] = types[[t.dtype != "bool" or (t.element, t.column) not in gaps for t in types.itertuples()]]
    net = empty_net()
    # Before 3.2, pandapower reads only the tables that the net has already, and not the missing geodata that it writes.
    for name, table in tables.items():
        if name.startswith(("sdp_", "res_sdp_")) or name == "characteristic":
            net[name] = pd.DataFrame()
        if "geo" in table:
            table["geo"] = table["geo"].where(table["geo"] != "NaN")
    return from_dict_of_dfs(tables, net)


def _labelled_rows(name: str, sheet: pd.DataFrame) -> pd.DataFrame:
    """Return a table without the empty rows that editing leaves."""
    labels = pd.to_numeric(sheet.index.to_series(), errors="coerce").to_numpy(dtype=float)
    filled = sheet.index.notna() | sheet.notna().any(axis=1).to_numpy()
    if (bad := filled & (labels != labels.round())).any():
        raise InputError(
            f"sheet {name!r}, row {bad.argmax() + 2}: column A holds no whole number. Keep the headings in row 1 and "
            "each element's label in column A, with no titles, notes or totals."
        )
    return sheet[filled].set_axis(labels[filled].astype(int))


def _holds_policy(path: Path) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(b'"sdp_policy": {') >= 0


def _too_large(size: int) -> InputError:
    return InputError(f"{size:,} bytes are past the limit of {limits.MAX_FILE_BYTES:,}. Save it without results.")
