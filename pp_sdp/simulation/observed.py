"""Observed noise and weather as paths."""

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
    """A path for each frame, which has a row a stage or a row a step."""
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
    """By row and name."""
    process = problem.process
    if missing := [name for name in process.names if name not in table]:
        raise InputError(f"observed has no column {missing[0]!r}. Give the columns {listing(process.names)}.")
    if unused := [name for name in table if name not in process.names and not (name == "weather" and process.is_chain)]:
        warnings.warn(f"observed: nothing in the net follows {listing(unused)}.", StudyWarning, stacklevel=stacklevel)
    findings = Findings()
    rows = Rows("observed", table, findings, prefix="")
    noise = np.array([rows.numbers(name) for name in process.names]).reshape(-1, len(table)).T
    findings.stop_on_faults()
    warn_of_cuts(problem, noise, stacklevel + 1)
    return noise


def own_times(problem: Problem, table: pd.DataFrame, steps: np.ndarray) -> pd.DataFrame:
    """The rows of `steps`, if the table has time stamps and covers them. Any other table goes by position."""
    if not isinstance(table.index, pd.DatetimeIndex) or table.index.has_duplicates:
        return table
    has_zone = pd.Timestamp(problem.times[0]).tz is not None
    if has_zone != (table.index.tz is not None):
        return table
    times = pd.to_datetime([problem.times[step] for step in steps], format="ISO8601", utc=has_zone)
    rows = table.index.get_indexer(times)
    return table if (rows < 0).any() else table.iloc[rows]


def _read_path(problem: Problem, frame: object) -> tuple[np.ndarray, np.ndarray]:
    """The weather type's number in each stage, and the noise in each row of `frame`."""
    n_steps = len(problem.times)
    table = own_times(problem, observed_table(frame), np.arange(n_steps))
    if len(table) not in (problem.n_stages, n_steps):
        or_steps = f", or for each of the {n_steps} steps" if n_steps > problem.n_stages else ""
        raise InputError(
            f"observed has {len(table)} rows. Give one for each of the {problem.n_stages} stages{or_steps}."
        )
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


def warn_of_cuts(problem: Problem, noise: np.ndarray, stacklevel: int) -> None:
    """`noise` has a row a draw."""
    if names := [problem.process.names[column] for column in problem.drivers.sign_kept if noise[:, column].min() < 0]:
        message = f"observed: {listing(names)} is below 0, which would turn the sign of a power. It is cut at 0."
        warnings.warn(message, StudyWarning, stacklevel=stacklevel)
