"""The warning on a saving that rests on a default penalty."""

import pandapower as pp
import pytest
from small_nets import buses, gen, profiles, run

import pp_sdp as sdp


def supplied(load, has_other_state):
    """Up to 2 MW at 10 EUR/MWh, and a full storage of 1 MWh."""
    net = buses(1)
    profiles(net, load=load)
    sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="load")
    gen(net, 0, 10, 2, slack=True, **({"ramp_up_mw_per_h": 1.5} if has_other_state else {}))
    sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1, soc_percent=100)
    return net


@pytest.mark.parametrize("horizon", ["finite", "infinite"])
def test_avoided_shedding_is_known_beside_another_state(horizon):
    net = supplied([1, 2.5, 1], has_other_state=True)
    with pytest.warns(sdp.StudyWarning, match="about 5,000 EUR is avoided shedding"):
        run(net, horizon=horizon)
    assert net.res_sdp_summary.avoided_shedding_eur[0] == pytest.approx(5000)


@pytest.mark.parametrize("has_other_state", [False, True])
def test_an_avoided_shortfall_of_reserve_is_warned_of_only_at_the_default_price(has_other_state):
    net = supplied([1, 1], has_other_state)
    sdp.create_reserve(net, "spinning", "up", {"storage": [0]}, required_mw=0.5)
    with pytest.warns(sdp.StudyWarning, match="of 5,005 EUR, about 5,000 EUR is avoided shortfall of a required"):
        run(net)
    sdp.create_reserve(net, "spinning", "up", {"storage": [0]}, required_mw=0.5, shortfall_eur_per_mw_h=4000)
    run(net)


def test_an_avoided_shortfall_of_outflow_is_warned_of():
    net = supplied([1, 1], has_other_state=False)
    sdp.set_storage(net, 0, charge_mw=0, inflow_mw=0.05, min_outflow_mw=0.3)
    with pytest.warns(sdp.StudyWarning, match="about 5,000 EUR is avoided shortfall of a min_outflow_mw"):
        run(net)


def test_a_raised_default_price_of_shedding_is_named():
    net = supplied([1, 2.5, 1], has_other_state=False)
    grid = pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=0.1)
    sdp.create_tariff(net, grid, buy=5, peak_eur_per_mw=2000)  # shedding must stay dearer than a peak
    with pytest.warns(sdp.StudyWarning, match="avoided shedding, .* at the default price of 12000 "):
        run(net)
