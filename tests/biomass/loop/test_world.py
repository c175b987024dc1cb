"""The operating model, against closed forms and `project`."""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import fishstan
from fishstan import DataError
from fishstan.priors import LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
EXACT = {"process_error": 0, "observation_error": 0, "futures": 4, "years": 200}


def known(short_fit, r=0.4, m=2.0):
    """Every parameter is fixed, and the index is 0.25 B."""
    return short_fit(
        "pella_tomlinson", priors={"K": 400, "r": r, "m": m, "q": 0.25, "sigma": 0.03, "tau": 0.2, "psi": 1}, min_se=0
    )


def rate(u):
    return fishstan.procedure("chr", H=4 * u, multiplier=1, trigger=1e-9, capped=False)


@pytest.fixture(scope="module")
def schaefer(short_fit):
    return known(short_fit)


def test_a_harvest_rate_and_a_constant_catch_reach_their_equilibria(short_fit, schaefer):
    P = known(short_fit, m=1.4).closed_loop(rate(0.15), **EXACT).data["P"]
    np.testing.assert_allclose(P[..., -1], (1 - 0.15 * 0.4 / 0.4) ** (1 / 0.4), rtol=1e-8)
    P = schaefer.closed_loop(25, **EXACT).data["P"]
    np.testing.assert_allclose(P[..., -1], (1 + (1 - 25 / 40) ** 0.5) / 2, rtol=1e-8)


@pytest.mark.parametrize(("lag", "limit"), [(1, 1.0), (2, 0.618)])
@pytest.mark.parametrize("side", [0.93, 1.07])
def test_old_data_make_fishing_at_fmsy_unstable_beyond_a_known_rate(lag, limit, side):
    Fmsy, years = side * limit, pd.RangeIndex(2000, 2008)
    stock = fishstan.Stock(pd.Series(200 * Fmsy, years), pd.DataFrame({"cpue": 50.0 + 0.01 * (years == 2007)}, years))
    priors = {"K": 400, "r": 2 * Fmsy, "q": 0.25, "sigma": 1e-5, "tau": 0.1, "psi": 0.5}

    def grows_then_is_fished(stock):
        K, r, sigma, q, tau, psi = (
            fishstan.prior(name, priors[name]) for name in ("K", "r", "sigma", "q", "tau", "psi")
        )
        P = fishstan.biomass_path(lambda P, catch: P + r * P * (1 - P) - catch / K, stock, K=K, sigma=sigma, first=psi)
        fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(q * K * P), tau))

    fit = fishstan.fit(grows_then_is_fished, stock, draws=10, tune=100, chains=2, seed=1, progress=False)
    swing = abs(fit.closed_loop(rate(Fmsy), lag=lag, **EXACT | {"years": 80}).data["P"].to_numpy()[0] - 0.5)
    assert ((swing[:, -10:].max(axis=1) > swing[:, :10].max(axis=1)) == (side > 1)).all()


def test_process_error_at_a_constant_rate_has_its_stationary_variance(schaefer):
    logs = np.log(
        schaefer.closed_loop(rate(0.15), lag=0, observation_error=0, years=40, futures=4000).data["P"][0, :, -1]
    )
    assert logs.var() == pytest.approx(0.03**2 / (1 - (1 - 0.4 + 0.15) ** 2), rel=4.5 * (2 / 4000) ** 0.5)


def test_with_no_errors_or_lag_it_is_project(short_fit, schaefer):
    loop = schaefer.closed_loop({"F": rate(0.3)}, lag=0, observation_error=0, years=8, futures=20_000, seed=3)
    np.testing.assert_allclose(
        loop.biomass(relative_to="K"), schaefer.project(F=0.3, years=8, seed=3).biomass(), rtol=1e-9
    )
    lagged = short_fit("delay_difference", M=0.3, rho=0.8, omega=0.2, recruitment="beverton_holt", lag=3)
    loop, projection = lagged.closed_loop(22, years=12, futures=20_000), lagged.project(22, 12)
    np.testing.assert_array_equal(loop.biomass(relative_to="K"), projection.biomass())
    np.testing.assert_allclose(loop.kobe()["green"], projection.kobe_matrix()["both"].iloc[0])
    assert loop.table(0.3, relative_to="K")["ever_below"].item() == projection.table(when="any")["risk"].item()


def test_catches_and_indices_have_the_errors_asked_for_and_procedures_share_them(schaefer):
    errors = {"implementation_bias": 1.2, "implementation_cv": 0.1, "reporting_bias": 0.8, "reporting_cv": 0.3}
    data = schaefer.closed_loop([5, 10], years=4, futures=5000, autocorrelation=0.6, **errors).data
    e = np.log(data["index"][..., 0].to_numpy() / (100 * data["P"][..., :-1].to_numpy()))
    ratios = (data["catch"] / data["advice"]).to_numpy(), (data["reported"] / data["catch"]).to_numpy()
    for x, mean, cv in zip(ratios, (1.2, 0.8), (0.1, 0.3), strict=True):
        law = stats.lognorm(np.log1p(cv**2) ** 0.5, 0, mean / (1 + cv**2) ** 0.5)
        assert stats.kstest(x[0].ravel(), law.cdf).pvalue > 1e-4 and np.allclose(x[0], x[1])
    last = np.log(schaefer.data.index.iloc[-1, 0] / (100 * data["past_P"][:, -1].to_numpy()))
    steps = (e[0] - 0.6 * np.column_stack([last, e[0, :, :-1]])) / (0.2 * 0.8)
    assert all(stats.kstest(year, "norm").pvalue > 1e-4 for year in steps.T) and np.allclose(e[0], e[1])


def test_the_robustness_cases(schaefer):
    data = schaefer.closed_loop(10, robustness={"hyperstable": 0.4, "creep": 0.03}, **EXACT | {"years": 6}).data
    P, last = data["P"][0, :, :-1].to_numpy(), data["past_P"][:, -1:].to_numpy()
    np.testing.assert_allclose(data["index"][0, ..., 0], 100 * last * (P / last) ** 0.4 * 1.03 ** np.arange(1, 7))
    loop = schaefer.closed_loop(rate(0.1), robustness="productivity_fall", **EXACT)
    np.testing.assert_allclose(loop.data["P"][..., -1], 1 - 0.1 / 0.3, rtol=1e-7)
    np.testing.assert_allclose(loop.data["Fmsy"], 0.15, rtol=1e-5)
    assert "Production is 25% lower" in repr(loop)


def test_intervals_and_limits(schaefer):
    wild = lambda data: 1000 * (data.year % 2)  # noqa: E731
    loop = schaefer.closed_loop(wild, interval=3, max_change=(0.5, 0.25), last_advice=16, **EXACT | {"years": 9})
    assert loop.data["advice"][0, 0].values.tolist() == [8] * 3 + [10] * 3 + [5] * 3
    data = schaefer.closed_loop(1000, max_harvest_rate=0.3, **EXACT | {"years": 5}).data
    np.testing.assert_allclose(data["catch"], 0.3 * 400 * data["P"][..., :-1])
    assert data["short"].all()


def warm_effort(stock):
    K, r = fishstan.prior("K", LogNormal(median=300, cv=0.3)), fishstan.prior("r", LogNormal(median=0.3, cv=0.3))
    P = fishstan.biomass_path(
        lambda P, catch, sst: P + r * pt.exp(0.2 * sst) * P * (1 - P) - catch / K, stock, K=K, sigma=0.05
    )
    fishstan.observe(stock, P, lambda P, catch: pm.LogNormal.dist(pt.log(catch / (60 * P)), 0.2), indices="days")
    fishstan.observe(stock, P, lambda P: pm.Poisson.dist(60 * P), indices=["count", "old"])


def test_a_users_own_dynamics_and_laws_go_on(short_fit, fit):
    cpue, catch = fit.data.index.iloc[:, 0], fit.data.catch
    index = pd.DataFrame({"days": catch / cpue, "count": cpue.round(), "old": cpue.round()[:10]})
    own = short_fit(
        warm_effort, dataclasses.replace(fit.data, index=index, se=None, covariates=np.sin(catch).to_frame("sst"))
    )
    with pytest.raises(DataError, match="needs sst in 1990"):
        own.closed_loop(10)
    seen = []
    loop = own.closed_loop(
        lambda data: seen.append(data) or 10,
        lag=0,
        years=3,
        futures=2000,
        covariates={"sst": 1},
        process_error=0,
        workers=1,
    )
    P, K, index = loop.data["P"][0].to_numpy(), loop.data["K"].to_numpy(), loop.data["index"][0].to_numpy()
    r = own.idata["posterior"]["r"].to_numpy().ravel().repeat(10)
    np.testing.assert_allclose(P[:, 1], P[:, 0] + r * np.exp(0.2) * P[:, 0] * (1 - P[:, 0]) - 10 / K)
    assert stats.kstest(np.log(index[..., 0] * 6 * P[:, :-1]).ravel() / 0.2, "norm").pvalue > 1e-4
    z = (index[..., 1] - 60 * P[:, :-1]) / (60 * P[:, :-1]) ** 0.5
    assert (
        (index[..., 1] % 1 == 0).all()
        and abs(z.mean()) < 4.5 / z.size**0.5
        and abs(z.var() - 1) < 4.5 * (2 / z.size) ** 0.5
    )
    assert seen[-1].index.loc[1992].isna().tolist() == [True, False, True] and "go on, each year: days, count." in repr(
        loop
    )


def test_an_ensembles_futures_each_keep_their_own_model(short_fit, schaefer):
    drifting = short_fit("fox", drift=True, errors="student_t")
    loop = fishstan.ensemble([schaefer, drifting], [3, 1]).closed_loop(["rb", 25], **EXACT | {"futures": 8})
    assert loop.data["member"].values.tolist() == [0] * 6 + [1] * 2 and "stays at its last value" in repr(loop)
    np.testing.assert_allclose(loop.data["P"][1, :6, -1], (1 + (1 - 25 / 40) ** 0.5) / 2, rtol=1e-8)
    np.testing.assert_allclose(loop.data["Bmsy"] / loop.data["K"], [0.5] * 6 + [1 / np.e] * 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_change": 20}, "give 0.2"),
        ({"implementation_cv": 15}, "give 0.15"),
        ({"implementation_bias": 0.1}, "is a multiple"),
        ({"robustness": {"creep": 2}}, "give 0.02"),
        ({"robustness": "hyperstabel"}, "Did you mean 'hyperstable'"),
        ({"lags": 1}, "Did you mean 'lag'"),
        ({"indices": "survey"}, "Unknown index 'survey'"),
        ({"futures": 0}, "futures must be a whole number"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(DataError, match=message):
        fit.closed_loop(10, **options)
