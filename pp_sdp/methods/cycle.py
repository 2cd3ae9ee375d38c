"""SDDP on an infinite horizon: the first stage's cuts become the end function, and bound the gain of a pass."""

import numpy as np

from pp_sdp.methods.passes import Passes, States
from pp_sdp.solver.envelope import least_excess
from pp_sdp.values.cuts import Cuts

_WEAK_POINTS = 8
_PATIENCE = 4  # iterations that the cuts would need, at their present pace, to rise by what a hand-over costs them


class Cycle:
    """The end function only ever rises, so all cuts made under an earlier one stay valid.

    Whatever the end function, the true gain of a pass is at least the least by which the first stage's cuts exceed it,
    over all levels. That least excess is found exactly, so the bound is valid, and training is sent to where it lies.
    """

    def __init__(self, passes: Passes) -> None:
        self.passes, self.gain = passes, -np.inf
        self.weak = passes.start(1)
        self._latest = -np.inf  # the least excess after the last iteration, unless a hand-over came since
        self._offer: float | None = None  # the gain by which to lower the cuts, once a hand-over is due

    def excess(self, states: States) -> np.ndarray:
        """By how much a pass from `states` gains more than the bound, as far as the cuts tell."""
        seen = States(states.level, np.maximum(states.weather, 0))
        excess = self.passes.value(0, seen) - self.passes.value(-1, seen) - self.gain
        return np.where(states.weather < 0, 0, excess)

    def restarted(self, ends: States) -> States:
        """Where the next pass starts. Starting afresh at the rate of discount weighs each pass as the cost does."""
        again = self.passes.rng.random(len(ends)) >= self.passes.policy.pass_discount
        return self.passes.start(len(ends)).where(again, ends)

    def improve(self, starts: States, bold: np.ndarray, stride: int) -> States:
        """One iteration from `starts`. Returns where the next one's paths start."""
        cuts, storages = self.passes.cuts, self.passes.problem.storages
        if self._offer is not None:
            pairs = zip(cuts[0], cuts[-1], strict=False)
            cuts[-1] = [
                _raised(end, first.plus(-self._offer), storages.min_e_mwh, storages.max_e_mwh) for first, end in pairs
            ]
            self._offer, self._latest = None, -np.inf
        ends = self.restarted(self.passes.improve(starts, bold, stride))
        self.passes.learn(0, self.weak)
        before, self._latest = self._latest, self.tighten()
        # A hand-over leaves all cuts too low by about the excess, so it pays only once they rise slowly.
        if max(self.excess(starts).mean(), self.excess(ends).mean()) > _PATIENCE * (self._latest - before):
            seen = (
                (first(starts.level) - end(starts.level)).min() for first, end in zip(cuts[0], cuts[-1], strict=False)
            )
            self._offer = max(self.gain, min(seen))
        return ends

    def tighten(self) -> float:
        """Raise the bound as far as the cuts allow, and note the levels that hold it down."""
        cuts = self.passes.cuts
        found = [least_excess(self.passes.problem, *pair) for pair in zip(cuts[0], cuts[-1], strict=False)]
        excess, level = (np.concatenate(part) for part in zip(*found, strict=True))
        weather = np.repeat(np.arange(len(found)), [len(end) for end in cuts[-1]])
        self.gain = max(self.gain, float(excess.min()))
        order = np.argsort(excess, kind="stable")
        first = np.unique(np.column_stack([level, weather])[order].round(9), axis=0, return_index=True)[1]
        self.weak = States(level, weather)[order[np.sort(first)[:_WEAK_POINTS]]]
        return float(excess.min())


def _raised(end: Cuts, offered: Cuts, low: np.ndarray, high: np.ndarray) -> Cuts:
    """The higher of the two, less the old cuts that a new one covers at all levels."""
    noise = 1e-9 * (np.abs(offered.slopes) @ (high - low)).max() + 1e-12 * np.abs(offered.values).max()
    new = offered[offered.values - end(offered.points) > noise]
    return end[end.exceeds(new, low, high) > 0].joined(new) if len(new) else end
