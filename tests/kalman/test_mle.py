import dataclasses
import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import fishstan
from fishstan import ConvergenceWarning, DataError

plt.switch_backend("Agg")
GROWTH = {"M": 0.6, "rho": 1, "omega": 0}
yellowfin = functools.cache(functools.partial(fishstan.mle, "yellowfin_kalman"))


@pytest.mark.parametrize(
    ("variances", "estimates", "loglik", "ends"),
    [
        ({"tau2": 46, "sigma2": 32775}, [1206.2, 289.86, 0.7851], -216.971, [1319.7, 673.9]),
        ({}, [971.89, 242.64, 1.0722], -218.114, [993.2, 443.0]),
    ],
    ids=["D1", "D2"],
)
def test_yellowfin_matches_an_independent_implementation(variances, estimates, loglik, ends):
    fit = yellowfin(**variances)
    assert fit.ok
    np.testing.assert_allclose(fit.estimates.loc[["B0", "R", "lambda"], "estimate"], estimates, rtol=1e-4)
    np.testing.assert_allclose(fit.states().loc[[1934, 1967], "filtered"], ends, rtol=1e-4)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert any("too narrow" in note for note in fit.notes) == (not variances)


def test_least_squares_matches_an_independent_implementation():
    fit = yellowfin(method="least_squares")
    np.testing.assert_allclose(
        fit.estimates.loc[["B1", "R", "lambda"], "estimate"], [1139.8, 243.66, 1.0358], rtol=1e-4
    )
    assert fit.sum_of_squares == pytest.approx(0.92195, abs=1e-5)
    table = fit.residuals()
    assert (np.log(table.observed / table.predicted) ** 2).sum() == pytest.approx(0.92195, abs=1e-5)
    assert (table.residual**2).sum() == pytest.approx(34)


def test_least_squares_gives_an_observation_with_a_huge_se_no_weight():
    stock = yellowfin().data
    se = pd.DataFrame({"cpue": np.where(stock.index.index == 1951, 1e4, 0.2)}, stock.index.index)
    changes = [{"se": se}, {"index": stock.index.drop(1951)}]
    fits = [yellowfin.__wrapped__(dataclasses.replace(stock, **change), method="least_squares") for change in changes]
    np.testing.assert_allclose(fits[0].estimates["estimate"], fits[1].estimates["estimate"], rtol=1e-5)


def test_a_known_ratio_gives_the_maximum_of_equation_10():
    fit = yellowfin(variance_ratio=0.2)
    problem = fit._problem

    def scaled(logs):
        B0, R, q = np.exp(logs)
        states = problem.states(np.array([B0, R, 0.2, q, 1.0]), np.random.default_rng(0))
        return states["error_sd"][:34] ** 2, np.mean(states["residual"][:34] ** 2)

    def minus_equation_10(logs):
        f, tau2 = scaled(logs)
        return 17 * (np.log(2 * np.pi) + 1) + np.log(f).sum() / 2 + 17 * np.log(tau2)

    best = optimize.minimize(minus_equation_10, np.log([1200, 260, 0.9]), method="Nelder-Mead", tol=1e-8)
    tau2 = scaled(best.x)[1]
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(fit.estimates["estimate"], [*np.exp(best.x), 0.2 * tau2, tau2], rtol=1e-5)


@pytest.mark.parametrize(("settings", "row", "name"), [({}, "lambda", "q"), ({"method": "least_squares"}, "B1", "B1")])
def test_standard_errors_match_the_curvature_of_the_profile(settings, row, name):
    fit = yellowfin(**settings)
    value, se = fit.estimates.loc[row]
    loglik = fit.profile(**{name: value + 0.02 * se * np.array([-1, 0, 1])})["loglik"]
    assert loglik[1] == pytest.approx(fit.loglik)
    assert (2 * loglik[1] - loglik[0] - loglik[2]) / 0.02**2 == pytest.approx(1, rel=1e-3)


def test_a_profile_point_is_the_fit_with_those_values_given():
    point = yellowfin().profile(q=[0.9], variance_ratio=[3.0]).iloc[0]
    fit = yellowfin(q=0.9, variance_ratio=3.0)
    assert point["loglik"] == pytest.approx(fit.loglik)
    assert fit.estimates.loc["lambda"].tolist() == [0.9, 0]
    assert yellowfin(sigma2=0).profile(B0=1, R=1)["loglik"][0] == -np.inf


def test_a_virgin_start_obeys_equation_4():
    fit = fishstan.mle("yellowfin_kalman", start="virgin", rho=0.8, omega=0.5)
    B0, R = fit.estimates.loc[["B0", "R"], "estimate"]
    s = np.exp(-0.6)
    assert pytest.approx(B0 * (1 - 0.8 * s) * (1 - s) / (1 - 0.4 * s)) == R
    assert fit.profile(R=R)["loglik"][0] == pytest.approx(fit.loglik)


def test_two_half_weight_copies_of_an_index_with_gaps_give_the_same_fit():
    stock = yellowfin().data
    index = stock.index.drop([1934, 1950, 1951])
    one = fishstan.mle("yellowfin_kalman", fishstan.Stock(stock.catch, index), q=1)
    copies = fishstan.Stock(stock.catch, pd.DataFrame({"a": index.cpue, "b": 3 * index.cpue}))
    two = fishstan.mle("yellowfin_kalman", copies, priors={"q[a]": 1, "q[b]": 3, "tau2[a]": 1e4, "tau2[b]": 9e4})
    np.testing.assert_allclose(two.estimates.loc[["B0", "R"]], one.estimates.loc[["B0", "R"]], rtol=1e-4)
    np.testing.assert_allclose(two.states(), one.states(), rtol=1e-5)
    assert len(two.residuals()) == 62


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_fit_does_not_depend_on_units(unit):
    stock = yellowfin().data
    other = fishstan.Stock(stock.catch * unit, stock.index / unit)
    fit = fishstan.mle("kimura_kalman", other, **GROWTH, sigma2=1000 * unit**2, tau2=5e5 / unit**2)
    np.testing.assert_allclose(
        fit.estimates.to_numpy() / [[unit], [unit], [10 / unit**2]], yellowfin().estimates, rtol=1e-4
    )


def test_state_draws_have_the_smoothed_moments():
    states, draws = yellowfin().states(), yellowfin().draw_states(3000, seed=1)
    assert np.all(np.abs(draws.mean() - states.smoothed) < 4.8 * states.smoothed_sd / np.sqrt(3000))
    assert np.all(np.abs(draws.std() / states.smoothed_sd - 1) < 4.8 / np.sqrt(6000))


def test_fits_that_the_data_do_not_determine_say_so():
    stock = yellowfin().data
    with pytest.warns(ConvergenceWarning, match="singular.*variance_ratio"):
        fit = fishstan.mle("kimura_kalman", stock, **GROWTH)
    assert fit.singular and not fit.ok and fit.estimates["se"].isna().all() and "singular" in repr(fit)
    flat = fishstan.Stock(stock.catch, stock.index * 0 + 5000)
    with pytest.warns(ConvergenceWarning):
        fit = fishstan.mle("yellowfin_kalman", flat)
    assert "not reliable" in fit.plot.biomass().get_legend().get_texts()[0].get_text().replace("\n", " ")


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("yellowfin_dd", {"method": "least_squares"}, "method"),
        ("yellowfin_kalman", {"method": "ols"}, "least_squares"),
        ("yellowfin_kalman", {"ratio": 1}, "variance_ratio"),
        ("yellowfin_kalman", {"variance_ratio": 0}, "above 0"),
        ("yellowfin_kalman", {"start": "virgin", "F0": 0.1}, "virgin"),
        ("yellowfin_kalman", {"sigma2": 0, "tau2": 0}, "exact"),
        ("yellowfin_kalman", {"M": {"dist": "LogNormal", "median": 0.6, "cv": 0.1}}, "as a number"),
        ("yellowfin_kalman", {"priors": {"B0": 10, "R": 1}, "sigma2": 0}, "zero at every starting point"),
    ],
)
def test_wrong_settings_are_named(name, settings, cause):
    with pytest.raises(DataError, match=cause):
        fishstan.mle(name, **settings)


def test_plots_draw_the_tables():
    fit, other = yellowfin(), yellowfin(method="least_squares")
    for line, result in zip(fit.plot.compare().lines, (fit, other), strict=True):
        np.testing.assert_allclose(line.get_ydata(), result.states()["filtered"])
    lines = fit.plot.profile(q=[0.9, 1.1], variance_ratio=[0.1, 1]).lines
    np.testing.assert_allclose(lines[1].get_ydata()[0], -yellowfin(q=0.9, variance_ratio=1).loglik)
    np.testing.assert_allclose(fit.plot.index().lines[0].get_ydata(), fit.residuals()["predicted"])
    np.testing.assert_allclose(fit.plot.residuals().lines[1].get_ydata(), fit.residuals()["residual"])
    plt.close("all")
