"""The rules that end SDDP's training. Whichever it is, the gap is measured last, on the policy that is returned."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.methods.gap import Gap, Yardstick
from pp_sdp.methods.sddp.trainer import Trainer
from pp_sdp.methods.training import Stop

_FEWEST_PATHS = 3  # for a standard error
_FINAL_SHARE = 0.15  # of the time limit, for the last measurement
_FIRST_TEST = 8  # iterations: an earlier test would nearly always fail
_CHEAP_PATHS = 24, 200  # to screen and to confirm. Rare outcomes need many, so a small program takes more
_DEAR_PATHS = 8, 30
_RETEST_GROWTH = 2  # the gap is measured anyway once the iterations have grown by this factor
_ITERATIONS_PER_PASS = 2  # a measurement takes about this many times as long as an iteration with as many paths
_NEAR = 3  # a bound within this many times the allowed gap of the last estimate is worth a new measurement
_LEAST_GROWTH = 1 / 8  # of the iterations, between two measurements
_TRAINED_PER_FINAL_PATH = 4  # so that the last measurement takes no longer than the training


@dataclass(frozen=True)
class IterationLimit:
    max_iterations: int

    def is_reached(self, iteration: int) -> bool:
        return iteration >= self.max_iterations


class TimeLimit:
    """Stops while there is still time to measure the gap. It counts time in the paths that a measurement can take."""

    def __init__(self, limit_s: float | None) -> None:
        self._limit_s = limit_s or np.inf
        self._deadline = time.perf_counter() + self._limit_s
        self._iteration_s = 0.0
        self._path_s = 0.0

    @contextmanager
    def timing(self, trainer: Trainer) -> Iterator[None]:
        """Around an iteration, from whose time that of a measurement is foreseen."""
        started = time.perf_counter()
        yield
        self._iteration_s = time.perf_counter() - started
        self._path_s = self._iteration_s * trainer.work_of_a_gap_path

    def affordable_paths(self, wanted: int) -> int:
        """For the last measurement."""
        return int(np.clip(_FINAL_SHARE * self._limit_s / self._path_s, _FEWEST_PATHS, wanted))

    def spare_paths(self, final_paths: int) -> float:
        """How many more fit in the time that is left."""
        return (self._deadline - time.perf_counter()) / self._path_s - final_paths

    def is_reached(self, final_paths: int) -> bool:
        """Whether one more iteration would leave too little time."""
        return self.spare_paths(final_paths) * self._path_s < self._iteration_s


class GapTest:
    """Stops when the gap is met. A few paths screen for that, and many fresh ones must then confirm it."""

    def __init__(self, gap_percent: float, trainer: Trainer, yardstick: Yardstick) -> None:
        self._gap_percent = gap_percent
        self._trainer = trainer
        self._yardstick = yardstick
        self._screening_paths, self._confirming_paths = _CHEAP_PATHS if trainer.paths_are_cheap else _DEAR_PATHS
        self.gap: Gap | None = None  # the last one measured
        self.measured_at = 0

    def is_met(self, iteration: int, spare_paths: float) -> bool:
        if not self._is_due(iteration) or spare_paths < self._screening_paths:
            return False
        if not self.measure(iteration, self._screening_paths).meets(self._gap_percent):
            return False
        return self.measure(iteration, int(min(spare_paths, self._confirming_paths))).meets(self._gap_percent)

    def measure(self, iteration: int, n_paths: int) -> Gap:
        self.gap = self._trainer.measure_gap(n_paths, self._yardstick)
        self.measured_at = iteration
        return self.gap

    def final_paths(self, iteration: int) -> int:
        """The paths of the last measurement, if a limit ends the training now."""
        in_proportion = iteration * self._trainer.n_paths // _TRAINED_PER_FINAL_PATH
        return int(np.clip(in_proportion, self._screening_paths, self._confirming_paths))

    def _is_due(self, iteration: int) -> bool:
        """A measurement costs several iterations, so it waits until the bound nears the last estimate."""
        if self._gap_percent == 0 or iteration < _FIRST_TEST:
            return False
        if self.gap is None or iteration >= _RETEST_GROWTH * self.measured_at:
            return True
        iterations_of_a_test = _ITERATIONS_PER_PASS * self._screening_paths // self._trainer.n_paths
        has_waited = iteration - self.measured_at >= max(int(_LEAST_GROWTH * iteration), iterations_of_a_test)
        gap_to_last_estimate = replace(self.gap, bound=self._trainer.bound, error=0.0)
        return has_waited and gap_to_last_estimate.meets(_NEAR * self._gap_percent)


def reason_to_stop(iteration: int, iteration_limit: IterationLimit, time_limit: TimeLimit, gap_test: GapTest) -> Stop:
    """Ask each rule after an iteration. If one ends the training, `gap_test.gap` is that of the last policy."""
    wanted_paths = gap_test.final_paths(iteration)
    final_paths = time_limit.affordable_paths(wanted_paths)
    if time_limit.is_reached(final_paths):
        gap_test.measure(iteration, final_paths)
        return Stop.TIME_LIMIT
    if iteration_limit.is_reached(iteration):
        gap_test.measure(iteration, wanted_paths)
        return Stop.ITERATION_LIMIT
    return Stop.GAP_MET if gap_test.is_met(iteration, time_limit.spare_paths(final_paths)) else Stop.UNFINISHED
