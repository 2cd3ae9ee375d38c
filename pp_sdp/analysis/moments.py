"""Find the stage and the regime that a user's arguments name."""

import warnings
from collections.abc import Mapping
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, check_count
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.model.problem import Problem
from pp_sdp.results.reading import time_index

When: TypeAlias = int | str | date | np.datetime64  # a stage's number, or a time within it
Seen: TypeAlias = Mapping[str, float] | pd.Series  # a value for each noise


def stage_number(net: pandapowerNet, problem: Problem, stage: When, last: int) -> int:
    """Return the number of a stage, or of the one in which a time lies.

    The profiles' end gives the number of stages.
    """
    if not isinstance(stage, str | date | np.datetime64):
        return check_count("stage", stage, 0, last)
    start = time_index(net, problem.times[:1])[0]
    end = start + pd.Timedelta(hours=len(problem.times) * problem.step_hours).round("ms")
    time = _in_zone_of(start, stage)
    if not start <= time <= end or (time == end and last < problem.n_stages):
        raise InputError(f"stage is {time}, but the study runs from {start} to {end}. Give a time within that.")
    steps = (time - start) / pd.Timedelta(hours=problem.step_hours)
    return int(problem.stage_of(int(steps + 1e-6)))


def weather_number(problem: Problem, weather: str) -> int:
    types = problem.process.types
    if not problem.process.is_chain:
        raise InputError(f"weather is {weather!r}, but the net's weather is no Markov chain. Leave it out.")
    if str(weather) not in types:
        raise InputError(f"weather is {weather!r}. Give one of {listing(types)}.")
    return types.index(str(weather))


def seen_values(problem: Problem, observed: Seen, needed: list[str], stacklevel: int) -> dict[str, float]:
    """Return the value of each noise that is given, and raise if a `needed` one is missing."""
    if not isinstance(observed, Mapping | pd.Series):
        raise InputError(f"observed is of type {type(observed).__name__}. Give a dict with a number for each noise.")
    names = problem.process.names
    given = {str(name): value for name, value in observed.items()}
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"observed has no {missing[0]!r}. Give a number for each of {listing(needed)}.")
    if unused := [name for name in given if name not in names]:
        warnings.warn(f"observed: nothing in the net follows {listing(unused)}.", StudyWarning, stacklevel=stacklevel)
    return {name: FINITE.check(f"observed: {name}", given[name]) for name in names if name in given}


def class_weights(problem: Problem, observed: Seen | None, stacklevel: int) -> np.ndarray:
    """Return weights on the classes of the noises with memory: where `observed` lies, or else the long-run shares."""
    process = problem.process
    if observed is None:
        return process.class_shares
    if not process.memories:
        raise InputError("observed gives the last values of noises with memory, and the net has none. Leave it out.")
    needed = [process.names[column] for memory in process.memories for column in memory.columns]
    values = seen_values(problem, observed, needed, stacklevel + 1)
    return process.class_weights(np.array([[values.get(name, np.nan) for name in process.names]]))[0]


def _in_zone_of(start: pd.Timestamp, stage: str | date | np.datetime64) -> pd.Timestamp:
    # Only ISO text is taken, since 06.07.2025 could be either month.
    time = pd.to_datetime(stage, format="ISO8601", errors="coerce") if isinstance(stage, str) else pd.Timestamp(stage)
    if time is pd.NaT:
        raise InputError(f"stage is {stage!r}. Give a whole number, or a time such as '2025-06-02 15:00'.")
    if start.tz is None and time.tz is not None:
        raise InputError(f"stage is {time}, but the profiles have no time zone. Give the time without one.")
    if start.tz is None or time.tz is not None:
        return time
    local = time.tz_localize(start.tz, ambiguous="NaT", nonexistent="NaT")
    if local is pd.NaT:
        raise InputError(f"stage is {time}, when the clocks change. Add its offset, such as +01:00.")
    return local
