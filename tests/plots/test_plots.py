"""Each figure is read back from its axes, and compared with figures found another way."""

import copy
import io

import matplotlib as mpl
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import quietly
from matplotlib import dates
from matplotlib.figure import Figure
from quick_nets import shipped
from scipy import stats

import pp_sdp as sdp
from pp_sdp import plots
from pp_sdp.plots.layout import connections, positions
from pp_sdp.results.reading import mention, title

OF_OTHER_RESULTS = ("plot_weather_fit", "plot_noise_fit", "plot_sites", "plot_sizes")
OF_A_NET = [getattr(plots, name) for name in plots.__all__ if name not in OF_OTHER_RESULTS]
ODD_NAME = r"_a $\nonsense{$ b"


def draw(plot, *arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label):
    return next(one for one in ax.lines if one.get_label() == label).get_ydata()


def heights(ax, label, x):
    """The lowest and highest point of a band of stairs, in the step from x[0] to x[1]."""
    points = next(one for one in ax.collections if one.get_label() == label).get_paths()[0].vertices
    flat = [a[1] for a, b in zip(points, np.roll(points, -1, axis=0), strict=True) if {a[0], b[0]} == {x[0], x[1]}]
    return min(flat), max(flat)


def smv_band(ax, stage, soc):
    """The range of values that the map's colour stands for, just after the start of a stage."""
    colours, (start, end) = ax.collections[0], ax.get_xlim()
    point = start + (end - start) * (stage + 1e-4) / 56, soc
    inside = [sum(mpl.path.Path(ring).contains_point(point) for ring in p.to_polygons()) for p in colours.get_paths()]
    (index,) = np.flatnonzero(np.array(inside) % 2)
    edges = [*[-np.inf] * (colours.extend in ("min", "both")), *colours.levels, np.inf]
    return edges[index], edges[index + 1]


@pytest.fixture(scope="module")
def net():
    net = sdp.networks.four_bus("renewable")
    sdp.run_sdp(net)
    return net


@pytest.fixture(scope="module")
def many():
    """Eight unlike storages on a congested net, for six undated hours."""
    net = shipped("case5")
    sdp.add_profiles(net, pd.DataFrame({"demand": [0.5, 0.6, 1, 1, 0.7, 0.4]}), step_hours=1)
    sdp.link(net, "load", net.load.index, "p_mw", profile="demand", relative=True, noise="error")
    sdp.create_discrete_noise(net, {"error": [0.9, 1.1]})
    for index in range(8):
        sdp.create_storage(net, index % 5, 10 + 5 * (index % 7), charge_mw=10, discharge_mw=10, eta_charge=0.9)
    with quietly():
        sdp.run_sdp(net, stage_hours=2, horizon="finite", method=sdp.SDDP(max_iterations=6), n_paths=5)
    return net


@pytest.mark.parametrize("plot", OF_A_NET)
def test_names_stay_text_and_settings_stay_as_they_are(net, grid_nets, plot):
    net = copy.deepcopy(grid_nets["linear_ac"] if "voltage" in plot.__name__ else net)
    before = dict(mpl.rcParams.copy().items())
    for element in ("bus", "sgen", "storage"):
        net[element]["name"] = ODD_NAME
    ax = draw(plot, net)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)  # the name is no valid mathematics, so that would raise
    assert ax.get_title("left")
    assert dict(mpl.rcParams.copy().items()) == before


def test_a_legend_keeps_odd_names_whole():
    net = pp.create_empty_network()
    sdp.add_profiles(net, pd.DataFrame({ODD_NAME: [1.0, 2.0], "x" * 99: [3.0, 4.0]}), step_hours=2)
    ax = draw(plots.plot_profiles, net)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert legend(ax) == [ODD_NAME, "x" * 39 + "…"]
    assert ax.lines[0].get_xydata().tolist() == [[0, 1], [2, 2], [4, 2]]


def test_without_axes_a_new_figure_is_made(net):
    import matplotlib.pyplot as plt

    first, second = plots.plot_levels(net), plots.plot_levels(net)
    assert first.figure is not second.figure
    plt.close(first.figure)
    plt.close(second.figure)


def test_time_is_local_across_a_clock_change():
    net, times = pp.create_empty_network(), pd.date_range("2024-03-30", periods=167, freq="h", tz="Europe/Berlin")
    sdp.add_profiles(net, pd.DataFrame({"a": 1.0}, times))
    ax = draw(plots.plot_profiles, net)
    assert ax.lines[0].get_xdata()[:-1] == pytest.approx(dates.date2num(times), abs=1e-8)
    assert {dates.num2date(tick, times.tz).hour for tick in ax.get_xticks()} == {0}


def test_the_noise_is_scipys_beta_density(net):
    ax = draw(plots.plot_noise, net)
    assert [text.split(":")[0] for text in legend(ax)] == ["sunny", "partly_cloudy", "overcast"]
    x, y = ax.lines[2].get_data()
    total = 0.3 * 0.7 / 0.12**2 - 1
    assert y == pytest.approx(stats.beta.pdf(x, 0.3 * total, 0.7 * total))


def test_a_discrete_noise_shows_its_probabilities(many):
    assert draw(plots.plot_noise, many).collections[-1].get_offsets().tolist() == [[0.9, 0.5], [1.1, 0.5]]


def test_the_pv_fan_holds_the_quantiles_of_the_days_weather():
    net, noon = sdp.networks.four_bus("pv"), 3 * 24 + 12
    ax, total = draw(plots.plot_pv, net), 0.3 * 0.7 / 0.12**2 - 1
    clear, x = 4 * net.sdp_profile.clear_sky[noon], ax.lines[0].get_xdata()[noon:]
    assert line(ax, "Mean")[noon] == pytest.approx(0.3 * clear, rel=1e-3)
    expected = clear * stats.beta.ppf([0.05, 0.95], 0.3 * total, 0.7 * total)
    assert heights(ax, "5 to 95%", x) == pytest.approx(expected, rel=0.02)  # 400 draws


def test_the_dispatch_adds_up_to_the_demand(net):
    ax, demand = draw(plots.plot_dispatch, net), (net.sdp_profile.industrial + net.sdp_profile.residential).to_numpy()
    assert line(ax, "Demand")[:-1] == pytest.approx(demand)
    shed = net.res_sdp_load.groupby("step").shed_mw.sum()
    step = shed.idxmax()
    expected = [demand[step] - shed[step], demand[step]]
    assert heights(ax, "Load shed", ax.lines[0].get_xdata()[step:]) == pytest.approx(expected)


def test_fans_are_those_of_the_paths(net):
    paths = sdp.simulate(net)
    prices, ax = paths.table("bus", "lam_p")[2].unstack(), draw(plots.plot_prices, net, 2)
    assert line(ax, "Mean")[:-1] == pytest.approx(prices.mean().to_numpy())
    x = ax.lines[0].get_xdata()[90:]
    assert heights(ax, "25 to 75%", x) == pytest.approx(prices[90].quantile([0.25, 0.75]).to_numpy())
    levels = paths.table("storage", "soc_percent")[0].unstack()
    assert line(draw(plots.plot_levels, net), "Median") == pytest.approx([50, *levels.median()])


def test_the_duration_curve_is_near_that_of_every_path(net):
    x, y = draw(plots.plot_price_duration, net, 2).lines[0].get_data()
    every = sdp.simulate(net).table("bus", "lam_p")[2].to_numpy()
    assert (x[0], x[-1]) == (0, 100)
    assert (np.diff(y) <= 0).all()
    for price in (5, 20, 50, 80):
        assert x[np.argmax(y <= price)] == pytest.approx(100 * (every > price).mean(), abs=5)


def test_buses_with_one_price_share_a_line(net):
    assert legend(draw(plots.plot_prices, net)) == ["At peak and industrial", "At residential and base"]
    assert legend(draw(plots.plot_prices, net, [3])) == ["base"]


def test_an_element_goes_by_its_name_unless_that_would_confuse():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20, name=["Mill", 7, 2, None, "Farm", "Farm"])
    names = ["Mill", 'Bus "7"', "Bus 2", "Bus 3", "Farm (bus 4)", "Farm (bus 5)"]
    assert [title(net, "bus", label) for label in range(6)] == names
    assert [mention(net, "bus", label) for label in (0, 1, 3)] == ["Mill", 'bus "7"', "bus 3"]


def test_a_price_spike_makes_the_axis_logarithmic():
    net = pp.create_empty_network()
    grid = pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 1)
    sdp.add_profiles(net, pd.DataFrame({"spot": [30, -5, 40, 9000.0]}), step_hours=1)
    sdp.link(net, "ext_grid", grid, "cost", profile="spot")
    with quietly():
        sdp.run_sdp(net, n_paths=1)
    ax = draw(plots.plot_prices, net)
    assert ax.get_yscale() == "symlog"
    assert ax.get_ylim()[0] < -5 < 9000 < ax.get_ylim()[1]


def test_the_smv_map_has_the_colour_of_smv(net):
    ax = draw(plots.plot_smv_map, net)
    for stage, soc in [(0, 5), (10, 30), (24, 70), (30, 45), (50, 95)]:
        low, high = smv_band(ax, stage, soc)
        assert low - 0.02 <= sdp.smv(net, stage, 0.4 * soc) <= high + 0.02
        assert high - low <= 5
    assert ax.collections[0].colorbar.get_ticks().tolist() == [0, 20, 40, 60, 80]  # the scale ends at 95


def test_the_smv_map_follows_the_weather_of_a_chain():
    net, types = sdp.networks.four_bus("renewable"), ["sunny", "overcast"]
    sdp.set_weather_chain(net, pd.DataFrame([[0.9, 0.1], [0.3, 0.7]], types, types), initial="sunny")
    with quietly():
        sdp.run_sdp(net, horizon="finite", n_paths=0)
    bands = {weather: smv_band(draw(plots.plot_smv_map, net, weather=weather), 20, 45) for weather in [*types, None]}
    assert len(set(bands.values())) == 3
    for weather, (low, high) in bands.items():
        assert low - 0.02 <= sdp.smv(net, 20, 18, weather=weather) <= high + 0.02
    with pytest.raises(sdp.InputError, match="n_paths"):
        plots.plot_prices(net)
    with pytest.raises(sdp.InputError, match="sunny, overcast"):
        plots.plot_smv_map(net, weather="fog")


def test_many_storages(many):
    assert draw(plots.plot_smv_map, many).get_title("left") == "Marginal value of storage 6"
    assert draw(plots.plot_smv_map, many, 1).get_title("left") == "Marginal value of storage 1"
    stored = many.res_sdp_storage.groupby("step").e_mwh.sum() / many.storage.max_e_mwh.sum()
    assert line(draw(plots.plot_levels, many), "Taken together") == pytest.approx([50, *100 * stored])


def test_convergence_ends_at_the_summary(many, net):
    ax, run = draw(plots.plot_convergence, many), many.res_sdp_summary.iloc[0]
    assert line(ax, "Lower bound")[-1] == pytest.approx(run.expected_cost_eur)
    ends = ax.containers[0].lines[2][0].get_segments()[-1][:, 1]
    assert ends == pytest.approx(run.policy_cost_eur + np.array([-2, 2]) * run.policy_cost_se_eur)
    assert draw(plots.plot_convergence, net).get_title("left").startswith("SDP converged")


def test_the_price_map_and_revenues_are_rundcopps():
    net, oracle = shipped("case5"), shipped("case5")
    pp.rundcopp(oracle)
    with quietly():
        sdp.run_sdp(net, n_paths=1)
    _, congested, buses = draw(plots.plot_price_map, net).collections
    assert buses.get_array().tolist() == pytest.approx(oracle.res_bus.lam_p.tolist(), abs=1e-3)
    full = oracle.line.loc[oracle.res_line.loading_percent.idxmax(), ["from_bus", "to_bus"]].tolist()
    assert [segment.tolist() for segment in congested.get_segments()] == [buses.get_offsets()[full].tolist()]
    ax = draw(plots.plot_revenue, net)
    bars = {text.get_text(): bar.get_width() for text, bar in zip(ax.get_yticklabels(), ax.containers[0], strict=True)}
    for label, bus in oracle.gen.bus.items():
        assert bars[f"Generator {label}"] == pytest.approx(
            oracle.res_gen.p_mw[label] * oracle.res_bus.lam_p[bus], abs=0.1
        )


@pytest.mark.parametrize("size", [5, 300])
def test_without_geodata_neighbours_stand_near_and_islands_apart(size):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, size + 3, 20)
    pp.create_lines(net, [*buses[: size - 1], size], [*buses[1:size], size + 1], 1, "NAYY 4x50 SE")
    points, is_geodata = positions(net, [link[1:] for link in connections(net)])
    chain, others = np.split(np.array([points[bus] for bus in buses]), [size])
    assert not is_geodata
    assert np.linalg.norm(np.diff(chain, axis=0), axis=1).max() < np.linalg.norm(chain[0] - chain[-1]) / 3
    assert ((others < chain.min(axis=0)) | (others > chain.max(axis=0))).any(axis=1).all()


def test_a_bus_without_geodata_stands_at_its_neighbour():
    net = sdp.networks.four_bus("pv")
    net.bus.loc[3, "geo"] = None
    points, is_geodata = positions(net, [link[1:] for link in connections(net)])
    assert is_geodata
    assert [points[bus][0] for bus in range(4)] == [0, 1, 2, 2]


@pytest.mark.parametrize("plot", OF_A_NET)
def test_a_net_with_nothing_to_draw_is_refused(plot):
    with pytest.raises(sdp.InputError, match=r"no (results|noise|profiles|PV)"), quietly():
        plot(shipped("case5"))
    with pytest.raises(sdp.InputError, match="pandapower net"):
        plot("net.json")


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (plots.plot_prices, {"bus": 9}, "bus is 9. Choose from 0, 1, 2, 3"),
        (plots.plot_price_duration, {"bus": []}, "Choose from"),
        (plots.plot_levels, {"storage": [0, 4]}, "Choose from 0"),
        (plots.plot_smv_map, {"weather": "sunny"}, "no Markov chain"),
        (plots.plot_noise, {"name": "wind"}, "clearness"),
        (plots.plot_profiles, {"names": "wind"}, "industrial"),
        (plots.plot_pv, {"sgen": 3}, "sgen is 3"),
        (plots.plot_dispatch, {"ax": [1, 2]}, "one matplotlib Axes"),
    ],
)
def test_a_bad_choice_names_the_good_ones(net, plot, options, message):
    with pytest.raises(sdp.InputError, match=message):
        plot(net, **options)
