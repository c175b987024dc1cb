"""A fit of runs: against JAGS, and its advice against closed forms."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import fishstan
from fishstan import ConvergenceWarning, DataError, DataWarning
from fishstan.engine.summary import columns

SHORT = {"draws": 60, "tune": 150, "chains": 2, "seed": 1, "progress": False}
TRUTH = {
    "a": 1.5,
    "beta": 5e-5,
    "phi": 0.3,
    "sigma2": 0.25,
    "mu0": 10,
    "variance0": 0.2,
    "nu": 0.45,
    "harvest_spread": 0.3,
}


@pytest.fixture(scope="module")
def fit(zoo_fit):
    return zoo_fit("ricker_run")


def pinks(seed=1, **truth):
    layout = pd.DataFrame(
        {"escapement": 1, "escapement_cv": 0.1, "harvest": 1, "harvest_cv": 0.1, "age2": 0}, range(1971, 2021, 2)
    )
    return fishstan.simulate("ricker_run", fishstan.Runs(layout), truth=TRUTH | truth, seed=seed)[0]


def draws(fit, *names):
    return [fit.idata["posterior"][name].to_numpy().ravel() for name in names]


def test_the_default_fit_agrees_with_jags(fit):
    """The share of our draws below each of its quantiles, within 4.5 Monte Carlo errors of the two runs together."""
    reference = pd.read_csv(Path(__file__).parents[1] / "reference" / "ricker_run.csv", index_col="variable")
    ours, table = dict(zip(*columns(fit.idata["posterior"].to_dataset()), strict=True)), fit.convergence().table
    assert fit.convergence().ok and not fit._cautions()
    for name, row in reference.iterrows():
        for column, share, ess in (("q2.5", 0.025, "ess_tail"), ("q50", 0.5, "ess_bulk"), ("q97.5", 0.975, "ess_tail")):
            error = np.sqrt(share * (1 - share) * (1 / row["ess"] + 1 / min(table.loc[name, ess], 2000)))
            assert abs(np.mean(ours[name] < row[column]) - share) < 4.5 * error, (name, column)


def test_reference_points_are_lamberts(fit):
    a, beta, phi, sigma2, Smsy, Umsy, MSY = draws(fit, "a", "beta", "phi", "sigma2", "Smsy", "Umsy", "MSY")
    a = a + sigma2 / (2 * (1 - phi**2))
    np.testing.assert_allclose(Umsy, 1 - special.lambertw(np.exp(1 - a)).real, rtol=1e-6)
    np.testing.assert_allclose([Smsy, MSY], [Umsy / beta, Smsy * np.expm1(a - beta * Smsy)], rtol=1e-6)
    assert fit.reference_points().loc["Seq", "median"] == pytest.approx(np.median(a / beta))


def test_profiles_and_the_goal_count_the_draws_that_yield_enough(fit):
    a, beta, phi, sigma2, Smsy, MSY = draws(fit, "a", "beta", "phi", "sigma2", "Smsy", "MSY")

    def enough(S, share):
        return S * np.expm1(a + sigma2 / (2 * (1 - phi**2)) - beta * S) >= share * MSY

    for S, row in fit.profiles([0.75, 0.9], escapement=[0, 4000, 12000, 20000]).iterrows():
        for share in (0.75, 0.9):
            assert row["optimal", share] == pytest.approx(enough(S, share).mean())
            assert row["overfishing", share] == pytest.approx((~enough(S, share) & (Smsy > S)).mean())
    goal = fit.escapement_goal(0.7, share=0.85)
    assert min(enough(S, 0.85).mean() for S in (goal.lower + 1e-6, goal.upper - 1e-6)) >= 0.7
    assert max(enough(S, 0.85).mean() for S in (goal.lower - 1e-3, goal.upper + 1e-3)) < 0.7
    assert "simulated" in repr(goal) and "sigma2 / (2 (1 - phi^2))" in repr(goal)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.escapement_goal(0.99, share=0.99), r"No escapement sustains 99% .* The best is 0\.\d"),
        (lambda fit: fit.escapement_goal(80), "give 0.8"),
        (lambda fit: fit.profiles([90]), "give 0.9"),
        (lambda fit: fit.curve("Bush"), "one river"),
        (lambda fit: fishstan.prior_predictive("ricker_run"), "vague"),
        (lambda fit: fishstan.fit_many("ricker_run", [], out="never_made"), "takes a biomass model"),
    ],
)
def test_what_cannot_be_had_is_refused(fit, call, message):
    with pytest.raises(DataError, match=message):
        call(fit)


def test_the_forecast_takes_the_youngest_from_a_brood_that_no_data_have_seen(fit):
    p = fit.idata["posterior"].to_dataset()
    by_age = [p["R"].sel(brood=2023 - age) * p["p"].sel(brood=2023 - age, age=age) for age in (4, 5, 6)]
    np.testing.assert_allclose(fit.next_run()["median"], [np.median(x) for x in (*by_age, sum(by_age))])
    e = [
        np.log(p["R"].sel(brood=y) / p["S"].sel(year=y)) - p["a"] + p["beta"] * p["S"].sel(year=y) for y in (2018, 2019)
    ]
    surprise = ((e[1] - p["phi"] * e[0]) / np.sqrt(p["sigma2"])).to_numpy()[:, ::10].ravel()
    assert stats.kstest(surprise, "norm").pvalue > 1e-4
    assert fit.residuals().loc[2018, "median"] == pytest.approx(np.median(e[0]))


def test_it_is_saved_drawn_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = fishstan.load(tmp_path / "fit.nc")
    assert again.data == fit.data and repr(again.escapement_goal()) == repr(fit.escapement_goal())
    pd.testing.assert_frame_equal(again.ppc(), fit.ppc())
    assert fit.ppc()["p_value"].between(0.001, 0.999).all() and "log_R" not in fit.idata["log_prior"]
    np.testing.assert_allclose(again.plot.curve().lines[0].get_ydata(), fit.curve()["median"])
    np.testing.assert_allclose(again.plot.profiles()[1].lines[2].get_ydata(), fit.profiles()["overfishing"][0.9])
    page = again.report(tmp_path / "fit.html", probability=0.7).read_text(encoding="utf-8")
    assert repr(fit.escapement_goal(0.7)).splitlines()[0] in page and "There is no" not in page and "simulated" in page


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
@pytest.mark.parametrize("correction", ["full", "simple", "none"])
def test_beverton_and_holts_reference_points_under_each_correction(correction):
    fit = fishstan.fit("ricker_run", pinks(), curve="beverton_holt", mean_correction=correction, **SHORT)
    a, beta, phi, sigma2, Smsy, Umsy = draws(fit, "a", "beta", "phi", "sigma2", "Smsy", "Umsy")
    root = np.exp((a + {"full": sigma2 / (1 - phi**2), "simple": sigma2, "none": 0}[correction] / 2) / 2)
    np.testing.assert_allclose([Smsy, Umsy], [(root - 1) / beta, 1 - 1 / root], rtol=1e-5)
    with pytest.warns(ConvergenceWarning):
        assert "NOT CONVERGED" in repr(fit.profiles()) and fit.next_run().index.name == "run of 2021"


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
def test_a_random_walk_follows_a_fall_in_productivity_and_says_which_brood_its_advice_is_for(tmp_path):
    S, rng = [9000.0], np.random.default_rng(0)
    for a in np.linspace(2.2, 0.8, 29):
        S.append(S[-1] * np.exp(a - 5e-5 * S[-1] + rng.normal(0, 0.1)) * (0.25, 0.65)[len(S) % 2])
    rate = np.resize([0.75, 0.35], 30)
    table = {"escapement": S, "escapement_cv": 0.05, "harvest": S * rate / (1 - rate), "harvest_cv": 0.05, "age1": 0}
    runs = fishstan.Runs(pd.DataFrame(table, range(1991, 2021)))
    fit = fishstan.fit("ricker_run", runs, productivity="random_walk", mean_correction="none", **SHORT)
    a = fit.idata["posterior"]["a_y"].to_numpy().reshape(-1, 30)
    assert np.median(a[:, 0] - a[:, -1]) > 0.7
    np.testing.assert_allclose(
        draws(fit, "Umsy")[0], 1 - special.lambertw(np.exp(1 - a[:, -1].clip(0))).real, atol=1e-5
    )
    assert "productivity of the 2020 brood" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning")
def test_a_stock_that_does_not_replace_itself_and_one_that_shows_no_limit_carry_cautions():
    with pytest.warns(DataWarning) as caught:
        fishstan.fit("ricker_run", pinks(a=-0.4, phi=0, sigma2=0.05, nu=0.05, harvest_spread=0.1), **SHORT)
        fit = fishstan.fit("ricker_run", pinks(a=0.7, beta=1e-9, nu=0.5), priors={"beta": 1e-9}, **SHORT)
    assert "did not replace themselves" in " ".join(str(each.message) for each in caught)
    assert "Smsy is above every escapement" in repr(fit.reference_points())


def shepherd(runs: fishstan.Runs):
    a, half, power = pm.Normal("a", 1.5, 1), pm.LogNormal("half", 10, 1), pm.LogNormal("power", 0.7, 0.2)
    sigma, S = pm.HalfNormal("sigma", 1), runs.table["escapement"].to_numpy()

    def recruits(S):
        return S * pt.exp(a) / (1 + (S / half) ** power)

    pm.LogNormal("returns", pt.log(recruits(S[:-1])), sigma, observed=(S + runs.table["harvest"].to_numpy())[1:])
    fishstan.stock_recruit(runs, recruits)


@pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
def test_a_users_own_curve_gets_the_advice_and_keeps_it_without_the_function(tmp_path):
    fit = fishstan.fit(shepherd, pinks().table, **SHORT)
    a, half, power, Smsy = draws(fit, "a", "half", "power", "Smsy")
    x = (Smsy / half) ** power
    np.testing.assert_allclose((np.exp(a) * (1 + x - power * x) / (1 + x) ** 2)[Smsy > 0], 1, rtol=1e-5)
    fit.save(tmp_path / "fit.nc")
    bare, whole = fishstan.load(tmp_path / "fit.nc"), fishstan.load(tmp_path / "fit.nc", model=shepherd)
    pd.testing.assert_frame_equal(bare.profiles(), fit.profiles())
    assert whole.profiles(0.55).equals(fit.profiles(0.55))
    with pytest.raises(DataError, match="model=shepherd"):
        bare.profiles(0.55)
    assert "There is no reconstruction" in bare.report(tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["ricker_run", "ricker_rivers"])
def test_the_function_uses_public_names_alone(name):
    source = inspect.getsource(inspect.getmodule(fishstan.core.catalog.factory(name).function))
    assert {line.split()[1] for line in source.splitlines() if line.startswith("from fishstan")} == {
        "fishstan",
        "fishstan.priors",
    }
    assert "._" not in source and source.count("\ndef ") == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"curve": "beverton_holt"}, {"productivity": "random_walk"}], ids=str)
def test_each_option_converges_by_default(options):
    assert fishstan.fit("ricker_run", seed=1, progress=False, **options).convergence().ok
