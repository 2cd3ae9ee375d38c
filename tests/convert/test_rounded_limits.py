"""Limits on power and energy that are passed only by rounding."""

import pandapower as pp
import pytest
from pytest import approx
from small_nets import buses, gen, run

import pp_sdp as sdp


@pytest.mark.parametrize(("min_mw", "max_mw"), [(33.333333, 33.3333), (0, -1e-8)])
def test_power_limits(min_mw, max_mw):
    net = buses(1)
    pp.create_load(net, 0, 50)
    gen(net, 0, 30)
    gen(net, 0, 10, max_mw, min_mw)
    assert run(net) == approx(1500 - 20 * min_mw)
    net.gen.loc[1, "min_p_mw"] += 0.01
    with pytest.raises(sdp.InputError, match="min_p_mw is above max_p_mw"):
        run(net)


@pytest.mark.parametrize(("soc_percent", "cost"), [(100 + 1e-9, 30), (-1e-9, 50)])
def test_a_storage_that_starts_full_or_empty(soc_percent, cost):
    net = buses(1)
    pp.create_load(net, 0, 5)
    gen(net, 0, 10)
    sdp.create_storage(net, 0, 2, charge_mw=2, discharge_mw=2)
    net.storage[["soc_percent", "max_p_mw"]] = soc_percent, -1e-8
    assert run(net) == approx(cost)
