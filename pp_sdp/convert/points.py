"""Choose how many points stand for a continuous noise, where the user has not said.

Five points suit costs, but not prices. A policy stores just enough for one of the points, so the mean price can be off
by half that point's probability times the jump in price. A study therefore gets as many points as its size allows.
"""

from dataclasses import replace

import numpy as np

from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.units import Units
from pp_sdp.model.data import price_drivers
from pp_sdp.model.problem import Problem

# Work is counted as outcomes times units and nodes. One of those takes about ten microseconds a step on cost curves.
_WORK_OF_A_STUDY = 150_000  # a short study may take a second or two,
_WORK_OF_A_STEP = 250  # and a long one about as long as its simulation does
_WITHOUT_CURVES = 10  # the other routes solve each outcome about this many times as often
_MOST_OUTCOMES = 625  # of a stage under one regime


def with_enough_points(problem: Problem, has_constraints: bool) -> Problem:
    """Give more points to the noises of powers. That of a price makes no kink in the value of stored energy."""
    if not problem.process.has_default_points:
        return problem
    size = (len(Units.of(problem)) + Grid.of(problem).n_nodes) * problem.process.n_regimes
    if len(problem.states) > 1 or has_constraints or not problem.supports_cost_curves:
        size *= _WITHOUT_CURVES
    n_outcomes = min(max(_WORK_OF_A_STUDY / len(problem.times), _WORK_OF_A_STEP) / size, _MOST_OUTCOMES)
    drivers = problem.drivers
    of_powers = {*drivers.sign_kept, *np.delete(drivers.noise, price_drivers(problem)).tolist()}
    return replace(problem, process=problem.process.with_points(of_powers, n_outcomes))
