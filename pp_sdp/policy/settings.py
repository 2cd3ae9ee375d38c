"""The arguments of a run that shape its policy, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pp_sdp.checks import FINITE, POSITIVE, POSITIVE_SHARE
from pp_sdp.errors import InputError
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.shift import Shifts
from pp_sdp.model.formulations import FORMULATIONS
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.policy import Objective
from pp_sdp.policy.risk import CVaR

ExtraConstraints = Callable[[Any, Any], None]

HOURS_PER_YEAR = 8760
_EXACT = ("angle", "ptdf")
_HIGHEST_RATE = 0.25  # a discount below this was probably meant as a rate of interest


@dataclass(frozen=True)
class Settings:
    stage_hours: float
    objective: Objective
    formulation: str
    extra_constraints: ExtraConstraints | None

    @property
    def is_ac(self) -> bool:
        return self.formulation == "linear_ac"

    def __post_init__(self) -> None:
        POSITIVE.check("stage_hours", self.stage_hours)
        if self.formulation not in ("auto", *FORMULATIONS):
            raise InputError(f"formulation is {self.formulation!r}. Give one of auto, {', '.join(FORMULATIONS)}.")
        if self.extra_constraints is not None and not callable(self.extra_constraints):
            raise InputError("extra_constraints is not a function. Give one that takes (model, net).")

    def check_models_outages(self) -> None:
        if self.formulation not in ("auto", *_EXACT):
            raise InputError(
                f"contingencies: the formulation {self.formulation!r} cannot model outages. Give 'auto', 'angle' or "
                "'ptdf', or leave them out."
            )

    def advice(self, problem: Problem) -> list[str]:
        """What is legal but probably not meant."""
        advice = []
        if len(Grid.of(problem).limited_angles) and self.formulation not in ("auto", *_EXACT, "linear_ac"):
            advice.append(
                f"The formulation {self.formulation!r} has no angles, so the buses' angle limits play no part."
            )
        if len(Shifts.of(problem)) and not self.objective.infinite and self.objective.end_value == 0:
            advice.append(
                "Demand that is still put off when a finite horizon ends is never served, and costs nothing. Set "
                "end_value_eur_per_mwh to the price at which it would be served later."
            )
        if isinstance(self.objective.end_value, Cuts) and problem.process.memories:
            advice.append(
                "The end value does not depend on the last value of a noise with memory, so the last stages act as if "
                "a forecast error vanished when the study ends. Extend the study well beyond the stages whose results "
                "you will use."
            )
        discount = self.objective.discount
        if discount < _HIGHEST_RATE:
            stage_years = len(problem.steps(0)) * problem.step_hours / HOURS_PER_YEAR
            factor = (1 + discount) ** -stage_years
            advice.append(
                f"discount is a factor for each stage, not an interest rate. For a rate of {discount:.1%} a year, give "
                f"{factor:.8f}."
            )
        return advice

    def pose_the_problem_of(self, other: "Settings") -> bool:
        """Whether the two have one objective and one network model. The exact formulations count as one."""
        formulations = {self.formulation, other.formulation}
        return (len(formulations) == 1 or formulations <= {"auto", *_EXACT}) and self.objective.is_close(
            other.objective
        )

    def extension(self, net: Any) -> Callable[[Any], None] | None:
        function = self.extra_constraints
        return None if function is None else lambda model: function(model, net)


def checked_objective(horizon: str, end_value: float | Cuts, discount: float, risk: CVaR | None) -> Objective:
    if horizon not in ("infinite", "finite"):
        raise InputError(f"horizon is {horizon!r}. Give 'infinite' or 'finite'.")
    if not isinstance(end_value, Cuts):
        end_value = FINITE.check("end_value_eur_per_mwh", end_value)
    if horizon == "infinite" and end_value != 0:
        raise InputError("end_value_eur_per_mwh has no meaning on an infinite horizon. Give horizon='finite'.")
    if risk is not None and not isinstance(risk, CVaR):
        raise InputError(f"risk is {risk!r}. Give None or CVaR(tail_probability=..., weight=...).")
    if risk is not None and (risk.weight == 0 or risk.tail_probability == 1):
        risk = None
    return Objective(horizon == "infinite", end_value, POSITIVE_SHARE.check("discount", discount), risk)
