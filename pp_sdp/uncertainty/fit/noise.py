"""Fit a forecast's errors as a noise with memory."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.uncertainty.fit.series import HOUR, axis_from_midnight, common_step, in_rows, on_axis, steps_per_stage
from pp_sdp.uncertainty.memory import fitted_persistence

LEAST_STAGES = 30
_NOTABLE_GAPS = 0.1  # of the stages


@dataclass(frozen=True, eq=False, repr=False)
class NoiseFit:
    """This is a noise with memory that was fitted to forecast errors, as returned by `fit_noise`.

    Print it for a summary, or draw it with `plot_noise_fit`.

    Attributes
    ----------
    name : str
        The name of the noise.
    additive : bool
        True if the errors are differences, ``actual - forecast``, in the input's unit. False if they are factors,
        ``actual / forecast``.
    stage_hours : float
        The length of a stage, in hours.
    errors : Series
        The error of each stage, indexed by the start of the stage. NaN marks a gap. The noise has the same distribution
        as these errors.
    persistence : float
        The correlation of the errors from one stage to the next. It is computed from their normal scores, that is,
        after mapping the errors by rank to a standard normal distribution.
    """

    name: str
    additive: bool
    stage_hours: float
    errors: pd.Series
    persistence: float

    @property
    def mean(self) -> float:
        """Return the mean of the errors."""
        return float(self.errors.mean())

    @property
    def std(self) -> float:
        """Return the standard deviation of the errors."""
        return float(self.errors.std(ddof=0))

    @property
    def correlation(self) -> float:
        """Return the persistence at a lag of one hour, which is the ``correlation`` that `create_ar_noise` takes."""
        return float(self.persistence ** (1 / self.stage_hours))

    def observe(self, forecast: pd.Series, actual: pd.Series) -> pd.DataFrame:
        """Compute the forecast errors of another period, for `simulate` and `compare` to replay as ``observed``.

        Parameters
        ----------
        forecast : Series
            The forecast for that period, on an evenly spaced DatetimeIndex.
        actual : Series
            The values that occurred, in the same unit and at the same step length as `forecast`.

        Returns
        -------
        DataFrame
            One row per time step that both series cover, and one column with the name of the noise. NaN marks a gap.
        """
        steps = _side_by_side("observe", forecast, actual, self.additive)
        return _error(steps["forecast"], steps["actual"], self.additive).to_frame(self.name)

    def __repr__(self) -> str:
        kind = "actual - forecast" if self.additive else "actual / forecast"
        low, high = self.errors.quantile([0.01, 0.99])
        return (
            f"Noise {self.name!r}: {kind}, from {self.errors.count():,} stages of {self.stage_hours:g} h\n"
            f"Mean {self.mean:.4g}, standard deviation {self.std:.4g}\n"
            f"From {self.errors.min():.4g} to {self.errors.max():.4g}, and in 98% of the stages from {low:.4g} to "
            f"{high:.4g}\n"
            f"Correlation {self.persistence:.3f} from stage to stage, or {self.correlation:.4f} over an hour"
        )


def fit_errors(name: str, forecast: pd.Series, actual: pd.Series, additive: bool, stage_hours: float) -> NoiseFit:
    """Stages run from midnight. One with a gap in either series is left out."""
    place = "fit_noise"
    steps = _side_by_side(place, forecast, actual, additive)
    step = common_step(place, forecast=forecast, actual=actual)
    width = steps_per_stage(place, stage_hours, step)
    steps = steps.reindex(axis_from_midnight(steps.index, step))
    means = [pd.Series(in_rows(steps[side].to_numpy(), width).mean(axis=1), steps.index[::width]) for side in steps]
    errors = _error(means[0], means[1], additive)
    n_pairs = (errors + errors.shift()).count()
    if n_pairs < LEAST_STAGES - 1:
        raise InputError(
            f"{place}: too little history: {errors.count()} stages of {width * step / HOUR:g} h are complete, "
            f"{n_pairs} of them right after another, and {LEAST_STAGES - 1} such are needed. Give a longer stretch "
            "that both forecast and actual cover."
        )
    errors = errors.loc[errors.first_valid_index() : errors.last_valid_index()].rename(name)
    if errors.isna().mean() > _NOTABLE_GAPS:
        message = f"{place}: {errors.isna().sum():,} of {len(errors):,} stages have gaps, and are left out."
        warnings.warn(message, StudyWarning, stacklevel=3)
    return NoiseFit(name, additive, width * step / HOUR, errors, fitted_persistence(errors.to_numpy()))


def _side_by_side(place: str, forecast: pd.Series, actual: pd.Series, additive: bool) -> pd.DataFrame:
    """Put the two series on even steps, from the first that both have to the last."""
    given = {"forecast": forecast, "actual": actual}
    for side, series in given.items():
        if not isinstance(series, pd.Series):
            raise InputError(f"{place}: {side} is of type {type(series).__name__}. Give a Series on a time index.")
    step = common_step(place, **given)
    axis = axis_from_midnight(forecast.index, step)
    steps = pd.DataFrame({side: on_axis(f"{place}: {side}", series, axis) for side, series in given.items()}, axis)
    both = steps.dropna()
    if both.empty:
        raise InputError(
            f"{place}: forecast and actual do not overlap: the first runs from {forecast.index.min()} to "
            f"{forecast.index.max()}, and the second from {actual.index.min()} to {actual.index.max()}, with no step "
            "in which both have a number. Give both for the same stretch of time."
        )
    if not additive:
        _check_factors_exist(place, both["forecast"])
    return steps.loc[both.index[0] : both.index[-1]]


def _check_factors_exist(place: str, forecast: pd.Series) -> None:
    is_off = forecast * np.sign(forecast.median()) <= 0
    if is_off.any():
        time = forecast.index[is_off][0]
        fault = "0" if forecast[time] == 0 else f"{forecast[time]:g}, across 0 from its other values,"
        raise InputError(
            f"{place}: forecast is {fault} at {time}, so actual / forecast has no meaning. Give additive=True to "
            "fit_noise and to link, or set such steps to NaN to leave them out."
        )


def _error(forecast: pd.Series, actual: pd.Series, additive: bool) -> pd.Series:
    return actual - forecast if additive else actual / forecast
