"""A user's function cannot change under its fit, and what it does after the data is never hidden."""

import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

import fishstan
from fishstan import DataError, DataWarning
from fishstan.core.card import find_card

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
BRIEF = {"draws": 40, "tune": 60, "chains": 1, "seed": 1, "progress": False}
YEARS = np.arange(2001, 2013)
STOCK = fishstan.Stock(
    pd.Series(np.linspace(30, 60, 12), YEARS),
    pd.DataFrame({"survey": np.linspace(10, 7, 12) * np.resize([1.03, 0.97], 12)}, YEARS),
    covariates=pd.DataFrame({"sst": np.resize([9.0, 11.0], 12)}, YEARS),
    simulated=True,
)


def with_growth(stock, growth, index=lambda P, year: P):
    """`growth` is r, as a function of P, the year and the temperature."""
    K = pm.LogNormal("K", np.log(1000), 0.1)

    def next_year(P, catch, year, sst):
        return P + growth(P, year, sst) * P * (1 - P) - catch / K

    P = fishstan.biomass_path(next_year, stock, K=K, sigma=0.05)
    fishstan.observe(stock, P, lambda P, year: pm.LogNormal.dist(pt.log(10 * index(P, year)), 0.1))


def usual():
    return {"r": 0.3, "later": 1.0, "hot": 1.0, "later_q": 1.0, "by_year": np.ones(12)}


GLOBALS = usual()


def reads_globals(stock):
    def growth(P, year, sst):
        factor = pt.switch(year > 2020, GLOBALS["later"], 1.0) * pt.switch(sst > 14, GLOBALS["hot"], 1.0)
        known = pt.as_tensor(GLOBALS["by_year"])[pt.minimum(year, 2012) - 2001]
        return GLOBALS["r"] * factor * known * pt.exp(0.01 * (sst - 10))

    with_growth(stock, growth, lambda P, year: P * pt.switch(year > 2020, GLOBALS["later_q"], 1.0))


@pytest.fixture(autouse=True)
def unedited():
    yield
    GLOBALS.update(usual())


@pytest.fixture(scope="module")
def fit():
    return fishstan.fit(reads_globals, STOCK, **BRIEF)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("own") / "fit.nc")
    return path


def risks(fit, sst=10):
    return fit.project(catch=[60], years=3, covariates={"sst": sst})


def test_an_array_that_is_edited_in_place_does_not_reach_the_fit():
    fit = fishstan.fit(reads_globals, STOCK, **BRIEF)
    before = risks(fit).table()
    GLOBALS["by_year"][:] = 3
    pd.testing.assert_frame_equal(risks(fit).table(), before)
    with pytest.raises(DataError, match="no longer builds the model that was fitted"):
        fit.hindcast(1)


@pytest.mark.parametrize("name", ["r", "later"])
def test_whatever_builds_the_model_again_is_refused_after_an_edit(fit, saved, name):
    loaded = fishstan.load(saved, model=reads_globals)
    GLOBALS[name] *= 0.5
    for each in (fit, loaded):
        with pytest.raises(DataError, match="no longer builds"):
            each.retrospective(2)
    with pytest.raises(DataError, match="no longer builds"):
        fit.closed_loop("assess", years=2, futures=20, covariates={"sst": 10}, workers=1)


@pytest.mark.filterwarnings("error::fishstan.DataWarning")
def test_a_refit_after_an_edit_warns_and_is_of_the_new_model(fit):
    GLOBALS["r"] = 0.2
    with pytest.warns(DataWarning, match="as it is now"):
        again = fit.refit(progress=False)
    np.testing.assert_allclose(again.idata["posterior"]["Fmsy"], 0.1, rtol=1e-4)
    assert np.isfinite(again.retrospective(1, progress=False).rho).all(axis=None)


@pytest.mark.parametrize("name", ["later", "hot", "later_q"])
def test_a_function_that_differs_only_beyond_the_data_does_not_load(saved, name):
    GLOBALS[name] = 0.5
    with pytest.raises(DataError, match="differs after them"):
        fishstan.load(saved, model=reads_globals)


def test_a_file_with_no_record_of_later_years_loads_with_a_warning():
    path = Path(__file__).parents[1] / "saved" / "format2" / "warm_water.nc"
    with pytest.warns(DataWarning, match="no record of the model in later years"):
        fishstan.load(path, model=runpy.run_path(str(path.with_suffix(".py")))["warm_water"])


def test_a_function_cannot_change_the_caller_s_table_or_options():
    def scaling(table, weights):
        table["y"] *= 2
        weights *= 2
        pm.Normal("y", pm.Normal("mean"), weights, observed=table["y"])

    table, weights = pd.DataFrame({"y": [1.0, 2.0]}), np.ones(2)
    fishstan.build(scaling, table, weights=weights)
    assert table["y"].tolist() == [1, 2] and weights.tolist() == [1, 1]


@pytest.mark.parametrize(
    "growth",
    [
        lambda P, year, sst: math.exp(-P),
        lambda P, year, sst: np.where(P < 0.3, 0.1, 0.3),
        lambda P, year, sst: special.expit(sst),
        lambda P, year, sst: round(P),
        lambda P, year, sst: np.ones(12)[year - 2001],
        lambda P, year, sst: {0: 0.3}[year - 2001],
        lambda P, year, sst: {2005: 0.1}.get(year, 0.3),
        lambda P, year, sst: 0.1 if year in {2005, 2006} else 0.3,
    ],
)
def test_a_symbol_that_is_taken_for_a_number_is_named_as_the_cause(growth):
    with pytest.raises(DataError, match="symbols?, not (a )?number"):
        fishstan.build(lambda stock: with_growth(stock, growth), STOCK)


# A frozen future


def yearly_effects(stock, ahead):
    effects = pm.Normal("luck", 0, pm.HalfNormal("spread", 0.3), dims="catch_year")
    with_growth(stock, lambda P, year, sst: 0.3 * pt.exp(ahead(effects, year - 2001)))


def held(effects, row):
    return effects[pt.minimum(row, 11)]


def cautions(function, **options):
    return " ".join(find_card(function).assess(STOCK, (None, options), check=False).record.cautions)


@pytest.mark.parametrize(
    ("ahead", "frozen"),
    [
        (held, True),
        (lambda effects, row: pt.switch(row < 12, held(effects, row), 0.0), True),
        (lambda effects, row: effects.cumsum()[row % 12], True),
        (lambda effects, row: (effects * pt.eq(np.arange(12), row)).sum(), True),
        (lambda effects, row: effects[row], False),  # which cannot be projected at all
        (lambda effects, row: effects[pt.switch(row < 6, 0, 1)], False),
        (lambda effects, row: effects[0] * row / 100, False),
    ],
)
def test_yearly_effects_that_stop_are_found_however_they_are_written(ahead, frozen):
    assert (
        "value of luck for each year, and none is drawn afresh after 2012" in cautions(yearly_effects, ahead=ahead)
    ) == frozen


def test_so_are_those_of_a_continuous_model():
    def continuous(stock):
        effects = pm.Normal("luck", 0, 0.3, shape=12)

        def growth(P, time):
            return 0.3 * pt.exp(held(effects, pt.floor(time).astype("int64") - 2001)) * (1 - P)

        path = fishstan.continuous_path(growth, stock, K=1000, sigma=0.1, sigma_F=0.1, first=1, first_F=0.03, step=0.5)
        path.observe("catch", 0.1)
        path.observe("index", 0.1, q=0.01)

    assert "The future is frozen" in cautions(continuous)


@pytest.mark.filterwarnings("ignore:Far above any past catch")
def test_a_frozen_future_goes_with_every_projection_advice_and_loop():
    fit = fishstan.fit(yearly_effects, STOCK, ahead=held, **BRIEF)
    with pytest.warns(DataWarning, match="The future is frozen"):
        fit.max_catch(0.5, years=1)
    with pytest.warns(DataWarning, match="The future is frozen"):
        results = [fit.project(catch=[50], years=2).table(), fit.ices_advice()]
    for result in [*results, fit.closed_loop(50, years=2, futures=20)]:
        assert "The future is frozen" in repr(result)


def test_the_advice_of_the_error_gives_fresh_draws():
    def fresh(stock):
        def next_year(P, catch, w):
            return 0 * P + 0.8 * pt.exp(w - fishstan.lag(w)) - catch / 1000

        P = fishstan.biomass_path(next_year, stock, K=1000, sigma=0, walks={"w": 0.3})
        fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(10 * P), 0.1))

    fit = fishstan.fit(fresh, STOCK, **BRIEF)
    futures = fit._futures(None, 6, None, None)
    logs = np.log(futures.run(lambda stock: 0.0).P[:, 1:] / 0.8)
    np.testing.assert_allclose(np.cov(logs.T), 0.3**2 * np.eye(6), atol=0.006)
    assert "frozen" not in " ".join(fit.notes)


def test_a_covariate_far_from_its_history_gets_a_note(fit):
    """Its mean is 10, and its sd is 1.04."""
    with pytest.warns(DataWarning, match="extrapolation"):
        assert "In 2014, sst is 23.6, 13 sds from its historical mean" in repr(risks(fit, [10, 23.6, 10]).table())
    assert "extrapolation" not in repr(risks(fit, 12).table())
    assert "sst is -4, 13 sds" in repr(fit.closed_loop(50, years=2, futures=20, covariates={"sst": -4}))


def test_the_production_curve_is_negative_below_an_allee_threshold():
    def allee(stock):
        with_growth(stock, lambda P, year, sst: 0.5 * (P - 0.3))

    fit = fishstan.fit(allee, STOCK, priors={"K": 1000}, **BRIEF)
    curve = fit.production()["median"]
    P = curve.index.to_numpy()
    np.testing.assert_allclose(curve, 1000 * 0.5 * P * (1 - P) * (P - 0.3), atol=1e-4)
    assert fit.plot.production().get_ylim()[0] < curve.min() < -9


def test_a_batch_notices_a_change_deep_in_an_array_and_a_function_that_builds_another_model(tmp_path):
    offsets = np.zeros(200)

    def mean(values):
        pm.Normal("y", pm.Normal("mean", 0, 100) + offsets, observed=np.resize(values, 200))

    def unsteady(values):
        pm.Normal("y", pm.Normal("mean", np.random.default_rng().normal()), observed=values)

    def batch(function):
        return fishstan.fit_many(function, {"cod": [0.0]}, out=tmp_path, workers=1, **BRIEF).loc["cod"]

    assert batch(mean)["median mean"] == pytest.approx(0, abs=0.5)
    offsets[100] = -1000
    assert batch(mean)["median mean"] == pytest.approx(5, abs=0.5)
    with pytest.warns(DataWarning, match="could not be fitted"):
        assert "builds another model" in batch(unsteady)["reason"]
