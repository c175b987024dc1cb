import re

import numpy as np
import pandas as pd
import pytest

import fishstan
from fishstan.biomass import results as biomass_core
from fishstan.biomass.stock import Stock
from fishstan.errors import ConvergenceWarning, DataError
from fishstan.priors import LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.errors.ConvergenceWarning")
SHORT = {"draws": 200, "chains": 2, "tune": 200, "seed": 1, "progress": False}
YEARS = np.arange(2000, 2014)
CATCH = pd.Series([5, 8, 12, 15, 18, 20, 19, 16, 12, 10, 9, 9, 10, 11.0], YEARS)
INDEX = pd.DataFrame(
    {
        "survey": [10, 9.1, 9.6, 8.0, 7.9, 6.4, 6.1, 5.0, 5.3, 4.8, 5.5, 5.2, 6.0, 5.8],
        "$late_$": [np.nan] * 12 + [2.0, 2.3],
    },
    YEARS,
)


def fitted(stock):
    priors = {"P[2013]": LogNormal(median=0.5, cv=0.3), "B_Bmsy[2005]": LogNormal(median=1.3, cv=0.3)}
    return fishstan.fit("schaefer", stock, priors=priors, **SHORT)


@pytest.fixture(scope="module")
def fit():
    return fitted(Stock(CATCH, INDEX))


@pytest.fixture
def runs(monkeypatch):
    """The last year and the sampling settings of each refit that is made."""
    made, run = [], biomass_core.run

    def counted(card, stock, *arguments, **keywords):
        made.append((stock.years[-1], card.sampling))
        return run(card, stock, *arguments, **keywords)

    monkeypatch.setattr(biomass_core, "run", counted)
    return made


def test_residuals_and_deviations_follow_their_definitions(fit):
    draws = fit.idata["posterior"]
    predicted = (draws["Q"].sel(series="survey") * draws["P"]).median(["chain", "draw"]).to_series()
    expected = np.log(INDEX["survey"] / predicted).dropna()
    np.testing.assert_allclose(fit.residuals(by_year=True).loc["survey", "residual"], expected)
    assert fit.residuals().loc["survey", "rmse"] == pytest.approx(np.sqrt(np.mean(expected**2)))
    B = draws["B"].sel(year=2004)
    error = np.log(draws["B"].sel(year=2005) / (B + draws["r"] * B * (1 - B / draws["K"]) - 18))
    assert fit.process_deviations().loc[2005, "median"] == pytest.approx(float(error.median()))


def test_a_peel_is_the_fit_that_could_have_been_made_then(fit):
    then = fishstan.fit(
        "schaefer", fit.data.until(2012), priors={"B_Bmsy[2005]": LogNormal(median=1.3, cv=0.3)}, **SHORT
    )
    change = then.biomass().loc[2012, "median"] / fit.biomass().loc[2012, "median"] - 1
    assert fit.retrospective(1).rho["B"] == pytest.approx(change)
    draws = then.idata["posterior"]
    forecast = (draws["Q"].sel(series="$late_$") * draws["P"].sel(year=2013)).median()
    assert fit.hindcast(1, by_year=True).loc[("$late_$", 2013), "forecast"] == pytest.approx(float(forecast))


def test_peeled_data_cannot_change_a_peel(fit):
    catch, index = CATCH.copy(), INDEX.copy()
    catch[2013], index.loc[2013] = 40.0, [3.0, 1.0]  # the largest catch, which a default prior follows
    other = fitted(Stock(catch, index))
    pd.testing.assert_frame_equal(other.retrospective(1).paths.loc[1], fit.retrospective(1).paths.loc[1])
    assert other.retrospective(1).rho["B"] != fit.retrospective(1).rho["B"]


def test_peels_are_shared_and_inherit_the_sampling_settings(fit, runs):
    fresh = type(fit)(fit._card, fit._assessment, fit.idata)
    fresh.retrospective(1), fresh.hindcast(2), fresh.checklist(2, leave_out=False), fresh.plot.retrospective(2)
    assert runs == [(2012, fit._card.sampling), (2011, fit._card.sampling)]
    assert fresh.retrospective(1, draws=None, tune=None, chains=4).table["converged"].all()
    assert runs[2:] == [(2012, {"sampler": "nuts", "seed": 1, "chains": 4})]


def test_unconverged_refits_are_flagged_everywhere(fit):
    for check in (fit.retrospective, fit.hindcast):
        with pytest.warns(ConvergenceWarning, match="peel 1, peel 2.*draws=None"):
            found = check(2)
        assert not getattr(found, "table", found)["converged"].any()
    with pytest.warns(ConvergenceWarning, match="without survey"):
        assert not fit.leave_one_index_out()["converged"].any()
    for axes in (fit.plot.retrospective(2), fit.plot.hindcast(2), fit.plot.leave_one_index_out()):
        labels = [text.get_text() for text in axes[0].figure.legends[0].get_texts()]
        assert all("not converged" in label for label in labels if label != "observed")
    rows = fit.checklist(2).loc[["retrospective", "hindcast", "leave_one_index_out"]]
    assert "pass" not in set(rows["result"]) and rows["finding"].str.contains("Not converged").all()


def test_a_caution_that_only_a_refit_has_is_a_warning_and_on_the_reports_front_page(tmp_path):
    """Each index is of absolute biomass. The precise one holds the stock up, and the other is below the catches."""
    index = pd.DataFrame({"high": 20 * INDEX["survey"], "low": 2 * INDEX["survey"]})
    stock = Stock(CATCH, index, se=index * 0 + [0.05, 1.0])
    priors = {"q": 1, "tau": 0.01, "K": LogNormal(median=50, cv=2), "r": LogNormal(median=0.7, cv=1), "sigma2": 0.01}
    priors |= {"q[low]": 2}
    fit = fishstan.fit("schaefer", stock, priors=priors, **SHORT)
    assert not fit._cautions()
    with pytest.warns(fishstan.DataWarning, match="the fit without high may be wrong.*harvest rate"):
        table = fit.leave_one_index_out()
    assert table["cautions"].str.contains("harvest rate above 1").tolist() == [False, True, False]
    front = fit.report(tmp_path / "report.html", peels=0).read_text().partition("<figure")[0]
    assert re.search("Caution for the fit without high: [^.]*harvest rate above 1", front)


def test_plots_show_their_tables(fit):
    found, axes = fit.retrospective(2), fit.plot.retrospective(2)
    assert axes[0].get_title("left") == f"Mohn's rho {found.table['B'].mean():+.3f}"
    assert axes[0].lines[4].get_ydata().tolist() == found.paths.xs(2).xs("B")["median"].tolist()
    assert f"{fit.hindcast(2).loc['survey', 'mase']:.2f}" in fit.plot.hindcast(2)[0].get_title("left")
    for name in ("residuals", "one_step_ahead"):
        axes, table = getattr(fit.plot, name)(), getattr(fit, name)(by_year=True)
        assert axes[0].lines[1].get_ydata().tolist() == table.loc["survey", "residual"].tolist()
        assert axes[1].get_title("left").startswith(r"\$late_\$")
    assert fit.plot.process_deviations().lines[1].get_ydata().tolist() == fit.process_deviations()["median"].tolist()
    np.testing.assert_equal(fit.plot.prior_posterior().lines[1].get_xdata(), fit.prior_posterior()["mean_ratio"].values)
    assert fit.plot.prior_sensitivity().lines[1].get_xdata().tolist() == fit.prior_sensitivity()["prior"].tolist()


def test_leaving_an_index_out(fit):
    table, alone = fit.leave_one_index_out(), fitted(fit.data.without("$late_$"))
    assert table.index.tolist() == ["(none)", "survey", "$late_$"]
    assert table.loc["$late_$", "MSY"] == pytest.approx(alone.summary().loc["MSY", "median"])
    assert table.loc["(none)", "F_Fmsy"] == pytest.approx(fit.summary().loc["F_Fmsy", "median"])
    with pytest.raises(DataError, match="only index"):
        alone.leave_one_index_out()


def test_status_priors_are_among_the_priors(fit):
    table = fit.prior_posterior()
    assert set(table.index) == set(fit.priors.index) <= set(fit.prior_sensitivity().index)
    mean = 2 * float(fit.idata["posterior"]["P"].sel(year=2005).mean())
    assert table.loc["B_Bmsy[2005]", "posterior_mean"] == pytest.approx(mean)


def test_too_many_peels_are_refused_before_any_is_fitted(fit, runs):
    for peels, message in ((13, "allow 12 peels"), (0, "whole number"), (2.5, "whole number")):
        with pytest.raises(DataError, match=message):
            fit.retrospective(peels)
    with pytest.raises(DataError, match="Did you mean 'draws'"):
        fit.checklist(draw=10)
    assert not runs


def test_the_checklist_says_what_it_could_not_do():
    short = fishstan.fit("schaefer", Stock(CATCH, INDEX[["$late_$"]]), **SHORT | {"chains": 1})
    table = short.checklist()
    for check in ("retrospective", "hindcast", "one_step_ahead", "chains_agree", "indices_followed"):
        assert table.loc[check, "result"] == "warn" and table.loc[check, "finding"].startswith("Not run")
    assert "FAIL  convergence" in repr(table)


def test_the_only_drifting_index_can_be_peeled_away():
    fit = fishstan.fit("schaefer", Stock(CATCH, INDEX), drift=["$late_$"], priors={"drift_sd": 0.05}, **SHORT)
    assert np.isfinite(fit.retrospective(2).rho).all()
