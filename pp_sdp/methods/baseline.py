"""The cost of the study with idle storages, when other states such as peaks or ramps still need a policy."""

from dataclasses import dataclass, replace

import numpy as np

from pp_sdp.errors import SolveError
from pp_sdp.methods.choice import choose_method, train
from pp_sdp.methods.training import IdleCosts, Training, last
from pp_sdp.model.components.storage import Storages
from pp_sdp.policy.policy import Objective
from pp_sdp.solver.engine import Engine


@dataclass(frozen=True, eq=False)
class Baseline:
    """The states of its problem are those of the study, less the levels."""

    engine: Engine
    training: Training
    costs: IdleCosts  # only the total: the penalties take a simulation

    @property
    def warnings(self) -> list[str]:
        if self.training.converged or self.training.gap is None:
            return []
        return [
            f"The same study with idle storages was solved only to within {self.training.gap.width:,.2f} EUR, so "
            "storage_saving_eur may be that much too high."
        ]


def find_baseline(real: Engine, objective: Objective, seed: int, show: bool | None) -> Baseline | None:
    """None if the storages are the only states, if there are none, or if the study cannot do without them."""
    storages = Storages.of(real.problem)
    if not len(storages) or not len(real.problem.states.others):
        return None
    without_losses = replace(storages, retention=np.ones(len(storages)))
    components = real.problem.components | {Storages: without_losses}
    problem = replace(real.problem, components=components, storages_are_idle=True)
    own_objective = replace(objective, end_value=0.0)
    try:
        engine = Engine(problem, problem.stage_lengths, real.formulation, real.extend, real.executor)
        method = choose_method(None, problem, own_objective, None)
        training = last(train(method, engine, own_objective, None, seed, show))
    except SolveError:
        return None
    states = real.problem.states
    end_cost = training.policy.pass_discount * float(objective.end_cost(states)(states.initial))
    cost = training.figures.get("policy_cost_eur", training.expected_cost)
    return Baseline(engine, training, IdleCosts(total=cost + end_cost))
