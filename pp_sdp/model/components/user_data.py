"""Give a user's own constraints the varying data, as variables that are held at their values."""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from pp_sdp.model.component import Component, NotInPolicy
from pp_sdp.model.data import StageData
from pp_sdp.model.problem import Problem
from pp_sdp.model.varying import DriverValues


@dataclass(frozen=True, eq=False)
class UserData(Component):
    title = "extra_constraints"

    profiles: NotInPolicy[dict[str, int] | None]  # each profile's driver; None if the user has no constraints

    def __len__(self) -> int:
        return int(self.profiles is not None)

    def declare(self, model: pyo.ConcreteModel, problem: Problem) -> None:
        if self.profiles is not None:
            model.max_p_mw = pyo.Var(model.units, model.steps)
            model.profiles = pyo.Set(dimen=1, initialize=list(self.profiles))
            model.profile = pyo.Var(model.profiles, model.steps)

    def fill(self, data: StageData, problem: Problem, drivers: DriverValues) -> None:
        assert self.profiles is not None
        limit = data.bounds["p_mw"][1]
        finite_limit = np.where(np.isinf(limit), 0, limit)
        profiles = drivers.power[..., list(self.profiles.values())]
        data.bounds["max_p_mw"] = finite_limit, finite_limit
        data.bounds["profile"] = profiles, profiles

    def pinned(self) -> dict[str, np.ndarray | bool]:
        return {"max_p_mw": True, "profile": True}
