"""Lay out noise and weather over the stages."""

import numpy as np
import pandas as pd

from pp_sdp.checks import POSITIVE, SHARE, check_probabilities
from pp_sdp.convert.memories import read_memories, read_remembering
from pp_sdp.convert.reader import Reader
from pp_sdp.errors import InputError, listing
from pp_sdp.inputs.noise import DEFAULT_POINTS, check_moments
from pp_sdp.inputs.tables import as_text
from pp_sdp.limits import MAX_REGIMES
from pp_sdp.uncertainty.distributions import CONTINUOUS, Continuous, Discrete, Distribution
from pp_sdp.uncertainty.joint import MAX_JOINT_OUTCOMES, needs_reduction
from pp_sdp.uncertainty.process import Noise, Process

# By weather type (None for any) and noise name: its distribution, and its column in that.
Definitions = dict[str | None, dict[str, tuple[Distribution, int]]]
_STAND_IN = Discrete(np.ones((1, 1)), np.ones(1))


def read_definitions(reader: Reader) -> Definitions:
    """A noise with memory stands here with its long-run distribution."""
    found: Definitions = {None: {}}
    part: Distribution

    def define(place: str, weather: str | None, name: str, part: Distribution, column: int) -> None:
        if name in found.setdefault(weather, {}):
            reader.faults.append(f"{place}: noise {name!r} is defined twice for one weather type. Drop one of them.")
        found[weather][name] = part, column

    for label, row in reader.rows("sdp_noise").table.to_dict("index").items():
        name = str(as_text(row["name"]))
        place = f"net.sdp_noise, row {label} (noise {name!r})"
        part = _STAND_IN
        with reader.gathering():
            part = _continuous(reader, place, row)
        define(place, as_text(row["weather"]), name, part, 0)
    rows = reader.rows("sdp_outcome")
    if len(rows):
        n_faults = len(reader.faults)
        numbers = {column: rows.numbers(column) for column in ("joint", "outcome", "value")}
        table = rows.table.assign(**numbers, probability=rows.numbers("probability", SHARE), name=rows.texts("name"))
        rows.fault(rows.empty("name"), "name", "the value is empty. Name the noise.")
        sound = len(reader.faults) == n_faults
        for joint, group in table.groupby("joint"):
            names = list(dict.fromkeys(group["name"]))
            place = f"net.sdp_outcome, joint {joint:g} (noise {names[0]!r})"
            part = _STAND_IN
            with reader.gathering():
                part = _discrete(place, group, names) if sound else _STAND_IN
            for column, name in enumerate(names):
                define(place, as_text(group["weather"].iloc[0]), name, part, 0 if part is _STAND_IN else column)
    for name, noise in read_remembering(reader).items():
        if any(name in by_name for by_name in found.values()):
            reader.faults.append(
                f"net.sdp_memory: noise {name!r} has memory, and so cannot have another definition, even for one "
                "weather type. Define it again in one way."
            )
        found[None][name] = noise.distribution, 0
    return found


def spans(definitions: Definitions) -> dict[str, tuple[float, float]]:
    """Return the lowest and the highest value that each noise takes in practice, under any weather."""
    seen: dict[str, list[float]] = {}
    for by_name in definitions.values():
        for name, (part, column) in by_name.items():
            tails = part.quantile(np.array([1e-9, 1 - 1e-9]))[:, column]
            seen.setdefault(name, []).extend([*part.discrete.values[:, column], *tails])
    return {name: (min(values), max(values)) for name, values in seen.items()}


def read_process(
    reader: Reader, definitions: Definitions, names: tuple[str, ...], edges: np.ndarray, step_hours: float
) -> Process:
    sequence = reader.rows("sdp_weather")
    chain = reader.rows("sdp_transition")
    if len(sequence) and len(chain):
        raise InputError("The net has both net.sdp_weather and net.sdp_transition. Set its weather again.")
    rows = chain if len(chain) else sequence
    n_stages = len(edges) - 1
    period = np.zeros(n_stages, dtype=int)
    if len(rows):
        period = _periods(f"net.{rows.name}", rows.numbers("hours", POSITIVE), edges * step_hours)
    states: tuple[str | None, ...] = (None,)
    known: tuple[str, ...] = ()
    matrix = np.ones((1, 1))
    initial = np.ones(1)
    if len(chain):
        states, matrix, initial = _chain(chain.table.assign(probability=chain.numbers("probability", SHARE)))
    elif len(sequence):
        sequence.fault(sequence.empty("weather"), "weather", "the value is empty. Name the weather type.")
        known = _sequence(reader, sequence.texts("weather"), period)
    noise = {weather: _noise(reader, definitions, names, weather) for weather in dict.fromkeys(known or states)}

    for name in sorted({name for by_name in definitions.values() for name in by_name} - set(names)):
        reader.advice.append(f"No element follows the noise {name!r}. Pass its name as noise to link or create_pv.")
    for weather in set(definitions) - {None, *states, *sequence.texts("weather")}:
        # Without a general definition to fall back on, a misspelt type shows as a fault.
        if shadowed := set(definitions[weather]) & set(definitions[None]):
            reader.advice.append(f"Noise {listing(sorted(shadowed))} is defined for {weather!r}, which never occurs.")
    by_stage: list[tuple[Noise, ...]] = [(noise[weather],) for weather in known]
    by_stage = by_stage or [tuple(noise.values())] * n_stages
    memories = read_memories(reader, read_remembering(reader), names, edges[1] * step_hours)
    process = Process(names, states, tuple(by_stage), matrix, initial, np.diff(period, prepend=-1) > 0, known, memories)
    _check_regimes(process.n_regimes, len(states))
    _advise_on_reduction(reader, process)
    return process


def _check_regimes(n_regimes: int, n_types: int) -> None:
    if n_regimes > MAX_REGIMES:
        raise InputError(
            f"net.sdp_transition: {n_types:,} weather types make {n_regimes:,} regimes with the classes of any noises "
            f"with memory, and the limit is {MAX_REGIMES:,}. Use at most {MAX_REGIMES * n_types // n_regimes:,} types."
        )


def _advise_on_reduction(reader: Reader, process: Process) -> None:
    for noise in dict.fromkeys(noise for by_regime in dict.fromkeys(process.noise) for noise in by_regime):
        if needs_reduction([part.discrete for part in noise.parts]) and not reader.faults:
            reader.advice.append(
                f"The noises {listing(process.names)} have more than {MAX_JOINT_OUTCOMES} joint outcomes, so they are "
                f"reduced to {len(noise.outcomes.probabilities)} that keep each one's mean and variance."
            )


def _continuous(reader: Reader, place: str, row: dict) -> Distribution:
    kind = row["distribution"]
    if kind not in CONTINUOUS:
        raise InputError(f"{place}, column distribution: the value is {kind!r}. Give one of {listing(CONTINUOUS)}.")
    is_default = row["probabilities"] == DEFAULT_POINTS
    given = None if is_default else str(row["probabilities"]).split()
    weights = check_moments(place, kind, row["mean"], row["std"], given)
    if row["std"] == 0:
        return Discrete(np.array([[row["mean"]]], dtype=float), np.ones(1))
    part = CONTINUOUS[kind](float(row["mean"]), float(row["std"]), weights, is_default)
    if not is_default and not np.allclose(part.discrete.probabilities, weights):
        reader.advice.append(
            f"{place}: no points from 0 to 1 with these probabilities have so large a std. "
            f"The probabilities {part.discrete.probabilities.round(3).tolist()} are used instead."
        )
    return part


def _discrete(place: str, group: pd.DataFrame, names: list[str]) -> Discrete:
    if group.duplicated(["outcome", "name"]).any() or len(group) != group["outcome"].nunique() * len(names):
        raise InputError(f"{place}: each outcome needs one value of each noise. Call create_discrete_noise again.")
    values = group.pivot(index="outcome", columns="name", values="value")[names].to_numpy()
    weights = check_probabilities(f"{place}, column probability", group.groupby("outcome")["probability"].first())
    return Discrete(values[weights > 0], weights[weights > 0])


def _periods(place: str, hours: np.ndarray, edge_hours: np.ndarray) -> np.ndarray:
    """Return the weather period of each stage."""
    if (hours != hours[0]).any():
        raise InputError(f"{place}, column hours: the periods differ in length. Give all the same.")
    first = np.floor(edge_hours[:-1] / hours[0] + 1e-6)
    last = np.ceil(edge_hours[1:] / hours[0] - 1e-6) - 1
    if (first != last).any():
        stage = np.argmax(first != last)
        raise InputError(
            f"{place}, column hours: weather that lasts {hours[0]:g} h changes inside stage {stage}. "
            f"Give stage_hours (now {edge_hours[1]:g}) that divide the weather's hours."
        )
    return first.astype(int)


def _sequence(reader: Reader, types: list[str | None], period: np.ndarray) -> tuple[str, ...]:
    needed = period[-1] + 1
    text = f"net.sdp_weather has {len(types)} periods, and the profiles span {needed}"
    if len(types) < needed:
        raise InputError(f"{text}. Give set_weather a type for each.")
    if len(types) > needed:
        reader.advice.append(f"{text}, so the remaining periods are not used.")
    return tuple(str(types[index]) for index in period)


def _chain(table: pd.DataFrame) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    cells = {(as_text(r.weather), as_text(r.next)): r.probability for r in table.itertuples()}
    if len(cells) < len(table):
        raise InputError("net.sdp_transition: a transition appears twice, as after merge_nets. Set the weather again.")
    states = tuple(dict.fromkeys(name for pair in cells for name in pair if name))
    _check_regimes(len(states), len(states))

    def row(now: str | None) -> np.ndarray:
        place = f"net.sdp_transition, column probability, {f'from {now!r}' if now else 'at the start'}"
        return check_probabilities(place, [cells.get((now, after), 0) for after in states])

    return states, np.array([row(now) for now in states]), row(None)


def _noise(reader: Reader, definitions: Definitions, names: tuple[str, ...], weather: str | None) -> Noise:
    valid = definitions[None] | definitions.get(weather, {})
    members: dict[Distribution, dict[int, int]] = {}
    for position, name in enumerate(names):
        if name not in valid:
            defined = listing(repr(other) for other in definitions if name in definitions[other])
            where = f"the weather type {weather!r}" if weather else "a net without weather"
            mend = "Define it for that type too, or mend the type's name" if weather else "Call set_weather"
            reader.faults.append(f"Noise {name!r} has no distribution for {where}, only for {defined}. {mend}.")
        part, column = valid.get(name, (Discrete(np.ones((1, 1)), np.ones(1)), 0))
        members.setdefault(part, {})[position] = column
    parts = tuple(
        part if isinstance(part, Continuous) else Discrete(part.values[:, list(used.values())], part.probabilities)
        for part, used in members.items()
    )
    return Noise(parts, tuple(tuple(used) for used in members.values()))
