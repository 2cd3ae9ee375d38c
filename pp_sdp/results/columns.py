"""Every result column, as a function of a dispatch: the one place that gives results pandapower's names and signs."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pp_sdp.convert.transformers import WINDINGS
from pp_sdp.convert.units import SIGNS
from pp_sdp.methods.dispatch import Dispatch
from pp_sdp.problem import Problem

Column = Callable[[Dispatch], np.ndarray]  # by path, step and row of the element's table
WITH_QUANTILES = ("lam_p", "e_mwh", "soc_percent", "smv_eur_per_mwh")
# The mean of any other column is its value at the mean dispatch.
NOT_LINEAR = ("revenue_eur", "loading_percent", "shadow_price_eur_per_mwh")
_ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "switch": ("from", "to"), "trafo": ("hv", "lv")}


def result_columns(problem: Problem) -> dict[str, dict[str, Column]]:
    """By table and column. An element that takes no part has no power and no price."""
    has = {name for name, labels in problem.labels.items() if len(labels)}
    if not any(part == "switch" for part, _ in problem.grid.keys):
        has.discard("switch")
    tables = {"bus": _bus(problem)} | {name: _unit(problem, name) for name in SIGNS if name in has}
    tables |= {name: _branch(problem, name) for name in _ENDS if name in has}
    if "storage" in has:
        tables["storage"] |= _storage(problem)
    if "trafo3w" in has:
        tables["trafo3w"] = _trafo3w(problem)
    if "dcline" in has:
        tables["dcline"] = _dcline(problem)
    return tables


def _gather(values: np.ndarray, index: np.ndarray, absent: float = 0.0) -> np.ndarray:
    if not values.shape[-1]:
        return np.full((*values.shape[:-1], len(index)), absent)
    found = values.take(index, axis=-1)
    found[..., index < 0] = absent
    return found


def _index(problem: Problem, keys: list[tuple[str, int]], part: str) -> np.ndarray:
    """Where each row of a table stands among `keys`, or -1."""
    position = {label: index for index, (name, label) in enumerate(keys) if name == part}
    table = part if part in problem.labels else part.split("_")[0]
    return np.array([position.get(label, -1) for label in problem.labels[table].tolist()], dtype=int)


def _bus(problem: Problem) -> dict[str, Column]:
    grid, units, node = problem.grid, problem.units, problem.grid.node_of_bus
    reference = np.where(node >= 0, grid.reference[grid.island[node]], -1)
    named = np.array([grid.node_names[n] for n in node], dtype=object) == problem.labels["bus"]
    cells = units.bus, np.arange(len(units.keys))
    members = sparse.csr_array((np.ones(len(units.keys)), cells), shape=(len(node), len(units.keys)))

    def summed(values: np.ndarray) -> np.ndarray:
        return (members @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)

    return {
        "lam_p": lambda d: _gather(d.price, node, np.nan),
        "lam_p_energy": lambda d: _gather(d.price, reference, np.nan),
        "lam_p_congestion": lambda d: _gather(d.price, node, np.nan) - _gather(d.price, reference, np.nan),
        "va_degree": lambda d: np.degrees(_gather(d.angle_rad, node, np.nan)),
        "p_mw": lambda d: summed(-units.sign * d.p_mw),
        "shed_mw": lambda d: summed(d.shed_mw),
        "dumped_mw": lambda d: _gather(d.dumped_mw, np.where(named, node, -1)),
    }


def _unit(problem: Problem, part: str) -> dict[str, Column]:
    units = problem.units
    unit = _index(problem, units.keys, part)
    node, sign = np.where(unit >= 0, units.node[unit], -1), units.sign[unit] * problem.step_hours
    columns: dict[str, Column] = {"p_mw": lambda d: _gather(d.p_mw, unit)}
    if part == "load" or units.may_shed[unit[unit >= 0]].any():
        columns["shed_mw"] = lambda d: _gather(d.shed_mw, unit)
    if part == "sgen":
        columns["curtailed_mw"] = lambda d: _gather(d.curtailed_mw, unit)
    columns["cost_eur"] = lambda d: _gather(d.cost_eur, unit)
    # A node has no price only where nothing can flow, and there nothing is earned.
    columns["revenue_eur"] = lambda d: sign * _gather(d.p_mw, unit) * np.nan_to_num(_gather(d.price, node)) + 0.0
    return columns


def _storage(problem: Problem) -> dict[str, Column]:
    storages = problem.storages
    own = _index(problem, [("storage", label) for label in storages.labels.tolist()], "storage")

    def read(name: str) -> Column:
        return lambda d: _gather(getattr(d, name), own, np.nan)

    return {
        "e_mwh": read("e_mwh"),
        "soc_percent": lambda d: _gather(100 * d.e_mwh / storages.max_e_mwh, own, np.nan),
        "smv_eur_per_mwh": read("smv"),
        **{name: read(name) for name in ("charge_mw", "discharge_mw", "inflow_mw", "spill_mw")},
    }


def _branch(problem: Problem, part: str) -> dict[str, Column]:
    grid = problem.grid
    branch = _index(problem, grid.keys, part)
    start, end = _ENDS.get(part, ("from", "to"))
    absent = np.nan if part == "switch" else 0.0  # the flow through a switch without impedance is not computed
    return {
        f"p_{start}_mw": lambda d: _gather(d.flow_mw, branch, absent),
        f"p_{end}_mw": lambda d: 0.0 - _gather(d.flow_mw, branch, absent),
        "loading_percent": lambda d: (
            100 * np.abs(_gather(d.flow_mw, branch, absent) / _gather(grid.rating_mw, branch, 1))
        ),
        "shadow_price_eur_per_mwh": lambda d: _gather(d.shadow_price, branch, np.nan),
    }


def _trafo3w(problem: Problem) -> dict[str, Column]:
    windings = [_branch(problem, f"trafo3w_{winding}") for winding in WINDINGS]
    return {
        "p_hv_mw": windings[0]["p_from_mw"],
        "p_mv_mw": windings[1]["p_to_mw"],
        "p_lv_mw": windings[2]["p_to_mw"],
        "loading_percent": lambda d: np.max([w["loading_percent"](d) for w in windings], axis=0),
        "shadow_price_eur_per_mwh": lambda d: np.fmax.reduce([w["shadow_price_eur_per_mwh"](d) for w in windings]),
    }


def _dcline(problem: Problem) -> dict[str, Column]:
    start, end = _unit(problem, "dcline"), _unit(problem, "dcline_to")

    def both(name: str) -> Column:
        return lambda d: start[name](d) + end[name](d)

    return {
        "p_from_mw": start["p_mw"],
        "p_to_mw": end["p_mw"],
        "pl_mw": both("p_mw"),
        "cost_eur": both("cost_eur"),
        "revenue_eur": both("revenue_eur"),
    }
