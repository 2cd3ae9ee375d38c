"""Put time series on the net, and the links that tie elements to them."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import POSITIVE, check_flag, check_name
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.inputs.tables import (
    LINKABLE,
    additive_column,
    as_cell,
    as_text,
    existing_rows,
    get_table,
    link_columns,
    put_table,
    set_cells,
    texts,
)
from pp_sdp.limits import MAX_STEPS

UNDATED_START = pd.Timestamp("2000-01-01")
_UTC_NAMES = ("UTC", "UTC+00:00", "Etc/UTC")


def add_profiles(net: pandapowerNet, frame: pd.DataFrame, *, step_hours: float | None = None) -> None:
    """Store named time series, called profiles, on the net.

    The profiles set the time steps of the study. Use `link` to make an input, such as a load or a price, follow one of
    them.

    A later call adds or replaces profiles, and must have the same time steps as those on the net. It may omit their
    time zone if the local clock time is the same at every step. A call that replaces every profile, for example with a
    new forecast, may cover a different time. Profiles in UTC take the local clock of a later frame, so that billing
    periods follow that clock whichever frame comes first.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    frame : DataFrame
        One row per time step and one column per profile. The column names become the names of the profiles.
        `read_profiles` makes such a frame from a file.
    step_hours : float, optional
        The length of a time step, in hours. It is required unless `frame` has a DatetimeIndex or the net already has
        profiles.

    Raises
    ------
    InputError
        If the time steps are uneven or differ from those of the profiles that stay on the net, or if a value is not a
        finite number.
    """
    frame = _as_frame(frame)
    old, axis = get_table(net, "sdp_profile"), get_table(net, "sdp_axis")
    dated = isinstance(frame.index, pd.DatetimeIndex)
    hours = _step_hours(frame.index, step_hours, axis["step_hours"].iloc[0] if len(old) else None)
    values = _numbers(frame)
    index = frame.index if dated else UNDATED_START + pd.to_timedelta(np.arange(len(frame)) * hours, "h").round("ms")
    times = [stamp.isoformat() for stamp in index]
    kept = [name for name in old.columns if name != "time" and as_text(name) not in values.columns]
    conflict = _axis_conflict(old, axis.iloc[0], times, hours, dated) if len(old) else None
    if conflict and kept:
        names = listing(repr(as_text(name)) for name in kept)
        raise InputError(
            f"add_profiles: {conflict} To move the study to the frame's times, give it {names} too, or first remove "
            "all profiles with del net['sdp_profile']."
        )
    if conflict:
        old = old.iloc[:0]
    if not len(old) or (dated and not axis["dated"].iloc[0]) or (dated and _takes_clock(axis, index, bool(kept))):
        axis = pd.DataFrame({"step_hours": [hours], "time_zone": [_zone_name(index)], "dated": [dated]})
    else:
        times = list(old["time"])
    _check_names([*(str(as_text(name)) for name in kept), *values.columns])
    values = values.rename(columns=as_cell)
    put_table(net, "sdp_profile", pd.concat([pd.DataFrame({"time": times}), old[kept], values], axis=1))
    put_table(net, "sdp_axis", axis)
    if "shedding_eur_per_mwh" not in net.load:
        net.load["shedding_eur_per_mwh"] = np.nan  # so that it can be set with a dot, like any other column


def link(
    net: pandapowerNet,
    element: str,
    index: int | Iterable[int],
    variable: str,
    *,
    profile: str | None = None,
    noise: str | None = None,
    relative: bool = False,
    additive: bool = False,
) -> None:
    """Make an input of one or more elements follow a profile, a noise, or both.

    A profile is a known time series from `add_profiles`. A noise is a random number that is drawn once per stage, as
    defined by `create_normal_noise` or `fit_noise`, for example. The profile is applied first and the noise second.
    Both are looked up by name when the study is run, so you may define them after this call.

    The call replaces any earlier link of the same input. If you give neither a profile nor a noise, it removes the
    link.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    element : str
        The name of the element table, such as ``"load"`` or ``"ext_grid"``.
    index : int or iterable of int
        The indices of the rows in that table.
    variable : str
        The input that varies.

        - ``"p_mw"`` is the power of an element that is not controllable.
        - ``"min_p_mw"`` and ``"max_p_mw"`` are the limits of a controllable element.
        - ``"cost"`` is the linear term of an element's cost, in EUR/MWh.
        - ``"inflow_mw"`` and ``"min_outflow_mw"`` are the inflow and the minimum release of a storage.
        - ``"max_loading_percent"`` is the loading limit of a branch.
        - ``"q_mvar"`` is the reactive power of a load, a static generator or a storage.
    profile : str, optional
        The name of a profile. Its values are in the variable's unit and replace the value in the element table, unless
        `relative` is True.
    noise : str, optional
        The name of a noise. It multiplies the input, unless `additive` is True.
    relative : bool, default False
        If True, the profile holds factors that multiply the value in the element table.
    additive : bool, default False
        If True, the noise is in the variable's unit and is added to the input. Use this for a price that comes near or
        below 0, where a factor would be the wrong model.

    Raises
    ------
    InputError
        If the element does not exist or the variable cannot be linked. For a variable, the message lists those that
        can.
    """
    if element not in LINKABLE:
        raise InputError(f"link: element is {element!r}. Give one of {', '.join(LINKABLE)}.")
    if variable not in LINKABLE[element]:
        raise InputError(f"link: net.{element} cannot vary {variable!r}. Give one of {', '.join(LINKABLE[element])}.")
    if relative and profile is None:
        raise InputError("link: relative=True needs a profile. A noise multiplies unless additive=True.")
    if check_flag("link: additive", additive) and noise is None:
        raise InputError("link: additive=True needs a noise. Name one, or leave it out.")
    rows = existing_rows(net, element, index)
    profile = None if profile is None else check_name("link: profile", profile)
    noise = None if noise is None else check_name("link: noise", noise)
    columns = link_columns(variable)
    for kind, column, name in (("profile", columns[0], profile), ("noise", columns[1], noise)):
        if name is None and (profile or noise) and (lost := set(texts(net[element].loc[rows], column)) - {None}):
            message = f"link: {variable} of net.{element} loses its {kind} {lost.pop()!r}. Name it again to keep it."
            warnings.warn(message, StudyWarning, stacklevel=2)
    for column, value in zip(columns, (as_cell(profile), as_cell(noise), bool(relative)), strict=True):
        set_cells(net[element], rows, column, value)
    if additive or additive_column(variable) in net[element]:
        set_cells(net[element], rows, additive_column(variable), bool(additive))


def _as_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame, dict) or (isinstance(frame, pd.Series) and frame.name is not None):
        frame = pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError(
            "add_profiles: give a DataFrame with a row a time step and a column a named profile. "
            "read_profiles makes one of a file."
        )
    if len(frame) > MAX_STEPS:
        raise InputError(f"add_profiles: {len(frame):,} steps pass the limit of {MAX_STEPS:,}. Resample or cut them.")
    return frame


def _step_hours(index: pd.Index, given: float | None, known: float | None) -> float:
    if given is not None:
        given = POSITIVE.check("add_profiles: step_hours", given)
    if not isinstance(index, pd.DatetimeIndex) or len(index) == 1:
        hours = given or known
        if hours is None and getattr(index, "freq", None) is not None:
            hours = (index[0] + index.freq - index[0]) / pd.Timedelta(hours=1)
        if hours is None:
            raise InputError("add_profiles: the index does not tell the step length. Give step_hours.")
        return float(hours)
    steps = ((index[1:] - index[:-1]) / pd.Timedelta(hours=1)).to_numpy()
    usual = float(pd.Series(steps).mode().min())
    if len(odd := np.flatnonzero((steps != usual) | (steps <= 0))):
        raise InputError(
            f"add_profiles: the time index goes from {index[odd[0]]} to {index[odd[0] + 1]} (row {odd[0] + 1}), but "
            "steps must be even and rising. Fill the gap, drop the duplicate or sort the rows."
        )
    if given is not None and not np.isclose(given, usual):
        raise InputError(
            f"add_profiles: step_hours is {given:g}, but the index has steps of {usual:g} h. "
            "Leave it out, or use resample_profiles."
        )
    return usual


def _zone_name(index: pd.DatetimeIndex) -> str:
    """Return a name by which pandas finds the index's zone again, or else its first offset."""
    if index.tz is None:
        return ""
    try:
        index[:1].tz_convert(str(index.tz))
    except (KeyError, ValueError):
        return f"UTC{index[0].isoformat()[-6:]}"
    return str(index.tz)


def _takes_clock(axis: pd.DataFrame, index: pd.DatetimeIndex, keeps_profiles: bool) -> bool:
    """Tell whether the net's times change to the frame's zone. UTC says nothing of the local time, so it gives way."""
    old, new = as_text(axis["time_zone"].iloc[0]), _zone_name(index)
    return bool(old) and new not in ("", *_UTC_NAMES) and (old in _UTC_NAMES or not keeps_profiles)


def _numbers(frame: pd.DataFrame) -> pd.DataFrame:
    names = [check_name("add_profiles: a column label", name) for name in frame.columns]
    _check_names(names)
    for name, dtype in zip(names, frame.dtypes, strict=True):
        if dtype.kind in "Mm":
            raise InputError(f"add_profiles: column {name!r} holds times. Make it the index.")
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if len(bad := np.argwhere(~np.isfinite(values))):
        row, column = bad[0]
        raise InputError(
            f"add_profiles: profile {names[column]!r} holds {frame.iat[row, column]} at {frame.index[row]} "
            f"(row {row}). Fill the gap with a finite number."
        )
    return pd.DataFrame(values, columns=names)


def _check_names(names: list[str]) -> None:
    # SQLite does not tell names apart by case, and mangles a column called "index".
    seen = {"time", "index"}
    for name in names:
        if name.lower() in seen:
            raise InputError(
                f"add_profiles: the name {name!r} is taken. If the column holds times, make it the index. Else rename "
                "it: names must differ by more than case, and cannot be 'time' or 'index'."
            )
        seen.add(name.lower())


def _axis_conflict(old: pd.DataFrame, axis: pd.Series, times: list[str], hours: float, dated: bool) -> str | None:
    """Say how the frame's steps differ from the net's and how to mend that, or return None if they do not."""
    start = old["time"].iloc[0]
    moved = dated and axis["dated"] and pd.Timestamp(start) != pd.Timestamp(times[0])
    if moved and (pd.Timestamp(start).tz is None) != (pd.Timestamp(times[0]).tz is None):
        moved = [time[:19] for time in old["time"]] != [time[:19] for time in times]
        if moved and start[:19] == times[0][:19] and len(old) == len(times) and np.isclose(hours, axis["step_hours"]):
            return (
                "the clocks change within these steps, and only one of the frame and net.sdp_profile "
                "has a time zone. Give both the same zone."
            )
    if moved or len(old) != len(times) or not np.isclose(hours, axis["step_hours"]):
        mend = "Cut or shift the frame to those times, as with frame.loc[start:end] or frame.index.floor('h')"
        if not np.isclose(hours, axis["step_hours"]):
            mend = f"Use resample_profiles(frame, {axis['step_hours']:g})"
        return (
            f"the frame has {len(times)} steps of {hours:g} h from {times[0]}, but net.sdp_profile has "
            f"{len(old)} steps of {axis['step_hours']:g} h from {start}. {mend}."
        )
    return None
