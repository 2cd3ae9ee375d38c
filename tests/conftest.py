"""Solved studies that several files share. A test that changes one takes a copy."""

import gc

import pandapower as pp
import pandas as pd
import pytest
from grid_studies import ring, small_feeder
from helpers import quietly
from quick_nets import copy_empty_nets, shipped

import pp_sdp as sdp


@pytest.fixture(scope="session", autouse=True)
def _quick_empty_nets():
    with pytest.MonkeyPatch.context() as monkeypatch:
        copy_empty_nets(monkeypatch)
        yield


@pytest.fixture(scope="session", autouse=True)
def _rare_garbage_collection():
    """Each full collection would walk through all the imported libraries."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def in_the_kernel(monkeypatch):
    """Small studies too are solved by the compiled kernel."""
    monkeypatch.setattr("pp_sdp.solver.engine._LONG_STUDY_STAGES", 0)


@pytest.fixture(params=["highs", "kernel"])
def back_end(request):
    if request.param == "kernel":
        request.getfixturevalue("in_the_kernel")


def net_with_everything(n_storages, method=None):
    net = shipped("example_multivoltage")
    low = net.load.bus.iloc[-1]
    pp.create_dcline(net, net.ext_grid.bus[0], net.gen.bus[0], 1, 1, 0, 1, 1, max_p_mw=2)
    pp.create_switch(net, low, pp.create_bus(net, net.bus.vn_kv[low]), "b", z_ohm=0.1)
    pp.create_motor(net, low, 0.001, 0.9)
    pp.create_ward(net, low, 0.001, 0, 0, 0)
    pp.create_asymmetric_load(net, low, 0.001)
    pp.create_asymmetric_sgen(net, low, 0.001)
    pp.create_storage(net, low, 0.001, 1, controllable=False)
    net.gen[["min_p_mw", "max_p_mw"]] = 0.0, 100.0
    sdp.add_profiles(net, pd.DataFrame({"sun": [0.0, 1.0]}), step_hours=3)
    sdp.link(net, "ext_grid", 0, "cost", profile="sun", noise="market")
    sdp.create_pv(net, low, 0.01, profile="sun")
    sdp.create_beta_noise(net, "clearness", 0.5, 0.1)
    sdp.create_discrete_noise(net, {"market": [0.5, 1.5]})
    sdp.set_weather_chain(net, pd.DataFrame(0.5, ["a", "b"], ["a", "b"]), initial="a", hours=3)
    for _ in range(n_storages):
        sdp.create_storage(net, low, 0.1, charge_mw=0.01, discharge_mw=0.01)
    with quietly():
        sdp.run_sdp(net, n_paths=2, method=method)
    return net


@pytest.fixture(scope="session")
def nets_with_everything():
    """One for each kind of policy: a curve, cuts, and fitted curves."""
    several = (sdp.SDDP(max_iterations=2), sdp.SDP(max_iterations=1))
    return [net_with_everything(1), *(net_with_everything(2, method) for method in several)]


@pytest.fixture(scope="session")
def grid_nets():
    """One solved under linear_ac, and one with outages."""
    nets = {"linear_ac": small_feeder(), "outages": ring()}
    sdp.run_sdp(nets["linear_ac"], formulation="linear_ac", n_paths=4)
    sdp.run_sdp(nets["outages"], contingencies="all", n_paths=4)
    return nets
