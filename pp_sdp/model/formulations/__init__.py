"""Each network formulation is a module here.

A module has two functions of the model and the problem. `declare` adds the variables that a user's constraints may
use, and `constrain` ties `model.injection_mw` to them once those constraints are in.
"""

from types import ModuleType

from pp_sdp.model.ac.grid import AcGrid
from pp_sdp.model.components.network import Grid
from pp_sdp.model.components.outages import Outages, has_outages
from pp_sdp.model.flow_limits import FlowLimits, OutageLimits
from pp_sdp.model.formulations import angle, copperplate, linear_ac, ptdf, transport
from pp_sdp.model.lazy_limits import LazyLimits
from pp_sdp.model.problem import Problem

FORMULATIONS: dict[str, ModuleType] = {
    "angle": angle,
    "ptdf": ptdf,
    "transport": transport,
    "copperplate": copperplate,
    "linear_ac": linear_ac,
}


def lazy_limits(problem: Problem, formulation: str) -> LazyLimits | None:
    """Return the limits that the model of this formulation leaves to the solver."""
    if formulation == "linear_ac":
        return AcGrid.of(problem).limits
    intact = FlowLimits(Grid.of(problem)) if formulation == "ptdf" else None
    if has_outages(problem):
        return OutageLimits(Grid.of(problem), Outages.of(problem), intact)
    return intact
