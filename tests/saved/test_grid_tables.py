"""A policy with voltages or outages is saved with its net, and goes stale with it."""

import copy
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grid_studies import ring, small_feeder
from pandapower.toolbox import reindex_elements
from quick_nets import to_json_without_empty_tables

import pp_sdp as sdp
from pp_sdp.saved.grid_tables import GRID_TABLES
from pp_sdp.solver import engine

each_kind = pytest.mark.parametrize("kind", ["linear_ac", "outages"])


def assert_gives_its_results(net, solved, **options):
    prices = sdp.simulate(net, n_paths=4, **options).table("bus", "lam_p").groupby("step").mean()
    np.testing.assert_allclose(prices.to_numpy().ravel(), solved.res_sdp_bus.lam_p, atol=1e-5)


def test_the_two_nets_hold_every_table(grid_nets):
    assert set(GRID_TABLES) <= {name for net in grid_nets.values() for name in net}


@each_kind
def test_a_policy_survives_a_file_and_renumbering(grid_nets, kind):
    net = pp.from_json_string(to_json_without_empty_tables(grid_nets[kind]))
    reindex_elements(net, "line", net.line.index + 10)
    assert_gives_its_results(net, grid_nets[kind])


def test_workers_in_another_process_give_the_same_results(grid_nets, monkeypatch):
    monkeypatch.setattr(engine, "_SMALL_BATCH", 1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for net in grid_nets.values():
            alone, shared = (sdp.simulate(net, n_paths=4, workers=workers) for workers in (None, executor))
            pd.testing.assert_frame_equal(alone.table("bus", "lam_p"), shared.table("bus", "lam_p"))


@pytest.mark.parametrize(
    ("kind", "table", "column", "value", "part"),
    [
        ("linear_ac", "line", "r_ohm_per_km", 0.41, "AC network"),
        ("linear_ac", "bus", "max_vm_pu", 1.06, "AC network"),
        ("linear_ac", "ext_grid", "vm_pu", 1.0, "AC network"),
        ("linear_ac", "load", "q_mvar", 0.31, "reactive power"),
        ("outages", "line", "max_loading_percent_nminus1", 120.0, "contingencies"),
    ],
)
def test_a_stale_policy_is_refused(grid_nets, kind, table, column, value, part):
    net = copy.deepcopy(grid_nets[kind])
    net[table][column] = value
    with pytest.raises(sdp.InputError, match=f"changed: {part}"):
        sdp.simulate(net)


@pytest.mark.parametrize(
    ("kind", "table", "message"),
    [("linear_ac", "sdp_operating_point", "is missing"), ("outages", "sdp_outage", "changed: contingencies")],
)
def test_a_policy_without_its_table_is_refused(grid_nets, kind, table, message):
    net = copy.deepcopy(grid_nets[kind])
    del net[table]
    with pytest.raises(sdp.InputError, match=message):
        sdp.simulate(net)


@each_kind
def test_a_later_run_drops_the_tables(grid_nets, kind):
    net = copy.deepcopy(grid_nets[kind])
    sdp.run_sdp(net, n_paths=0)
    assert not set(GRID_TABLES) & set(net)


def test_a_dc_policy_ignores_reactive_power():
    net = small_feeder()
    sdp.run_sdp(net, n_paths=4)
    sdp.link(net, "load", 0, "q_mvar", profile="sun")
    assert_gives_its_results(net, net)


@pytest.mark.parametrize(
    ("make", "options"), [(small_feeder, {"formulation": "linear_ac"}), (ring, {"contingencies": "all"})]
)
def test_a_run_resumes_only_on_the_same_network_model(make, options):
    net = make()
    sdp.run_sdp(net, horizon="finite", method=sdp.SDDP(), n_paths=0, **options)
    bound = net.res_sdp_summary.expected_cost_eur[0]
    with pytest.raises(sdp.InputError, match="needs the settings of the earlier run"):
        sdp.run_sdp(net, horizon="finite", method=sdp.SDDP(resume=True), n_paths=0)
    sdp.run_sdp(net, horizon="finite", method=sdp.SDDP(resume=True), n_paths=0, **options)
    assert net.res_sdp_summary.expected_cost_eur[0] >= bound - 1e-6
