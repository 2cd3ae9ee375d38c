"""Define what an element of the model can be asked. Each one is a file in `components`, and overrides what it needs."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Self, TypeVar, cast

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.data import StageData
from pp_sdp.model.dispatch import Columns, Dispatch, SolvedStage
from pp_sdp.model.penalty import Penalty
from pp_sdp.model.problem import Problem
from pp_sdp.model.states import State
from pp_sdp.model.varying import DriverValues

TIE_BREAKER = 1e-5  # EUR for a MW or MWh: too small to matter, but a hundred times the solver's tolerance

Term = Any  # a Pyomo expression or a number

# The type of a field that can change without making a policy stale, such as a label. Any other field counts.
NOT_IN_POLICY = "not in policy"
_T = TypeVar("_T")
NotInPolicy = Annotated[_T, NOT_IN_POLICY]


class Component:
    """A component holds the frozen data of one kind of element, with its variables, its equations and its results."""

    title: ClassVar[str]  # what messages call it
    named_rows: ClassVar[tuple[str, ...]] = ()  # constraints, by item and step, whose duals or coefficients it uses
    tie_breakers: ClassVar[dict[str, float]] = {}  # costs by variable that decide between equally cheap dispatches
    values_per_item: ClassVar[int] = 0  # the numbers that `read` gives for a path and a step, to foresee memory

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cast(Self, problem.components[cls])

    def __len__(self) -> int:
        """Return the number of its items. With none, it has no part in any solve."""
        raise NotImplementedError

    @property
    def supports_cost_curves(self) -> bool:
        """Tell whether cost curves can stand for it: it ties no steps or storages together, and reads no level."""
        return True

    def states(self) -> list[State]:
        """Return what it hands from stage to stage."""
        return []

    # The Pyomo model, which is built once.

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        """Add its sets and variables. A variable that has steps has them as its last index."""

    def injections(self, model: pyo.ConcreteModel, problem: Problem) -> Iterable[tuple[int | str, int, Term]]:
        """Return its terms of Eq. 18: a node's name, a step, and the power that it puts in there."""
        return []

    def constrain(self, model: pyo.ConcreteModel, problem: Problem, data: StageData) -> None:
        """Add its equations."""

    def costs(self, model: pyo.ConcreteModel, problem: Problem) -> list[Term]:
        """Return its terms of Eq. 27 that never change, in EUR, but for its penalties."""
        return []

    def penalties(self, problem: Problem) -> list[Penalty]:
        """Return the prices that it puts on what should not happen."""
        return []

    # What changes between solves.

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        """Add its bounds, and any costs that vary, to `data`."""

    def pinned(self) -> dict[str, np.ndarray | bool]:
        """Return, by variable, the items that only carry data: their two bounds are always equal."""
        return {}

    def with_idle_storages(self, problem: Problem, data: StageData) -> StageData:
        """Return `data` as it is for this component if the storages store nothing."""
        return data

    # What is read back.

    def read(self, dispatch: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        """Add its arrays to `dispatch`, which holds those of the components before it."""

    def read_last(self, dispatch: Dispatch, problem: Problem, data: StageData) -> None:
        """Set those of its arrays that depend on what the components after it have read."""

    def read_limit_prices(self, prices: Dispatch, problem: Problem, data: StageData, solution: SolvedStage) -> None:
        """Add to `prices` the duals of those of its bounds that are a storage's limits."""

    def columns(self, problem: Problem) -> Columns:
        """Return its columns in the result tables."""
        return {}

    def totals(self, energy: dict[str, np.ndarray]) -> dict[str, float]:
        """Return its columns of the summary. `energy` holds the mean MWh, by item, of each array named in MW."""
        return {}

    def warnings(self, problem: Problem, energy: dict[str, np.ndarray]) -> list[str]:
        """Return what deserves a look in its simulated results."""
        return []


def noticeable(problem: Problem, energy_mwh: np.ndarray) -> np.ndarray:
    """Tell which amounts are more than the solver's rounding."""
    return energy_mwh > 1e-7 * problem.typical_mw
