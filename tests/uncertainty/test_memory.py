"""Noise with memory: its chain of classes, its draws, and its fit."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import stats
from traders import autoregression, daily_prices, trader

import pp_sdp as sdp
from pp_sdp.convert.study import to_problem


def process(net, stage_hours=1):
    return to_problem(net, stage_hours)[0].process


def history(values, start="2019-01-01", freq="h"):
    """A forecast of 50, and what came."""
    times = pd.date_range(start, periods=len(values), freq=freq)
    return pd.Series(50.0, times), pd.Series(values, times)


def lag_one(values):
    return np.corrcoef(values[..., 1:].ravel(), values[..., :-1].ravel())[0, 1]


def with_noisy_loads(n_loads):
    net = trader(daily_prices(6))
    for number in range(n_loads):
        sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", noise=f"n{number}")
    return net


@pytest.mark.parametrize(("stage_hours", "correlation"), [(1, 0.97), (3, 0.9), (2, 0.0)])
def test_the_classes_and_the_draws_have_the_moments_of_the_autoregression(stage_hours, correlation):
    net = trader(daily_prices(240), "error")
    sdp.create_ar_noise(net, "error", 1.1, 0.3, correlation)
    found = process(net, stage_hours)
    values = np.array([noise.outcomes.values[0, 0] for noise in found.noise[0]]) - 1.1
    chain = found.outcomes[1].regime_probabilities
    persistence = correlation**stage_hours
    np.testing.assert_allclose(found.initial @ chain, found.initial)
    np.testing.assert_allclose(chain @ values, persistence * values, atol=1e-12)
    np.testing.assert_allclose(chain @ values**2 - (chain @ values) ** 2, 0.09 * (1 - persistence**2))
    drawn = found.draw(1000, 0).noise[..., 0]
    assert (drawn.mean(), drawn.std(), lag_one(drawn)) == pytest.approx((1.1, 0.3, persistence), abs=0.015)
    later = found.draw(1000, 1, after=found.regime_weights(found.draw(1000, 0)).argmax(axis=1)).noise[:, 0, 0]
    assert np.corrcoef(drawn[:, -1], later)[0, 1] == pytest.approx(persistence, abs=0.1)


@pytest.mark.parametrize("additive", [False, True])
@pytest.mark.parametrize("correlation", [0.5, 0.95])
def test_fitting_recovers_known_parameters(additive, correlation):
    scores = autoregression(30_000, 1, correlation, seed=1)[0]
    forecast, actual = history(55 + 10 * scores)
    fit = sdp.fit_noise(trader(daily_prices(6)), "error", forecast, actual, additive=additive, stage_hours=1)
    unit = 1 if additive else 50
    assert (fit.mean * unit + 50 * additive, fit.std * unit) == pytest.approx((55, 10), abs=1)
    assert fit.correlation == pytest.approx(correlation, abs=0.015)
    assert f"{fit.persistence:.3f} from stage to stage" in str(fit)


def test_the_persistence_is_that_of_the_stages_means():
    scores = autoregression(30_000, 1, 0.8, seed=2)[0]
    fit = sdp.fit_noise(trader(daily_prices(6)), "error", *history(50 + 5 * scores), stage_hours=3)
    assert fit.persistence == pytest.approx(lag_one(scores.reshape(-1, 3).mean(axis=1)), abs=0.01)
    assert fit.correlation**3 == pytest.approx(fit.persistence)


@pytest.mark.parametrize("shape", ["heavy tails", "mostly 0"])
def test_a_fit_keeps_the_errors_own_distribution_and_finds_the_memory_behind_it(shape):
    scores = autoregression(20_000, 1, 0.85, seed=3)[0]
    errors = 5 * stats.t(3).ppf(stats.norm.cdf(scores)) if shape == "heavy tails" else 20 * np.maximum(scores - 0.7, 0)
    net = trader(daily_prices(200), "error", additive=True)
    fit = sdp.fit_noise(net, "error", *history(50 + errors), additive=True, stage_hours=1)
    assert fit.persistence == pytest.approx(0.85, abs=0.02)
    found = process(pp.from_json_string(pp.to_json(net)))
    drawn = found.draw(2000, 0).noise[..., 0]
    shares = [0.001, 0.05, 0.5, 0.95, 0.999]
    assert np.quantile(drawn, shares) == pytest.approx(np.quantile(errors, shares), rel=0.1, abs=0.2)
    classes = np.array([noise.outcomes.values[0, 0] for noise in found.noise[0]])
    assert found.initial @ classes == pytest.approx(errors.mean(), abs=1e-6)
    assert classes.max() >= np.quantile(errors, 0.999)


def test_gaps_and_unlike_spans_are_left_out():
    forecast, actual = history(50 + autoregression(600, 1, 0.9, seed=0)[0])
    actual.iloc[100] = np.nan
    fit = sdp.fit_noise(trader(daily_prices(6)), "error", forecast.iloc[:300], actual.iloc[30:].iloc[::-1])
    assert (len(fit.errors), fit.errors.count()) == (90, 89)
    observed = fit.observe(forecast, actual.iloc[400:])
    pd.testing.assert_series_equal(observed["error"], actual.iloc[400:] / 50, check_names=False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda forecast, actual: (forecast.iloc[:60], actual), "too little history: 20 stages"),
        (lambda forecast, actual: (forecast.mask(forecast.index.hour == 3, 0), actual), "is 0 at .*additive=True"),
        (lambda forecast, actual: (forecast.mask(forecast.index.hour == 3, -1), actual), "across 0"),
        (lambda forecast, actual: (forecast, actual.shift(400, "h")), "do not overlap"),
        (lambda forecast, actual: (forecast, actual.to_numpy()), "Give a Series"),
        (lambda forecast, actual: (forecast, actual.iloc[::2]), "Resample"),
        (lambda forecast, actual: (forecast.iloc[:0], actual), "0 time stamps"),
    ],
)
def test_a_history_that_cannot_be_fitted_is_refused_and_changes_nothing(change, cause):
    net = trader(daily_prices(6), "error")
    sdp.create_normal_noise(net, "error", 1, 0.1)
    with pytest.raises(sdp.InputError, match=cause):
        sdp.fit_noise(net, "error", *change(*history(50 + np.arange(300.0))))
    assert "sdp_memory" not in net
    assert len(net.sdp_noise) == 1


@pytest.mark.parametrize("values", [(1, -0.1, 0.5), (1, 0.1, 1), (1, 0.1, -0.2), (np.nan, 0.1, 0.5), (1, 0.1, "high")])
def test_bad_parameters_are_refused(values):
    with pytest.raises(sdp.InputError, match="create_ar_noise, noise 'error'"):
        sdp.create_ar_noise(trader(daily_prices(6)), "error", *values)


def test_a_later_definition_replaces_an_earlier_one_of_any_kind():
    net = trader(daily_prices(6), "error")
    sdp.create_normal_noise(net, "error", 1, 0.1, weather="fair")
    sdp.fit_noise(net, "error", *history(50 + np.arange(300.0)))
    assert "sdp_noise" not in net
    sdp.create_ar_noise(net, "error", 1, 0.1, 0.5)
    assert ("sdp_error" not in net, len(net.sdp_memory)) == (True, 1)
    sdp.create_normal_noise(net, "error", 1, 0.1, weather="fair")
    with pytest.raises(sdp.InputError, match="has memory, and so cannot have another definition"):
        sdp.check_net(net)
    sdp.create_normal_noise(net, "error", 1, 0.1)
    assert "sdp_memory" not in net


def test_a_fit_must_be_linked_and_run_as_it_was_made():
    net = trader(daily_prices(6), "error")
    sdp.fit_noise(net, "error", *history(50 + np.arange(300.0)), additive=True, stage_hours=1)
    with pytest.raises(sdp.InputError, match="fitted as a difference"):
        sdp.check_net(net)
    sdp.link(net, "ext_grid", 0, "cost", profile="spot", noise="error", additive=True)
    with pytest.warns(sdp.StudyWarning, match="fitted for stages of 1 h, and the study's have 3 h"):
        sdp.check_net(net)


def test_independent_memories_get_fewer_classes_up_to_a_limit():
    net = with_noisy_loads(4)
    for number, n_regimes in enumerate([11, 49, 64]):
        for other in range(4):
            sdp.create_ar_noise(net, f"n{other}", 1, 0.1 * (other <= number), 0.9)
        assert process(net).n_regimes == n_regimes
    sdp.create_ar_noise(net, "n3", 1, 0.1, 0.9)
    with pytest.raises(sdp.InputError, match="4 independent memories, and the limit is 3"):
        sdp.check_net(net)


def test_noises_whose_histories_move_together_share_one_memory():
    net = with_noisy_loads(5)
    common, *own = autoregression(3000, 6, 0.9, seed=0)
    for number, sign in enumerate([1, -1, 1, 1, 0]):
        errors = sign * common + (0.2 if sign else 1) * own[number]
        sdp.fit_noise(net, f"n{number}", *history(50 + 3 * errors), stage_hours=1)
    problem, advice = to_problem(net, 1)
    assert problem.process.n_regimes == 49
    assert sum("share one memory and always move together" in text for text in advice) == 3
    drawn = problem.process.draw(500, 0).noise.reshape(-1, 5)
    assert np.corrcoef(drawn.T)[0] == pytest.approx([1, -1, 1, 1, 0], abs=0.15)


@pytest.mark.parametrize(("correlation", "warns"), [(0.0, False), (0.9, True)])
def test_fit_outcomes_warns_of_memory(correlation, warns, recwarn):
    forecast, actual = history(50 + 3 * autoregression(3000, 1, correlation, seed=0)[0])
    sdp.fit_outcomes(forecast.rename("error"), actual.rename("error"))
    assert (
        any("correlated from stage to stage" in str(w.message) and "fit_noise" in str(w.message) for w in recwarn)
        == warns
    )


def test_an_amount_that_is_linked_as_a_factor_is_warned_of():
    net = trader(daily_prices(6), "error")
    sdp.create_ar_noise(net, "error", 0, 20, 0.9)
    with pytest.warns(sdp.StudyWarning, match="mean near 0, but it is used as a factor"):
        sdp.check_net(net)


def test_a_perfect_forecast_gives_a_noise_that_never_varies():
    net = trader(daily_prices(6), "error")
    sdp.fit_noise(net, "error", *history(np.full(100, 50.0)))
    assert process(net).is_certain


def test_a_fit_and_a_study_round_a_stage_alike():
    net = trader(daily_prices(24), "error", additive=True)
    forecast = daily_prices(600)
    fit = sdp.fit_noise(
        net, "error", forecast, forecast + autoregression(600, 1, 0.9, 0)[0], additive=True, stage_hours=2.5
    )
    assert fit.stage_hours == 3
    assert sdp.check_net(net, stage_hours=2.5) == []
