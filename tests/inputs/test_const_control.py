"""ConstControl time series, against pandapower's own run_timeseries."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_sdp as sdp

DATA = pd.DataFrame({"a": [1.0, 2, 3, 2], "b": [0.5, 0.1, 0.7, 0.2], 7: [10.0, 40, 20, 30]})


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", cp1_eur_per_mw=5)
    pp.create_loads(net, [1, 1, 1], p_mw=[1, 2, 3], scaling=[0.5, 1, 2], index=[4, 2, 9])
    pp.create_sgens(net, [1, 1], p_mw=[1, 2], scaling=3)
    return net


def control(net, element, variable, index, profile, data=DATA, **options):
    return ConstControl(net, element, variable, index, profile, DFData(data), **options)


@pytest.mark.parametrize("through_json", [False, True])
def test_the_study_sees_what_the_time_series_writes(through_json):
    net = feeder()
    control(net, "load", "p_mw", [9, 4], ["a", "b"], scale_factor=0.3)
    control(net, "load", "p_mw", 2, "a")
    control(net, "sgen", "scaling", net.sgen.index, "b")
    control(net, "poly_cost", "cp1_eur_per_mw", 0, 7)
    control(net, "load", "p_mw", 2, "b", in_service=False)
    theirs = copy.deepcopy(net)
    writer = OutputWriter(theirs, log_variables=[("res_load", "p_mw"), ("res_sgen", "p_mw")])
    run_timeseries(theirs, range(4), verbose=False, run=pp.rundcpp)

    net = pp.from_json_string(pp.to_json(net)) if through_json else net
    sdp.import_const_control(net, step_hours=0.5)
    sdp.run_sdp(net, n_paths=1)
    for element in ("load", "sgen"):
        found = sdp.result_frame(net, element, "p_mw")
        np.testing.assert_allclose(found, writer.output[f"res_{element}.p_mw"][found.columns])
    np.testing.assert_allclose(sdp.result_frame(net, "bus", "lam_p")[1], DATA[7])
    assert not net.controller.in_service.any()


def test_times_give_the_axis_and_noise_and_other_profiles_stay():
    net, times = feeder(), pd.date_range("2024-03-31 01:30", periods=4, freq="15min", tz="Europe/Oslo")
    sdp.add_profiles(net, pd.DataFrame({"load_2_p_mw": 9.0}, times))
    sdp.link(net, "load", 9, "p_mw", profile="load_2_p_mw")
    sdp.create_discrete_noise(net, {"twice": [2]})
    sdp.link(net, "load", 2, "p_mw", noise="twice")
    control(net, "load", "p_mw", 2, "a", DATA.set_axis(times))
    sdp.import_const_control(net)
    sdp.run_sdp(net, n_paths=1)
    found = sdp.result_frame(net, "load", "p_mw")
    assert found.index.equals(times)
    np.testing.assert_allclose(found[[2, 9]], np.c_[2 * DATA.a, [18] * 4])


def test_what_is_not_taken_over_stays_in_service():
    net = feeder()
    control(net, "load", "p_mw", 2, "a")
    control(net, "load", "q_mvar", 2, "b")
    control(net, "line", "length_km", 0, "b")
    with pytest.warns(sdp.StudyWarning, match="row 2: not taken over"):
        sdp.import_const_control(net, step_hours=1)
    assert net.controller.in_service.tolist() == [False, True, True]
    with pytest.warns(sdp.StudyWarning, match="net.controller, row 2: controllers are not applied"):
        sdp.run_sdp(net, n_paths=0)


def test_a_set_point_on_a_controllable_element_is_not_ignored():
    net = feeder()
    control(net, "gen", "p_mw", pp.create_gen(net, 1, 1, controllable=True, min_p_mw=0, max_p_mw=3), "a")
    sdp.import_const_control(net, step_hours=1)
    with pytest.raises(sdp.InputError, match="set controllable to False"):
        sdp.run_sdp(net)


@pytest.mark.parametrize(
    ("second", "step_hours", "message"),
    [
        ((4, "a"), None, "Give step_hours"),
        ((2, "b"), 1, "rows 0 and 1: both set p_mw of load 2"),
        ((5, "a"), 1, "net.load has no row 5"),
        ((4, "c"), 1, "row 1: its data need exactly one column 'c'"),
        (([4, 9], ["a", "b", "a"]), 1, "3 profiles for 2 elements"),
        ((4, "a", DATA[:3]), 1, "different time steps"),
        ((4, "a", DATA[::-1]), 1, "does not rise"),
        ((4, "a", DATA.drop(1)), 1, "skips time steps"),
        ((4, "a", DATA.replace(3.0, np.nan)), 1, "load_4_p_mw.*row 2"),
    ],
)
def test_an_error_leaves_the_net_as_it_was(second, step_hours, message):
    net = feeder()
    control(net, "load", "p_mw", 2, "a")
    control(net, "load", "p_mw", *second)
    with pytest.raises(sdp.InputError, match=message):
        sdp.import_const_control(net, step_hours=step_hours)
    assert "sdp_profile" not in net
    assert net.load.equals(feeder().load)
    assert net.controller.in_service.all()


def test_a_net_without_time_series_is_refused():
    with pytest.raises(sdp.InputError, match="no ConstControl"):
        sdp.import_const_control(feeder())
