"""Compute storage values and nodal prices for pandapower nets, by stochastic dynamic programming."""

import lazy_loader

# pandapower and Pyomo take seconds to import, and `pp-sdp --help` needs neither. So each name that `__init__.pyi`
# lists is imported at its first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
