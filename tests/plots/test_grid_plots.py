"""The figures of voltages and loading draw the result tables."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pp_sdp as sdp


def drawn(plot, net, *arguments):
    return {line.get_label(): line for line in plot(net, *arguments, ax=Figure().subplots()).lines}


def test_voltages_over_time(grid_nets):
    net = grid_nets["linear_ac"]
    vm_pu = sdp.result_frame(net, "bus", "vm_pu")
    np.testing.assert_allclose(drawn(sdp.plot_voltages, net)["Bus 3"].get_ydata()[:-1], vm_pu[3])
    lines = drawn(sdp.plot_voltages, net, 2)
    np.testing.assert_allclose(lines["Mean"].get_ydata()[:-1], vm_pu[2])
    assert lines["Limit"].get_ydata()[0] == 1.05


def test_voltages_along_the_feeder(grid_nets):
    net = grid_nets["linear_ac"]
    line = drawn(sdp.plot_voltage_profile, net, 4)["Step 4"]
    np.testing.assert_allclose(line.get_xdata(), [0, 5, 10, 15])
    np.testing.assert_allclose(line.get_ydata(), net.res_sdp_bus.query("step == 4").vm_pu)


def test_loading(grid_nets):
    net = grid_nets["outages"]
    loading = sdp.result_frame(net, "line", "loading_percent")
    np.testing.assert_allclose(drawn(sdp.plot_loading, net)["Line 0"].get_ydata()[:-1], loading[0])


@pytest.mark.parametrize("plot", [sdp.plot_voltages, sdp.plot_voltage_profile])
def test_a_dc_run_has_no_voltages(grid_nets, plot):
    with pytest.raises(sdp.InputError, match="linear_ac"):
        plot(grid_nets["outages"])
