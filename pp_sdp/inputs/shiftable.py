"""Model demand that can move in time as the paper's Section 5 does: as a storage that would rather stay half full."""

from itertools import count

from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import NON_NEGATIVE, POSITIVE, Range
from pp_sdp.errors import InputError
from pp_sdp.inputs.elements import create_storage, set_storage
from pp_sdp.inputs.profiles import link
from pp_sdp.inputs.tables import additive_column, existing_rows, flags, link_columns, set_cells, texts


def create_shiftable_demand(
    net: pandapowerNet,
    load: int,
    *,
    share_percent: float,
    max_shift_mwh: float,
    deviation_eur_per_mwh_h: float,
    name: str | None = None,
) -> int:
    """Allow part of a load's demand to be served earlier or later.

    The shift is modelled as a lossless storage at the load's bus. That storage discharges when demand is postponed, and
    charges when demand is brought forward or postponed demand is served. Postponed and shed demand together never
    exceed the load's demand.

    Link the load to its profile and noise first, because the shift's power limits copy the links that the load has at
    the time of this call.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    load : int
        The index of the load in ``net.load``. It must not be controllable.
    share_percent : float
        The most by which the demand in a time step may be reduced or increased, in percent of that demand.
    max_shift_mwh : float
        The most energy that may have been brought forward or postponed at any one time, in MWh.
    deviation_eur_per_mwh_h : float
        The cost of shifting, in EUR per MWh and per hour by which the demand is early or late.
    name : str, optional
        A name for the storage that represents the shift.

    Returns
    -------
    int
        The index of that storage in ``net.storage``.

    Raises
    ------
    InputError
        If the load is controllable or is linked to an additive noise.
    """
    place = "create_shiftable_demand"
    share = Range("a percentage above 0 and at most 100", 0, 100, True).check(f"{place}: share_percent", share_percent)
    energy = POSITIVE.check(f"{place}: max_shift_mwh", max_shift_mwh)
    penalty = NON_NEGATIVE.check(f"{place}: deviation_eur_per_mwh_h", deviation_eur_per_mwh_h)
    row = net.load.loc[existing_rows(net, "load", [load])]
    if flags(row, "controllable", False)[0]:
        raise InputError(
            f"{place}: net.load, row {load} is controllable, so it has no demand to move. Set its controllable to "
            "False."
        )
    columns = link_columns("p_mw")
    (profile,), (noise,) = texts(row, columns[0]), texts(row, columns[1])
    if noise and flags(row, additive_column("p_mw"), False)[0]:
        raise InputError(
            f"{place}: net.load, row {load} has an additive noise, so the shift's limits cannot be a fixed share of "
            "its demand. Link the noise as a factor, with additive=False."
        )
    size = 1.0 if profile and not flags(row, columns[2], False)[0] else row["p_mw"].iloc[0]
    mw = (
        POSITIVE.check(f"{place}: net.load, row {load}: p_mw times scaling", size * row["scaling"].iloc[0])
        * share
        / 100
    )
    index = create_storage(net, row["bus"].iloc[0], 2 * energy, charge_mw=mw, discharge_mw=mw, name=name)
    set_storage(net, index, ideal_soc_percent=50, deviation_eur_per_mwh_h=penalty)
    _tie_to_load(net, index, row.index[0])
    for variable in ("min_p_mw", "max_p_mw") if profile or noise else ():
        link(net, "storage", index, variable, profile=profile, noise=noise, relative=profile is not None)
    return index


def _tie_to_load(net: pandapowerNet, storage: int, load: int) -> None:
    """Give both one name, by which they find each other after any renumbering."""
    taken = {*texts(net.load, "sdp_shift"), *texts(net.storage, "sdp_shift")}
    free_names = (name for name in (f"shift_{number}" for number in count()) if name not in taken)
    name = texts(net.load.loc[[load]], "sdp_shift")[0] or next(free_names)
    set_cells(net.load, [load], "sdp_shift", name)
    set_cells(net.storage, [storage], "sdp_shift", name)
