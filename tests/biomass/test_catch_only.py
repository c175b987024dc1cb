"""Assessment from catches alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan.priors import Beta, LogNormal, Uniform, resilience

CATCH = pd.Series([2, 4, 7, 11, 16, 19, 22, 20, 17, 15, 12, 11, 10, 11], range(2000, 2014), dtype=float)
STOCK, ASSUMED = fishstan.Stock(CATCH, simulated=True), LogNormal(range=(0.25, 0.6))


@pytest.fixture(scope="module")
def fit():
    return fishstan.fit("catch_only", STOCK, priors=resilience("medium"), depletion=ASSUMED, seed=1, progress=False)


def test_against_importance_sampling(fit):
    rng, n = np.random.default_rng(1), 400_000
    K, r = rng.lognormal(np.log(8 * 22), 1, n), rng.lognormal(np.log(0.4), np.log(4) / 2 / 1.959964, n)
    P = rng.lognormal(np.log(0.8), np.hypot(0.25, 0.1), n)
    for catch in CATCH.iloc[:-1]:
        share = 1 + r * (1 - P) - catch / K / P
        P *= np.where(share > 0.2, share, 0.05 + 0.15**2 / (0.35 - np.minimum(share, 0.2))) * rng.lognormal(0, 0.1, n)
    weights = stats.norm.pdf(np.log(P), *ASSUMED.parameters)
    assert fit.convergence().ok
    for name, x in {"depletion": P, "r": r, "MSY": r * K / 4}.items():
        logs, ess = np.log(fit._values[name]), min(fit.summary().loc[name, "ess_bulk"], 4000)
        error = logs.std() * np.sqrt(1 / ess + (weights**2).sum() / weights.sum() ** 2)
        assert logs.mean() == pytest.approx(np.average(np.log(x), weights=weights), abs=4 * error)


def test_everything_shows_the_prior_and_says_assumed(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    fit = fishstan.load(tmp_path / "fit.nc")
    assert fit.depletion().loc["prior", ["2.5%", "97.5%"]].tolist() == pytest.approx([0.25, 0.6])
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    results = fit, fit.kobe(), fit.status(), fit.project(10).table(), fit.ices_advice(), fishstan.compare([fit, fit])
    for text in (page, fit._repr_html_(), *map(repr, results)):
        assert "Status is ASSUMED: B/K in 2013 has the prior 0.39 (0.25 to 0.60) and the posterior" in text
    for ax in (fit.plot.kobe(), fit.plot.biomass(), fit.plot.status()[0]):
        assert "ASSUMED" in ax.figure.get_suptitle()
    with pytest.warns(fishstan.DataWarning, match="ASSUMED"):
        fit.max_catch(0.3)


def test_what_needs_an_index_is_refused(fit):
    for name in ("residuals", "retrospective", "checklist", "ppc", "index_fit", "closed_loop"):
        with pytest.raises(fishstan.DataError, match="no index"):
            getattr(fit, name)()
    with pytest.raises(fishstan.DataError, match="catch_only takes an assumed depletion"):
        fishstan.fit("production", STOCK)


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
def test_a_batch_says_so_too_and_that_an_index_is_left_out(tmp_path):
    stock = fishstan.Stock(CATCH, CATCH.to_frame("cpue"))
    given = {"depletion": Beta(range=(0.2, 0.5)), "draws": 100, "seed": 1}
    row = fishstan.fit_many("catch_only", [stock], out=tmp_path, **given).iloc[0]
    assert "ASSUMED" in row["cautions"] and 0.2 < row["B_K"] < 0.6
    assert "has left out cpue" in repr(fishstan.load(tmp_path / row["file"]))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "needs your belief about B/K in 2013"),
        ({"depletion": 0.4}, "with a spread"),
        ({"depletion": Uniform(range=(0.1, 0.4))}, r"LogNormal\(range=\(0.1, 0.4\)\)"),
        ({"depletion": LogNormal(range=(20, 50))}, "percentage"),
    ],
)
def test_the_prior_must_be_stated_and_usable(given, words):
    with pytest.raises(fishstan.DataError, match=words):
        fishstan.fit("catch_only", STOCK, **given)
