"""A policy's functions as one flat table, and back."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import get_table
from pp_sdp.methods.curves.pool import Pool
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import Future
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective, Policy, regime_chances
from pp_sdp.policy.separable import Separable

FUNCTION_TABLES = {Curve: "sdp_curve", Cuts: "sdp_cut", Separable: "sdp_segment"}
_POOL = -1  # in the column `storage`


def function_table(problem: Problem, policy: Policy) -> tuple[str, pd.DataFrame]:
    """The table's name, and the table. Its column `state` numbers the last regime seen."""
    kind = type(policy.functions[0][0])
    rows = [row for row in policy.functions if isinstance(row[0], kind)]  # an end value of cuts has its own table
    keys = [(stage, regime) for stage, row in enumerate(rows) for regime in range(len(row))]
    parts = [_rows(rows[stage][regime]) for stage, regime in keys]
    index = pd.DataFrame(np.repeat(keys, [len(part) for part in parts], axis=0), columns=["stage", "state"])
    values = pd.DataFrame(np.vstack(parts), columns=_column_names(problem, kind))
    if kind is Cuts:
        values = values.dropna(axis=1, how="all")  # only a study without noise has targets
    return FUNCTION_TABLES[kind], pd.concat([index, values], axis=1)


def read_functions(net: pandapowerNet, problem: Problem, objective: Objective) -> list[list[Future]]:
    kind = next((kind for kind, name in FUNCTION_TABLES.items() if name in net), Cuts)
    table = get_table(net, FUNCTION_TABLES[kind])
    names = ["stage", "state", *_column_names(problem, kind)]
    functions: list[list[Future]] = [[] for _ in range(problem.n_stages + 1)]
    if len(table) and {name for name in names if not name.startswith("target_")} <= set(table):
        values = table.sort_index().reindex(columns=names).to_numpy(dtype=float)
        starts = np.flatnonzero(np.diff(values[:, :2], axis=0).any(axis=1)) + 1
        for part in np.split(values, starts):
            functions[int(part[0, 0])].append(_function(problem, part[:, 2:], kind))
    if kind is Separable and isinstance(objective.end_value, Cuts):
        functions[-1] = [objective.end_cost(problem.states)] * problem.process.n_regimes
    expected = [len(regime_chances(problem, 0))] + [problem.process.n_regimes] * problem.n_stages
    if [len(row) for row in functions] != expected:
        raise InputError(f"net.{FUNCTION_TABLES[kind]}: part of the policy is missing. Call run_sdp again.")
    return functions


def _column_names(problem: Problem, kind: type) -> list[str]:
    if kind is Curve:
        return ["e_mwh", "cost_eur", "offset_eur"]
    if kind is Separable:
        return ["storage", "from_mwh", "to_mwh", "slope_eur_per_mwh", "offset_eur", "target_mwh"]
    by_state = [f"{what}_{number}" for what in ("slope", "target") for number in range(len(problem.states))]
    return ["cost_eur", *problem.states.names, *by_state]


def _rows(function: Future) -> np.ndarray:
    if isinstance(function, Curve):
        return np.column_stack([function.x, function.y, np.full(len(function.x), function.offset)])
    if isinstance(function, Separable):
        return _segments(function)
    target = np.broadcast_to(np.nan if function.target is None else function.target, function.slopes.shape)
    return np.column_stack([function.values, function.points, function.slopes, target])


def _function(problem: Problem, rows: np.ndarray, kind: type) -> Future:
    if kind is Curve:
        return Curve(rows[:, 0], rows[:, 1], float(rows[0, 2]))
    if kind is Separable:
        return _separable(problem, rows)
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
