"""Read the value and the marginal value of stored energy off a policy."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_sdp.inputs.tables import as_cell
from pp_sdp.model.components.storage import LEVEL, Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import blended
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.policy import Policy
from pp_sdp.policy.spline import SPLINE_COLUMNS

Functions = Sequence[Sequence[ValueFunction]]  # by stage and weather type

_FINE_LEVELS = 101
_COARSE_LEVELS = 21
_MAX_FINE_CURVES = 1000  # storages times stages


def with_levels(problem: Problem, state: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return `state` with the storages at `levels`, a row a case."""
    changed = np.tile(state, (len(levels), 1))
    changed[:, problem.states.part(LEVEL)] = levels
    return changed


def by_weather(problem: Problem, policy: Policy) -> Functions:
    """Return each stage's function after each weather type, as the mean over the classes of any memory."""
    process = problem.process
    if not process.memories:
        return [row[: len(process.types)] for row in policy.functions]
    weights = np.kron(np.eye(len(process.types)), process.class_shares)
    return [[blended(row, one) for one in weights] for row in policy.functions]


def smv_table(problem: Problem, functions: Functions, mean_states: np.ndarray) -> pd.DataFrame:
    storages = Storages.of(problem)
    types = problem.process.types
    levels = _table_levels(problem)
    shape = problem.n_stages + 1, len(types), *levels.shape
    sev, smv = np.empty((2, *shape))
    for stage, weather in np.ndindex(shape[:2]):
        function = functions[stage][weather]
        sev[stage, weather], smv[stage, weather] = function.values_of_each(problem.states, levels, mean_states[stage])

    stages, weathers, positions, places = np.indices(shape).reshape(4, -1)
    end = pd.Timestamp(problem.times[-1]) + pd.Timedelta(hours=problem.step_hours)
    steps = problem.stage_edges[stages]
    e_mwh = levels[positions, places]
    columns = {
        "stage": stages,
        "step": steps,
        "time": np.array([*problem.times, end.isoformat()], dtype=object)[steps],
        "weather": np.array([*map(as_cell, types)], dtype=object)[weathers],
        "storage": storages.labels[positions],
        "e_mwh": e_mwh,
        "soc_percent": 100 * e_mwh / np.where(storages.max_e_mwh > 0, storages.max_e_mwh, 1)[positions],
        "smv_eur_per_mwh": smv.ravel(),
        "sev_eur": sev.ravel(),
    }
    if not problem.process.is_chain:
        del columns["weather"]
    return pd.DataFrame(columns)


def spline_table(problem: Problem, functions: Functions, mean_states: np.ndarray) -> pd.DataFrame:
    """Tabulate Eq. 7, 8 and 9: on each piece, SEV = c0 + c1 d + c2 d^2 + c3 d^3 with d = e_mwh - from_mwh.

    With several storages each has its own spline, for which the others stand at their mean levels.
    """
    levels = _table_levels(problem)
    keys = []
    parts = []
    for stage, row in enumerate(functions):
        for weather, function in zip(problem.process.types, row, strict=True):
            keys.append((stage, as_cell(weather)))
            parts.append(function.spline_pieces(problem.states, levels, mean_states[stage]))
    table = pd.DataFrame(np.vstack(parts), columns=SPLINE_COLUMNS)
    if len(levels) > 1:
        table.insert(0, "storage", np.tile(np.repeat(Storages.of(problem).labels, levels.shape[1] - 1), len(parts)))
    stages, weathers = (np.repeat(column, [len(part) for part in parts]) for column in zip(*keys, strict=True))
    if problem.process.is_chain:
        table.insert(0, "weather", weathers.astype(object))
    table.insert(0, "stage", stages)
    return table


def _table_levels(problem: Problem) -> np.ndarray:
    """Return a row of levels for each storage, from empty to full."""
    storages = Storages.of(problem)
    n_levels = _FINE_LEVELS if len(storages) * problem.n_stages <= _MAX_FINE_CURVES else _COARSE_LEVELS
    return np.linspace(storages.min_e_mwh, storages.max_e_mwh, n_levels).T
