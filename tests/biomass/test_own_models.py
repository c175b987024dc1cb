"""A user's two functions are all that projections, hindcasts and reference points read. Each is checked in NumPy."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, stats

import fishstan
from fishstan import DataError, biomass_path, lag, observe, prior
from fishstan.priors import LogNormal, LogUniform, Normal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")
YEARS = np.arange(2005, 2021)
CATCH = np.array([90, 150, 210, 340, 480, 560, 610, 540, 470, 380, 300, 280, 290, 310, 300, 320.0])
CPUE = np.array([10.2, 9.9, 9.8, 9.1, 8.7, 7.2, 6.6, 5.3, 4.9, 4.3, 4.6, 4.4, 4.9, 5.1, 5.0, 5.4])
SST = np.array([-0.4, 0.1, -0.2, 0.3, -0.6, 0.2, -0.1, 0.4, 0.0, 0.7, 0.2, 0.9, 0.5, 0.3, 1.0, 0.6])
STOCK = fishstan.Stock(
    pd.Series(CATCH, YEARS), pd.DataFrame({"cpue": CPUE}, YEARS), covariates=pd.DataFrame({"sst": SST}, YEARS)
)
EFFORT = fishstan.Stock(STOCK.catch, pd.DataFrame({"days": CATCH / CPUE}, YEARS))
SHORT = {"seed": 1, "draws": 200, "tune": 200, "chains": 2, "progress": False}


def common(stock):
    K, r = prior("K", LogNormal(median=8 * stock.catch.max(), cv=1)), prior("r", LogNormal(median=0.3, cv=0.5))
    return K, r, prior("Q", LogUniform(lower=1e-3, upper=1e6)), pm.HalfNormal("sigma", 0.2), pm.HalfNormal("tau", 0.3)


def warm_water(stock):
    K, r, Q, sigma, tau = common(stock)
    effect, beta = pm.Normal("effect", 0, 0.5), pm.LogNormal("beta", 0, 0.3)

    def next_year(P, catch, sst):
        return P + r * pt.exp(effect * sst) * P * (1 - P) - catch / K

    P = biomass_path(next_year, stock, K=K, sigma=sigma, first=1.0)
    observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(Q * P**beta), tau))


def threshold(stock, below=0.6):
    K, r, Q, sigma, tau = common(stock)
    P = biomass_path(
        lambda P, catch: P + r * pt.minimum(P / below, 1) * P * (1 - P) - catch / K, stock, K=K, sigma=sigma
    )
    observe(stock, P, lambda P: pm.Gamma.dist(alpha=1 / tau**2, beta=1 / (tau**2 * Q * P)))


def late_recruits(stock):
    K, r, Q, sigma, tau = common(stock)

    def next_year(P, catch):
        spawners = pt.maximum(lag(P - catch / K, 2), 0)
        return 0.7 * (P - catch / K) + 0.3 * (1 + 10 * r) * spawners / (1 + 10 * r * spawners)

    observe(stock, biomass_path(next_year, stock, K=K, sigma=sigma), lambda P: pm.LogNormal.dist(pt.log(Q * P), tau))


def from_effort(stock):
    K, r, Q, sigma, tau = common(stock)
    P = biomass_path(lambda P, catch: P + r * P * (1 - P) - catch / K, stock, K=K, sigma=sigma)
    observe(stock, P, lambda P, catch: pm.LogNormal.dist(pt.log(catch / (Q * P)), tau))


def recruited(d, P, c, sst):
    spawners = np.maximum(P[-3] - c[-3], 0)
    return 0.7 * (P[-1] - c[-1]) + 0.3 * (1 + 10 * d["r"]) * spawners / (1 + 10 * d["r"] * spawners)


# The stock; next year's P from lists of P and catch / K; and the median index at a P and a catch.
BY_HAND = {
    warm_water: (
        STOCK,
        lambda d, P, c, sst: P[-1] + d["r"] * np.exp(d["effect"] * sst) * P[-1] * (1 - P[-1]) - c[-1],
        lambda d, P, catch: d["Q"] * P ** d["beta"],
    ),
    threshold: (
        STOCK,
        lambda d, P, c, sst: P[-1] + d["r"] * np.minimum(P[-1] / 0.6, 1) * P[-1] * (1 - P[-1]) - c[-1],
        lambda d, P, catch: stats.gamma(d["tau"] ** -2, scale=d["tau"] ** 2 * d["Q"] * P).median(),
    ),
    late_recruits: (STOCK, recruited, lambda d, P, catch: d["Q"] * P),
    from_effort: (
        EFFORT,
        lambda d, P, c, sst: P[-1] + d["r"] * P[-1] * (1 - P[-1]) - c[-1],
        lambda d, P, catch: catch / (d["Q"] * P),
    ),
}
each_model = pytest.mark.parametrize("function", BY_HAND, ids=lambda function: function.__name__)


@functools.cache
def fitted(function):
    return fishstan.fit(function, BY_HAND[function][0], **SHORT)


def draws(fit):
    return {name: x.values.reshape(-1, *x.shape[2:]) for name, x in fit.idata["posterior"].items()}


@each_model
def test_the_density_of_the_path_and_its_errors(function):
    fit, step = fitted(function), BY_HAND[function][1]
    d = draws(fit)
    P, c = [d["P"][:, 0]] * 2 + list(d["P"].T), [0, 0, *(catch / d["K"] for catch in CATCH)]
    expected = [np.ones(400), *(np.maximum(step(d, P[: t + 3], c[: t + 3], SST[t]), 0.001) for t in range(16))]
    errors = np.log(d["P"] / np.transpose(expected))
    np.testing.assert_allclose(fit.process_deviations()["median"], np.median(errors, axis=0), atol=1e-12)
    free = {rv.name: d[rv.name] for rv in fit.model.free_RVs}
    density = stats.norm(0, d["sigma"][:, None]).logpdf(errors).sum(axis=1) - np.log(d["P"]).sum(axis=1)
    np.testing.assert_allclose(fit._assessment.log_densities(free, ["P"])[0], density, rtol=1e-9)


@each_model
def test_a_projection_is_next_year_run_on(function):
    fit, step, rng = fitted(function), BY_HAND[function][1], np.random.default_rng(0)
    d, future = {name: np.repeat(x, 50, axis=0) for name, x in draws(fit).items()}, [1.5, -1.0, 2.0, 0.0]
    P, c = list(d["P"].T), [catch / d["K"] for catch in CATCH]
    for sst in future:
        c.append(150 / d["K"])
        P.append(np.maximum(step(d, P, c, sst), 0.001) * np.exp(d["sigma"] * rng.normal(size=20_000)))
    told = {"covariates": {"sst": future}} if function is warm_water else {}
    found = fit.project(catch=[150], years=4, **told).biomass().loc[150]
    for row, paths in zip(found.iloc[1:].itertuples(index=False), P[-4:], strict=True):
        for quantile, share in zip(row, [0.025, 0.25, 0.5, 0.75, 0.975], strict=True):
            error = np.sqrt(2 * share * (1 - share) / 20_000)
            assert np.mean(paths < quantile) == pytest.approx(share, abs=5 * error)


@each_model
def test_a_hindcast_is_the_laws_median_in_each_peel(function):
    stock, _, median = BY_HAND[function]
    found = fitted(function).hindcast(2, by_year=True)["forecast"].droplevel("series")
    for year in (2019, 2020):
        d = draws(fishstan.fit(function, stock.until(year - 1), **SHORT))
        assert found[year] == pytest.approx(np.median(median(d, d["P"][:, -1], stock.catch[year])), rel=1e-6)


@each_model
def test_msy_is_the_most_that_a_long_run_yields(function):
    fit, step = fitted(function), BY_HAND[function][1]
    for row in (0, 133, 399):
        d = {name: x[row] for name, x in draws(fit).items()}

        def surplus(c, P, d=d):
            return step(d, [P] * 3, [c] * 3, SST.mean()) - P

        def sustained(P):
            return optimize.brentq(surplus, 0, P, args=(P,), xtol=1e-14)

        best = optimize.minimize_scalar(lambda P: -sustained(P), bounds=(0.2, 0.9), options={"xatol": 1e-9})
        assert (d["MSY"], d["Bmsy"]) == pytest.approx((-best.fun * d["K"], best.x * d["K"]), rel=1e-4)
        assert d["F_Fmsy"] == pytest.approx(CATCH[-1] / d["B"][-2] * d["Bmsy"] / d["MSY"])


@each_model
def test_the_whole_toolkit_runs(function):
    fit = fitted(function)
    assert fit.index_fit()["median"].to_numpy() == pytest.approx(fit.data.index.iloc[:, 0].to_numpy(), rel=0.25)
    assert fit.one_step_ahead(by_year=True)["residual"].abs().max() < 4
    assert fit.ppc()["p_value"].between(0, 1).all()
    assert fit.production()["median"].max() == pytest.approx(np.median(draws(fit)["MSY"]), rel=0.02)


def test_a_covariate_is_asked_for_and_reference_points_say_which_they_used():
    fit = fitted(warm_water)
    d = draws(fit)
    assert f"sst = {SST.mean():.4g}, its historical mean" in " ".join(fit.kobe().attrs["notes"])
    for advice in (functools.partial(fit.project, [100]), fit.max_catch, functools.partial(fit.ices_advice, years=2)):
        with pytest.raises(DataError, match=r"needs sst in 2021.*covariates=\{'sst'"):
            advice()
    with pytest.raises(DataError, match="needs sst in 2023"):
        fit.project([100], covariates={"sst": [1, 1]})
    with pytest.raises(DataError, match="Did you mean 'sst'"):
        fit.project([100], covariates={"sstt": 1})
    by_year = fit.project([100], years=2, covariates={"sst": {2021: 1.5, 2022: 1.5}})
    assert by_year.table().equals(fit.project([100], years=2, covariates={"sst": 1.5}).table())
    assert fit.ices_advice().catch > 0 and fit.max_catch(0.3, covariates={"sst": 0}) > 0
    warm = fit.reference_points(covariates={"sst": 1.5})
    assert warm.loc["MSY", "median"] == pytest.approx(np.median(d["r"] * np.exp(1.5 * d["effect"]) * d["K"] / 4))


def test_a_saved_fit_opens_without_its_function_and_refuses_another(tmp_path):
    fit = fitted(threshold)
    fit.save(path := tmp_path / "fit.nc")
    bare, whole = fishstan.load(path), fishstan.load(path, model=threshold)
    assert repr(bare) == repr(whole) == repr(fit) and "def threshold(stock" in bare.source
    for table in ("status", "biomass", "index_fit", "ppc", "production", "process_deviations", "one_step_ahead"):
        pd.testing.assert_frame_equal(getattr(bare, table)(), getattr(fit, table)())
    assert whole.project([200]).table().equals(fit.project([200]).table())
    for plot in ("biomass", "index", "kobe", "priors", "traces", "production", "residuals"):
        assert getattr(bare.plot, plot)() is not None
    for needs in (lambda: bare.project([200]), bare.retrospective, bare.refit, lambda: bare.model):
        with pytest.raises(DataError, match="model=threshold"):
            needs()
    assert "model=threshold" in bare.report(tmp_path / "bare.html", peels=1).read_text()
    bare.save(path)
    assert fishstan.load(path, model=threshold).ices_advice().catch == fit.ices_advice().catch

    def only_where_the_stock_never_was(stock):
        K, r, Q, sigma, tau = common(stock)

        def next_year(P, catch):
            return P + r * pt.minimum(P / 0.6, 1) * P * (1 - P) * (P > 0.03) - catch / K

        P = biomass_path(next_year, stock, K=K, sigma=sigma)
        observe(stock, P, lambda P: pm.Gamma.dist(alpha=1 / tau**2, beta=1 / (tau**2 * Q * P)))

    for other in (late_recruits, warm_water, functools.partial(threshold, below=0.5), only_where_the_stock_never_was):
        with pytest.raises(DataError, match="is not the model of this saved fit"):
            fishstan.load(path, model=other)


def test_a_card_runs_no_code_and_repeats_with_its_function(tmp_path):
    fit = fishstan.fit(
        threshold, STOCK, below=0.4, priors={"tau": 0.1, "sigma": LogNormal(median=0.1, cv=0.2)}, **SHORT
    )
    fit.write_card(path := tmp_path / "card.toml")
    with pytest.raises(DataError, match="never runs code.*model=threshold"):
        fishstan.fit(path)
    assert fishstan.fit(path, model=threshold, progress=False).summary().equals(fit.summary())
    assert fit.summary().loc["tau", "sd"] == 0 and fit.priors.loc["sigma", "source"] == "stated"


def test_a_users_function_is_never_mistaken_for_ours(tmp_path):
    def schaefer(stock):
        from_effort(stock)

    fishstan.fit(schaefer, EFFORT, **SHORT | {"draws": 10}).save(tmp_path / "fit.nc")
    with pytest.raises(DataError, match="model=schaefer"):
        fishstan.load(tmp_path / "fit.nc").project([1])


def two_laws(stock):
    K, r, Q, sigma, tau = common(stock)
    P = biomass_path(lambda P, catch: P + r * P * (1 - P) - catch / K, stock, K=K, sigma=sigma)
    observe(stock, P, lambda P: pm.NegativeBinomial.dist(mu=0.02 * K * P, alpha=50), indices="counts")
    observe(
        stock, P, lambda P, w: pm.Weibull.dist(w / tau, Q * P), indices=["cpue"], w=np.full(len(stock.observations), 2)
    )


def test_each_index_may_have_its_own_law():
    counts = pd.Series(np.round(8 * CPUE), YEARS).iloc[::2]
    stock = dataclasses.replace(STOCK, index=STOCK.index.assign(counts=counts), se=None)
    fit = fishstan.fit(two_laws, stock, **SHORT)
    d, terms = draws(fit), fit.idata["log_likelihood"]["index"].values.reshape(400, -1)
    mean, cpue = (
        0.02 * d["B"][:, :-1:2],
        stats.weibull_min(2 / d["tau"][:, None], scale=d["Q"][:, None] * d["P"][:, :-1]),
    )
    np.testing.assert_allclose(terms, np.hstack([cpue.logpdf(CPUE), stats.nbinom(50, 50 / (50 + mean)).logpmf(counts)]))
    assert list(fit.leave_one_index_out().index[1:]) == ["cpue", "counts"]
    assert fit.one_step_ahead(by_year=True)["residual"].abs().max() < 4


def test_a_model_built_by_hand_gets_advice_but_no_refits_on_other_data():
    with pm.Model() as model:
        from_effort(EFFORT)
    fit = fishstan.fit(model, **SHORT)
    assert fit.model is model and fit.project([200]).table().equals(fitted(from_effort).project([200]).table())
    before = fit.process_deviations()
    pm.set_data({"catch": CATCH / 2}, model=model)
    assert fit.one_step_ahead()["n"].item() == 16 and fit.process_deviations().equals(before)
    np.testing.assert_array_equal(fit.idata["constant_data"]["catch"], CATCH)
    with pytest.raises(DataError, match="give a function of the data"):
        fit.retrospective(1)
    with pytest.raises(DataError, match="data have been changed"):
        fishstan.fit(model, **SHORT)


def test_simulation_follows_the_two_functions():
    truth = {"K": 5000, "r": 0.4, "Q": 10, "effect": -0.5, "beta": 0.5, "sigma": 1e-9, "tau": 1e-9}
    stock, true = fishstan.simulate(warm_water, STOCK, truth=truth, seed=1)
    P = [1.0]
    for catch, sst in zip(CATCH, SST, strict=True):
        P.append(BY_HAND[warm_water][1](truth, P, [catch / 5000], sst))
    np.testing.assert_allclose(stock.index["cpue"], 10 * np.sqrt(P[:-1]), rtol=1e-6)
    assert true["MSY"] == pytest.approx(0.4 * np.exp(-0.5 * SST.mean()) * 5000 / 4) and stock.simulated


def variant(next_year=None, law=None, **keywords):
    def model(stock):
        K, r, Q, sigma, tau = common(stock)
        usual = lambda P, catch: P + r * P * (1 - P) - catch / K  # noqa: E731
        P = biomass_path(next_year(K, r) if next_year else usual, stock, K=K, sigma=sigma, **keywords)
        observe(stock, P, law(Q, tau) if law else lambda P: pm.LogNormal.dist(pt.log(Q * P), tau))

    return model


def test_a_comparison_with_the_year_is_a_comparison():
    spill = variant(lambda K, r: lambda P, catch, year: P - catch / K - pt.switch(year == 2010, 0.2, 0))
    _, true = fishstan.simulate(spill, STOCK, truth={"K": 1e12, "Q": 1, "sigma": 1e-9}, seed=1)
    np.testing.assert_allclose(true["P"], np.where(true["P"].index > 2010, 0.8, 1), rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (variant(lambda K, r: lambda P, catch, temp: P), "argument of next_year 'temp'.*sst"),
        (variant(lambda K, r: lambda P, catch: P - catch / K if P > 0.3 else P), "pt.switch"),
        (variant(lambda K, r: lambda P, catch: P + r * P * (1 - P)), "does not use its argument `catch`"),
        (variant(lambda K, r: lambda P, catch: P - catch / K + pm.Normal("u")), "made the variable 'u'"),
        (variant(lambda K, r: lambda P, catch: P - catch / K + pm.Normal.dist()), "draw nothing"),
        (variant(lambda K, r: lambda P, catch: P * SST - catch / K), "one number, not a vector"),
        (variant(lambda K, r: lambda P, catch: P - catch / K + lag(r)), "same in every year"),
        (variant(lambda K, r: lambda P, catch: P - r * P * pt.log(P) - catch / K, peak=0.5), "Leave out peak="),
        (variant(errors="gamma"), "choice of errors"),
        (variant(reference={"sst": 1}), "covariate of the dynamics"),
        (variant(law=lambda Q, tau: lambda P: Q * P), "must return a distribution"),
        (variant(law=lambda Q, tau: lambda P: pm.Normal.dist(Q * P, CPUE)), "one observation"),
        (variant(law=lambda Q, tau: lambda P: pm.Normal.dist(Q * P / P.mean(), tau)), "each observation by itself"),
        (variant(law=lambda Q, tau: lambda P: pm.Poisson.dist(Q * P)), "not whole numbers"),
        (variant(law=lambda Q, tau: lambda P, series: pm.Normal.dist(Q * (series == "cpue"))), "not the text"),
        (lambda stock: from_effort(EFFORT), "the stock that the function was given"),
        (
            lambda stock: [biomass_path(lambda P, catch: P - catch, stock, K=1, sigma=1) for _ in "ab"],
            "one biomass_path",
        ),
    ],
)
def test_a_mistake_in_a_model_is_named(model, words):
    with pytest.raises(DataError, match=words):
        fishstan.build(model, STOCK)


def test_a_gap_in_a_covariate_and_a_second_index_are_not_passed_over():
    with pytest.raises(DataError, match="sst has no value for 2010"):
        fishstan.build(warm_water, dataclasses.replace(STOCK, covariates=STOCK.covariates.drop(2010)))
    with pytest.raises(DataError, match="takes one index"):
        fishstan.build(warm_water, dataclasses.replace(STOCK, index=STOCK.index.assign(other=1.0), se=None))
    with pytest.raises(DataError, match="must be above 0"):
        fishstan.build(warm_water, STOCK, priors={"beta": Normal(mean=1, sd=0.1)})


def test_a_yearly_unknown_that_ends_with_the_data_refuses_a_projection():
    def wandering(stock):
        K, r, Q, sigma, tau = common(stock)
        walk = pm.GaussianRandomWalk("walk", 0, 0.05, init_dist=pm.Normal.dist(0, 0.01), dims="catch_year")

        def next_year(P, catch, year):
            return P + r * pt.exp(walk[year - 2005]) * P * (1 - P) - catch / K

        observe(
            stock, biomass_path(next_year, stock, K=K, sigma=sigma), lambda P: pm.LogNormal.dist(pt.log(Q * P), tau)
        )

    fit = fishstan.fit(wandering, STOCK, **SHORT | {"draws": 20})
    d = draws(fit)
    np.testing.assert_allclose(d["MSY"], d["r"] * np.exp(d["walk"][:, -1]) * d["K"] / 4)
    with pytest.raises(DataError, match="ends with the data"):
        fit.project([100])
    with pytest.raises(DataError, match="the years of walk depend on each other"):
        fit.one_step_ahead()
