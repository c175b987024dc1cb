"""`production`'s default priors: what they are made of, and what replaces, removes or overrides them."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import fishstan
from fishstan.biomass.advice.model_error import ModelError
from fishstan.biomass.checks import checklist, defaults
from fishstan.biomass.factories import history
from fishstan.biomass.loop.assessor import Assessor
from fishstan.core.card import find_card
from fishstan.engine.density import Density
from fishstan.engine.states import latent_states
from fishstan.priors import LogNormal, LogStudent, LogUniform, resilience

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")

YEARS = np.arange(1991, 2021)
CATCH = pd.Series(np.interp(YEARS, [1991, 2003, 2020], [30, 100, 60]) * (1 + 0.1 * np.sin(YEARS)), YEARS)
STOCK = fishstan.Stock(CATCH, pd.DataFrame({"survey": np.linspace(10, 5, 30) + np.cos(YEARS)}, YEARS), simulated=True)
SHORT = {"seed": 1, "chains": 2, "draws": 300, "tune": 200, "cores": 1, "progress": False}
PRESSURE = "mean_F_Fmsy"


def priors_of(stock=STOCK, name="production", **stated):
    return find_card(name).assess(stock, (stated, {})).priors


@pytest.fixture(scope="module")
def fit():
    return fishstan.fit("production", STOCK, **SHORT)


def test_a_log_student_prior_is_scipy_s_t_on_the_log():
    prior, x = LogStudent(median=2, log_scale=0.3, nu=4), np.array([0.1, 1.5, 30])
    t = stats.t(4, np.log(2), 0.3)
    np.testing.assert_allclose(prior.quantile(np.array([0, 0.1, 0.975, 1])), np.exp(t.ppf([0, 0.1, 0.975, 1])))
    with pm.Model() as model:
        fishstan.prior("x", prior, dims=model.add_coord("each", range(3)) or "each")
    found = Density(model)
    np.testing.assert_allclose(found.log_prior(found.point({"x": x}))["x"], t.logpdf(np.log(x)) - np.log(x))
    np.testing.assert_allclose(prior.logpdf(x), t.logpdf(np.log(x)) - np.log(x))


def test_the_prior_on_fishing_pressure_is_a_density_of_the_weighted_mean():
    catch = pd.Series([10, 0, 40, 20, 400.0], range(2000, 2005))  # the usual catch is 40
    stock = fishstan.Stock(catch, pd.DataFrame({"survey": [5, 4, 4, 3, 2]}, catch.index))
    known = {"K": 2000, "r": 0.3, "m": 2, "psi": 1, "sigma": 0.1, "Q": 5, "tau": 0.1}
    P = np.array([1, 0.9, 0.8, 0.7, 0.6, 0.5])

    def density(prior):
        found = Density(fishstan.build("production", stock, priors=known | {PRESSURE: prior}))
        return found.logp.total(found.point({"P": P}))

    fished = [0, 2, 3, 4]
    weights = np.array([0.25, 1, 0.5, 1]) * 0.5 ** (np.array([4, 2, 1, 0]) / 10)
    mean = np.average(np.log(catch.to_numpy()[fished] / (2000 * P[fished]) / 0.15), weights=weights)
    added = density(LogStudent(median=1.2, log_scale=0.4, nu=4)) - density(None)
    assert added == pytest.approx(stats.t.logpdf(mean, 4, np.log(1.2), 0.4), rel=1e-9)


def test_that_prior_does_not_hide_the_states_from_the_sampler():
    found = Density(fishstan.build("production", STOCK))
    assert set(found.places("P")) <= set(latent_states(found))


@pytest.mark.parametrize(
    ("stated", "replaced"),
    [
        ({"r": 0.6}, {"r"}),
        ({"K": LogNormal(median=900, cv=0.5)}, {"K"}),
        ({"m": 2}, {"m"}),
        (resilience("high"), {"r"}),
        ({"r": LogNormal(median=0.3, cv=0.3), "m": LogNormal(median=1.5, cv=0.3), "correlation[r,m]": 0.5}, {"r", "m"}),
    ],
    ids=["r", "K", "m", "resilience", "life history"],
)
def test_stating_one_prior_leaves_the_others_as_they_were(stated, replaced):
    usual, found = priors_of(), priors_of(**stated)
    assert PRESSURE in usual and {name for name in usual if found.get(name) != usual[name]} == replaced


def test_each_default_can_be_removed_by_name_and_a_card_repeats_that(tmp_path):
    fit = fishstan.fit("production", STOCK, priors={PRESSURE: None}, K=None, **SHORT | {"draws": 10})
    fit.write_card(tmp_path / "card.toml")
    for each in (fit, fishstan.fit(tmp_path / "card.toml", progress=False), fit._narrowed_fit(STOCK.until(2018))):
        assert PRESSURE not in each.priors.index and each.priors.loc["K", "prior"].startswith("LogUniform")
    for name in ("r", "m", "psi", "sigma"):
        flat, usual = priors_of(**{name: None})[name], priors_of()[name]
        assert isinstance(flat, LogUniform) and flat.support[0] < usual.quantile(1e-4)
    with pytest.raises(fishstan.DataError, match="tau has no lognormal default"):
        priors_of(tau=None)


@pytest.mark.parametrize("year", [1991, 2003, 2010, 2020])
@pytest.mark.parametrize("name", ["production", "schaefer", "continuous", "millar_meyer_schaefer"])
def test_one_slipped_digit_hardly_moves_a_default(name, year):
    slipped = dataclasses.replace(STOCK, catch=CATCH.mask(year == YEARS, 10 * CATCH))
    before, after = priors_of(name=name), priors_of(slipped, name)
    assert after["K"].quantile(0.5) == pytest.approx(before["K"].quantile(0.5), rel=0.05)
    if name == "production":
        assert abs(np.log(after[PRESSURE].quantile(0.5) / before[PRESSURE].quantile(0.5))) < 0.33


def test_a_change_of_unit_changes_only_k():
    before, after = priors_of(), priors_of(dataclasses.replace(STOCK, catch=1000 * CATCH))
    assert after.pop("K").quantile(0.5) == pytest.approx(1000 * before.pop("K").quantile(0.5)) and after == before


@pytest.mark.parametrize("bycatch", [0, 0.5])
def test_the_years_of_a_closure_hardly_count(bycatch):
    closed = pd.concat([CATCH, pd.Series(bycatch, range(2021, 2041))])
    assert history.recent_weights(closed).loc[2021:].sum() < 0.04
    assert history.usual_catch(closed) == history.usual_catch(CATCH)
    index = pd.DataFrame({"survey": np.append(STOCK.index["survey"], np.linspace(5, 10, 20))}, closed.index)
    status = fishstan.fit("production", fishstan.Stock(closed, index), **SHORT).status()
    assert status["F_Fmsy"].loc[2040, "97.5%"] < 0.05 and status["B_Bmsy"].loc[2040, "median"] > 1


@pytest.mark.parametrize("K", [5_000, 200_000])
def test_an_absolute_survey_overrides_the_defaults(K):
    truth = {"K": K, "r": 0.3, "m": 2, "psi": 1, "sigma": 0.05, "q": 1, "tau": 0.05}
    stock, true = fishstan.simulate("production", STOCK, truth=truth, seed=1)
    fit = fishstan.fit("production", stock, q=1, **SHORT)
    assert fit.biomass().loc[2020, "median"] == pytest.approx(true["B"][2020], rel=0.3)
    low, high = fit.summary().loc["F_Fmsy", ["2.5%", "97.5%"]]
    assert low < true["F_Fmsy"] < high and "no default prior on mean_F_Fmsy" in repr(fit)
    assert PRESSURE in priors_of(stock, q=LogUniform(range=(1e-6, 10)))


def test_a_refit_with_an_absolute_survey_drops_the_default_too(fit):
    assert PRESSURE not in fit.refit(q=0.01, draws=10, cores=1, progress=False).priors.index


def test_prior_draws_follow_the_prior_on_fishing_pressure():
    """With no dynamics to speak of, the mean is a constant over K. The product of two lognormals is then the answer."""
    priors = {"K": LogNormal(median=1e9, log_sd=1), "r": 0.2, "m": 2, "psi": 1, "sigma": 1e-6}

    def logs(prior):
        drawn = fishstan.prior_predictive("production", STOCK, priors=priors | {PRESSURE: prior}, draws=2000, seed=1)
        assert not drawn.notes
        return np.log(drawn.idata["prior"]["K"].to_numpy().ravel())

    at_the_median = np.exp(history.recent_weights(CATCH) @ np.log(CATCH)) / 1e9 / 0.1
    found, error = logs(LogNormal(median=at_the_median / np.e, log_sd=1)), 4 * 1.1 * 0.5**0.5 / 2000**0.5
    assert found.mean() == pytest.approx(np.log(1e9) + 0.5, abs=error)
    assert found.std() == pytest.approx(0.5**0.5, abs=error) and logs(None).std() == pytest.approx(1, abs=error)


def test_a_default_s_influence_against_the_normal_formula():
    """Prior and data weigh alike, so moving the prior by one sd moves the posterior by half of one."""
    logs = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, scale=0.6 / 2**0.5)
    answers = {"square": np.exp(2 * logs), "apart": np.exp(np.random.default_rng(1).permutation(logs))}
    table = defaults.influence({"x": (LogNormal(median=1, log_sd=0.6), np.exp(logs))}, answers)
    assert table.loc[("x", "square")].tolist() == pytest.approx(np.exp([-0.6, 0.6, 1.2]), rel=2e-3)
    (note,) = defaults.in_words(table)
    assert "x takes square from 0.549 to 1.82" in note and "apart" not in note
    assert defaults.in_words(table.drop("square", level="quantity")) == []


def test_the_defaults_that_decide_are_named_with_advice_and_a_refit_bears_them_out(fit):
    assert f"{PRESSURE} takes" in repr(fit) and f"{PRESSURE} takes" in repr(fit.ices_advice())
    stated = {name: fit._assessment.priors[name] for name in fit._assessment.record.defaulted}
    assert "Default priors shape" not in repr(fit.refit(priors=stated, cores=1, progress=False))
    psi = stated["psi"]
    raised = LogNormal(median=float(psi.quantile(stats.norm.cdf(1))), log_sd=psi.parameters[1])
    refit = fit.refit(priors={"psi": raised}, cores=1, progress=False)
    rows = [each.summary().loc["B_Bmsy"] for each in (fit, refit)]
    error = 1.25 * np.sqrt(2) * max(row["sd"] / row["ess_bulk"] ** 0.5 for row in rows)
    assert fit._default_influence.loc[("psi", "B/Bmsy"), "raised"] == pytest.approx(rows[1]["median"], abs=4 * error)


def test_model_error_adds_its_variance_and_leaves_the_draws_alone(fit):
    error, before = fit._model_error(), fit.status()
    _, B, F = fit._status_in(None)
    wide = fit.status(model_error=True)
    for name, draws, sd in (("B_Bmsy", B, error.B_log_sd), ("F_Fmsy", F, error.F_log_sd)):
        for column, share in {"2.5%": 0.025, "median": 0.5, "97.5%": 0.975}.items():
            below = stats.norm.cdf(np.log(wide[name].loc[2020, column] / draws) / sd).mean()
            assert below == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 20_000))
    kobe = fit.kobe(model_error=True)
    overfishing = stats.norm.cdf(np.log(F) / error.F_log_sd).mean()
    assert kobe["probability"][["orange", "red"]].sum() == pytest.approx(overfishing, abs=4 * 0.5 / 20_000**0.5)
    assert "Model error is added" in repr(kobe) and fit.status().equals(before) and "Model error" not in repr(before)
    with pytest.raises(fishstan.DataError, match="True or False"):
        fit.kobe(model_error=0.5)


@pytest.mark.parametrize(
    ("file", "measured_for"),
    [
        ("format2/continuous", "continuous"),
        ("format2/catch_only", "production"),
    ],
)
def test_other_kinds_of_fit_take_model_error(file, measured_for):
    saved = fishstan.load(Path(__file__).parents[1] / "saved" / f"{file}.nc")
    when, B, _ = saved._status_in(None)
    sd = ModelError.of(measured_for).B_log_sd
    error = 4 * 0.5 / 20_000**0.5
    kobe = saved.kobe(model_error=True)
    overfished = stats.norm.cdf(-np.log(B) / sd).mean()
    assert kobe["probability"][["yellow", "red"]].sum() == pytest.approx(overfished, abs=error)
    quartile = saved.status(model_error=True)["B_Bmsy"].loc[when, "75%"]
    assert stats.norm.cdf(np.log(quartile / B) / sd).mean() == pytest.approx(0.75, abs=error)
    assert f"what {measured_for}," in repr(kobe)


def test_the_printed_fit_and_the_report_give_the_wider_status(fit, tmp_path):
    high = fit.status(model_error=True)["F_Fmsy"].loc[2020, "97.5%"]
    page = fit.report(tmp_path / "report.html", peels=0).read_text(encoding="utf-8")
    for text in (repr(fit), fit._repr_html_(), page.partition('id="data"')[0]):
        sentence = text.partition("Allowing for how far")[2].partition("(95% intervals)")[0]
        assert float(sentence.split()[-1]) == pytest.approx(high, rel=0.05)


def test_maximum_likelihood_leaves_the_default_out_and_takes_a_stated_one():
    stated = {"m": 2, "psi": 1, "r": 0.3, "sigma": 0.05, "tau": 0.1}
    usual, removed, high = (
        fishstan.mle("production", STOCK, priors=stated | more)
        for more in ({}, {PRESSURE: None}, {PRESSURE: LogNormal(median=1.5, log_sd=0.01)})
    )
    assert usual.loglik == pytest.approx(removed.loglik, abs=1e-4) and not usual.penalties
    assert high.summary().loc[PRESSURE, "estimate"] == pytest.approx(1.5, rel=0.03)


def test_where_the_point_estimate_is_in_another_quadrant_the_report_shows_both(tmp_path):
    """The figures are checked, and then the estimate is moved to the red quadrant."""
    stated = {"m": 2, "psi": 1, "r": 0.3, "sigma": 0.03, "tau": 0.1}
    index = pd.DataFrame({"survey": np.linspace(10, 7, 30) * (1 + 0.05 * np.cos(YEARS))}, YEARS)
    stock = dataclasses.replace(STOCK, index=index)
    fit = fishstan.fit("production", stock, priors=stated, **SHORT)
    both = fit._beside_point_estimate
    point = fishstan.mle("production", stock, priors=stated).summary(["B_Bmsy", "F_Fmsy"])["estimate"]
    assert both.iloc[1].tolist() == pytest.approx(point.tolist(), rel=1e-3)
    assert both.iloc[0].tolist() == fit.summary(["B_Bmsy", "F_Fmsy"])["median"].tolist()
    assert checklist.point_estimate(both.iloc[[0, 0]])[0] == "pass"
    both.iloc[1] = [0.4, 1.7]
    front = fit.report(tmp_path / "report.html", peels=0).read_text(encoding="utf-8").partition('id="data"')[0]
    assert "B/Bmsy 0.40 and F/Fmsy 1.70 (overfished, overfishing)" in front
    assert f"median has B/Bmsy {both.iloc[0, 0]:.2f}" in front


def test_a_loop_s_assessments_share_a_tape_and_judge_pressure_by_the_real_years(fit):
    assessor = Assessor({}, fit._card, STOCK, [1])

    def later(catch):
        catches = pd.concat([CATCH, pd.Series(catch, range(2021, 2026))])
        return assessor._refitter(fishstan.Stock(catches, STOCK.index.reindex(catches.index).ffill()))

    assert later(10.0).serves(later(90.0))
    assert later(10.0).assessment.priors[PRESSURE] == fit._assessment.priors[PRESSURE]


def test_the_continuous_model_has_the_prior_too_but_not_as_a_paper_s_or_spict_s():
    assert priors_of(name="continuous")[PRESSURE] == priors_of()[PRESSURE]
    assert PRESSURE not in priors_of(name="continuous_spict")
    assert PRESSURE not in fishstan.build("albacore_continuous").named_vars
    drawn = fishstan.prior_predictive("continuous", STOCK, step=0.5, draws=10, seed=1).idata["prior"]
    logs = np.log(drawn["F"].sel(time=YEARS + 0.5) / (drawn["r"] / drawn["m"]))
    np.testing.assert_allclose(np.log(drawn[PRESSURE]), logs.to_numpy() @ history.recent_weights(CATCH).to_numpy())
