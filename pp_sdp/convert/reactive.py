"""Read the units' reactive power, and the voltages that some of them hold, as pandapower's power flow has them."""

from dataclasses import dataclass, replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import POSITIVE, POSITIVE_SHARE
from pp_sdp.convert.capability import capability_curves
from pp_sdp.convert.grid import LOWER, UPPER
from pp_sdp.convert.options import PLACE
from pp_sdp.convert.reader import Reader, Rows
from pp_sdp.convert.series import Series
from pp_sdp.convert.shunts import shunt_power
from pp_sdp.convert.units import Group
from pp_sdp.model.ac.reactive import Reactive
from pp_sdp.model.varying import Varying

HELD_VOLTAGE = {"ext_grid": "vm_pu", "gen": "vm_pu", "dcline": "vm_from_pu", "dcline_to": "vm_to_pu"}
_DEPENDENCE = tuple(f"const_{kind}{power}_percent" for kind in "zi" for power in ("", "_p", "_q"))
_DCLINE_ENDS = {"dcline": "from", "dcline_to": "to"}
_ROUNDING_MVAR = 1e-9
_NO_LIMIT_MVAR = 1e9  # what runpp takes for an empty limit


@dataclass(frozen=True, eq=False)
class _Part:
    """A part holds the fields of `Reactive` for one group."""

    set_mvar: Varying
    is_free: np.ndarray
    min_mvar: np.ndarray
    max_mvar: np.ndarray
    mvar_per_mw: np.ndarray
    mvar_per_shed_mw: np.ndarray
    holds_voltage: np.ndarray
    shunt_mw: np.ndarray
    shunt_mvar: np.ndarray


def read_reactive(reader: Reader, series: Series, groups: list[Group], node: np.ndarray) -> Reactive:
    parts = [_part(reader, series, group) for group in groups]
    names = [name for name in vars(parts[0]) if name != "set_mvar"]
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    share, offset_mvar = _shares(groups, node, arrays["holds_voltage"])
    set_mvar = Varying.join([part.set_mvar for part in parts])
    return Reactive(set_mvar=set_mvar, held_share=share, held_offset_mvar=offset_mvar, **arrays)


def mvar_beyond_limits(
    net: pandapowerNet, keys: list[tuple[str, int]], p_mw: np.ndarray, q_mvar: np.ndarray
) -> np.ndarray:
    """Return, by step and unit, the Mvar beyond a limit or a capability curve that the dispatch does not keep to."""
    reader = Reader(net)
    beyond = np.zeros(q_mvar.shape)
    for part in (*HELD_VOLTAGE, "sgen"):
        own = [unit for unit, key in enumerate(keys) if key[0] == part]
        rows = reader.rows(part.removesuffix("_to"))
        rows = rows[np.isin(rows.labels, [keys[unit][1] for unit in own])]
        low, high = (np.tile(limit, (len(p_mw), 1)) for limit in _limits(rows, part))
        if part == "sgen":
            low[:], high[:] = -np.inf, np.inf
        for place, curve in capability_curves(reader, rows).items():
            low[:, place], high[:, place] = curve.limits_at(p_mw[:, own[place]])
        given_mvar = q_mvar[:, own] * (-1 if part in _DCLINE_ENDS else 1)
        beyond[:, own] = np.maximum(given_mvar - high, low - given_mvar)
    return beyond


def held_voltages(groups: list[Group]) -> np.ndarray:
    """Return the voltage in p.u. that each unit holds, or 0."""
    return np.concatenate(
        [g.rows.numbers(HELD_VOLTAGE[g.part], POSITIVE) if g.part in HELD_VOLTAGE else _zeros(g) for g in groups]
    )


def _zeros(group: Group) -> np.ndarray:
    return np.zeros(len(group.rows))


def _shares(groups: list[Group], node: np.ndarray, holds_voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a node's Mvar as runpp does: its units stand at the same point of their ranges, and ext_grids have none."""
    ranged = ("gen", *_DCLINE_ENDS)
    limits = [_limits(g.rows, g.part) if g.part in ranged else (_zeros(g), _zeros(g)) for g in groups]
    low, high = np.hstack(limits).clip(-_NO_LIMIT_MVAR, _NO_LIMIT_MVAR)

    def at_node(values: np.ndarray) -> np.ndarray:
        return np.bincount(node, values)[node]

    has_range = at_node(high - low) > 0
    weight = np.where(has_range, high - low, holds_voltage)
    share = np.divide(weight, at_node(weight), out=np.zeros(len(node)), where=weight > 0)
    middle = has_range * (low + high) / 2
    return share, middle - share * at_node(middle)


def _part(reader: Reader, series: Series, group: Group) -> _Part:
    rows = group.rows
    zeros = _zeros(group)
    never = zeros.astype(bool)
    no_limit = zeros + np.inf
    none = _Part(Varying.constant(zeros), never, -no_limit, no_limit, zeros, zeros, never, zeros, zeros)
    if group.part in HELD_VOLTAGE:
        low, high = _limits(rows, group.part)
        is_limited = np.isfinite(low) | np.isfinite(high)
        is_limited[list(capability_curves(reader, rows))] = True
        _refuse_enforcing(reader, rows, is_limited & ~rows.flags("slack", rows.name == "ext_grid"))
        if rows.name == "dcline":  # the fingerprints of saved policies hold no limits for these
            return replace(none, holds_voltage=~never)
        return replace(none, holds_voltage=~never, min_mvar=low, max_mvar=high)
    if rows.name in ("load", "sgen", "storage"):
        return _linkable(reader, series, group, none)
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


def _linkable(reader: Reader, series: Series, group: Group, none: _Part) -> _Part:
    """Read the Mvar of loads, sgens or storages.

    The first two keep their power factor, unless `q_mvar` is linked or free.
    """
    rows = group.rows
    for column in _DEPENDENCE if reader.options.voltage_depend_loads and rows.name == "load" else ():
        text = "linear_ac cannot model a load that depends on the voltage. Set this to 0."
        rows.fault(rows.numbers(column, default=0) != 0, column, text)
    is_enforced = bool(reader.options.enforce_q_lims) and rows.name == "sgen"
    low, high = _limits_with_curves(reader, series, group, needed=~group.fixed | is_enforced)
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
    if is_enforced:
        with np.errstate(invalid="ignore"):  # an unlimited power at a ratio of 0 has no reactive power
            at_ratio = np.nan_to_num(ratio * _power_range(series, group), nan=0)
        mvar = np.where(keeps_power_factor, at_ratio, series.extremes(set_mvar))
        is_outside = (mvar < scaling * low - _ROUNDING_MVAR) | (mvar > scaling * high + _ROUNDING_MVAR)
        _refuse_enforcing(reader, rows, ~is_free & is_outside.any(axis=0))
    return replace(
        none,
        set_mvar=set_mvar,
        is_free=is_free,
        min_mvar=np.where(is_free, low, -np.inf),
        max_mvar=np.where(is_free, high, np.inf),
        mvar_per_mw=np.where(keeps_power_factor, ratio, 0),
        mvar_per_shed_mw=group.sign * ratio,
    )


def _refuse_enforcing(reader: Reader, rows: Rows, may_reach_limit: np.ndarray) -> None:
    if reader.options.enforce_q_lims:
        text = (
            f"linear_ac cannot model enforce_q_lims for this element. Set that to False in {PLACE}, or use a "
            "controllable sgen with both reactive limits."
        )
        rows.fault(may_reach_limit, None, text)


def _power_range(series: Series, group: Group) -> np.ndarray:
    highest = np.minimum(series.extremes(group.max_mw)[1], series.extremes(group.cap_mw)[1])
    return np.array([series.extremes(group.min_mw)[0], highest])


def _limits_with_curves(
    reader: Reader, series: Series, group: Group, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the reactive limits. As in runopp, a capability curve takes the place of those in the table."""
    rows = group.rows
    low, high = _limits(rows, group.part, needed)
    power_range = _power_range(series, group)
    varies = np.zeros(len(rows), dtype=bool)
    for place, curve in capability_curves(reader, rows).items():
        lows, highs = curve.limits_at(curve.p_mw.clip(*power_range[:, place]))
        low[place], high[place] = lows.max(), highs.min()
        varies[place] = max(np.ptp(lows), np.ptp(highs)) > _ROUNDING_MVAR
    text = (
        "linear_ac cannot dispatch reactive power within limits that depend on the active power. Set this to False, "
        "and give min_q_mvar and max_q_mvar that hold at every power."
    )
    rows.fault(varies & ~group.fixed, "reactive_capability_curve", text)
    return low, high


def _limits(rows: Rows, part: str, needed: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Return the reactive limits in the table. Those of a DC line are on what its end generates."""
    name = f"q_{_DCLINE_ENDS[part]}_mvar" if part in _DCLINE_ENDS else "q_mvar"
    low = rows.numbers(f"min_{name}", LOWER, default=-np.inf, needed=needed)
    high = rows.numbers(f"max_{name}", UPPER, default=np.inf, needed=needed)
    rows.fault(needed & (low > high), f"min_{name}", f"the value is above max_{name}. Mend one of them.")
    return low, high
