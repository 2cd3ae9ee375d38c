"""Checks a run's prices against an identity that needs no other solution.

With the duals of the whole study, a stage on average bears out the marginal value on which the stage before has acted.
A storage's profit then equals its capacities times their marginal values, plus the worth of its inflow and its initial
energy. Whatever is not borne out, times the amount that was handed on, is money that the prices make up or lose.
"""

import numpy as np

from pp_sdp.evaluation.gap import mean_and_error
from pp_sdp.evaluation.prices import LEAST_PLANNED_WEIGHT
from pp_sdp.evaluation.rollout import Trajectories
from pp_sdp.model.components.storage import Storages
from pp_sdp.model.components.units import Units
from pp_sdp.model.problem import Problem
from pp_sdp.policy.policy import Policy
from pp_sdp.tolerances import CENT_EUR
from pp_sdp.uncertainty.distributions import Continuous

_NOTABLE_SHARE = 0.05  # of the money that changes hands
_SIGNIFICANT = 3  # standard errors
_NEAR_A_LIMIT = 0.003  # of a state's range: the search for duals takes a state this near to be at its limit
_FEWEST_PATHS = 10  # for a standard error that can be trusted


class PriceCheck:
    """Takes the stages of some priced paths in their order."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self._problem = problem
        self._policy = policy
        self._acted_on: np.ndarray | None = None  # by the last stage so far, in the money of the first
        self._unexplained_eur: np.ndarray | float = 0.0  # by path and state
        self._traded_eur: np.ndarray | float = 0.0  # by unit: the mean of its sales plus its purchases

    def record(self, block: Trajectories) -> None:
        if block.outgoing_dual is None:
            return
        problem = self._problem
        states = problem.states
        weights = self._policy.horizon.stage_weights[block.stages]
        borne_out = weights[:, None, None] * block.slope
        acted_on = weights[:, None, None] * block.outgoing_dual
        acted_on_before = np.concatenate([borne_out[:1] if self._acted_on is None else self._acted_on, acted_on[:-1]])
        self._acted_on = acted_on[-1:]
        # At its upper limit a state may be worth more than was paid for it, and at its lower it weighs nothing.
        is_inside = block.incoming < states.upper - _NEAR_A_LIMIT * states.span
        self._unexplained_eur += ((acted_on_before - borne_out) * (block.incoming - states.lower) * is_inside).sum(
            axis=0
        )

        price = np.nan_to_num(block.dispatch["price"][..., Units.of(problem).node])
        by_step = np.repeat(weights, np.diff(problem.stage_edges)[block.stages])
        self._traded_eur += problem.step_hours * by_step @ np.abs(price * block.dispatch["p_mw"]).mean(axis=0)

    def warnings(self) -> list[str]:
        """Warn if the prices fail the identity by more than chance. Under CVaR it holds for other probabilities."""
        if self._acted_on is None or self._policy.objective.risk is not None:
            return []
        problem = self._problem
        unexplained = np.asarray(self._unexplained_eur)
        traded = np.asarray(self._traded_eur)
        if len(unexplained) < _FEWEST_PATHS and not problem.process.is_certain:
            return []
        is_energy = problem.states.is_energy
        parts = (
            ("the storages' earnings", is_energy, traded[Storages.of(problem).unit].sum() / 2, "what they trade"),
            ("what consumers pay", ~is_energy, traded.sum() / 2, "all payments"),
        )
        found = self._of_stages_that_weigh_nothing()
        for what, items, turnover, whole in parts:
            mean, error = mean_and_error(unexplained[:, items].sum(axis=1))
            if abs(mean) > max(_NOTABLE_SHARE * turnover, _SIGNIFICANT * np.nan_to_num(error), CENT_EUR):
                found.append(
                    f"The prices do not quite agree from one stage to the next, which misstates {what} by about "
                    f"{abs(mean):,.2f} EUR, against {turnover:,.2f} EUR for {whole}. The costs and storage_saving_eur "
                    f"are not affected. {self._mend()}"
                )
        return found

    def _of_stages_that_weigh_nothing(self) -> list[str]:
        """Warn of a plan's late stages. The identity is in discounted money, and so cannot see their errors."""
        problem = self._problem
        late = np.flatnonzero(self._policy.horizon.stage_weights < LEAST_PLANNED_WEIGHT)
        if not (len(late) and problem.process.is_certain and len(problem.states) > 1):
            return []
        return [
            f"From step {problem.stage_edges[late[0]]} on, the discount leaves less than a millionth of each cost, so "
            "the dispatch and the prices there may be far from the best. The costs and the earnings are not affected. "
            "The discount applies once per stage: give one nearer to 1, or use a shorter study."
        ]

    def _mend(self) -> str:
        process = self._problem.process
        parts = [part for row in set(process.by_weather) for noise in row for part in noise.parts]
        if any(isinstance(part, Continuous) for part in parts):
            return (
                "Give the continuous noises more points with their argument probabilities, or train to a smaller gap."
            )
        return "Train to a smaller gap, for example with SDDP(gap_percent=0.05), or use longer stages."
