"""Say what stored energy is worth."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.moments import Seen, When, class_weights, stage_number, weather_number
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.inputs.tables import get_table
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.blend import blended
from pp_sdp.policy.function import ValueFunction
from pp_sdp.results.storage_values import with_levels
from pp_sdp.saved.policy import Saved, load_policy


def sev(
    net: pandapowerNet,
    stage: When,
    e_mwh: ArrayLike,
    *,
    weather: str | None = None,
    storage: int | None = None,
    observed: Seen | None = None,
) -> Any:
    """Return the storage end value (SEV): the total value of the energy that is stored at the start of a stage.

    This is the expected future cost that the stored energy saves, compared with empty storages, so it is 0 when they
    are empty. If the run is discounted, the value is discounted to this stage and not to the start of the study.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    stage : int or time stamp
        The number of the stage, counted from 0, or a time within it. A number equal to the count of stages means the
        end of the study. The stage's own weather and noise are not yet known at its start.
    e_mwh : float or array_like
        The stored energy in MWh. With one storage, give one level or an array of levels. With several, the last axis
        runs over the optimised storages, in the order of ``net.storage``.
    weather : str, optional
        If the weather is a Markov chain, the weather type that was seen last. By default the result is averaged over
        the types.
    storage : int, optional
        The index of one storage in ``net.storage``. `e_mwh` then holds levels of this storage alone, and the other
        storages are at their mean simulated levels.
    observed : dict, optional
        The last observed value of each noise with memory, by name. By default the result is averaged over the values
        that these noises can take.

    Returns
    -------
    float or ndarray
        The value in EUR, for each level or for each set of levels of several storages.
    """
    return _values(net, stage, e_mwh, weather, storage, observed)[0]


def smv(
    net: pandapowerNet,
    stage: When,
    e_mwh: ArrayLike,
    *,
    weather: str | None = None,
    storage: int | None = None,
    observed: Seen | None = None,
) -> Any:
    """Return the storage marginal value (SMV): the value of one more MWh in storage at the start of a stage.

    This is the slope of the storage end value that `sev` returns. For a hydro reservoir it is known as the water value.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    stage : int or time stamp
        The number of the stage, counted from 0, or a time within it. A number equal to the count of stages means the
        end of the study. The stage's own weather and noise are not yet known at its start.
    e_mwh : float or array_like
        The stored energy in MWh. With one storage, give one level or an array of levels. With several, the last axis
        runs over the optimised storages, in the order of ``net.storage``.
    weather : str, optional
        If the weather is a Markov chain, the weather type that was seen last. By default the result is averaged over
        the types.
    storage : int, optional
        The index of one storage in ``net.storage``. `e_mwh` then holds levels of this storage alone, and the other
        storages are at their mean simulated levels.
    observed : dict, optional
        The last observed value of each noise with memory, by name. By default the result is averaged over the values
        that these noises can take.

    Returns
    -------
    float or ndarray
        The marginal value in EUR/MWh, in the same shape as `e_mwh`.
    """
    return _values(net, stage, e_mwh, weather, storage, observed)[1]


def storage_position(problem: Problem, storage: int) -> int:
    labels = Storages.of(problem).labels.tolist()
    if storage not in labels:
        raise InputError(f"storage is {storage!r}. Give the label of one that is optimised: {listing(labels)}.")
    return labels.index(storage)


def checked_levels(problem: Problem, e_mwh: ArrayLike, storages: list[int]) -> np.ndarray:
    """Return `e_mwh` by case, with a column for each of `storages` (by position)."""
    labels = Storages.of(problem).labels[storages].tolist()
    if isinstance(e_mwh, pd.Series | pd.DataFrame) and sorted(e_mwh.axes[-1], key=str) == sorted(labels, key=str):
        e_mwh = e_mwh[labels]  # labelled levels go by their labels
    try:
        level = np.asarray(e_mwh, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"e_mwh is {e_mwh!r}. Give levels in MWh.") from None
    if len(storages) > 1 and level.shape[-1:] != (len(storages),):
        raise InputError(f"e_mwh has the shape {level.shape}. Give a level for each of the {len(storages)} storages.")
    level = level.reshape(-1, len(storages))
    low = Storages.of(problem).min_e_mwh[storages]
    high = Storages.of(problem).max_e_mwh[storages]
    for case, column in np.argwhere(~((level >= low - 1e-9 * high) & (level <= high * (1 + 1e-9))))[:1]:
        raise InputError(
            f"e_mwh is {level[case, column]:g} for storage {Storages.of(problem).labels[storages[column]]}. "
            f"Give a level from {low[column]:g} to {high[column]:g}."
        )
    return level.clip(low, high)


def warn_of_unknown_states(
    net: pandapowerNet, problem: Problem, stage: int, *, given: Collection[str] = (), stacklevel: int
) -> None:
    """Warn that, with no simulation, the states that are not levels stand at their initial values."""
    unknown = [title for title in problem.states.titles if title not in given]
    if unknown and stage > 0 and get_table(net, "res_sdp_summary").get("n_paths", [1])[0] == 0:
        message = (
            f"The run simulated no paths, so {listing(map(repr, unknown))} is taken as it was at the start of the "
            "study. Call run_sdp with n_paths above 0. For dispatch, you can give it in states instead."
        )
        warnings.warn(message, StudyWarning, stacklevel=stacklevel)


def _values(
    net: pandapowerNet, stage: When, e_mwh: ArrayLike, weather: str | None, storage: int | None, observed: Seen | None
) -> tuple:
    saved = load_policy(net)
    problem = saved.problem
    n_storages = len(Storages.of(problem))
    if not n_storages:
        raise InputError(
            "The net has no storage that is optimised, so there is no storage value. Add one with create_storage."
        )
    stage = stage_number(net, problem, stage, problem.n_stages)
    chosen = list(range(n_storages)) if storage is None else [storage_position(problem, storage)]
    level = checked_levels(problem, e_mwh, chosen)
    function = stage_function(saved, stage, weather, observed)
    warn_of_unknown_states(net, problem, stage, stacklevel=4)
    if len(chosen) == n_storages:
        total, marginal = function.storage_values(problem.states, with_levels(problem, saved.mean_states[stage], level))
    else:
        total, marginal = function.values_of_one(problem.states, chosen[0], level[:, 0], saved.mean_states[stage])
    shape = np.shape(e_mwh)
    return total.reshape(shape[:-1] if len(chosen) > 1 else shape)[()], marginal.reshape(shape)[()]


def stage_function(saved: Saved, stage: int, weather: str | None, observed: Seen | None) -> ValueFunction:
    """Return the cost from the start of a stage on, after the weather and the noise that were last seen."""
    functions = saved.policy.functions[stage]
    process = saved.problem.process
    if weather is not None and str(weather) in process.known_weather:
        weather = None  # known weather is part of the stage
    if stage == 0 and weather is None and observed is None:
        return functions[-1]
    weather_weights = process.weather_shares[max(stage - 1, 0)]
    if weather is not None:
        weather_weights = np.eye(len(process.types))[weather_number(saved.problem, weather)]
    return blended(functions, np.kron(weather_weights, class_weights(saved.problem, observed, stacklevel=5)))
