"""Network formulations, a module each.

A module has two functions of the model and the problem. `declare` adds the variables that a user's constraints may
use, and `constrain` ties `model.injection_mw` to them once those constraints are in.
"""

from types import ModuleType

from pp_sdp.model.formulations import angle, copperplate, ptdf, transport

FORMULATIONS: dict[str, ModuleType] = {
    "angle": angle,
    "ptdf": ptdf,
    "transport": transport,
    "copperplate": copperplate,
}
