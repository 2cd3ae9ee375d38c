"""Read the result tables back, for the figures and the report."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError, listing
from pp_sdp.inputs.tables import as_text, check_is_net, flags, get_table, texts
from pp_sdp.saved.labels import check_labels

BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")
EARNERS = ("gen", "sgen", "ext_grid", "asymmetric_sgen", "storage", "dcline")
_WORDS = {
    "gen": "generator",
    "sgen": "static generator",
    "asymmetric_sgen": "asymmetric generator",
    "ext_grid": "external grid",
    "dcline": "DC line",
    "trafo": "transformer",
    "trafo3w": "3-winding transformer",
}
_BINDING_PRICE = 1e-6


def summary(net: pandapowerNet) -> pd.Series:
    check_is_net(net)
    if not has(net, "summary"):
        raise InputError("The net has no results. Call run_sdp(net) first.")
    return net.res_sdp_summary.iloc[0]


def has(net: pandapowerNet, table: str) -> bool:
    return len(get_table(net, f"res_sdp_{table}")) > 0


def simulated(net: pandapowerNet, element: str) -> pd.DataFrame:
    """Return an element's result table, which must exist."""
    if not summary(net)["n_paths"]:
        raise InputError("The run simulated no paths. Call run_sdp(net) with n_paths of at least 1.")
    if not has(net, "bus"):
        raise InputError(
            "The net has no tables for its elements. pp-sdp run leaves large ones to its CSV files, and "
            "simulate(net) gives their paths again."
        )
    if not has(net, element):
        raise InputError(f"The net has no res_sdp_{element}. Add a {element}, and call run_sdp(net) again.")
    table = net[f"res_sdp_{element}"]
    if element in net:  # reserves and states go by their names
        check_labels(net, element, table[element].unique())
    return table


def by_step(net: pandapowerNet, element: str, column: str) -> pd.DataFrame:
    """Return a row for each step and a column for each element that has this result."""
    return simulated(net, element).pivot(index="step", columns=element, values=column).astype(float).dropna(axis=1)


def step_hours(net: pandapowerNet) -> float:
    axis = get_table(net, "sdp_axis")
    return float(axis["step_hours"].iloc[0]) if len(axis) else 1.0


def time_index(net: pandapowerNet, times: list[str]) -> pd.DatetimeIndex:
    """Convert ISO times to the zone of the net's profiles."""
    zone = pd.Timestamp(times[0]).tz
    index = pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601", utc=zone is not None), name="time")
    if zone is None:
        return index
    return index.tz_convert(next(filter(None, texts(get_table(net, "sdp_axis"), "time_zone")), zone))


def step_times(net: pandapowerNet) -> pd.DatetimeIndex:
    """Return when each simulated step starts."""
    return time_index(net, simulated(net, "bus").drop_duplicates("step")["time"].tolist())


def is_dated(net: pandapowerNet) -> bool:
    """Tell whether the profiles came with dates."""
    return bool(flags(get_table(net, "sdp_axis"), "dated", False).any())


def chosen(argument: str, given: object, known: Iterable) -> list:
    """Return one item or several as a list, each of them among `known`."""
    known = list(known)
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items or any(item not in known for item in items):
        raise InputError(f"{argument} is {given!r}. Choose from {listing(known)}.")
    return items


def title(net: pandapowerNet, element: str, label: int) -> str:
    """Name an element as the user does, or else by its kind and label."""
    kind = _WORDS.get(element, element)
    return _called(net, element, label, kind[0].upper() + kind[1:])


def mention(net: pandapowerNet, element: str, label: int) -> str:
    """Return an element's title as it stands within a sentence."""
    return _called(net, element, label, _WORDS.get(element, element))


def _called(net: pandapowerNet, element: str, label: int, kind: str) -> str:
    names = net[element].get("name", pd.Series())
    name = as_text(names.get(label))
    if name is None or name == str(label):
        return f"{kind} {label}"
    if name.isdecimal():  # it would be taken for a label
        name = f'{kind} "{name}"'
    is_shared = (names == names[label]).sum() > 1
    return f"{name} ({_WORDS.get(element, element)} {label})" if is_shared else name


def earnings(net: pandapowerNet) -> pd.DataFrame:
    """Return each unit's revenue and cost over all steps, by element and label.

    The largest revenue of either sign comes first.
    """
    simulated(net, "bus")
    columns = ["revenue_eur", "cost_eur"]
    parts = {name: simulated(net, name).groupby(name)[columns].sum() for name in EARNERS if has(net, name)}
    table = pd.concat(parts) if parts else pd.DataFrame(columns=columns, dtype=float)
    return table.sort_values("revenue_eur", key=np.abs, ascending=False, kind="stable")


def congestion(net: pandapowerNet) -> pd.DataFrame:
    """Return the branches whose limit binds, by element and label, the dearest first."""
    rows = {}
    for name in (name for name in BRANCHES if has(net, name)):
        prices = by_step(net, name, "shadow_price_eur_per_mwh").abs()
        for label, price in prices.loc[:, prices.max() > _BINDING_PRICE].items():
            rows[name, label] = 100 * (price > _BINDING_PRICE).mean(), price.mean()
    table = pd.DataFrame(list(rows.values()), list(rows), ["steps_percent", "shadow_price_eur_per_mwh"], float)
    return table.sort_values("shadow_price_eur_per_mwh", ascending=False, kind="stable")
