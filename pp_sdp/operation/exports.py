"""The policy and its results in shapes that other programs read."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.moments import Seen, When, stage_number
from pp_sdp.analysis.values import stage_function
from pp_sdp.errors import InputError, listing
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.end_value import cut_columns
from pp_sdp.policy.spline import SPLINE_COLUMNS, spline_pieces
from pp_sdp.policy.tangents import as_cuts
from pp_sdp.results.reading import has, simulated, summary, time_index
from pp_sdp.results.saved import load_policy
from pp_sdp.results.storage_values import with_levels


def end_value(
    net: pandapowerNet, stage: When, *, weather: str | None = None, observed: Seen | None = None
) -> pd.DataFrame:
    """The function that `sev` evaluates, as the end condition of a more detailed model (the paper's Section 5.1).

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    stage : int or time stamp
        The stage at whose start the detailed model ends, from 0 to the number of stages, or a time within it. Values
        are in its money.
    weather : str, optional
        Under a Markov chain, the last type seen. A spline is by default the mean over the types; cuts need one.
    observed : dict, optional
        The last value seen of each noise with memory. By default the mean over all that they may take.

    Returns
    -------
    DataFrame
        After SDP with one storage, a row a piece of a concave cubic spline. From ``from_mwh`` to ``to_mwh`` the value
        in EUR is ``c0 + c1 * d + c2 * d**2 + c3 * d**3``, with ``d = e_mwh - from_mwh``.

        Otherwise a row a cut. The value in EUR is the least, over the rows, of ``constant_eur`` plus each storage's
        ``e_mwh`` times its column ``storage_<label>_eur_per_mwh``. After SDP with many storages, the cuts touch the
        function at up to 1,000 states, and overstate the value a little between them.

        `run_sdp` takes either as its ``end_value_eur_per_mwh``.
    """
    saved = load_policy(net)
    storages = Storages.of(saved.problem)
    if not len(storages):
        raise InputError("The net has no storage that is optimised, so energy has no value to read. Add one.")
    stage = stage_number(net, saved.problem, stage, saved.problem.n_stages)
    function = stage_function(saved, stage, weather, observed)
    if isinstance(function, Curve):
        return pd.DataFrame(spline_pieces(function), columns=SPLINE_COLUMNS).rename_axis("piece")
    if weather is None and stage > 0 and len(saved.problem.process.types) > 1:
        raise InputError(f"Each weather type has its own cuts. Give weather: {listing(saved.problem.process.types)}.")
    cuts = as_cuts(function, saved.problem.states, saved.mean_states[stage])
    empty = with_levels(saved.problem, saved.mean_states[stage], storages.min_e_mwh[None])[0]
    slopes = cuts.slopes[:, saved.problem.states.part(LEVEL)]
    constants = cuts(empty) - cuts.planes(empty) + slopes @ storages.min_e_mwh
    planes = np.column_stack([constants, 0.0 - slopes])
    return pd.DataFrame(planes, columns=cut_columns(storages)).rename_axis("cut")


def result_frame(net: pandapowerNet, element: str, column: str) -> pd.DataFrame:
    """One result as a wide frame.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    element : str
        A table, such as ``"bus"``.
    column : str
        A column of its ``res_sdp_`` table, such as ``"lam_p"`` or ``"lam_p_q95"``.

    Returns
    -------
    DataFrame
        A column an element, on a DatetimeIndex of the steps' starts in the zone of the profiles. Profiles without
        dates start on 1 January 2000.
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
