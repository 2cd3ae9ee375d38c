"""What pandapower's toolbox cuts loose from a study is named."""

import pandapower as pp
import pytest
from pandapower import toolbox
from pytest import approx
from quick_nets import made_once
from small_nets import buses, gen, profiles, run

import pp_sdp as sdp


@made_once
def site():
    net = buses(1)
    profiles(net, sun=[0.0, 0.5], wind=[1.0, 0.2], demand=[3.0, 4.0])
    sdp.create_tariff(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=9), buy=50)
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="demand")
    sdp.create_pv(net, 0, 1, profile="sun", noise=None)
    sdp.link(net, "sgen", pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0), "max_p_mw", profile="wind")
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, eta_charge=0.9)
    gen(net, 0, 90, 1, ramp_up_mw_per_h=0.5)
    return net


@pytest.mark.parametrize(
    ("replace", "message"),
    [
        (lambda net: toolbox.replace_ext_grid_by_gen(net, slack=True), "net.sdp_tariff, row 0: no ext_grid .* gen 1"),
        (lambda net: toolbox.replace_sgen_by_gen(net, [0]), "net.sdp_pv, row 0: no sgen .* gen 1"),
        (lambda net: toolbox.replace_sgen_by_gen(net, [1]), "max_p_mw was linked are gone.* 'wind'.* gen 1"),
        (lambda net: toolbox.replace_pq_elmtype(net, "storage", "sgen"), "net.sdp_storage, row 0.* sgen 2"),
    ],
)
def test_a_replacement_that_has_lost_its_description_is_refused(replace, message):
    net = site()
    run(net)
    replace(net)
    with pytest.raises(sdp.InputError, match=message):
        run(net)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: toolbox.replace_pq_elmtype(net, "load", "sgen"), "p_mw was linked are gone.* 'demand'"),
        (lambda net: toolbox.replace_gen_by_sgen(net), "the rows that had a ramp limit are gone"),
        (lambda net: net.sgen.drop(0, inplace=True), "net.sdp_pv, row 0: no sgen has this"),
    ],
)
def test_a_loss_that_may_be_meant_gives_a_warning(change, message):
    net = site()
    change(net)
    with pytest.warns(sdp.StudyWarning, match=message):
        sdp.check_net(net)


def test_a_dropped_storage_that_nothing_can_have_replaced_is_no_loss():
    net = site()
    pp.create_load(net, 0, 1)
    toolbox.drop_elements(net, "storage", [0])
    assert sdp.check_net(net) == []


def test_one_lost_link_among_others_gives_a_warning():
    net = site()
    profiles(net, breeze=[0.5, 0.5])
    sdp.link(net, "sgen", pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0), "max_p_mw", profile="breeze")
    toolbox.replace_sgen_by_gen(net, [2])
    with pytest.warns(sdp.StudyWarning, match="Nothing follows the profile 'breeze', and gen 1"):
        sdp.check_net(net)


@pytest.mark.parametrize(
    ("table", "replace", "suspect"),
    [
        ("sgen", lambda net: toolbox.replace_sgen_by_gen(net, [0]), "gen 0"),
        ("sgen", lambda net: toolbox.replace_pq_elmtype(net, "sgen", "load", [0]), "load 0"),
        ("load", lambda net: toolbox.replace_pq_elmtype(net, "load", "sgen", [0]), "sgen 0"),
    ],
)
def test_so_does_the_loss_of_one_of_two_links_to_a_profile(table, replace, suspect):
    net = buses(1)
    profiles(net, shape=[1.0, 0.5])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    for _ in range(2):
        sdp.link(net, table, getattr(pp, f"create_{table}")(net, 0, 1), "p_mw", profile="shape")
    replace(net)
    with pytest.warns(sdp.StudyWarning, match=f"net.{table} has linked rows and has lost a row, and {suspect}"):
        sdp.check_net(net)


def test_a_replacement_that_is_described_again_gives_the_same_cost():
    net = site()
    cost = run(net)
    sdp.link(net, "gen", toolbox.replace_sgen_by_gen(net, [1]), "max_p_mw", profile="wind")
    assert run(net) == approx(cost)


def test_a_link_that_was_removed_and_a_provider_that_was_released_are_no_losses():
    net = site()
    sdp.link(net, "load", 0, "p_mw")
    for providers in ({"gen": 0}, {"storage": 0}):
        sdp.create_reserve(net, "fcr", "up", providers, price_eur_per_mw_h=5)
    assert sdp.check_net(net) == []


def test_a_subnet_names_its_lost_cascade_and_reserve():
    net = buses(1)
    profiles(net, price=[30.0, 80.0])
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    upper, lower = (sdp.create_storage(net, 0, 2, charge_mw=0, discharge_mw=3, inflow_mw=0.5) for _ in range(2))
    sdp.create_cascade(net, upper, lower, mwh_per_mwh=2)
    sdp.create_reserve(net, "fcr", "up", {"storage": upper}, price_eur_per_mw_h=5)
    part = toolbox.select_subnet(net, [0])
    for name in ("sdp_profile", "sdp_axis", "sdp_storage"):
        with pytest.raises(sdp.InputError, match=r"rows 0, 1, column sdp_key: .* net\.sdp_cascade, net\.sdp_reserve"):
            run(part)
        part[name] = net[name]
    part["sdp_reserve"], part["sdp_provider"] = net.sdp_reserve, net.sdp_provider
    with pytest.warns(sdp.StudyWarning, match="row 1, column sdp_key"):
        sdp.check_net(part)
    part["sdp_cascade"] = net.sdp_cascade
    assert run(part) == approx(run(net))
