"""Reactive limits and capability curves under linear_ac, against runpp and runopp."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from pandapower.control.util import auxiliary
from pytest import approx
from small_nets import result, run

import pp_sdp as sdp


def supplied(kv, line_type):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, kv, min_vm_pu=0.9, max_vm_pu=1.05)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_line(net, 0, 1, 20, line_type, max_loading_percent=100)
    return net


def town():
    """Bus 1 needs some 43 Mvar to stay at 1 p.u."""
    net = supplied(110, "243-AL1/39-ST1A 110.0")
    pp.create_load(net, 1, 30, 40)
    return net


def add_gen(net, bus, low=np.nan, high=np.nan):
    pp.create_gen(net, bus, 10, min_p_mw=10, max_p_mw=10, min_q_mvar=low, max_q_mvar=high)


def wind_farm(**limits):
    net = supplied(20, "48-AL1/8-ST1A 20.0")
    pp.create_sgen(net, 1, 3, controllable=True, min_p_mw=0, max_p_mw=3, **limits)
    return net


def add_curve(net, table, p_mw, mvar):
    if not hasattr(auxiliary, "create_q_capability_characteristics_object"):
        pytest.skip("pandapower has capability curves from 3.1")
    net[table]["id_q_capability_characteristic"] = pd.array([0], "Int64")
    net[table]["curve_style"] = "straightLineYValues"
    curve = {"id_q_capability_curve": 0, "p_mw": p_mw, "q_min_mvar": -np.array(mvar), "q_max_mvar": mvar}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    auxiliary.create_q_capability_characteristics_object(net)
    return net


@pytest.mark.parametrize(
    "gens",
    [
        [(1, -2, 2), (1, -98, 98)],
        [(1, 5, 10), (1, -20, 60)],
        [(1, -2, 2), (1,)],
        [(1,), (1,)],
        [(1, 0, 0), (1, 3, 3)],
        [(0, -50, 50)],
    ],
    ids=str,
)
def test_units_at_one_bus_share_reactive_power_as_in_runpp(gens):
    net = town()
    for gen in gens:
        add_gen(net, *gen)
    with quietly():
        run(net, formulation="linear_ac")
    pp.runpp(net, numba=False)
    for table in ("gen", "ext_grid"):
        assert result(net, table, "q_mvar") == approx(net[f"res_{table}"].q_mvar.to_numpy(), abs=1e-4)
    is_beyond = (net.res_gen.q_mvar > net.gen.max_q_mvar).any()
    assert len(net.res_sdp_warning) == is_beyond


@pytest.mark.parametrize(("low", "high", "n_warnings"), [(-5, 100, 0), (-100, 5, 1)])
@pytest.mark.parametrize("end", ["from", "to"])
def test_the_limits_of_a_dc_line_are_on_what_it_generates(end, low, high, n_warnings):
    net = town()
    limits = {f"min_q_{end}_mvar": low, f"max_q_{end}_mvar": high}
    pp.create_dcline(net, *((1, 0) if end == "from" else (0, 1)), 1, 0, 0, 1.0, 1.0, max_p_mw=1, **limits)
    with quietly():
        run(net, formulation="linear_ac")
    assert 40 < -result(net, "dcline", f"q_{end}_mvar")[0] < 100
    assert net.res_sdp_warning.message.str.contains("dcline 0 passes its reactive limits").sum() == n_warnings


@pytest.mark.parametrize("limits", [{}, {"min_q_mvar": -2, "max_q_mvar": 2}])
def test_a_capability_curve_replaces_the_limits_as_in_runopp(limits):
    net = add_curve(wind_farm(**limits), "sgen", [0.0, 3.0, 4.0], [0.3, 0.3, 0.0])
    run(net, formulation="linear_ac")
    pp.runopp(net, numba=False)
    assert result(net, "sgen") == approx(net.res_sgen.p_mw[0], abs=1e-3)
    assert result(net, "sgen") == approx(1.981, abs=1e-3)
    assert result(net, "sgen", "q_mvar") == approx(-0.3)


def test_a_curve_that_varies_within_the_range_of_a_dispatched_sgen_is_refused():
    net = add_curve(wind_farm(), "sgen", [-1.0, 5.0], [2.0, 0.3])
    with pytest.raises(sdp.InputError, match=r"net\.sgen, row 0, column reactive_capability_curve"):
        run(net, formulation="linear_ac")


def test_a_curve_that_is_missing_is_named():
    net = wind_farm()
    net.sgen["reactive_capability_curve"] = True
    with pytest.warns(sdp.StudyWarning, match="has no curve for this element"):
        sdp.check_net(net, formulation="linear_ac")


@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_a_unit_that_is_not_dispatched_in_mvar_is_checked_against_its_curve(table):
    net = town()
    if table == "gen":
        add_gen(net, 1, -1, 1)
    else:
        pp.create_sgen(net, 1, 10, 45)
    run(add_curve(net, table, [0.0, 20.0], [100.0, 0.0]), formulation="linear_ac")
    with pytest.warns(sdp.StudyWarning, match=f"{table} 0 passes its reactive limits"):
        run(add_curve(net, table, [0.0, 20.0], [80.0, 0.0]), formulation="linear_ac")
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.raises(sdp.InputError, match="enforce_q_lims"):
        run(net, formulation="linear_ac")
