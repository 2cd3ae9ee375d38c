"""The fast route for a storage or a pool solves the network for each step and outcome, but not each level.

The steps are coupled only through the storage's level. Each step's cost is therefore traced once, as a convex curve of
the change in level. Going back one step then only needs the slopes of that curve to be merged with those of the future
cost.
"""

import hashlib
from dataclasses import replace
from itertools import islice

import numpy as np

from pp_sdp.methods.curves.pool import Pool
from pp_sdp.methods.curves.tracing import trace_curves
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.problem import Problem
from pp_sdp.policy.curve import Curve, step_back, weighted_sum
from pp_sdp.policy.horizon import Horizon
from pp_sdp.solver.engine import Engine
from pp_sdp.uncertainty.process import Noise


class CostCurves:
    """Find the cost of a stage and all that follows, for each outcome, with no call to the solver."""

    def __init__(self, engine: Engine, horizon: Horizon) -> None:
        problem = engine.problem
        distinct = _DistinctSteps(problem)
        # By stage, regime and outcome: the numbers of the curves of its steps.
        self._numbers = [
            distinct.numbers(problem.steps(stage), noises) for stage, noises in enumerate(problem.process.noise)
        ]
        pool = Pool(Storages.of(problem))
        curves = trace_curves(engine, pool, horizon, np.array(distinct.steps), np.array(distinct.draws))
        loss_mwh = pool.further_loss_mwh
        self._curves = [_with_free_loss(curve, loss_mwh) for curve in curves]
        self._retention = pool.retention
        self._deviation_penalty = pool.deviation_penalty(problem.step_hours)

    def __call__(self, stage: int, regime: int, future: Curve) -> list[Curve]:
        outcomes = self._numbers[stage][regime]
        known: dict[tuple[int, ...], Curve] = {(): future}  # outcomes often end in the same steps, as at night
        for steps in outcomes:
            for first in reversed(range(len(steps))):
                if steps[first:] not in known:
                    known[steps[first:]] = self._step_back(known[steps[first + 1 :]], self._curves[steps[first]])
        return [known[steps] for steps in outcomes]

    def _step_back(self, future: Curve, step: Curve) -> Curve:
        if self._deviation_penalty is not None:
            future = weighted_sum([future, self._deviation_penalty], (1, 1))
        return step_back(future, step, self._retention)


class _DistinctSteps:
    """Number the pairs of a step and a draw. Pairs with equal inputs get one number, and so one curve."""

    def __init__(self, problem: Problem) -> None:
        self._drivers = problem.drivers
        self._seen: dict[bytes, int] = {}
        self.steps: list[int] = []
        self.draws: list[np.ndarray] = []

    def numbers(self, steps: np.ndarray, noises: tuple[Noise, ...]) -> list[list[tuple[int, ...]]]:
        """Return the number of each step, for each outcome of each of the `noises`."""
        draws = np.vstack([noise.outcomes.values for noise in noises])
        inputs = self._drivers.at(steps[None], draws).price
        by_step = [
            [self._number(inputs[outcome, place], step, draw) for outcome, draw in enumerate(draws)]
            for place, step in enumerate(steps)
        ]
        by_outcome = zip(*by_step, strict=True)
        return [list(islice(by_outcome, len(noise.outcomes.values))) for noise in noises]

    def _number(self, inputs: np.ndarray, step: int, draw: np.ndarray) -> int:
        number = self._seen.setdefault(hashlib.sha1(inputs.tobytes()).digest(), len(self._seen))
        if number == len(self.steps):
            self.steps.append(step)
            self.draws.append(draw)
        return number


def _with_free_loss(curve: Curve, loss_mwh: float) -> Curve:
    """Return a step's curve if the level may also fall by up to `loss_mwh` at no cost."""
    if not loss_mwh:
        return curve
    cheapest = curve.y.argmin()
    x = np.r_[curve.x[: cheapest + 1] - loss_mwh, curve.x[cheapest:]]
    return replace(curve, x=x, y=np.r_[curve.y[: cheapest + 1], curve.y[cheapest:]])
