"""Export the policy and its results in shapes that other programs read."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.moments import Seen, When, stage_number
from pp_sdp.analysis.values import stage_function, warn_of_unknown_states
from pp_sdp.errors import InputError, listing
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.policy.end_value import cut_columns
from pp_sdp.policy.spline import SPLINE_COLUMNS
from pp_sdp.policy.tangents import as_cuts
from pp_sdp.results.reading import has, simulated, summary, time_index
from pp_sdp.results.storage_values import with_levels
from pp_sdp.saved.policy import load_policy


def end_value(
    net: pandapowerNet, stage: When, *, weather: str | None = None, observed: Seen | None = None
) -> pd.DataFrame:
    """Export the value of stored energy at the start of a stage, for use as the end condition of another model.

    The table describes the storage end value (SEV), which is the function that `sev` evaluates. A shorter or more
    detailed model can use it to value the energy that is left at its end (Section 5.1 of the paper). `run_sdp` accepts
    the table as its ``end_value_eur_per_mwh``.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    stage : int or time stamp
        The stage at whose start the other model ends, as a number counted from 0 or as a time within the stage. A
        number equal to the count of stages means the end of the study. Values are discounted to this stage.
    weather : str, optional
        If the weather is a Markov chain, the weather type that was seen last. By default a spline is averaged over the
        types. Cuts cannot be averaged, so they require a type after the first stage.
    observed : dict, optional
        The last observed value of each noise with memory, by name. By default the result is averaged over the values
        that these noises can take.

    Returns
    -------
    DataFrame
        The value function, as a spline or as cuts.

        If stochastic dynamic programming (SDP) solved the net with one storage, each row is a piece of a concave cubic
        spline. Between ``from_mwh`` and ``to_mwh`` the value in EUR is ``c0 + c1 * d + c2 * d**2 + c3 * d**3``, where
        ``d = e_mwh - from_mwh``.

        Otherwise each row is a cut, which is a linear function of the levels: ``constant_eur`` plus the sum of each
        storage's ``e_mwh`` times its column ``storage_<label>_eur_per_mwh``, where the label is the storage's index.
        The value in EUR is the minimum over all rows. If SDP solved the net with several storages, the cuts touch the
        value function at up to 1,000 points and slightly overstate it between them.
    """
    saved = load_policy(net)
    storages = Storages.of(saved.problem)
    if not len(storages):
        raise InputError(
            "The net has no storage that is optimised, so there is no storage value. Add one with create_storage."
        )
    stage = stage_number(net, saved.problem, stage, saved.problem.n_stages)
    function = stage_function(saved, stage, weather, observed)
    if (pieces := function.whole_spline()) is not None:
        return pd.DataFrame(pieces, columns=SPLINE_COLUMNS).rename_axis("piece")
    if weather is None and stage > 0 and len(saved.problem.process.types) > 1:
        raise InputError(
            "Each weather type has its own end value, and these cannot be averaged. Give weather: "
            f"{listing(saved.problem.process.types)}."
        )
    warn_of_unknown_states(net, saved.problem, stage, stacklevel=3)
    cuts = as_cuts(function, saved.problem.states, saved.mean_states[stage])
    empty = with_levels(saved.problem, saved.mean_states[stage], storages.min_e_mwh[None])[0]
    slopes = cuts.slopes[:, saved.problem.states.part(LEVEL)]
    constants = cuts(empty) - cuts.planes(empty) + slopes @ storages.min_e_mwh
    planes = np.column_stack([constants, 0.0 - slopes])
    return pd.DataFrame(planes, columns=cut_columns(storages)).rename_axis("cut")


def result_frame(net: pandapowerNet, element: str, column: str) -> pd.DataFrame:
    """Return one column of a result table as a time series, with one column per element.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    element : str
        The name of an element table, such as ``"bus"`` or ``"storage"``.
    column : str
        A column of that element's ``res_sdp_*`` table, such as ``"lam_p"`` (the mean nodal price in EUR/MWh) or
        ``"lam_p_q95"`` (its 95% quantile).

    Returns
    -------
    DataFrame
        One row per time step and one column per element. The DatetimeIndex holds the start of each step, in the time
        zone of the profiles. If the profiles have no dates, it starts on 1 January 2000.

    Raises
    ------
    InputError
        If there is no such result. The message lists those that exist.
    """
    elements = [name for name in (*net, "reserve", "state") if has(net, name)] if summary(net)["n_paths"] else [element]
    if element not in elements:
        raise InputError(f"There are no results for {element!r}. Give one of {', '.join(elements)}.")
    table = simulated(net, element)
    if column not in (columns := [name for name in table if name not in ("step", "time", element)]):
        raise InputError(f"{element} has no result {column!r}. Give one of {', '.join(columns)}.")
    if table.duplicated(["step", element]).any():
        raise InputError(f"net.res_sdp_{element} holds several runs, as after merge_nets. Call run_sdp(net) again.")
    wide = table.pivot(index="step", columns=element, values=column).astype(float)
    return wide[table[element].unique()].set_axis(time_index(net, table.groupby("step")["time"].first().tolist()))
