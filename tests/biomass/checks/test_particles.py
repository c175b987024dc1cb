"""The particle filter against the exact Kalman filter, in cases that are linear and Gaussian."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan import Stock
from fishstan.biomass.checks.particles import filtered_residuals
from fishstan.core.card import find_card
from fishstan.core.tracing import by_draw

YEARS, FILTERS = np.arange(2000, 2012), 60
A = [np.nan, np.nan, 1.1, 0.8, 0.9, np.nan, 1.2, 1.0, 0.7, 0.8, 0.95, 0.7]
B = [2.1, 1.7, 1.9, np.nan, 1.5, 1.9, 2.2, np.nan, np.nan, 1.4, 1.8, 1.9]


def kalman(observations, mean, variance, move, add, noise, looks, sd):
    """Standardized innovations, one observation at a time. `noise` and `add` are by year."""
    z = np.empty(len(observations))
    for row in range(len(YEARS)):
        for i in np.flatnonzero(observations["row"] == row):
            h = looks[observations["column"][i]]
            error, spread = observations["y"][i] - h @ mean, h @ variance @ h + sd[i] ** 2
            gain = variance @ h / spread
            z[i], mean, variance = error / spread**0.5, mean + gain * error, variance - np.outer(gain, gain) * spread
        mean, variance = move @ mean + add[row], move @ variance @ move.T + noise[row]
    return z


def at_its_priors(assessment, size):
    return by_draw(assessment.prior(size, np.random.default_rng(0), data=False)[0])


def assert_agrees(assessment, exact):
    z = filtered_residuals(assessment, at_its_priors(assessment, FILTERS), np.random.default_rng(1), particles=2000)
    error = z.std(axis=0, ddof=1) / FILTERS**0.5
    assert error.max() < 0.0165
    assert np.abs((z.mean(axis=0) - exact) / error).max() < 5.3


def test_a_random_walk_with_two_indices_gaps_and_drift():
    stock = Stock(pd.Series([0.0] * 11 + [1.0], YEARS), pd.DataFrame({"a": A, "b": B}, YEARS))
    priors = {"K": 100, "psi": 0.9, "sigma2": 0.01, "Q[a]": 1, "Q[b]": 2, "tau[a]": 0.1, "tau[b]": 0.2}
    priors |= {"r": 1e-12, "drift_sd": 0.08, "drift_trend": -0.02}
    model = find_card("schaefer").assess(stock, (priors, {"drift": ["a"], "min_se": 0.0}))
    table, drifts = model.observations, YEARS >= 2002
    column = table["column"].to_numpy()
    exact = kalman(
        table.assign(y=np.log(table["value"] / (1 + column))),
        mean=np.array([np.log(0.9), 0.0]),
        variance=np.diag([0.01, 0.0]),
        move=np.eye(2),
        add=[np.array([0, -0.02 * on]) for on in drifts],
        noise=[np.diag([0.01, 0.08**2 * on]) for on in drifts],
        looks=np.array([[1.0, 1], [1, 0]]),
        sd=0.1 * (1 + column),
    )
    assert_agrees(model, exact)


def test_unfished_delay_difference_with_normal_errors():
    stock = Stock(pd.Series([0.0] * 11 + [1.0], YEARS), pd.DataFrame({"a": A}, YEARS))
    priors = {"K": 100, "r": 0.2, "Q": 1, "sigma2": 0.006, "tau2": 0.02, "M": 0.5, "rho": 0.8, "omega": 0}
    model, s = find_card("meyer_millar_dd").assess(stock, (priors, {"smooth": [1.0] * 9})), np.exp(-0.5)
    exact = kalman(
        model.observations.assign(y=model.observations["value"]),
        mean=np.ones(2),
        variance=np.full((2, 2), 0.006),
        move=np.array([[1.8 * s, -0.8 * s**2], [1, 0]]),
        add=[np.array([0.2, 0])] * 12,
        noise=[np.diag([0.006, 0])] * 12,
        looks=np.array([[1.0, 0]]),
        sd=np.full(9, 0.02**0.5),
    )
    assert_agrees(model, exact)


def test_residuals_are_white_noise_at_the_truth_of_a_nonlinear_model():
    years = np.arange(1000, 1400)
    stock = Stock(pd.Series(np.where(years % 8 < 3, 14.0, 1.0), years), pd.DataFrame(dict.fromkeys("abcd", 1.0), years))
    truth = {"K": 100, "psi": 1, "sigma2": 0.002, "Q": 1, "tau": 0.04, "M": 0.4, "rho": 0.7, "omega": 0.3, "h": 0.8}
    options = {"recruitment": "ricker", "lag": 3, "errors": "student_t", "catch_error": 0.3, "min_se": 0.0}
    rng = np.random.default_rng(0)
    stock = fishstan.simulate("delay_difference", stock, truth=truth, seed=0, **options)[0]
    model = find_card("delay_difference").assess(stock, (truth, options))
    z = filtered_residuals(model, at_its_priors(model, 1), rng, particles=2000).reshape(4, -1).T.ravel()
    error = len(z) ** -0.5
    assert z.mean() == pytest.approx(0, abs=4.5 * error)
    assert z.std() == pytest.approx(1, abs=4.5 * error / 2**0.5)
    for lag in (1, 2):
        assert np.corrcoef(z[lag:], z[:-lag])[0, 1] == pytest.approx(0, abs=4.5 * error)
    assert stats.kstest(z, "norm").pvalue > 1e-4
