"""Combine independent noises into one list of joint outcomes."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pp_sdp.uncertainty.distributions import Discrete

MAX_JOINT_OUTCOMES = 125
_CELLS = 100
_TRIES = 50


def needs_reduction(parts: Sequence[Discrete], most: int = MAX_JOINT_OUTCOMES) -> bool:
    sizes = [len(part.probabilities) for part in parts]
    return math.prod(sizes) > max([most, *sizes])


def combine(parts: Sequence[Discrete], most: int = MAX_JOINT_OUTCOMES) -> Discrete:
    """Return every combination of the outcomes of independent parts, or a sample if they are more than `most`."""
    if needs_reduction(parts, most):
        return _reduce(parts)
    choices = list(itertools.product(*(range(len(part.probabilities)) for part in parts)))
    values, probabilities = np.empty((len(choices), 0)), np.ones(len(choices))
    for part, rows in zip(parts, np.array(choices).T, strict=True):
        values = np.hstack([values, part.values[rows]])
        probabilities = probabilities * part.probabilities[rows]
    return Discrete(values, probabilities)


def _reduce(parts: Sequence[Discrete]) -> Discrete:
    """Return a Latin hypercube that keeps each part's own distribution exactly.

    Each part's outcomes are laid along the unit interval, which is cut into cells that are then shuffled. A joint
    outcome is a stretch over which no part changes. Of several shuffles, the least correlated is kept.
    """
    rng = np.random.default_rng(0)
    centres = (np.arange(_CELLS) + 0.5) / _CELLS
    orders, edges, earlier = [], [np.linspace(0, 1, _CELLS + 1)], np.zeros((_CELLS, 1))
    for part in parts:
        sample = part.quantile(centres)
        sample = (sample - sample.mean(axis=0)) / np.maximum(sample.std(axis=0), 1e-12)
        shuffles = [rng.permutation(_CELLS) for _ in range(_TRIES)]
        order = shuffles[np.argmin([((earlier.T @ sample[shuffle]) ** 2).sum() for shuffle in shuffles])]
        earlier = np.hstack([earlier, sample[order]])
        cell, within = np.divmod(np.cumsum(part.probabilities)[:-1] * _CELLS, 1)
        edges.append((np.argsort(order)[np.minimum(cell.astype(int), _CELLS - 1)] + within) / _CELLS)
        orders.append(order)
    cuts = np.unique(np.concatenate(edges).round(12))
    cell, within = np.divmod((cuts[1:] + cuts[:-1]) / 2 * _CELLS, 1)
    values = [part.quantile((o[cell.astype(int)] + within) / _CELLS) for part, o in zip(parts, orders, strict=True)]
    return Discrete(np.hstack(values), np.diff(cuts))
