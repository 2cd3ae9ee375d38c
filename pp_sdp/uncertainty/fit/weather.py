"""Fit weather types, their clearness and their transitions to measured PV output or irradiance."""

import warnings
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from pp_sdp.checks import POSITIVE, check_count, check_name
from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.uncertainty.fit.clearness import StageHistory, by_stage
from pp_sdp.uncertainty.fit.hidden_chain import HiddenChain, fit_chain
from pp_sdp.uncertainty.fit.series import in_rows

_NAMES = {1: ["any"], 2: ["sunny", "overcast"], 3: ["sunny", "partly cloudy", "overcast"]}
_PERIODS_PER_TYPE = 10
_TOP_QUANTILE = 0.99
_PLAUSIBLE_TOP = (0.3, 2.5)
_NOTABLE_MISSING_SHARE = 0.1
_NOTABLE_ENERGY_PERCENT = 5


@dataclass(frozen=True, eq=False)
class WeatherFit:
    """This is a weather model for PV output, as returned by `fit_weather`.

    The output is modelled as `scale` times the clear-sky output times a random clearness index, whose distribution
    depends on the weather type. Print the fit for a summary, draw it with `plot_weather_fit`, or apply it to a net with
    `set_fitted_weather`.

    Attributes
    ----------
    types : DataFrame
        One row per weather type, with the brightest first. ``mean`` and ``std`` describe the beta distribution of its
        clearness index, and ``share`` is the long-run share of periods that have this type.
    transitions : DataFrame
        The transition probabilities. ``transitions.loc[now, next]`` is the probability that a period of type ``now`` is
        followed by one of type ``next``.
    scale : float
        The factor on the clear-sky output, at least 1, that keeps the clearness index between 0 and 1.
        `set_fitted_weather` applies it to the PV plants.
    stage_hours : float
        The length of a stage, in hours.
    hours : float
        The length of a weather period, in hours.
    screening : DataFrame
        One row for each reason why stages were dropped or clipped before fitting. It gives the ``action`` taken, the
        number of ``stages`` affected, and ``energy_percent``, the share of the measured energy that was left out.
    energy_error_percent : float
        The percentage by which the model's long-run energy exceeds the measured energy, for the same clear-sky output.
    stages : DataFrame
        One row per stage that was used in the fit. It gives the ``clearness`` index, the stage's ``weight`` (its share
        of the clear-sky energy), and the most likely ``weather`` type given the whole history.
    """

    types: pd.DataFrame
    transitions: pd.DataFrame
    scale: float
    stage_hours: float
    hours: float
    screening: pd.DataFrame
    energy_error_percent: float
    stages: pd.DataFrame = field(repr=False)
    _brightest: float = field(repr=False)

    def __str__(self) -> str:
        return (
            f"Weather fitted to {len(self.stages):,} stages of {self.stage_hours:g} h, in periods of {self.hours:g} h\n"
            f"Scale {self.scale:.3f}, energy error {self.energy_error_percent:+.1f}%\n\n"
            f"{self.types.round(3)}\n\n{self.transitions.round(3)}\n\n{self.screening.round(2).to_string()}"
        )

    def observe(
        self,
        measured: pd.Series,
        clear_sky: pd.Series,
        *,
        stamps: Literal["start", "end"] = "start",
        noise: str = "clearness",
        tell: Literal["period", "stage", "hindsight"] = "period",
    ) -> pd.DataFrame:
        """Convert PV measurements into a path that `simulate` and `compare` can replay as ``observed``.

        Parameters
        ----------
        measured : Series
            The mean PV output or irradiance during each time step, in the same unit as `clear_sky`. Only the time steps
            of `clear_sky` are used.
        clear_sky : Series
            The study's clear-sky profile, not multiplied by `scale`. The stages and weather periods run from its first
            time step to its last.
        stamps : {"start", "end"}, default "start"
            Whether a time stamp of `measured` marks the start or the end of its time step.
        noise : str, default "clearness"
            The name of the noise that holds the clearness index. The result has a column of this name.
        tell : {"period", "stage", "hindsight"}, default "period"
            Which measurements are used to infer the most likely weather type.

            - ``"period"`` uses those up to and including the first stage of the period. For a day that starts in the
              dark at midnight, only earlier days then count.
            - ``"stage"`` uses those up to and including the current stage, so the type may change within a period.
            - ``"hindsight"`` uses all measurements, including later ones. This represents a perfect forecast of the
              weather type.

        Returns
        -------
        DataFrame
            One row per stage, indexed by its start, with the clearness index (from 0 to 1) and the ``weather`` type. A
            stage at night or without measurements gets the mean clearness index of its weather type.
        """
        place = "WeatherFit.observe"
        if tell not in ("period", "stage", "hindsight"):
            raise InputError(f"{place}: tell is {tell!r}. Give 'period', 'stage' or 'hindsight'.")
        if check_name(f"{place}: noise", noise) == "weather":
            raise InputError(
                f"{place}: the name 'weather' is reserved for the weather type. Give the noise another name."
            )
        history = by_stage(
            place, measured, clear_sky, stage_hours=self.stage_hours, stamps=stamps, brightest=self._brightest
        )
        if not np.isclose(history.hours, self.stage_hours):
            raise InputError(f"{place}: these steps do not make up a stage of {self.stage_hours:g} h. Resample them.")
        clearness = (history.ratio / self.scale).clip(0, 1)
        width = round(self.hours / self.stage_hours)
        evidence = in_rows(np.where(history.usable, clearness, np.nan), width)
        chain = HiddenChain(self.types["mean"].to_numpy(), self.types["std"].to_numpy(), self.transitions.to_numpy())
        if tell == "stage":
            told = chain.known_so_far(evidence).argmax(axis=-1).ravel()
        elif tell == "period":
            told = chain.known_so_far(evidence)[:, 0].argmax(axis=-1).repeat(width)
        else:
            told = chain.in_hindsight(evidence)[0].argmax(axis=-1).repeat(width)
        told = told[: len(clearness)]
        _warn_of_replay_losses(place, history, self.scale)
        filled = np.where(np.isnan(clearness), chain.mean[told], clearness)
        return pd.DataFrame({noise: filled, "weather": self.types.index[told]}, history.times)


def fit_weather(
    measured: pd.Series,
    clear_sky: pd.Series,
    *,
    n_types: int = 3,
    stage_hours: float = 3,
    hours: float = 24,
    stamps: Literal["start", "end"] = "start",
) -> WeatherFit:
    """Fit a weather model for PV output to a history of measurements.

    The model describes the clearness index, which is the measured output relative to the clear-sky output. It consists
    of a few weather types, a beta distribution of the index for each type, and the probabilities of moving from one
    type to another. The types are fitted as the states of a hidden Markov chain. Each stage and period is weighted by
    its clear-sky energy, so that the model reproduces the measured energy.

    Parameters
    ----------
    measured : Series
        The mean PV output or irradiance during each time step, in the same unit as `clear_sky`. To match
        `clear_sky_profile`, give output per unit of rated power, or irradiance in kW/m2. Gaps may be NaN or missing
        rows.
    clear_sky : Series
        The same quantity under a clear sky, for example from `clear_sky_profile`. Its time stamps must mark the start
        of each time step.
    n_types : int, default 3
        The number of weather types. With 1, the stages are independent of each other.
    stage_hours : float, default 3
        The length of a stage in hours, rounded to whole time steps. Give `run_sdp` the same value.
    hours : float, default 24
        The length of a weather period in hours. It must be a whole number of stages. The periods are counted from
        midnight of the first day.
    stamps : {"start", "end"}, default "start"
        Whether a time stamp of `measured` marks the start or the end of its time step.

    Returns
    -------
    WeatherFit
        The fitted model. Apply it to a net with `set_fitted_weather`.

    Raises
    ------
    InputError
        If the history is too short for the number of types, or if the two series appear to be in different units.

    Warns
    -----
    StudyWarning
        If many measurements are missing, the model misses the measured energy, or the types are hard to distinguish.
    """
    place = "fit_weather"
    n_types = check_count(f"{place}: n_types", n_types, 1)
    hours = POSITIVE.check(f"{place}: hours", hours)
    history = by_stage(place, measured, clear_sky, stage_hours=stage_hours, stamps=stamps)
    width = round(hours / history.hours)
    if not np.isclose(width * history.hours, hours):
        raise InputError(f"{place}: hours is {hours:g}. Give a whole number of stages of {history.hours:g} h.")
    usable = history.usable
    lit = np.nansum(in_rows(usable, width), axis=1) > 0
    if lit.sum() < _PERIODS_PER_TYPE * n_types:
        raise InputError(
            f"{place}: too little history: {lit.sum()} periods of {hours:g} h have measured daylight, and "
            f"n_types={n_types} needs {_PERIODS_PER_TYPE * n_types}. Give more history or fewer types."
        )

    scale = _scale(history.ratio[usable], history.clear_sky[usable])
    clearness = np.where(usable, (history.ratio / scale).clip(0, 1), np.nan)
    weights = history.clear_sky / history.clear_sky[usable].sum()
    by_period = in_rows(clearness, width)
    chain, settled = fit_chain(by_period, in_rows(weights, width), n_types)
    membership = chain.in_hindsight(by_period)[0]
    names = pd.Index(_NAMES.get(n_types, [f"type {number + 1}" for number in range(n_types)]))
    likeliest = names[membership.argmax(axis=1).repeat(width)[: len(clearness)]]
    modelled = scale * (chain.shares @ chain.mean) * history.clear_sky.sum()
    fit = WeatherFit(
        types=pd.DataFrame({"mean": chain.mean, "std": chain.std, "share": chain.shares}, names),
        transitions=pd.DataFrame(chain.transitions, names.rename("now"), names.rename("next")),
        scale=scale,
        stage_hours=history.hours,
        hours=hours,
        screening=_screening(history, scale),
        energy_error_percent=float(100 * (modelled / history.measured.sum() - 1)),
        stages=pd.DataFrame({"clearness": clearness, "weight": weights, "weather": likeliest}, history.times)[usable],
        _brightest=float(pd.to_numeric(clear_sky).max()),
    )
    for doubt in _doubts(fit, history, settled):
        warnings.warn(f"{place}: {doubt}", StudyWarning, stacklevel=2)
    return fit


def _scale(ratios: np.ndarray, weights: np.ndarray) -> float:
    """Return the ratio that nearly all clear-sky energy stays under, or 1.

    The very highest would follow one bad reading.
    """
    order = np.argsort(ratios)
    top = ratios[order][np.searchsorted(weights[order].cumsum(), _TOP_QUANTILE * weights.sum())]
    if not _PLAUSIBLE_TOP[0] <= top <= _PLAUSIBLE_TOP[1]:
        raise InputError(
            f"fit_weather: the brightest stages measure {top:.3g} times the clear sky. Give both in one unit (divide "
            "output by the rated power, or W/m2 by 1,000), and check the site and the time zone."
        )
    return max(1.0, float(top))


def _screening(history: StageHistory, scale: float) -> pd.DataFrame:
    usable, energy = history.usable, history.measured
    excess = energy - scale * history.clear_sky
    reasons = {
        "night, dawn or dusk": ("dropped", history.dim, energy),
        "mostly missing": ("dropped", history.missing & ~history.dim, energy),
        "partly missing": ("measured steps used", history.partial & usable, 0 * energy),
        "below 0": ("clipped", history.negative & usable, energy),
        "above the scale": ("clipped", usable & (history.ratio > scale), excess),
    }
    rows = [(action, hit.sum(), 100 * lost[hit].sum() / energy.sum()) for action, hit, lost in reasons.values()]
    return pd.DataFrame(rows, list(reasons), ["action", "stages", "energy_percent"])


def _doubts(fit: WeatherFit, history: StageHistory, settled: bool) -> list[str]:
    doubts = []
    if (missing := history.missing[~history.dim].mean()) > _NOTABLE_MISSING_SHARE:
        doubts.append(f"{missing:.0%} of the daylight stages are missing. Check that the rest are typical.")
    if abs(fit.energy_error_percent) > _NOTABLE_ENERGY_PERCENT:
        doubts.append(
            f"the model's energy is {fit.energy_error_percent:+.1f}% off the measured. Look for bad readings in "
            "the fit's screening, or fit one season at a time."
        )
    if not settled or fit.stages["weather"].nunique() < len(fit.types):
        doubts.append(f"the history hardly tells {len(fit.types)} types apart. Give more history or fewer types.")
    return doubts


def _warn_of_replay_losses(place: str, history: StageHistory, scale: float) -> None:
    if len(gaps := history.times[history.missing & ~history.dim]):
        message = f"{len(gaps)} daylight stages, the first at {gaps[0]}, lack measurements and get their type's mean."
        warnings.warn(f"{place}: {message}", StudyWarning, stacklevel=3)
    excess, total = (history.measured - scale * history.clear_sky).clip(0).sum(), history.measured.sum()
    if 100 * excess > _NOTABLE_ENERGY_PERCENT * total:
        message = f"{excess / total:.0%} of the energy lies above the scaled clear sky and is cut off. Check the units."
        warnings.warn(f"{place}: {message}", StudyWarning, stacklevel=3)
