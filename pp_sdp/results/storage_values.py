"""The value and the marginal value of stored energy, read off a policy."""

import numpy as np
import pandas as pd

from pp_sdp.inputs.tables import as_cell
from pp_sdp.methods.policy import Policy
from pp_sdp.problem import Problem
from pp_sdp.solver.stage import Future
from pp_sdp.values.curve import Curve
from pp_sdp.values.spline import fit_spline


def values_at(problem: Problem, function: Future, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The SEV (by case) and the SMV (by case and storage; Eq. 4) at `level`."""
    low, high = problem.storages.min_e_mwh, problem.storages.max_e_mwh
    if isinstance(function, Curve):
        spline = fit_spline(function)
        return spline(level[:, 0]), spline(level, 1) + 0.0
    # Cuts made at an empty or full storage may be steeper than the one-sided slope, which is found just inside.
    inside = level.clip(low + 1e-6 * (high - low), high - 1e-6 * (high - low))
    return function(low) - function(level), 0.0 - function.slopes[function.planes(inside).argmax(axis=1)]


def values_of_one(
    problem: Problem, function: Future, storage: int, own_level: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The SEV and SMV of one storage's energy, with the rest at the levels `others`."""
    level = np.tile(others, (len(own_level) + 1, 1))
    level[:, storage] = np.append(own_level, problem.storages.min_e_mwh[storage])
    sev, smv = values_at(problem, function, level)
    return sev[:-1] - sev[-1], smv[:-1, storage]


def smv_table(problem: Problem, policy: Policy, mean_levels: np.ndarray) -> pd.DataFrame:
    storages, states = problem.storages, problem.process.states
    n_levels = 101 if len(storages) * problem.n_stages <= 1000 else 21
    levels = np.linspace(storages.min_e_mwh, storages.max_e_mwh, n_levels).T
    shape = problem.n_stages + 1, len(states), len(storages), n_levels
    values = np.empty((2, *shape))
    for stage, state, storage in np.ndindex(shape[:3]):
        function = policy.functions[stage][state]
        values[:, stage, state, storage] = values_of_one(
            problem, function, storage, levels[storage], mean_levels[stage]
        )
    stages, state_of, storage_of, level_of = np.indices(shape).reshape(4, -1)
    end = pd.Timestamp(problem.times[-1]) + pd.Timedelta(hours=problem.step_hours)
    step, e_mwh = problem.stage_edges[stages], levels[storage_of, level_of]
    return pd.DataFrame(
        {
            "stage": stages,
            "step": step,
            "time": np.array([*problem.times, end.isoformat()], dtype=object)[step],
            **(
                {"weather": np.array([*map(as_cell, states)], dtype=object)[state_of]}
                if problem.process.is_chain
                else {}
            ),
            "storage": storages.labels[storage_of],
            "e_mwh": e_mwh,
            "soc_percent": 100 * e_mwh / storages.max_e_mwh[storage_of],
            "smv_eur_per_mwh": values[1].ravel(),
            "sev_eur": values[0].ravel(),
        }
    )


def spline_table(problem: Problem, policy: Policy) -> pd.DataFrame:
    """The coefficients of Eq. 7 to 9: on each piece, SEV = c0 + c1 d + c2 d^2 + c3 d^3 with d = e_mwh - from_mwh."""
    keys, parts = [], []
    for stage, functions in enumerate(policy.functions):
        for weather, function in zip(problem.process.states, functions, strict=False):
            assert isinstance(function, Curve)
            spline = fit_spline(function)
            keys.append((stage, as_cell(weather)))
            parts.append(np.column_stack([spline.x[:-1], spline.x[1:], spline.c[::-1].T]))
    table = pd.DataFrame(np.vstack(parts), columns=["from_mwh", "to_mwh", "c0", "c1", "c2", "c3"])
    stages, weathers = (np.repeat(column, [len(part) for part in parts]) for column in zip(*keys, strict=True))
    if problem.process.is_chain:
        table.insert(0, "weather", weathers.astype(object))
    table.insert(0, "stage", stages)
    return table
