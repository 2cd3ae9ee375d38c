"""Real grids, against costs that other tools found."""

import numpy as np
import pytest
from helpers import quietly, shared_data
from pytest import approx
from quick_nets import shipped
from small_nets import EXACT, result, run, run_quietly
from studies import rts_gmlc

import pp_sdp as sdp


@pytest.mark.parametrize("formulation", EXACT)
def test_case3120sp_on_which_rundcopp_fails(formulation):
    assert run_quietly(shipped("case3120sp"), formulation=formulation) == approx(2087901.25, abs=0.01)


@pytest.mark.parametrize(
    ("case", "relaxed_cost"),
    [("case89pegase", 5733.3709), ("case1354pegase", 73059.67)],
)
def test_pegase_shows_the_limits_that_force_shedding(case, relaxed_cost):
    net, costs = shipped(case), []
    for formulation in EXACT:
        with quietly(), pytest.warns(sdp.StudyWarning) as caught:
            costs.append(run(net, formulation=formulation))
        assert any("is shed" in str(warning.message) for warning in caught)
    assert costs[0] == approx(costs[1], rel=1e-7)
    placeholders = np.isclose(net.trafo.sn_mva, 99.999)
    forcing = result(net, "trafo", "shadow_price_eur_per_mwh") > 1000
    assert (forcing & placeholders).any()
    assert result(net, "trafo", "loading_percent")[forcing] == approx(100)

    net.trafo.loc[placeholders, "max_loading_percent"] = np.nan
    assert run_quietly(net) == approx(relaxed_cost, rel=1e-7)
    assert net.res_sdp_summary.energy_not_served_mwh[0] == approx(0, abs=1e-6)


def test_rts_gmlc_week_against_pypsa():
    without, with_storage = 6_988_161.61, 6_979_346.69
    net = rts_gmlc(shared_data("rts_gmlc"))
    cost = run_quietly(net, horizon="infinite", n_paths=0)
    net.storage["in_service"] = False
    idle = run_quietly(net, n_paths=0)
    assert idle == approx(without, rel=1e-7)
    assert idle - cost == approx(without - with_storage, rel=0.01)
