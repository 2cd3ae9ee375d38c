"""Every released name, argument, flag and result column is still there. The frozen list only ever grows."""

import inspect
import json
from operator import attrgetter

import pandapower as pp
import pytest
from helpers import ROOT
from saved_constraints import reserve

import pp_sdp as sdp
from pp_sdp.cli import main

RELEASED = json.loads((ROOT / "tests/data/released_surface.json").read_text())


def test_names():
    assert set(RELEASED["names"]) <= set(sdp.__all__)
    assert all(hasattr(sdp, name) for name in sdp.__all__)
    assert set(RELEASED["WeatherFit"]) <= set(inspect.signature(sdp.WeatherFit).parameters)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_arguments_keep_their_names_places_and_defaults(name):
    found = [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(attrgetter(name)(sdp)).parameters.values()
    ]
    released = RELEASED["calls"][name]
    positional = [argument for argument in released if argument[1] != "KEYWORD_ONLY"]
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
    n_storages = net.storage.controllable.sum()
    for table, columns in RELEASED["columns"][str(n_storages)].items():
        assert list(net[table])[: len(columns)] == columns, table


def test_the_names_in_the_stage_model():
    model = sdp.stage_model(
        pp.from_json(str(ROOT / "tests/data/formats/1_constraints.json")), extra_constraints=reserve
    )
    assert set(RELEASED["model"]) <= set(model.component_map())
    assert (model.step_hours, model.node_of_bus[2]) == (1, 2)
