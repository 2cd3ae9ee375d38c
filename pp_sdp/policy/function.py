"""Define what any value function can be asked. `curve`, `cuts`, `separable` and `blend` are the four kinds."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.block import Block, BlockBuilder
from pp_sdp.policy.spline import even_spline_pieces


class ValueFunction(ABC):
    """A value function is the cost from some time on, as a convex function of the state.

    The last axis of a state runs over its items.
    """

    method: ClassVar[str] = "SDP"  # the one that makes functions of this kind
    blends_freely: ClassVar[bool] = False  # whether a blend of many makes no larger a program than one does
    has_cut_table: ClassVar[bool] = False
    target: np.ndarray | None = None  # of equally cheap dispatches, the policy takes the one that ends nearest to this

    @abstractmethod
    def __call__(self, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def gradient(self, state: np.ndarray) -> np.ndarray:
        """Return the slope in each item of the state. At a kink it is one of those that meet there."""

    @abstractmethod
    def along(self, states: StateVector, item: int, state: np.ndarray) -> Any:
        """Return the `Curve` of one item of the state, with the others as in `state`."""

    @abstractmethod
    def times(self, factor: float) -> Self: ...

    def through(self, state: np.ndarray, cost: float, slope: np.ndarray) -> Self:
        """Return this function changed so that a policy follows a plan, which has this cost and slope at `state`."""
        raise NotImplementedError

    # As part of a stage's linear program.

    @property
    def parts(self) -> Sequence["ValueFunction"]:
        """Return the functions, all of one kind, of which this is a weighted mean."""
        return [self]

    @property
    def part_weights(self) -> np.ndarray:
        """Return the parts' weights by case. A single row holds for all cases."""
        return np.ones((1, 1))

    def of_cases(self, cases: np.ndarray) -> Self:
        return self

    def lp_block(self, states: StateVector, outgoing: np.ndarray, n_columns: int, target_price: float) -> Block:
        """Return the rows and columns that add it to a program, whose `outgoing` columns hold the state."""
        builder = BlockBuilder(states, outgoing, n_columns, len(self.parts), target_price)
        self.parts[0].build_block(builder, self.parts)
        return builder.finished()

    @classmethod
    def build_block(cls, builder: BlockBuilder, functions: Sequence[Any]) -> None:
        """Add some functions of this kind to a block."""
        raise NotImplementedError

    @property
    def cut_table(self) -> tuple[float, np.ndarray]:
        """Return a constant, and the planes whose maximum is the rest.

        The planes are a row of intercepts, and a row of slopes for each item.
        """
        raise NotImplementedError

    # As the value of stored energy.

    def storage_values(self, states: StateVector, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the SEV by case, and the SMV (Eq. 4) by case and storage."""
        empty = np.where(states.is_energy, states.lower, state)
        # Cuts that were made at an empty or a full storage may be steeper than the one-sided slope.
        slopes = self.gradient(states.inside(state))
        return self(empty) - self(state), 0.0 - slopes[:, states.is_energy]

    def values_of_one(
        self, states: StateVector, storage: int, level: np.ndarray, others: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the SEV and SMV of one storage's energy, with the rest of the state as in `others`."""
        item = np.flatnonzero(states.is_energy)[storage]
        state = np.tile(others, (len(level) + 1, 1))
        state[:, item] = np.append(level, states.lower[item])
        sev, smv = self.storage_values(states, state)
        return sev[:-1] - sev[-1], smv[:-1, storage]

    def values_of_each(self, states: StateVector, levels: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return `values_of_one` for each storage, whose row of `levels` starts at empty."""
        found = [self.values_of_one(states, storage, level, others) for storage, level in enumerate(levels)]
        return np.reshape(found, (len(levels), 2, levels.shape[1])).swapaxes(0, 1)

    def spline_pieces(self, states: StateVector, levels: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return a row for each piece of each storage's spline, with knots at its evenly spaced `levels`."""
        return even_spline_pieces(levels, self.values_of_each(states, levels, others)[0])

    def whole_spline(self) -> np.ndarray | None:
        """Return the pieces of one spline that stands for the whole function, or None if none can."""
        return None
