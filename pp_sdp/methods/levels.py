"""The paper's Algorithm 2 as written: a stage problem for each level and outcome, with slopes from the duals."""

import numpy as np

from pp_sdp.methods.engine import Engine, Request
from pp_sdp.values.curve import Curve

_FIRST_LEVELS = 11
_MAX_ROUNDS = 6
_TOLERANCE = 2e-5  # how much of a curve's height may be in doubt between two levels


class Levels:
    """The cost of a stage and all that follows, for each outcome.

    With `n_levels` None, levels are added wherever the tangents of two neighbours leave the cost in doubt.
    """

    def __init__(self, engine: Engine, n_levels: int | None) -> None:
        self.engine, self.n_levels = engine, n_levels

    def __call__(self, stage: int, state: int, future: Curve) -> list[Curve]:
        problem = self.engine.problem
        noise = problem.process.noise[stage][state].outcomes.values
        low, high = problem.storages.min_e_mwh[0], problem.storages.max_e_mwh[0]
        # A dual is not unique at an empty or full storage. Just inside, it is the one-sided slope.
        inset = 1e-6 * (high - low)
        wanted = [np.linspace(low, high, self.n_levels or _FIRST_LEVELS)] * len(noise)
        known = [np.empty((3, 0))] * len(noise)
        for _ in range(1 if self.n_levels else _MAX_ROUNDS):
            counts, level = [len(levels) for levels in wanted], np.concatenate(wanted)
            if not len(level):
                break
            inside = level.clip(low + inset, high - inset)
            solved = self.engine.solve(
                stage, np.repeat(noise, counts, axis=0), inside[:, None], future, Request(break_ties=False)
            )
            slope = solved.slope[:, 0]
            rows = np.array([level, solved.objective + slope * (level - inside), slope])
            known = [
                np.hstack(pair) for pair in zip(known, np.split(rows, np.cumsum(counts)[:-1], axis=1), strict=True)
            ]
            known = [points[:, np.argsort(points[0])] for points in known]
            wanted = [_doubtful(points) for points in known]
        return [_curve(points) for points in known]


def _corners(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the tangents of neighbouring levels meet, the chord's height there, and how far below it they lie."""
    x, y, slope = points
    dx = np.diff(x)
    chord = np.diff(y) / dx
    below, above = np.maximum(chord - slope[:-1], 0), np.maximum(slope[1:] - chord, 0)
    share = above / np.maximum(below + above, 1e-300)
    inner = (share > 1e-5) & (share < 1 - 1e-5)
    return (x[:-1] + share * dx)[inner], (y[:-1] + chord * share * dx)[inner], (below * share * dx)[inner]


def _doubtful(points: np.ndarray) -> np.ndarray:
    level, _, depth = _corners(points)
    return level[depth > _TOLERANCE * np.ptp(points[1]) + 1e-12 * np.abs(points[1]).max()]


def _curve(points: np.ndarray) -> Curve:
    """Through the levels, and between two of them two thirds of the way down to their tangents.

    That gives the area under a parabola with those slopes, and stays convex.
    """
    level, chord, depth = _corners(points)
    x, y = np.r_[points[0], level], np.r_[points[1], chord - depth * 2 / 3]
    order = np.argsort(x)
    return Curve(x[order], y[order] - points[1, 0], float(points[1, 0]))
