"""Moves the segments of quadratic costs until a solution is accurate enough."""

import numpy as np

from pp_sdp.solver.program import Program
from pp_sdp.solver.segments import Accuracy, Segments

_FIRST_ZONE = 5.0  # EUR/MWh
_FINEST = 1e-6  # prices closer than this are one to the solver
_MAX_TRIES = 100


class Refinement:
    """Where the segments lie now. Those that suit one case nearly suit the next, so they stay between cases."""

    def __init__(self, segments: Segments, centre: np.ndarray, step_hours: float) -> None:
        self._segments, self._hours = segments, step_hours
        self._centre, self._zone = centre, _FIRST_ZONE * step_hours
        self._turnover = 0.0  # the most that a case has cost and earned
        self._misses: list[float] = []  # of the present case

    @property
    def stuck(self) -> bool:
        return len(self._misses) > _MAX_TRIES

    def place(self, lower: np.ndarray, upper: np.ndarray, cost: np.ndarray) -> None:
        self._segments.place(lower, upper, cost, self._centre, self._zone)

    def judge(
        self, program: Program, arrays: np.ndarray, x: np.ndarray, y: np.ndarray, accuracy: Accuracy
    ) -> tuple[bool, float]:
        """Whether the case with these bounds and costs must be solved again, and what it may cost too much."""
        (lower, upper, cost), segments = arrays, self._segments
        reduced = program.reduced_costs("curved", segments.variables, cost[None], y[None])[0]
        miss, slack = segments.errors(x, y, reduced, lower, upper)
        money = np.abs(cost * x)
        money[segments.pieces] = 0
        self._turnover = max(self._turnover, money.sum() + program.matrices.quadratic @ x[:-1] ** 2)
        price = accuracy.price * self._hours
        wanted = max(min(price, miss * accuracy.cost * self._turnover / slack), _FINEST) if slack > 0 else np.inf
        # A small miss that has stopped shrinking is the noise of the solver and of the tie-breakers.
        if miss <= wanted or (len(self._misses) > 1 and self._misses[-2] / 2 < miss <= price):
            self._misses = []
            return False, slack
        self._misses.append(miss)
        # A solution inside the zone misses by at most a sixteenth of its width.
        self._centre, self._zone = x[segments.variables], max(1.5 * miss, 12 * wanted)
        return True, slack
