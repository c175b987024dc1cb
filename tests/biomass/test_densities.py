"""Each model's log-density against SciPy, written year by year from the papers' equations."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstan
from fishstan.core.card import find_card
from fishstan.engine.density import Density
from fishstan.priors import Beta, Gamma, LogNormal, Normal

YEARS = range(2001, 2013)
STOCK = fishstan.Stock(
    catch=pd.Series([5, 9, 0, 14, 18, 16, 12, 11, 8, 6, 7, 9], YEARS),
    index=pd.DataFrame(
        {
            "trawl": [np.nan, 9, 9.5, 8, 7.2, np.nan, 5.1, 4.4, 4.9, 5.5, 5.2, 6, 6.1],
            "survey": [*[np.nan] * 5, 61, 49, np.nan, 52, 47, 58, np.nan, np.nan],
        },
        range(2001, 2014),
    ),
    se=pd.DataFrame({"survey": 0.2}, YEARS),
)


def lognormal(x, median, sd):
    return stats.lognorm.logpdf(x, sd, scale=median)


def flat_q(Q, index):
    level = stats.gmean(index.dropna())
    return stats.loguniform.logpdf(Q, level * 1e-4, level * 1e6)


def both_densities(name, data=None, priors=None, **options):
    """(values, their density by PyMC), having checked that the tape gives PyMC's density on the unbounded scale."""
    assessment, rng = find_card(name).assess(data, (priors, options)), np.random.default_rng(3)
    model, values = assessment.model, assessment.start(rng)
    path = values["P"] if "P" in values else values["B"] / values["K"]
    values["P"] = path * rng.lognormal(0, 0.05, len(path))
    values["B"] = values["P"] * values["K"]
    density = Density(model)
    point = density.point(values)
    named = {
        model.rvs_to_values[rv].name: point[density.places(rv.name)].reshape(density.shapes[rv.name])
        for rv in model.free_RVs
    }
    natural, unbounded = model.compile_fn([model.logp(jacobian=False), model.logp()], mode="FAST_COMPILE")(named)
    assert density.logp.total(point) == pytest.approx(unbounded, rel=1e-10)
    return assessment.data, values, natural


def delay_difference(B, C, t, M, rho, omega, R, R_before):
    """Meyer and Millar's eq. 4, for the biomass in row t."""
    s, left = math.exp(-M), B[t - 1] - C[t - 1]
    growth = (
        s * (1 + rho - rho * s) * left
        if t == 1
        else (1 + rho) * s * left - rho * s**2 * left / B[t - 1] * (B[t - 2] - C[t - 2])
    )
    return growth - rho * omega * s * left / B[t - 1] * R_before + R


@pytest.mark.parametrize("states", ["P", "B"])
@pytest.mark.parametrize("name", ["yellowfin_dd", "yellowfin_schaefer"])
def test_meyer_and_millar(name, states):
    growth = {"rho": 0.8, "omega": 0.3} if name == "yellowfin_dd" else {}
    stock, v, found = both_densities(name, states=states, **growth)
    P, c, r, index = v["P"], stock.catch.to_numpy() / v["K"], v["r"], stock.index["cpue"]
    if growth:
        means, (low, high) = (
            [delay_difference(P, c, t, 0.6, 0.8, 0.3, r, r) for t in range(1, 35)],
            (0.03285854, 0.3995764),
        )
    else:
        means, (low, high) = P[:-1] + r * P[:-1] * (1 - P[:-1]) - c, (0.1, 1.0)
    smooth = np.array(find_card(name).options["smooth"])
    expected = (
        stats.loguniform.logpdf(v["K"], 100, 10000)
        + stats.loguniform.logpdf(v["sigma2"], 0.001, 1)
        + stats.invgamma.logpdf(v["tau2"], 3, scale=500000)
        + lognormal(r, math.sqrt(low * high), math.log(high / low) / 2 / stats.norm.ppf(0.9))
        + flat_q(v["Q"], index)
        + stats.norm.logpdf(P, [1, *means], math.sqrt(v["sigma2"])).sum()
        + stats.norm.logpdf(index, v["Q"] * P[:-1], smooth / smooth[-1] * math.sqrt(v["tau2"])).sum()
    )
    assert found == pytest.approx(expected - (35 * math.log(v["K"]) if states == "B" else 0), rel=1e-10)


def test_millar_and_meyer():
    stock, v, found = both_densities("albacore_schaefer")
    P, index = v["P"], stock.index["cpue"]
    means = np.maximum(P[:-1] + v["r"] * P[:-1] * (1 - P[:-1]) - stock.catch / v["K"], 0.001)
    expected = (
        lognormal(v["K"], math.exp(5.042905), 3.7603664**-0.5)
        + lognormal(v["r"], math.exp(-1.38), 3.845**-0.5)
        + stats.invgamma.logpdf(v["sigma2"], 3.785518, scale=0.010223)
        + stats.invgamma.logpdf(v["tau2"], 1.708603, scale=0.008613854)
        + flat_q(v["Q"], index)
        + lognormal(P, [1, *means], math.sqrt(v["sigma2"])).sum()
        + lognormal(index, v["Q"] * P[:-1], math.sqrt(v["tau2"])).sum()
    )
    assert found == pytest.approx(expected, abs=1e-5)  # the card gives the two log-sds to seven figures


def test_campillo_and_rakotozafy():
    stock, v, found = both_densities("simulated_dd", states="B")
    B = v["B"]
    means = [delay_difference(B, stock.catch.to_numpy(), t, 0.6, 1, 0, v["R"], v["R"]) for t in range(1, 35)]
    expected = lognormal(B, [v["K"], *means], 0.1).sum() + lognormal(stock.index["cpue"], v["q"] * B[:-1], 0.1).sum()
    assert found == pytest.approx(expected - math.log(3600 * 2000 * 100), rel=1e-10)


def own_stock(v, means, Q, tau, errors=lognormal, drift=(0, 0), trawl_se=0.0):
    """What all the own-stock models share, but for the priors on Q and tau."""
    total = lognormal(v["K"], 8 * 18, math.sqrt(math.log(2))) + lognormal(v["psi"], 0.9, math.sqrt(math.log(1.0625)))
    total += stats.invgamma.logpdf(v["sigma2"], 4, scale=0.01)
    total += lognormal(v["P"], [v["psi"], *np.maximum(means, 0.001)], math.sqrt(v["sigma2"])).sum()
    for i, (name, se) in enumerate({"trawl": trawl_se, "survey": 0.2}.items()):
        total += np.nansum(
            errors(
                STOCK.index[name].to_numpy(), Q[i] * v["P"] * np.exp(drift[i]), math.sqrt(se**2 + 0.01 + tau[i] ** 2)
            )
        )
    return total


def default_errors(v):
    return stats.halfnorm.logpdf(v["tau"], scale=0.3).sum() + sum(
        flat_q(Q, STOCK.index[name]) for Q, name in zip(v["Q"], STOCK.index, strict=True)
    )


@pytest.mark.parametrize("name", ["schaefer", "fox", "pella_tomlinson"])
def test_own_production(name):
    _, v, found = both_densities(name, STOCK)
    P, r, m = v["P"][:-1], v["r"], v.get("m", 2)
    growth = -r * P * np.log(P) if name == "fox" else r / (m - 1) * P * (1 - P ** (m - 1))
    expected = (
        own_stock(v, P + growth - STOCK.catch / v["K"], v["Q"], v["tau"]) + default_errors(v) + lognormal(r, 0.2, 0.5)
    )
    assert found == pytest.approx(expected + (lognormal(m, 1.188, 0.3) if "m" in v else 0), rel=1e-10)


def test_every_option_at_once():
    priors = {
        "q[survey]": Gamma(shape=2, scale=0.3),
        "nu": Gamma(shape=3, scale=2),
        "drift_trend": Normal(mean=0.02, sd=0.01),
        "P[2004]": LogNormal(median=0.7, log_sd=0.2),
        "F_Fmsy[2006]": LogNormal(median=1.5, log_sd=0.3),
    }
    _, v, found = both_densities(
        "schaefer", STOCK, priors, shared_variance=True, errors="student_t", catch_error=0.1, drift=["survey"]
    )
    P, r, catch = v["P"][:-1], v["r"], STOCK.catch.to_numpy() * np.exp(math.sqrt(math.log(1.01)) * v["catch_errors"])
    walk = np.r_[np.zeros(6), np.cumsum(v["drift_trend"] + v["drift_sd"] * v["drift_steps"][0, 5:])]
    (Q,), (q,), (tau,) = v["Q_1"], v["q_2"], v["tau_1"]

    def student(x, median, sd):
        return stats.t.logpdf(np.log(x), v["nu"], np.log(median), sd) - np.log(x)

    # The trawl has no SEs and no tau of its own, so it takes the survey's SE.
    expected = (
        own_stock(v, P + r * P * (1 - P) - catch / v["K"], [Q, q * v["K"]], [tau, tau], student, (0, walk), 0.2)
        + lognormal(r, 0.2, 0.5)
        + flat_q(Q, STOCK.index["trawl"])
        + stats.gamma.logpdf(q, 2, scale=0.3)
        + stats.halfnorm.logpdf(tau, scale=0.3)
        + stats.gamma.logpdf(v["nu"], 3, scale=2)
        + stats.halfnorm.logpdf(v["drift_sd"], scale=0.05)
        + stats.norm.logpdf(v["drift_trend"], 0.02, 0.01)
        + stats.norm.logpdf(np.r_[v["catch_errors"], v["drift_steps"][0]]).sum()
        + stats.norm.logpdf(math.log(P[3]), math.log(0.7), 0.2)
        + stats.norm.logpdf(math.log(catch[5] / (v["K"] * P[5]) / (r / 2)), math.log(1.5), 0.3)
    )
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("curve", ["constant", "beverton_holt", "ricker", "schnute"])
def test_own_delay_difference(curve):
    lag, priors = 1 if curve == "constant" else 3, {"M": LogNormal(median=0.3, log_sd=0.2), "rho": Beta(a=8, b=2)}
    _, v, found = both_densities("delay_difference", STOCK, priors, omega=0.6, recruitment=curve, lag=lag)
    P, c, h, s, rho = v["P"], STOCK.catch.to_numpy() / v["K"], v.get("h"), math.exp(-v["M"]), v["rho"]

    def recruits(t):
        S = P[t - lag] - c[t - lag] if t >= lag else P[0]
        if curve == "schnute":  # eq. 10, with alpha and beta such that f(1) = 1 and f(0.2) = h
            gamma = v["gamma"]
            beta = ((5 * h) ** gamma - 1) / (gamma * ((5 * h) ** gamma - 0.2))
            share = S * ((1 - beta * gamma * S) / (1 - beta * gamma)) ** (1 / gamma)
        else:
            share = (
                1
                if curve == "constant"
                else S * (5 * h) ** (1.25 * (1 - S))
                if curve == "ricker"
                else 4 * h * S / (1 - h + (5 * h - 1) * S)
            )
        return share * (1 - s) * (1 - rho * s) / (1 - rho * 0.6 * s)

    means = [delay_difference(P, c, t, v["M"], rho, 0.6, recruits(t), recruits(t - 1)) for t in range(1, 13)]
    expected = (
        own_stock(v, means, v["Q"], v["tau"])
        + default_errors(v)
        + lognormal(v["M"], 0.3, 0.2)
        + stats.beta.logpdf(rho, 8, 2)
    )
    assert found == pytest.approx(expected - math.log(0.8) * ("h" in v) - math.log(2) * ("gamma" in v), rel=1e-9)
