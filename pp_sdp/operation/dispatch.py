"""One stage, as the policy would run it."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_sdp.analysis.simulation import engine_for
from pp_sdp.analysis.values import checked_levels, weather_number
from pp_sdp.checks import FINITE, check_count
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.methods.linearisation import about_own_dispatch
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.dispatch import result_columns
from pp_sdp.model.problem import Problem
from pp_sdp.policy.settings import ExtraConstraints
from pp_sdp.results.saved import load_policy
from pp_sdp.results.storage_values import with_levels
from pp_sdp.simulation.observed import warn_of_cuts
from pp_sdp.simulation.run import FULL_DISPATCH
from pp_sdp.simulation.statistics import element_table


def dispatch(
    net: pandapowerNet,
    stage: int,
    e_mwh: ArrayLike,
    *,
    observed: Mapping[str, float] | pd.Series | None = None,
    weather: str | None = None,
    extra_constraints: ExtraConstraints | None = None,
) -> dict[str, pd.DataFrame]:
    """Solve one stage under the policy, from given levels. The net is not changed.

    Under ``"linear_ac"`` the stage is made linear anew, about the AC power flow of its own dispatch.

    Parameters
    ----------
    net : pandapowerNet
        After `run_sdp`.
    stage : int
        From 0 to the last stage.
    e_mwh : float or array
        The level at the stage's start, MWh: one for each storage that is optimised, in the order of ``net.storage``.
    observed : dict or Series, optional
        The value of each noise in this stage. By default each takes its mean under the stage's weather.
    weather : str, optional
        This stage's weather type. Needed under a Markov chain.
    extra_constraints : function(model, net), optional
        Those of the run. Needed only if the net was solved by another Python process.

    Returns
    -------
    dict of DataFrame
        By element, such as ``"bus"``: the stage's rows of its ``res_sdp_`` table, without the quantiles.
    """
    saved = load_policy(net)
    problem = saved.problem
    check_count("stage", stage, 0, problem.n_stages - 1)
    state = with_levels(problem, saved.mean_states[stage], start_levels(problem, e_mwh)[None])
    type_number = stage_weather(problem, stage, weather)
    noise = mean_noise(problem, stage, type_number) if observed is None else _noise(problem, observed)
    future = saved.policy.future(stage, type_number)
    with engine_for(net, saved, extra_constraints=extra_constraints) as engine:
        if saved.settings.is_ac:
            engine = about_own_dispatch(engine, stage, noise, state, future)
        solved = engine.solve(stage, noise, state, future, FULL_DISPATCH)
    tables = {}
    for element, columns in result_columns(problem).items():
        values = {name: column.read(solved.dispatch) for name, column in columns.items()}
        tables[element] = element_table(problem, element, problem.steps(stage), values)
    return tables


def start_levels(problem: Problem, e_mwh: ArrayLike) -> np.ndarray:
    """One level for each storage."""
    n = len(Storages.of(problem))
    if not n:
        return np.empty(0)
    levels = checked_levels(problem, e_mwh, list(range(n)))
    if len(levels) != 1:
        raise InputError(f"e_mwh holds {levels.size} levels. Give one for each storage that is optimised: {n}.")
    return levels[0]


def stage_weather(problem: Problem, stage: int, weather: str | None) -> int:
    """The number of a stage's weather type, which must be given where there is a choice."""
    process = problem.process
    if weather is None and len(process.types) > 1:
        raise InputError(f"The net's weather is a Markov chain. Give weather as one of {listing(process.types)}.")
    if weather is not None and process.known_weather:
        if str(weather) != (known := process.known_weather[stage]):
            raise InputError(f"weather is {weather!r}, but the net has {known!r} in stage {stage}. Leave it out.")
        return 0
    return 0 if weather is None else weather_number(problem, weather)


def mean_noise(problem: Problem, stage: int, weather: int) -> np.ndarray:
    """One draw, with each noise at its mean."""
    return problem.process.noise[stage][weather].outcomes.mean[None]


def _noise(problem: Problem, observed: Mapping[str, float] | pd.Series) -> np.ndarray:
    names = problem.process.names
    if not isinstance(observed, Mapping | pd.Series):
        raise InputError(f"observed is of type {type(observed).__name__}. Give a dict with a number for each noise.")
    given = {str(name): value for name, value in observed.items()}
    if missing := [name for name in names if name not in given]:
        raise InputError(f"observed has no {missing[0]!r}. Give a number for each of {listing(names)}.")
    if unused := [name for name in given if name not in names]:
        warnings.warn(f"observed: nothing in the net follows {listing(unused)}.", StudyWarning, stacklevel=3)
    noise = np.array([[FINITE.check(f"observed: {name}", given[name]) for name in names]])
    warn_of_cuts(problem, noise, stacklevel=4)
    return noise
