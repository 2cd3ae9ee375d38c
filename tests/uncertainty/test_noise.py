"""Distributions, the points that stand in for them, and what a simulation draws."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import stats
from small_nets import buses, gen, profiles, run

import pp_sdp as sdp
from pp_sdp.uncertainty.distributions import Beta, Discrete, Normal
from pp_sdp.uncertainty.joint import MAX_JOINT_OUTCOMES, combine

FIVE = np.array([0.05, 0.2, 0.5, 0.2, 0.05])


def moments(outcomes):
    mean = outcomes.probabilities @ outcomes.values
    deviations = outcomes.values - mean
    return mean, deviations.T * outcomes.probabilities @ deviations


def loads_that_follow(*noises, n_steps=1):
    """A load of 1 MW for each noise. Power costs 10 up to their sum, and 50 beyond."""
    net = buses(1)
    gen(net, 0, 10, len(noises), slack=True), gen(net, 0, 50)
    profiles(net, flat=[1] * n_steps)
    for noise in noises:
        sdp.link(net, "load", pp.create_load(net, 0, 1), "p_mw", profile="flat", noise=noise)
    return net


@pytest.mark.parametrize(
    ("mean", "std", "points"),
    [
        (0.85, 0.07, [0.6676, 0.7683, 0.8585, 0.9267, 0.9673]),
        (0.52, 0.22, [0.0766, 0.2466, 0.5231, 0.7907, 0.9433]),
        (0.30, 0.12, [0.0799, 0.1633, 0.2909, 0.4423, 0.5881]),
    ],
)
def test_the_points_of_the_four_bus_weather(mean, std, points):
    np.testing.assert_allclose(Beta(mean, std, FIVE).discrete.values[:, 0], points, atol=6e-5)


@pytest.mark.parametrize("probabilities", [FIVE, np.full(2, 0.5), np.array([0.7, 0.2, 0.1]), np.full(50, 0.02)])
@pytest.mark.parametrize("mean", [0.001, 0.05, 0.3, 0.5, 0.95, 0.999])
def test_beta_points_keep_both_moments_and_stay_within_0_and_1(mean, probabilities):
    for share in (1e-3, 0.1, 0.46, 0.8, 0.99):
        std = share * np.sqrt(mean * (1 - mean))
        outcomes = Beta(mean, std, probabilities).discrete
        found, variance = moments(outcomes)
        assert (found.item(), variance.item()) == pytest.approx((mean, std**2), rel=1e-6), share
        assert outcomes.values.min() >= 0 and outcomes.values.max() <= 1
        assert outcomes.probabilities.sum() == pytest.approx(1)


def test_normal_points_are_the_means_of_their_intervals_stretched():
    edges = stats.norm.ppf(np.r_[0, FIVE.cumsum()[:-1], 1])
    means = stats.truncnorm.mean(edges[:-1], edges[1:])
    points = Normal(2, 0.3, FIVE).discrete.values[:, 0]
    np.testing.assert_allclose(points, 2 + 0.3 * means / np.sqrt(FIVE @ means**2), atol=1e-9)


def test_a_few_noises_give_every_combination():
    parts = [Beta(0.5, 0.2, FIVE).discrete, Normal(1, 0.1, FIVE).discrete, Beta(0.2, 0.1, FIVE).discrete]
    joint = combine(parts)
    assert len(np.unique(joint.values, axis=0)) == 125
    np.testing.assert_allclose(moments(joint)[1], np.diag([0.04, 0.01, 0.01]), atol=1e-12)


@pytest.mark.parametrize("n_noises", [3, 6, 20])
def test_many_noises_are_reduced_and_keep_their_moments(n_noises):
    rng = np.random.default_rng(n_noises)
    pair = Discrete(rng.random((7, 1)) * [1, 2] + 0.1 * rng.random((7, 2)), rng.dirichlet(np.ones(7)))
    parts = [pair, *(Beta(rng.uniform(0.3, 0.7), 0.15, FIVE).discrete for _ in range(n_noises))]
    joint = combine(parts)
    mean, covariance = moments(joint)
    assert len(joint.probabilities) <= MAX_JOINT_OUTCOMES
    np.testing.assert_allclose(mean, np.concatenate([moments(part)[0] for part in parts]), atol=1e-10)
    np.testing.assert_allclose(covariance[:2, :2], moments(pair)[1], atol=1e-10)
    np.testing.assert_allclose(np.diag(covariance)[2:], 0.15**2, atol=1e-10)
    assert np.abs(covariance[2:, 2:] / 0.15**2 - np.eye(n_noises)).max() < 0.25
    np.testing.assert_array_equal(combine(parts).values, joint.values)


def test_a_reduction_is_announced_and_costs_about_the_same():
    net = loads_that_follow(*"abcde")
    for name in "abcde":
        sdp.create_normal_noise(net, name, 1, 0.1)
    with pytest.warns(sdp.StudyWarning, match="reduced"):
        cost = run(net)
    assert cost - 50 == pytest.approx(40 * 0.1 * np.sqrt(5) * stats.norm.pdf(0), rel=0.1)


@pytest.mark.parametrize(("second", "cost"), [([0, 2], 20 + 40), ([2, 0], 20)])
def test_joint_outcomes_carry_their_correlation(second, cost):
    net = loads_that_follow("a", "b")
    sdp.create_discrete_noise(net, {"a": [0, 2], "b": second})
    assert run(net) == pytest.approx(cost)
    drawn = sdp.simulate(net).observed
    assert set(zip(drawn.a, drawn.b, strict=True)) == set(zip([0, 2], second, strict=True))


def test_paths_draw_once_a_stage_from_the_continuous_distributions():
    net = loads_that_follow("sun", "sun", "error", n_steps=4)
    sdp.create_beta_noise(net, "sun", 0.4, 0.2)  # alpha 2, beta 3
    sdp.create_normal_noise(net, "error", 1, 0.1)
    run(net, stage_hours=2)
    served = sdp.simulate(net, n_paths=1000).table("load", "p_mw").to_numpy().reshape(1000, 4, 3)
    np.testing.assert_allclose(served[..., 0], served[..., 1])
    np.testing.assert_allclose(served[:, ::2], served[:, 1::2])
    draws = served[:, ::2, 1:].reshape(1000, 4)
    assert stats.kstest(draws[:, ::2].ravel(), stats.beta(2, 3).cdf).pvalue > 0.001
    assert stats.kstest(draws[:, 1::2].ravel(), stats.norm(1, 0.1).cdf).pvalue > 0.001
    assert np.abs(np.corrcoef(draws.T) - np.eye(4)).max() < 0.12


def test_paths_follow_the_chain_and_the_noise_follows_the_weather():
    net, types = loads_that_follow("demand", n_steps=6), ["mild", "cold"]
    for weather, demand in zip(types, (1, 2), strict=True):
        sdp.create_discrete_noise(net, {"demand": [demand]}, weather=weather)
    chain = pd.DataFrame([[0.9, 0.1], [0.4, 0.6]], types, types)
    sdp.set_weather_chain(net, chain[types[::-1]], initial={"mild": 0.3, "cold": 0.7}, hours=2)
    cold = [0.7, 0.7 * 0.6 + 0.3 * 0.1, 0.45 * 0.6 + 0.55 * 0.1]
    assert run(net, stage_hours=1) == pytest.approx(60 + 2 * 50 * sum(cold))
    drawn = sdp.simulate(net, n_paths=2000).observed
    assert ((drawn.weather == "cold") == (drawn.demand == 2)).all()
    weather = drawn.weather.unstack().to_numpy()
    assert (weather[:, ::2] == weather[:, 1::2]).all()
    np.testing.assert_allclose((weather[:, ::2] == "cold").mean(axis=0), cold, atol=0.04)
    seen = pd.crosstab(weather[:, 1], weather[:, 2], normalize="index")
    np.testing.assert_allclose(seen.loc[types, types], chain, atol=0.05)
