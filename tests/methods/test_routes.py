"""Each route to a policy gives what the release of format 3 gave. `tests/data/routes.json` is never rewritten."""

import json

import pytest
from helpers import ROOT, quietly
from routes import ROUTES

import pp_sdp as sdp

RECORDED = json.loads((ROOT / "tests/data/routes.json").read_text())


@pytest.mark.parametrize("route", RECORDED)
def test_the_recorded_optimum_or_bounds_hold(route):
    then = RECORDED[route]
    net, settings = ROUTES[route]()
    with quietly():
        sdp.run_sdp(net, **settings)
    now = net.res_sdp_summary.iloc[0]
    assert (now.method, now.converged) == (then["method"], True)
    if then["stopped_by"] == "exact":
        assert now.stopped_by == "exact"
        assert now.expected_cost_eur == pytest.approx(then["bound_eur"], rel=1e-7)
        return
    # Both runs enclose the optimum, so neither bound may pass the other's upper end.
    rounding = 1e-7 * then["bound_eur"]
    assert now.expected_cost_eur <= then["bound_eur"] * (1 + then["gap_percent"] / 100) + rounding
    assert then["bound_eur"] <= now.expected_cost_eur * (1 + now.gap_percent / 100) + rounding
