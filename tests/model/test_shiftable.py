"""Demand that moves in time."""

import pandapower as pp
import pandas as pd
import pytest
from small_nets import buses, gen, profiles, result, run

import pp_sdp as sdp


def three_hours():
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    sdp.add_profiles(net, pd.DataFrame({"price": [10, 30, 50], "demand": [2, 4, 1]}), step_hours=1)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus), "cost", profile="price")
    sdp.link(net, "load", pp.create_load(net, bus, 7), "p_mw", profile="demand")
    return net


@pytest.mark.parametrize("method", [sdp.SDP(), sdp.SDP(route="levels"), sdp.SDDP()])
@pytest.mark.parametrize(("penalty", "moved", "cost"), [(5, [1, -0.5, -0.5], 190 - 30 + 7.5), (25, [0, 0, 0], 190)])
def test_demand_moves_only_where_the_price_gap_pays_the_penalty(method, penalty, moved, cost):
    """At most half of each hour's demand moves: 1 MWh comes early, 0.5 of it by one hour and 0.5 by two."""
    net = three_hours()
    sdp.create_shiftable_demand(net, 0, share_percent=50, max_shift_mwh=10, deviation_eur_per_mwh_h=penalty)
    # Demand that is still put off at the end is served at 32, and what was served early saves as much.
    sdp.run_sdp(net, stage_hours=1, method=method, horizon="finite", end_value_eur_per_mwh=32)
    assert net.res_sdp_storage.p_mw.tolist() == pytest.approx(moved, abs=1e-6)
    assert sdp.simulate(net, n_paths=1).cost_eur[0] == pytest.approx(cost)


def test_flexible_demand_lowers_a_scarcity_price_to_the_cost_of_moving():
    """Of 3.5 MW in the second hour 3 can be made. The rest can come an hour early or late, at 0.1 EUR/MWh."""
    net = buses(1)
    gen(net, 0, 10, max_mw=3, slack=True)
    profiles(net, demand=[1, 1.75, 1])
    loads = pp.create_loads(net, [0, 0], 1, shedding_eur_per_mwh=100.0)
    sdp.link(net, "load", loads, "p_mw", profile="demand")
    run(net)
    assert result(net, "bus", "lam_p") == pytest.approx([10, 100, 10])
    assert net.res_sdp_summary.energy_not_served_mwh[0] == pytest.approx(0.5)
    for load in loads:
        sdp.create_shiftable_demand(net, load, share_percent=30, max_shift_mwh=2, deviation_eur_per_mwh_h=0.1)
    run(net, end_value_eur_per_mwh=10)
    assert result(net, "bus", "lam_p") == pytest.approx([10, 10.1, 10], abs=1e-3)
    assert net.res_sdp_summary.energy_not_served_mwh[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"share_percent": 0}, "share_percent"), ({"max_shift_mwh": -1}, "max_shift_mwh"), ({"load": 5}, "no row 5")],
)
def test_bad_input_leaves_the_net_alone(change, words):
    net, good = three_hours(), {"load": 0, "share_percent": 50, "max_shift_mwh": 1, "deviation_eur_per_mwh_h": 1}
    with pytest.raises(sdp.InputError, match=words):
        sdp.create_shiftable_demand(net, **good | change)
    assert net.storage.empty


def dear_second_hour(share_percent=50):
    """A load of 1 MW that is shed at 200, and prices of 50 and 500."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    sdp.add_profiles(net, pd.DataFrame({"price": [50, 500]}), step_hours=1)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, bus), "cost", profile="price")
    pp.create_load(net, bus, 1, shedding_eur_per_mwh=200)
    sdp.create_shiftable_demand(net, 0, share_percent=share_percent, max_shift_mwh=1, deviation_eur_per_mwh_h=0)
    return net


@pytest.mark.parametrize("method", [sdp.SDP(), sdp.SDP(route="levels"), sdp.SDDP()])
def test_demand_that_is_put_off_cannot_also_be_shed(method):
    net = dear_second_hour()
    pp.toolbox.reindex_elements(net, "load", [7])
    sdp.run_sdp(net, method=method)
    summary = net.res_sdp_summary.iloc[0]
    assert summary.expected_cost_eur == pytest.approx(1.5 * 50 + 0.5 * 200, rel=1e-5)
    assert summary.energy_not_served_mwh == pytest.approx(0.5)
    assert net.res_sdp_ext_grid.p_mw.min() == pytest.approx(0, abs=1e-9)


def test_two_shifts_of_one_load_move_no_more_than_all_of_it():
    net = dear_second_hour(80)
    sdp.create_shiftable_demand(net, 0, share_percent=80, max_shift_mwh=1, deviation_eur_per_mwh_h=0)
    sdp.run_sdp(net)
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(2 * 50, rel=1e-5)


def test_a_load_that_has_shrunk_since_moves_only_what_it_has():
    net = dear_second_hour()
    net.load["scaling"] = 0.2
    sdp.run_sdp(net)
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(0.4 * 50)


def test_a_shift_without_its_load_is_refused():
    net = dear_second_hour()
    net.load["in_service"] = False
    with pytest.raises(sdp.InputError, match=r"net.storage, row 0, column sdp_shift.*out of service"):
        sdp.run_sdp(net)
