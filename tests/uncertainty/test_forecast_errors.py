import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_sdp.errors import InputError, StudyWarning
from pp_sdp.inputs.noise import create_discrete_noise
from pp_sdp.uncertainty.fit.outcomes import fit_outcomes


def history(n_stages=600, wind_sigma=0.5, seed=0):
    """Hourly forecasts, what came, and the factor of each three-hour stage."""
    rng = np.random.default_rng(seed)
    z = rng.multivariate_normal([0, 0, 0], [[1, -0.5, 0.6], [-0.5, 1, -0.7], [0.6, -0.7, 1]], n_stages)
    factors = pd.DataFrame(
        {"demand": 1.02 + 0.05 * z[:, 0], "wind": np.exp(wind_sigma * z[:, 1]), "price": np.exp(0.2 * z[:, 2])}
    )
    times = pd.date_range("2025-01-01", periods=3 * n_stages, freq="h", tz="UTC")
    forecast = pd.DataFrame(rng.uniform(1, 3, (len(times), 3)), times, factors.columns)
    return forecast, forecast * factors.to_numpy().repeat(3, axis=0), factors


def assert_same_moments(outcomes, factors):
    assert outcomes.mean().to_numpy() == pytest.approx(factors.mean().to_numpy(), abs=1e-7)
    assert outcomes.cov(ddof=0).to_numpy() == pytest.approx(factors.cov(ddof=0).to_numpy(), abs=1e-7)


@pytest.mark.parametrize(("n_outcomes", "wind_sigma"), [(4, 0.5), (10, 0.5), (100, 0.5), (10, 1.0)])
def test_outcomes_keep_the_moments_and_are_not_negative(n_outcomes, wind_sigma):
    forecast, actual, factors = history(wind_sigma=wind_sigma)
    outcomes = fit_outcomes(forecast, actual, n_outcomes=n_outcomes)
    assert outcomes.shape == (n_outcomes, 3)
    assert_same_moments(outcomes, factors)
    assert (outcomes >= 0).all().all()


def test_a_skewed_error_stays_skewed():
    forecast, actual, factors = history()
    wind = fit_outcomes(forecast, actual, n_outcomes=20)["wind"]
    assert wind.skew() > 1
    assert wind.median() == pytest.approx(factors["wind"].median(), abs=0.1)


def test_the_seed_fixes_the_outcomes_whatever_the_column_order():
    forecast, actual, _ = history()
    assert fit_outcomes(forecast, actual).equals(fit_outcomes(forecast, actual.iloc[:, ::-1]))
    assert not fit_outcomes(forecast, actual).equals(fit_outcomes(forecast, actual, seed=1))


def test_one_named_series_is_one_noise():
    forecast, actual, factors = history()
    assert_same_moments(fit_outcomes(forecast["wind"], actual["wind"], n_outcomes=2), factors[["wind"]])


def test_perfect_forecasts_and_twin_errors():
    forecast, actual, factors = history()
    outcomes = fit_outcomes(
        forecast.assign(twin=forecast["wind"], exact=1.0), actual.assign(twin=actual["wind"], exact=1.0)
    )
    assert_same_moments(outcomes, factors.assign(twin=factors["wind"], exact=1.0))


def test_gaps_and_forecasts_near_zero_are_left_out_with_a_warning():
    forecast, actual, factors = history()
    forecast.iloc[:6, 1] = [0, 0, 0, 1e-4, 1e-4, 1e-4]
    actual.iloc[30, 0] = np.nan
    with pytest.warns(StudyWarning, match="596 stages.*2 with gaps, 2 with a forecast of 'wind' near 0"):
        outcomes = fit_outcomes(forecast, actual.drop(actual.index[60]))
    assert_same_moments(outcomes, factors.drop([0, 1, 10, 20]))


def test_outcomes_go_straight_onto_a_net():
    outcomes, net = fit_outcomes(*history()[:2]), pp.create_empty_network()
    create_discrete_noise(net, outcomes)
    assert net.sdp_outcome.groupby("name")["value"].mean().to_dict() == pytest.approx(outcomes.mean().to_dict())


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda actual: actual.iloc[:30], {}, "too little history: 10 stages"),
        (lambda actual: actual.shift(1000, "D"), {}, "too little history: 0 stages"),
        (lambda actual: actual.drop(columns="wind"), {}, "columns"),
        (lambda actual: actual.to_numpy(), {}, "DataFrame"),
        (lambda actual: actual.tz_localize(None), {}, "time zone"),
        (lambda actual: actual.iloc[::2], {}, "steps of 1 h and actual of 2 h"),
        (lambda actual: actual.assign(wind=np.inf), {}, "column 'wind', holds inf"),
        (lambda actual: actual, {"n_outcomes": 3}, "n_outcomes is 3"),
        (lambda actual: actual, {"stage_hours": 0}, "stage_hours is 0"),
        (lambda actual: actual.assign(wind=np.r_[1e6, actual["wind"].iloc[1:]]), {}, "Raise n_outcomes"),
    ],
)
def test_bad_input_is_named(spoil, options, message):
    forecast, actual, _ = history()
    with pytest.raises(InputError, match=message):
        fit_outcomes(forecast, spoil(actual), **options)
