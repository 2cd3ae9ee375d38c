"""What is drawn at each stage: a weather type, then the noise under that weather."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_sdp.uncertainty.distributions import Discrete, Distribution, pick
from pp_sdp.uncertainty.joint import combine


@dataclass(frozen=True, eq=False)
class Noise:
    """All noises under one weather type: independent parts, each filling some columns of a draw."""

    parts: tuple[Distribution, ...]
    columns: tuple[tuple[int, ...], ...]

    @cached_property
    def outcomes(self) -> Discrete:
        joint = combine([part.discrete for part in self.parts])
        order = np.argsort([column for columns in self.columns for column in columns])
        return Discrete(joint.values[:, order], joint.probabilities)

    @cached_property
    def sorted_outcomes(self) -> np.ndarray:
        """The outcomes from the lowest to the highest, so that each is like the one before."""
        return np.argsort(self.outcomes.values.sum(axis=1), kind="stable")

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Draws from the continuous distributions, given a uniform number for each path and noise."""
        values = np.empty_like(u)
        for part, columns in zip(self.parts, self.columns, strict=True):
            values[:, list(columns)] = part.quantile(u[:, columns[0]])
        return values


@dataclass(frozen=True, eq=False)
class Draws:
    """The weather type's number (path, stage) and the noise (path, stage, name) along some paths."""

    weather: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class Process:
    """Weather and noise over the stages.

    Only a Markov chain has several `types`. Known weather counts as one type, whose noise changes with the stage.
    """

    names: tuple[str, ...]
    types: tuple[str | None, ...]
    noise: tuple[tuple[Noise, ...], ...]  # by stage and type
    chain: np.ndarray  # from type to type
    initial: np.ndarray
    new_period: np.ndarray  # by stage: whether the chain moves on
    known_weather: tuple[str, ...] = ()  # by stage, where a sequence is given

    @property
    def is_chain(self) -> bool:
        return self.types != (None,)

    @cached_property
    def is_certain(self) -> bool:
        """Whether nothing is left to chance."""
        return len(self.types) == 1 and not any(np.ptp(noise.outcomes.values, axis=0).any() for (noise,) in self.noise)

    def transition(self, stage: int) -> np.ndarray:
        """The probability of each type in `stage` (columns), given the last one seen (rows)."""
        return self.chain if self.new_period[stage] else np.eye(len(self.types))

    @cached_property
    def shares(self) -> np.ndarray:
        """The probability of each type in each stage."""
        rows = [self.initial]
        for stage in range(1, len(self.noise)):
            rows.append(rows[-1] @ self.transition(stage))
        return np.array(rows)

    def mean(self, stage: int) -> np.ndarray:
        """The mean of each noise in `stage`, over the weather too."""
        return self.shares[stage] @ np.array([noise.outcomes.mean for noise in self.noise[stage]])

    def at_mean(self) -> "Process":
        """A process in which each noise is sure to take its mean."""
        columns = (tuple(range(len(self.names))),)
        parts = [(Discrete(self.mean(stage)[None], np.ones(1)),) for stage in range(len(self.noise))]
        noise = tuple((Noise(part, columns),) for part in parts)
        return Process(self.names, (None,), noise, np.ones((1, 1)), np.ones(1), self.new_period)

    def draw(self, n_paths: int, seed: int | list[int], after: np.ndarray | None = None) -> Draws:
        """Seeded paths, which may go on `after` some types. A path does not depend on how many others are drawn."""
        shape = (n_paths, len(self.noise), len(self.names) + 1)
        u = np.random.default_rng(seed).random(shape).clip(1e-12)
        state, values = np.empty(shape[:2], dtype=int), u[:, :, 1:]
        for stage, by_state in enumerate(self.noise):
            last = state[:, stage - 1] if stage else after
            chances = self.initial if last is None else self.transition(stage)[last]
            state[:, stage] = pick(chances, u[:, stage, 0])
            for index, noise in enumerate(by_state):
                paths = state[:, stage] == index
                values[paths, stage] = noise.quantile(values[paths, stage])
        return Draws(state, values)
