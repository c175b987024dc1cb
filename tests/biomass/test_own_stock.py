"""Each option finds the truth in simulated data, and units change nothing."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan.priors import Beta, Gamma, HalfNormal, LogNormal, LogUniform, Normal, Uniform

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
YEARS = np.arange(1971, 2021)
LAYOUT = fishstan.Stock(
    catch=pd.Series(np.interp(YEARS, [1971, 1980, 1988, 1992, 2005, 2020], [20, 130, 110, 10, 30, 90]), YEARS),
    index=pd.DataFrame({"cpue": 1.0, "survey": np.where((YEARS > 1978) & (YEARS % 5 > 0), 1.0, np.nan)}, YEARS),
    se=pd.DataFrame({"survey": np.linspace(0.02, 0.08, 50)}, YEARS),
)
COMMON = {
    "K": 1200,
    "psi": 0.95,
    "sigma2": 0.0015,
    "Q[cpue]": 5,
    "Q[survey]": 300,
    "tau[cpue]": 0.12,
    "tau[survey]": 0.03,
}
GROWTH = {"rho": 0.8, "omega": 0.6}
DD = {"M": 0.25} | GROWTH
# factory, options, true values, priors to fit with, and what the data must narrow down
CASES = {
    "schaefer": ("schaefer", {}, {"r": 0.3}, {}, ["K", "r", "tau2[cpue]"]),
    "fox": ("fox", {}, {"r": 0.2}, {}, ["K", "r"]),
    "shape fixed": ("pella_tomlinson", {"m": 1.5}, {"r": 0.25}, {}, ["MSY"]),
    "shape estimated": (
        "pella_tomlinson",
        {},
        {"r": 0.25, "m": 1.5},
        {"m": LogNormal(median=1.2, log_sd=0.8)},
        ["MSY"],
    ),
    "initial depletion": ("schaefer", {}, {"r": 0.4, "psi": 0.55}, {"psi": LogNormal(median=0.9, cv=0.6)}, ["psi"]),
    "shared": (
        "schaefer",
        {"shared_q": True, "shared_variance": True},
        {"r": 0.3, "Q": 5, "tau": 0.1},
        {},
        ["Q[survey]", "tau2[survey]"],
    ),
    "catch error": ("schaefer", {"catch_error": 0.3}, {"r": 0.4}, {}, ["MSY"]),
    "drift": (
        "schaefer",
        {"drift": ["cpue"]},
        {"r": 0.3, "drift_sd": 0.02, "drift_trend": 0.02},
        {"drift_trend": Normal(mean=0, sd=0.03)},
        ["drift_trend"],
    ),
    "student t": (
        "schaefer",
        {"errors": "student_t"},
        {"r": 0.3, "nu": 2.5},
        {"nu": Gamma(shape=2, scale=10)},
        ["nu", "r"],
    ),
    "constant recruitment": (
        "delay_difference",
        GROWTH,
        {"M": 0.25},
        {"M": LogNormal(median=0.35, cv=0.6)},
        ["K", "M"],
    ),
    "uncertain growth": (
        "delay_difference",
        {"M": 0.25},
        GROWTH,
        {"rho": Beta(a=6, b=2), "omega": Beta(a=3, b=3)},
        ["K"],
    ),
    "beverton-holt": (
        "delay_difference",
        DD | {"recruitment": "beverton_holt", "lag": 2},
        {"h": 0.55, "K": 1500},
        {},
        ["MSY"],
    ),
    "ricker": (
        "delay_difference",
        DD | {"recruitment": "ricker", "lag": 3},
        {"h": 0.6},
        {"h": Uniform(lower=0.2, upper=2)},
        ["h"],
    ),
    "schnute": (
        "delay_difference",
        DD | {"recruitment": "schnute", "lag": 2},
        {"h": 0.6, "gamma": -0.5, "K": 1400},
        {},
        ["MSY"],
    ),
}
SHORT = {"seed": 1, "draws": 250, "chains": 2, "tune": 300, "progress": False}


def pick(values, label):
    name, _, series = label.rstrip("]").partition("[")
    return np.asarray(values[name])[..., ["cpue", "survey"].index(series)] if series else np.asarray(values[name])


@pytest.mark.parametrize("case", CASES)
def test_an_option_recovers_the_truth(case):
    """The truth lies within 3.5 posterior sds, and that sd is under 0.6 of the prior's, so the data did the work."""
    name, options, truth, priors, narrowed = CASES[case]
    common = {key: value for key, value in COMMON.items() if key.partition("[")[0] not in truth}
    layout = LAYOUT
    if "nu" in truth:  # the weight of the tails is learned from rare events, so it takes many observations
        layout = dataclasses.replace(LAYOUT, index=LAYOUT.index.assign(**dict.fromkeys("abcdef", 1.0)))
        common |= {"Q": 1, "tau": 0.15}
    stock, true = fishstan.simulate(name, layout, truth=common | truth, seed=1, min_se=0.02, **options)
    assert true["P"].min() > 0.1
    fit = fishstan.fit(name, stock, priors=priors, min_se=0.02, **options, **SHORT)
    prior = fit.idata["prior"]
    status = {"MSY", "B_Bmsy", "F_Fmsy"} if "recruitment" in options or name != "delay_difference" else set()
    for label in {*narrowed, *status, "K", "q[survey]", *(truth.keys() - {"Q", "tau"})}:
        scale = np.asarray if label in ("drift_trend", "gamma") else np.log
        draws = scale(pick(fit.idata["posterior"], label))
        assert abs(draws.mean() - scale(pick(true, label))) < 3.5 * draws.std(), label
        if label in narrowed:
            assert draws.std() < 0.6 * np.nanstd(scale(pick(prior, label))), label


@pytest.fixture(scope="module")
def late_survey():
    stock, true = fishstan.simulate("schaefer", LAYOUT, truth=COMMON | {"r": 0.3}, seed=2)
    return dataclasses.replace(stock, index=stock.index.loc[2008:]), true


@pytest.mark.parametrize("quantity", ["P", "B_Bmsy", "F_Fmsy"])
def test_a_status_prior_places_a_year_before_any_index(late_survey, quantity):
    stock, true = late_survey
    P = true["P"][1992]
    value = {"P": P, "B_Bmsy": 2 * P, "F_Fmsy": stock.catch[1992] / true["B"][1992] / 0.15}[quantity]
    p = fishstan.fit(
        "schaefer", stock, priors={f"{quantity}[1992]": LogNormal(median=value, log_sd=0.03)}, **SHORT
    )._values
    draws = {"P": p["P"], "B_Bmsy": p["B"] / p["Bmsy"], "F_Fmsy": stock.catch[1992] / p["B"] / p["Fmsy"]}[quantity][
        :, 21
    ]
    assert np.log(draws / value).mean() == pytest.approx(0, abs=0.02)
    assert np.log(draws).std() == pytest.approx(0.03, rel=0.2)  # four Monte Carlo errors at an ESS of 200


@pytest.mark.parametrize(
    ("name", "options"), [("schaefer", {}), ("delay_difference", DD), ("meyer_millar_schaefer", {})]
)
@pytest.mark.parametrize(("by_catch", "by_index"), [(1000, 1e-6), (1e-6, 1000)])
def test_units_change_nothing_but_the_units(late_survey, name, options, by_catch, by_index):
    """At every point, not just in distribution: the two posteriors differ by a constant, and the starts correspond."""
    from fishstan.core.card import find_card
    from fishstan.engine.density import Density

    stock = late_survey[0].without("survey")
    scaled = dataclasses.replace(stock, catch=stock.catch * by_catch, index=stock.index * by_index)
    found = []
    for data in (stock, scaled):
        assessment, rng = find_card(name).assess(data, (None, options)), np.random.default_rng(0)
        density = Density(assessment.model)
        points = np.array([[density.point(assessment.start(rng)) for _ in range(6)]])
        found.append((density.logp.total(points), assessment.reported(density.dataset(points))))
    assert np.ptp(found[0][0] - found[1][0]) < 1e-6
    for key, factor in {
        "K": by_catch,
        "MSY": by_catch,
        "Q": by_index,
        "q": by_index / by_catch,
        "P": 1,
        "F_Fmsy": 1,
    }.items():
        np.testing.assert_allclose(found[1][1][key], found[0][1][key] * factor, rtol=1e-6)


def test_there_is_no_msy_when_the_yield_curve_has_no_peak(late_survey):
    fit = fishstan.fit("delay_difference", late_survey[0], M=0.9, rho=1, omega=0, **SHORT)
    assert "MSY" not in fit.summary().index and "There is no MSY" in repr(fit)


def test_a_bound_that_sets_the_answer_is_a_warning():
    with pytest.warns(fishstan.DataWarning, match="K is piled against its prior's upper bound, 190"):
        fishstan.fit("albacore_schaefer", priors={"K": LogUniform(lower=100, upper=190), "r": 0.35}, **SHORT)


def test_a_catch_that_the_stock_cannot_have_given_is_a_warning():
    with pytest.warns(fishstan.DataWarning, match="more than the stock could give"):
        fishstan.fit(
            "schaefer", pd.DataFrame({"year": [2000, 2001, 2002], "catch": [1, 2, 3], "cpue": [3, 2, 1]}), **SHORT
        )


@pytest.mark.filterwarnings("error::fishstan.DataWarning")
def test_chains_do_not_start_on_the_floor_when_k_is_too_small_to_explain_the_index():
    """A collapsed stock with a vast observation error is a local peak, far below the one with a large process error."""
    with pytest.warns(fishstan.DataWarning, match="sigma2 is far out in its prior's tail"):
        fit = fishstan.fit("albacore_schaefer", priors={"K": 140, "r": 0.35}, **SHORT)
    assert fit.idata["posterior"]["P"].min() > 0.05 and fit.summary().loc["tau2", "97.5%"] < 0.05


@pytest.mark.parametrize("sampler", ["arms", "slice", "metropolis"])
@pytest.mark.parametrize("name", ["schaefer", "fox", "pella_tomlinson", "delay_difference"])
def test_every_sampler_agrees_with_nuts(late_survey, name, sampler, nuts={}):  # noqa: B006
    options = {"errors": "student_t", "catch_error": 0.1, "drift": ["cpue"], "shared_variance": True}
    options |= DD | {"recruitment": "schnute"} if name == "delay_difference" else {}
    stock = dataclasses.replace(late_survey[0], catch=late_survey[0].catch.loc[2005:], index=late_survey[0].index)
    settings = SHORT | options | {"priors": {"drift_sd": HalfNormal(sd=0.02), "psi": 0.6}}
    if name not in nuts:
        nuts[name] = fishstan.fit(name, stock, **settings).summary()
    theirs, ours = (
        nuts[name],
        fishstan.fit(name, stock, sampler=sampler, thin=60 if sampler == "metropolis" else 12, **settings).summary(),
    )
    errors = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (ours, theirs)))
    assert ((ours["mean"] - theirs["mean"]).abs() / errors).max() < 4.5


@pytest.mark.parametrize("early_catch", [0.3, pytest.param(1.0, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "options", "shape", "limit"),
    [("pella_tomlinson", {}, "m", 1), ("delay_difference", DD | {"recruitment": "schnute", "lag": 2}, "gamma", 0)],
)
def test_nuts_crosses_the_point_where_a_curve_is_only_a_limit(late_survey, name, options, shape, limit, early_catch):
    """With the whole early catch the stock may have nearly collapsed unseen, which takes minutes to sample."""
    stock = late_survey[0]
    stock = dataclasses.replace(stock, catch=stock.catch * np.where(YEARS < 1992, early_catch, 1))
    fit = fishstan.fit(name, stock, seed=1, progress=False, **options)
    below = (fit.idata["posterior"][shape] < limit).mean("draw")
    assert fit.convergence().ok and below.min() > 0.1 and below.max() < 0.9
