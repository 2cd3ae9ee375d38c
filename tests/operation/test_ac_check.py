"""check_ac, the check that a DC run makes by itself, and both in the command line."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grid_studies import ring, small_feeder
from helpers import quietly
from pandapower.timeseries import OutputWriter, run_timeseries
from quick_nets import shipped, to_json_without_empty_tables
from small_nets import first_days

import pp_sdp as sdp
from pp_sdp.cli import main, study


def test_a_dc_run_warns_of_what_check_ac_then_shows():
    net = small_feeder(noisy=False)
    sdp.link(net, "load", 2, "q_mvar", profile="sun", relative=True)
    net.line.loc[2, "max_i_ka"] = 0.13
    net.sgen["q_mvar"] = 4.0
    with pytest.warns(sdp.StudyWarning, match='formulation="linear_ac"') as caught:
        sdp.run_sdp(net, n_paths=1)
    before = copy.deepcopy(net)
    table = sdp.check_ac(net)
    step = table.max_vm_pu.idxmax()
    assert table.converged.all()
    assert f"has {table.max_vm_pu[step]:.3f} p.u. at bus {table.max_vm_bus[step]} in step" in str(caught[0].message)
    assert f"loads line 2 to {table.max_loading_percent.max():.0f}%" in str(caught[0].message)
    assert table.max_loading_branch[step] == "line 2"
    for name in ("load", "sgen", "storage", "res_bus"):
        pd.testing.assert_frame_equal(net[name], before[name])


@pytest.mark.filterwarnings("error::pp_sdp.StudyWarning")
def test_a_dc_run_within_the_limits_is_quiet():
    net = small_feeder()
    net.bus["max_vm_pu"] = 1.1
    sdp.run_sdp(net, n_paths=1)


def test_a_held_voltage_does_not_hide_the_worst_step():
    net = shipped("case33bw")  # its slack's limits are both 1 p.u.
    net.line["max_loading_percent"] = np.nan
    sdp.add_profiles(net, pd.DataFrame({"demand": [0.5, 0.5, 0.5, 0.6, 1.16, 0.6]}), step_hours=1)
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True)
    with quietly():
        sdp.run_sdp(net, n_paths=1)
    assert net.res_sdp_warning.message.str.contains("p.u. at bus 17 in step 4").any()


def test_a_dc_run_says_why_it_was_not_checked():
    net = small_feeder(0, noisy=False)
    net.load["const_z_p_percent"] = 10.0
    with pytest.warns(sdp.StudyWarning, match=r"(?s)was not checked.*check_ac\(net\).*const_z_p_percent"):
        sdp.run_sdp(net, n_paths=1)


def test_a_step_that_does_not_converge_is_marked():
    net = small_feeder(0, noisy=False)
    net.line["max_i_ka"] = 100.0
    net.sdp_profile.loc[4, "demand"] = 30
    with pytest.warns(sdp.StudyWarning, match="does not converge in step 4"):
        sdp.run_sdp(net, n_paths=1)
    table = sdp.check_ac(net)
    assert table.converged.tolist() == [True, True, True, True, False, True]
    assert table.loc[4].drop(["time", "converged"]).isna().all()


def test_check_ac_and_the_controller_see_the_ac_dispatch():
    net = small_feeder()
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -0.5, 0.5
    net.storage[["min_q_mvar", "max_q_mvar"]] = -0.2, 0.2
    net.load["scaling"] = 0.8
    sdp.run_sdp(net, formulation="linear_ac", n_paths=0)
    vm_pu = sdp.simulate(net, n_paths=1, seed=2).table("bus", "vm_pu")
    table = sdp.check_ac(net, seed=2)
    np.testing.assert_allclose(table.max_vm_pu, vm_pu.max(axis=1), atol=1e-6)
    np.testing.assert_array_equal(table.min_vm_bus, vm_pu.idxmin(axis=1))
    sdp.PolicyControl(net, seed=2)
    writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, range(6), verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"], vm_pu, atol=1e-6)


def two_islands():
    """The second, of buses 2 and 3, has a long line and no slack. A third is dead."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_line(net, 0, 1, 1, "48-AL1/8-ST1A 20.0", max_loading_percent=100)
    pp.create_line(net, 3, 2, 25, "48-AL1/8-ST1A 20.0", max_loading_percent=100)
    pp.create_loads(net, [1, 2], 3, 1)
    return net


@pytest.mark.parametrize(
    ("source", "add"),
    [
        ("gen 0", lambda net: pp.create_gen(net, 3, 0, min_p_mw=0, max_p_mw=9)),
        ("gen 1", lambda net: pp.create_gens(net, [3, 3], 0, min_p_mw=0, max_p_mw=[1, 9])),
        ("sgen 0", lambda net: pp.create_sgen(net, 3, 3)),
        ("storage 0", lambda net: sdp.create_storage(net, 3, 20, charge_mw=5, discharge_mw=5)),
        ("dcline 0", lambda net: pp.create_dcline(net, 0, 3, 1, 0, 0, 1.0, 1.0, max_p_mw=9)),
    ],
)
def test_an_island_without_a_slack_is_solved_from_its_source(source, add):
    right = two_islands()
    pp.create_ext_grid(right, 3)
    pp.runpp(right, numba=False)
    net = two_islands()
    add(net)
    sdp.run_sdp(net, horizon="finite", n_paths=0)
    with pytest.warns(sdp.StudyWarning, match=f"so {source} holds the voltage"):
        row = sdp.check_ac(net).iloc[0]
    assert row.converged
    assert [row.min_vm_pu, row.pl_mw] == pytest.approx([right.res_bus.vm_pu.min(), right.res_line.pl_mw.sum()])
    assert row.min_vm_pu == pytest.approx(0.8391, abs=1e-4)


def test_a_net_without_any_slack_is_solved():
    net = first_days(sdp.networks.four_bus("renewable"), 1)
    with quietly():
        sdp.run_sdp(net, horizon="finite", n_paths=0)
        table = sdp.check_ac(net)
    assert table.converged.all()
    assert table.pl_mw.max() >= 0 and table.max_loading_percent.max() > 0


@pytest.mark.parametrize("option", [{"ac": False}, {"only_v_results": True}], ids=str)
def test_no_option_keeps_check_ac_from_solving_the_ac_power_flow(option):
    net = small_feeder(0, noisy=False)
    sdp.run_sdp(net, n_paths=0)
    right = sdp.check_ac(net)
    pp.set_user_pf_options(net, **option)
    pd.testing.assert_frame_equal(sdp.check_ac(net), right)


def test_a_power_flow_that_leaves_the_dispatch_is_named():
    net = ring()
    net.gen["slack_weight"] = 1.0
    pp.set_user_pf_options(net, distributed_slack=True)
    sdp.run_sdp(net, n_paths=0)
    with pytest.warns(sdp.StudyWarning, match="runpp moves gen 0 away from the dispatch"):
        sdp.check_ac(net)


def test_a_second_slack_that_leaves_the_dispatch_is_named():
    net = ring()
    net.gen["slack"] = True
    with quietly():
        sdp.run_sdp(net, n_paths=0)
    with pytest.warns(sdp.StudyWarning, match="so gen 0 does not keep to the dispatch"):
        sdp.check_ac(net)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(study, "write_report", lambda net, path: path.write_text(""))
    to_json_without_empty_tables(small_feeder(), "feeder.json")
    assert main(["run", "feeder.json", "--formulation", "linear_ac", "--check-ac", "--n-paths", "2"]) == 0
    assert "6 of 6 steps converge" in capsys.readouterr().out
    assert pd.read_csv("feeder_results/res_sdp_ac_check.csv").max_vm_pu.max() == pytest.approx(1.05, abs=0.002)

    to_json_without_empty_tables(ring(), "ring.json")
    assert main(["run", "ring.json", "--contingencies", "line:0,3", "--n-paths", "2"]) == 0
    assert pp.from_json("ring_results/solved_net.json").sdp_outage.branch.tolist() == [0, 3]
    assert main(["check", "ring.json", "--contingencies", "line:0,trafo:1"]) == 2
    assert main(["check", "ring.json", "--contingencies", "3"]) == 2
    assert "net.trafo has no row 1" in capsys.readouterr().err
