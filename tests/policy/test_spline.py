"""The storage end value as it stands on the net: a cubic spline that is twice differentiable and concave."""

import numpy as np
import pandapower as pp
import pytest
from random_studies import random_study, settings, to_net
from scipy.interpolate import PPoly
from small_nets import buses, gen, profiles, run_quietly

import pp_sdp as sdp


@pytest.fixture(scope="module", params=["storage", "renewable", "markov", "levels"])
def net(request):
    if request.param in ("storage", "renewable"):
        net = sdp.networks.four_bus(request.param)
        sdp.run_sdp(net, n_paths=0)
        return net
    study = random_study(1, n_weathers=2, risk=True)
    net = to_net(study)
    run_quietly(net, **settings(study, method=sdp.SDP(levels=11) if request.param == "levels" else None))
    return net


def splines(net):
    """The stage, the weather and the spline, built from the table alone."""
    for _, rows in net.sdp_spline.groupby([key for key in ("stage", "weather") if key in net.sdp_spline]):
        np.testing.assert_array_equal(rows.from_mwh[1:], rows.to_mwh[:-1])
        spline = PPoly(rows[["c3", "c2", "c1", "c0"]].to_numpy().T, [*rows.from_mwh, rows.to_mwh.iloc[-1]])
        yield int(rows.stage.iloc[0]), rows.iloc[0].get("weather"), spline


def test_every_stage_has_a_spline_over_the_whole_range_that_starts_at_zero(net):
    assert set(net.sdp_spline.stage) == set(net.res_sdp_smv.stage)
    for _, _, spline in splines(net):
        np.testing.assert_allclose(spline.x[[0, -1]], net.storage.loc[0, ["min_e_mwh", "max_e_mwh"]].astype(float))
        assert spline(spline.x[0]) == 0


@pytest.mark.parametrize("order", [0, 1, 2])
def test_value_slope_and_curvature_are_continuous(net, order):
    for _, _, spline in splines(net):
        pieces, widths = spline.derivative(order).c, np.diff(spline.x)
        ends = np.array([np.polyval(piece, width) for piece, width in zip(pieces.T, widths, strict=True)])
        size = np.abs(spline(spline.x)).max() / np.ptp(spline.x) ** order
        np.testing.assert_allclose(ends[:-1], pieces[-1, 1:], atol=1e-5 * size)


def test_concave(net):
    for _, _, spline in splines(net):
        assert spline(spline.x, 2).max() <= 1e-9 * np.abs(spline(spline.x, 2)).max()  # it is linear between knots


def test_the_coefficients_give_sev_smv_and_their_table(net):
    for stage, weather, spline in list(splines(net))[::5]:
        rows = net.res_sdp_smv.query("stage == @stage" + (" and weather == @weather" if weather else ""))
        for order, function, column in ((0, sdp.sev, "sev_eur"), (1, sdp.smv, "smv_eur_per_mwh")):
            np.testing.assert_allclose(rows[column], spline(rows.e_mwh, order), atol=1e-8)
            np.testing.assert_allclose(function(net, stage, rows.e_mwh, weather=weather), rows[column], atol=1e-8)


@pytest.mark.parametrize(
    "method", [sdp.SDP(), sdp.SDP(route="levels"), sdp.SDP(levels=5)], ids=["curves", "levels", "5"]
)
def test_a_staircase_of_prices_does_not_ring_and_keeps_its_one_sided_slopes(method):
    net = buses(1)
    profiles(net, price=[100, 10, 60, 0])
    sdp.link(net, "gen", gen(net, 0, 1, slack=True), "cost", profile="price")
    pp.create_load(net, 0, 1)
    sdp.create_storage(net, 0, 4, charge_mw=0, discharge_mw=5)
    run_quietly(net, stage_hours=1, method=method)
    levels = [0, 0.1, 0.9, 1.1, 1.9, 2.1, 2.9, 3.1, 4]
    np.testing.assert_allclose(sdp.smv(net, 0, levels), [100, 100, 100, 60, 60, 10, 10, 0, 0], atol=1e-6)
    assert sdp.sev(net, 0, 4) == pytest.approx(170)
