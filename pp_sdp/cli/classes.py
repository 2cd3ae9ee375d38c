"""Tell which classes a saved net may name. Before 3.5, pandapower calls whatever a file names, even `eval`."""

import importlib
from enum import Enum

import numpy as np
from pandapower.auxiliary import pandapowerNet
from pandapower.io_utils import JSONSerializableClass

_BY_NAME = {
    "builtins": ("complex", "tuple", "set", "frozenset"),
    "numpy": ("array", "bool"),
    "pandas": ("DataFrame", "Series"),
    "networkx": ("MultiGraph",),
    "geopandas": ("GeoDataFrame",),
}
_BASES = (pandapowerNet, JSONSerializableClass, Enum, np.generic)


def is_data_class(module: str, name: str) -> bool:
    """Tell whether pandapower's own files can hold this class. `module` must be one that is safe to import."""
    package = module.partition(".")[0]
    if package == "shapely" or name == "method":
        return True  # pandapower calls neither by its name
    if name in _BY_NAME.get(package, ()) or (package == "pandas" and name.endswith("Index")):
        return True
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return True  # there is nothing to call, and pandapower says what is missing
    return isinstance(found, type) and issubclass(found, _BASES)
