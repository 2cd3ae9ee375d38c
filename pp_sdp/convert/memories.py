"""Read the noises with memory, and which of them share a score."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_sdp.checks import CORRELATION, NON_NEGATIVE, POSITIVE
from pp_sdp.convert.reader import Reader
from pp_sdp.errors import listing
from pp_sdp.uncertainty.distributions import FIVE_POINTS, Discrete, Distribution, Normal
from pp_sdp.uncertainty.fit.noise import LEAST_STAGES
from pp_sdp.uncertainty.memory import MAX_MEMORIES, N_CLASSES, Memory, correlation, normal_scores

_TOGETHER = 0.8  # noises whose histories correlate this much share a score
_RELATED = 0.4  # and from this on, their being taken as independent is worth a warning


@dataclass(frozen=True, eq=False)
class Remembering:
    """This is a noise with memory, as its tables define it."""

    distribution: Distribution
    correlation: float  # over an hour
    stage_hours: float  # that it was fitted for; NaN if it was not
    history: pd.Series  # its errors by time


def read_remembering(reader: Reader) -> dict[str, Remembering]:
    rows = reader.rows("sdp_memory")
    if not len(rows):
        return {}
    names = [str(name) for name in rows.texts("name")]
    text = "the noise is defined twice. Call create_ar_noise or fit_noise for it again."
    rows.fault(pd.Index(names).duplicated(), "name", text)
    is_fitted = rows.choices("fitted_as", ("factor", "difference")) != ""
    for column in ("mean", "std"):
        rows.advise(
            is_fitted & ~rows.empty(column),
            column,
            "a fitted noise takes this from net.sdp_error, so the value here is not used.",
        )
    means = rows.numbers("mean", needed=~is_fitted)
    stds = rows.numbers("std", NON_NEGATIVE, needed=~is_fitted)
    correlations = rows.numbers("correlation", CORRELATION)
    stage_hours = rows.numbers("stage_hours", POSITIVE, default=np.nan)
    errors = reader.rows("sdp_error")
    times = pd.to_datetime(errors.texts("time"), format="ISO8601", utc=True, errors="coerce")
    values = pd.Series(errors.numbers("value"), times)
    owners = np.array(errors.texts("name"), dtype=object)
    text = "the noise is fitted, but net.sdp_error holds none of its errors. Call fit_noise again."
    rows.fault(is_fitted & ~np.isin(names, list(set(owners))), "fitted_as", text)

    found = {}
    for row, name in enumerate(names):
        history = values[owners == name] if is_fitted[row] else values.iloc[:0]
        distribution: Distribution = Normal(means[row], stds[row], np.array(FIVE_POINTS))
        if len(history) or stds[row] == 0:
            distribution = Discrete.of_sample(history.to_numpy() if len(history) else means[[row]])
        found[name] = Remembering(distribution, correlations[row], stage_hours[row], history)
    return found


def read_memories(
    reader: Reader, remembering: dict[str, Remembering], names: tuple[str, ...], stage_hours: float
) -> tuple[Memory, ...]:
    """Return the memories of the noises `names`, which some input follows. One that never varies needs no memory."""
    used = {name: remembering[name] for name in names if name in remembering}
    used = {name: noise for name, noise in used.items() if len(noise.distribution.discrete.values) > 1}
    for name, noise in used.items():
        if abs(noise.stage_hours / stage_hours - 1) > 1e-6:
            reader.advice.append(
                f"Noise {name!r} was fitted for stages of {noise.stage_hours:g} h, and the study's have "
                f"{stage_hours:g} h. Give fit_noise and run_sdp the same stage_hours."
            )
    groups = _moving_together(reader, used)
    if len(groups) > MAX_MEMORIES:
        reader.faults.append(
            f"The noises {listing(used)} make {len(groups)} independent memories, and the limit is {MAX_MEMORIES}. "
            "Link inputs that move together to one noise, or define the least persistent ones without memory."
        )
        return ()
    memories = []
    for signs in groups:
        persistence = float(np.mean([used[name].correlation ** stage_hours for name in signs]))
        distributions = tuple(used[name].distribution for name in signs)
        columns = tuple(names.index(name) for name in signs)
        memories.append(Memory(columns, distributions, tuple(signs.values()), persistence, N_CLASSES[len(groups) - 1]))
    return tuple(memories)


def _moving_together(reader: Reader, noises: dict[str, Remembering]) -> list[dict[str, int]]:
    """Return groups of names, each with -1 if it moves against the group's first, and else 1."""
    groups: dict[str, dict[str, int]] = {}  # by their first
    for name, noise in noises.items():
        likeness = {first: _likeness(noises[first].history, noise.history) for first in groups}
        closest = max(likeness, key=lambda first: abs(likeness[first]), default=name)
        found = likeness.get(closest, 0.0)
        text = f"The errors behind the noises {closest!r} and {name!r} have a correlation of {found:.2f}"
        if abs(found) >= _TOGETHER:
            groups[closest][name] = int(np.sign(found))
            reader.advice.append(f"{text}, so the two share one memory and always move together.")
            continue
        groups[name] = {name: 1}
        if abs(found) >= _RELATED:
            reader.advice.append(f"{text}. That is too little to share one memory, so they are taken as independent.")
    return list(groups.values())


def _likeness(one: pd.Series, other: pd.Series) -> float:
    """Return the correlation of two histories' normal scores, over the time that both cover."""
    one, other = one[~one.index.duplicated()].align(other[~other.index.duplicated()], join="inner")
    if len(one) < LEAST_STAGES:
        return 0.0
    return correlation(normal_scores(one.to_numpy()), normal_scores(other.to_numpy()))
