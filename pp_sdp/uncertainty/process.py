"""Each stage draws a regime, and then the noise in that regime.

A regime is all that the past says about the future: the weather type, and the class of each noise with memory.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from pp_sdp.uncertainty.distributions import FIVE_POINTS, Discrete, Distribution, has_default_points, pick
from pp_sdp.uncertainty.joint import MAX_JOINT_OUTCOMES, combine
from pp_sdp.uncertainty.memory import Memory

_MOST_POINTS = 200  # of one noise: a price that is met once in twenty draws is then right to 4%


def steps_in_a_stage(stage_hours: float, step_hours: float) -> int:
    """Round a stage's length to whole steps, halves upwards, and to at least one. Studies and fits both use this."""
    return max(1, int(stage_hours / step_hours + 0.5))


@dataclass(frozen=True, eq=False)
class Noise:
    """This holds all noises under one weather type: independent parts, each filling some columns of a draw."""

    parts: tuple[Distribution, ...]
    columns: tuple[tuple[int, ...], ...]
    most_outcomes: int = MAX_JOINT_OUTCOMES

    @cached_property
    def outcomes(self) -> Discrete:
        joint = combine([part.discrete for part in self.parts], self.most_outcomes)
        order = np.argsort([column for columns in self.columns for column in columns])
        return Discrete(joint.values[:, order], joint.probabilities)

    @cached_property
    def mean(self) -> np.ndarray:
        mean = np.empty(sum(map(len, self.columns)))
        for part, columns in zip(self.parts, self.columns, strict=True):
            mean[list(columns)] = part.mean
        return mean

    @cached_property
    def sorted_outcomes(self) -> np.ndarray:
        """Return the outcomes from the lowest to the highest, so that each is like the one before."""
        return np.argsort(self.outcomes.values.sum(axis=1), kind="stable")

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Draw from the continuous distributions, given a uniform number for each path and noise."""
        values = np.empty_like(u)
        for part, columns in zip(self.parts, self.columns, strict=True):
            values[:, list(columns)] = part.quantile(u[:, columns[0]])
        return values

    def given(self, known: dict[int, float]) -> "Noise":
        """Return a copy in which some columns are sure to take these values."""
        parts: list[Distribution] = [Discrete(np.array([list(known.values())]), np.ones(1))]
        columns = [tuple(known)]
        for part, own in zip(self.parts, self.columns, strict=True):
            left = [place for place, column in enumerate(own) if column not in known]
            if left:
                parts.append(replace(part, values=part.values[:, left]) if isinstance(part, Discrete) else part)
                columns.append(tuple(own[place] for place in left))
        return replace(self, parts=tuple(parts), columns=tuple(columns))

    def with_points(self, columns: set[int], n_outcomes: float, remembered: set[int]) -> "Noise":
        """Share about `n_outcomes` among those of the `columns` whose points are left open. Classes do not count."""
        own = [(part, places[0]) for part, places in zip(self.parts, self.columns, strict=True)]
        free = [part for part, column in own if has_default_points(part) and column in columns]
        others = [part for part, column in own if part not in free and column not in remembered]
        n_combinations = math.prod(len(part.probabilities) for part in others)
        count = min(int((n_outcomes / n_combinations) ** (1 / max(len(free), 1))), _MOST_POINTS)
        if not free or count <= len(FIVE_POINTS):
            return self
        finer: dict[Distribution, Distribution] = {part: part.with_points(count) for part in free}
        return Noise(tuple(finer.get(part, part) for part in self.parts), self.columns, math.ceil(n_outcomes))


class Outcomes:
    """List every pair of a regime and an outcome of the noise under it, in one stage."""

    def __init__(self, by_regime: tuple[Noise, ...], regime_probabilities: np.ndarray) -> None:
        counts = [len(noise.outcomes.probabilities) for noise in by_regime]
        within_regimes = np.concatenate([noise.outcomes.probabilities for noise in by_regime])
        self.noise = np.vstack([noise.outcomes.values for noise in by_regime])  # by outcome and name
        self.regime = np.repeat(np.arange(len(counts)), counts)  # by outcome
        # These have a row for each last regime seen, and so for each of the stage's value functions.
        self.regime_probabilities = regime_probabilities
        self.probabilities = regime_probabilities[:, self.regime] * within_regimes

    def __len__(self) -> int:
        return len(self.regime)


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws hold the weather type's number (path, stage) and the noise (path, stage, name) along some paths.

    Observed noise may have a row a step instead. `stage_edges` then tells the steps of each stage.
    """

    weather: np.ndarray
    noise: np.ndarray
    stage_edges: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.weather)

    def __getitem__(self, paths: np.ndarray | slice) -> "Draws":
        return Draws(self.weather[paths], self.noise[paths], self.stage_edges)

    def noise_in(self, stage: int) -> np.ndarray:
        """Return a stage's noise by path and name, or by path, step and name."""
        if self.stage_edges is None:
            return self.noise[:, stage]
        return self.noise[:, self.stage_edges[stage] : self.stage_edges[stage + 1]]


@dataclass(frozen=True, eq=False)
class Process:
    """A process describes weather and noise over the stages.

    Only a Markov chain has several `types`. Known weather counts as one type, whose noise changes with the stage.
    Regimes are numbered by weather type first, and then by the class of each memory.
    """

    names: tuple[str, ...]
    types: tuple[str | None, ...]
    by_weather: tuple[tuple[Noise, ...], ...]  # by stage and type; a noise with memory has its long-run distribution
    chain: np.ndarray  # from type to type
    first_weather: np.ndarray
    new_period: np.ndarray  # by stage: whether the chain moves on
    known_weather: tuple[str, ...] = ()  # by stage, where a sequence is given
    memories: tuple[Memory, ...] = ()

    @property
    def is_chain(self) -> bool:
        """Tell whether the weather is a Markov chain."""
        return self.types != (None,)

    @property
    def has_regimes(self) -> bool:
        return self.is_chain or bool(self.memories)

    @cached_property
    def is_certain(self) -> bool:
        """Tell whether nothing is left to chance."""
        return self.n_regimes == 1 and not any(np.ptp(noise.outcomes.values, axis=0).any() for (noise,) in self.noise)

    @cached_property
    def class_shares(self) -> np.ndarray:
        """Return the probability of each combination of the memories' classes, in any stage."""
        return reduce(np.kron, [memory.shares for memory in self.memories], np.ones(1))

    @property
    def n_regimes(self) -> int:
        return len(self.types) * len(self.class_shares)

    @cached_property
    def noise(self) -> tuple[tuple[Noise, ...], ...]:
        """Return the noise by stage and regime."""
        if not self.memories:
            return self.by_weather
        columns = [column for memory in self.memories for column in memory.columns]
        combinations = itertools.product(*(memory.class_values for memory in self.memories))
        classes = [dict(zip(columns, np.concatenate(values), strict=True)) for values in combinations]
        split = {row: tuple(noise.given(known) for noise in row for known in classes) for row in set(self.by_weather)}
        return tuple(split[row] for row in self.by_weather)

    @cached_property
    def initial(self) -> np.ndarray:
        """Return the probability of each regime in the first stage."""
        return np.kron(self.first_weather, self.class_shares)

    @cached_property
    def outcomes(self) -> list[Outcomes]:
        """Return the outcomes of each stage. With regimes, the first has a further row for when none has been seen."""
        kinds = list(zip(self.noise, self.new_period.tolist(), strict=True))
        shared = {(noise, moves_on): Outcomes(noise, self._transitions[moves_on]) for noise, moves_on in set(kinds)}
        outcomes = [shared[kind] for kind in kinds]
        if self.has_regimes:
            outcomes[0] = Outcomes(self.noise[0], np.vstack([outcomes[0].regime_probabilities, self.initial]))
        return outcomes

    @cached_property
    def pass_transition(self) -> np.ndarray:
        """Return the probability of each regime (columns) one pass after each other (rows)."""
        weather = np.linalg.matrix_power(self.chain, int(self.new_period.sum()))
        return np.kron(weather, np.linalg.matrix_power(self._class_chain, len(self.new_period)))

    @cached_property
    def weather_shares(self) -> np.ndarray:
        """Return the probability of each weather type in each stage."""
        rows = [self.first_weather]
        for moves_on in self.new_period[1:]:
            rows.append(rows[-1] @ self.chain if moves_on else rows[-1])
        return np.array(rows)

    @cached_property
    def shares(self) -> np.ndarray:
        """Return the probability of each regime in each stage."""
        return np.kron(self.weather_shares, self.class_shares)

    def class_weights(self, noise: np.ndarray) -> np.ndarray:
        """Return for each path the weights on the classes that a stage's noise lies between.

        Of several steps the last counts.
        """
        last = noise if noise.ndim == 2 else noise[:, -1]
        return reduce(_products, [memory.weights(last) for memory in self.memories], np.ones((len(noise), 1)))

    def weights_of(self, weather: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return, by case and regime, where a path stands once it has seen a stage's weather type and noise."""
        return _products(np.eye(len(self.types))[weather], self.class_weights(noise))

    def regime_weights(self, draws: Draws) -> np.ndarray:
        """Return those weights at the end of each path."""
        return self.weights_of(draws.weather[:, -1], draws.noise_in(len(self.new_period) - 1))

    def mean(self, stage: int, weather: int | None = None) -> np.ndarray:
        """Return the mean of each noise in `stage`, under one weather type or over all."""
        by_type = np.array([noise.mean for noise in self.by_weather[stage]])
        return self.weather_shares[stage] @ by_type if weather is None else by_type[weather].copy()

    @cached_property
    def means(self) -> np.ndarray:
        """Return the mean by stage and noise."""
        return np.array([self.mean(stage) for stage in range(len(self.by_weather))])

    def at_mean(self) -> "Process":
        """Return a process in which each noise is sure to take its mean."""
        columns = (tuple(range(len(self.names))),)
        parts = [(Discrete(self.mean(stage)[None], np.ones(1)),) for stage in range(len(self.noise))]
        noise = tuple((Noise(part, columns),) for part in parts)
        return Process(self.names, (None,), noise, np.ones((1, 1)), np.ones(1), self.new_period)

    def with_means(self, columns: list[int]) -> "Process":
        """Return a process in which some noises are sure to take their means under each weather type."""
        calm = self._changed(lambda noise: noise.given({column: noise.mean[column] for column in columns}))
        return replace(calm, memories=tuple(memory for memory in self.memories if memory.columns[0] not in columns))

    @property
    def has_default_points(self) -> bool:
        return any(has_default_points(part) for row in set(self.by_weather) for noise in row for part in noise.parts)

    def with_points(self, columns: set[int], n_outcomes: float) -> "Process":
        """Return a process with about `n_outcomes` a regime, if that gives some of the `columns` more points."""
        remembered = {column for memory in self.memories for column in memory.columns}
        return self._changed(lambda noise: noise.with_points(columns, n_outcomes, remembered))

    def _changed(self, change: Callable[[Noise], Noise]) -> "Process":
        new = {noise: change(noise) for noise in {noise for row in set(self.by_weather) for noise in row}}
        return replace(self, by_weather=tuple(tuple(new[noise] for noise in row) for row in self.by_weather))

    def draw(self, n_paths: int, seed: int | list[int], after: np.ndarray | None = None) -> Draws:
        """Draw seeded paths, which may go on `after` a regime each. A path does not depend on how many are drawn."""
        shape = (n_paths, len(self.by_weather), len(self.names) + 1)
        u = np.random.default_rng(seed).random(shape).clip(1e-12)
        weather = np.empty(shape[:2], dtype=int)
        values = u[:, :, 1:]
        sizes = len(self.types), *(memory.n_classes for memory in self.memories)
        last, *last_classes = [None] * len(sizes) if after is None else np.unravel_index(after, sizes)
        pairs = zip(self.memories, last_classes, strict=True)
        remembered = [memory.draw(values[:, :, memory.columns[0]], last_class) for memory, last_class in pairs]
        for stage, by_type in enumerate(self.by_weather):
            moves = self.chain if self.new_period[stage] else np.eye(len(self.types))
            last = weather[:, stage] = pick(self.first_weather if last is None else moves[last], u[:, stage, 0])
            for index, noise in enumerate(by_type):
                paths = last == index
                values[paths, stage] = noise.quantile(values[paths, stage])
        for memory, drawn in zip(self.memories, remembered, strict=True):
            values[:, :, list(memory.columns)] = drawn
        return Draws(weather, values)

    @cached_property
    def _class_chain(self) -> np.ndarray:
        return reduce(np.kron, [memory.chain for memory in self.memories], np.ones((1, 1)))

    @cached_property
    def _transitions(self) -> list[np.ndarray]:
        """Return the regimes' transitions within a weather period, and into the next."""
        return [np.kron(weather, self._class_chain) for weather in (np.eye(len(self.types)), self.chain)]


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Multiply, in each row, every entry of the first by every entry of the second."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
