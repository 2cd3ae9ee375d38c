"""A vast limit counts as none."""

import numpy as np
import pandapower as pp
import pytest
from helpers import ROOT
from pytest import approx
from small_nets import buses, gen, line, profiles, result, run, run_quietly

import pp_sdp as sdp


def small_site(limit):
    """A load of 5 kW, of which the gen covers 3 kW before its marginal cost reaches the price of 50."""
    net = buses(3)
    line(net, 0, 1, limit)
    pp.create_dcline(net, 1, 2, 0, 0, 0, 1, 1, max_p_mw=limit)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=-limit, max_p_mw=limit), "ext_grid", 50)
    pp.create_load(net, 2, 0.005)
    gen(net, 2, 20, limit, square=5000)
    sdp.create_storage(net, 1, 0.01, charge_mw=limit, discharge_mw=limit, eta_charge=0.9, soc_percent=0)
    return net


@pytest.mark.parametrize("limit", [1e7, 1e9, 1e25])
@pytest.mark.parametrize("formulation", ["angle", "ptdf", "linear_ac"])
def test_a_small_site_is_solved(limit, formulation):
    net = small_site(limit)
    assert run_quietly(net, formulation=formulation) == approx(0.205, abs=1e-5)
    assert sdp.simulate(net, n_paths=1).table("gen", "p_mw").iloc[0, 0] == approx(0.003, abs=1e-5)


def test_a_linked_limit_counts_as_none_only_if_it_is_vast_in_every_step():
    net = small_site(1e9)
    profiles(net, share=[1.0, 0.5], connection=[1e9, 0.001])
    sdp.link(net, "line", 0, "max_loading_percent", profile="share", relative=True)
    sdp.link(net, "ext_grid", 0, "max_p_mw", profile="share", relative=True)
    assert run(net) == approx(2 * 0.205, abs=1e-5)

    net.poly_cost.loc[1, ["cp1_eur_per_mw", "cp2_eur_per_mw2"]] = 51.0, 0.0
    sdp.link(net, "ext_grid", 0, "max_p_mw", profile="connection")
    run(net)
    assert result(net, "ext_grid") == approx([0.005, 0.001])


def test_a_gen_with_a_ramp_limit_may_have_a_vast_limit():
    net = small_site(1e9)
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    net.gen["ramp_up_mw_per_h"] = 0.002
    assert run(net) == approx(0.002 * 20 + 0.003 * 50, abs=1e-5)


def test_vast_reactive_limits_leave_the_reactive_power_free():
    net = small_site(np.inf)
    pp.create_load(net, 1, 0, 0.002)
    net.storage[["min_q_mvar", "max_q_mvar"]] = -1e9, 1e9
    assert run_quietly(net, formulation="linear_ac") == approx(0.205, abs=1e-5)


def test_trade_between_vast_limits_is_unbounded():
    net = buses(1)
    gen(net, 0, 10, 1e9)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=-1e9), "ext_grid", 50)
    with pytest.raises(sdp.SolveError, match="unbounded"):
        run(net)


def test_a_vast_capacity_is_warned_of_and_then_refused():
    net = buses(1)
    profiles(net, price=[10, 50])
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    sdp.create_storage(net, 0, 1e6, charge_mw=1, discharge_mw=1, soc_percent=0)
    assert run(net) == approx(-40, abs=1e-3)
    net.storage["max_e_mwh"] = 1e8
    with pytest.warns(sdp.StudyWarning, match=r"max_e_mwh.* so vast beside the power"):
        assert run(net) == approx(-40, abs=1e-3)
    net.storage["max_e_mwh"] = 1e10
    with pytest.raises(sdp.InputError, match=r"max_e_mwh.* lost in rounding"):
        run(net)


def test_the_limits_of_a_net_that_is_written_in_kw_still_hold():
    net = buses(1)
    gen(net, 0, 10, 2e6), gen(net, 0, 30, 2e6)
    pp.create_load(net, 0, 3e6)
    run(net)
    assert result(net, "gen") == approx([2e6, 1e6])


def test_a_policy_that_was_made_with_the_limits_as_written_still_opens():
    """That net also has a storage type whose storage was dropped, and a DC line with reactive limits."""
    net = pp.from_json(str(ROOT / "tests/data/formats/3_vast_limits.json"))
    assert sdp.simulate(net, n_paths=1).table("storage", "p_mw").abs().max(axis=None) > 0.1
    net.ext_grid["max_p_mw"] = 5.0
    with pytest.raises(sdp.InputError, match="no longer matches"):
        sdp.simulate(net)
