"""Take over the profiles of pandapower's ConstControl time series."""

import warnings
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.inputs.controllers import is_harmless
from pp_sdp.inputs.profiles import add_profiles, link
from pp_sdp.inputs.tables import LINKABLE, as_text, check_is_net, flags, get_table, link_columns, set_cells, texts

_Input = tuple[str, int, str]  # element, label and variable, as `link` takes them


@dataclass(frozen=True, eq=False)
class _Series:
    controller: int
    values: pd.Series
    is_scaling: bool


def import_const_control(net: pandapowerNet, *, step_hours: float | None = None) -> None:
    """Convert the time series of pandapower's ``ConstControl`` controllers into profiles and links.

    A controller is converted if it is in service, reads from a ``DFData`` source, and writes a variable that `link`
    supports, the ``scaling`` of a power, or ``poly_cost.cp1_eur_per_mw``. It is then taken out of service. Each of its
    elements gets a profile with a name such as ``load_3_p_mw``.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    step_hours : float, optional
        The length of a time step, in hours. It is required unless the data have a DatetimeIndex or the net already has
        profiles.

    Raises
    ------
    InputError
        If no controller can be converted, or if the controllers' data conflict. The net is then left unchanged.

    Warns
    -----
    StudyWarning
        If a controller cannot be converted and so has no effect on the study.
    """
    found: dict[_Input, _Series] = {}
    left = []
    check_is_net(net)
    controllers = get_table(net, "controller")
    for label, controller in controllers[flags(controllers, "in_service", True)].get("object", {}).items():
        if not _can_take(controller):
            left += [] if is_harmless(controller) else [label]
            continue
        for target, values in _series(net, label, controller):
            if target in found:
                raise InputError(
                    f"net.controller, rows {found[target].controller} and {label}: both set {target[2]} of "
                    f"{target[0]} {target[1]}. Join their data in one controller."
                )
            found[target] = _Series(label, values, controller.variable == "scaling")
    if not found:
        raise InputError(
            "import_const_control: net.controller has no ConstControl in service that sets an active power, a limit "
            "or a cost from a DFData. Add profiles with add_profiles and link."
        )
    names = _names(net, list(found))
    add_profiles(net, _frame(list(found.values()), names), step_hours=step_hours)
    for ((element, row, variable), series), name in zip(found.items(), names, strict=True):
        noise = texts(net[element].loc[[row]], link_columns(variable)[1])[0]
        link(net, element, row, variable, profile=name, noise=noise, relative=series.is_scaling)
        if series.is_scaling:
            set_cells(net[element], [row], "scaling", 1.0)
        net.controller.at[series.controller, "in_service"] = False
    if left:
        message = (
            f"import_const_control: net.controller, row {listing(left)}: not taken over, so it has no effect on the "
            "study. Use add_profiles and link for its time series."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)


def _can_take(controller: object) -> bool:
    if not isinstance(controller, ConstControl) or not isinstance(controller.data_source, DFData):
        return False
    element, variable = controller.element, "p_mw" if controller.variable == "scaling" else controller.variable
    if variable == "q_mvar":
        return False  # it goes on setting the reactive power in a time series
    return variable in LINKABLE.get(element, ()) or (element, variable) == ("poly_cost", "cp1_eur_per_mw")


def _series(net: pandapowerNet, label: int, controller: ConstControl) -> list[tuple[_Input, pd.Series]]:
    """Return what the controller writes to each of its elements."""
    place, data = f"net.controller, row {label}", controller.data_source.df
    rows, columns = (
        list(given) if pd.api.types.is_list_like(given) else [given]
        for given in (controller.element_index, controller.profile_name)
    )
    if missing := [name for name in columns if list(data.columns).count(name) != 1]:
        raise InputError(f"{place}: its data need exactly one column {missing[0]!r}. Mend profile_name or the data.")
    if len(columns) not in (1, len(rows)):
        raise InputError(f"{place}: {len(columns)} profiles for {len(rows)} elements. Give one, or one for each.")
    if not (data.index.is_monotonic_increasing and data.index.is_unique):
        raise InputError(f"{place}: the index of its data does not rise. Sort the rows, and drop duplicates.")
    if data.index.dtype.kind in "iu" and len(np.unique(np.diff(data.index))) > 1:
        raise InputError(f"{place}: the index of its data skips time steps. Fill the gap.")
    factors = np.broadcast_to(controller.scale_factor, len(rows))
    return [
        (_target(net, place, controller, row), pd.to_numeric(data[column], errors="coerce") * factor)
        for row, column, factor in zip(rows, columns * (len(rows) // len(columns)), factors, strict=True)
    ]


def _target(net: pandapowerNet, place: str, controller: ConstControl, row: int) -> _Input:
    element, variable = controller.element, "p_mw" if controller.variable == "scaling" else controller.variable
    if element == "poly_cost" and row in net.poly_cost.index:
        element, row, variable = net.poly_cost.at[row, "et"], net.poly_cost.at[row, "element"], "cost"
    if element not in LINKABLE or row not in net[element].index:
        raise InputError(f"{place}: net.{element} has no row {row}. Mend its element_index, or drop the controller.")
    return element, row, variable


def _names(net: pandapowerNet, targets: list[_Input]) -> list[str]:
    """A name in use is not taken, since another element may follow that profile."""
    used = {as_text(name) for name in get_table(net, "sdp_profile")}
    stems = ["{}_{}_{}".format(*target) for target in targets]
    return [next(name for n in count(1) if (name := f"{stem}_{n}" if n > 1 else stem) not in used) for stem in stems]


def _frame(found: list[_Series], names: list[str]) -> pd.DataFrame:
    first = found[0]
    for series in found:
        if not series.values.index.equals(first.values.index):
            raise InputError(
                f"net.controller, rows {first.controller} and {series.controller}: their data cover different time "
                "steps. Give both the same index."
            )
    return pd.DataFrame({name: series.values for name, series in zip(names, found, strict=True)})
