"""Decide when SDDP measures its gap, and on how many paths. A measurement costs as much as several iterations."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pp_sdp.evaluation.gap import Gap
from pp_sdp.methods.stopping import Deadline
from pp_sdp.solver.engine import Engine

_FEWEST_PATHS = 3  # for a standard error
_FINAL_SHARE = 0.15  # of the time allowed, for the last measurement
_FIRST_TEST = 8  # iterations: an earlier test would nearly always fail
_CHEAP_PATHS = 24, 200  # to screen and to confirm. Rare outcomes need many, so a small program takes more
_COSTLY_PATHS = 8, 30
_RETEST_GROWTH = 2  # the gap is measured anyway once the iterations have grown by this factor
_ITERATIONS_PER_PASS = 2  # a measurement takes about this many times as long as an iteration with as many paths
_NEAR = 3  # a bound within this many times the allowed gap of the last estimate is worth a new measurement
_LEAST_GROWTH = 1 / 8  # of the iterations, between two measurements
_TRAINED_PER_FINAL_PATH = 4  # so that the last measurement takes no longer than the training


class GapTest:
    """A few paths screen for the gap, and many fresh ones must then confirm it. `measure` takes their number."""

    def __init__(
        self,
        gap_percent: float,
        measure: Callable[[int], Gap],
        bound: Callable[[], float],
        deadline: Deadline,
        paths_of_an_iteration: int,
        paths_are_cheap: bool,
    ) -> None:
        self._gap_percent = gap_percent
        self._measure = measure
        self._bound = bound
        self._deadline = deadline
        self._most_final_s = _FINAL_SHARE * max(deadline.seconds_left, 0)
        self._paths_of_an_iteration = paths_of_an_iteration
        self._screening_paths, self._confirming_paths = _CHEAP_PATHS if paths_are_cheap else _COSTLY_PATHS
        self._path_s = 0.0
        self.gap: Gap | None = None  # the last one measured
        self.measured_at = 0

    @contextmanager
    def timing(self, engine: Engine, solves_of_a_path: int) -> Iterator[None]:
        """Time the solves of an iteration, to foresee how long a path of a measurement takes."""
        started = time.perf_counter()
        solved_before = engine.n_solved
        yield
        self._path_s = solves_of_a_path * (time.perf_counter() - started) / (engine.n_solved - solved_before)

    def is_met(self, iteration: int) -> bool:
        if not self._is_due(iteration):
            return False
        for wanted in (self._screening_paths, self._confirming_paths):
            affordable = (self._deadline.seconds_left - self.final_seconds(iteration)) / self._path_s
            if affordable < self._screening_paths:
                return False
            gap = self._measured(iteration, int(min(affordable, wanted)))
            if gap.is_exact or not gap.meets(self._gap_percent):
                break
        return gap.meets(self._gap_percent)

    def final_seconds(self, iteration: int) -> float:
        """Foresee the time of the last measurement, if a limit ends the training now."""
        return self._final_paths(iteration) * self._path_s

    def measure_finally(self, iteration: int) -> None:
        self._measured(iteration, self._final_paths(iteration))

    def _measured(self, iteration: int, n_paths: int) -> Gap:
        self.gap = self._measure(n_paths)
        self.measured_at = iteration
        return self.gap

    def _final_paths(self, iteration: int) -> int:
        in_proportion = iteration * self._paths_of_an_iteration // _TRAINED_PER_FINAL_PATH
        wanted = np.clip(in_proportion, self._screening_paths, self._confirming_paths)
        return int(np.clip(self._most_final_s / self._path_s, _FEWEST_PATHS, wanted))

    def _is_due(self, iteration: int) -> bool:
        """Tell whether the bound has come near the last estimate, or that estimate is old."""
        if self._gap_percent == 0 or iteration < _FIRST_TEST:
            return False
        if self.gap is None or iteration >= _RETEST_GROWTH * self.measured_at:
            return True
        iterations_of_a_test = _ITERATIONS_PER_PASS * self._screening_paths // self._paths_of_an_iteration
        has_waited = iteration - self.measured_at >= max(int(_LEAST_GROWTH * iteration), iterations_of_a_test)
        gap_to_last_estimate = replace(self.gap, bound=self._bound(), error=0.0)
        return has_waited and gap_to_last_estimate.meets(_NEAR * self._gap_percent)
