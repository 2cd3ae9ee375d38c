"""Solve a stage for each level and outcome, with slopes from the duals, as in the paper's Algorithm 2.

The curve through them is piecewise linear, where the paper has its spline, so that the stage stays a linear program.
"""

from dataclasses import dataclass

import numpy as np

from pp_sdp.methods.curves.pool import Pool
from pp_sdp.policy.curve import Curve
from pp_sdp.policy.separable import Separable
from pp_sdp.solver.engine import Engine
from pp_sdp.solver.request import Request
from pp_sdp.tolerances import LONG_SUM_ROUNDING

_FIRST_LEVELS = 11
_MAX_ROUNDS = 6
_TOLERANCE = 2e-5  # how much of a curve's height may be uncertain between two levels
_SHARE_OF_THE_DEPTH = 2 / 3  # by which a curve lies below a chord, towards the tangents
_AT_A_LEVEL = 1e-5  # tangents that meet within this share of an interval's end meet at that end


@dataclass(frozen=True, eq=False)
class _Tangents:
    """Tangents give one outcome's cost and its slope, at rising levels."""

    level: np.ndarray
    cost: np.ndarray
    slope: np.ndarray

    def joined(self, level: np.ndarray, cost: np.ndarray, slope: np.ndarray) -> "_Tangents":
        points = np.hstack([[self.level, self.cost, self.slope], [level, cost, slope]])
        return _Tangents(*points[:, np.argsort(points[0])])

    def crossings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return where neighbouring tangents meet, the chord's height there, and how far below it they lie."""
        width = np.diff(self.level)
        chord_slope = np.diff(self.cost) / width
        left_bend = np.maximum(chord_slope - self.slope[:-1], 0)
        right_bend = np.maximum(self.slope[1:] - chord_slope, 0)
        share = right_bend / np.maximum(left_bend + right_bend, np.finfo(float).tiny)
        inner = (share > _AT_A_LEVEL) & (share < 1 - _AT_A_LEVEL)
        level = self.level[:-1] + share * width
        chord = self.cost[:-1] + chord_slope * share * width
        depth = left_bend * share * width
        return level[inner], chord[inner], depth[inner]

    def uncertain_levels(self) -> np.ndarray:
        level, _, depth = self.crossings()
        return level[depth > _TOLERANCE * np.ptp(self.cost) + LONG_SUM_ROUNDING * np.abs(self.cost).max()]

    def curve(self) -> Curve:
        """Return a curve through the levels, and between two of them two thirds of the way down to their tangents.

        That gives the area under a parabola with those slopes, and stays convex.
        """
        level, chord, depth = self.crossings()
        x = np.r_[self.level, level]
        y = np.r_[self.cost, chord - depth * _SHARE_OF_THE_DEPTH]
        order = np.argsort(x)
        return Curve(x[order], y[order] - self.cost[0], float(self.cost[0]))


class Levels:
    """Find the cost of a stage and all that follows, for each outcome.

    With `n_levels` None, levels are added wherever the tangents of two neighbours leave the cost uncertain. The
    levels of a `pool` are shared among its storages so that all are equally full.
    """

    def __init__(self, engine: Engine, n_levels: int | None, pool: Pool | None = None) -> None:
        self._engine = engine
        self._n_levels = n_levels
        self._pool = pool
        self._depths = np.zeros((engine.problem.n_stages, engine.problem.process.n_regimes))

    @property
    def doubts(self) -> np.ndarray:
        """Return, by stage, the most by which the curves may be off between levels whose number was given."""
        return _SHARE_OF_THE_DEPTH * self._depths.max(axis=1)

    def __call__(self, stage: int, regime: int, future: Curve) -> list[Curve]:
        problem = self._engine.problem
        outcomes = np.flatnonzero(problem.process.outcomes[stage].regime == regime)
        wanted = [np.linspace(future.x[0], future.x[-1], self._n_levels or _FIRST_LEVELS)] * len(outcomes)
        known = [_Tangents(*np.empty((3, 0)))] * len(outcomes)
        for _ in range(1 if self._n_levels else _MAX_ROUNDS):
            outcome = np.repeat(np.arange(len(outcomes)), [len(levels) for levels in wanted])
            if not len(outcome):
                break
            level = np.concatenate(wanted)
            cost, slope = self._solve(stage, outcomes[outcome], level, future)
            for index in np.unique(outcome):
                own = outcome == index
                known[index] = known[index].joined(level[own], cost[own], slope[own])
            wanted = [tangents.uncertain_levels() for tangents in known]
        if self._n_levels and self._pool is None:  # a pool's curves are only a start
            self._depths[stage, regime] = max(tangents.crossings()[2].max(initial=0) for tangents in known)
        return [tangents.curve() for tangents in known]

    def _solve(
        self, stage: int, outcomes: np.ndarray, level: np.ndarray, future: Curve
    ) -> tuple[np.ndarray, np.ndarray]:
        states = self._engine.problem.states
        width = future.x[-1] - future.x[0]
        state = level[:, None] if self._pool is None else self._pool.equally_full(level)
        function = future if self._pool is None else Separable.of_pool(future, self._pool.weights, states)
        inside = states.inside(state)
        solved = self._engine.solve_outcomes(stage, outcomes, inside, function, Request(break_ties=False))
        cost = solved.objective + (solved.slope * (state - inside)).sum(axis=1)
        return cost, solved.slope @ (states.span / width)
