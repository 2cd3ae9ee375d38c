"""Write a policy's functions as one flat table, and read them back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import get_table
from pp_sdp.methods.curves.pool import Pool
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.horizon import Horizon
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.separable import Separable

_POOL = -1  # in the column `storage`


class _Layout(NamedTuple):
    """A layout says how one kind of function stands in a table."""

    table: str
    columns: Callable[[Problem], list[str]]
    to_rows: Callable[[Any], np.ndarray]
    from_rows: Callable[[Problem, np.ndarray], ValueFunction]


def function_table(problem: Problem, policy: Policy) -> tuple[str, pd.DataFrame]:
    """Return the table's name, and the table. Its column `state` numbers the last regime seen."""
    kind = type(policy.functions[0][0])
    layout = _LAYOUTS[kind]
    rows = [row for row in policy.functions if type(row[0]) is kind]  # an end value of cuts has its own table
    keys = [(stage, regime) for stage, row in enumerate(rows) for regime in range(len(row))]
    parts = [layout.to_rows(rows[stage][regime]) for stage, regime in keys]
    index = pd.DataFrame(np.repeat(keys, [len(part) for part in parts], axis=0), columns=["stage", "state"])
    values = pd.DataFrame(np.vstack(parts), columns=layout.columns(problem))
    # Only the cuts of a study without noise have targets.
    unused = [name for name in values.filter(regex=r"^target_\d") if values[name].isna().all()]
    return layout.table, pd.concat([index, values.drop(columns=unused)], axis=1)


def read_functions(net: pandapowerNet, problem: Problem, horizon: Horizon) -> list[list[ValueFunction]]:
    layout = next((layout for layout in _LAYOUTS.values() if layout.table in net), _LAYOUTS[Cuts])
    table = get_table(net, layout.table)
    names = ["stage", "state", *layout.columns(problem)]
    functions: list[list[ValueFunction]] = [[] for _ in range(problem.n_stages + 1)]
    if len(table) and {name for name in names if not name.startswith("target_")} <= set(table):
        values = table.sort_index().reindex(columns=names).to_numpy(dtype=float)
        starts = np.flatnonzero(np.diff(values[:, :2], axis=0).any(axis=1)) + 1
        for part in np.split(values, starts):
            functions[int(part[0, 0])].append(layout.from_rows(problem, part[:, 2:]))
    if horizon.end_cuts is not None and not functions[-1]:
        functions[-1] = [horizon.end_cost(problem.states)] * problem.process.n_regimes
    expected = [len(outcomes.probabilities) for outcomes in problem.process.outcomes] + [problem.process.n_regimes]
    if [len(row) for row in functions] != expected:
        raise InputError(f"net.{layout.table}: part of the policy is missing. Call run_sdp again.")
    return functions


def _points(curve: Curve) -> np.ndarray:
    return np.column_stack([curve.x, curve.y, np.full(len(curve.x), curve.offset)])


def _curve(problem: Problem, rows: np.ndarray) -> Curve:
    return Curve(rows[:, 0], rows[:, 1], float(rows[0, 2]))


def _cut_columns(problem: Problem) -> list[str]:
    by_state = [f"{what}_{number}" for what in ("slope", "target") for number in range(len(problem.states))]
    return ["cost_eur", *problem.states.names, *by_state]


def _planes(cuts: Cuts) -> np.ndarray:
    target = np.broadcast_to(np.nan if cuts.target is None else cuts.target, cuts.slopes.shape)
    return np.column_stack([cuts.values, cuts.points, cuts.slopes, target])


def _cuts(problem: Problem, rows: np.ndarray) -> Cuts:
    points, slopes, targets = np.split(rows[:, 1:], 3, axis=1)
    return Cuts(points, rows[:, 0], slopes, None if np.isnan(targets).any() else targets[0])


def _segments(function: Separable) -> np.ndarray:
    pool = function.pool
    of_pool = np.broadcast_arrays(_POOL, pool.x[:-1], pool.x[1:], pool.slopes, pool.offset + pool.y[0], np.nan)
    storage = np.arange(len(function.weights))[:, None]
    target = np.nan if function.target is None else function.target[:, None]
    own = np.broadcast_arrays(storage, function.corners[:, :-1], function.corners[:, 1:], function.slopes, 0, target)
    return np.vstack([np.column_stack(of_pool), np.stack(own, axis=-1).reshape(-1, len(own))])


def _separable(problem: Problem, rows: np.ndarray) -> Separable:
    weights = Pool(Storages.of(problem)).weights
    _, start, end, slope, offset, _ = rows[rows[:, 0] == _POOL].T
    pool = Curve(np.r_[start, end[-1]], np.r_[0, np.cumsum(slope * (end - start))], float(offset[0]))
    _, start, end, slope, _, target = rows[rows[:, 0] != _POOL].T.reshape(rows.shape[1], len(weights), -1)
    has_target = not np.isnan(target).any()
    return Separable(pool, weights, np.c_[start, end[:, -1]], slope, target[:, 0] if has_target else None)


_SEGMENT_COLUMNS = ["storage", "from_mwh", "to_mwh", "slope_eur_per_mwh", "offset_eur", "target_mwh"]
_LAYOUTS: dict[type, _Layout] = {
    Curve: _Layout("sdp_curve", lambda _: ["e_mwh", "cost_eur", "offset_eur"], _points, _curve),
    Cuts: _Layout("sdp_cut", _cut_columns, _planes, _cuts),
    Separable: _Layout("sdp_segment", lambda _: _SEGMENT_COLUMNS, _segments, _separable),
}
FUNCTION_TABLES = [layout.table for layout in _LAYOUTS.values()]
