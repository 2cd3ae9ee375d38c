"""Quadratic costs against hand calculations: at any scale of prices and curvature, in ties, and with no optimum."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from small_nets import EXACT, buses, gen, line, profiles, result, run, shifter

import pp_sdp as sdp
from pp_sdp.solver import quadratic as piqp_solver

METHODS = pytest.mark.parametrize(
    ("method", "n_storages"),
    [(sdp.SDP(), 1), (sdp.SDP(route="levels"), 1), (sdp.SDDP(gap_percent=0.01), 2), (None, 2)],
    ids=["curves", "levels", "SDDP", "default for two"],
)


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


@METHODS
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
    if method in (None, sdp.SDP()):  # perfect foresight is the same under every method
        assert sdp.compare(net, n_paths=1).cost_eur["perfect_foresight"] == pytest.approx(best, rel=1e-6)


def flat_price(price, n_steps, n_storages, **storage):
    """A load of 10 MW. A unit with a quadratic cost gives 5 MW at `price`, and a linear one sets that price."""
    net = buses(1)
    profiles(net, unused=[0] * n_steps)
    gen(net, 0, price - 10, square=1, slack=True), gen(net, 0, price)
    pp.create_load(net, 0, 10)
    for _ in range(n_storages):
        sdp.create_storage(net, 0, **{"max_e_mwh": 1, "charge_mw": 1, "discharge_mw": 1} | storage)
    return net


def levels(net):
    """By storage and step."""
    return sdp.result_frame(net, "storage", "e_mwh").to_numpy().T


@METHODS
def test_at_a_flat_price_energy_is_kept_for_as_long_as_that_costs_nothing(method, n_storages):
    net = flat_price(20, 4, n_storages, soc_percent=100)
    run(net, stage_hours=2, method=method)
    np.testing.assert_allclose(levels(net), [[1, 1, 1, 0]] * n_storages, atol=1e-4)
    np.testing.assert_allclose(result(net, "bus", "lam_p"), 20, atol=0.02)
    np.testing.assert_allclose(result(net, "gen")[::2], 5, atol=1e-3)


@METHODS
def test_worthless_inflow_is_kept_until_the_reservoir_is_full(method, n_storages):
    net = flat_price(0, 6, n_storages, max_e_mwh=4, charge_mw=0, inflow_mw=1, soc_percent=0)
    run(net, method=method)
    np.testing.assert_allclose(levels(net), [[1, 2, 3, 4, 4, 4]] * n_storages, atol=1e-4)


@METHODS
def test_free_power_is_not_burnt_by_charging_and_discharging_at_once(method, n_storages):
    net = flat_price(0, 4, n_storages, eta_charge=0.9, eta_discharge=0.9)
    run(net, stage_hours=2, method=method)
    assert np.minimum(result(net, "storage", "charge_mw"), result(net, "storage", "discharge_mw")).max() < 1e-6


@pytest.mark.parametrize("formulation", EXACT)
@pytest.mark.parametrize("n_storages", [0, 1, 2])
def test_an_infeasible_stage_names_its_step_and_its_limit(formulation, n_storages):
    """The phase shift drives 10.6 MW round the loop, and in step 4 the line takes only 2."""
    net = buses(3)
    line(net, 0, 1, 20, index=4), line(net, 1, 2, index=8)
    shifter(net, 0, 1, 1, 20)
    gen(net, 0, 10, square=0.5)
    pp.create_load(net, 2, 5)
    profiles(net, rating=[100, 100, 100, 100, 10, 100])
    sdp.link(net, "line", 4, "max_loading_percent", profile="rating")
    for _ in range(n_storages):
        sdp.create_storage(net, 0, 1, charge_mw=1, discharge_mw=1)
    with pytest.raises(sdp.SolveError, match=r"Stage 1, step 4 .* infeasible.*line 4") as caught:
        run(net, formulation=formulation)
    assert "line 8" not in str(caught.value)


@pytest.mark.parametrize("formulation", EXACT)
@pytest.mark.parametrize("n_storages", [0, 1, 2])
def test_an_unbounded_stage_names_its_units(formulation, n_storages):
    """The unit with the quadratic cost has no limit either, but its cost holds it back."""
    net = flat_price(20, 2, n_storages)
    net.gen.loc[0, "max_p_mw"] = np.nan
    for index, price in ((3, 20), (5, 25)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, 0, index=index), "ext_grid", price)
    with pytest.raises(sdp.SolveError, match="unbounded") as caught:
        run(net, formulation=formulation)
    assert "ext_grid 3" in str(caught.value) and "ext_grid 5" in str(caught.value)
    assert "gen 0" not in str(caught.value)


def test_piqps_own_verdict_counts_for_nothing(monkeypatch):
    """With these settings it calls a rough answer solved."""
    rough = dict.fromkeys(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), 0.3)
    cost = 2 * (5 * 10 + 5**2 + 5 * 20)
    monkeypatch.setattr(piqp_solver, "_RETRIES", (rough, {}))
    assert run(flat_price(20, 2, 0), n_paths=0) == pytest.approx(cost, rel=1e-7)
    monkeypatch.setattr(piqp_solver, "_RETRIES", (rough,))
    with pytest.raises(sdp.SolveError, match="no accurate answer"):
        run(flat_price(20, 2, 0), n_paths=0)


@pytest.mark.parametrize("kind", ["noise", "some steps", "peak", "ramp"])
def test_a_vast_limit_that_cannot_be_dropped_from_the_study_does_not_stop_it(kind):
    def cost(limit):
        net = buses(1)
        profiles(net, most=[limit, limit if kind == "noise" else 0.004, limit])
        pp.create_load(net, 0, 0.005)
        grid = pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=limit)
        sdp.create_tariff(net, grid, buy=50, peak_eur_per_mw=10 * (kind == "peak"))
        ramp = {"ramp_up_mw_per_h": 0.002} if kind == "ramp" else {}
        gen(net, 0, 20, limit if kind == "ramp" else 0.01, square=5000, **ramp)
        if kind in ("noise", "some steps"):
            sdp.link(net, "ext_grid", grid, "max_p_mw", profile="most", noise="share" if kind == "noise" else None)
        if kind == "noise":
            sdp.create_discrete_noise(net, {"share": [0.5, 1]})
        return run(net, stage_hours=1)

    assert cost(1e9) == pytest.approx(cost(1), rel=1e-4)
