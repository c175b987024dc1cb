"""Rules and loops on indices with gaps, indices that have ended, and fisheries that are closed."""

import dataclasses
import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan import DataError, DataWarning, procedure
from fishstan.biomass.loop import simulation
from fishstan.priors import LogNormal

pytestmark = pytest.mark.filterwarnings("error::fishstan.DataWarning", "ignore::fishstan.ConvergenceWarning")
CASES = Path(__file__).parents[2] / "cases" / "rules"
PRIORS = {"K": LogNormal(median=12_000, cv=0.3), "r": LogNormal(median=0.35, cv=0.3), "m": 2}
PRIORS |= {"psi": 0.95, "sigma": 0.05, "tau": 0.2}
FEW = {"years": 12, "futures": 4, "workers": 1}
OF_TRENDS = [procedure("two_over_three"), procedure("rb"), procedure("rfb", f=1), procedure("index_ratio")]
OF_AN_INDEX = [*OF_TRENDS, procedure("chr", H=10), procedure("index_slope"), procedure("index_target")]


def case(name):
    with warnings.catch_warnings(action="ignore"):  # the reader remarks on a survey after the last catch
        return fishstan.read_stock(CASES / f"{name}.csv")


def surveyed(values, catch=100.0):
    """Catches from 2001 to 2020, and a survey of {year: value}."""
    return fishstan.Stock(pd.Series(catch, range(2001, 2021)), pd.DataFrame({"survey": values}))


@pytest.fixture(scope="module")
def fitted(short_fit):
    return lambda stock: short_fit("production", stock, priors=PRIORS, cores=1)


@pytest.fixture(scope="module")
def fit_of(fitted):
    return functools.cache(lambda name: fitted(case(name)))


def test_index_slope_starts_from_the_last_advice_if_that_is_given(fit_of):
    stock = case("survey_after_last_catch")
    assert procedure("index_slope").advice(stock, 700) == pytest.approx(699.5, abs=0.05)
    assert procedure("index_slope").advice(stock) == pytest.approx(650.13, abs=0.005)
    loop = fit_of("survey_after_last_catch").closed_loop("index_slope", lag=0, last_advice=700, **FEW)
    np.testing.assert_allclose(loop.data["advice"][0, :, 0], 699.5, atol=0.05)


@pytest.mark.parametrize(
    "rule", [procedure("index_ratio"), procedure("index_target"), procedure("index_slope", start=1)]
)
def test_what_is_given_and_not_used_is_said(rule):
    with pytest.warns(DataWarning, match="is not used"):
        rule.advice(case("survey_after_last_catch"), 700)


@pytest.mark.parametrize(
    ("values", "ratio"),
    [
        ({2012: 20, 2014: 16, 2016: 12, 2018: 10, 2020: 11}, 1.0),
        ({2014: 20, 2017: 10, 2020: 11}, 1.1),
        ({2014: 50, 2015: 50, 2016: 12, 2018: 8, 2019: 8, 2020: 10}, 0.9),
        ({2014: 50, 2015: 12, 2016: 10, 2017: 8, 2019: 11}, 1.1),
    ],
)
def test_the_ratio_counts_calendar_years(values, ratio):
    plain = {"multiplier": 1, "trigger": 1}
    for rule in (procedure("two_over_three"), procedure("rb", **plain), procedure("rfb", f=1, **plain), OF_TRENDS[-1]):
        assert rule.advice(surveyed(values)) == pytest.approx(100 * ratio)


def test_so_do_the_slope_and_the_target():
    stock = surveyed({2008: 90, 2010: 90, 2012: 20, 2014: 16, 2016: 12, 2018: 10, 2020: 11})
    assert procedure("index_slope").advice(stock, 100) == pytest.approx(100 * (1 + 0.4 * np.log(11 / 12) / 4))
    assert procedure("index_target").advice(stock) == pytest.approx(50 * (11 / 13.8 / 0.8) ** 2)


@pytest.mark.parametrize(("rule", "years"), [("rb", "2016 to 2018"), ("index_slope", "2016 to 2020")])
def test_years_with_too_few_values_are_named(rule, years):
    with pytest.raises(DataError, match=f"of survey from {years}"):
        procedure(rule).advice(surveyed(dict.fromkeys([2002, 2005, 2010, 2015, 2020], 10)))


@pytest.mark.parametrize(("interval", "buffered"), [(None, [0, 4, 8]), (1, [0, 3, 6, 9]), (3, [0, 3, 6, 9])])
def test_two_over_three_is_biennial_and_buffers_at_most_once_in_three_years(fit_of, interval, buffered):
    fit = fit_of("survey_after_last_catch")
    loop = fit.closed_loop(procedure("two_over_three", buffer=True), interval=interval, **FEW)
    survey = pd.concat([fit.data.index["survey"].loc[:2020], loop.data["index"][0, 0, :, 0].to_series()])
    advice, right = 690, []
    for step, year in enumerate(range(2021, 2033)):
        if step % (interval or 2) == 0:
            ratio = survey.loc[year - 3 : year - 2].mean() / survey.loc[year - 6 : year - 4].mean()
            advice *= np.clip(ratio, 0.8, 1.2) * (0.8 if step in buffered else 1)
        right.append(advice)
    np.testing.assert_allclose(loop.data["advice"][0, 0], right)


@pytest.mark.parametrize("rule", OF_AN_INDEX, ids=repr)
def test_a_rule_refuses_an_index_that_ended_long_ago_and_doubts_one_that_is_overdue(fit_of, rule):
    with pytest.raises(DataError, match="survey, which ended in 2008, 12 years before"):
        rule.advice(case("stale_index"))
    with pytest.raises(DataError, match="survey, which ended in 2008, 12 years before"):
        fit_of("stale_index").closed_loop(rule, **FEW)
    with pytest.warns(DataWarning, match="ended in 2018, 2 years before"):
        rule.advice(surveyed(dict.fromkeys(range(2010, 2019), 10)))
    rule.advice(surveyed(dict.fromkeys(range(2009, 2019, 3), 10)))  # not due until 2021, so there is no warning


def test_a_loop_that_restarts_an_index_says_so_wherever_it_is_shown(fit_of, tmp_path):
    with pytest.warns(DataWarning, match="restarts survey, last observed in 2008"):
        fit_of("stale_index").closed_loop(500, **FEW).save(tmp_path / "loop.nc")
    loop = fishstan.load(tmp_path / "loop.nc")
    assert "restarts survey" in repr(loop)
    assert "restarts survey" in loop.plot.tradeoff()[0].figure.get_suptitle()
    with pytest.warns(DataWarning, match="sees no index after 2008"):
        procedure(lambda data: 5).advice(case("stale_index"))


def observed_years(loop, series):
    return loop.data["index"].sel(series=series)[0, 0].to_series().dropna().index.tolist()


def test_a_loop_keeps_a_surveys_spacing(fit_of):
    loop = fit_of("triennial").closed_loop("two_over_three", **FEW)
    assert observed_years(loop, "survey") == [2023, 2026, 2029, 2032]
    assert "survey goes on every 3 years, from 2023" in repr(loop)
    assert "give interval=3" in repr(loop)
    survey = loop.seen("two_over_three", 0, 2029).index["survey"]
    advice = loop.data["advice"][0, 0].to_series()
    assert advice[2029] == pytest.approx(advice[2028] * np.clip(survey[2026] / survey[2023], 0.8, 1.2))
    other = fit_of("triennial").closed_loop(500, indices={"survey": 1}, **FEW)
    assert observed_years(other, "survey") == list(range(2021, 2033))


def test_each_index_keeps_its_own_spacing_and_phase_and_can_be_refitted(fitted):
    stock = case("survey_after_last_catch").until(2020)
    survey, years = stock.index["survey"], stock.index.index
    index = {"odd": survey[years % 2 == 1], "rare": survey[years % 4 == 1], "missed": survey.drop(2019)}
    fit = fitted(dataclasses.replace(stock, index=pd.DataFrame(index), se=None))
    loop = fit.closed_loop(procedure("assess", interval=4), years=9, futures=1, workers=1)
    assert observed_years(loop, "odd") == [2021, 2023, 2025, 2027, 2029]
    assert observed_years(loop, "rare") == [2021, 2025, 2029]
    assert observed_years(loop, "missed") == list(range(2021, 2030))
    assert loop.refits()["B"].notna().sum() == 3


@pytest.mark.parametrize("rule", OF_TRENDS, ids=repr)
def test_after_a_closure_a_rule_asks_for_the_last_advice(fit_of, rule):
    fit = fit_of("closed_last_year")
    for attempt in (lambda: rule.advice(fit.data), lambda: fit.closed_loop(rule, **FEW)):
        with pytest.raises(DataError, match="nothing was caught in 2020.*Give last_advice"):
            attempt()
    assert (fit.closed_loop(rule, last_advice=300, **FEW).data["advice"] > 0).all()
    with pytest.warns(DataWarning, match="cannot reopen"):
        fit.closed_loop(rule, last_advice=0, **FEW)


@pytest.mark.parametrize(("name", "right"), [("index_slope", 60), ("index_target", 30 * (1 + 0.2 / 0.7))])
def test_so_does_a_rule_of_five_catches_after_five_closed_years(name, right):
    stock = surveyed(dict.fromkeys(range(2001, 2021), 10), [100.0] * 15 + [0.0] * 5)
    with pytest.raises(DataError, match="Give last_advice"):
        procedure(name).advice(stock)
    assert procedure(name).advice(stock, 60) == pytest.approx(right)


@pytest.mark.parametrize("rule", OF_TRENDS, ids=repr)
def test_a_closure_with_some_bycatch_is_a_caution(rule):
    with pytest.warns(DataWarning, match="far below its neighbours"):
        stock = surveyed(dict.fromkeys(range(2001, 2021), 10), [100.0] * 19 + [2.0])
    with pytest.warns(DataWarning, match="That catch, 2, is only 2.0% of those before it"):
        rule.advice(stock)


def test_a_rule_that_closes_a_fishery_for_good_says_so(fit_of):
    with pytest.warns(DataWarning, match="closed the fishery for good in 4 of 4 futures"):
        fit_of("depleted").closed_loop(procedure("index_slope", gain=10), **FEW)


def test_closures_that_a_cap_overrides_are_counted(fit_of, tmp_path):
    rules = {"model": procedure("assess", interval=9), "shut": procedure("constant", catch=0, interval=3), "open": 50}
    with pytest.warns(DataWarning, match="overrode a closure") as said:
        fit_of("depleted").closed_loop(rules, max_change=0.2, **FEW | {"years": 9}).save(tmp_path / "loop.nc")
    assert "Under model, max_change overrode a closure at 4 decisions, in 100% of futures" in str(said[-2].message)
    loop = fishstan.load(tmp_path / "loop.nc")
    assert loop.data["advice"][0, 0, 0] == pytest.approx(0.8 * 110)
    assert loop.table()["overridden_closures"].tolist() == [4, 12, 0]
    assert loop.table(years=(2022, 2029))["overridden_closures"].tolist() == [0, 8, 0]
    assert "Under shut, max_change overrode" in repr(loop)
    free = fit_of("depleted").closed_loop(0, max_change=(1, 0.2), **FEW)
    assert not free.data["catch"].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.closed_loop(list(range(1000)), futures=20_000), "1,000 procedures of 20,000 futures"),
        (lambda fit: fit.closed_loop(list(range(20_000)), futures=1), "20,000 procedures are too many"),
        (lambda fit: fit.closed_loop(list(range(50)), years=200, futures=100_000), "GB of memory"),
        (lambda fit: fit.closed_loop("assess", workers=10**6), "1,000,000 workers are too many"),
        (lambda fit: fit.closed_loop("assess", futures=200_000), "2,000,000 refits"),
        (lambda fit: fit.tune_procedure("chr", "H", (1, 2), target=0.5, futures=600_000), "GB of memory"),
        (lambda fit: fit.tune_procedure("rb", "interval", (1, 10**9), target=0.5), "from 1 to 200"),
        (lambda fit: fit.tune_procedure("rb", "interval", (1, 2.5), target=0.5), "in whole years"),
        (lambda fit: fit.tune_procedure("rb", 3, (1, 2), target=0.5), "setting must name"),
        (lambda fit: fit.closed_loop(5, indices={"survey": 0.5}), "spacing of survey must be a whole number"),
    ],
)
def test_what_is_too_large_or_cannot_be_tuned_is_refused_before_any_work(fit_of, monkeypatch, call, message):
    monkeypatch.setattr(simulation, "World", None)
    with pytest.raises(DataError, match=message):
        call(fit_of("depleted"))


def test_too_many_procedures_are_not_drawn(fit_of):
    with pytest.raises(DataError, match="101 procedures are too many to draw"):
        fit_of("depleted").closed_loop(list(range(101)), years=1, futures=1).plot.trajectories()


def test_an_interval_is_tuned_in_whole_years(fit_of):
    def first_closed(data):
        """So the fishery is closed for one interval, and the stock cannot give the catch in any later year."""
        return 0 if data.year == 2021 else 1e9

    def tuned(target):
        fit = fit_of("survey_after_last_catch")
        return fit.tune_procedure(first_closed, "interval", (1, 10), measure="short", target=target, **FEW)

    assert tuned(9 / 12).procedure.interval == 3
    with pytest.warns(DataWarning, match="because an interval is in whole years"):
        assert tuned(0.4).value == 7
