"""Find what pandapower's toolbox has cut loose: `select_subnet` drops our tables, and `replace_*` drops our columns."""

from collections.abc import Iterator

import numpy as np

from pp_sdp.convert.ramps import RAMP_COLUMNS
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.errors import listing
from pp_sdp.inputs.references import KEY, named_keys
from pp_sdp.inputs.reserve import PROVIDERS
from pp_sdp.inputs.tables import LINKABLE, link_columns
from pp_sdp.model.components.units import Units

_TYPES = {"ext_grid": "sdp_tariff", "sgen": "sdp_pv", "storage": "sdp_storage"}
# By table: those in which the toolbox may put an element's replacement.
_REPLACEMENTS = {
    "ext_grid": ("gen",),
    "gen": ("ext_grid", "sgen"),
    "sgen": ("gen", "load", "storage"),
    "load": ("sgen", "storage"),
    "storage": ("sgen", "load"),
}
_FIXED_REPLACEMENTS = {"load": ("sgen",), "sgen": ("gen", "load")}
_TOOLBOX = "pandapower's replace functions drop pp_sdp's columns, so describe any replacement again."


def find_orphans(reader: Reader, series: Series, units: Units) -> None:
    """Name each loss. An element may be dropped on purpose, so that depends on what could be its replacement."""
    _check_keys(reader)
    unused = listing(map(repr, series.unused_profiles))
    for name in LINKABLE:
        rows = reader.rows(name)
        losses = list(_losses(reader, rows, unused))
        has_links = _is_linked(series, rows).any()
        if not losses and not (has_links and (unused or _has_lost_a_row(rows))):
            continue
        candidates = _possible_replacements(reader, series, units, name)
        free = listing(unit for unit, is_free in candidates.items() if is_free)
        suspicion = f"and {free} is dispatched with no cost or link"
        if free and losses:
            reader.faults += [f"{loss}, {suspicion}. {_TOOLBOX} {mend}" for loss, mend in losses]
        elif free and unused:
            reader.advice.append(f"Nothing follows the profile {unused}, {suspicion}. {_TOOLBOX}")
        elif free:
            reader.advice.append(f"net.{name} has linked rows and has lost a row, {suspicion}. {_TOOLBOX}")
        elif not losses and _has_lost_a_row(rows) and (alike := listing(_fixed_look_alikes(reader, series, name))):
            text = f"net.{name} has linked rows and has lost a row, and {alike} may be its replacement without a link."
            reader.advice.append(f"{text} {_TOOLBOX}")
        elif candidates or name not in _REPLACEMENTS:
            reader.advice += [f"{loss}. {_TOOLBOX} {mend}" for loss, mend in losses]


def _check_keys(reader: Reader) -> None:
    named = {None, *named_keys(reader.net)}
    has_tables = "sdp_cascade" in reader.net or "sdp_provider" in reader.net
    text = (
        "it was in a cascade or provided a reserve, but net.sdp_cascade, net.sdp_reserve and net.sdp_provider have "
        "lost it, as after select_subnet without keep_everything_else=True. Copy those tables from the whole net, or "
        "clear this cell."
    )
    for rows in (reader.in_service(name) for name in PROVIDERS):
        is_lost = np.array([key not in named for key in rows.texts(KEY)], dtype=bool)
        (rows.advise if has_tables else rows.fault)(is_lost, KEY, text)


def _losses(reader: Reader, rows: Rows, unused_profiles: str) -> Iterator[tuple[str, str]]:
    """Yield each trace of a row that this table has lost, and how to remove the trace."""
    if rows.name in _TYPES:
        kinds = reader.rows(_TYPES[rows.name])
        carried = set(rows.texts(kinds.name))
        is_lost = np.array([kind not in carried for kind in kinds.texts("name")], dtype=bool)
        if is_lost.any():
            yield f"{kinds.place(is_lost)}: no {rows.name} has this any more", "Then drop this row."
    for variable in LINKABLE[rows.name] if unused_profiles else ():
        # `link` fills the last of these for a row even when it removes a link.
        columns = link_columns(variable)
        if columns[-1] in rows.table and all(rows.empty(column).all() for column in columns):
            text = f"the rows whose {variable} was linked are gone, and nothing follows the profile {unused_profiles}"
            yield f"net.{rows.name}: {text}", f"Then drop the column {columns[-1]}."
    ramps = [column for column in RAMP_COLUMNS if column in rows.table and rows.name == "gen"]
    if ramps and _has_lost_a_row(rows) and all(rows.empty(column).all() for column in ramps):
        yield "net.gen: the rows that had a ramp limit are gone", f"Then drop the column {listing(ramps)}."


def _has_lost_a_row(rows: Rows) -> bool:
    return not len(rows) or not np.isin(np.arange(len(rows)), rows.labels).all()


def _fixed_look_alikes(reader: Reader, series: Series, name: str) -> list[str]:
    """Name the unlinked elements that look like a replaced load or sgen: by their sign, or as a gen without a cost."""
    found = []
    for other in _FIXED_REPLACEMENTS.get(name, ()):
        rows = reader.connected(other, "bus")
        rows = rows[~_is_linked(series, rows)]
        is_alike = ~np.isin(rows.labels, list(_priced(reader, other))) if other == "gen" else rows.unchecked("p_mw") < 0
        found += [f"{other} {label}" for label in rows.labels[is_alike].tolist()]
    return found


def _priced(reader: Reader, name: str) -> set[float]:
    costs = reader.rows("poly_cost"), reader.rows("pwl_cost")
    return {label for cost in costs for label in cost.unchecked("element")[cost.words("et") == name]}


def _is_linked(series: Series, rows: Rows) -> np.ndarray:
    return np.any([series.linked(rows, variable) for variable in LINKABLE[rows.name]], axis=0)


def _possible_replacements(reader: Reader, series: Series, units: Units, name: str) -> dict[str, bool]:
    """Name the units that could have replaced a row of table `name`, and say of each if it is dispatched for free."""
    found = {}
    for rows in (reader.connected(other, "bus") for other in _REPLACEMENTS.get(name, ())):
        rows = rows[~_is_linked(series, rows) & rows.empty(_TYPES.get(rows.name, KEY))]
        priced = _priced(reader, rows.name)
        for label in rows.labels.tolist():
            is_dispatched = not units.fixed[units.position[rows.name, label]]
            if is_dispatched or name != "storage":
                found[f"{rows.name} {label}"] = is_dispatched and label not in priced
    return found
