"""Turn observed noise and weather into paths."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_sdp.convert.reader import Findings, Rows
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.inputs.tables import texts
from pp_sdp.model.problem import Problem
from pp_sdp.uncertainty.process import Draws

Observed: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]


def observed_draws(problem: Problem, observed: Observed) -> Draws:
    """Return a path for each frame, which has a row a stage or a row a step."""
    frames = list(observed) if isinstance(observed, list | tuple) and len(observed) else [observed]
    weathers, noises = zip(*(_read_path(problem, frame) for frame in frames), strict=True)
    if all(len(noise) == problem.n_stages for noise in noises):
        return Draws(np.array(weathers), np.array(noises))
    stage = problem.stage_of(np.arange(len(problem.times)))
    by_step = [noise[stage] if len(noise) == problem.n_stages else noise for noise in noises]
    return Draws(np.array(weathers), np.array(by_step), problem.stage_edges)


def observed_table(frame: object) -> pd.DataFrame:
    try:
        table = pd.DataFrame(frame).rename(columns=str) if isinstance(frame, pd.DataFrame | pd.Series | dict) else None
    except ValueError:
        table = None
    if table is None or table.columns.has_duplicates:
        raise InputError("observed: give a DataFrame with a row a stage or a step, and a column a noise.")
    return table


def observed_noise(problem: Problem, table: pd.DataFrame, stacklevel: int) -> np.ndarray:
    """Return the checked noise, by row and name."""
    process = problem.process
    if missing := [name for name in process.names if name not in table]:
        raise InputError(f"observed has no column {missing[0]!r}. Give the columns {listing(process.names)}.")
    if unused := [name for name in table if name not in process.names and not (name == "weather" and process.is_chain)]:
        warnings.warn(f"observed: nothing in the net follows {listing(unused)}.", StudyWarning, stacklevel=stacklevel)
    findings = Findings()
    rows = Rows("observed", table, findings, prefix="")
    noise = np.array([rows.numbers(name) for name in process.names]).reshape(-1, len(table)).T
    findings.stop_on_faults()
    warn_if_clipped(problem, noise, stacklevel + 1)
    return noise


def own_rows(problem: Problem, table: pd.DataFrame, stages: np.ndarray) -> pd.DataFrame:
    """Return a row for each of some `stages`, or of their steps. Time stamps pick them, if they fall in that time."""
    edges = problem.stage_edges[np.r_[stages, stages[-1] + 1]]
    steps = np.arange(edges[0], edges[-1])
    has_zone = pd.Timestamp(problem.times[0]).tz is not None
    times = pd.to_datetime([problem.times[step] for step in steps], format="ISO8601", utc=has_zone)
    fault = f"observed has {len(table)} rows"
    if isinstance(table.index, pd.DatetimeIndex) and has_zone != (table.index.tz is not None):
        fault += ", and only one of it and the profiles has a time zone"
    elif isinstance(table.index, pd.DatetimeIndex):
        end = times[-1] + pd.Timedelta(hours=problem.step_hours)
        within = table[(table.index >= times[0]) & (table.index < end)].sort_index()
        for wanted in (times, times[edges[:-1] - edges[0]]):
            if len(within) == len(wanted) and (within.index == wanted).all():
                return within
        if len(within):
            return _despite_other_stamps(table, within.index, times, len(stages))
        fault += f", and none from {problem.times[steps[0]]} on in the time that is solved"
    if len(table) not in (len(stages), len(steps)):
        or_steps = f", or for each of the {len(steps)} steps" if len(steps) > len(stages) else ""
        each_stage = f"each of the {len(stages)} stages" if len(stages) > 1 else "the stage"
        raise InputError(f"{fault}. Give one for {each_stage}{or_steps}.")
    return table


def _despite_other_stamps(
    table: pd.DataFrame, within: pd.Index, times: pd.DatetimeIndex, n_stages: int
) -> pd.DataFrame:
    missing = times[~times.isin(within)]
    fault = f"it has no row for {missing[0]}" if len(missing) else "it has rows between the study's steps"
    fault = f"observed overlaps the time that is solved, but {fault}"
    if len(table) != n_stages:
        raise InputError(f"{fault}. Cover every step, and resample to the study's steps.")
    warnings.warn(f"{fault}. Its rows are taken in their order, one for each stage.", StudyWarning, stacklevel=2)
    return table


def _read_path(problem: Problem, frame: object) -> tuple[np.ndarray, np.ndarray]:
    """Return the weather type's number in each stage, and the noise in each row of `frame`."""
    table = own_rows(problem, observed_table(frame), np.arange(problem.n_stages))
    return _weather(problem, table), observed_noise(problem, table, stacklevel=7)


def _weather(problem: Problem, table: pd.DataFrame) -> np.ndarray:
    types = problem.process.types
    if len(types) > 1 and "weather" not in table:
        raise InputError(f"observed has no column 'weather'. Give each row's type, as one of {listing(types)}.")
    if not problem.process.is_chain or "weather" not in table:
        return np.zeros(problem.n_stages, dtype=int)
    findings = Findings()
    rows = Rows("observed", table, findings, prefix="")
    weather = pd.Index(types).get_indexer(texts(table, "weather"))
    rows.fault(weather < 0, "weather", f"unknown weather type. Give one of {listing(types)}.")
    if len(table) > problem.n_stages:
        by_stage = weather[problem.stage_edges[:-1]]
        changes = weather != np.repeat(by_stage, np.diff(problem.stage_edges))
        rows.fault(changes, "weather", "the type changes within a stage. Give each stage one type.")
        weather = by_stage
    findings.stop_on_faults()
    return weather


def warn_if_clipped(problem: Problem, noise: np.ndarray, stacklevel: int) -> None:
    """Warn if a negative factor on a power is clipped to 0. `noise` has a row a draw."""
    if names := [problem.process.names[column] for column in problem.drivers.sign_kept if noise[:, column].min() < 0]:
        message = f"observed: {listing(names)} is below 0, which would turn the sign of a power. It is cut at 0."
        warnings.warn(message, StudyWarning, stacklevel=stacklevel)
