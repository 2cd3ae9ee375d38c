"""The units' reactive power, and the voltages that some of them hold, as pandapower's power flow has them."""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.checks import POSITIVE, POSITIVE_SHARE
from pp_sdp.convert.grid import LOWER, UPPER
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.shunts import shunt_power
from pp_sdp.convert.units import Group
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.varying import Varying

HELD_VOLTAGE = {"ext_grid": "vm_pu", "gen": "vm_pu", "dcline": "vm_from_pu", "dcline_to": "vm_to_pu"}
_DEPENDENCE = tuple(f"const_{kind}{power}_percent" for kind in "zi" for power in ("", "_p", "_q"))


@dataclass(frozen=True, eq=False)
class _Part:
    """The fields of `Reactive` for one group."""

    set_mvar: Varying
    is_free: np.ndarray
    min_mvar: np.ndarray
    max_mvar: np.ndarray
    mvar_per_mw: np.ndarray
    mvar_per_shed_mw: np.ndarray
    holds_voltage: np.ndarray
    shunt_mw: np.ndarray
    shunt_mvar: np.ndarray


def read_reactive(reader: Reader, series: Series, groups: list[Group]) -> Reactive:
    parts = [_part(reader, series, group) for group in groups]
    names = [name for name in vars(parts[0]) if name != "set_mvar"]
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Reactive(set_mvar=Varying.join([part.set_mvar for part in parts]), **arrays)


def held_voltages(groups: list[Group]) -> np.ndarray:
    """By unit: the voltage that it holds, p.u., or 0."""
    return np.concatenate(
        [g.rows.numbers(HELD_VOLTAGE[g.part], POSITIVE) if g.part in HELD_VOLTAGE else _zeros(g) for g in groups]
    )


def _zeros(group: Group) -> np.ndarray:
    return np.zeros(len(group.rows))


def _part(reader: Reader, series: Series, group: Group) -> _Part:
    rows = group.rows
    zeros = _zeros(group)
    never = zeros.astype(bool)
    no_limit = zeros + np.inf
    none = _Part(Varying.constant(zeros), never, -no_limit, no_limit, zeros, zeros, never, zeros, zeros)
    if group.part in HELD_VOLTAGE:
        low, high = _limits(rows, ~never) if rows.name != "dcline" else (-no_limit, no_limit)
        return replace(none, holds_voltage=~never, min_mvar=low, max_mvar=high)
    if rows.name in ("load", "sgen", "storage"):
        return _linkable(series, group, none)
    if rows.name == "motor":
        ratio = np.tan(np.arccos(rows.numbers("cos_phi", POSITIVE_SHARE)))
        return replace(none, mvar_per_mw=ratio, mvar_per_shed_mw=-ratio)
    if rows.name == "shunt":
        # A linked power is drawn whatever the voltage.
        shunt_mw = shunt_power(reader, rows, ~series.linked(rows, "p_mw")) * ~series.linked(rows, "p_mw")
        return replace(none, shunt_mw=shunt_mw, shunt_mvar=shunt_power(reader, rows, ~never, "q_mvar"))
    if rows.name == "ward":
        shunt_mw = np.where(series.linked(rows, "p_mw"), 0, rows.numbers("pz_mw"))
        set_mvar = Varying.constant(rows.numbers("qs_mvar"))
        return replace(none, set_mvar=set_mvar, shunt_mw=shunt_mw, shunt_mvar=rows.numbers("qz_mvar"))
    if rows.name.startswith("asymmetric"):
        total_mvar = sum(rows.numbers(f"q_{phase}_mvar") for phase in "abc")
        return replace(none, set_mvar=Varying.constant(total_mvar * rows.numbers("scaling", default=1)))
    text = (
        "linear_ac cannot model this element's internal voltage source. Take it out of service, or replace it with a "
        "ward and a gen."
    )
    rows.fault(~never, "in_service", text)
    return none


def _linkable(series: Series, group: Group, none: _Part) -> _Part:
    """Loads, sgens and storages. The first two keep their power factor, unless `q_mvar` is linked or free."""
    rows = group.rows
    for column in _DEPENDENCE:
        text = "linear_ac cannot model a load that depends on the voltage. Set this to 0."
        rows.fault(rows.numbers(column, default=0) != 0, column, text)
    low, high = _limits(rows, ~group.fixed)
    is_free = ~group.fixed & np.isfinite(low) & np.isfinite(high)
    text = "only one of min_q_mvar and max_q_mvar is set, so the reactive power is not dispatched. Set both."
    rows.advise(~group.fixed & (np.isfinite(low) != np.isfinite(high)), "min_q_mvar", text)
    is_linked = series.linked(rows, "q_mvar")
    text = (
        "linked, but min_q_mvar and max_q_mvar are set, so the reactive power is optimised. Remove the link or the "
        "limits."
    )
    rows.fault(is_linked & is_free, "q_mvar", text)

    table_mvar = rows.numbers("q_mvar", default=0, needed=~series.replaced(rows, "q_mvar"))
    table_mw = rows.unchecked("p_mw")
    has_power_factor = np.isfinite(table_mw) & (table_mw != 0) & (rows.name != "storage")
    ratio = np.where(has_power_factor & ~is_free, table_mvar / np.where(has_power_factor, table_mw, 1), 0)
    keeps_power_factor = has_power_factor & ~is_free & ~is_linked
    scaling = rows.numbers("scaling", default=1, needed=group.fixed)
    set_mvar = series.vary(rows, "q_mvar", np.where(keeps_power_factor, 0, table_mvar)).times(scaling)
    return replace(
        none,
        set_mvar=set_mvar,
        is_free=is_free,
        min_mvar=np.where(is_free, low, -np.inf),
        max_mvar=np.where(is_free, high, np.inf),
        mvar_per_mw=np.where(keeps_power_factor, ratio, 0),
        mvar_per_shed_mw=group.sign * ratio,
    )


def _limits(rows: Rows, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low = rows.numbers("min_q_mvar", LOWER, default=-np.inf, needed=needed)
    high = rows.numbers("max_q_mvar", UPPER, default=np.inf, needed=needed)
    rows.fault(needed & (low > high), "min_q_mvar", "the value is above max_q_mvar. Mend one of them.")
    return low, high
