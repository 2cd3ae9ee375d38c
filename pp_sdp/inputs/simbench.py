"""Take over a SimBench net's own profiles and storages."""

import copy
from datetime import date

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import POSITIVE
from pp_sdp.errors import InputError
from pp_sdp.files.resample import resample_profiles
from pp_sdp.inputs.elements import set_pv, set_storage
from pp_sdp.inputs.profiles import add_profiles, link
from pp_sdp.inputs.tables import set_cells, texts

_ZONE = "Europe/Berlin"
_PLANTS = ("renewables", "powerplants")
# By element: the frames of net.profiles that hold its factors, and the suffix of their columns.
_SOURCES = {"load": (("load",), "_pload"), "sgen": (_PLANTS, ""), "gen": (_PLANTS, ""), "storage": (("storage",), "")}
_STANDSTILL = 1e-4  # SimBench's wind profiles dip this little below 0
_ROUNDED_MVA = 1e-4  # SimBench gives sn_mva with four decimals, and the reactive limits with more


def import_simbench(net: pandapowerNet, *, start: str | date, days: float, step_hours: float = 1) -> None:
    """Set up a study from the profiles and storages that come with a SimBench benchmark net.

    Loads and generators follow their SimBench profiles, and so does the reactive power of the loads. The profile of a
    static generator becomes its available power, which may be curtailed.

    The storages are optimised. They have the same power limit for charging and discharging, SimBench's efficiency in
    each direction, and SimBench's self-discharge. Their reactive power limits of plus and minus ``sn_mva`` are removed.
    As in SimBench's own time series, they then provide no reactive power, unless you set new limits.

    SimBench has no costs, so add a price with `add_profiles` and `link` it to the external grid.

    Parameters
    ----------
    net : pandapowerNet
        A net from ``simbench.get_simbench_net``. It is changed in place.
    start : str or datetime
        The start of the study, such as ``"2016-06-06"``. A time without a zone is read as German local time, which
        SimBench's profiles use.
    days : float
        The length of the study, in days of 24 hours.
    step_hours : float, default 1
        The length of a time step, in hours. Each step gets the mean of SimBench's quarter-hourly values.

    Raises
    ------
    InputError
        If the net has no SimBench profiles, or if they do not cover the study. The net is then left unchanged.
    """
    if not isinstance(net, pandapowerNet) or not isinstance(net.get("profiles"), dict):
        raise InputError("import_simbench: the net has no net.profiles. Give one from simbench.get_simbench_net.")
    first = _first_time(start)
    length = pd.Timedelta(hours=24 * min(POSITIVE.check("import_simbench: days", days), 1e4)).round("s")
    followers = {element: _followers(net, element) for element in _SOURCES}
    # Only linear_ac reads reactive power, so a net that lacks its profiles is still taken.
    reactive = {name.removesuffix("_pload") + "_qload": rows for name, rows in followers["load"].items()}
    reactive = {name: rows for name, rows in reactive.items() if name in net.profiles.get("load", ())}
    factors = _factors(net, followers | {"load": followers["load"] | reactive}, first, length)

    draft = copy.copy(net)
    draft.update({element: net[element].copy() for element in _SOURCES})
    plants = list(followers["sgen"])
    factors[plants] = factors[plants].mask(factors[plants].abs().lt(_STANDSTILL) & factors[plants].lt(0), 0.0)
    add_profiles(draft, resample_profiles(factors, step_hours))
    for name, rows in followers.pop("sgen").items():
        set_pv(draft, rows, profile=name, noise=None)
    for element, by_name in followers.items():
        for name, rows in by_name.items():
            link(draft, element, rows, "p_mw", profile=name, relative=True)
            if element != "load":
                set_cells(draft[element], rows, "controllable", False)
    for name, rows in reactive.items():
        link(draft, "load", rows, "q_mvar", profile=name, relative=True)
    _take_storages(draft)
    net.update(draft)


def _first_time(start: str | date) -> pd.Timestamp:
    try:
        # Only ISO text is taken, since 06.07.2016 could be either month.
        first = pd.to_datetime(start, format="ISO8601") if isinstance(start, str | date) else pd.NaT
    except ValueError:
        first = pd.NaT
    if first is pd.NaT:
        raise InputError(f"import_simbench: start is {start!r}. Give a date, year first, such as '2016-06-06'.")
    local = first.tz_convert(_ZONE) if first.tz else first.tz_localize(_ZONE, ambiguous="NaT", nonexistent="NaT")
    if local is pd.NaT:
        raise InputError(f"import_simbench: the clocks change at start ({first}). Add its offset, such as +01:00.")
    return local


def _followers(net: pandapowerNet, element: str) -> dict[str, list[int]]:
    """Return the rows that follow each column of factors."""
    table = net[element]
    if element == "storage":
        table = table[~(table["max_e_mwh"] > 0)]  # the others are optimised, and need no schedule
    rows: dict[str, list[int]] = {}
    for label, name in zip(table.index, texts(table, "profile"), strict=True):
        if name is not None:
            rows.setdefault(name + _SOURCES[element][1], []).append(label)
    return rows


def _factors(
    net: pandapowerNet, followers: dict[str, dict[str, list[int]]], first: pd.Timestamp, length: pd.Timedelta
) -> pd.DataFrame:
    windows: dict[str, pd.DataFrame] = {}
    columns = {}
    for element, by_name in followers.items():
        for name, rows in by_name.items():
            source = next((key for key in _SOURCES[element][0] if name in net.profiles.get(key, ())), None)
            if source is None:
                raise InputError(
                    f"net.{element}, row {rows[0]}, column profile: net.profiles has no column {name!r}. "
                    "Name one that it has, or leave the cell empty."
                )
            if source not in windows:
                windows[source] = _window(f"net.profiles[{source!r}]", net.profiles[source], first, length)
            columns[name] = windows[source][name]
    if not columns:
        raise InputError("import_simbench: no element names a profile. Give a net from simbench.get_simbench_net.")
    return pd.DataFrame(columns)


def _window(place: str, frame: pd.DataFrame, first: pd.Timestamp, length: pd.Timedelta) -> pd.DataFrame:
    """Return the rows of the study, on their true times."""
    try:
        clock = pd.DatetimeIndex(pd.to_datetime(frame["time"], format="%d.%m.%Y %H:%M"))
        times = clock.tz_localize(_ZONE, ambiguous="infer")
        edges = times.append(times[-1:] + (times[1] - times[0]))
    except Exception as error:  # each time zone library has errors of its own
        raise InputError(
            f"{place}, column time: give German local times such as 31.12.2016 23:45, as SimBench does."
        ) from error
    if first < edges[0] or first + length > edges[-1]:
        raise InputError(
            f"import_simbench: the study runs from {first} to {first + length}, but {place} runs from {edges[0]} to "
            f"{edges[-1]}. Move start, or give fewer days."
        )
    if first not in edges or first + length not in edges:
        raise InputError(
            f"import_simbench: the study starts or ends between two rows of {place}. Round start and days."
        )
    return frame.set_axis(times)[(times >= first) & (times < first + length)]


def _take_storages(net: pandapowerNet) -> None:
    for label, row in net.storage.to_dict("index").items():
        if not row["max_e_mwh"] > 0 or (pd.isna(row.get("efficiency_percent")) and pd.isna(row.get("profile"))):
            continue  # it holds nothing, or it is the user's own
        # SimBench's storages only feed in: their max_p_mw is 0, and their efficiency_percent is a share.
        rated = _given(-row.get("min_p_mw", np.nan), row["sn_mva"])
        efficiency = _given(row.get("efficiency_percent"), 1.0)
        eta = efficiency / 100 if efficiency > 1 else efficiency
        try:
            set_storage(
                net,
                label,
                charge_mw=_given(row.get("max_p_mw"), rated),
                discharge_mw=rated,
                eta_charge=eta,
                eta_discharge=eta,
                self_discharge_percent_per_day=_given(row.get("self-discharge_percent_per_day"), 0.0),
            )
        except InputError as error:
            raise InputError(f"import_simbench: net.storage, row {label}: {error}") from None
        # As limits of a dispatch, these would let an inverter give its whole rating twice, as MW and as Mvar.
        limits_mvar = np.array([row.get("min_q_mvar"), row.get("max_q_mvar")], dtype=float)
        if np.allclose(limits_mvar * [-1, 1], row["sn_mva"], rtol=0, atol=_ROUNDED_MVA):
            net.storage.loc[label, ["min_q_mvar", "max_q_mvar"]] = np.nan


def _given(value: float | None, default: float) -> float:
    """SimBench marks a missing number by a gap or by 0."""
    return value if value and not pd.isna(value) else default
