"""What a saved net may name, whatever the version of pandapower."""

import pytest

from pp_sdp.cli.classes import is_data_class


@pytest.mark.parametrize(
    ("module", "name", "allowed"),
    [
        ("builtins", "tuple", True),
        ("numpy", "int64", True),
        ("pandas", "DatetimeIndex", True),
        ("pandapower.control.controller.const_control", "ConstControl", True),
        ("pp_sdp.use.controller", "PolicyControl", True),
        ("builtins", "eval", False),
        ("numpy", "load", False),
        ("pandas", "read_pickle", False),
        ("networkx", "read_gml", False),
        ("pp_sdp.operation.controller", "simulate", False),
    ],
)
def test_only_data_and_controllers_are_built(module, name, allowed):
    assert is_data_class(module, name) == allowed
