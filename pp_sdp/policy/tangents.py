"""Write any future cost as cuts, for models that take no other form."""

import numpy as np

from pp_sdp.model.states import StateVector
from pp_sdp.policy.cuts import Cuts
from pp_sdp.policy.function import ValueFunction

_TRIAL_STATES = 3000  # of each of three kinds
_MOST_CUTS = 1000
_NO_SHORTFALL = 1e-9  # of the function's height


def as_cuts(function: ValueFunction, states: StateVector, typical: np.ndarray) -> Cuts:
    """Return planes that touch `function` where it is least well known, near a `typical` state and far from it.

    With two or three states they are all its planes, or nearly. With many, those would be too many to count.
    """
    if isinstance(function, Cuts):
        return function
    rng = np.random.default_rng(0)
    shape = _TRIAL_STATES, len(states)
    anywhere = states.lower + rng.random(shape) * states.span
    equally_full = states.lower + rng.random((_TRIAL_STATES, 1)) * states.span
    mix = rng.random((_TRIAL_STATES, 1)) ** 2
    towards_anywhere = [centre + mix * (anywhere - centre) for centre in (typical, equally_full)]
    trials = states.inside(np.vstack([states.lower, typical, states.upper, anywhere, *towards_anywhere]))
    planes = Cuts(trials, function(trials), function.gradient(trials))
    shortfall = np.full(len(trials), np.inf)  # so the first is taken at empty, from which values are counted
    chosen: list[int] = []
    while len(chosen) < _MOST_CUTS and shortfall.max() > _NO_SHORTFALL * np.ptp(planes.values):
        chosen.append(int(shortfall.argmax()))
        shortfall = np.minimum(shortfall, planes.values - planes[np.array(chosen[-1:])](trials))
        shortfall[chosen[-1]] = 0
    return planes[np.array(chosen)]
