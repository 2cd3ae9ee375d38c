"""Results never stand under the wrong label."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import reindex_buses, reindex_elements
from small_nets import profiles, run, triangle

import pp_sdp as sdp


@pytest.fixture(scope="module")
def solved():
    net = triangle()
    profiles(net, demand=[60, 90])
    sdp.link(net, "load", 0, "p_mw", profile="demand")
    sdp.create_storage(net, 2, 2, charge_mw=1, discharge_mw=1)
    sdp.create_storage(net, 2, 5, charge_mw=1, discharge_mw=2, eta_discharge=0.8)
    run(net, stage_hours=1)
    return net


@pytest.fixture(scope="module")
def loaded(solved):
    return pp.from_json_string(pp.to_json(solved))


@pytest.fixture(params=["in memory", "from a file"])
def net(solved, loaded, request):
    return copy.deepcopy(solved if request.param == "in memory" else loaded)


def swap(net, element):
    if element == "bus":
        reindex_buses(net, {0: 1, 1: 0})
    else:
        reindex_elements(net, element, [1, 0], [0, 1])


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("element", ["bus", "line", "gen", "storage"])
def test_swapped_labels_are_refused(net, element, sort, tmp_path):
    swap(net, element)
    if sort:
        net[element] = net[element].sort_index()
    with pytest.raises(sdp.InputError, match="renumbered"):
        sdp.result_frame(net, element, "p_from_mw" if element == "line" else "p_mw")
    with pytest.raises(sdp.InputError, match="run_sdp"):
        sdp.write_report(net, tmp_path / "report.html")


def test_the_map_of_storage_values_is_refused_too(net):
    swap(net, "storage")
    with pytest.raises(sdp.InputError, match="renumbered"):
        sdp.plot_smv_map(net, storage=0)


def test_a_label_that_is_used_again_for_another_element_is_refused(net):
    net.load = net.load.iloc[:0]
    pp.create_load(net, 1, 5)
    with pytest.raises(sdp.InputError, match="renumbered"):
        sdp.result_frame(net, "load", "p_mw")


def test_a_net_without_marks_is_judged_by_the_order_of_its_rows(net):
    del net["sdp_label"]
    assert sdp.result_frame(net, "bus", "lam_p").shape == (2, 3)
    swap(net, "bus")
    with pytest.raises(sdp.InputError, match="renumbered"):
        sdp.result_frame(net, "bus", "lam_p")


def test_edits_that_leave_the_labels_true_are_allowed(net, solved):
    net.bus["name"] = ["north", "south", "town"]
    net.storage["soc_percent"] = 10.0
    net.line = net.line.iloc[::-1]
    pp.create_load(net, 0, 1)
    for element, column in [("bus", "lam_p"), ("storage", "e_mwh"), ("line", "p_to_mw"), ("load", "p_mw")]:
        np.testing.assert_allclose(sdp.result_frame(net, element, column), sdp.result_frame(solved, element, column))


def test_levels_in_a_series_go_by_their_labels(solved):
    assert sdp.sev(solved, 1, pd.Series({1: 1.0, 0: 0.0})) == sdp.sev(solved, 1, [0, 1]) != sdp.sev(solved, 1, [1, 0])
