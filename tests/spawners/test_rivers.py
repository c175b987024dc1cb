"""A fit of many rivers, against least squares and SciPy's distributions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

import fishstan
from fishstan import DataError

SHORT = {"draws": 100, "tune": 200, "chains": 2, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def fit(zoo_fit):
    return zoo_fit("ricker_rivers")


def test_the_default_fit_converges_and_its_yield_is_the_curves(fit):
    p = fit.idata["posterior"]
    assert fit.convergence().ok and not fit._cautions() and list(fit.published().index)[0] == "alpha[latitude]"
    np.testing.assert_allclose(p["MSY"], p["Smsy"] * p["Umsy"] / (1 - p["Umsy"]), rtol=1e-8)


@pytest.mark.parametrize("latitude", [50, 58, 76])
def test_a_prediction_has_the_quantiles_of_the_hierarchy_cut_at_its_limit(fit, latitude):
    """Within 4.5 binomial errors. At 76 degrees most of the gamma lies beyond the limit."""
    p = {name: x.to_numpy().ravel() for name, x in fit.idata["posterior"].data_vars.items()}
    table = (fit.predict() if latitude == 58 else fit.predict(latitude=latitude)).droplevel("river")
    Smsy = stats.gamma(p["c"] ** -2, 0, p["c"] ** 2 * np.exp(p["beta"] + p["alpha"] * latitude))
    logit, limit = stats.norm(p["kappa"] + p["delta"] * latitude, p["sigma2_h"] ** 0.5), fit.priors.loc["limit", "2.5%"]
    for column, share in (("2.5%", 0.025), ("median", 0.5), ("97.5%", 0.975)):
        below = (
            Smsy.cdf(table.loc["Smsy", column]) / Smsy.cdf(limit),
            logit.cdf(special.logit(table.loc["Umsy", column])),
        )
        np.testing.assert_allclose(np.mean(below, axis=1), share, atol=4.5 * np.sqrt(share * (1 - share) / len(p["c"])))
    assert ("44 to 63 only" in repr(table)) == (latitude == 76)


def test_a_river_alone_is_a_straight_line_through_its_log_survival(fit):
    for river, row in fit.shrinkage().iterrows():
        own = fit.data.pairs[fit.data.pairs["river"] == river]
        slope, a = np.polyfit(own["stock"], np.log(own["recruits"] / own["stock"]), 1)
        h = 1 - special.lambertw(np.exp(1 - a)).real
        proper = a > 0 and 0 < -h / slope < fit.priors.loc["limit", "2.5%"]
        expected = [-h / slope, h] if proper else [np.nan] * 2
        np.testing.assert_allclose([row["Smsy", "alone"], row["Umsy", "alone"]], expected, rtol=1e-3)


def test_a_rivers_goal_and_equilibrium(fit):
    own = fit.idata["posterior"].to_dataset().sel(river="River D")
    S, h = (own[name].to_numpy().ravel() for name in ("Smsy", "Umsy"))
    lower = fit.escapement_goal(0.5, river="River D").lower

    def chance(x):
        return np.mean(x * np.exp(h - h * x / S) / (1 - h) - x >= 0.8 * S * h / (1 - h))

    assert lower == pytest.approx(optimize.brentq(lambda x: chance(x) - 0.5 + 1e-9, 0, np.median(S)), rel=1e-3)
    assert fit.reference_points().loc["Seq[River D]", "median"] == pytest.approx(np.median(S * (1 - np.log(1 - h) / h)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(altitude=3), "Did you mean 'latitude'"),
        (lambda fit: fit.predict(latitude="north"), "must be a number"),
        (lambda fit: fit.predict(pd.DataFrame({"depth": [1]})), "Give every covariate"),
        (lambda fit: fit.profiles(), "Say which river"),
        (lambda fit: fit.profiles(river="River M"), "river with data"),
        (lambda fit: fit.refit(covariates=["depth"]), "Unknown covariate 'depth'"),
    ],
)
def test_what_cannot_be_had_is_refused(fit, call, message):
    with pytest.raises(DataError, match=message):
        call(fit)


def test_it_is_saved_drawn_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = fishstan.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.predict(latitude=[50, 55]), fit.predict(latitude=[50, 55]))
    np.testing.assert_allclose(
        again.plot.shrinkage()[1].lines[0].get_xdata().astype(float), fit.shrinkage()["Umsy", "median"]
    )
    page = again.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "River M" in page and "There is no" not in page and "simulated" in page


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
def test_a_noisy_river_is_found_and_names_stay_text(fit, tmp_path):
    pairs, odd = fit.data.pairs.copy(), "<b>$x$ & _y"
    noisy = pairs["river"] == "River C"
    pairs.loc[noisy, "recruits"] *= np.resize([6, 1 / 6], noisy.sum())
    other = fishstan.fit("ricker_rivers", pairs.replace({"River C": odd}), priors={"limit": 20}, **SHORT)
    assert other.ppc().loc[f"variance[{odd}]", "p_value"] < 0.01 < fit.ppc().loc["variance[River C]", "p_value"]
    assert "runs up to its limit of 20" in repr(other.predict())
    assert odd not in other.report(tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
def test_recruits_in_too_large_a_unit_carry_a_caution(fit):
    with pytest.warns(fishstan.DataWarning) as caught:
        fishstan.fit("ricker_rivers", fit.data.pairs.eval("recruits = recruits / 10"), **SHORT | {"draws": 20})
    assert any("barely replace themselves" in str(each.message) for each in caught)


def level_off(rivers: fishstan.Rivers, called="most"):
    most = pm.LogNormal(called, pm.Normal("mean", 2, 2), pm.HalfNormal("spread", 2), dims="river")
    a = pm.LogNormal("a", 1.5, 0.3)

    def recruits(S, river):
        return a * S / (1 + a * S / most[river])

    median = recruits(rivers.pairs["stock"].to_numpy(), rivers.river_of)
    pm.LogNormal("recruits", pt.log(median), 0.5, observed=np.array(rivers.pairs["recruits"]), dims="pair")
    fishstan.stock_recruit(rivers, recruits)


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
def test_a_users_own_curve_gets_the_toolkit_and_may_not_misname_smsy(fit, tmp_path):
    own = fishstan.fit(level_off, fit.data, **SHORT)
    p = own.idata["posterior"]
    np.testing.assert_allclose(p["Smsy"], p["most"] * (p["a"] ** 0.5 - 1) / p["a"], rtol=1e-5)
    own.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fishstan.load(tmp_path / "fit.nc").shrinkage(), own.shrinkage())
    assert own.predict().loc[("River M", "Smsy"), "median"] > 0
    with pytest.raises(DataError, match="Smsy is not the one that its curve gives"):
        own.refit(called="Smsy")
