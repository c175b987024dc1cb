"""A look at the data and the priors before any fit, and ArviZ's view of the priors after one."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import fishstan
from fishstan.core.card import find_card
from fishstan.priors import Fixed, LogNormal, LogUniform

ALBACORE = find_card("albacore_schaefer").load_data()


def test_a_stock_shows_its_catches_indices_and_covariates():
    years = range(2000, 2004)
    stock = fishstan.Stock(pd.Series([1.0, 2, 3, 4], years), covariates=pd.DataFrame({"$sst": [0.0, 1, -1, 2]}, years))
    catch, index, covariate = stock.plot()
    assert [bar.get_height() for bar in catch.patches] == [1, 2, 3, 4] and index.get_title(
        "left"
    ) == "There is no index"
    assert list(covariate.lines[0].get_ydata()) == [0, 1, -1, 2] and covariate.get_ylabel() == r"\$sst"
    assert list(ALBACORE.plot()[1].lines[0].get_ydata()) == list(ALBACORE.index["cpue"])


def test_a_prior_draws_its_density():
    x, y = LogNormal(median=0.3, log_sd=0.5).plot().lines[0].get_data()
    np.testing.assert_allclose(y, stats.lognorm(0.5, scale=0.3).pdf(x))
    wide = LogUniform(range=(1e-3, 1e3)).plot()
    assert wide.get_xscale() == "log" and wide.lines[0].get_ydata() == pytest.approx(1 / np.log(1e6))
    assert list(Fixed(2).plot().lines[0].get_xdata()) == [2, 2]


def test_the_prior_predictive_of_a_biomass_model():
    before = fishstan.prior_predictive("schaefer", ALBACORE, priors={"P[1980]": LogNormal(median=0.5, cv=1)}, seed=1)
    prior, index = before.idata["prior"], before.idata["prior_predictive"]["index"]
    MSY = stats.lognorm(np.hypot(0.5, np.log(2) ** 0.5), scale=0.2 * 8 * ALBACORE.catch.max() / 4)
    assert stats.kstest(prior["MSY"].values.ravel(), MSY.cdf).pvalue > 1e-5
    errors = np.log(index[..., 5].values / (prior["Q"][..., 0] * prior["P"][..., 5]).values)
    assert stats.kstest((errors / np.sqrt(0.01 + prior["tau2"][..., 0].values)).ravel(), "norm").pvalue > 1e-5
    collapsed = (prior["P"] < 0.002).any("year").mean().item()
    assert before.plot()[0].get_title("left") == f"The stock collapses in {collapsed:.0%} of draws"
    assert "no account of status priors" in repr(before) and "MSY" in before.summary().index


@pytest.mark.parametrize("name", ["yellowfin_dd", "yellowfin_kalman", "coho_salmon"])
def test_every_family_has_a_prior_predictive(name):
    before = fishstan.prior_predictive(name, draws=40, seed=1)
    (observed,) = before.idata["observed_data"].data_vars.values()
    assert before.idata["prior_predictive"][observed.name].shape == (1, 40, *observed.shape)
    assert np.ravel(before.plot())[-1].lines and np.isfinite(before.summary()["median"]).all()


def test_a_model_that_cannot_be_drawn_from_says_so():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mean"), observed=[1.0])
    with pytest.raises(fishstan.DataError, match="no prior predictive.*flat prior"):
        fishstan.prior_predictive(model)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("name", ["albacore_schaefer", "yellowfin_dd", "yellowfin_kalman"])
def test_arviz_sets_the_prior_beside_the_posterior(zoo_fit, name):
    idata = zoo_fit(name).idata
    assert list(idata["prior"]) == list(idata["posterior"])
    assert az.plot_prior_posterior(idata, var_names=["K", "q"]) is not None
    assert (az.psense_summary(idata, var_names=["K", "q"])[["prior", "likelihood"]] > 0).all(axis=None)


def test_the_log_prior_is_that_of_the_parameters(zoo_fit):
    idata = zoo_fit("albacore_schaefer").idata
    assert list(idata["log_prior"]) == ["K", "r", "Q", "sigma2", "tau2"]
    expected = stats.invgamma(3.785518, scale=0.010223).logpdf(idata["posterior"]["sigma2"])
    np.testing.assert_allclose(idata["log_prior"]["sigma2"], expected)
