"""A net in which every column that pandapower's power flow reads has a value that matters."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from helpers import quietly
from quick_nets import made_once

import pp_sdp as sdp

TAP = {"tap_side": "hv", "tap_neutral": 1, "tap_pos": 3, "tap_step_percent": 1.5, "tap_step_degree": 20.0}
TAP |= {"tap_changer_type": "Ratio", "pfe_kw": 400.0, "i0_percent": 2.0}
POWER = {"p_mw": 3.0, "q_mvar": 1.0, "scaling": 0.8}
PHASES = {f"{kind}_{phase}_{unit}": 0.3 for phase in "abc" for kind, unit in (("p", "mw"), ("q", "mvar"))}
# By table, the values of its first row.
VALUES = {
    "ext_grid": {"vm_pu": 1.02, "va_degree": 5.0},
    "gen": {"p_mw": 8.0, "vm_pu": 1.01, "scaling": 0.9, "min_q_mvar": -300.0, "max_q_mvar": 200.0},
    "load": POWER,
    "sgen": POWER,
    "storage": POWER,
    "motor": {"pn_mech_mw": 1.0, "cos_phi": 0.8, "efficiency_percent": 90.0, "loading_percent": 70.0, "scaling": 0.9},
    "asymmetric_load": PHASES | {"scaling": 0.9},
    "asymmetric_sgen": PHASES | {"scaling": 0.9},
    "shunt": {"p_mw": 0.2, "q_mvar": 1.0, "vn_kv": 21.0, "step": 2},
    "ward": {"ps_mw": 1.0, "qs_mvar": 0.5, "pz_mw": 0.4, "qz_mvar": 0.3},
    "switch": {"z_ohm": 8.0},
    "line": {"length_km": 30.0, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.4, "c_nf_per_km": 90.0, "g_us_per_km": 2.0}
    | {"max_i_ka": 0.9, "df": 0.8, "parallel": 2, "temperature_degree_celsius": 70.0, "alpha": 0.005},
    "impedance": {"rft_pu": 0.02, "xft_pu": 0.3, "rtf_pu": 0.02, "xtf_pu": 0.3, "sn_mva": 200.0}
    | {"gf_pu": 0.001, "bf_pu": 0.002, "gt_pu": 0.003, "bt_pu": 0.004},
    "dcline": {"p_mw": 4.0, "loss_percent": 2.0, "loss_mw": 0.1, "vm_from_pu": 1.015, "vm_to_pu": 1.01, "max_p_mw": 4.0}
    | {"min_q_from_mvar": -400.0, "max_q_from_mvar": 500.0, "min_q_to_mvar": -100.0, "max_q_to_mvar": 150.0},
    "trafo": TAP
    | {"sn_mva": 60.0, "vn_hv_kv": 115.0, "vn_lv_kv": 21.0, "vk_percent": 12.0, "vkr_percent": 0.5}
    | {"shift_degree": 2.0, "parallel": 2, "df": 0.9}
    | {"leakage_resistance_ratio_hv": 0.3, "leakage_reactance_ratio_hv": 0.2}
    | {"tap2_side": "lv", "tap2_neutral": 1, "tap2_pos": 2, "tap2_step_percent": 2.0, "tap2_step_degree": 30.0}
    | {"tap2_changer_type": "Ratio"},
    "trafo3w": TAP
    | {"sn_hv_mva": 63.0, "sn_mv_mva": 40.0, "sn_lv_mva": 30.0, "vn_hv_kv": 112.0, "vn_mv_kv": 20.5, "vn_lv_kv": 10.2}
    | {"vk_hv_percent": 10.0, "vk_mv_percent": 11.0, "vk_lv_percent": 12.0, "tap_at_star_point": True}
    | {"vkr_hv_percent": 0.3, "vkr_mv_percent": 0.4, "vkr_lv_percent": 0.5}
    | {"shift_mv_degree": 1.0, "shift_lv_degree": 30.0},
}
FLOWS = {
    "bus": ["va_degree"],
    "line": ["p_from_mw", "p_to_mw"],
    "impedance": ["p_from_mw", "p_to_mw"],
    "dcline": ["p_from_mw", "p_to_mw"],
    "trafo": ["p_hv_mw", "p_lv_mw"],
    "trafo3w": ["p_hv_mw", "p_mv_mw", "p_lv_mw"],
    "ext_grid": ["p_mw"],
}
AC_RESULTS = {
    "bus": ["vm_pu"],
    "dcline": ["q_from_mvar", "q_to_mvar"],
    **{name: ["loading_percent"] for name in ("line", "trafo", "trafo3w")},
    **{name: ["p_mw", "q_mvar"] for name in ("ext_grid", "gen", "sgen", "load", "storage", "shunt", "ward", "motor")},
}


@made_once
def full_net():
    """A mesh whose units are all fixed but the slack, and a DC line that is paid to run at its limit."""
    net = pp.create_empty_network(f_hz=60.0, sn_mva=7.0)
    pp.create_buses(net, 7, [110, 115, 110, 20, 10, 110, 110])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_gen(net, 2, 0, controllable=False)
    pp.create_loads(net, [3, 4, 5], 5.0, 1.0)
    pp.create_sgen(net, 4, 0)
    pp.create_storage(net, 4, 0, 0)
    pp.create_motor(net, 3, 1, 1)
    pp.create_asymmetric_load(net, 3)
    pp.create_asymmetric_sgen(net, 4)
    pp.create_shunt(net, 3, 0)
    pp.create_ward(net, 3, 0, 0, 0, 0)
    pp.create_switch(net, 0, 5, "b")
    for start, end in ((0, 1), (0, 2), (5, 2), (0, 6), (1, 2)):
        pp.create_line_from_parameters(net, start, end, 20, 0.1, 0.4, 50, 1.0, max_loading_percent=100.0)
    net.line["temperature_degree_celsius"] = 40.0
    net.line["alpha"] = 0.003
    pp.create_switch(net, 2, 4, "l", closed=False)
    pp.create_impedance(net, 1, 2, 1, 1, 1)
    pp.create_poly_cost(net, pp.create_dcline(net, 6, 2, 0, 0, 0, 1, 1), "dcline", -100)
    for _ in range(2):
        pp.create_transformer(net, 1, 3, "63 MVA 110/20 kV")
        pp.create_transformer3w(net, 2, 3, 4, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 3, 1, "t", closed=False)
    pp.create_switch(net, 2, 1, "t3", closed=False)
    for name, values in VALUES.items():
        rows = net[name].index if "trafo" in name else [0]
        for column, value in values.items():
            net[name].loc[rows, column] = value
    return net


def run_both(net, formulation):
    """Return the study and pandapower's power flow, each on its own copy of the net."""
    ours, theirs = copy.deepcopy(net), copy.deepcopy(net)
    with quietly():
        sdp.run_sdp(ours, formulation=formulation, n_paths=1)
    if formulation == "linear_ac":
        pp.runpp(theirs, numba=False)
        return ours, theirs
    # Some versions of rundcpp leave the asymmetric elements out of the balance.
    for name, create in (("asymmetric_load", pp.create_load), ("asymmetric_sgen", pp.create_sgen)):
        for row in theirs[name].itertuples():
            mw = row.p_a_mw + row.p_b_mw + row.p_c_mw
            create(theirs, row.bus, mw, scaling=row.scaling, in_service=row.in_service)
        theirs[name]["in_service"] = False
    pp.rundcpp(theirs, numba=False)
    return ours, theirs


def results(net, prefix, formulation):
    """Return the compared results of a run, which are in the tables that begin with `prefix`."""
    groups = [FLOWS, AC_RESULTS] if formulation == "linear_ac" else [FLOWS]
    columns = [(name, column) for group in groups for name in group for column in group[name]]
    return pd.concat({key: pd.Series(net[prefix + key[0]][key[1]].to_numpy(float)) for key in columns}).fillna(0)


def assert_as_in_pandapower(net, formulation="linear_ac"):
    """Return the results, which must be those of runpp, or of rundcpp in a DC formulation."""
    ours, theirs = run_both(net, formulation)
    found = results(ours, "res_sdp_", formulation)
    error = (found - results(theirs, "res_", formulation)).abs()
    assert error.max() < 1e-4, error[error >= 1e-4]
    assert np.isfinite(found).all()
    return found
