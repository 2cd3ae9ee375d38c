"""Put the user's own states on the net."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, check_name
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import as_cell, get_table, put_table, without_name


def create_state(net: pandapowerNet, name: str, initial: float, min: float, max: float) -> None:
    """Define a state variable of your own, such as a fuel budget, that is carried from one stage to the next.

    Say how the state changes in the ``extra_constraints`` that you give to `run_sdp`, by relating
    ``model.state_after[name]`` to ``model.state_before[name]``. Every stage must remain feasible from any starting
    value between `min` and `max`. The call replaces any earlier state of the same name.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    name : str
        The name of the state, which identifies it in the Pyomo model and in ``net.res_sdp_state``.
    initial : float
        The value at the start of the study, in a unit of your choice.
    min : float
        The lowest value that the state may have between two stages, in the same unit.
    max : float
        The highest value that the state may have between two stages, in the same unit.
    """
    name = check_name("create_state: name", name)
    place = f"create_state, state {name!r}"
    values = {"initial": initial, "min": min, "max": max}
    row = {column: FINITE.check(f"{place}: {column}", value) for column, value in values.items()}
    if fault := state_fault(initial, min, max):
        raise InputError(f"{place}: {fault}")
    others = without_name(get_table(net, "sdp_state"), "name", name)
    put_table(net, "sdp_state", others, pd.DataFrame([{"name": as_cell(name)} | row]))


def state_fault(initial: float, lowest: float, highest: float) -> str | None:
    if lowest >= highest:
        return f"min ({lowest:g}) is not below max ({highest:g}). Raise max."
    if not lowest <= initial <= highest:
        return f"initial ({initial:g}) lies outside min and max. Give a value from {lowest:g} to {highest:g}."
    return None
