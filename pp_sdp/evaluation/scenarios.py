"""Pick paths through the outcomes that a policy was trained on.

A simulation takes `Draws` of the true noise instead.
"""

from dataclasses import dataclass

import numpy as np

from pp_sdp.evaluation.points import NO_REGIME_YET
from pp_sdp.uncertainty.distributions import pick
from pp_sdp.uncertainty.process import Process


@dataclass(frozen=True, eq=False)
class Samples:
    """Samples are uniform numbers by stage and path, each of which picks an outcome.

    The stages may pass the profiles' end.
    """

    uniform: np.ndarray
    explores: np.ndarray | None = None  # by path: whether it meets rare outcomes as often as common ones
    parents: np.ndarray | None = None  # by path: the one from whose state it goes on, if that is not its own

    @classmethod
    def random(cls, rng: np.random.Generator, n_stages: int, n_paths: int) -> "Samples":
        return cls(rng.random((n_stages, n_paths)))

    def outcomes(self, position: int, probabilities: np.ndarray) -> np.ndarray:
        """Return each path's outcome in one of its stages, given their `probabilities` by path."""
        if self.explores is not None:
            probabilities = np.where(self.explores[:, None], probabilities > 0, probabilities)
        return pick(probabilities, self.uniform[position])


def every_path(process: Process, most_paths: int) -> tuple[Samples, np.ndarray] | None:
    """Return all paths through one pass and their probabilities, or None if there are too many."""
    uniform = np.empty((0, 1))
    probabilities = np.ones(1)
    regime = np.array([NO_REGIME_YET])
    for outcomes in process.outcomes:
        of_outcomes = outcomes.probabilities[regime]
        path, outcome = np.nonzero(of_outcomes)
        if len(path) > most_paths:
            return None
        middle_of_its_share = (of_outcomes.cumsum(axis=1) - of_outcomes / 2)[path, outcome]
        uniform = np.vstack([uniform[:, path], middle_of_its_share])
        probabilities = probabilities[path] * of_outcomes[path, outcome]
        regime = outcomes.regime[outcome]
    return Samples(uniform), probabilities
