"""Check the arguments of a run that shape its policy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pp_sdp.checks import FINITE, POSITIVE, POSITIVE_SHARE
from pp_sdp.errors import InputError
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.shift import Shifts
from pp_sdp.model.extension import Extension
from pp_sdp.model.formulations import FORMULATIONS
from pp_sdp.model.problem import Problem
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.horizon import Discounted, Finite, Horizon, LongRun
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
    extend: Extension | None = None  # that function, once it is bound to a net

    @property
    def is_ac(self) -> bool:
        return self.formulation == "linear_ac"

    def __post_init__(self) -> None:
        POSITIVE.check("stage_hours", self.stage_hours)
        check_formulation(self.formulation)
        if self.extra_constraints is not None and not callable(self.extra_constraints):
            raise InputError("extra_constraints is not a function. Give one that takes (model, net).")

    def advice(self, problem: Problem) -> list[str]:
        """Return messages on what is legal but probably not meant."""
        horizon = self.objective.horizon
        advice = []
        if len(Grid.of(problem).limited_angles) and self.formulation not in ("auto", *_EXACT, "linear_ac"):
            advice.append(
                f"The formulation {self.formulation!r} has no angles, so the buses' angle limits play no part."
            )
        if len(Shifts.of(problem)) and not horizon.repeats and horizon.end_price == 0:
            advice.append(
                "Demand that is still put off when a finite horizon ends is never served, and costs nothing. Set "
                "end_value_eur_per_mwh to the price at which it would be served later."
            )
        if horizon.end_cuts is not None and problem.process.memories:
            advice.append(
                "The end value does not depend on the last value of a noise with memory, so the last stages act as if "
                "a forecast error vanished when the study ends. Extend the study well beyond the stages whose results "
                "you will use."
            )
        discount = horizon.discount
        if discount < _HIGHEST_RATE:
            stage_years = len(problem.steps(0)) * problem.step_hours / HOURS_PER_YEAR
            factor = (1 + discount) ** -stage_years
            advice.append(
                f"discount is a factor for each stage, not an interest rate. For a rate of {discount:.1%} a year, give "
                f"{factor:.8f}."
            )
        return advice

    def is_equivalent_to(self, other: "Settings") -> bool:
        """Tell whether the two have one objective and one network model. The exact formulations count as one."""
        formulations = {self.formulation, other.formulation}
        is_one_model = len(formulations) == 1 or formulations <= {"auto", *_EXACT}
        return is_one_model and self.objective.is_close(other.objective)

    def bound_to(self, net: Any) -> "Settings":
        """Return these settings with `extend`, which hands this net to the user's constraints."""
        function = self.extra_constraints
        return self if function is None else replace(self, extend=lambda model: function(model, net))


def check_formulation(formulation: str, contingencies: object = None) -> None:
    if formulation not in ("auto", *FORMULATIONS):
        raise InputError(f"formulation is {formulation!r}. Give one of auto, {', '.join(FORMULATIONS)}.")
    if contingencies is not None and formulation not in ("auto", *_EXACT):
        raise InputError(
            f"contingencies: the formulation {formulation!r} cannot model outages. Give 'auto', 'angle' or 'ptdf', or "
            "leave them out."
        )


def checked_objective(
    n_stages: int, horizon: str, end_value: float | Cuts = 0, discount: float = 1, risk: CVaR | None = None
) -> Objective:
    if risk is not None and not isinstance(risk, CVaR):
        raise InputError(f"risk is {risk!r}. Give None or CVaR(tail_probability=..., weight=...).")
    if risk is not None and (risk.weight == 0 or risk.tail_probability == 1):
        risk = None
    return Objective(_checked_horizon(n_stages, horizon, end_value, POSITIVE_SHARE.check("discount", discount)), risk)


def _checked_horizon(n_stages: int, name: str, end_value: float | Cuts, discount: float) -> Horizon:
    if name not in ("infinite", "finite"):
        raise InputError(f"horizon is {name!r}. Give 'infinite' or 'finite'.")
    if isinstance(end_value, Cuts):
        finite = Finite(n_stages, discount, float("nan"), end_value)
    else:
        finite = Finite(n_stages, discount, FINITE.check("end_value_eur_per_mwh", end_value))
    if name == "finite":
        return finite
    if finite.end_price != 0:
        raise InputError("end_value_eur_per_mwh has no meaning on an infinite horizon. Give horizon='finite'.")
    return LongRun(n_stages) if discount == 1 else Discounted(n_stages, discount)
