import arviz as az
import numpy as np
import pytest
from scipy import stats

from fishstan.biomass.checks import influence
from fishstan.priors import Gamma, InverseGamma, LogUniform, Normal


def test_ratios_worked_by_hand():
    priors = {
        "r": Gamma(mean=2, cv=0.5),
        "tau2": InverseGamma(shape=1.5, scale=2),
        "trend": Normal(mean=0, sd=1),
        "Q": LogUniform(lower=1e-4, upper=1e6),
    }
    table = influence.prior_against_posterior(priors, dict.fromkeys(priors, np.array([3.0, 5.0])))
    expected = [[2, 0.25], [1, np.nan], [np.nan, np.nan], [np.nan, np.nan]]
    np.testing.assert_allclose(table[["mean_ratio", "variance_ratio"]], expected)


def test_sensitivity_is_arviz_s_and_names_the_prior_to_blame():
    """The data are one observation of `learned`, at 0 with sd 0.1, and say nothing of `assumed`."""
    rng = np.random.default_rng(0)
    draws = {"learned": rng.normal(0, 101**-0.5, (4, 1000)), "assumed": rng.normal(0, 1, (4, 1000))}
    draws["derived"] = draws["assumed"] ** 2
    log_priors = {name: stats.norm.logpdf(draws[name]) for name in ("learned", "assumed")}
    log_likelihood = stats.norm.logpdf(draws["learned"], 0, 0.1)
    table = influence.sensitivity(draws, {name: x.ravel() for name, x in log_priors.items()}, log_likelihood)
    assert table["reading"].tolist() == ["insensitive", "prior dominates", "prior dominates"]
    assert table.loc["derived", "main_prior"] == "assumed"
    idata = az.from_dict({"posterior": draws, "log_prior": log_priors, "log_likelihood": {"y": log_likelihood}})
    for group in ("prior", "likelihood"):
        theirs = az.psense(idata, group=group)
        assert table[group].to_dict() == pytest.approx({name: float(theirs[name]) for name in draws}, rel=1e-3)


def test_flat_priors_have_no_pull():
    x = np.random.default_rng(0).normal(size=(2, 200))
    assert influence.sensitivity({"x": x}, {"x": np.full(400, -3.0)}, -(x**2) / 2).loc["x", "prior"] == 0
