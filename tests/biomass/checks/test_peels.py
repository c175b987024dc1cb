"""What each peel drops, where the indices and the catches end in different years."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan.biomass import results
from fishstan.biomass.checks import checklist
from fishstan.priors import LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
CASES = Path(__file__).parents[2] / "cases" / "rules"
SHORT = {"draws": 50, "tune": 100, "chains": 2, "seed": 1, "cores": 1, "progress": False}
KNOWN = {"K": 12_000, "r": 0.35, "m": 2, "Q": 100, "tau": 0.2, "sigma": 0}
KNOWN |= {"psi": LogNormal(median=0.95, log_sd=1e-7)}


def survey_alone(name):
    stock = fishstan.read_stock(CASES / f"{name}.csv")
    return fishstan.Stock(stock.catch, stock.index[["survey"]])


@pytest.fixture
def refitted(monkeypatch):
    """For each refit that is made, the years of its last catch and its last survey."""
    made = []
    run = results.run

    def recorded(card, stock, *arguments, **keywords):
        made.append((stock.years[-1], stock.index["survey"].last_valid_index()))
        return run(card, stock, *arguments, **keywords)

    monkeypatch.setattr(results, "run", recorded)
    return made


@pytest.mark.parametrize("time", [0.0, 0.5])
def test_each_peel_loses_one_survey_when_the_last_follows_the_catches(refitted, time):
    stock = survey_alone("survey_after_last_catch")
    fit = fishstan.fit("production", stock, priors=KNOWN, time_of_year={"survey": time}, **SHORT)
    forecasts = fit.hindcast(2, by_year=True, cores=1).loc["survey"]
    assert refitted == [(2020, 2020), (2019, 2019)]
    assert forecasts["observed"].to_dict() == {2020: 34.6, 2021: 31.4}
    assert forecasts["naive"].to_dict() == {2020: 28.1, 2021: 34.6}

    P = [0.95]
    for catch in stock.catch:
        P.append(P[-1] + 0.35 * P[-1] * (1 - P[-1]) - catch / 12_000)
    right = [100 * ((1 - time) * P[-2] + time * P[-1]), 100 * P[-1]]  # with no catch, 2021 is seen at its start
    np.testing.assert_allclose(forecasts["forecast"], right, rtol=1e-4)
    assert fit.retrospective(2, cores=1).table["last_year"].tolist() == [2020, 2019]


def test_a_survey_after_the_catches_is_forecast_without_that_years_covariate():
    stock = survey_alone("survey_after_last_catch")
    stock = dataclasses.replace(stock, covariates=np.sin(stock.catch).to_frame("sst"))
    priors = KNOWN | {"effect": 0.05}
    fit = fishstan.fit("production", stock, priors=priors, productivity="sst", time_of_year=0.5, **SHORT)
    forecast = fit.hindcast(1, by_year=True, cores=1).loc[("survey", 2021), "forecast"]
    assert forecast == pytest.approx(100 * fit.biomass(relative=True).loc[2021, "median"], rel=1e-4)


def test_a_continuous_fit_is_peeled_in_the_same_way(refitted):
    whole = survey_alone("survey_after_last_catch")
    stock = fishstan.Stock(whole.catch.loc[2014:], whole.index.loc[2014:])
    priors = KNOWN | {"psi": 0.33, "F0": 0.25, "sigma": 0.05, "sigma_F": 0.2, "sigma_catch": 0.1}
    fit = fishstan.fit("continuous", stock, priors=priors, step=0.5, **SHORT)
    assert fit.hindcast(1, by_year=True, cores=1).index.tolist() == [("survey", 2021)]
    assert refitted == [(2020, 2020)]


def test_peels_that_drop_no_index_are_no_pass():
    stock = survey_alone("survey_after_last_catch").until(2020)
    stock = dataclasses.replace(stock, index=stock.index.loc[:2018], se=None)
    fit = fishstan.fit("production", stock, priors=KNOWN, **SHORT)
    found = fit.retrospective(3, cores=1)
    assert "No index is dropped by 2 of the 3 peels" in repr(found)
    sound = dataclasses.replace(found, paths=found.paths.assign(converged=True, cautions=""))
    assert checklist.retrospective(sound)[0] == "warn"
    assert checklist.retrospective(dataclasses.replace(sound, idle=1))[0] == "pass"


def test_an_index_that_cannot_be_left_out_is_named():
    stock = survey_alone("triennial")
    stock = fishstan.Stock(stock.catch, stock.index.assign(once=pd.Series({2010: 40.0})))
    table = fishstan.fit("production", stock, priors=KNOWN, **SHORT).leave_one_index_out(cores=1)
    result, finding = checklist.leave_one_index_out(table.assign(converged=True, cautions=""))
    assert result == "warn"
    assert finding.endswith("too short to be fitted without survey.")
