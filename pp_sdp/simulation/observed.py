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
    """A path for each frame, which has a row a stage."""
    frames = list(observed) if isinstance(observed, list | tuple) and len(observed) else [observed]
    weathers, noises = zip(*(read_observed(problem, frame, problem.n_stages) for frame in frames), strict=True)
    return Draws(np.array(weathers), np.array(noises))


def read_observed(problem: Problem, frame: object, n_stages: int) -> tuple[np.ndarray, np.ndarray]:
    """The weather type's number and the noise in each row of `frame`."""
    process = problem.process
    try:
        table = pd.DataFrame(frame).rename(columns=str) if isinstance(frame, pd.DataFrame | pd.Series | dict) else None
    except ValueError:
        table = None
    if table is None or table.columns.has_duplicates:
        raise InputError("observed: give a DataFrame with a row a stage and a column a noise, or a list of them.")
    if len(table) != n_stages:
        raise InputError(f"observed has {len(table)} rows. Give one for each of the {n_stages} stages.")
    needed = [*process.names, *["weather"] * (len(process.types) > 1)]
    if missing := [name for name in needed if name not in table]:
        raise InputError(f"observed has no column {missing[0]!r}. Give the columns {listing(needed)}.")
    if unused := [name for name in table if name not in process.names and not (name == "weather" and process.is_chain)]:
        warnings.warn(f"observed: nothing in the net follows {listing(unused)}.", StudyWarning, stacklevel=4)

    findings = Findings()
    rows = Rows("observed", table, findings, prefix="")
    noise = np.array([rows.numbers(name) for name in process.names]).reshape(-1, n_stages).T
    weather = np.zeros(n_stages, dtype=int)
    if process.is_chain and "weather" in table:
        weather = pd.Index(process.types).get_indexer(texts(table, "weather"))
        rows.fault(weather < 0, "weather", f"unknown weather type. Give one of {listing(process.types)}.")
    findings.stop_on_faults()
    warn_of_cuts(problem, noise, stacklevel=5)
    return weather, noise


def warn_of_cuts(problem: Problem, noise: np.ndarray, stacklevel: int) -> None:
    """`noise` has a row a draw."""
    if names := [problem.process.names[column] for column in problem.drivers.sign_kept if noise[:, column].min() < 0]:
        message = f"observed: {listing(names)} is below 0, which would turn the sign of a power. It is cut at 0."
        warnings.warn(message, StudyWarning, stacklevel=stacklevel)
