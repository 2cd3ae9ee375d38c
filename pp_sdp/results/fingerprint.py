"""A few numbers that change whenever an input of the policy does.

Every field of every component counts, unless it is typed `NotInPolicy`. A hash would not serve, since pandapower's
files round the last digits. The numbers are saved with the net, so changing how they are made changes the format.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import get_args

import numpy as np

from pp_sdp.model.component import NOT_IN_POLICY
from pp_sdp.model.problem import Problem
from pp_sdp.solver.matrices import Matrices
from pp_sdp.uncertainty.process import Process

_FILE_ROUNDING = 1e-6
_SUM_ROUNDING = 1e-12  # of the size of all terms: processors add them in different orders
_SMALL = 1e-4  # above this, a change counts by its share of the value
_HUGE = 1e30  # stands in for no limit
_GOLDEN_RATIO = 0.6180339887498949


@dataclass(frozen=True)
class Mark:
    value: float
    tolerance: float

    def matches(self, saved: float) -> bool:
        return abs(saved - self.value) <= self.tolerance


def fingerprint(problem: Problem) -> dict[str, Mark]:
    """By part of the study, as a message would name it."""
    parts: dict[str, list] = {
        "time axis": [problem.step_hours, problem.stage_edges],
        "profiles": [problem.drivers.profiles, problem.drivers.noise, *problem.drivers.sums],
        **_uncertainty(problem.process),
        **{component.title: list(_arrays(component)) for component in problem.active},
    }
    return {name: mark_of(arrays) for name, arrays in parts.items()}


def constraints_fingerprint(matrices: Matrices) -> Mark:
    """Likewise for what a user's function added to the model. It does not depend on the order of our own columns."""
    place = np.full(matrices.n_columns + 1, -1)
    for name, columns in matrices.columns.items():
        place[columns] = zlib.crc32(name.encode()) % 2**20 + np.arange(columns.size).reshape(columns.shape)
    place = place[:-1]
    rows = np.array(list(matrices.users_rows), dtype=int)
    entries = matrices.matrix[rows].tocoo()
    is_used = matrices.cost != 0
    is_used[entries.col] = True
    theirs = np.flatnonzero(is_used & (place < 0))
    place[theirs] = np.arange(len(theirs))
    bounds = np.r_[matrices.row_lower[rows], matrices.row_upper[rows], matrices.lower[theirs], matrices.upper[theirs]]
    values = np.r_[entries.data, matrices.cost, bounds]
    places = np.r_[place[entries.col] + (entries.row + 1) / np.pi, place, -np.arange(len(bounds))]
    return _mark(values, _weights(places))


def mark_of(arrays: Iterable[object]) -> Mark:
    """Of some arrays of numbers, in which each place has a weight of its own."""
    flat = [np.ravel(np.asarray(array, dtype=float)) for array in arrays]
    values = np.concatenate([np.append(array, len(array)) for array in flat])
    weights = _weights(np.arange(len(values)))
    weights[1::2] *= -1
    return _mark(values, weights)


def _weights(places: np.ndarray) -> np.ndarray:
    return 1 + (places * _GOLDEN_RATIO) ** 2 % 1


def _mark(values: np.ndarray, weights: np.ndarray) -> Mark:
    terms = weights * np.arcsinh(values.clip(-_HUGE, _HUGE) / _SMALL)
    return Mark(float(terms.sum()), _FILE_ROUNDING + _SUM_ROUNDING * float(np.abs(terms).sum()))


def _uncertainty(process: Process) -> dict[str, list]:
    """The noises as the user gave them. Their joint outcomes may be chosen differently on another processor."""
    noises = list(dict.fromkeys(noise for by_type in process.by_weather for noise in by_type))
    sequence = [noises.index(by_type[0]) for by_type in process.by_weather]
    given = [[[part.discrete for part in noise.parts], *noise.columns] for noise in noises]
    memories = [[memory.columns, memory.signs, memory.persistence] for memory in process.memories]
    return {
        "noise": list(_arrays(given + memories)),
        "weather": [process.chain, process.first_weather, process.new_period, sequence],
    }


def _arrays(item: object) -> Iterator[object]:
    """Every number or array of numbers within `item`."""
    if is_dataclass(item):
        item = [getattr(item, field.name) for field in fields(item) if NOT_IN_POLICY not in get_args(field.type)]
    if isinstance(item, dict):
        item = [list(item), *item.values()]
    if isinstance(item, list | tuple):
        yield len(item)
        for part in item:
            yield from _arrays(part)
    elif isinstance(item, str):
        yield zlib.crc32(item.encode())
    elif item is not None:
        yield item
