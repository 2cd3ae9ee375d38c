"""The fast route for one storage: the network is solved once for each step and outcome, not once for each level.

Steps touch only through the storage's level. So each step's cost is traced as a convex curve of the rise in level, by
putting a price on that rise, and a step backwards is then a merge of two lists of slopes.
"""

import hashlib

import numpy as np

from pp_sdp.methods.engine import Context, Engine
from pp_sdp.methods.policy import Objective
from pp_sdp.methods.progress import bar
from pp_sdp.model.data import stage_data, with_priced_energy
from pp_sdp.problem import Problem
from pp_sdp.values.curve import Curve, step_back, weighted_sum

# A curve may lie above the truth by this share of the step's cost, but by no more than the second share of its own
# price times its width.
_COST_TOLERANCE, _PRICE_TOLERANCE = 1e-4, 1e-3
# A point of a curve: the rise in level, its cost, and the range of prices over which it is the best.
_POINT = np.dtype([("curve", int), ("rise", float), ("cost", float), ("least", float), ("most", float)])
_MAX_ROUNDS = 30
_BATCHES = 160, 24


class CostCurves:
    """The cost of a stage and all that follows, for each outcome, with no call to the solver."""

    def __init__(self, engine: Engine, objective: Objective, show: bool | None) -> None:
        self.problem = problem = engine.problem
        steps, noise, self._index = _distinct_steps(problem)
        price = _unreachable_price(problem, objective)
        tasks = [(steps[batch], noise[batch], price) for batch in engine.batches(1, len(steps), _BATCHES)]
        self._curves: list[Curve] = []
        with bar(show, "Cost curves", len(steps), "curve") as progress:
            for curves in engine.map(_trace, 1, tasks):
                self._curves += curves
                progress.update(len(curves))
        storages = problem.storages
        x = np.unique(np.r_[storages.min_e_mwh, storages.ideal_mwh, storages.max_e_mwh].clip(storages.min_e_mwh))
        penalty = problem.step_hours * storages.deviation_price * np.abs(x - storages.ideal_mwh)
        self._penalty = Curve(x, penalty) if penalty.any() else None

    def __call__(self, stage: int, state: int, future: Curve) -> list[Curve]:
        retention = self.problem.storages.retention[0]
        known: dict[tuple[int, ...], Curve] = {(): future}
        for outcome in self._index[stage][state]:
            for first in reversed(range(len(outcome))):
                if outcome[first:] not in known:
                    later = known[outcome[first + 1 :]]
                    later = later if self._penalty is None else weighted_sum([later, self._penalty], (1, 1))
                    known[outcome[first:]] = step_back(later, self._curves[outcome[first]], retention)
        return [known[outcome] for outcome in self._index[stage][state]]


def _distinct_steps(problem: Problem) -> tuple[np.ndarray, np.ndarray, list[list[list[tuple[int, ...]]]]]:
    """A step and a draw for each curve, and the curves of each stage, state and outcome. Equal steps share one."""
    seen: dict[bytes, int] = {}
    steps: list[int] = []
    draws: list[np.ndarray] = []

    def number(drivers: np.ndarray, step: int, draw: np.ndarray) -> int:
        found = seen.setdefault(hashlib.sha1(drivers.tobytes()).digest(), len(seen))
        if found == len(steps):
            steps.append(step)
            draws.append(draw)
        return found

    def outcomes(own: np.ndarray, values: np.ndarray) -> list[tuple[int, ...]]:
        drivers = problem.drivers.at(own[None], values)
        by_step = [[number(drivers[k, t], step, draw) for k, draw in enumerate(values)] for t, step in enumerate(own)]
        return list(zip(*by_step, strict=True))

    index = [
        [outcomes(problem.steps(stage), noise.outcomes.values) for noise in by_state]
        for stage, by_state in enumerate(problem.process.noise)
    ]
    return np.array(steps), np.array(draws), index


def _unreachable_price(problem: Problem, objective: Objective) -> float:
    """Well above anything that stored energy can be worth."""
    costs, storages = problem.costs, problem.storages
    prices = (
        problem.units.shedding_price,
        costs.dump_price,
        costs.linear.scale * np.abs(problem.drivers.profiles).max(axis=0)[costs.linear.driver],
        *(lines[:, 0] for lines in costs.lines.values()),
        storages.spill_price + storages.wear_price + storages.deviation_price * problem.step_hours * len(problem.times),
        [objective.end_value, 1],
    )
    return 100 * np.abs(np.concatenate(prices)).max() / float(storages.eta_charge[0] * storages.eta_discharge[0])


def _trace(
    context: Context, watched: tuple[int, ...], steps: np.ndarray, noise: np.ndarray, extreme: float
) -> tuple[list[Curve], tuple[int, ...]]:
    """Each step's curve. Pricing energy at the slope between two known points finds the lowest point between them."""
    problem, n = context.problem, len(steps)
    floor = problem.storages.min_e_mwh
    owner = np.arange(n)
    with context.solver(1, watched, None, lambda case: steps[owner[case]]) as solver:

        def points(price: np.ndarray) -> np.ndarray:
            data = stage_data(problem, steps[owner, None], noise[owner], np.zeros((len(owner), 1)))
            solution = solver.solve(with_priced_energy(problem, data, price), with_leeway=True)
            level, (up, down) = solution.values("e_mwh")[:, 0, 0], solution.leeway.T
            cost = solution.cost_eur + price * level
            prices = np.clip([price - down, price + up], -extreme, extreme)
            return np.asarray(np.rec.fromarrays([owner, level - floor, cost, *prices], dtype=_POINT))

        left, right = points(np.full(n, -extreme)), points(np.full(n, extreme))
        found, width = [left, right], right["rise"] - left["rise"]
        for _ in range(_MAX_ROUNDS):
            slope, unsure = _chords(left, right, width[left["curve"]])
            if not unsure.any():
                break
            left, right, slope = left[unsure], right[unsure], slope[unsure]
            owner, dx = left["curve"], right["rise"] - left["rise"]
            middle = points(slope)
            share = (middle["rise"] - left["rise"]) / dx
            depth = left["cost"] + slope * share * dx - middle["cost"]
            new = (depth > 1e-9 * dx * np.abs(slope) + 1e-13 * np.abs(middle["cost"])) & (abs(share - 0.5) < 0.5 - 1e-9)
            found.append(middle[new])
            left, right = (np.stack(pair, axis=1)[new].ravel() for pair in ((left, middle), (middle, right)))
    return _curves(np.concatenate(found), float(problem.storages.range_mwh[0])), solver.program.watched


def _chords(left: np.ndarray, right: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope between two points, and whether the curve may lie too far below that chord.

    It lies above the two lines that the prices at the chord's ends give.
    """
    dx = right["rise"] - left["rise"]
    slope = (right["cost"] - left["cost"]) / np.maximum(dx, 1e-300)
    below, above = np.maximum(slope - left["most"], 0), np.maximum(right["least"] - slope, 0)
    doubt, worth = dx * below * above / np.maximum(below + above, 1e-300), width * np.abs(slope)
    allowed = np.clip(_COST_TOLERANCE * np.abs(left["cost"]), _COST_TOLERANCE * worth, _PRICE_TOLERANCE * worth)
    return slope, (dx > 1e-7 * width) & (doubt > allowed + 1e-12 * width)


def _curves(points: np.ndarray, span: float) -> list[Curve]:
    points = points[np.lexsort((points["rise"], points["curve"]))]
    starts = np.diff(points["curve"], prepend=-1) > 0
    distinct = starts | (np.diff(points["rise"], prepend=0) > 1e-12 * span)
    rises, costs = (np.split(points[name][distinct], np.flatnonzero(starts[distinct])[1:]) for name in ("rise", "cost"))
    return [Curve(x, y - y[0], float(y[0])) for x, y in zip(rises, costs, strict=True)]
