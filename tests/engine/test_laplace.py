"""Laplace's approximation: exact for a linear Gaussian model, and checked against dense algebra otherwise."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from scipy import optimize, sparse, stats
from statsmodels.tools.numdiff import approx_hess

import fishstan
from fishstan.engine.banded import Pattern
from fishstan.priors import LogNormal

RNG = np.random.default_rng(1)
LEVEL = RNG.normal(0, 0.4, 70).cumsum()
Y, COUNTS = LEVEL + RNG.normal(0, 0.6, 70), RNG.poisson(np.exp(2 + LEVEL[:25] / 2))


def local_level(y):
    sigma, tau = pm.HalfNormal("sigma", 0.01), fishstan.prior("tau", LogNormal(median=9, cv=0.1))
    level = pm.GaussianRandomWalk("level", sigma=sigma, init_dist=pm.Normal.dist(0, 3), shape=len(y))
    pm.Normal("y", level, tau, observed=y)


def test_a_linear_model_s_estimates_and_errors_are_the_kalman_filter_s():
    """The two priors are absurd, and are left out since they are not stated."""
    found, other = fishstan.mle(local_level, Y), sm.tsa.UnobservedComponents(Y, "local level", loglikelihood_burn=0)
    other.ssm.initialize_known(np.zeros(1), np.eye(1) * 9)

    def deficit(logs):
        return -other.loglike(np.exp(2 * logs))

    best = optimize.minimize(deficit, [-1, -1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    table, covariance = found.estimates.loc[["tau", "sigma"]], np.linalg.inv(approx_hess(best.x, deficit))
    assert found.ok and found.states == ["level"] and found.loglik == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(table["estimate"], np.exp(best.x), rtol=1e-3)
    np.testing.assert_allclose(table["se_log"], np.sqrt(np.diag(covariance)), rtol=2e-3)
    smoothed = [other.smooth(np.exp(2 * (best.x + x))) for x in (np.zeros(2), *1e-5 * np.eye(2))]
    slopes = np.array([each.smoothed_state[0] - smoothed[0].smoothed_state[0] for each in smoothed[1:]]) / 1e-5
    variance = smoothed[0].smoothed_state_cov[0, 0] + np.einsum("it,ij,jt->t", slopes, covariance, slopes)
    np.testing.assert_allclose(found.summary("level")["se"], np.sqrt(variance), rtol=2e-3)


def counted(y):
    sigma = fishstan.prior("sigma", LogNormal(median=1, cv=1))
    walk = pm.GaussianRandomWalk("walk", sigma=sigma, init_dist=pm.Normal.dist(2, 1), shape=len(y))
    pm.Poisson("y", pt.exp(walk), observed=y)


def test_counts_against_dense_algebra_with_a_stated_prior_as_a_penalty():
    def deficit(log_sigma):
        steps = np.diff(np.eye(25), axis=0) / np.exp(log_sigma)
        precision, x = steps.T @ steps + np.diag(np.arange(25) == 0), np.full(25, 2.0)
        for _ in range(30):
            x += np.linalg.solve(H := precision + np.diag(np.exp(x)), COUNTS - np.exp(x) - precision @ (x - 2))
        joint = stats.poisson.logpmf(COUNTS, np.exp(x)).sum() + stats.norm.logpdf(x[0], 2, 1)
        joint += stats.norm.logpdf(np.diff(x), 0, np.exp(log_sigma)).sum() + stats.norm.logpdf(log_sigma, -1, 0.5)
        return np.linalg.slogdet(H / (2 * np.pi))[1] / 2 - joint

    best = optimize.minimize_scalar(deficit, bounds=(-3, 1), options={"xatol": 1e-8})
    found = fishstan.mle(counted, COUNTS, priors={"sigma": LogNormal(log_mean=-1, log_sd=0.5)})
    assert found.loglik == pytest.approx(-best.fun, abs=1e-4) and "sigma ~ LogNormal" in repr(found)
    assert found.estimates.loc["sigma", "estimate"] == pytest.approx(np.exp(best.x), rel=1e-3)


@pytest.mark.parametrize(("size", "width"), [(5, 1), (100, 3), (100, 40), (64, 32)])
def test_the_inverse_within_the_band(size, width):
    inside = abs(np.subtract.outer(range(size), range(size))) <= width
    matrix = np.random.default_rng(1).uniform(-1, 1, (size, size)) * inside
    matrix, pattern = matrix + matrix.T + 5 * width * np.eye(size), Pattern(sparse.csr_array(inside * 1.0))
    band = pattern.curvature(lambda x: -matrix @ x, np.linspace(0.1, 1, size))
    np.testing.assert_allclose(pattern.inverse(band), np.linalg.inv(matrix)[pattern.rows, pattern.columns], atol=1e-12)


def test_it_says_when_the_data_do_not_determine_the_estimates():
    def twice(y):
        level = pm.GaussianRandomWalk("level", sigma=0.4, init_dist=pm.Normal.dist(0, 3), shape=len(y))
        pm.Normal("y", level + pm.Normal("a") + pm.Normal("b"), 0.6, observed=y)

    with pytest.warns(fishstan.ConvergenceWarning, match="singular"):
        found = fishstan.mle(twice, Y)
    assert not found.ok and found.estimates["se"].isna().all() and "NOT CONVERGED" in repr(found)
    assert fishstan.mle(twice, Y, all_priors=True).ok


def test_a_yearly_model_with_little_process_error_is_the_observation_error_model():
    stock = fishstan.core.card.find_card("albacore_schaefer").load_data()
    near, exact = (fishstan.mle("schaefer", stock, psi=1, sigma=sigma, min_se=0) for sigma in (1e-4, 0))

    def deficit(logs):
        (K, r), P = np.exp(logs), [1.0]
        for catch in stock.catch.iloc[:-1]:
            P.append(max(P[-1] + r * P[-1] * (1 - P[-1]) - catch / K, 1e-3))
        return np.log(stock.index["cpue"] / P).var()

    best = optimize.minimize(deficit, [5.6, -1.1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-14})
    assert (near.states, exact.states) == (["P"], []) and near.loglik == pytest.approx(exact.loglik, abs=1e-3)
    for found in (near, exact):
        np.testing.assert_allclose(found.estimates.loc[["K", "r"], "estimate"], np.exp(best.x), rtol=1e-3)
