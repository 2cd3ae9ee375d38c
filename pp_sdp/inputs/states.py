"""The user's own states on the net."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, check_name
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import as_cell, get_table, put_table, without_name


def create_state(net: pandapowerNet, name: str, initial: float, min: float, max: float) -> None:
    """Declare a quantity of your own that is carried from stage to stage, such as a budget.

    The run's ``extra_constraints`` must tie ``model.state_after[name]`` to ``model.state_before[name]``, so that a
    stage has a solution from every value between the limits. The call replaces any earlier state of this name.

    Parameters
    ----------
    net : pandapowerNet
    name : str
    initial : float
        Its value at the start of the study, in any unit.
    min, max : float
        Its limits, which hold between the stages.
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
