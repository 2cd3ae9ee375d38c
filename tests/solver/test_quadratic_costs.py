"""Quadratic costs with storage, against hand calculations, at any scale of prices and curvature."""

import pandapower as pp
import pandas as pd
import pytest

import pp_sdp as sdp


def two_hours(linear, quadratic, mw, n_storages):
    """Demand of 1 and then 3, times `mw`. A lossless storage levels the unit's output at 2."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=10 * mw)
    pp.create_poly_cost(net, 0, "gen", linear, cp2_eur_per_mw2=quadratic)
    sdp.add_profiles(net, pd.DataFrame({"demand": [mw, 3 * mw]}), step_hours=1)
    sdp.link(net, "load", pp.create_load(net, bus, 1), "p_mw", profile="demand")
    for _ in range(n_storages):
        sdp.create_storage(net, bus, 2.3 * mw, charge_mw=2 * mw, discharge_mw=2 * mw, soc_percent=0)
    return net


@pytest.mark.parametrize(
    ("method", "n_storages"), [(sdp.SDP(), 1), (sdp.SDP(route="levels"), 1), (sdp.SDDP(gap_percent=0.01), 2)]
)
@pytest.mark.parametrize(
    ("linear", "quadratic", "mw"), [(20, 3, 1), (20, 1e-3, 1), (20, 1e-9, 1), (0.02, 3e-3, 1), (20, 0.01, 1e-3)]
)
def test_the_cost_is_right_however_slight_the_curvature(method, n_storages, linear, quadratic, mw):
    net = two_hours(linear, quadratic, mw, n_storages)
    sdp.run_sdp(net, stage_hours=1, horizon="finite", method=method, n_paths=1)
    best = 2 * (linear * 2 * mw + quadratic * (2 * mw) ** 2)
    summary = net.res_sdp_summary.iloc[0]
    assert summary.converged
    assert [summary.expected_cost_eur, summary.simulated_cost_eur] == pytest.approx([best, best], rel=2e-4)
    assert sdp.compare(net, n_paths=1).cost_eur["perfect_foresight"] == pytest.approx(best, rel=1e-6)
