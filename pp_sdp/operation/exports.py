"""The policy and its results in shapes that other programs read."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.values import stage_functions
from pp_sdp.checks import check_count
from pp_sdp.errors import InputError, listing
from pp_sdp.inputs.tables import get_table, texts
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.policy.curve import Curve, weighted_sum
from pp_sdp.policy.separable import Separable
from pp_sdp.policy.spline import SPLINE_COLUMNS, spline_pieces
from pp_sdp.results.reading import has, simulated, summary
from pp_sdp.results.saved import load_policy
from pp_sdp.results.storage_values import with_levels


def end_value(net: pandapowerNet, stage: int, *, weather: str | None = None) -> pd.DataFrame:
    """The function that `sev` evaluates, as the end condition of a more detailed model (the paper's Section 5.1).

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    stage : int
        The stage at whose start the detailed model ends, from 0 to the number of stages. Values are in its money.
    weather : str, optional
        Under a Markov chain, the last type seen. A spline is by default the mean over the types; cuts need one.

    Returns
    -------
    DataFrame
        After SDP with one storage, a row a piece of a concave cubic spline. From ``from_mwh`` to ``to_mwh`` the value
        in EUR is ``c0 + c1 * d + c2 * d**2 + c3 * d**3``, with ``d = e_mwh - from_mwh``.

        Otherwise a row a cut. The value in EUR is the least, over the rows, of ``constant_eur`` plus each storage's
        ``e_mwh`` times its column ``storage_<label>_eur_per_mwh``. After SDP with many storages, the cuts touch the
        function at up to 1,000 states, and overstate the value a little between them.
    """
    saved = load_policy(net)
    storages = Storages.of(saved.problem)
    if not len(storages):
        raise InputError("The net has no storage that is optimised, so energy has no value to read. Add one.")
    check_count("stage", stage, 0, saved.problem.n_stages)
    shares, functions = zip(*stage_functions(saved, stage, weather), strict=True)
    if isinstance(functions[0], Curve):
        pieces = spline_pieces(weighted_sum(functions, shares) if functions[1:] else functions[0])
        return pd.DataFrame(pieces, columns=SPLINE_COLUMNS).rename_axis("piece")
    if functions[1:]:
        raise InputError(f"Each weather type has its own cuts. Give weather: {listing(saved.problem.process.types)}.")
    cuts = functions[0]
    if isinstance(cuts, Separable):
        cuts = cuts.as_cuts(saved.problem.states, saved.mean_states[stage])
    empty = with_levels(saved.problem, saved.mean_states[stage], storages.min_e_mwh[None])[0]
    slopes = cuts.slopes[:, saved.problem.states.part(LEVEL)]
    constants = cuts(empty) - cuts.planes(empty) + slopes @ storages.min_e_mwh
    planes = np.column_stack([constants, 0.0 - slopes])
    names = ["constant_eur", *(f"storage_{label}_eur_per_mwh" for label in storages.labels)]
    return pd.DataFrame(planes, columns=names).rename_axis("cut")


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
    elements = [name for name in net if has(net, name)] if summary(net)["n_paths"] else [element]
    if element not in elements:
        raise InputError(f"There are no results for {element!r}. Give one of {', '.join(elements)}.")
    table = simulated(net, element)
    if column not in (columns := [name for name in table if name not in ("step", "time", element)]):
        raise InputError(f"{element} has no result {column!r}. Give one of {', '.join(columns)}.")
    if table.duplicated(["step", element]).any():
        raise InputError(f"net.res_sdp_{element} holds several runs, as after merge_nets. Call run_sdp(net) again.")
    wide = table.pivot(index="step", columns=element, values=column).astype(float)
    return wide[table[element].unique()].set_axis(time_index(net, table.groupby("step")["time"].first().tolist()))


def time_index(net: pandapowerNet, times: list[str]) -> pd.DatetimeIndex:
    """ISO times in the zone of the net's profiles."""
    zone = pd.Timestamp(times[0]).tz
    index = pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601", utc=zone is not None), name="time")
    if zone is None:
        return index
    return index.tz_convert(next(filter(None, texts(get_table(net, "sdp_axis"), "time_zone")), zone))
