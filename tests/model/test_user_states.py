"""A budget of cycles, as a state of the user's own."""

import pandapower as pp
import pyomo.core as pyo
import pytest
from helpers import quietly
from small_nets import buses, profiles, run

import pp_sdp as sdp
from pp_sdp.evaluation.gap import Gap, GapScale


def trader():
    """It can earn 40 EUR/MWh twice, but has one cycle left."""
    net = buses(1)
    profiles(net, price=[10, 50, 10, 50], refill=[0, 0, 0, 1])
    sdp.link(net, "ext_grid", pp.create_ext_grid(net, 0), "cost", profile="price")
    sdp.create_storage(net, 0, 2, charge_mw=2, discharge_mw=2, soc_percent=0)
    sdp.create_state(net, "cycles", 1, 0, 1)
    return net


def used(model, net):
    return model.step_hours * sum(model.discharge_mw[0, t] for t in model.steps) / net.storage.max_e_mwh[0]


def warranty(model, net):
    model.budget = pyo.Constraint(expr=model.state_after["cycles"] == model.state_before["cycles"] - used(model, net))


def test_a_budget_that_is_never_refilled_is_warned_of_on_an_infinite_horizon():
    with pytest.warns(sdp.StudyWarning, match="'cycles' can only fall"):
        assert run(trader(), horizon="infinite", extra_constraints=warranty) == pytest.approx(0, abs=1e-9)
    assert run(trader(), extra_constraints=warranty) == pytest.approx(-80)


def test_a_budget_that_only_the_last_stage_refills_is_not():
    def refilled(model, net):
        left = model.state_before["cycles"] - used(model, net) + sum(model.profile["refill", t] for t in model.steps)
        model.budget = pyo.Constraint(expr=model.state_after["cycles"] <= left)

    assert run(trader(), horizon="infinite", extra_constraints=refilled) == pytest.approx(-80)


@pytest.mark.parametrize(
    ("bound", "estimate", "is_met"), [(-1e-4, 0, True), (-1e-4, 1e-3, False), (0.01, 0.0104, False)]
)
def test_the_tie_breakers_excuse_a_gap_only_where_the_cost_is_zero(bound, estimate, is_met):
    assert Gap(bound, estimate, 0, 1, GapScale(idle_cost=0, resolution=6e-4)).meets(0.5) == is_met


def test_a_storage_is_sized_under_a_constraint_that_depends_on_its_size():
    """A MWh earns 40 EUR a pass, which is 87,600 a year. The one cycle is spread over two, at half a MW."""
    costs = {"eur_per_mwh_year": 50_000, "eur_per_mw_year": 10_000}
    with quietly():
        sizes = sdp.size_storage(trader(), 0, **costs, max_e_mwh=4, horizon="finite", extra_constraints=warranty)
    assert sizes.iloc[0].tolist() == pytest.approx([4, 2, 4 * 37_600 - 20_000], rel=0.05)
    assert sizes.net_benefit_eur_per_year[0] == pytest.approx(4 * 37_600 - 20_000, rel=0.005)


def test_a_constraint_that_cannot_be_met_is_named_with_its_stage_in_a_study_without_noise():
    def overflow(model, net):
        model.grows = pyo.Constraint(expr=model.state_after["cycles"] == model.state_before["cycles"] + 0.6)

    net = trader()
    sdp.create_state(net, "cycles", 0, 0, 1)
    with pytest.raises(sdp.SolveError, match=r"Stage 1, step 2 .* your constraint grows"):
        run(net, stage_hours=2, extra_constraints=overflow)


def test_a_constraint_that_would_change_a_fixed_load_is_named():
    def lowered(model, net):
        model.lowered = pyo.Constraint(expr=model.p_mw["load", 0, 0] == 1)
        warranty(model, net)

    net = trader()
    pp.create_load(net, 0, 2)
    with pytest.raises(sdp.SolveError, match=r"your constraint lowered \(in which p_mw is an input"):
        run(net, extra_constraints=lowered)
