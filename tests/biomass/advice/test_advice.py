"""Advice from real fits: the paper's table, every factory and option, and several fits together."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan import ConvergenceWarning, DataError
from fishstan.priors import LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")

CASES = Path(__file__).parents[2] / "cases" / "advice"
SHORT = {"draws": 50, "tune": 100, "chains": 2, "seed": 1, "cores": 1, "progress": False}
GROWTH = {"M": 0.2, "rho": 0.8, "omega": 0.6}
MODELS = {
    "schaefer": ("schaefer", {"catch_error": 0.1, "drift": True, "errors": "student_t"}),
    "fox": ("fox", {"priors": {"r": 0.15}}),
    "pella": ("pella_tomlinson", {}),
    "ricker": ("delay_difference", GROWTH | {"recruitment": "ricker", "lag": 4, "catch_error": 0.1}),
    "no MSY": ("delay_difference", {"M": 0.4, "rho": 0.2, "omega": 0.95}),
    "normal": ("meyer_millar_schaefer", {}),
    "campillo": ("campillo_dd", GROWTH | {"priors": {"sigma2": 0.01, "tau2": 0.02}}),
}


@pytest.fixture(scope="module")
def stock():
    table = {"year": range(2001, 2013), "catch": [5, 9, 14, 18, 20, 19, 17, 15, 12, 0, 10, 9]}
    index = [10.2, 9.5, 9.6, 8.1, 7.7, 6.3, 6.4, 5.2, 5.3, 5.1, 6.0, 5.8]
    return fishstan.read_stock(pd.DataFrame(table | {"cpue": index}), catch_unit="$t$", simulated=True)


@pytest.fixture(scope="module")
def fits(stock):
    return {name: fishstan.fit(factory, stock, **options, **SHORT) for name, (factory, options) in MODELS.items()}


def words(drawn):
    figure = np.ravel(drawn)[0].figure
    return " | ".join(each.get_text() for each in figure.findobj(plt.Text))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_table_4_agrees_with_a_long_jags_run(zoo_fit, seed):
    reference = pd.read_csv(Path(__file__).parents[2] / "reference" / "yellowfin_dd_tac.csv", index_col="tac")
    table = zoo_fit("yellowfin_dd", seed).project(catch=list(reference.index), years=5).table(threshold=0.3)
    assert list(table.columns) == [*range(1968, 1974), "risk"]
    np.testing.assert_allclose(table["risk"], reference["risk"], atol=0.03)
    # A median's Monte Carlo error at the least ESS allowed, 1,000, is about 0.005.
    np.testing.assert_allclose(table.iloc[:, :-1], reference.iloc[:, :-1], atol=0.02)


def test_the_published_table_stands_beside_the_fitted_one(zoo_fit, fits):
    fit = zoo_fit("yellowfin_dd")
    both = fit.published_projection()
    assert both.loc[(220, "published"), [1973, "risk"]].tolist() == [0.401, 0.340]
    assert both.loc[(220, "fitted")].tolist() == fit.project(220).table().loc[220].tolist()
    assert "CONVERGED" not in repr(both) + words(fit.plot.kobe())
    with pytest.raises(DataError, match="no published projection"):
        fits["fox"].published_projection()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_projects_the_same_fresh_or_loaded(fits, name, tmp_path):
    fit = fits[name]
    fit.save(tmp_path / "fit.nc")
    options = {"catch": [0, 12, 1e7], "F": 0.1, "years": 12, "interim": 9}
    fresh, loaded = fit.project(**options), fishstan.load(tmp_path / "fit.nc").project(**options)
    pd.testing.assert_frame_equal(fresh.table(), loaded.table())
    assert np.isfinite(fresh.biomass()).all(axis=None) and (fresh.biomass() >= 0).all(axis=None)
    assert fresh.table()[2013].tolist() == pytest.approx([fit.biomass(relative=True).loc[2013, "median"]] * 4)
    assert fresh.table()[2026].iloc[:3].is_monotonic_decreasing
    assert fresh.shortfall().iloc[2][2014] == 1
    assert np.isfinite(fit.production()).all(axis=None)


@pytest.mark.parametrize("name", ["schaefer", "fox", "pella", "ricker", "normal"])
def test_status_and_production_agree_with_the_posterior(fits, name):
    fit, posterior = fits[name], fits[name].idata["posterior"]
    for ratio in ("B_Bmsy", "F_Fmsy"):
        assert fit.status()[ratio].loc[2012, "median"] == pytest.approx(float(posterior[ratio].median()))
    red = float(((posterior["B_Bmsy"] < 1) & (posterior["F_Fmsy"] > 1)).mean())
    assert fit.kobe().loc["red", "probability"] == pytest.approx(red)
    assert fit.kobe(2010).loc[["red", "orange"], "probability"].sum() == 0  # there was no catch
    # Each draw's curve peaks at its own MSY, so the median curve cannot pass the median MSY.
    assert 0.85 < fit.production()["median"].max() / float(posterior["MSY"].median()) <= 1 + 1e-9
    assert fit.ices_advice().catch <= fit.project(rule="ices").catches().iloc[0, 0]


def test_without_msy_what_needs_it_says_so(fits):
    fit = fits["no MSY"]
    projection = fit.project(10)
    calls = [fit.status, fit.kobe, fit.ices_advice, fit.plot.kobe, projection.kobe_matrix]
    calls += [lambda: fit.project(F_Fmsy=1), lambda: projection.table(relative_to="Bmsy")]
    for call in [*calls, fishstan.ensemble([fits["fox"], fit]).kobe]:
        with pytest.raises(DataError, match="There is no MSY"):
            call()
    assert fit.max_catch(0.2) > 0
    assert fishstan.compare([fits["fox"], fit]).table()["MSY"].isna().tolist() == [False, True]


def test_advice_from_an_unconverged_fit_says_so(fits):
    fit = fits["fox"]
    for call in (fit.status, fit.kobe, fit.production, fit.ices_advice, lambda: fit.project(5).table()):
        with pytest.warns(ConvergenceWarning):
            advice = call()
        assert "NOT CONVERGED" in repr(advice) and "NOT CONVERGED" in advice._repr_html_()
    for call in (lambda: fit.max_catch(0.5), lambda: fishstan.compare([fit]), lambda: fishstan.ensemble([fit])):
        with pytest.warns(ConvergenceWarning):
            call()


def test_figures_show_their_tables_and_their_caveats(fits):
    fit = fits["fox"]
    projection = fit.project([5, 15], rule={"_my $rule$": lambda stock: 1})
    kobe, status, fans, production = fit.plot.kobe(), fit.plot.status(), projection.plot(), fit.plot.production()
    together = fit.plot.projection([5, 15], ax=plt.subplots()[1])
    for drawn in (kobe, status, fans, production, together):
        assert "simulated data" in words(drawn) and "NOT CONVERGED" in words(drawn)
    assert r"_my \$rule\$" in words(fans) and r"catch 5 \$t\$" in words(together)
    green = float(re.search(r"([\d.]+)% not overfished, no", words(kobe))[1])  # certainty is shown as >99.9%
    assert green == pytest.approx(100 * fit.kobe().loc["green", "probability"], abs=0.1001)
    np.testing.assert_allclose(status[1].lines[0].get_ydata(), fit.status()["F_Fmsy"]["median"].dropna())
    np.testing.assert_allclose(fans[1].lines[-1].get_ydata(), projection.table().iloc[1, :-1])
    np.testing.assert_allclose(production.lines[0].get_ydata(), fit.production()["median"])


def test_an_ensemble_is_the_weighted_mixture_of_its_fits(fits):
    members, weights = {name: fits[name] for name in ("schaefer", "ricker")}, np.array([0.25, 0.75])
    pool = fishstan.ensemble(members, weights={"ricker": 3, "schaefer": 1})
    kobes = [fit.kobe()["probability"] for fit in members.values()]
    np.testing.assert_allclose(pool.kobe()["probability"], weights @ kobes)
    assert pool.table().loc["ensemble", "green"] == pytest.approx(weights @ pool.table()["green"].iloc[:2])
    risks = [each.project(16, 8).table(0.4)["risk"].item() for each in (*members.values(), pool)]
    assert risks[2] == pytest.approx(weights @ risks[:2], abs=0.018)  # four Monte Carlo errors of the difference
    for drawn in (pool.plot.kobe(), pool.plot.projection(10)):
        assert "simulated data" in words(drawn) and "NOT CONVERGED" in words(drawn)
    alone = fishstan.ensemble(members, [0, 1])
    assert alone.ices_advice().catch == fits["ricker"].ices_advice().catch


def test_fits_are_compared_in_the_same_year_and_pooled_only_if_they_end_together(fits, stock):
    earlier = fishstan.fit("fox", stock.until(2009), priors={"r": LogNormal(median=0.2, cv=0.3)}, **SHORT)
    comparison = fishstan.compare({"all": fits["fox"], "<early>": earlier})
    table = comparison.table()
    assert table["year"].tolist() == [2009, 2009] and not table["converged"].any()
    assert table.loc["all", "B_Bmsy"] == pytest.approx(fits["fox"].status()["B_Bmsy"].loc[2009, "median"])
    assert "<early>" not in comparison._repr_html_()
    assert "all (NOT CONVERGED)" in words(comparison.plot.status()) + words(comparison.plot.biomass())
    with pytest.raises(DataError, match="end in the same year"):
        fishstan.ensemble([fits["fox"], earlier])


@pytest.mark.parametrize("weights", [[1], [0, 0], [-1, 2], {"a": 1}, {"a": 1, "c": 1}, "ab"])
def test_bad_weights_are_refused(fits, weights):
    with pytest.raises(DataError, match="weight"):
        fishstan.ensemble({"a": fits["fox"], "b": fits["pella"]}, weights)


def test_every_piece_of_advice_carries_the_fits_cautions(fits, monkeypatch):
    fit = fits["fox"]
    monkeypatch.setattr(fit, "_cautions", lambda: ["The $index$ is ignored. Look at it."])
    for source in (fit, fishstan.ensemble({"a": fit, "b": fits["pella"]})):
        projection = source.project(5)
        tables = [source.status(), source.kobe(), source.ices_advice(), source.ices_advice().table()]
        for advice in (*tables, projection.table(), projection.kobe_matrix(), projection.catches()):
            assert "is ignored" in repr(advice) and "is ignored" in advice._repr_html_()
        with pytest.warns(fishstan.DataWarning, match="is ignored"):
            source.max_catch(0.5)
        for drawn in (source.plot.kobe(), source.plot.status(), projection.plot()):
            assert r"The \$index\$ is ignored." in words(drawn)
    assert "is ignored" in words(fishstan.compare([fit]).plot.status())
    assert "Caution" in words(fit.plot.production(ax=plt.subplots(2)[1][0]))


def test_a_stock_just_above_the_limit_is_not_closed():
    fit = fishstan.fit("schaefer", CASES / "ices-zero-advice.csv", seed=1, progress=False)
    posterior, advice = fit.idata["posterior"], fit.ices_advice(limit=0.25, trigger=0.5)
    B = posterior["B"].isel(year=-1)
    F = float(posterior["Fmsy"].median() * (B / posterior["Bmsy"]).median() / 0.5)
    assert advice.catch == pytest.approx(F * float(B.quantile(0.35)), rel=0.002)
    assert advice.catch == pytest.approx(51, rel=0.12)  # about four Monte Carlo errors
    usual = fit.ices_advice()
    assert usual.below_limit > 0.35 and usual.catch == advice.catch * (usual.B_Bmsy >= 0.3)
