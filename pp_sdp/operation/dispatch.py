"""Dispatch one stage as the policy would."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.moments import Seen, When, seen_values, stage_number, weather_number
from pp_sdp.analysis.observed import observed_noise, observed_table, own_rows, warn_if_clipped
from pp_sdp.analysis.simulation import engine_for
from pp_sdp.analysis.values import checked_levels, warn_of_unknown_states
from pp_sdp.checks import Range
from pp_sdp.errors import InputError, listing
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.tariff import Tariffs
from pp_sdp.model.dispatch import Output, result_columns
from pp_sdp.model.problem import Problem
from pp_sdp.policy.function import ValueFunction
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.results.elements import element_table
from pp_sdp.results.storage_values import with_levels
from pp_sdp.saved.policy import Saved, load_policy
from pp_sdp.solver.request import Request
from pp_sdp.study.ac.linearisation import about_own_dispatch


def dispatch(
    net: pandapowerNet,
    stage: When,
    e_mwh: ArrayLike,
    *,
    observed: Seen | pd.DataFrame | None = None,
    weather: str | None = None,
    states: Mapping[str, float] | pd.Series | None = None,
    extra_constraints: ExtraConstraints | None = None,
) -> dict[str, pd.DataFrame]:
    """Compute the optimal dispatch of one stage from given storage levels, using the policy's storage values.

    Use this in daily operation, when the actual levels and the values of the noises are known. With the ``"linear_ac"``
    formulation, the network is linearised again around the AC power flow of this dispatch.

    The prices are this stage's own, with stored energy valued as the policy values it. No earlier stage is known here,
    so where a storage holds exactly what the stage needs they can differ from those of `run_sdp` and `simulate`.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_sdp` has solved. It is not changed.
    stage : int or time stamp
        The number of the stage, counted from 0, or a time within it.
    e_mwh : float or array_like
        The level of each optimised storage at the start of the stage, in MWh, in the order of ``net.storage``.
    observed : dict, Series or DataFrame, optional
        The value of each noise in this stage, by name, or a frame with one row per time step of the stage. By default
        each noise takes its mean under the stage's weather. The value of a noise with memory also affects what the
        policy expects in later stages.
    weather : str, optional
        The weather type in this stage. It is required if the weather is a Markov chain.
    states : dict or Series, optional
        The values at the start of the stage of any states other than the storage levels, such as a tariff's peak so
        far. Use their names in ``net.res_sdp_state``. A state that is left out takes its mean simulated value.
        In stage 0 the peak so far is the ``peak_so_far_mw`` of `create_tariff`, and a higher one is refused.
    extra_constraints : callable, optional
        The function that was given to `run_sdp` as `extra_constraints`. A saved net cannot hold a function, so pass it
        again if the net was solved in another Python process.

    Returns
    -------
    dict of DataFrame
        One table per element type, under keys such as ``"bus"`` and ``"storage"``. Each covers the time steps of this
        stage, and has the columns of the matching ``res_sdp_*`` table except the quantiles.

    Raises
    ------
    InputError
        If the net has not been solved or has changed since it was solved, or if a level is outside its limits.
    SolveError
        If the stage has no optimal dispatch.
    """
    saved = load_policy(net)
    problem = saved.problem
    stage = stage_number(net, problem, stage, problem.n_stages - 1)
    given = {} if states is None else states
    state = with_levels(problem, saved.mean_states[stage], start_levels(problem, e_mwh)[None])
    _set_other_states(problem, state[0], given)
    if stage == 0:
        _check_first_peaks(problem, state[0])
    warn_of_unknown_states(net, problem, stage, given=given.keys(), stacklevel=3)
    type_number = stage_weather(problem, stage, weather)
    noise = problem.process.mean(stage, type_number)[None] if observed is None else _noise(problem, stage, observed)
    future = stage_future(saved, stage, type_number, problem.process.class_weights(noise)[0])
    with engine_for(net, saved, extra_constraints=extra_constraints) as engine:
        if saved.settings.is_ac:
            engine = about_own_dispatch(engine, stage, noise, state, future)
        solved = engine.solve(stage, noise, state, future, Request(Output.DISPATCH))
    tables = {}
    for element, columns in result_columns(problem).items():
        values = {name: column.read(solved.dispatch) for name, column in columns.items()}
        tables[element] = element_table(problem, element, problem.steps(stage), values)
    return tables


def start_levels(problem: Problem, e_mwh: ArrayLike) -> np.ndarray:
    """Return one level for each storage."""
    n = len(Storages.of(problem))
    if not n:
        return np.empty(0)
    levels = checked_levels(problem, e_mwh, list(range(n)))
    if len(levels) != 1:
        raise InputError(f"e_mwh holds {levels.size} levels. Give one for each storage that is optimised: {n}.")
    return levels[0]


def _set_other_states(problem: Problem, state: np.ndarray, given: Mapping[str, float] | pd.Series) -> None:
    states = problem.states
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"states is of type {type(given).__name__}. Give a dict with a number for each state.")
    places = dict(zip(states.titles, states.others, strict=True))
    for name, value in given.items():
        if name not in places:
            choice = f"Give one of {listing(map(repr, places))}" if places else "Leave it out"
            raise InputError(f"states: the study has no state {name!r}. {choice}.")
        low, high = states.lower[places[name]], states.ceiling[places[name]]
        rounding = 1e-9 * states.span[places[name]]
        wording = f"a number from {low:g} to {high:g}" if np.isfinite(high) else f"a number of at least {low:g}"
        span = Range(wording, low - rounding, high + rounding)
        state[places[name]] = np.clip(span.check(f"states: {name}", value), low, high)


def _check_first_peaks(problem: Problem, state: np.ndarray) -> None:
    """Stage 0 starts a period, and so forgets the peak that it is handed."""
    tariffs = Tariffs.of(problem)
    given_mw = state[problem.states.part("peak_mw")]
    so_far_mw = tariffs.least_peak_mw.scale[tariffs.has_peak]
    for label, given, so_far in zip(tariffs.labels[tariffs.has_peak], given_mw, so_far_mw, strict=True):
        if given > so_far:
            raise InputError(
                f"states: peak_mw of ext_grid {label} is {given:g}, but stage 0 starts from the tariff's "
                f"peak_so_far_mw, which is {so_far:g}. Give create_tariff that peak and call run_sdp again, or leave "
                "it out if a new period starts."
            )


def stage_weather(problem: Problem, stage: int, weather: str | None) -> int:
    """Return the number of a stage's weather type, which must be given where there is a choice."""
    process = problem.process
    if weather is None and len(process.types) > 1:
        raise InputError(f"The net's weather is a Markov chain. Give weather as one of {listing(process.types)}.")
    if weather is not None and process.known_weather:
        if str(weather) != (known := process.known_weather[stage]):
            raise InputError(f"weather is {weather!r}, but the net has {known!r} in stage {stage}. Leave it out.")
        return 0
    return 0 if weather is None else weather_number(problem, weather)


def stage_future(saved: Saved, stage: int, weather: int, class_weights: np.ndarray) -> ValueFunction:
    """Return what the state at the end of a stage costs, after that stage's weather and noise."""
    n_types = len(saved.problem.process.types)
    return saved.policy.future_between(stage, np.kron(np.eye(n_types)[weather], class_weights))


def _noise(problem: Problem, stage: int, observed: Seen | pd.DataFrame) -> np.ndarray:
    """Return the noise of one case: by name, or by step and name."""
    names = list(problem.process.names)
    if not isinstance(observed, pd.DataFrame):
        noise = np.array([list(seen_values(problem, observed, names, stacklevel=4).values())])
        warn_if_clipped(problem, noise, stacklevel=4)
        return noise
    table = own_rows(problem, observed_table(observed), np.array([stage]))
    return observed_noise(problem, table, stacklevel=4)[None]
