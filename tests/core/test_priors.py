import tomllib

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from fishstan import DataError
from fishstan.priors import (
    Beta,
    Fixed,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    LogUniform,
    Normal,
    Uniform,
    as_prior,
)

EACH = [
    (LogNormal(median=0.3, cv=0.5), stats.lognorm(np.sqrt(np.log(1.25)), scale=0.3)),
    (LogNormal(log_mean=-1, log_sd=0.4), stats.lognorm(0.4, scale=np.exp(-1))),
    (Normal(mean=2, cv=0.5, lower=0), stats.truncnorm(-2, np.inf, 2, 1)),
    (HalfNormal(sd=0.3), stats.halfnorm(scale=0.3)),
    (Gamma(mean=6, sd=3), stats.gamma(4, scale=1.5)),
    (InverseGamma(mean=250000, sd=250000), stats.invgamma(3, scale=500000)),
    (Beta(mean=0.6, sd=0.8 / 20**0.5, lower=0.2, upper=1), stats.beta(2, 2, 0.2, 0.8)),
    (Uniform(range=(1, 3)), stats.uniform(1, 2)),
    (LogUniform(lower=10, upper=1e4), stats.loguniform(10, 1e4)),
]


@pytest.mark.parametrize(("prior", "law"), EACH, ids=[prior.statement for prior, _ in EACH])
def test_a_prior_is_the_distribution_it_states(prior, law):
    shares = np.array([0.025, 0.3, 0.975])
    np.testing.assert_allclose(prior.quantile(shares), law.ppf(shares), rtol=1e-9)
    assert integrate.quad(lambda x: np.exp(prior.logpdf(x)), *prior.interval())[0] == pytest.approx(0.95)
    assert as_prior("x", tomllib.loads(tomli_w.dumps(prior.to_dict()))) == prior


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sampled_from([LogNormal, Normal, Gamma, InverseGamma, Beta]), st.floats(0.01, 0.3), st.floats(1.1, 3))
def test_two_quantiles_are_met(family, low, ratio):
    prior = family(quantiles={0.1: low, 0.8: low * ratio})
    np.testing.assert_allclose(prior.quantile(np.array([0.1, 0.8])), [low, low * ratio], rtol=1e-6)
    assert family(range=(low, low * ratio)).interval() == pytest.approx((low, low * ratio), rel=1e-6)
    assert as_prior("x", tomllib.loads(tomli_w.dumps(prior.to_dict()))) == prior


def test_the_albacore_variance_priors_are_the_papers_quantiles_of_cv():
    assert InverseGamma(quantiles={0.1: 0.04**2, 0.9: 0.08**2}).parameters == pytest.approx(
        (3.785518, 0.010223), rel=0.01
    )


def test_a_prior_prints_its_95_percent_range():
    assert repr(LogNormal(median=0.3, cv=0.5)) == "LogNormal(median=0.3, cv=0.5)  95%: 0.119 to 0.757"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: LogNormal(0.3, 0.5), "by keyword"),
        (lambda: LogNormal(median=0.3, sd=0.5), "median=, cv="),
        (lambda: LogNormal(median=0.3, cv=0.5, log_sd=1), "by keyword"),
        (lambda: LogNormal(median=-1, cv=0.5), "positive median"),
        (lambda: LogNormal(median=float("nan"), cv=0.5), "finite"),
        (lambda: LogNormal(median="3", cv=0.5), "finite"),
        (lambda: LogNormal(range=(3, 1)), "rising"),
        (lambda: LogNormal(range=(0, 1)), "positive values only"),
        (lambda: LogNormal(quantiles={10: 1, 90: 2}), "between 0 and 1"),
        (lambda: LogNormal(range=3), "two values"),
        (lambda: Uniform(lower=2, upper=1), "below upper"),
        (lambda: LogUniform(lower=0, upper=1), "positive lower"),
        (lambda: Beta(mean=0.5, sd=0.6), "cannot have"),
        (lambda: Fixed(True), "finite"),
        (lambda: as_prior("r", (0.3, 0.5)), "prior on r"),
        (lambda: as_prior("r", {"dist": "lognormal"}), "Did you mean 'LogNormal'"),
    ],
)
def test_a_misstated_prior_says_why(make, words):
    with pytest.raises(DataError, match=words):
        make()
