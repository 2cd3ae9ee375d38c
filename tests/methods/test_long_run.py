"""On an infinite horizon, what is reported is true of the long run and not only of the first pass."""

import pandapower as pp
import pytest
from small_nets import buses, gen, profiles, run

import pp_sdp as sdp


def scarce_evenings(n_storages):
    """Cheap power covers 2 MW, power at 150 another 1.5, and the load reaches 4. The storages start full."""
    net = buses(1)
    profiles(net, price=[69, 21, -1, 97, 52, 61, 53, 42, 3, 24, 71, 90], demand=[2, 1, 2, 2, 1, 4, 2, 4, 4, 4, 1, 1])
    sdp.link(net, "load", pp.create_load(net, 0, 1, shedding_eur_per_mwh=500), "p_mw", profile="demand")
    sdp.link(net, "gen", gen(net, 0, 1, 2, slack=True), "cost", profile="price")
    gen(net, 0, 150, 1.5)
    limits = {"charge_mw": 1 / n_storages, "discharge_mw": 2 / n_storages}
    for _ in range(n_storages):
        sdp.create_storage(net, 0, 20 / n_storages, soc_percent=100, **limits)
    return net


@pytest.mark.parametrize("method", [None, sdp.SDDP()], ids=["SDP", "SDDP"])
def test_storages_that_start_full_do_not_make_the_long_run_cheap(method):
    # The cheap unit runs flat out, for 2 * 582. That leaves 4 of the 28 MWh to the dear one.
    net = scarce_evenings(2)
    assert run(net, horizon="infinite", method=method) == pytest.approx(2 * 582 + 4 * 150, rel=0.005)
    assert net.res_sdp_summary.simulated_cost_eur[0] == pytest.approx(1764, rel=0.005)


@pytest.mark.parametrize("method", [None, sdp.SDDP()], ids=["SDP", "SDDP"])
def test_storages_that_can_save_nothing_converge(method):
    net = buses(1)
    profiles(net, price=[30, 31, 30, 32, 31, 30])
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    pp.create_load(net, 0, 1)
    for eta in (0.8, 0.9):
        sdp.create_storage(net, 0, 2, charge_mw=1, discharge_mw=1, eta_charge=eta)
    assert run(net, horizon="infinite", method=method) == pytest.approx(184, rel=1e-4)
    assert net.res_sdp_summary.converged[0]


def test_shedding_in_the_first_pass_alone_does_not_hide_what_is_avoided_for_ever():
    net = buses(1)
    profiles(net, demand=[3, 0])
    sdp.link(net, "load", pp.create_load(net, 0, 1, shedding_eur_per_mwh=100), "p_mw", profile="demand")
    gen(net, 0, 10, 2, slack=True)
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, soc_percent=0)
    run(net, horizon="infinite", stage_hours=1)
    summary = net.res_sdp_summary.iloc[0]
    assert (summary.energy_not_served_mwh, summary.avoided_shedding_eur) == pytest.approx((1, 100))
