"""Find what to warn of in a study, before it is trained and after."""

import numpy as np

from pp_sdp.model.ac.grid import AcGrid
from pp_sdp.policy.settings import Settings
from pp_sdp.solver.engine import Engine
from pp_sdp.study.ac.widening import advice_on_points
from pp_sdp.study.budgets import advice_on_budgets
from pp_sdp.study.solution import Solution
from pp_sdp.tolerances import CENT_EUR

_NOTABLE_SHARE = 0.05  # of the saving: less than this at default prices is worth no warning


def advice_before_training(engine: Engine, settings: Settings) -> list[str]:
    problem = engine.problem
    on_points = advice_on_points(problem) if AcGrid in problem.components else []
    return settings.advice(problem) + on_points + advice_on_budgets(engine, settings.objective.horizon)


def advice_on_solution(solution: Solution) -> list[str]:
    """Find the modelling mistakes that show only after solving, and the figures that may be off."""
    simulation = solution.simulation
    advice = []
    if simulation is not None and simulation.statistics is not None and simulation.price_check is not None:
        advice += simulation.statistics.warnings() + simulation.price_check.warnings()
    idle = None if solution.idle is None else solution.idle.training
    if idle is not None and not idle.converged and np.isfinite(doubt := idle.gap.width if idle.gap else idle.error):
        advice.append(
            f"The same study with idle storages was solved only to within {doubt:,.2f} EUR, so "
            "storage_saving_eur may be that much too high."
        )
    return advice + _advice_on_penalties(solution)


def _advice_on_penalties(solution: Solution) -> list[str]:
    """Warn if much of the saving is a penalty avoided at a default price, which says little about real money."""
    saving = solution.saving
    about = "up to" if solution.simulation is None else "about"
    texts = {penalty.name: penalty.advice for penalty in solution.problem.penalties}
    return [
        f"Of the saving of {saving:,.0f} EUR, {about} {avoided:,.0f} EUR is avoided {texts[name]}"
        for name, (_, avoided) in (solution.avoided_penalties or {}).items()
        if avoided >= CENT_EUR and avoided > _NOTABLE_SHARE * saving > 0
    ]
