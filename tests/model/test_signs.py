"""Noise never changes the sign of a power, though it may change that of a price."""

import pandapower as pp
import pandas as pd
import pytest
from small_nets import buses, profiles, result, run

import pp_sdp as sdp


def market():
    net = buses(1)
    profiles(net, price=[50] * 6)
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    return net


@pytest.mark.parametrize("p_mw", [1, -1])
@pytest.mark.parametrize("element", ["load", "sgen"])
def test_a_fixed_power_under_wide_normal_noise_is_cut_at_zero(element, p_mw):
    net = market()
    sdp.link(net, element, getattr(pp, f"create_{element}")(net, 0, p_mw), "p_mw", noise="error")
    sdp.create_normal_noise(net, "error", 1, 0.5)
    with pytest.warns(sdp.StudyWarning, match=rf"net.{element}, row 0, column p_mw_noise.*cut at 0"):
        run(net, stage_hours=1)
    paths = sdp.simulate(net, n_paths=200)
    assert paths.observed.error.min() < 0
    assert paths.table(element, "p_mw")[0].tolist() == pytest.approx((p_mw * paths.observed.error.clip(0)).tolist())


@pytest.mark.parametrize("route", ["curves", "levels"])
def test_one_noise_on_a_load_and_a_price_turns_only_the_price(route):
    net = market()
    sdp.link(net, "ext_grid", 0, "cost", noise="swing", profile="price")
    sdp.link(net, "load", pp.create_load(net, 0, 0.02), "p_mw", noise="swing", profile="price", relative=True)
    pp.create_load(net, 0, 3)
    sdp.create_storage(net, 0, 1, charge_mw=0, discharge_mw=1, inflow_mw=1e-9, soc_percent=0)
    sdp.create_discrete_noise(net, {"swing": [-1, 2]})
    with pytest.warns(sdp.StudyWarning, match="cut at 0"):
        cost = run(net, method=sdp.SDP(route=route))
    assert cost == pytest.approx(6 * (-50 * 3 + 100 * 5) / 2)


def test_an_export_limit_does_not_become_a_duty_to_import():
    net = market()
    net.ext_grid["min_p_mw"] = -2.0
    sdp.link(net, "ext_grid", 0, "min_p_mw", noise="swing")
    pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=5)
    sdp.create_discrete_noise(net, {"swing": [-1, 1]})
    with pytest.warns(sdp.StudyWarning, match="cut at 0"):
        assert run(net) == pytest.approx(-6 * 50 * 2 / 2)
    assert result(net, "ext_grid").max() <= 0


def test_an_observed_factor_below_zero_is_cut_with_a_warning():
    net = market()
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", noise="error")
    sdp.create_normal_noise(net, "error", 1, 0.1)
    run(net)
    with pytest.warns(sdp.StudyWarning, match="error is below 0"):
        assert sdp.simulate(net, observed=pd.DataFrame({"error": [-1, 2]})).cost_eur[0] == pytest.approx(3 * 2 * 50)
    with pytest.warns(sdp.StudyWarning, match="error is below 0"):
        assert sdp.dispatch(net, 0, [], observed={"error": -1})["load"].p_mw.tolist() == [0, 0, 0]
