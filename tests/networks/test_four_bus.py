"""The paper's study: its costs and storage values against exact ones, and the behaviour that the paper reports."""

import functools

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from small_nets import run

import pp_sdp as sdp

INDUSTRY, HOMES = 1, 2
NOON = 12


@functools.cache
def solved(case):
    net = sdp.networks.four_bus(case)
    sdp.run_sdp(net)
    return net


@functools.cache
def paths(case):
    return sdp.simulate(solved(case), n_paths=200)


def exact_sev(case):
    """By stage and at every 5% of charge, from a piecewise-linear recursion on 16,001 levels."""
    return pd.read_csv(ROOT / "tests" / "data" / "four_bus" / f"sev_{case}.csv", index_col="stage").to_numpy()


def smv_map(case):
    return solved(case).res_sdp_smv.pivot(index="stage", columns="soc_percent", values="smv_eur_per_mwh").to_numpy()


@pytest.mark.parametrize(
    ("case", "cost"), [("thermal", 4679.300), ("pv", 2801.544), ("storage", 2792.315), ("renewable", 236.435)]
)
def test_cost_of_a_week(case, cost):
    summary = solved(case).res_sdp_summary.iloc[0]
    assert summary.converged
    assert summary.expected_cost_eur == pytest.approx(cost, rel=2e-3)
    assert summary.simulated_cost_eur == pytest.approx(cost, abs=4 * summary.simulated_cost_se_eur + 1e-6)


@pytest.mark.parametrize(("case", "cost"), [("storage", 2759.105), ("renewable", 240.482)])
def test_cost_of_a_finite_week(case, cost):
    assert run(sdp.networks.four_bus(case), n_paths=0) == pytest.approx(cost, rel=2e-3)


def test_algorithm_2_as_written_agrees_with_the_curves():
    net, curves = sdp.networks.four_bus("storage"), solved("storage")
    sdp.run_sdp(net, method=sdp.SDP(route="levels"), n_paths=0)
    assert net.res_sdp_summary.expected_cost_eur[0] == pytest.approx(2792.315, rel=5e-4)
    assert (net.res_sdp_smv.smv_eur_per_mwh - curves.res_sdp_smv.smv_eur_per_mwh).abs().mean() < 0.1


@pytest.mark.parametrize("case", ["storage", "renewable"])
def test_marginal_value_over_each_band(case):
    net, exact = solved(case), exact_sev(case)
    levels, band = np.linspace(0, net.storage.max_e_mwh[0], 21, retstep=True)
    found = np.array([sdp.sev(net, stage, levels) for stage in range(len(exact))])
    assert np.abs(np.diff(found) - np.diff(exact)).mean() / band < 0.1


@pytest.mark.parametrize("case", ["storage", "renewable"])
def test_marginal_value_is_positive_and_never_rises_with_the_level(case):
    assert np.diff(smv_map(case)).max() < 1e-9
    assert smv_map(case).min() > -1e-9


def test_thermal_prices_part_when_the_line_binds():
    prices = paths("thermal").table("bus", "lam_p").loc[0][[INDUSTRY, HOMES]].to_numpy()
    np.testing.assert_allclose(prices[:6], 20)
    np.testing.assert_allclose(prices[7:12], 30)
    np.testing.assert_allclose(prices[12:16], [[30, 20]] * 4)


def test_pv_on_a_mean_day_replaces_the_peak_unit():
    net = solved("pv")
    day = sdp.simulate(net, observed=pd.DataFrame({"clearness": [0.52] * 56}))
    peak = net.gen.index[net.gen.name == "peak"][0]
    np.testing.assert_allclose(day.table("gen", "p_mw").loc[0][peak][:24], 0, atol=1e-9)
    np.testing.assert_allclose(day.table("bus", "lam_p").loc[(0, NOON), [INDUSTRY, HOMES]], [0, 20], atol=1e-9)


def test_storage_is_worth_between_the_two_thermal_costs_unless_full_at_midday():
    values = smv_map("storage")
    assert ((values > 20) & (values < 30)).mean() > 0.5
    assert values.max() == pytest.approx(30 * 0.95, abs=0.01)
    assert values[NOON // 3 :: 8, -1].min() < 2


def test_storage_does_not_keep_industry_from_free_power_at_noon():
    noon = paths("storage").table("bus", "lam_p").query("step % 24 == @NOON")
    assert ((noon[INDUSTRY] < 1e-6) & (noon[HOMES] > 1)).mean() > 0.25


def test_storage_uses_nearly_all_its_capacity():
    charge = paths("storage").table("storage", "soc_percent")[0].groupby("path")
    assert (charge.max() - charge.min()).median() > 90


def test_renewable_prices_foresee_the_dark_days():
    prices = paths("renewable").table("bus", "lam_p")[HOMES].unstack()
    mean, spread = prices.mean(), prices.quantile(0.95) - prices.quantile(0.05)
    assert mean[:60].between(5, 15).all()
    assert mean[66] == pytest.approx(50, abs=5)
    assert spread[110] > max(80, spread[66])
    assert mean[126:].max() < 15 < 30 < mean[66:124].min()
    shed = paths("renewable").table("load", "shed_mw").sum(axis=1).unstack()
    assert shed.loc[:, 60:72].sum().sum() < 1e-6
    assert shed.loc[:, 96:124].sum().sum() > 1
