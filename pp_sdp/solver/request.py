"""Define what is asked of a stage, and what comes back, whichever solver answers."""

from dataclasses import dataclass

import numpy as np

from pp_sdp.model.dispatch import Dispatch, Output


@dataclass(frozen=True, eq=False)
class Request:
    """A request says how a stage is to be solved."""

    outputs: Output = Output.NONE
    break_ties: bool = True  # as the policy does when it runs; only a backward pass can do without
    other_noise: np.ndarray | None = None  # draws under which the objective is to be bounded too


@dataclass(frozen=True, eq=False)
class Solved:
    """These are a stage's results by case."""

    cost: np.ndarray  # of operating the stage
    objective: np.ndarray  # with the future's cost
    slope: np.ndarray  # of the objective in the incoming state
    state: np.ndarray  # outgoing
    outgoing_dual: np.ndarray  # the marginal cost of that on which the stage has acted; only if duals were given
    least_change: np.ndarray  # by case and other draw: the objective changes by at least this
    dispatch: Dispatch

    @classmethod
    def join(cls, parts: list["Solved"], cases: np.ndarray) -> "Solved":
        """Return these `cases` of all the parts."""
        names = [name for name in vars(parts[0]) if name != "dispatch"]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts])[cases] for name in names}
        dispatch = Dispatch.join([part.dispatch for part in parts], axis=0)
        return cls(**arrays, dispatch=dispatch.of_paths(cases) if dispatch else dispatch)
