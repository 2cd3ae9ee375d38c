"""The solver adds these limits as they bind, since a net has far more of them than ever matter."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.data import StageData


class Rows(NamedTuple):
    """Rows state limits as `lower - room <= factors @ inputs <= upper + room`, which holds at every step."""

    factors: np.ndarray  # by limit and input
    lower: np.ndarray
    upper: np.ndarray


class Broken(NamedTuple):
    limits: list[int]  # those to add next
    cases: np.ndarray  # which cases break any limit


class LazyLimits:
    """These are numbered limits on linear functions of one step's inputs, such as the injections at the nodes."""

    def inputs(self, model: pyo.ConcreteModel, step: int) -> list[Any]:
        """Return the inputs of one step, as Pyomo expressions with no constant term."""
        raise NotImplementedError

    def rows(self, limits: np.ndarray) -> Rows:
        raise NotImplementedError

    def room(self, data: StageData, limits: np.ndarray, factors: np.ndarray) -> np.ndarray | None:
        """Return the part of the bounds that varies, by case, step and limit, or None if there is none."""
        return None

    def broken(
        self, inputs: np.ndarray, data: StageData, cases: np.ndarray, watched: tuple[int, ...], tolerance_mw: float
    ) -> Broken:
        """Return the worst of the limits that are not yet `watched`. `inputs` are those of some `cases` of the data."""
        raise NotImplementedError

    def name(self, limit: int) -> str:
        """Name a limit as a message would."""
        raise NotImplementedError


def of_cases(values: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """Return some cases of data whose one case may stand for all."""
    return values if len(values) == 1 else values[cases]


def worst_first(excess: np.ndarray, count: int) -> np.ndarray:
    """Return where the `count` highest values above 0 stand."""
    return np.argsort(-excess, kind="stable")[: min(int((excess > 0).sum()), count)]
