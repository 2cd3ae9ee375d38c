"""Read the user's own states."""

import numpy as np
import pandas as pd

from pp_sdp.convert.reader import Reader
from pp_sdp.inputs.states import state_fault
from pp_sdp.model.components.user_states import UserStates


def read_user_states(reader: Reader) -> UserStates:
    rows = reader.rows("sdp_state")
    names = [str(name) for name in rows.texts("name")]
    rows.fault(pd.Index(names).duplicated(), "name", "the name appears twice. Call create_state for it again.")
    n_faults = len(reader.faults)
    initial, lower, upper = (rows.numbers(column) for column in ("initial", "min", "max"))
    for number in range(len(rows) * (len(reader.faults) == n_faults)):
        if fault := state_fault(initial[number], lower[number], upper[number]):
            rows.fault(np.arange(len(rows)) == number, None, fault)
    return UserStates(initial, names, lower, upper)
