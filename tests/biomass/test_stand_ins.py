"""What stands in for a blank SE, or for a zero, is never the most confident value."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import fishstan
from fishstan import DataWarning, Stock
from fishstan.core.card import find_card
from fishstan.engine.arrays import evaluate
from fishstan.engine.density import Density

CASES = Path(__file__).parents[1] / "cases"
PLAIN = pd.read_csv(CASES / "input" / "plain.csv", index_col="year")
CLOSED = pd.read_csv(CASES / "input" / "closed_fishery.csv", index_col="year")
INDEX = PLAIN[["cpue"]].assign(survey=PLAIN["cpue"] ** 0.8)


def stock_with(cpue, survey, catch_se=None):
    se = pd.DataFrame({"cpue": cpue, "survey": survey}, PLAIN.index)
    return Stock(PLAIN["catch"], INDEX, se, None if catch_se is None else pd.Series(catch_se, PLAIN.index))


def log_density(model, stock, **options):
    """At one arbitrary point."""
    built = fishstan.build(model, stock, **options)
    size = sum(np.size(value) for value in built.initial_point().values())
    total = Density(built).logp.total(np.linspace(-0.2, 0.2, size))
    assert np.isfinite(total)
    return total


def notes_of(model, stock, **options):
    return " ".join(find_card(model).assess(stock, (None, options)).notes)


def own_model(stock):
    P = fishstan.biomass_path(lambda P, catch: P + 0.3 * P * (1 - P) - catch / 5000, stock, K=5000, sigma=0.1)
    fishstan.observe(stock, P, lambda P, series, se: pm.LogNormal.dist(pt.log(10 * P) - series, 0.01 + se))


@pytest.mark.parametrize(
    ("model", "options"),
    [("production", {}), ("continuous", {"step": 1}), (own_model, {})],
    ids=["yearly", "continuous", "own"],
)
def test_a_blank_se_is_the_usual_one_of_its_series(model, options):
    given = [0.2] * 4 + [0.4] * 15
    blank, usual = stock_with([*given, np.nan], 0.1), stock_with([*given, 0.4], 0.1)
    assert log_density(model, blank, **options) == pytest.approx(log_density(model, usual, **options), rel=1e-12)
    assert "cpue has no SE in 2019. Its usual SE, 0.4, is used" in notes_of(model, blank, **options)


@pytest.mark.parametrize(
    ("model", "options", "stand_in"),
    [
        ("schaefer", {}, 0.0),
        ("schaefer", {"shared_variance": True}, 0.4),
        ("schaefer", {"tau": 0.05}, 0.4),
        ("continuous", {"step": 1}, 0.0),
        (own_model, {}, 0.4),
    ],
)
def test_an_index_with_no_ses_needs_an_error_of_its_own_or_takes_the_others(model, options, stand_in):
    bare, stated = stock_with(0.4, np.nan), stock_with(0.4, stand_in)
    assert log_density(model, bare, **options) == pytest.approx(log_density(model, stated, **options), rel=1e-12)
    assert "survey has no SEs" in notes_of(model, bare, **options)


def test_a_blank_se_is_the_usual_one_in_the_kalman_filter():
    known = {"M": 0.2, "rho": 0.8, "omega": 0.0, "B0": 5000, "R": 500, "q": 0.002}
    blank, usual = stock_with([0.4] * 19 + [np.nan], np.nan), stock_with(0.4, np.nan)
    assert log_density("kimura_kalman", blank, **known) == pytest.approx(log_density("kimura_kalman", usual, **known))
    assert find_card("kimura_kalman").assess(blank, (None, known)).problem.se[19].tolist() == [0.4, 0.0]


def test_a_blank_se_of_a_catch_is_the_usual_one_or_is_refused():
    blank, usual = stock_with(0.1, 0.1, [0.3] * 19 + [np.nan]), stock_with(0.1, 0.1, 0.3)
    assert log_density("continuous", blank, step=1) == pytest.approx(log_density("continuous", usual, step=1), 1e-12)
    with pytest.raises(fishstan.DataError, match="needs a standard error for every catch"):
        fishstan.build("production", blank, catch_error="data")


def test_a_blank_sd_factor_is_the_usual_one():
    tidy = fishstan.read_stock(PLAIN).records.assign(sd_factor=[1.0] * 20 + [3.0] * 19 + [np.nan])
    with pytest.warns(DataWarning, match="no sd factor in 2019"):
        assert fishstan.read_stock(tidy).timing["sd_factor"].tolist() == [3.0] * 20


def test_an_se_of_zero_among_others_is_warned_of():
    with pytest.warns(DataWarning, match="standard error of 0 in 2019"):
        fishstan.read_stock(PLAIN.assign(logse=[0.4] * 19 + [0]))


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
def test_f_falls_when_a_dwindling_fishery_closes():
    stock = Stock(CLOSED["catch"], CLOSED[["cpue"]])
    fit = fishstan.fit("continuous", stock, step=0.5, draws=100, tune=150, chains=2, cores=1, seed=1, progress=False)
    F = fit.idata["posterior"]["F"].median(["chain", "draw"])
    assert F.sel(time=slice(2017, 2019.5)).max() < 0.5 * F.sel(time=slice(2014, 2015.5)).mean()


def test_a_missing_catch_within_a_closure_is_below_the_last_real_ones():
    stock = Stock(CLOSED["catch"], CLOSED[["cpue"]])
    stock = dataclasses.replace(stock, catch=stock.catch.mask(stock.years == 2018))
    model = fishstan.build("production", stock)
    (middle,) = evaluate([model["missing_catch"]], {model["missing_catch_errors"]: np.zeros(1)})
    assert middle == pytest.approx([0.1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"step": 1e-320}, "step is too small"),
        ({"step": 1e-30}, "step is too small"),
        ({"step": 1 / 1000}, "Raise step"),
        ({"until": 1e308}, "until must be a time soon after the data"),
    ],
)
def test_a_grid_that_is_too_large_names_its_cause(options, words):
    with pytest.raises(fishstan.DataError, match=words):
        fishstan.build("continuous", stock_with(0.1, 0.1), **options)
