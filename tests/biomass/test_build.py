"""`build` gives a plain PyMC model, and says what is wrong with bad input."""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import fishstan
from fishstan import DataError
from fishstan.core.card import find_card
from fishstan.priors import Beta, LogNormal, LogUniform, Normal, Uniform

ALBACORE = find_card("albacore_schaefer").load_data()
TWO = dataclasses.replace(ALBACORE, index=ALBACORE.index.assign(survey=ALBACORE.index["cpue"] / 7), se=None)


def test_a_pymc_user_can_extend_sample_and_predict():
    with fishstan.build("albacore_schaefer") as model:
        pm.Normal("survey", model["B"][-1], 4, observed=80.0)
        prior = pm.sample_prior_predictive(400, random_seed=1)
        idata = pm.sample(300, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    first = np.log(prior["prior"]["P"].sel(year=1967)) / np.sqrt(prior["prior"]["sigma2"])
    assert stats.kstest(first.values.ravel(), "norm").pvalue > 1e-4
    assert prior["prior_predictive"]["index"].shape == (1, 400, 23)
    assert idata["posterior"]["B"].sel(year=1990).std() < 8  # about 20 without the survey
    assert (
        np.log(
            predicted["posterior_predictive"]["index"].median(("chain", "draw")) / ALBACORE.index["cpue"].values
        ).std()
        < 0.12
    )


def test_a_model_prints_its_names_and_the_values_of_its_priors():
    model = fishstan.build("yellowfin_dd", priors={"r": LogNormal(log_mean=-1, log_sd=0.2)})
    for line in ("r ~ LogNormal(-1, 0.2)", "K ~ LogUniform(100, 1e+04)", "M_value = Data(0.6)", "P ~ BiomassPath("):
        assert line in model.str_repr()
    assert r"\operatorname{LogNormal}(-1,~0.2)" in model._repr_latex_() and "_prior" not in str(list(model.named_vars))
    assert "Q[survey] ~ LogUniform(lower=0.000525" in fishstan.build("schaefer", TWO).str_repr()


def test_the_data_are_inputs_of_the_model():
    model = fishstan.build("albacore_schaefer")
    other = fishstan.build("albacore_schaefer", dataclasses.replace(ALBACORE, catch=ALBACORE.catch / 2))
    logp, point = model.compile_logp(mode="FAST_COMPILE"), model.initial_point()
    before = logp(point)
    pm.set_data({"catch": ALBACORE.catch / 2}, model=model)
    assert logp(point) == pytest.approx(other.compile_logp(mode="FAST_COMPILE")(point))
    assert logp(point) != before


@pytest.mark.parametrize(
    "prior", [LogUniform(lower=0.1, upper=0.9), Beta(a=2, b=5, lower=0.1, upper=0.9), Normal(mean=0.2, sd=0.2, lower=0)]
)
def test_a_model_variable_draws_from_its_prior(prior):
    draws = pm.draw(
        fishstan.build("schaefer", ALBACORE, priors={"r": prior})["r"], 2000, random_seed=1, mode="FAST_COMPILE"
    )
    assert stats.kstest(draws, prior._scipy(stats).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("yelowfin_dd", {}, "Did you mean 'yellowfin_dd'.*albacore_schaefer"),
        ("stock.csv", {}, "looks like data"),
        ("schaefer", {}, "needs data"),
        ("albacore_schaefer", {"priors": {"k": 200}}, "Valid choices: K, r, Q, q, sigma2"),
        ("albacore_schaefer", {"priors": [1]}, "must be a dict"),
        ("albacore_schaefer", {"state": "B"}, "Did you mean 'states'"),
        ("albacore_schaefer", {"states": "b"}, "one of 'P', 'B'"),
        ("albacore_schaefer", {"data": TWO}, "takes one index"),
        ("albacore_schaefer", {"priors": {"Q": 60, "q": 0.2}}, "same unknown"),
        ("albacore_schaefer", {"priors": {"r": Normal(mean=0.3, sd=0.2)}}, "must be above 0"),
        ("albacore_schaefer", {"priors": {"sigma2": 0}}, "must be above 0"),
        ("albacore_schaefer", {"priors": {"K": Uniform(lower=1, upper=20)}}, "cannot supply the catches"),
        ("schaefer", {"data": ALBACORE, "priors": {"K": LogNormal(median=0.25, cv=0.5)}}, "unit of the catches"),
        ("delay_difference", {"data": ALBACORE, "M": 0.3}, "no default for rho .* omega"),
        ("delay_difference", {"data": ALBACORE, "M": 0.3, "rho": 1.2, "omega": 0}, "between 0 and 1"),
        ("delay_difference", {"data": ALBACORE, "M": 0.3, "rho": 1, "omega": 0, "lag": 2}, "recruitment is constant"),
        ("delay_difference", {"data": ALBACORE, "M": 0.3, "priors": {"M": 0.2}}, "given twice"),
        ("schaefer", {"data": TWO, "shared_q": [["cpue", "surve"]]}, "Did you mean 'survey'"),
        ("schaefer", {"data": TWO, "shared_q": [["cpue", "survey"], ["cpue"]]}, "two groups"),
        ("schaefer", {"data": TWO, "priors": {"q[trawl]": 1}}, r"q\[survey\]"),
        ("schaefer", {"data": TWO, "priors": {"P[1900]": LogNormal(median=1, cv=1)}}, "from 1967 to 1990"),
        ("schaefer", {"data": TWO, "priors": {"P[1980]": Uniform(lower=0.2, upper=0.5)}}, "every positive value"),
        ("schaefer", {"data": TWO, "catch_error": "data"}, "standard error for every catch"),
        ("schaefer", {"data": TWO, "min_se": 0, "priors": {"tau": 0}}, "no error at all"),
    ],
)
def test_bad_input_names_its_cause(name, arguments, words):
    with pytest.raises(DataError, match=words):
        fishstan.build(name, **arguments)


def test_a_prior_on_q_takes_the_place_of_one_on_capital_q_and_the_reverse():
    assert "Q" not in [
        rv.name for rv in fishstan.build("albacore_schaefer", priors={"q": LogNormal(median=0.2, cv=1)}).free_RVs
    ]
    assert "q" not in [
        rv.name for rv in fishstan.build("simulated_dd", priors={"Q": LogNormal(median=1e4, cv=1)}).free_RVs
    ]


def test_a_papers_factory_takes_other_data_with_gaps():
    frame = pd.DataFrame(
        {
            "year": ALBACORE.years,
            "catch": ALBACORE.catch.values,
            "cpue": ALBACORE.index["cpue"].mask(lambda x: x > 60).values,
        }
    )
    for name, options in {
        "yellowfin_dd": {},
        "meyer_millar_schaefer": {},
        "campillo_dd": {"M": 0.3, "rho": 1, "omega": 0},
    }.items():
        model = fishstan.build(name, frame, priors={"sigma2": 0.01, "tau2": 0.02}, **options)
        assert (len(model.coords["year"]), len(model.coords["observation"])) == (24, 21)


def test_simulated_data_follow_the_model_and_say_that_they_are_simulated():
    truth = {"K": 300, "r": 0.3, "Q": 60, "sigma2": 1e-12, "tau2": 1e-12}
    stock, true = fishstan.simulate("albacore_schaefer", truth=truth, seed=1)
    B = [300.0]
    for catch in ALBACORE.catch:
        B.append(B[-1] + 0.3 * B[-1] * (1 - B[-1] / 300) - catch)
    np.testing.assert_allclose(stock.index["cpue"], 0.2 * np.array(B[:-1]), rtol=1e-4)
    np.testing.assert_allclose(true["B"], B, rtol=1e-4)
    assert stock.simulated and stock.name.startswith("simulated") and true["MSY"] == pytest.approx(22.5)


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "error::pymc.exceptions.ImplicitFreezeWarning")
def test_pymc_predicts_from_a_fits_idata_without_drawing_any_parameter_afresh(caplog):
    options = {"shared_variance": True, "catch_error": 0.1}
    fit = fishstan.fit("schaefer", TWO, draws=10, chains=2, tune=100, seed=1, progress=False, **options)
    with fishstan.build("schaefer", TWO, **options), caplog.at_level("INFO", "pymc"):
        pm.sample_posterior_predictive(fit.idata, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})
    assert "Sampling: [index]" in caplog.text
    assert not {"tau_1[0]", "catch_errors[1967]"} & set(fit.summary().index)


def test_a_simulated_collapse_is_not_silent():
    with pytest.warns(fishstan.DataWarning, match="collapsed"):
        fishstan.simulate("albacore_schaefer", truth={"K": 200, "r": 0.2, "Q": 60, "sigma2": 0.01}, seed=1)
