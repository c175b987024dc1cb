"""What a rule is told, and what it sets, in a projection in continuous time."""

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan.priors import LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
SHORT = {"seed": 1, "chains": 2, "draws": 100, "tune": 100, "cores": 1, "progress": False}
PRIORS = {"K": 250, "r": LogNormal(median=0.4, cv=0.3), "m": 2, "psi": 0.5, "F0": 0.2, "Q": 60, "tau": 0.1}
PRIORS |= {"sigma": 0.05, "sigma_F": 0.2, "sigma_catch": 0.1}


def fitted(*more_records):
    """To albacore's last years, which end with a catch of 25.3 in 1989."""
    albacore = fishstan.dataset("albacore_schaefer")
    records = albacore.records.query("time >= 1982").drop(columns=["se", "sd_factor"])
    table = pd.DataFrame([*records.itertuples(index=False), *more_records], columns=records.columns)
    return fishstan.fit("continuous", fishstan.read_stock(table), priors=PRIORS, step=0.25, **SHORT)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def last_catch(fit, **period):
    told = []
    fit.project(rule=lambda stock: told.append(stock.last_catch) or 0, years=1, **period)
    return told[0]


@pytest.mark.parametrize(
    ("period", "right"),
    [
        ({}, 25.3),
        ({"year": 1991, "interim": 5}, 5),
        ({"year": 1991, "interim": 0}, 0),
        ({"year": 1990, "month": 7, "interim": 5}, 25.3 / 2 + 5),
    ],
)
def test_the_last_catch_is_that_of_the_twelve_months_before_management(fit, period, right):
    np.testing.assert_allclose(last_catch(fit, **period), right, rtol=1e-6)


def test_a_rule_that_repeats_the_last_catch_repeats_the_interim(fit):
    catches = fit.project(rule=lambda stock: stock.last_catch, interim=5, year=1991, years=2).catches()
    np.testing.assert_allclose(catches, 5, rtol=1e-6)


def test_of_a_longer_wait_only_the_last_year_counts(fit):
    """At a steady F a stock that is growing gives a little more in the second year than in the first."""
    assert 5 < np.median(last_catch(fit, year=1992, interim=10)) < 6
    unstated = last_catch(fit, year=1991)
    assert np.median(unstated) == pytest.approx(fit.project(F="status_quo", years=1).catches().iloc[0, 0], rel=0.03)
    assert unstated.std() > 1


def test_part_of_a_years_catch_is_counted_with_the_interim():
    fit = fitted(("catch", "catch", 1990.0, 0.5, 11.0))
    np.testing.assert_allclose(last_catch(fit, interim=7), 18, rtol=1e-6)


def test_an_interim_below_what_the_fit_has_already_taken_is_said():
    fit = fitted(("cpue", "index", 1990.75, 0.0, 21.0))
    with pytest.warns(
        fishstan.DataWarning, match="has taken more than the interim catch by the last index, at 1990.75"
    ):
        np.testing.assert_allclose(last_catch(fit, interim=2), 2)


@pytest.mark.parametrize("period", [{}, {"year": 1991}, {"year": 1991, "interim": 20}, {"year": 1991, "interim": 0}])
def test_a_projection_and_the_advice_have_one_ices_rule(fit, period):
    settings = {"F_percentile": 10, "biomass_percentile": 35, "trigger": 1.5} | period
    advice = fit.ices_advice(**settings)
    np.testing.assert_allclose(fit.project(rule="ices", years=1, **settings)._paths[0].F, advice.F, rtol=1e-12)
    assert 0 < advice.F < 0.95 * fit.ices_advice(**settings | {"F_percentile": 50}).F
