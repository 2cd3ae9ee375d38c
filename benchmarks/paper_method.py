"""The paper's method as written, on case `renewable`: Ipopt, the spline of Eq. 10, 11 levels and 4 sweeps."""

from itertools import pairwise

import casadi
import numpy as np
from scipy.interpolate import PPoly

from pp_sdp.convert.study import to_problem
from pp_sdp.model.components.network import Grid

LEVELS, SWEEPS, VOLL = 11, 4, 100.0


def solve(net):
    """The storage end value at the start of each stage, as splines."""
    problem = to_problem(net, 3)[0]
    profile, capacity = net.sdp_profile, net.storage.max_e_mwh[0]
    knots = np.linspace(0, capacity, LEVELS)
    solver, bounds = _stage_problem(net, knots, Grid.of(problem).limit_mw.scale[1])
    end = _spline(knots, np.linspace(VOLL, 0, LEVELS))
    for _ in range(SWEEPS):
        splines = [end]
        for stage in reversed(range(problem.n_stages)):
            rows, outcomes = profile.iloc[problem.steps(stage)], problem.process.noise[stage][0].outcomes
            slopes = np.zeros(LEVELS)
            for clearness, probability in zip(outcomes.values[:, 0], outcomes.probabilities, strict=True):
                data = np.r_[rows.industrial, rows.residential, rows.clear_sky * clearness * net.sgen.p_mw[0]]
                for index, level in enumerate(knots):
                    found = solver(p=np.r_[level, data, splines[-1].c.ravel()], **bounds)
                    slopes[index] += probability * float(found["lam_g"][0])
            splines.append(_spline(knots, slopes))
        end = splines[-1]
    return splines[:0:-1]


def _spline(knots, slopes):
    """Eq. 10: these slopes at the knots, twice differentiable, and straight at the start."""
    h, value, bend, pieces = knots[1], 0.0, 0.0, []
    for slope, following in pairwise(slopes):
        cubic = (following - slope - 2 * bend * h) / (3 * h**2)
        pieces.append((cubic, bend, slope, value))
        value, bend = value + slope * h + bend * h**2 + cubic * h**3, bend + 3 * cubic * h
    return PPoly(np.array(pieces).T, knots)


def _stage_problem(net, knots, line_mw):
    """Eq. 15 to 27 on a chain of buses, where only the middle line carries power."""
    symbol, power, eta = casadi.SX.sym, net.storage.max_p_mw[0], net.sdp_storage.eta_charge[0]
    incoming, data, pieces = symbol("incoming"), symbol("data", 3, 3), symbol("pieces", LEVELS - 1, 4)
    start, x = symbol("start"), symbol("x", 3, 7)
    pv, shed_industry, shed_homes, flow, charge, discharge, level = casadi.horzsplit(x)
    industry, homes, available = casadi.horzsplit(data)
    equal = casadi.vertcat(
        start - incoming,
        pv + shed_industry - industry - flow,
        flow + shed_homes - homes - charge + discharge,
        level - casadi.vertcat(start, level[:2]) - eta * charge + discharge / eta,
    )
    below = casadi.vertcat(pv - available, shed_industry - industry, shed_homes - homes)
    value = 0
    for n, knot in enumerate(knots[:-1]):
        piece = sum(pieces[n, 3 - degree] * (level[2] - knot) ** degree for degree in range(4))
        value = casadi.if_else(level[2] >= knot, piece, value) if n else piece
    nlp = {
        "x": casadi.vertcat(start, casadi.vec(x)),
        "p": casadi.vertcat(incoming, casadi.vec(data), casadi.vec(pieces)),
        "f": VOLL * casadi.sum1(shed_industry + shed_homes) - value,
        "g": casadi.vertcat(equal, below),
    }
    bounds = {
        "lbx": np.r_[-np.inf, np.repeat([0, 0, 0, -line_mw, 0, 0, 0], 3)],
        "ubx": np.r_[np.inf, np.repeat([np.inf, np.inf, np.inf, line_mw, power, power, knots[-1]], 3)],
        "lbg": np.r_[np.zeros(equal.numel()), np.full(below.numel(), -np.inf)],
        "ubg": 0,
    }
    return casadi.nlpsol("stage", "ipopt", nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}), bounds
