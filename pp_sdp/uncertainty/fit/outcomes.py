"""Turn past forecasts and what came true into a few joint outcomes."""

import warnings

import numpy as np
import pandas as pd

from pp_sdp.checks import check_count
from pp_sdp.errors import InputError, StudyWarning, listing
from pp_sdp.limits import MAX_OUTCOMES
from pp_sdp.uncertainty.fit.series import axis_from_midnight, common_step, in_rows, on_axis, steps_per_stage
from pp_sdp.uncertainty.memory import lag_correlation

_PLACE = "fit_outcomes"
_SMALL_FORECAST = 0.1  # of the mean size: below it a factor is huge and stands for little energy
_LEAST_STAGES = 20
_NOTABLE_CORRELATION = 0.2  # from stage to stage
_SIGNIFICANT = 3  # standard errors
_TRIES = 30
_ROUNDS = 200
_TOLERANCE = 1e-9


def fit_outcomes(
    forecast: pd.DataFrame | pd.Series,
    actual: pd.DataFrame | pd.Series,
    *,
    n_outcomes: int = 10,
    stage_hours: float = 3,
    seed: int = 0,
) -> pd.DataFrame:
    """Condense historical forecast errors into a few equally likely joint outcomes for `create_discrete_noise`.

    The error of a stage is a factor: the sum of the actual values divided by the sum of the forecast. The outcomes have
    the same means, variances and correlations as these factors. No outcome is negative unless the history has a
    negative factor.

    Outcomes are drawn independently in each stage. For errors that persist from one stage to the next, use `fit_noise`
    instead.

    Parameters
    ----------
    forecast : DataFrame or Series
        The historical forecasts on a DatetimeIndex, with one column per noise, named after it. A Series must have the
        noise's name as its name.
    actual : DataFrame or Series
        The values that occurred, with the same columns and units as `forecast`.
    n_outcomes : int, default 10
        The number of outcomes, which must be greater than the number of noises.
    stage_hours : float, default 3
        The length of a stage in hours, rounded to whole time steps. Give `run_sdp` the same value.
    seed : int, default 0
        The seed of the random choice among the sets of outcomes that fit the history.

    Returns
    -------
    DataFrame
        One row per outcome and one column per noise. The values are factors on the forecast.

    Raises
    ------
    InputError
        If the history is too short, or if no such outcomes are found.

    Warns
    -----
    StudyWarning
        If the errors are correlated from stage to stage, or if stages are left out. A stage is left out if a series has
        a gap in it, or if its forecast is below a tenth of the forecast's mean magnitude.
    """
    forecast = _as_frame("forecast", forecast)
    actual = _as_frame("actual", actual)
    if set(forecast.columns) != set(actual.columns):
        raise InputError(
            f"{_PLACE}: forecast has the columns {list(forecast.columns)} and actual has {list(actual.columns)}. "
            "Give both the names of the noises."
        )
    n_outcomes = check_count(f"{_PLACE}: n_outcomes", n_outcomes, forecast.shape[1] + 1, MAX_OUTCOMES)
    rng = np.random.default_rng(check_count(f"{_PLACE}: seed", seed, 0))
    factors = _stage_factors(forecast, actual, stage_hours, max(_LEAST_STAGES, n_outcomes))
    outcomes = np.tile(factors.mean(axis=0), (n_outcomes, 1))
    if (varying := factors.std(axis=0) > _TOLERANCE).any():
        outcomes[:, varying] = _condense(factors[:, varying], n_outcomes, rng)
    return pd.DataFrame(outcomes[np.argsort(outcomes[:, 0])], columns=forecast.columns)


def _as_frame(name: str, data: pd.DataFrame | pd.Series) -> pd.DataFrame:
    if isinstance(data, pd.Series) and data.name is not None:
        return data.to_frame()
    if not isinstance(data, pd.DataFrame) or data.columns.empty or data.columns.has_duplicates:
        raise InputError(f"{_PLACE}: give {name} as a DataFrame with one column a noise, or a Series named after it.")
    return data


def _stage_factors(forecast: pd.DataFrame, actual: pd.DataFrame, stage_hours: float, needed: int) -> np.ndarray:
    step = common_step(_PLACE, forecast=forecast, actual=actual)
    axis = axis_from_midnight(forecast.index, step)
    width = steps_per_stage(_PLACE, stage_hours, step)

    def sums(name: str, frame: pd.DataFrame) -> np.ndarray:
        columns = [on_axis(f"{_PLACE}: {name}, column {key!r},", frame[key], axis) for key in forecast.columns]
        return np.column_stack([in_rows(column, width).sum(axis=1) for column in columns])

    expected = sums("forecast", forecast)
    came = sums("actual", actual)
    complete = ~np.isnan(expected + came).any(axis=1)
    # Stages before the first complete one and after the last are outside the history, not gaps in it.
    n_gaps = int((np.diff(np.flatnonzero(complete)) - 1).sum())
    expected = expected[complete]
    came = came[complete]
    small = np.abs(expected) * len(expected) <= _SMALL_FORECAST * np.abs(expected).sum(axis=0)
    kept = ~small.any(axis=1)
    reasons = [f"{n_gaps} with gaps"] if n_gaps else []
    reasons += [
        f"{n} with a forecast of {key!r} near 0" for key, n in zip(forecast, small.sum(axis=0), strict=True) if n
    ]
    left_out = f" Stages left out: {', '.join(reasons)}." if reasons else ""
    if kept.sum() < needed:
        raise InputError(
            f"{_PLACE}: too little history: {kept.sum()} stages are usable and {needed} are needed.{left_out} "
            "Give a longer stretch that both forecast and actual cover."
        )
    if reasons:
        warnings.warn(f"{_PLACE}: the outcomes rest on {kept.sum()} stages.{left_out}", StudyWarning, stacklevel=3)
    factors = np.full((len(complete), expected.shape[1]), np.nan)
    factors[np.flatnonzero(complete)[kept]] = came[kept] / expected[kept]
    _warn_of_memory(factors, forecast.columns)
    return came[kept] / expected[kept]


def _warn_of_memory(factors: np.ndarray, names: pd.Index) -> None:
    """`factors` have a row for every stage, with NaN in those that are left out."""
    n_pairs = int(np.count_nonzero(~np.isnan(factors[1:, 0] + factors[:-1, 0])))
    notable = max(_NOTABLE_CORRELATION, _SIGNIFICANT / np.sqrt(max(n_pairs, 1)))
    correlations = {name: lag_correlation(column.round(9)) for name, column in zip(names, factors.T, strict=True)}
    if persistent := [f"{found:.2f} for {name!r}" for name, found in correlations.items() if found > notable]:
        message = (
            f"{_PLACE}: the errors are correlated from stage to stage: {listing(persistent)}. Outcomes are drawn "
            "independently, so a study would expect swings between stages that do not occur, and would miss long runs "
            "of high or low values. Use fit_noise, which keeps the memory."
        )
        warnings.warn(message, StudyWarning, stacklevel=4)


def _condense(factors: np.ndarray, n_outcomes: int, rng: np.random.Generator) -> np.ndarray:
    """Return, of several sets with the right moments, the one nearest to each noise's own distribution."""
    mean = factors.mean(axis=0)
    std = factors.std(axis=0)
    scores = (factors - mean) / std
    correlation = scores.T @ scores / len(scores)
    floor = (np.minimum(factors.min(axis=0), 0) - mean) / std
    bands = np.array([band.mean(axis=0) for band in np.array_split(np.sort(scores, axis=0), n_outcomes)])
    candidates = []
    for _ in range(_TRIES):
        # Stages drawn from the history say which band of one noise goes with which band of another.
        ranks = scores[rng.choice(len(scores), n_outcomes, replace=False)].argsort(axis=0).argsort(axis=0)
        matched = _match_moments(np.take_along_axis(bands, ranks, axis=0), correlation, floor)
        if matched is not None:
            candidates.append(matched)
    if not candidates:
        raise InputError(
            f"{_PLACE}: found no {n_outcomes} outcomes that keep the variances and correlations without a negative "
            "factor. Raise n_outcomes, or look for bad readings."
        )
    best = min(candidates, key=lambda points: ((np.sort(points, axis=0) - bands) ** 2).sum())
    return std * (best - floor) + np.minimum(factors.min(axis=0), 0)


def _match_moments(points: np.ndarray, correlation: np.ndarray, floor: np.ndarray) -> np.ndarray | None:
    """Return points near `points`, none below `floor`, with mean 0 and covariance `correlation`, or else None."""
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(0)))[:, values > _TOLERANCE]
    for _ in range(_ROUNDS):
        # The orthogonal Procrustes problem: the nearest points with that covariance.
        left, _, right = np.linalg.svd((points - points.mean(axis=0)) @ root, full_matrices=False)
        points = np.maximum(np.sqrt(len(points)) * left @ right @ root.T, floor)
        errors = np.r_[points.mean(axis=0), (points.T @ points / len(points) - correlation).ravel()]
        if np.abs(errors).max() < _TOLERANCE:
            return points
    return None
