"""Decide when training ends.

A stopping rule takes the number of iterations made, and gives a reason to stop or None.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np


class Stop(StrEnum):
    """This says why training ended."""

    EXACT = "exact"
    GAP_MET = "gap met"
    NO_IMPROVEMENT = "no improvement"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    UNFINISHED = "unfinished"


StoppingRule = Callable[[int], Stop | None]


class OutOfTime(Exception):
    """A method cannot finish even its first iteration before the deadline."""


@dataclass(frozen=True)
class Deadline:
    """A deadline is the time at which all training and all measuring of a run must have ended."""

    at: float = np.inf  # on the clock of `time.perf_counter`

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls(time.perf_counter() + (np.inf if seconds is None else seconds))

    @property
    def seconds_left(self) -> float:
        return self.at - time.perf_counter()

    def for_a_share(self, share: float) -> "Deadline":
        """Return the deadline of a part of the work, which may take this share of the time that is left."""
        return Deadline.after(share * self.seconds_left)


@dataclass(frozen=True)
class IterationLimit:
    max_iterations: int

    def __call__(self, iteration: int) -> Stop | None:
        return Stop.ITERATION_LIMIT if iteration >= self.max_iterations else None


@dataclass(frozen=True)
class TimeLimit:
    """Stop once less time is left than one more iteration and the last measurement would need."""

    deadline: Deadline
    seconds_needed: Callable[[], float]

    def __call__(self, iteration: int) -> Stop | None:
        return Stop.TIME_LIMIT if self.deadline.seconds_left < self.seconds_needed() else None
