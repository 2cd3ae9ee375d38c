"""Every released name, argument, flag and result column is still there. The frozen list only ever grows."""

import inspect
import json
from operator import attrgetter

import pandapower as pp
import pytest
from helpers import ROOT
from saved_constraints import reserve
from state_studies import budget, net_with_states

import pp_sdp as sdp
from pp_sdp.cli import main

RELEASED = json.loads((ROOT / "tests/data/released_surface.json").read_text())


def test_names():
    assert all(hasattr(sdp, name) for name in sdp.__all__)
    for fit in ("WeatherFit", "NoiseFit"):
        assert set(RELEASED[fit]) <= set(inspect.signature(getattr(sdp, fit)).parameters)


def test_every_public_name_is_frozen():
    """A new name is entered in the list when it is added, so that no release goes out unguarded."""
    assert set(sdp.__all__) == set(RELEASED["names"])
    assert {name for name in sdp.__all__ if inspect.isfunction(getattr(sdp, name))} <= set(RELEASED["calls"])


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_arguments_keep_their_names_places_and_defaults(name):
    found = [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(attrgetter(name)(sdp)).parameters.values()
    ]
    released = RELEASED["calls"][name]
    positional = [argument for argument in released if argument[1].startswith("POSITIONAL")]
    assert found[: len(positional)] == positional
    assert [argument for argument in released if argument not in found] == []
    assert [argument for argument in found if argument not in released and len(argument) < 3] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command, capsys):
    assert main([command, "--help"]) == 0
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(RELEASED["flags"][command]) <= set(words)


@pytest.mark.parametrize("kind", range(3), ids=["curve", "cuts", "fitted curves"])
def test_result_columns_keep_their_places(nets_with_everything, kind):
    net = nets_with_everything[kind]
    assert_columns_are_kept(net, str(net.storage.controllable.sum()))


@pytest.mark.parametrize("kind", ["states", "linear_ac", "outages"])
def test_the_result_columns_of_further_features_keep_their_places(grid_nets, kind):
    assert_columns_are_kept(net_with_states() if kind == "states" else grid_nets[kind], kind)


def assert_columns_are_kept(net, kind):
    for table, columns in RELEASED["columns"][kind].items():
        assert list(net[table])[: len(columns)] == columns, table


def test_the_names_in_the_stage_model():
    model = sdp.stage_model(
        pp.from_json(str(ROOT / "tests/data/formats/1_constraints.json")), extra_constraints=reserve
    )
    assert set(RELEASED["model"]) <= set(model.component_map())
    assert (model.step_hours, model.node_of_bus[2]) == (1, 2)
    model = sdp.stage_model(net_with_states(), stage_hours=1, extra_constraints=budget)
    assert set(RELEASED["model with states"]) <= set(model.component_map())
