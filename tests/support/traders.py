"""A battery that trades at one bus, and linear programs that share no code with pp_sdp to judge it by."""

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from small_nets import buses

import pp_sdp as sdp

ETA = 0.93


def daily_prices(hours, mean=80.0):
    hour = np.arange(hours)
    shape = 20 * np.cos(4 * np.pi * (hour - 19.5) / 24) + 10 * np.cos(2 * np.pi * (hour - 18) / 24)
    return pd.Series(mean + shape, pd.date_range("2025-03-01", periods=hours, freq="h", tz="Europe/Berlin"))


def trader(prices, noise=None, additive=False, grid_mw=np.inf, mwh=2.0, mw=1.0, **storage):
    net = buses(1)
    pp.create_ext_grid(net, 0, min_p_mw=-grid_mw, max_p_mw=grid_mw)
    sdp.add_profiles(net, prices.to_frame("spot"))
    sdp.link(net, "ext_grid", 0, "cost", profile="spot", noise=noise, additive=additive)
    sdp.create_storage(
        net, 0, mwh, charge_mw=mw, discharge_mw=mw, **{"eta_charge": ETA, "eta_discharge": ETA} | storage
    )
    return net


def autoregression(n_steps, n_paths, correlation, seed):
    """Standard normal, by path and step."""
    scores = np.random.default_rng(seed).normal(size=(n_paths, n_steps))
    for step in range(1, n_steps):
        scores[:, step] = correlation * scores[:, step - 1] + np.sqrt(1 - correlation**2) * scores[:, step]
    return scores


def best_trade(prices, mwh=(2, 2), mw=(1, 1), capacity_costs=(0, 0), grid_mw=None, start=None):
    """The most that hourly trading earns, less the cost of sizes within these ranges; and the power in each hour.

    With no `start`, the level ends where it starts. The columns are charge, discharge, level, and the two sizes.
    """
    n = len(prices)
    one, none, column = sparse.eye(n), sparse.csr_matrix((n, n)), np.ones((n, 1))
    before = sparse.eye(n, k=-1) + (start is None) * sparse.eye(n, k=n - 1)
    balance = sparse.hstack([-ETA * one, one / ETA, one - before, 0 * column, 0 * column])
    limits = sparse.bmat([[one, one, none, 0 * column, -column], [none, none, one, -column, 0 * column]])
    bounds = [(0, grid_mw)] * (2 * n) + [(0, None)] * n + [mwh, mw]
    cost = np.r_[prices, -np.asarray(prices), np.zeros(n), capacity_costs]
    result = linprog(cost, limits, np.zeros(2 * n), balance, np.r_[start or 0, np.zeros(n - 1)], bounds)
    assert result.success
    return -result.fun, result.x[:n] - result.x[n : 2 * n]
