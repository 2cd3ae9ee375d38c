import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.inputs.elements import create_pv
from pp_sdp.inputs.fitted import set_fitted_weather
from pp_sdp.inputs.profiles import link
from pp_sdp.plots.weather_fit import plot_weather_fit
from pp_sdp.uncertainty.fit.clear_sky import clear_sky_profile
from pp_sdp.uncertainty.fit.hidden_chain import HiddenChain
from pp_sdp.uncertainty.fit.weather import fit_weather

TYPES = np.array(["sunny", "partly cloudy", "overcast"])
MEAN, STD = np.array([0.85, 0.52, 0.30]), np.array([0.07, 0.22, 0.12])
CHAIN = np.array([[0.7, 0.2, 0.1], [0.25, 0.5, 0.25], [0.1, 0.3, 0.6]])
TOTAL = MEAN * (1 - MEAN) / STD**2 - 1
ALPHA, BETA = TOTAL * MEAN, TOTAL * (1 - MEAN)


def draw(days, seed=0):
    """Hourly output and clear sky (sun from 6 to 18) of the known model, and each stage's type."""
    rng = np.random.default_rng(seed)
    states = [0]
    for _ in range(days - 1):
        states.append(rng.choice(3, p=CHAIN[states[-1]]))
    states = np.repeat(states, 8)
    times = pd.date_range("2001-01-01", periods=24 * days, freq="h", tz="UTC")
    sky = pd.Series(np.sin((times.hour + 0.5 - 6) * np.pi / 12), times).clip(0)
    return sky * rng.beta(ALPHA[states], BETA[states]).repeat(3), sky, TYPES[states]


@pytest.fixture(scope="module")
def year():
    return draw(365)


@pytest.fixture(scope="module")
def fit(year):
    return fit_weather(*year[:2])


@pytest.fixture(scope="module")
def greensboro():
    pvlib = pytest.importorskip("pvlib")
    tmy_file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    data, site = pvlib.iotools.read_tmy3(tmy_file, coerce_year=1990, map_variables=True)
    starts = data.index - pd.Timedelta(hours=1)
    return data["ghi"] / 1000, clear_sky_profile(starts, site["latitude"], site["longitude"], tilt=0, azimuth=180)


@pytest.fixture
def net():
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    create_pv(net, bus, 4.0, profile="clear_sky")
    create_pv(net, bus, 1.0, profile="clear_sky", noise=None)
    return net


@pytest.mark.parametrize(("seed", "gap_share"), [(0, 0), (1, 0), (2, 0.08)])
def test_a_known_model_with_overlapping_types_is_recovered(seed, gap_share):
    measured, sky, _ = draw(6000, seed)
    fit = fit_weather(measured[np.random.default_rng(seed).random(len(sky)) >= gap_share], sky)
    # About three standard errors at this length.
    assert list(fit.types.index) == list(TYPES)
    assert fit.types["mean"].to_numpy() == pytest.approx(MEAN, abs=0.015)
    assert fit.types["std"].to_numpy() == pytest.approx(STD, abs=0.008)
    assert fit.transitions.to_numpy() == pytest.approx(CHAIN, abs=0.05)
    assert fit.types["share"].to_numpy() == pytest.approx(np.linalg.matrix_power(CHAIN, 100)[0], abs=0.04)
    assert fit.scale == 1


def test_type_probabilities_agree_with_a_sum_over_all_sequences():
    clearness = np.random.default_rng(0).uniform(0.2, 0.9, (6, 2))
    clearness[2] = np.nan
    chain = HiddenChain(MEAN, STD, CHAIN)
    density = np.nanprod(stats.beta.pdf(clearness[..., None], ALPHA, BETA), axis=1)
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    prior = np.linalg.matrix_power(CHAIN, 200)[0, paths[:, 0]] * CHAIN[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    joint = prior * density[np.arange(6), paths].prod(axis=1)
    expected = np.array([np.bincount(column, joint) for column in paths.T]) / joint.sum()
    membership, _, log_likelihood = chain.in_hindsight(clearness)
    assert membership == pytest.approx(expected)
    assert log_likelihood == pytest.approx(np.log(joint.sum()))
    assert chain.known_so_far(clearness)[-1, -1] == pytest.approx(expected[-1])


def test_one_type_has_the_moments_of_all_stages(year):
    measured, sky, _ = year
    fit = fit_weather(measured, sky, n_types=1)
    mean = measured.sum() / sky.sum()
    std = np.sqrt(((measured / sky - mean) ** 2 * sky).sum() / sky.sum())
    assert fit.types.loc["any"].to_list() == pytest.approx([mean, std, 1])
    assert fit.transitions.loc["any", "any"] == 1


def test_a_sky_that_is_always_clear_has_one_type_only(year):
    sky = year[1]
    assert fit_weather(sky, sky, n_types=1).types.loc["any"].to_list() == pytest.approx([1, 0, 1], abs=1e-6)
    with pytest.warns(StudyWarning, match="fewer types"):
        fit_weather(sky, sky)


def test_output_above_the_clear_sky_keeps_its_energy(year):
    measured, sky, _ = year
    fit = fit_weather(1.4 * measured, sky)
    assert fit.scale > 1.3
    assert fit.scale * (fit.types["share"] @ fit.types["mean"]) * sky.sum() == pytest.approx(
        1.4 * measured.sum(), rel=0.01
    )


def test_huge_ratios_at_dawn_are_dropped(year, fit):
    measured, sky, _ = year
    dawn = sky.index.hour == 5
    other = fit_weather(measured.mask(dawn, 0.005), sky.mask(dawn, 1e-5))
    assert other.types.to_numpy() == pytest.approx(fit.types.to_numpy())
    assert other.screening.loc["night, dawn or dusk", "energy_percent"] == pytest.approx(
        100 * 0.005 * 365 / (measured.sum() + 0.005 * 365)
    )


def test_gaps_and_bad_readings_are_counted(year):
    measured, sky = year[0].copy(), year[1]
    measured["2001-02-01 09:00":"2001-02-01 11:00"] = np.nan
    measured["2001-02-02 09:00"] = np.nan
    measured["2001-02-03 09:00":"2001-02-03 11:00"] = -0.01
    measured["2001-02-04 12:00"] = 5
    fit = fit_weather(measured, sky)
    assert fit.screening["stages"].to_list() == [4 * 365, 1, 1, 1, 1]
    assert fit.stages.loc["2001-02-02 09:00", "clearness"] == pytest.approx((measured / sky)["2001-02-02 10:00"])
    assert fit.scale == 1
    kept = measured.dropna().index[::-1]
    assert fit_weather(measured[kept], sky[kept]).screening.equals(fit.screening)


def test_many_gaps_and_lost_energy_warn(year):
    measured, sky, _ = year
    with pytest.warns(StudyWarning, match="25% of the daylight stages are missing"):
        fit_weather(measured.mask(measured.index.month.isin([4, 5, 6])), sky)
    with pytest.warns(StudyWarning, match="off the measured"):
        fit_weather(measured.mask(measured.index == "2001-02-04 12:00Z", 999), sky)


def test_end_stamps_and_other_time_zones_give_the_same_fit(year, fit):
    measured, sky, _ = year
    other = fit_weather(measured.shift(1, "h"), sky.tz_convert("Asia/Tokyo"), stamps="end")
    assert other.types.equals(fit.types)


def test_periods_run_from_midnight_through_clock_changes(year):
    measured, sky = (series.tz_convert("Europe/London") for series in year[:2])
    stages = fit_weather(measured.iloc[13:], sky).stages
    assert set(stages.index.tz_convert("UTC").hour) == {6, 9, 12, 15}
    assert (stages.groupby(stages.index.date)["weather"].nunique() == 1).all()


@pytest.mark.parametrize(("shift", "stamps", "message"), [(1, "start", "behind.*'end'"), (0, "end", "ahead of")])
def test_shifted_data_warn(year, shift, stamps, message):
    measured, sky, _ = year
    with pytest.warns(StudyWarning, match=message):
        fit_weather(measured.shift(shift, "h"), sky, stamps=stamps, n_types=1)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda m: m.iloc[: 24 * 20], {}, "too little history: 20 periods.*needs 30"),
        (lambda m: m.iloc[: 24 * 5], {"n_types": 1}, "too little history"),
        (lambda m: m.shift(1000, "D"), {}, "no step in common"),
        (lambda m: m * 1000, {}, "one unit"),
        (lambda m: m * 0, {}, "0 times the clear sky"),
        (lambda m: m.mask(m > 0.9, -9999), {}, "measured is -9999"),
        (lambda m: m.astype(object).mask(m > 0.9, "n/a"), {}, "measured holds n/a at 2001"),
        (lambda m: m.to_frame(), {}, "Give a Series"),
        (lambda m: m.reset_index(drop=True), {}, "DatetimeIndex"),
        (lambda m: m.tz_localize(None), {}, "time zone"),
        (lambda m: m.iloc[::2], {}, "Resample"),
        (lambda m: m.shift(10, "min"), {}, "between the steps"),
        (lambda m: pd.concat([m, m.iloc[:1]]), {}, "twice"),
        (lambda m: m, {"n_types": 0}, "n_types is 0"),
        (lambda m: m, {"hours": 10}, "whole number of stages"),
        (lambda m: m, {"hours": 1}, "whole number of stages"),
        (lambda m: m, {"stamps": "middle"}, "'start' or 'end'"),
    ],
)
def test_bad_input_is_named(year, spoil, options, message):
    with pytest.raises(InputError, match=message):
        fit_weather(spoil(year[0]), year[1], **options)


def test_a_replay_has_a_full_row_for_each_stage_of_the_clear_sky(year, fit):
    measured, sky, _ = year
    week = sky.iloc[240 : 240 + 7 * 24 + 10]
    observed = fit.observe(measured, week, noise="sun")
    assert list(observed.columns) == ["sun", "weather"]
    assert observed.index.equals(week.index[::3])
    assert observed["sun"].between(0, 1).all()
    assert (observed.groupby(observed.index.date)["weather"].nunique() == 1).all()
    replayed = observed["sun"].reindex(week.index, method="ffill") * week * fit.scale
    assert replayed.to_numpy() == pytest.approx(measured[week.index].to_numpy())


@pytest.mark.parametrize(("tell", "unmoved_stages"), [("period", 8), ("stage", 3)])
def test_the_weather_is_told_from_the_past_alone(year, fit, tell, unmoved_stages):
    measured, sky = (series.iloc[: 24 * 30] for series in year[:2])
    other = draw(30, seed=5)[0]
    told = fit.observe(measured, sky, tell=tell)["weather"]
    for day in range(30):
        future_changed = measured.where(np.arange(len(sky)) < 24 * day + 9, other)
        known = slice(8 * day + unmoved_stages)
        assert fit.observe(future_changed, sky, tell=tell)["weather"].iloc[known].equals(told.iloc[known])


def test_more_knowledge_tells_the_weather_better(fit):
    measured, sky, truth = draw(1000, seed=7)
    hits = [(fit.observe(measured, sky, tell=tell)["weather"] == truth).mean() for tell in ("period", "stage")]
    hindsight = (fit.observe(measured, sky, tell="hindsight")["weather"] == truth).mean()
    assert 0.5 < hits[0] < hits[1] < hindsight


def test_a_replay_warns_of_gaps_and_of_cut_energy(year, fit):
    measured, sky, _ = year
    with pytest.warns(StudyWarning, match="4 daylight stages, the first at 2001-12-31 06:00"):
        last = fit.observe(measured.iloc[:-24], sky).iloc[-4]
    assert last["clearness"] == fit.types.loc[last["weather"], "mean"]
    with pytest.warns(StudyWarning, match="cut off"):
        fit.observe(measured * 4, sky)


@pytest.mark.parametrize(
    ("every", "options", "message"),
    [(1, {"tell": "soon"}, "tell is 'soon'"), (1, {"noise": "weather"}, "reserved for"), (2, {}, "a stage of 3 h")],
)
def test_a_bad_replay_is_named(year, fit, every, options, message):
    with pytest.raises(InputError, match=message):
        fit.observe(year[0].iloc[::every], year[1].iloc[::every], **options)


@pytest.mark.parametrize("n_types", [1, 2, 3, 4])
def test_greensboro_keeps_its_energy(greensboro, n_types):
    measured, sky = greensboro
    fit = fit_weather(measured, sky, stamps="end", n_types=n_types)
    assert (fit.stages["clearness"] * fit.scale > 1).mean() > 0.15
    modelled = fit.scale * (fit.types["share"] @ fit.types["mean"]) * sky.sum()
    assert modelled == pytest.approx(measured.sum(), rel=0.01)
    assert fit.energy_error_percent == pytest.approx(100 * (modelled / measured.sum() - 1))
    replayed = fit.observe(measured, sky, stamps="end")["clearness"].to_numpy().repeat(3) @ sky * fit.scale
    assert replayed == pytest.approx(measured.sum(), rel=0.005)


@pytest.mark.parametrize("month", [1, 8, 11, 12])
def test_no_type_shrinks_onto_a_few_days_of_one_month(greensboro, month):
    measured, sky = greensboro
    fit = fit_weather(measured[sky.index.month == month], sky, stamps="end")
    assert fit.types["std"].min() > 0.03
    assert fit.types["share"].min() > 0.05


def test_greensboro_weather_persists(greensboro):
    fit = fit_weather(*greensboro, stamps="end")
    assert (np.diag(fit.transitions) > fit.types["share"]).all()


def test_greensboro_read_with_the_wrong_stamps_warns(greensboro):
    with pytest.warns(StudyWarning, match="pass stamps='end'"):
        fit_weather(*greensboro, n_types=1)


def test_the_fit_lands_on_the_net(net, fit):
    set_fitted_weather(net, fit)
    noise = net.sdp_noise.set_index("weather")
    assert noise[["mean", "std"]].to_dict() == fit.types[["mean", "std"]].to_dict()
    chances = net.sdp_transition["probability"].to_numpy().reshape(4, 3)
    assert chances == pytest.approx(np.vstack([fit.types["share"], fit.transitions]))
    set_fitted_weather(net, fit, initial="overcast")
    assert net.sdp_transition["probability"].iloc[:3].to_list() == [0, 0, 1]


def test_the_scale_reaches_each_plant_once_also_after_saving(net, year, fit):
    net.sgen["scaling"] = 0.5
    set_fitted_weather(net, dataclasses.replace(fit, scale=1.5))
    assert net.sgen["scaling"].to_list() == [0.75, 0.5]
    net = pp.from_json_string(pp.to_json(net))
    create_pv(net, 0, 2.0, profile="clear_sky")
    set_fitted_weather(net, dataclasses.replace(fit_weather(*year[:2], n_types=1), scale=1.2))
    assert net.sgen["scaling"].to_list() == pytest.approx([0.6, 0.5, 1.2])
    assert net.sdp_noise["weather"].to_list() == ["any"]


def test_the_scale_is_not_lost_silently(net, fit):
    with pytest.raises(InputError, match="create_pv or set_pv first"):
        set_fitted_weather(net, fit, noise="sun")
    link(net, "sgen", pp.create_sgen(net, 0, 1.0), "p_mw", noise="clearness")
    with pytest.warns(StudyWarning, match=r"p_mw of net\.sgen.*by 1\.5"):
        set_fitted_weather(net, dataclasses.replace(fit, scale=1.5))


def test_the_plot_shows_each_type_with_its_share(fit):
    ax = Figure().subplots()
    assert plot_weather_fit(fit, ax) is ax
    assert [line.get_label().split(":")[0] for line in ax.lines] == ["Sunny", "Partly cloudy", "Overcast", "All types"]
    assert [line.get_ydata().mean() for line in ax.lines] == pytest.approx([*fit.types["share"], 1])
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches) == pytest.approx(1)
