"""`production` and its options, against SciPy and closed forms."""

import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, stats

import fishstan
from fishstan.core.card import find_card
from fishstan.engine.density import Density
from fishstan.priors import HalfNormal, LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")

YEARS = np.arange(2001, 2013)
STOCK = fishstan.Stock(
    catch=pd.Series([5, 9, 0, 14, 18, 16, 12, 11, 8, 6, 7, 9], YEARS),
    index=pd.DataFrame({"trawl": [9.9, 9, 9.5, 8, 7.2, 6, 5.1, 4.4, 4.9, 5.5, 5.2, 6]}, YEARS),
    covariates=pd.DataFrame({"sst": np.cos(YEARS)}, YEARS),
    simulated=True,
)
KNOWN = {"K": 120.0, "r": 0.3, "m": 1.5, "psi": 0.9, "sigma": 0.2, "Q": 10.0, "tau": 0.1}
PATH = np.array([0.95, 0.9, 0.97, 0.8, 0.7, 0.62, 0.5, 0.2, 0.45, 0.5, 0.55, 0.6, 0.58])
SHORT = {"seed": 1, "chains": 2, "draws": 150, "tune": 150, "progress": False}


def density(name="production", stock=STOCK, priors=(), values=(), **options):
    """By the tape, with every parameter fixed, and without the Jacobian of log P."""
    found = Density(fishstan.build(name, stock, priors=KNOWN | dict(priors), **options))
    return found.logp.total(found.point({"P": PATH} | dict(values))) - np.log(PATH).sum()


def growth(P, r=0.3):
    return r / 0.5 * P * (1 - P**0.5)


def expected_density(means, rho=0.0, seen=PATH[:-1]):
    """The errors after the first are one multivariate normal."""
    errors, lags = np.log(PATH[1:] / means), abs(np.subtract.outer(YEARS, YEARS))
    return (
        stats.lognorm.logpdf(PATH[0], 0.2, scale=0.9)
        + stats.multivariate_normal.logpdf(errors, cov=0.04 * rho**lags)
        - np.log(PATH[1:]).sum()
        + stats.lognorm.logpdf(STOCK.index["trawl"], np.hypot(0.1, 0.1), scale=10 * seen).sum()
    )


P, TAKEN = PATH[:-1], STOCK.catch.to_numpy() / 120
PLAIN, STEPS = P + growth(P) - TAKEN, np.sin(YEARS)


@pytest.mark.parametrize(
    "off",
    [
        {},
        {"autocorrelation": 0},
        {"productivity": "sst", "effect": 0},
        {"productivity": [2005, 2009], "shift": 0},
        {"hockey_stick": 0.15},
        {"time_of_year": 0},
        {"catch_error": 0},
    ],
    ids=str,
)
def test_with_its_extra_off_each_option_is_pella_tomlinson(off):
    assert density(**off) == pytest.approx(density("pella_tomlinson"), rel=1e-12)
    assert density(**off) == pytest.approx(expected_density(PLAIN), rel=1e-12)


def test_each_option_has_its_density():
    sst, walk = STOCK.covariates["sst"].to_numpy(), np.append(0, STEPS[1:].cumsum())
    cases = [
        ({"autocorrelation": 0.6}, expected_density(PLAIN, rho=0.6)),
        ({"autocorrelation": -0.4}, expected_density(PLAIN, rho=-0.4)),
        ({"hockey_stick": 0.5}, expected_density(P + growth(P) * np.minimum(1, P / 0.5) - TAKEN)),
        ({"time_of_year": {"trawl": 0.25}}, expected_density(PLAIN, seen=0.75 * P + 0.25 * PATH[1:])),
        (
            {"productivity": "sst", "effect": 0.4},
            expected_density(P + growth(P, 0.3 * np.exp(0.4 * stats.zscore(sst))) - TAKEN),
        ),
        (
            {"productivity": [2009, 2005], "priors": {"shift[2005]": np.log(2), "shift[2009]": np.log(0.25)}},
            expected_density(P + growth(P, np.repeat([0.3, 0.6, 0.15], 4)) - TAKEN),
        ),
        *(
            (
                {"productivity": "random_walk", "walk_sd": sd, "values": {"walk_steps": STEPS}},
                expected_density(P + growth(P, 0.3 * np.exp(sd * walk)) - TAKEN) + stats.norm.logpdf(STEPS).sum(),
            )
            for sd in (0, 0.2)
        ),
    ]
    for options, right in cases:
        assert density(**options) == pytest.approx(right, rel=1e-11), options


def test_a_dated_index_is_used_at_its_date():
    table = pd.DataFrame({"time": YEARS + 0.25, "trawl": STOCK.index["trawl"].to_numpy()})
    stock = fishstan.read_stock(catch=STOCK.catch.reset_index(), index=table)
    assert density(stock=stock) == pytest.approx(density(time_of_year=0.25), rel=1e-12)
    assert density(stock=stock, time_of_year=0) == pytest.approx(density(), rel=1e-12)


def test_a_catch_near_the_whole_stock_bites_less_with_no_kink():
    process = find_card("production").assess(STOCK, (KNOWN, {})).process
    p, catch = {name: np.array([[KNOWN[name]]]) for name in KNOWN}, np.linspace(0, 600, 60_001)
    P_next = process.expected(p, np.array([[0.5]]), catch[:, None], 2001, np.array([2001]))[:, 0]
    plain, slope = 0.5 + growth(0.5) - catch / 120, np.diff(P_next) / np.diff(catch / 120)
    np.testing.assert_allclose(P_next[plain > 0.1], plain[plain > 0.1], rtol=1e-12)
    assert np.all(slope < 0) and abs(np.diff(slope)).max() < 0.003 and 0.025 < P_next[-1] < 0.027


def fixed_fit(stock=STOCK, **options):
    return fishstan.fit("production", stock, priors=KNOWN | options.pop("priors", {}), **options, **SHORT)


def test_a_projected_catch_leaves_a_fifth_and_nothing_is_made_from_nothing():
    projection = fixed_fit(priors={"sigma": 0, "tau": HalfNormal(sd=1)}).project(catch=[500], years=2)
    path, taken = projection.table().iloc[0, :3].to_numpy(), projection.catches().iloc[0].to_numpy()
    np.testing.assert_allclose(path[1:], 0.2 * path[:-1])
    np.testing.assert_allclose(path[1:], path[:-1] + growth(path[:-1]) - taken / 120)
    assert (projection.shortfall() == 1).all(axis=None)


def test_autocorrelated_errors_go_on_from_each_draw_s_last():
    projection = fixed_fit(autocorrelation=0.7).project(catch=[3], years=3)
    (past,), (paths,) = projection._futures.parts, projection._paths
    path, catch = np.hstack([past.P[:, -2:-1], paths.P]), np.array([9, 3, 3, 3]) / 120
    errors = np.log(path[:, 1:] / (path[:, :-1] + growth(path[:, :-1]) - catch))
    surprises = (errors[:, 1:] - 0.7 * errors[:, :-1]) / (0.2 * np.sqrt(1 - 0.49))
    error = len(path) ** -0.5
    assert abs(surprises.mean(axis=0)).max() < 4 * error and abs(surprises.std(axis=0) - 1).max() < 4 * error
    assert abs(np.corrcoef(surprises[:, 0], errors[:, 0])[0, 1]) < 4 * error


def test_simulated_errors_have_the_autocorrelation_and_sd_asked_for():
    prior = fishstan.prior_predictive(
        "production", STOCK, priors=KNOWN | {"K": 1e9}, autocorrelation=0.7, draws=4000, seed=1
    )
    path = prior.idata["prior"]["P"].to_numpy()[0]
    errors = np.log(path / np.column_stack([np.full(4000, 0.9), path[:, :-1] + growth(path[:, :-1])]))
    correlations = np.diag(np.corrcoef(errors.T), 1)
    assert abs(errors.std(axis=0) / 0.2 - 1).max() < 4.5 / np.sqrt(8000)
    assert abs(correlations[0]) < 4 / np.sqrt(4000) and abs(correlations[1:] - 0.7).max() < 4.5 * 0.51 / np.sqrt(4000)


def test_a_walk_in_productivity_goes_on_in_projections():
    fit = fixed_fit(productivity="random_walk", priors={"sigma": 0, "walk_sd": 0.1})
    projection = fit.project(catch=[2], years=4)
    (past,), path = projection._futures.parts, projection._paths[0].P
    walk = np.log((np.diff(path) + 2 / 120) / growth(path[:, :-1]))
    steps = np.diff(np.column_stack([past.p["walk"][:, 0, 11], walk]))
    assert abs(steps.std(axis=0) / 0.1 - 1).max() < 4 / np.sqrt(2 * len(path))
    np.testing.assert_allclose(fit.project(catch=[2], years=2)._paths[0].P, path[:, :3])
    assert any("goes on in projections" in note for note in projection.notes)


def test_reference_points_say_which_period_they_are_for():
    fit = fixed_fit(productivity=[2007], priors={"shift": np.log(0.5)})
    now, then = fit.reference_points(), fit.reference_points(year=2003)
    assert (now.loc["Fmsy", "median"], then.loc["Fmsy", "median"]) == pytest.approx((0.1, 0.2), rel=1e-5)
    assert "dynamics of 2012" in repr(now) and "began in 2007" in repr(now)
    assert "for year = 2003" in repr(then) and "dynamics of 2012" not in repr(then)
    assert fit.plot.productivity().get_ylabel() == "Growth rate, r"


@pytest.mark.parametrize("limit", [0.2, 0.47, 0.5])
@pytest.mark.parametrize("m", [0.3, 1.0, 1.5])
def test_a_hockey_stick_moves_the_peak_if_it_reaches_it(m, limit):
    def deficit(P):
        return min(1, P / limit) * (P * np.log(P) if m == 1 else P * (P ** (m - 1) - 1) / (m - 1))

    truth = fishstan.simulate("production", STOCK, truth=KNOWN | {"m": m, "K": 1e4}, hockey_stick=limit, seed=1)[1]
    best = optimize.minimize_scalar(deficit, bounds=(0.01, 1), options={"xatol": 1e-9})
    assert (truth["Bmsy"], truth["MSY"]) == pytest.approx((1e4 * best.x, -3000 * best.fun), rel=1e-5)


@pytest.mark.parametrize("name", ["production", "pella_tomlinson"])
def test_without_process_error_the_posterior_is_that_of_a_grid(name):
    K = np.geomspace(70, 3000, 4000)
    path, log = np.full(len(K), 0.9), stats.norm.logpdf(np.log(K), np.log(150), 0.5)
    for catch, index in zip(STOCK.catch, STOCK.index["trawl"], strict=True):
        log += stats.norm.logpdf(np.log(index), np.log(10 * path), np.hypot(0.1, 0.1))
        path = np.maximum(path + growth(path) - catch / K, 1e-3)
    priors = KNOWN | {"sigma": 0, "K": LogNormal(median=150, log_sd=0.5)}
    priors |= {"mean_F_Fmsy": None} if name == "production" else {}
    fit = fishstan.fit(name, STOCK, priors=priors, seed=1, progress=False)
    row = fit.summary().loc["K"]
    assert fit.convergence().ok and (fit.process_deviations() == 0).all(axis=None)
    assert row["mean"] == pytest.approx(np.average(K, weights=np.exp(log)), abs=4 * row["sd"] / row["ess_bulk"] ** 0.5)


def test_a_path_with_lags_and_no_error_is_the_one_that_is_simulated():
    given = {"M": 0.3, "rho": 0.8, "omega": 0.5, "recruitment": "ricker", "lag": 3, "sigma": 0}
    fit = fishstan.fit("delay_difference", STOCK, **given, **SHORT)
    paths = fit._values["P"]
    np.testing.assert_allclose(fit._assessment.process.simulate(fit._p, np.ones_like(paths)), paths, rtol=1e-9)


def test_missing_catches_are_a_bridge_between_their_neighbours_and_are_flagged():
    stock = dataclasses.replace(STOCK, catch=STOCK.catch.mask(np.isin(YEARS, [2005, 2006, 2012])))
    given = {"catch_step": 0.3, "mean_F_Fmsy": None}
    prior = fishstan.prior_predictive("production", stock, priors=given, draws=4000, seed=1).idata["prior"]
    logs, sd = np.log(prior["missing_catch"].to_numpy()[0]), 0.3 * np.sqrt([2 / 3, 2 / 3, 1])
    middle = np.log([14 ** (2 / 3) * 12 ** (1 / 3), 14 ** (1 / 3) * 12 ** (2 / 3), 7])
    assert np.all(abs(logs.mean(axis=0) - middle) < 4 * sd / np.sqrt(4000))
    assert np.all(abs(logs.std(axis=0) / sd - 1) < 4 / np.sqrt(8000))
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(0.5, abs=4 * 0.75 / np.sqrt(4000))
    fit = fishstan.fit("production", stock, **SHORT)
    assert (fit._values["C"][:, 3] == 14).all()
    assert "2005-2006, 2012 are missing, and are ESTIMATED" in repr(fit.kobe()) and "F is a guess" in repr(fit)
    with pytest.raises(fishstan.DataError, match="production estimates missing catches"):
        fishstan.fit("schaefer", stock)


def test_a_closed_loop_carries_every_option():
    stock = dataclasses.replace(STOCK, catch=STOCK.catch.mask(YEARS == 2012))
    fit = fishstan.fit("production", stock, ar1=True, productivity="random_walk", time_of_year=0.5, **SHORT)
    rules = {"flat": lambda data: 4, "index": "two_over_three", "model": "assess"}
    assert np.isfinite(fit.closed_loop(rules, years=3, futures=2, workers=1).table()["catch"]).all()


def test_a_loop_s_timed_index_is_on_the_line_between_two_years():
    fit = fixed_fit(time_of_year=0.25, autocorrelation=0.5)
    loop = fit.closed_loop({"flat": lambda data: 4}, years=3, futures=50, observation_error=0, workers=1, seed=1)
    path, index = (loop._tree["closed_loop"][name].to_numpy()[0] for name in ("P", "index"))
    np.testing.assert_allclose(index[..., 0], 10 * (0.75 * path[:, :-1] + 0.25 * path[:, 1:]))


def test_the_filter_and_the_hindcast_know_an_index_s_time():
    """With no process error there is one path, and so each residual and forecast has a formula."""
    fit = fixed_fit(time_of_year=0.5, priors={"sigma": 0, "psi": LogNormal(median=0.9, log_sd=1e-7)})
    path = fit.biomass(relative=True)["median"].to_numpy()
    seen = 10 * (path[:-1] + path[1:]) / 2
    right = np.log(STOCK.index["trawl"] / seen) / np.hypot(0.1, 0.1)
    np.testing.assert_allclose(fit.one_step_ahead(by_year=True)["residual"], right, atol=1e-4)
    np.testing.assert_allclose(fit.hindcast(2, by_year=True)["forecast"], seen[-2:], rtol=1e-5)


@pytest.mark.parametrize(("name", "m"), [("schaefer", 2), ("fox", 1), ("pella_tomlinson", 1.4), ("production", 0.7)])
def test_a_prior_on_fmsy_means_the_same_for_every_shape(name, m):
    truth = {"Fmsy": 0.2, "K": 1000} | ({"m": m} if m % 1 else {})
    true = fishstan.simulate(name, STOCK, truth=truth, seed=1)[1]
    assert (true["Fmsy"], true["r"]) == pytest.approx((0.2, 0.2 * m))


def test_the_older_models_say_that_their_default_error_is_narrow():
    def said(name, **priors):
        fit = fishstan.fit(name, STOCK, priors=priors, **SHORT)
        return ['Fit "production"' in repr(each) for each in (fit.project(5).table(), fit.ices_advice(), fit.kobe())]

    assert said("schaefer") == [True, True, False]
    assert said("schaefer", sigma=0.15) == said("production") == [False] * 3


def test_a_user_s_model_has_the_same_pieces():
    def own(stock):
        def next_year(P, catch, luck):
            return P + 0.3 * pt.exp(luck) / 0.5 * P * (1 - P**0.5) - catch / 120

        pieces = {"autocorrelation": 0.5, "walks": {"luck": 0.2}, "escapement": 0.2}
        P = fishstan.biomass_path(next_year, stock, K=120, sigma=0.2, first=0.9, **pieces)
        fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(10 * P), 0.02**0.5), time_of_year=0.3)

    found = Density(fishstan.build(own, STOCK))
    ours = {"autocorrelation": 0.5, "productivity": "random_walk", "walk_sd": 0.2, "time_of_year": 0.3}
    theirs = found.logp.total(found.point({"P": PATH, "luck_steps": STEPS})) - np.log(PATH).sum()
    assert theirs == pytest.approx(density(values={"walk_steps": STEPS}, **ours), rel=1e-7)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"productivity": "sts"}, "sst"),
        ({"productivity": [2001]}, "from 2002 to 2012"),
        ({"productivity": [2005, 2005]}, "once each"),
        ({"productivity": 2005}, "a list"),
        ({"hockey_stick": 25}, "from 0 to 0.5"),
        ({"time_of_year": 7}, "For July"),
        ({"time_of_year": {"trwal": 0.5}}, "trawl"),
        ({"autocorrelation": 1}, "between -1 and 1"),
        ({"ar1": True, "sigma": 0}, "no process errors"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(fishstan.DataError, match=words):
        fishstan.build("production", STOCK, **options)
