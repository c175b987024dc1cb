"""The benchmark's Gompertz model, on which `pm.sample` diverges and so is no reference. It is linear in its logs, so a
Kalman filter and importance sampling give its posterior with no Markov chain. Under some seeds fishstan's own fit
falls short of the convergence rule, and says so. Its means must be right within its errors all the same."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import fishstan
from benchmarks.plain_models import gompertz


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
def test_the_posterior_is_that_of_importance_sampling():
    with pm.Model() as model:
        gompertz(np.random.default_rng(1))
    y, rng, size = np.log(model.rvs_to_values[model["counts"]].data), np.random.default_rng(0), 2_000_000
    b, (sigma, tau), t = rng.uniform(-1, 1, size), rng.uniform(0, 0.7, (2, size)), rng.standard_t(4, size)
    a = y.mean() * (1 - b) + 0.08 * t
    log_weight = stats.norm(0, 3).logpdf(a) - stats.t(4).logpdf(t) - (sigma**2 + tau**2) / (2 * 0.5**2)
    mean, variance = 5.0, 4.0
    for seen in y:
        total = variance + tau**2
        log_weight -= (np.log(total) + (seen - mean) ** 2 / total) / 2
        mean, variance = a + b * (mean + variance / total * (seen - mean)), b**2 * variance * tau**2 / total + sigma**2
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    fit = fishstan.fit(model, seed=1, progress=False)
    table = fit.summary(["a", "b", "sigma", "tau"])
    errors = table["sd"] * np.sqrt(1 / table["ess_bulk"] + weight @ weight)
    gaps = abs(table["mean"] - np.array([a, b, sigma, tau]) @ weight) / errors
    print(f"\ngompertz: the largest gap is {gaps.max():.1f} Monte Carlo errors")
    assert weight @ weight < 1e-3 and gaps.max() < 4
