"""Any continuous PyMC model, or a function that builds one, gets the general toolkit and is refused the rest."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import fishstan
from fishstan import DataError
from fishstan.core.user_data import decoded, encoded
from fishstan.priors import LogNormal, Normal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
TABLE = pd.DataFrame({"name": list("abcdef"), "x": [0, 1, 2, 3, 4, 5], "y": [0.3, 0.9, 2.4, 2.8, 4.4, 4.9]})
SHORT = {"seed": 1, "draws": 50, "tune": 100, "chains": 2, "progress": False}


def line(table, sd=0.5):
    slope = fishstan.prior("slope", Normal(mean=0, sd=2), "rise in y")
    pm.Normal("y", slope * table["x"].to_numpy(), sd, observed=table["y"])


def nested(table):
    with pm.Model(coords={"row": table["name"]}) as model:
        slope = pm.Normal("slope", 0, 2, initval=1.0)
        pm.Normal("y", slope * pm.Data("x", table["x"].to_numpy(), dims="row"), 0.5, observed=table["y"], dims="row")
    return model


def exact(mean=0.0, sd=2.0, noise=0.5):
    precision = sd**-2 + (TABLE["x"] ** 2).sum() / noise**2
    return stats.norm((mean / sd**2 + TABLE["x"] @ TABLE["y"] / noise**2) / precision, precision**-0.5)


def assert_follows(fit, law):
    row = fit.summary().loc["slope"]
    assert fit.convergence().ok and abs(row["mean"] - law.mean()) < 4.5 * law.std() / row["ess_bulk"] ** 0.5
    assert row["sd"] == pytest.approx(law.std(), rel=4.5 / (2 * row["ess_tail"]) ** 0.5)


@pytest.mark.parametrize("sampler", ["nuts", "arms", "slice", "metropolis"])
def test_every_sampler_takes_a_model(sampler):
    model = nested(TABLE)
    fit = fishstan.fit(model, sampler=sampler, seed=1, progress=False)
    assert_follows(fit, exact())
    assert fit.model is model and type(fit) is fishstan.Fit


@pytest.mark.parametrize(
    "arguments", [(line, TABLE), (nested, TABLE), (nested(TABLE),)], ids=["ours", "plain", "built"]
)
def test_a_prior_is_replaced_by_name(arguments):
    fit = fishstan.fit(*arguments, priors={"slope": Normal(mean=0.5, sd=0.1)}, seed=1, progress=False)
    assert_follows(fit, exact(0.5, 0.1))
    assert_follows(fit.refit(priors={"slope": Normal(mean=2, sd=0.2)}, progress=False), exact(2, 0.2))
    assert fit.refit(progress=False).summary().equals(fit.summary())
    assert "Normal(0, 2)" in fishstan.build(*arguments).str_repr()
    with pytest.raises(DataError, match="Did you mean 'slope'"):
        fishstan.build(*arguments, priors={"slop": 1})


def test_options_reach_the_function_and_its_refits():
    fit = fishstan.fit(line, TABLE.iloc[:3], sd=2.0, **SHORT | {"draws": None})
    assert_follows(fit.refit(data=TABLE, progress=False), exact(noise=2.0))
    with pytest.raises(DataError, match="option of line 'sdd'. Did you mean 'sd'"):
        fishstan.build(line, TABLE, sdd=2.0)


def test_the_groups_are_those_of_the_model_as_it_was_fitted():
    fit = fishstan.fit(model := nested(TABLE), **SHORT | {"draws": 500})
    with model:
        pm.set_data({"x": [9, 9]}, coords={"row": ["p", "q"]})
        pm.Normal("later")
    groups, slope = fit.idata, fit.idata["posterior"]["slope"].values[..., None]
    law = stats.norm(slope * TABLE["x"].to_numpy(), 0.5)
    np.testing.assert_allclose(groups["log_likelihood"]["y"], law.logpdf(TABLE["y"]))
    np.testing.assert_allclose(groups["log_prior"]["slope"], stats.norm(0, 2).logpdf(slope[..., 0]))
    assert stats.kstest(law.cdf(groups["posterior_predictive"]["y"]).ravel(), "uniform").pvalue > 1e-5
    assert stats.kstest(groups["prior"]["slope"].values.ravel(), stats.norm(0, 2).cdf).pvalue > 1e-5
    assert list(groups["observed_data"]["row"].values) == list("abcdef") and "later" not in groups["prior"]
    assert model["x"].get_value().tolist() == [9, 9]


@pytest.mark.parametrize("arguments", [(line, TABLE), (nested(TABLE),)], ids=["function", "built"])
def test_it_is_saved_plotted_and_reported(arguments, tmp_path):
    fit = fishstan.fit(*arguments, **SHORT)
    fit.save(path := tmp_path / "fit.nc")
    whole = fishstan.load(path, model=arguments[0])
    for again in (fishstan.load(path), whole, pickle.loads(pickle.dumps(fishstan.load(path)))):
        assert repr(again) == repr(fit) and again.idata.equals(fit.idata)
        assert again.plot.traces().lines and [each.get_label() for each in again.plot.priors().lines][1] == "prior"
        assert "slope" in again.report(tmp_path / "report.html").read_text()
    assert whole.refit(progress=False).summary().equals(fit.summary())
    with pytest.raises(DataError, match="density is another"):
        fishstan.load(path, model=nested(TABLE.assign(y=TABLE["y"] + 0.01)))


def test_what_cannot_be_derived_is_refused_by_name():
    fit = fishstan.fit(line, TABLE, **SHORT)
    for owner, name in ((fit, "project"), (fit, "hindcast"), (fit, "status"), (fit.plot, "kobe")):
        with pytest.raises(DataError, match=f"{name} cannot be derived.*biomass_path"):
            getattr(owner, name)()
        assert not hasattr(owner, name)
    with pm.Model() as counted:
        pm.Normal("y", pm.Poisson("n", 3), observed=1.0)
    with pytest.raises(DataError, match="discrete: n"):
        fishstan.fit(counted)
    with pytest.raises(DataError, match="holds its data already"):
        fishstan.fit(counted, TABLE)
    with pytest.raises(DataError, match="needs data"):
        fishstan.fit(line)
    with pytest.raises(DataError, match="without calling it"):
        line(TABLE)


def test_a_flat_prior_samples_and_leaves_out_only_what_it_must():
    def flat(table):
        pm.Normal("y", pm.Flat("slope") * table["x"].to_numpy(), 0.5, observed=table["y"])
        fishstan.prior("other", LogNormal(median=1, cv=1))

    fit = fishstan.fit(flat, TABLE, seed=1, progress=False)
    assert_follows(fit, exact(sd=1e9))
    assert list(fit.idata["prior"]) == ["other"] and "posterior_predictive" in fit.idata.children
    with pytest.raises(DataError, match="cannot draw slope"):
        fishstan.simulate(flat, TABLE)


def test_simulated_values_stand_where_the_observed_ones_did():
    table, true = fishstan.simulate(line, TABLE, truth={"slope": 3}, sd=1e-9, seed=1)
    pd.testing.assert_frame_equal(table, TABLE.assign(y=3.0 * TABLE["x"]), atol=1e-6)

    def in_logs(data):
        pm.Normal("y", pm.Normal("level", shape=2), 1e-9, observed=np.log(data["counts"]))

    data, true = fishstan.simulate(in_logs, {"counts": np.array([2.0, 5.0]), "n": 2}, truth={"level": [0, 1]})
    assert data["counts"] == pytest.approx([1, np.e]) and data["n"] == 2 and list(true["level"]) == [0, 1]


def test_a_users_data_come_back_as_they_went_in():
    dated = pd.Series([1.5, np.nan], pd.to_datetime(["2020-01-01", "2021-06-30"]), name="cpue")
    data = decoded(encoded({"table": TABLE, 3: (np.eye(2, dtype="float32"), [None, "a"]), "dated": dated}))
    pd.testing.assert_frame_equal(data["table"], TABLE)
    pd.testing.assert_series_equal(data["dated"], dated)
    assert data[3][0].dtype == "float32" and data[3][0].tolist() == [[1, 0], [0, 1]] and data[3][1] == [None, "a"]


def test_data_that_cannot_be_stored_are_asked_for(tmp_path):
    class Held:
        y = np.array([1.0, 2.0])

    def mean(held):
        pm.Normal("y", pm.Normal("mu"), observed=held.y)

    fishstan.fit(mean, Held(), **SHORT).save(path := tmp_path / "fit.nc")
    with pytest.raises(DataError, match="data of this fit could not be stored"):
        fishstan.load(path, model=mean)
    assert fishstan.load(path, model=fishstan.build(mean, Held())).summary().equals(fishstan.load(path).summary())
