"""PolicyControl inside pandapower's run_timeseries."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import PANDAPOWER, quietly, skip_if_pandapower_cannot_open
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from quick_nets import made_once

import pp_sdp as sdp

TIMES = pd.date_range("2024-06-01 10:00", periods=6, freq="h", tz="Europe/Oslo")
UNITS = ("load", "sgen", "gen", "storage")


@pytest.fixture
def net():
    return solved()


@made_once
def solved():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    for start in (0, 1):
        pp.create_line_from_parameters(net, start, start + 1, 5, 0.3, 0.3, 0, 0.1, max_loading_percent=100)
    profiles = {"price": [20, 25, 90, 80, 10, 70], "demand": [0.5, 0, 1, 1.2, 0.8, 1], "sun": [0.5, 1, 1, 0.7, 0.2, 0]}
    sdp.add_profiles(net, pd.DataFrame(profiles, TIMES))
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    sdp.link(net, "load", pp.create_load(net, 1, 2, 0.5, scaling=0.8, index=7), "p_mw", profile="demand", relative=True)
    gen = pp.create_gen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0.4, scaling=0)
    pp.create_poly_cost(net, gen, "gen", cp1_eur_per_mw=50)
    # Before 3.2, pandapower's power flow makes a gain of the losses of a DC line that runs backwards.
    loss_percent = 2 if PANDAPOWER >= (3, 2) else 0
    pp.create_dcline(net, 0, 2, 0, loss_percent, 0, 1, 1, max_p_mw=0.2)
    sdp.create_pv(net, 2, 3, profile="sun")
    sdp.create_beta_noise(net, "clearness", 0.6, 0.2)
    sdp.create_storage(net, 2, 3, charge_mw=1, discharge_mw=1, eta_charge=0.9)
    net.storage["scaling"], net.sgen["scaling"] = 0.5, 2.0
    sdp.run_sdp(net, stage_hours=2, n_paths=1)
    return net


def logged(net, steps=range(6), **options):
    names = [*((f"res_{name}", "p_mw") for name in (*UNITS, "ext_grid")), ("res_dcline", "p_from_mw")]
    names += [("storage", "soc_percent"), ("res_load", "q_mvar"), ("res_bus", "vm_pu"), ("res_line", "p_from_mw")]
    writer = OutputWriter(net, log_variables=names)
    run_timeseries(net, steps, verbose=False, **options)
    return writer.output


def test_the_power_flow_sees_the_simulated_path(net):
    sdp.PolicyControl(net, seed=3)
    paths, output = sdp.simulate(net, n_paths=1, seed=3), logged(net)
    for element, column in [*((name, "p_mw") for name in UNITS), ("dcline", "p_from_mw")]:
        assert paths.table(element, column).abs().max().max() > 0.1
        np.testing.assert_allclose(output[f"res_{element}.{column}"], paths.table(element, column), atol=1e-7)
    np.testing.assert_allclose(output["storage.soc_percent"], paths.table("storage", "soc_percent"))
    np.testing.assert_allclose(output["res_load.q_mvar"], output["res_load.p_mw"] / 4)
    losses = output["res_ext_grid.p_mw"].to_numpy() - paths.table("ext_grid", "p_mw").to_numpy()
    assert 0 < losses.min() <= losses.max() < 0.5


def test_a_dc_power_flow_gives_the_studys_flows(net):
    observed = pd.DataFrame({"clearness": [1.0, 0.1, 0.5]})
    sdp.PolicyControl(net, observed=observed)
    expected = sdp.simulate(net, observed=observed).table("line", "p_from_mw")
    np.testing.assert_allclose(logged(net, run=pp.rundcpp)["res_line.p_from_mw"], expected, atol=1e-7)


def test_the_study_is_as_it_was_afterwards(net):
    before, cost = copy.deepcopy(net), sdp.simulate(net).cost_eur
    sdp.PolicyControl(net)
    whole = logged(net, run=pp.rundcpp)["res_storage.p_mw"]
    for name in (*UNITS, "dcline"):
        pd.testing.assert_frame_equal(net[name], before[name])
    assert sdp.simulate(net).cost_eur.tolist() == cost.tolist()
    np.testing.assert_allclose(logged(net, [4, 2], run=pp.rundcpp)["res_storage.p_mw"], whole.loc[[4, 2]])
    sdp.run_sdp(net, stage_hours=2)  # and the controller draws no warning


def test_it_follows_a_new_policy_and_refuses_a_stale_one(net):
    sdp.PolicyControl(net)
    sdp.set_storage(net, 0, discharge_mw=0.3)
    sdp.run_sdp(net, stage_hours=2)
    assert logged(net, run=pp.rundcpp)["res_storage.p_mw"][0].min() == pytest.approx(-0.3)
    net.load["p_mw"] = 1.0
    with pytest.raises(sdp.InputError, match="no longer matches"):
        logged(net)


def test_a_change_before_the_first_step_is_noticed(net):
    sdp.PolicyControl(net)
    net.load["p_mw"] = 1.0
    with pytest.raises(sdp.InputError, match="no longer matches"):
        logged(net)


def test_a_const_control_sets_reactive_power_by_time(net):
    data = pd.DataFrame({"q": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}, TIMES)
    ConstControl(net, "load", "q_mvar", 7, "q", DFData(data))
    sdp.PolicyControl(net)
    output = logged(net, list(TIMES[2:4]))
    np.testing.assert_allclose(output["res_load.q_mvar"][7], [0.8 * 0.3, 0.8 * 0.4])
    np.testing.assert_allclose(output["res_load.p_mw"][7], [1.6, 1.6 * 1.2])


def test_a_diverged_power_flow_cannot_change_the_study_unnoticed(net):
    control = sdp.PolicyControl(net)
    with pytest.raises(pp.LoadflowNotConverged):
        logged(net, max_iteration=1)
    for call in (sdp.simulate, sdp.run_sdp):
        with pytest.raises(sdp.InputError, match="restore_init_state"):
            call(net)
    control.restore_init_state(net)
    assert sdp.simulate(net, n_paths=1).table("load", "p_mw")[7].tolist() == net.res_sdp_load.p_mw.tolist()


@pytest.mark.parametrize(("kind", "suffix"), [("json", "json"), ("excel", "xlsx"), ("sqlite", "db"), ("pickle", "p")])
def test_it_is_saved_with_the_net(net, tmp_path, kind, suffix):
    skip_if_pandapower_cannot_open(kind)
    sdp.PolicyControl(net, observed=pd.DataFrame({"clearness": [1.0, 0.1, 0.5]}))
    expected = logged(net, run=pp.rundcpp)["res_sgen.p_mw"]
    del net["output_writer"]
    getattr(pp, f"to_{kind}")(net, path := str(tmp_path / f"net.{suffix}"))
    np.testing.assert_allclose(logged(getattr(pp, f"from_{kind}")(path), run=pp.rundcpp)["res_sgen.p_mw"], expected)


def test_bad_input(net):
    with pytest.raises(sdp.InputError, match="no policy"):
        sdp.PolicyControl(sdp.networks.four_bus("pv"))
    with pytest.raises(sdp.InputError, match="2 rows"):
        sdp.PolicyControl(net, observed=pd.DataFrame({"clearness": [1, 1]}))
    assert net.controller.empty
    sdp.PolicyControl(net)
    with pytest.raises(sdp.InputError, match="from 0 to 5"):
        logged(net, [6])


def test_it_says_what_it_does_not_write(net):
    sdp.link(net, "ward", pp.create_ward(net, 1, 0.1, 0, 0, 0), "p_mw", profile="demand", relative=True)
    with quietly():
        sdp.run_sdp(net, n_paths=0)
    with pytest.warns(sdp.StudyWarning, match="net.ward"):
        sdp.PolicyControl(net)
