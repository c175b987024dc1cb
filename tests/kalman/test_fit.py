import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fishstan
from fishstan import DataError

plt.switch_backend("Agg")


@functools.cache
def yellowfin(**settings):
    return fishstan.fit("yellowfin_kalman", seed=1, progress=False, **settings)


@functools.cache
def importance_sample():
    """The posterior without a sampler or the PyMC model: weighted draws from a t about the maximum likelihood."""
    fit = fishstan.mle("yellowfin_kalman")
    centre, priors = fit.estimates["estimate"].to_numpy(), fit._assessment.priors
    proposal = stats.multivariate_t(np.log(centre), 1.5 * fit.covariance.to_numpy() / np.outer(centre, centre), df=5)
    logs = proposal.rvs(10_000, random_state=1)
    values = np.exp(logs)
    log_weight = np.array([fit._problem.kalman(np.array([B0, R, 1000, q, 5000]))[0] for B0, R, q in values])
    log_weight += sum(priors[name].logpdf(values[:, i]) for i, name in enumerate(("B0", "R", "q")))
    weight = np.exp(log_weight + logs.sum(axis=1) - proposal.logpdf(logs) - fit.loglik)
    return values, weight / weight.sum()


GIBBS = {"arms": 1, "slice": 1, "metropolis": 6}  # and the thinning of a short run


@pytest.mark.filterwarnings("ignore::fishstan.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        *({"sampler": name, "thin": thin, "draws": 2500, "tune": 300} for name, thin in GIBBS.items()),
        *(pytest.param({"sampler": name}, marks=pytest.mark.slow) for name in GIBBS),
    ],
    ids=str,
)
def test_every_sampler_gives_the_posterior_of_importance_sampling(settings):
    fit, (values, weight) = yellowfin(**settings), importance_sample()
    summary, mean = fit.summary().loc[["B0", "R", "q"]], weight @ values
    sd = np.sqrt(weight @ (values - mean) ** 2)
    error = np.sqrt(1 / summary["ess_bulk"] + weight @ weight)
    assert summary["ess_bulk"].min() > 50 if "draws" in settings else fit.convergence().ok
    assert np.all(np.abs(summary["mean"] - mean) < 4 * sd * error)
    assert np.all(np.abs(summary["sd"] / sd - 1) < 4 * error)


def test_paths_terms_and_checks_agree_with_the_filter():
    fit = yellowfin()
    posterior, states = fit.idata["posterior"], fit.states()
    B = posterior["B"].to_numpy().reshape(-1, 35)
    assert list(posterior["year"][[0, -1]]) == [1934, 1968]
    assert np.all(np.abs(B.mean(axis=0) - states.smoothed) < 4 * states.smoothed_sd / np.sqrt(len(B)))
    np.testing.assert_allclose(B.std(axis=0), states.smoothed_sd, rtol=4 / np.sqrt(2 * len(B)))

    B0, R, q = (float(posterior[name][2, 7]) for name in ("B0", "R", "q"))
    at_draw = fishstan.mle("yellowfin_kalman", priors={"B0": B0, "R": R, "q": q})
    terms = fit.idata["log_likelihood"]["index"][2, 7]
    assert terms.shape == (34,) and float(terms.sum()) == pytest.approx(at_draw.loglik - 34 * np.log(10))

    first, prediction = fit.idata["posterior_predictive"]["index"].sel(year=1934), fit.residuals().iloc[0]
    assert abs(first.mean() - prediction.predicted) < 4 * prediction.sd / np.sqrt(len(B))
    assert fit.ppc().loc["chi_square", "p_value"] < 0.01  # the paper's variances are too small for these data
    assert any("too narrow" in note for note in fit.notes)


def test_a_projection_follows_equation_2_to_its_equilibrium():
    fit = yellowfin()
    posterior, projection = fit.idata["posterior"], fit.project(catch=[0, 150], years=30)

    def equilibrium(R):
        F = optimize.brentq(lambda F: R * F / (0.6 + F) / -np.expm1(-0.6 - F) - 150, 0, 50)
        return (np.expm1(-0.6) / np.expm1(-0.6 - F)) ** 2

    table = projection.table()
    assert table.loc[0, 1968] == pytest.approx(float(posterior["P"].sel(year=1968).median()))
    np.testing.assert_allclose(table[1998], [1, equilibrium(float(posterior["R"].median()))], atol=0.005)
    assert len(projection.plot()) == 2
    with pytest.raises(DataError, match="no MSY"):
        fit.kobe()


def test_a_saved_fit_gives_the_same_tables_and_figures(tmp_path):
    fit = yellowfin()
    fit.save(tmp_path / "fit.nc")
    loaded = fishstan.load(tmp_path / "fit.nc")
    for table in ("summary", "states", "ppc", "biomass"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())
    bayes, kalman, least_squares = loaded.plot.compare().lines
    np.testing.assert_allclose(bayes.get_ydata(), fit.biomass()["median"])
    np.testing.assert_allclose([kalman.get_ydata()[0], least_squares.get_ydata()[0]], [993.2, 1139.8], rtol=1e-4)
    np.testing.assert_allclose(loaded.plot.index().lines[0].get_ydata(), fit.index_fit()["median"])
    plt.close("all")


def test_a_simulated_schnute_stock_with_two_gappy_indices_is_recovered():
    years = np.arange(1980, 2020)
    catch = pd.Series(np.interp(years, [1980, 2000, 2008, 2019], [20, 190, 60, 90]), years)
    index = pd.DataFrame({"survey": pd.Series(1.0, range(1990, 2021, 2)), "cpue": pd.Series(1.0, years)})
    known = {"M": 0.2, "rho": 0.9, "omega": 0.3, "start": "virgin"}
    truth = {"B0": 2000, "sigma2": 300, "q[survey]": 1, "q[cpue]": 0.01, "tau2[survey]": 4000, "tau2[cpue]": 1}
    stock, true = fishstan.simulate("kimura_kalman", fishstan.Stock(catch, index), truth=truth, seed=1, **known)
    assert stock.simulated and stock.index.count().tolist() == [16, 40]
    fit = fishstan.fit("kimura_kalman", stock, priors={"q[survey]": 1}, seed=1, progress=False, **known)
    assert fit.convergence().ok
    summary = fit.summary(["B0", "R", "q", "tau2", "sigma2", "B"])
    for name, value in (truth | {"R": true["R"], "B[2020]": true["B"][2020]}).items():
        assert abs(summary.loc[name, "mean"] - value) <= 4 * summary.loc[name, "sd"]

    def minus_yield(F):
        s = np.exp(-0.2 - F)
        return -F / (0.2 + F) * (1 - 0.27 * s) / (1 - 0.9 * s)

    best = optimize.minimize_scalar(minus_yield, bounds=(0, 5))
    np.testing.assert_allclose(fit.idata["posterior"]["MSY"], -best.fun * fit.idata["posterior"]["R"], rtol=1e-6)
    assert fit.kobe()["probability"].sum() == pytest.approx(1)
