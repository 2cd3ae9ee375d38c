"""Put noise and weather on the net."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_sdp.checks import FINITE, NON_NEGATIVE, POSITIVE, SHARE, check_name, check_probabilities
from pp_sdp.errors import InputError
from pp_sdp.inputs.tables import as_cell, get_table, put_table, texts, without_name
from pp_sdp.limits import MAX_OUTCOMES, MAX_REGIMES
from pp_sdp.uncertainty.distributions import FIVE_POINTS

DEFAULT_POINTS = "auto"  # in the column of the probabilities
_BY_WEATHER = "sdp_noise", "sdp_outcome"
_WITH_MEMORY = "sdp_memory", "sdp_error"


def create_beta_noise(
    net: pandapowerNet,
    name: str,
    mean: float,
    std: float,
    *,
    weather: str | None = None,
    probabilities: Sequence[float] | None = None,
) -> None:
    """Define a noise with a beta distribution: a random factor from 0 to 1, such as a PV plant's clearness index.

    The noise is drawn once per stage, independently of earlier stages, and is known before that stage's decisions are
    made. All elements that use the noise share the same draw. A later definition for the same name and weather type
    replaces this one.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    name : str
        The name of the noise, by which `link` and the other functions refer to it.
    mean : float
        The mean of the factor, between 0 and 1.
    std : float
        The standard deviation of the factor. It must be below ``sqrt(mean * (1 - mean))``.
    weather : str, optional
        The weather type under which this definition applies. By default it applies under every type that has no
        definition of its own.
    probabilities : sequence of float, optional
        The optimisation replaces the distribution by points with the same mean and variance. These are the
        probabilities of those points, from the lowest point to the highest. By default there are as many as the study's
        size allows, from five to 200, since prices need more points than costs do. Simulation draws from the
        distribution itself.
    """
    _create_continuous(net, "beta", name, mean, std, weather, probabilities)


def create_normal_noise(
    net: pandapowerNet,
    name: str,
    mean: float,
    std: float,
    *,
    weather: str | None = None,
    probabilities: Sequence[float] | None = None,
) -> None:
    """Define a noise with a normal distribution, such as a random factor around 1 on a demand forecast.

    The noise is drawn once per stage, independently of earlier stages, and is known before that stage's decisions are
    made. All elements that use the noise share the same draw. A later definition for the same name and weather type
    replaces this one. For errors that persist from stage to stage, use `create_ar_noise`.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    name : str
        The name of the noise, by which `link` and the other functions refer to it.
    mean : float
        The mean. A noise that multiplies an input has no unit and usually a mean near 1. A noise that is added to an
        input (``additive=True`` in `link`) has that input's unit and usually a mean near 0.
    std : float
        The standard deviation, in the same unit as `mean`.
    weather : str, optional
        The weather type under which this definition applies. By default it applies under every type that has no
        definition of its own.
    probabilities : sequence of float, optional
        The optimisation replaces the distribution by points with the same mean and variance. These are the
        probabilities of those points, from the lowest point to the highest. By default there are as many as the study's
        size allows, from five to 200, since prices need more points than costs do. Simulation draws from the
        distribution itself.
    """
    _create_continuous(net, "normal", name, mean, std, weather, probabilities)


def create_discrete_noise(
    net: pandapowerNet,
    outcomes: Mapping[str, Sequence[float]] | pd.DataFrame,
    *,
    probabilities: Sequence[float] | None = None,
    weather: str | None = None,
) -> None:
    """Define one or more noises by listing their possible outcomes.

    One outcome is drawn per stage, and it sets all of these noises together. This is how to make noises correlated with
    each other, such as the errors of demand and price. `fit_outcomes` derives such outcomes from historical forecasts.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    outcomes : dict or DataFrame
        One column per noise, named after it, and one row per joint outcome. An example is
        ``{"demand": [0.9, 1.1], "price": [0.8, 1.2]}``. The values are factors, unless `link` is given
        ``additive=True``.
    probabilities : sequence of float, optional
        The probability of each row. They must sum to 1. By default all rows are equally likely.
    weather : str, optional
        The weather type under which this definition applies. By default it applies under every type that has no
        definition of its own.
    """
    place = "create_discrete_noise"
    frame = _outcome_frame(outcomes)
    names, n_outcomes = list(frame.columns), len(frame)
    weights = np.full(n_outcomes, 1 / n_outcomes) if probabilities is None else probabilities
    weights = check_probabilities(f"{place}, noise {names[0]!r}", weights)
    if len(weights) != n_outcomes:
        raise InputError(f"{place}: {len(weights)} probabilities for {n_outcomes} outcomes. Give one for each row.")
    weather = None if weather is None else check_name(f"{place}: weather", weather)
    _forget(net, names, weather)
    old = get_table(net, "sdp_outcome")
    new = {
        "joint": _joint_number(names, weather, set(old["joint"])),
        "weather": as_cell(weather),
        "outcome": np.repeat(np.arange(n_outcomes), len(names)),
        "probability": np.repeat(weights, len(names)),
        "name": [as_cell(name) for name in names] * n_outcomes,
        "value": frame.to_numpy().ravel(),
    }
    put_table(net, "sdp_outcome", old, pd.DataFrame(new))


def set_weather(net: pandapowerNet, sequence: Iterable[str], *, hours: float = 24) -> None:
    """Set the weather to a sequence of weather types that is known in advance.

    A weather type is a name of your choice, such as ``"sunny"``. It selects the distribution of each noise that has a
    definition for that type. The call replaces any earlier weather. For weather that is not known in advance, use
    `set_weather_chain`.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    sequence : iterable of str
        The weather type of each period, starting at the first time step.
    hours : float, default 24
        The length of a weather period in hours. It must be a whole number of stages.
    """
    types = [] if isinstance(sequence, str) or not isinstance(sequence, Iterable) else list(sequence)
    if not types:
        raise InputError("set_weather: give a list of weather types, one for each period.")
    types = [check_name(f"set_weather: sequence[{i}]", name) for i, name in enumerate(types)]
    hours = POSITIVE.check("set_weather: hours", hours)
    put_table(net, "sdp_weather", pd.DataFrame({"weather": [as_cell(name) for name in types], "hours": hours}))
    put_table(net, "sdp_transition")


def set_weather_chain(
    net: pandapowerNet, transitions: pd.DataFrame, *, initial: str | Mapping[str, float], hours: float = 24
) -> None:
    """Set the weather to a Markov chain, in which the weather type changes at random from one period to the next.

    A weather type is a name of your choice, such as ``"sunny"``. It selects the distribution of each noise that has a
    definition for that type. The policy learns the type of a period when that period starts. The call replaces any
    earlier weather.

    Parameters
    ----------
    net : pandapowerNet
        The net, which is changed in place.
    transitions : DataFrame
        The transition probabilities, with the weather types as both index and columns. ``transitions.loc[now, next]``
        is the probability that a period of type ``now`` is followed by one of type ``next``. Each row must sum to 1.
    initial : str or dict
        The weather type of the first period, or the probability of each type by name.
    hours : float, default 24
        The length of a weather period in hours. It must be a whole number of stages.
    """
    place = "set_weather_chain"
    hours = POSITIVE.check(f"{place}: hours", hours)
    if not isinstance(transitions, pd.DataFrame) or transitions.empty:
        raise InputError(f"{place}: give transitions as a DataFrame with the weather types as index and columns.")
    if len(transitions) > MAX_REGIMES:
        raise InputError(f"{place}: {len(transitions):,} weather types pass the limit of {MAX_REGIMES:,}. Merge some.")
    types = [check_name(f"{place}: a weather type", name) for name in transitions.index]
    if sorted(types) != sorted(map(str, transitions.columns)) or len(set(types)) < len(types):
        raise InputError(
            f"{place}: transitions has rows {types} and columns {list(transitions.columns)}. "
            "Give each weather type once in both."
        )
    shares = dict(initial) if isinstance(initial, Mapping | pd.Series) else {initial: 1.0}
    shares = {str(name): share for name, share in shares.items()}
    if unknown := set(shares) - set(types):
        raise InputError(f"{place}: initial names the weather type {unknown.pop()!r}. Give one of {types}.")
    matrix = transitions.set_axis(types).rename(columns=str)[types]
    chances: dict[str | None, np.ndarray] = {
        None: check_probabilities(f"{place}: initial", [shares.get(name, 0) for name in types]),
        **{now: check_probabilities(f"{place}: transitions, row {now!r}", matrix.loc[now]) for now in types},
    }
    rows = [
        (as_cell(now), as_cell(after), p, hours)
        for now, row in chances.items()
        for after, p in zip(types, row, strict=True)
    ]
    put_table(net, "sdp_transition", pd.DataFrame(rows, columns=["weather", "next", "probability", "hours"]))
    put_table(net, "sdp_weather")


def check_moments(place: str, distribution: str, mean: Any, std: Any, probabilities: Any) -> np.ndarray:
    """Check the definition of a continuous noise, and return its probabilities."""
    mean = (SHARE if distribution == "beta" else FINITE).check(f"{place}: mean", mean)
    std = NON_NEGATIVE.check(f"{place}: std", std)
    if distribution == "beta" and std > 0 and std**2 >= mean * (1 - mean):
        raise InputError(
            f"{place}: std {std:g} is too large for a beta distribution with mean {mean:g}. "
            f"Give a std below {np.sqrt(mean * (1 - mean)):.4g}."
        )
    weights = check_probabilities(place, FIVE_POINTS if probabilities is None else probabilities)
    if (weights == 0).any() or not (2 if std > 0 else 1) <= len(weights) <= MAX_OUTCOMES:
        raise InputError(f"{place}: give from 2 to {MAX_OUTCOMES:,} probabilities, all above 0.")
    return weights


def _create_continuous(
    net: pandapowerNet,
    distribution: str,
    name: str,
    mean: float,
    std: float,
    weather: str | None,
    probabilities: Sequence[float] | None,
) -> None:
    place = f"create_{distribution}_noise"
    name = noise_name(place, name)
    weather = None if weather is None else check_name(f"{place}: weather", weather)
    weights = check_moments(f"{place}, noise {name!r}", distribution, mean, std, probabilities)
    _forget(net, [name], weather)
    row = {
        "name": as_cell(name),
        "weather": as_cell(weather),
        "distribution": distribution,
        "mean": float(mean),
        "std": float(std),
        "probabilities": DEFAULT_POINTS if probabilities is None else " ".join(f"{p:.15g}" for p in weights),
    }
    put_table(net, "sdp_noise", get_table(net, "sdp_noise"), pd.DataFrame([row]))


def noise_name(place: str, name: Any) -> str:
    if name == "weather":
        raise InputError(
            f"{place}: the name 'weather' is reserved for the weather type in observed data. Give the noise another "
            "name."
        )
    return check_name(f"{place}: name", name)


def _outcome_frame(outcomes: Mapping[str, Sequence[float]] | pd.DataFrame) -> pd.DataFrame:
    place = "create_discrete_noise"
    try:
        frame = pd.DataFrame(outcomes).astype(float)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty or not isinstance(outcomes, Mapping | pd.DataFrame) or frame.columns.has_duplicates:
        raise InputError(f"{place}: give outcomes as a dict or DataFrame of equally long lists of numbers, one a name.")
    if len(frame) > MAX_OUTCOMES:
        raise InputError(f"{place}: {len(frame):,} outcomes pass the limit of {MAX_OUTCOMES:,}. Give a sample of them.")
    frame.columns = [noise_name(place, name) for name in frame.columns]
    for row, column in np.argwhere(~np.isfinite(frame.to_numpy()))[:1]:
        FINITE.check(f"{place}: outcome {row} of {frame.columns[column]!r}", frame.iat[row, column])
    return frame


def _joint_number(names: list[str], weather: str | None, taken: set[int]) -> int:
    """Derive a number from the names, not by counting, lest merging two nets tie their independent noises together."""
    number = zlib.crc32(repr((names, weather)).encode()) % 999_000
    while number in taken:
        number += 1
    return number


def drop_noise(net: pandapowerNet, name: str) -> None:
    """Drop every definition of a noise."""
    for table in (*_BY_WEATHER, *_WITH_MEMORY):
        put_table(net, table, without_name(get_table(net, table), "name", name))


def _forget(net: pandapowerNet, names: list[str], weather: str | None) -> None:
    """Drop the definitions that a new one replaces. One with memory counts as that for any weather."""
    for name in (*_BY_WEATHER, *_WITH_MEMORY):
        table = get_table(net, name)
        pairs = zip(texts(table, "name"), texts(table, "weather"), strict=True)
        is_replaced = [other in names and its_weather == weather for other, its_weather in pairs]
        put_table(net, name, table[~np.array(is_replaced, dtype=bool)])
