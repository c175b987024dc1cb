"""Learning priors from many fits, and checking forecasts."""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import fishstan
from fishstan.batch import hierarchy, scores
from fishstan.priors import LogNormal, Normal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
SHORT = {"chains": 2, "draws": 400, "tune": 150, "seed": 1, "progress": False}


def exact(means, error, scale):
    """(E mu, its sd, E tau, its sd) for normal estimates of normal effects, on a grid."""
    mu, tau = np.meshgrid(np.linspace(-4, 4, 401), np.linspace(0.002, 4, 600))
    log = stats.norm.logpdf(means[:, None, None], mu, np.hypot(tau, error)).sum(axis=0) - 0.5 * (tau / 2 / scale) ** 2
    weights = special.softmax(log)
    return [f((weights * x).sum(), (weights * x**2).sum()) for x in (mu, tau) for f in (lambda a, b: a, _sd)]


def _sd(first, second):
    return np.sqrt(second - first**2)


@pytest.mark.parametrize("stocks", [8, 60])
def test_the_hierarchy_against_a_grid(stocks):
    rng = np.random.default_rng(1)
    means, variance = rng.normal([0.5, -1], np.hypot([0.8, 1.0], 0.4), (stocks, 2)), 1 / (0.4**-2 + 2.0**-2)
    draws = rng.normal(variance * means[:, None] / 0.16, variance**0.5, (stocks, 1500, 2))
    found = hierarchy.estimate(draws, stats.norm.logpdf(draws, 0, 2).sum(axis=-1), rng)
    for i in range(2):
        mu, mu_sd, tau, tau_sd = exact(means[:, i], 0.4, draws[..., i].std())
        error = np.sqrt(1 / found.ess + 1 / 1500)
        assert found.mu[:, i].mean() == pytest.approx(mu, abs=4 * mu_sd * error + 0.01 * mu_sd)  # the grid's mu is flat
        assert found.tau[:, i].mean() == pytest.approx(tau, abs=4 * tau_sd * error)


def measured(data):
    pm.Normal("x", pt.log(fishstan.prior("size", LogNormal(median=1, log_sd=3))), 0.4, observed=data[0])
    pm.Normal("y", fishstan.prior("slope", Normal(mean=0, sd=3)), 0.4, observed=data[1])


def test_from_a_batch_to_priors_with_each_fit_s_own_prior_divided_out(tmp_path):
    means = np.random.default_rng(2).normal([1, -1], 0.9, (10, 2))
    own = {str(i): {"size": LogNormal(median=0.2, log_sd=1.5)} for i in range(5)}
    data = {str(i): row for i, row in enumerate(means)}
    fishstan.fit_many(measured, data, out=tmp_path, priors_by_stock=own, workers=1, **SHORT)
    priors = fishstan.learn_priors(tmp_path).priors()
    assert (type(priors["size"]), type(priors["slope"])) == (LogNormal, Normal)
    for prior, column in zip(priors.values(), means.T, strict=True):
        mu, mu_sd, tau, tau_sd = exact(column, 0.4, np.hypot(column.std(), 0.4))
        assert prior.parameters[0] == pytest.approx(mu, abs=4 * mu_sd / 200**0.5)
        assert prior.parameters[1] == pytest.approx(np.sqrt(tau**2 + tau_sd**2 + mu_sd**2), abs=4 * tau_sd / 100**0.5)
    with pytest.raises(fishstan.DataError, match="size, slope"):
        fishstan.learn_priors(tmp_path, ["sise"])
    with pytest.raises(fishstan.DataError, match="not the folder of a batch"):
        fishstan.learn_priors(tmp_path / "fits")


@pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
def test_a_batch_whose_priors_were_too_narrow_is_warned_of():
    narrow = {"slope": Normal(mean=0, sd=0.5)}
    fits = [fishstan.fit(measured, np.array([0.0, x]), priors=narrow, **SHORT) for x in (-3, -1, 1, 3)]
    with pytest.warns(fishstan.DataWarning, match="differ in slope by more than the batch's prior"):
        fishstan.learn_priors(fits, "slope")
    with pytest.raises(fishstan.DataError, match="3 stocks at least"):
        fishstan.learn_priors(fits[:2])


YEARS = range(2000, 2018)
LAYOUT = fishstan.Stock(pd.Series(np.linspace(4, 9, 18), YEARS), pd.DataFrame({"survey": 1.0}, YEARS))
TRUTH = {"K": 200, "r": 0.3, "psi": 0.8, "sigma": 0.1, "Q": 10, "tau": 0.1}


def simulated(seed, unit=1.0):
    stock = fishstan.simulate("schaefer", LAYOUT, truth=TRUTH, seed=seed)[0]
    return dataclasses.replace(stock, catch=stock.catch * unit, name=f"stock {seed}")


@pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
def test_k_is_learned_as_a_multiple_of_the_largest_catch():
    fits = [fishstan.fit("schaefer", simulated(1, 1000.0**i), **SHORT) for i in range(4)]
    learned = fishstan.learn_priors(fits, ["K"])
    low, high = learned.priors(simulated(1, 0.001))["K"].interval()
    assert low < 0.001 * fits[0].summary().loc["K", "median"] < high < 100 * low
    with pytest.raises(fishstan.DataError, match="give the Stock"):
        learned.priors()


def test_the_crps_of_a_normal_forecast():
    z, draws = 0.7, 2 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    right = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert scores.crps(draws, 2 * z) == pytest.approx(right, abs=1e-4)


def random_walk(stock, sigma=0.1):
    P = fishstan.biomass_path(lambda P, catch: P + 1e-9 * P * (1 - P) - catch / 1e15, stock, K=1e15, sigma=sigma)
    fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(10 * P), 0.2))


@pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
@pytest.mark.parametrize(("biomass", "variance"), [("survey", 0.0), (None, 2 * 0.2**2)])
def test_the_forecasts_of_a_random_walk_have_a_formula(biomass, variance):
    stocks = [simulated(seed) for seed in range(7)] + [dataclasses.replace(simulated(8).until(2012), name="short")]
    groups, quick = {"stock 0": "cod", "stock 1": "cod"}, SHORT | {"draws": 50}
    check = fishstan.forecast_check(random_walk, stocks, biomass=biomass, groups=groups, workers=1, **quick)
    assert "follow 12 others" in check.left_out["short"] and check.table["stocks"].tolist() == [7] * 3
    for years in (1, 3, 5):
        rows, sd = check.by_stock.xs(years, level="years"), np.sqrt(0.01 * years + variance)
        true = np.array([np.log(x.index["survey"][2012 + years] / x.index["survey"][2012]) for x in stocks[:7]])
        np.testing.assert_allclose(rows["change"], true)
        np.testing.assert_allclose(rows["percentile"] / 100, stats.norm.cdf(true / sd), atol=4.5 * 0.5 / 20_000**0.5)
        assert rows["climatology"].iloc[0] == pytest.approx(scores.crps(true[2:], true[0]))
        assert check.table.loc[years, "inside_90"] == rows["percentile"].between(5, 95).mean()


def test_a_forecast_never_sees_the_years_set_aside_and_workers_change_nothing():
    stock = simulated(1)
    other = dataclasses.replace(stock, index=stock.index.mul(np.where(stock.years >= 2012, 50, 1), axis=0))
    other = dataclasses.replace(other, index=other.index.mul(np.where(stock.years == 2017, 3, 1), axis=0))
    with pytest.warns(fishstan.DataWarning, match="did not converge"):
        first, second = (
            fishstan.forecast_check("production", [x, simulated(2)], workers=workers, **SHORT | {"draws": 50}).by_stock
            for x, workers in ((stock, 1), (other, 2))
        )
    assert first[["5%", "median", "95%"]].equals(second[["5%", "median", "95%"]])
    assert second["change"].iloc[2] == pytest.approx(first["change"].iloc[2] + np.log(3))


def test_a_mistake_that_stops_every_stock_is_raised():
    with pytest.raises(fishstan.DataError, match="No stock could be forecast.*survey"):
        fishstan.forecast_check("production", [simulated(1)], biomass="ssb")


def test_a_summary_saved_from_a_spreadsheet_is_named(tmp_path):
    (tmp_path / "summary.csv").write_text("stock;file\ncod;fits/cod.nc\n")
    with pytest.raises(fishstan.DataError, match="saved from a spreadsheet"):
        fishstan.learn_priors(tmp_path, ["r"])


@pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
def test_the_forecast_at_the_last_harvest_rate_uses_no_later_catch():
    """With no process error, the path at a steady harvest rate can be worked out."""
    stock = simulated(1)
    other = dataclasses.replace(stock, catch=stock.catch.mask(stock.years >= 2012, 1.0), name="cut")
    known = {"priors": TRUTH | {"sigma": 0, "tau": LogNormal(median=0.1, cv=0.3)}}
    check = fishstan.forecast_check("schaefer", [stock, other], biomass="survey", workers=1, **known, **SHORT)
    P = [0.8]
    for catch in stock.catch.loc[:2011]:
        P.append(P[-1] + 0.3 * P[-1] * (1 - P[-1]) - catch / 200)
    first, rate = P[-1], stock.catch[2011] / (200 * P[-2])
    for _ in range(5):
        P.append(P[-1] * (1 + 0.3 * (1 - P[-1]) - rate))
    np.testing.assert_allclose(check.at_last_rate.by_stock.xs(5, level="years")["median"], np.log(P[-1] / first))
    assert check.by_stock.loc[("cut", 5), "median"] > 0 > check.by_stock.loc[("stock 1", 5), "median"]


@pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
def test_a_forecast_takes_priors_as_keywords_and_refuses_continuous_time_by_name():
    life = {"M": 0.3, "rho": 0.8, "omega": 0.5}
    check = fishstan.forecast_check("delay_difference", [simulated(1)], **life, **SHORT | {"draws": 20})
    assert not check.left_out and np.isfinite(check.table["crps"]).all()
    with pytest.raises(fishstan.DataError, match="needs a yearly model"):
        fishstan.forecast_check("continuous", [simulated(1)])
