"""Priors from life history, and priors that are correlated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan.engine.density import Density
from fishstan.priors import Beta, LogNormal, Normal, resilience, shape

SMALL = {"Linf": 80, "b": 3.04, "L50": 35, "max_age": 12, "M": 0.25, "h": 0.7, "k": 0.2, "t0": -0.5}
LARGE = SMALL | {"Linf": 190, "b": 2.98, "L50": 105, "max_age": 15, "M": 0.35, "h": 0.8}
UNSURE = SMALL | {"M": LogNormal(median=0.25, cv=0.2), "h": Beta(mean=0.7, sd=0.08, lower=0.2, upper=1)}
STOCK = fishstan.Stock(pd.Series(5.0, range(2001, 2007)), pd.DataFrame({"cpue": [9, 8, 8, 7, 6, 6]}, range(2001, 2007)))


@pytest.mark.parametrize(
    ("fish", "rate", "curve"),
    [
        (SMALL, 0.38079, [0.1908, 0.962, 0.3607]),
        (SMALL | {"Lc": 25}, 0.38079, [0.1639, 1.069, 0.3801]),
        (LARGE, 0.47128, [0.2355, 0.606, 0.2804]),
    ],
)
def test_against_spmpriors(fish, rate, curve):
    """r, m and Bmsy/K are from SPMpriors 1.0.4, whose grids are good to 1%."""
    row = fishstan.life_history(**fish, draws=100).draws.iloc[0]
    assert row["growth_rate"] == pytest.approx(rate, abs=1e-5)
    assert row[["r", "m", "Bmsy_K"]].tolist() == pytest.approx(curve, rel=0.01)


@pytest.mark.parametrize(("recruitment", "compensation"), [("beverton_holt", 2.8 / 0.3), ("ricker", 3.5**1.25)])
@pytest.mark.filterwarnings("ignore:.*no peak")
def test_a_fish_that_spawns_once(recruitment, compensation):
    """At age 0 it has no length, and it dies after age 1."""
    fish = SMALL | {"t0": 0, "max_age": 1, "L50": 14, "recruitment": recruitment}
    row = fishstan.life_history(**fish, draws=100).draws.iloc[0]
    assert (row["growth_rate"], row["generation_time"]) == pytest.approx((np.log(compensation), 1))


def test_ricker_s_equilibrium_returns_to_its_curve():
    from fishstan.biomass.life.ages import Ages

    ages = Ages({name: np.array([[float(x)]]) for name, x in (SMALL | {"Lc": 35}).items()}, 12, ricker=True)
    alive = np.exp(-np.append(0, (0.25 + 0.3 * ages.selected[0]).cumsum()[:-1]))
    recruits = ages.equilibrium(0.3)[1].item() / (alive * ages.weight * ages.selected).sum()
    spawners = recruits * (alive * ages.eggs).sum() / ages.unfished.item()
    assert recruits == pytest.approx(spawners * 3.5 ** (1.25 * (1 - spawners)))


def test_the_correlation_of_r_and_m_reaches_the_model():
    life = fishstan.life_history(**UNSURE)
    logs = np.log(life.draws[["r", "m"]])
    prior = fishstan.prior_predictive("production", STOCK, priors=life.priors, draws=4000, seed=1).idata["prior"]
    drawn, rho = np.log([prior[name].to_numpy().ravel() for name in ("r", "m")]), logs.corr().iloc[0, 1]
    assert abs(rho) > 0.2 and np.corrcoef(drawn)[0, 1] == pytest.approx(rho, abs=4 * (1 - rho**2) / np.sqrt(4000))
    np.testing.assert_allclose(drawn.std(axis=1), logs.std(), rtol=4 / np.sqrt(8000))
    assert life.euler_lotka["Fmsy"].quantile(0.5) == pytest.approx(stats.gmean(life.draws["growth_rate"]) / 2, 1e-3)


def test_correlated_priors_are_one_multivariate_lognormal(tmp_path):
    def three():
        for name, median, sd in zip("abc", (1, 2, 3), (0.2, 0.5, 1), strict=True):
            fishstan.prior(name, LogNormal(median=median, log_sd=sd))

    priors = {"correlation[a,b]": 0.5, "correlation[c, a]": -0.3}
    found, x = Density(fishstan.build(three, priors=priors)), np.array([0.3, 0.1, 2.0])
    covariance = np.array([[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]]) * np.outer(*[[0.2, 0.5, 1]] * 2)
    assert found.logp.total(x) == pytest.approx(stats.multivariate_normal.logpdf(x, np.log([1, 2, 3]), covariance))
    with pytest.raises(fishstan.DataError, match="cannot all be true"):
        fishstan.build(three, priors=dict.fromkeys(priors, 0.9))
    with pytest.raises(fishstan.DataError, match="needs lognormal priors, and that on b is Fixed"):
        fishstan.build(three, priors=priors | {"b": 2})


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
def test_the_correlation_is_printed_saved_and_refitted(tmp_path):
    priors = fishstan.life_history(**UNSURE).priors
    fishstan.fit("pella_tomlinson", STOCK, priors=priors, draws=50, seed=1, progress=False).save(tmp_path / "fit.nc")
    peel = fishstan.load(tmp_path / "fit.nc")._narrowed_fit(STOCK.until(2005), progress=False)
    assert peel.priors.loc["correlation[r,m]", "2.5%"] == priors["correlation[r,m]"]


def test_classes():
    assert resilience("Very low")["Fmsy"].interval() == pytest.approx((0.0075, 0.05))
    law = shape("gadiformes")["m"]._scipy(stats)
    assert (law.mean(), law.std()) == pytest.approx((1.729, 0.937))
    assert law.expect(lambda m: m ** (-1 / (m - 1))) == pytest.approx(0.448, abs=0.002)
    with pytest.raises(fishstan.DataError, match="Clupeiformes"):
        shape("herring")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"h": Normal(mean=0.7, sd=0.1)}, "between 0.2 and 1"),
        ({"h": 1}, "between 0.2 and 1"),
        ({"L50": 350}, "same unit"),
        ({"M": 25}, "percentage"),
        ({}, "no spread"),
        ({"t0": 0, "max_age": 1, "L50": 14, "M": UNSURE["M"]}, "no peak"),
    ],
)
@pytest.mark.filterwarnings("ignore::fishstan.DataWarning")
def test_bad_input_is_named(change, words):
    with pytest.raises(fishstan.DataError, match=words):
        print(fishstan.life_history(**SMALL | change, draws=100).priors)


def test_a_prior_on_fmsy_is_not_called_the_growth_rate():
    priors = fishstan.priors.resilience("medium") | {"sigma2": 0.003}
    meanings = fishstan.fit("production", fishstan.dataset("albacore_schaefer"), priors=priors, seed=1).priors[
        "meaning"
    ]
    assert meanings["Fmsy"] == "sets r: intrinsic growth rate" and meanings["K"] == "carrying capacity"
    assert meanings["sigma2"] == "sets sigma: sd of the process error"


COD = {"Linf": 80, "k": 0.2, "t0": -0.5, "L50": 35, "max_age": 12, "M": LogNormal(median=0.25, cv=0.2), "h": 0.7}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"k": 0.05}, "never mature.* at age 11, and max_age is 12"),
        ({"max_age": 2}, "never mature.* at age 2.38"),
        ({"t0": 15}, "never mature"),
        ({"Lc": 78}, "never caught"),
        ({"t0": -5}, "mature at birth"),
        ({"b": 0.01}, "near 3"),
    ],
)
def test_impossible_biology_is_refused(change, words):
    with pytest.raises(fishstan.DataError, match=words):
        fishstan.life_history(**COD | change, draws=100)


@pytest.mark.parametrize(
    ("change", "words"), [({"max_age": 4}, "37% of unfished fish"), ({"M": 2.5}, "live to mature")]
)
def test_a_mortality_at_odds_with_the_ages_is_warned_of(change, words):
    with pytest.warns(fishstan.DataWarning, match=words):
        fishstan.life_history(**COD | change, draws=100)


def test_draws_in_which_the_fish_never_mature_are_left_out():
    slowest = -np.log(1 - 35 / 80) / (0.8 * 12 + 0.5)
    with pytest.warns(fishstan.DataWarning, match="hardly live to mature"):
        life = fishstan.life_history(**COD | {"k": LogNormal(median=0.1, log_sd=0.5)}, draws=1000)
    assert life.draws["generation_time"].isna().mean() == pytest.approx(
        stats.norm.cdf(np.log(slowest / 0.1) / 0.5), abs=0.001
    )


@pytest.mark.parametrize(
    ("today", "then"),
    [
        ("Scombriformes", "Perciformes"),
        ("carangiformes", "Perciformes"),
        ("Eupercaria/misc", "Perciformes"),
        ("Perciformes/Scorpaenoidei", "Scorpaeniformes"),
        ("Perciformes/Serranoidei", "Perciformes"),
        ("Salmoniformes", "other"),
    ],
)
def test_todays_orders_take_the_prior_of_their_order_in_2012(today, then):
    assert shape(today) == shape(then)


def test_an_unknown_order_is_not_guessed_from_its_spelling():
    with pytest.raises(fishstan.DataError, match="orders of 2012") as caught:
        shape("Synbranchiformes")
    assert "Did you mean" not in str(caught.value)
