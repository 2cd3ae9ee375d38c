"""Write a run's net and tables, and work out the room that they need."""

import copy
import json
import shutil
import warnings
from functools import partial
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.cli.output import OutputError, OutputFolder
from pp_sdp.errors import StudyWarning
from pp_sdp.inputs.tables import LINKABLE, get_table, texts

SOLVED_NET = "solved_net.json"
UNFINISHED_NET = "unfinished_net.json"
REPORT = "report.html"
PATTERNS = (SOLVED_NET, UNFINISHED_NET, REPORT, "res_sdp_*.csv")
_SMALL_TABLES = ("res_sdp_summary", "res_sdp_convergence", "res_sdp_warning")
_OWN_ELEMENTS = ("state", "reserve")  # they have results by step as elements do, but go by name and have no such table

# This many cells make some 130 MB of JSON, which takes several times as much memory to write and to read.
_MAX_RESULT_CELLS_IN_NET = 10_000_000
_CSV_CELLS_AT_ONCE = 500_000
# A row of an element's table: if it has no name and all its numbers are 0, and as measured on SimBench's grids.
_LEAST_ROW_BYTES = 40
_USUAL_ROW_BYTES = 140
_LEAST_REPORT_BYTES = 20_000


def result_tables(net: pandapowerNet) -> list[str]:
    return [name for name in net if name.startswith("res_sdp_")]


def tables_left_out(net: pandapowerNet) -> list[str]:
    """Return the result tables that are too large for the net's file.

    The elements' tables stay or go together, since a figure drawn from only some of them would mislead.
    """
    of_elements = [name for name in result_tables(net) if name.removeprefix("res_sdp_") in (*net, *_OWN_ELEMENTS)]
    element_cells = sum(net[name].size for name in of_elements)
    smv_cells = get_table(net, "res_sdp_smv").size
    if element_cells + smv_cells <= _MAX_RESULT_CELLS_IN_NET:
        return []
    return [*of_elements, "res_sdp_smv"] if smv_cells > _MAX_RESULT_CELLS_IN_NET else of_elements


def write_net(net: pandapowerNet, path: Path) -> None:
    saved = copy.copy(net)
    if left_out := tables_left_out(net):
        for name in left_out:
            del saved[name]
        note = f"Too large for this file, and so only in the CSV files of a finished run: {', '.join(left_out)}."
        saved["res_sdp_warning"] = pd.DataFrame({"message": [*net.res_sdp_warning["message"], note]}, dtype=object)
    for name, item in net.items():
        if isinstance(item, str) and "_module" in item:  # pandapower takes such text, even the net's name, for JSON
            saved[name] = json.dumps(item)
    pp.to_json(saved, str(path))


def write_policy(net: pandapowerNet, path: Path) -> None:
    """Write the net without the tables that its policy can give again, for when room is short."""
    lean = copy.copy(net)
    for name in result_tables(net):
        if name not in _SMALL_TABLES:
            del lean[name]
    lean.pop("sdp_spline", None)  # fitted to sdp_curve, and larger
    write_net(lean, path)


def write_table(net: pandapowerNet, name: str, path: Path) -> None:
    """Write a result table as CSV, in pieces to spare memory, and in UTF-8 with the mark that spreadsheets need."""
    table = net[name]
    element = "storage" if name == "res_sdp_smv" else name.removeprefix("res_sdp_")
    n_rows = _CSV_CELLS_AT_ONCE // max(len(table.columns), 1)
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        for start in range(0, max(len(table), 1), n_rows):
            piece = table.iloc[start : start + n_rows].copy()
            if element in piece and element not in _OWN_ELEMENTS:
                names = pd.Series(texts(net[element], "name"), net[element].index, dtype=object)
                piece.insert(piece.columns.get_loc(element) + 1, "name", piece[element].map(names))
            for column in piece.select_dtypes(["object", "string"]):
                piece[column] = piece[column].map(_inert)
            piece.to_csv(file, header=start == 0, index=False, lineterminator="\r\n")


def check_room(net: pandapowerNet, folder: OutputFolder, simulates: bool) -> None:
    """Refuse a run whose output cannot fit, and warn of one whose output may not."""
    # A trial finds what free space does not show: a quota, a limit on a file's size, a net that JSON cannot hold.
    inputs = copy.copy(net)
    for name in result_tables(net):
        del inputs[name]
    net_bytes = folder.draft(SOLVED_NET, partial(write_net, inputs)).stat().st_size
    folder.clear_scratch()

    n_elements = sum(len(get_table(net, element)) for element in ("bus", *LINKABLE))
    n_rows = n_elements * len(get_table(net, "sdp_profile")) if simulates else 0
    fixed_bytes = 2 * net_bytes + _LEAST_REPORT_BYTES  # the unfinished net stays until the solved one is whole
    least_bytes = fixed_bytes + n_rows * _LEAST_ROW_BYTES
    usual_bytes = fixed_bytes + n_rows * _USUAL_ROW_BYTES
    free_bytes = shutil.disk_usage(folder.path).free
    if free_bytes >= usual_bytes:
        return
    files = f"{folder.path / SOLVED_NET} and the files beside it"
    room = f"about {usual_bytes / 1e6:,.1f} MB, and the disk has {free_bytes / 1e6:,.1f} MB free"
    mend = "Make room, or give another --out." + (" --n-paths 0 leaves out the large tables." if n_rows else "")
    if free_bytes < least_bytes:
        raise OutputError(f"{files} need {room}. {mend}")
    warnings.warn(f"{files} may need {room}. {mend}", StudyWarning, stacklevel=1)


def _inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    if isinstance(cell, str) and (cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))):
        return f"'{cell}"
    return cell
