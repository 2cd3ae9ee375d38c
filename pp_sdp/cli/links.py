"""`--link` ties a net's inputs to the columns of files."""

import re
from collections.abc import Sequence

from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError, listing
from pp_sdp.inputs.profiles import link
from pp_sdp.inputs.tables import (
    COLUMNS,
    LINKABLE,
    additive_column,
    as_text,
    existing_rows,
    flags,
    get_table,
    link_columns,
    texts,
)

_FORM = re.compile(r"(\w+)(?::(-?\d{1,18}))?\.(\w+)(?:=(.+))?", re.DOTALL)


def add_link(net: pandapowerNet, text: str, columns: Sequence[str]) -> None:
    """Make the link TABLE[:LABEL].VARIABLE[=COLUMN]. `columns` are those of the files, already on the net."""
    try:
        _add_link(net, text, columns)
    except InputError as error:
        raise InputError(f"--link {text}: {str(error).removeprefix('link: ')}") from error


def followed(net: pandapowerNet) -> set[str | None]:
    """Return the profiles that some element follows."""
    places = [(element, link_columns(variable)[0]) for element, names in LINKABLE.items() for variable in names]
    places += [
        (table, column) for table, columns in COLUMNS.items() for column in columns if column.endswith("profile")
    ]
    return {name for table, column in places for name in texts(get_table(net, table), column)}


def _add_link(net: pandapowerNet, text: str, columns: Sequence[str]) -> None:
    if not (match := _FORM.fullmatch(text)):
        raise InputError("write TABLE.VARIABLE=COLUMN or TABLE:LABEL.VARIABLE=COLUMN, such as load:3.p_mw=demand.")
    element, label, variable, column = match.groups()
    if element not in LINKABLE:
        raise InputError(f"the table is {element!r}. Give one of {', '.join(LINKABLE)}.")
    if not len(table := get_table(net, element)):
        raise InputError(f"net.{element} has no rows. Link a table that has some.")
    profile = _profile(net, column, columns)
    rows = existing_rows(net, element, table.index if label is None else int(label))
    # No option names a noise, so each row keeps its own.
    chosen = table.loc[rows]
    noises = texts(chosen, link_columns(variable)[1])
    kinds = list(zip(noises, flags(chosen, additive_column(variable), False), strict=True))
    for noise, additive in dict.fromkeys(kinds):
        alike = [row for row, own in zip(rows, kinds, strict=True) if own == (noise, additive)]
        link(net, element, alike, variable, profile=profile, noise=noise, additive=bool(additive and noise))


def _profile(net: pandapowerNet, column: str | None, columns: Sequence[str]) -> str:
    if column is None and len(columns) == 1:
        return columns[0]
    known = [as_text(name) for name in get_table(net, "sdp_profile") if name != "time"]
    if not known:
        raise InputError("there is no column to follow. Give a file with --profiles.")
    if column is None or column not in known:
        fault = "the column is not named" if column is None else f"there is no column {column!r}"
        raise InputError(f"{fault}. After the =, give one of {listing([repr(name) for name in known])}.")
    return column
