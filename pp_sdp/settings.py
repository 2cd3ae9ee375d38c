"""The arguments of a run that shape its policy, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pp_sdp.checks import FINITE, POSITIVE, POSITIVE_SHARE
from pp_sdp.errors import InputError
from pp_sdp.methods.policy import Objective
from pp_sdp.methods.risk import CVaR
from pp_sdp.model.formulations import FORMULATIONS

ExtraConstraints = Callable[[Any, Any], None]


@dataclass(frozen=True)
class Settings:
    stage_hours: float
    objective: Objective
    formulation: str
    extra_constraints: ExtraConstraints | None

    def __post_init__(self) -> None:
        POSITIVE.check("stage_hours", self.stage_hours)
        if self.formulation not in ("auto", *FORMULATIONS):
            raise InputError(f"formulation is {self.formulation!r}. Give one of auto, {', '.join(FORMULATIONS)}.")
        if self.extra_constraints is not None and not callable(self.extra_constraints):
            raise InputError("extra_constraints is not a function. Give one that takes (model, net).")

    def extension(self, net: Any) -> Callable[[Any], None] | None:
        function = self.extra_constraints
        return None if function is None else lambda model: function(model, net)


def checked_objective(horizon: str, end_value_eur_per_mwh: float, discount: float, risk: CVaR | None) -> Objective:
    if horizon not in ("infinite", "finite"):
        raise InputError(f"horizon is {horizon!r}. Give 'infinite' or 'finite'.")
    end_value = FINITE.check("end_value_eur_per_mwh", end_value_eur_per_mwh)
    if horizon == "infinite" and end_value != 0:
        raise InputError("end_value_eur_per_mwh has no meaning on an infinite horizon. Give horizon='finite'.")
    if risk is not None and not isinstance(risk, CVaR):
        raise InputError(f"risk is {risk!r}. Give None or CVaR(tail_probability=..., weight=...).")
    if risk is not None and (risk.weight == 0 or risk.tail_probability == 1):
        risk = None
    return Objective(horizon == "infinite", end_value, POSITIVE_SHARE.check("discount", discount), risk)
