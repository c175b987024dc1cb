"""Fleischman and others (2013): spawners S and recruits R of brood y, seen through the runs N of each year t.

    log R_y = log S_y + a - beta S_y + e_y          e_y ~ Normal(phi e_y-1, sigma2), and stationary at first
    log R_y ~ Normal(mu0, sigma0^2)                 for the broods that were spawned before the first year
    p_y     ~ Dirichlet(D pi)                       the shares of the brood that return at each age
    N_t     = sum over ages of R_t-age p_t-age,age
    U_t     ~ Beta(nu B, (1 - nu) B)                the harvest is H_t = U_t N_t, which leaves S_t = N_t - H_t

Escapement and harvest are measured with lognormal errors of known CV. Age counts are multinomial in the run's shares.
The priors are those with which the Alaska Department of Fish and Game fits it. Options make the curve Beverton and
Holt's, R = S exp(a) / (1 + beta S), and let `a` follow a random walk from brood to brood.
"""

from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan import Runs, latent_series, prior, stock_recruit
from fishstan.priors import Beta, HalfNormal, InverseGamma, LogNormal, Normal, Uniform


def ricker_run(
    runs: Runs,
    *,
    curve: Literal["ricker", "beverton_holt"] = "ricker",
    productivity: Literal["constant", "random_walk"] = "constant",
    mean_correction: Literal["full", "simple", "none"] = "full",
):
    walks, early, parents = productivity == "random_walk", runs.early, len(runs.broods) - runs.early
    usual_a, usual_beta = HalfNormal(sd=1000), HalfNormal(sd=1000)
    if curve == "beverton_holt":  # it is flat when both are large, so under those priors they would run away together
        usual_a, usual_beta = Normal(mean=1.5, sd=1, lower=0), LogNormal(median=3 / runs.typical, log_sd=1.5)
    a = prior("a", usual_a, "log of the recruits of one spawner among few", lower=-np.inf)
    beta = prior("beta", usual_beta, "density dependence, for each spawner", closed=False)
    phi = prior("phi", 0 if walks else Uniform(lower=-1, upper=1), "autocorrelation", lower=-1, upper=1, closed=False)
    noise = InverseGamma(shape=2, scale=0.3) if walks else InverseGamma(shape=0.001, scale=0.001)  # or a walk takes all
    sigma2 = prior("sigma2", noise, "recruitment variance", also={"sigma": pt.square})
    sigma, few = pt.sqrt(sigma2), early < 4  # so few early broods could not give their own mean and variance
    mu0 = prior("mu0", np.log(runs.typical) if few else Normal(mean=0, sd=1000), "early broods' mean", lower=-np.inf)
    sigma0 = pt.sqrt(prior("variance0", 2 if few else InverseGamma(shape=0.1, scale=0.1), "early broods' variance"))
    a_y = pt.full(parents, a)
    if walks:
        drift = prior("drift", HalfNormal(sd=0.2), "sd of the change in a from brood to brood", closed=False)
        steps = pm.Normal("steps", dims="parent_year")
        a_y = pm.Deterministic("a_y", a + drift * pt.cumsum(steps), dims="parent_year")

    p, U = pt.ones((len(runs.broods), 1)), pt.zeros(len(runs.years))
    if len(runs.ages) > 1:
        leaving = prior("maturing", Uniform(lower=0, upper=1), "share of those at sea that return", each="young_age")
        pi = pt.concatenate([leaving, [1]]) * pt.concatenate([[1], pt.cumprod(1 - leaving)])
        D = prior("age_spread", Uniform(lower=0, upper=1), "1 / sqrt(D)", closed=False) ** -2
        p = pm.Dirichlet("p", pm.Deterministic("D", D) * pm.Deterministic("pi", pi, dims="age"), dims=("brood", "age"))
    if len(runs.fished):  # U is 0 in a year with no fishing
        nu = prior("nu", Beta(a=0.1, b=0.1), "mean harvest rate", upper=1, closed=False)
        B = pm.Deterministic("B", prior("harvest_spread", Uniform(lower=0, upper=1), "1 / sqrt(B)", closed=False) ** -2)
        U = U[runs.fished].set(pm.Beta("U_fished", nu * B, (1 - nu) * B, dims="fished_year"))

    def recruits(S, a):
        return S * pt.exp(a - beta * S) if curve == "ricker" else S * pt.exp(a) / (1 + beta * S)

    def returns(log_R):  # by year, next year included, and by age
        return pt.exp(log_R)[runs.brood_of] * p[runs.brood_of, np.arange(len(runs.ages))]

    def broods(log_R):  # the mean and the sd of each, given those before
        S = (1 - U) * returns(log_R)[:-1].sum(axis=1)
        on_curve = pt.log(recruits(S[:parents], a_y))
        e = log_R[early:] - on_curve
        sd = pt.concatenate([pt.full(early, sigma0), [sigma / pt.sqrt(1 - phi**2)], pt.full(parents - 1, sigma)])
        return pt.concatenate([pt.full(early, mu0), on_curve[:1], on_curve[1:] + phi * e[:-1]]), sd

    log_R = latent_series("log_R", broods, dims="brood")
    pm.Deterministic("R", pt.exp(log_R), dims="brood")
    by_age = returns(log_R)
    N = pm.Deterministic("N", by_age[:-1].sum(axis=1), dims="year")
    S, H = (pm.Deterministic(name, share * N, dims="year") for name, share in {"S": 1 - U, "H": U}.items())
    shares = pm.Deterministic("shares", by_age[:-1] / N[:, None], dims=("year", "age"))
    pm.Deterministic("next_run", pm.Deterministic("next_by_age", by_age[-1], dims="age").sum())

    for name, true in {"escapement": S, "harvest": H}.items():
        rows, seen, cv = runs.measured(name)
        if len(rows):
            pm.LogNormal(name, pt.log(true[rows]), np.sqrt(np.log1p(cv**2)), observed=seen, dims=f"{name}_year")
    if len(counts := runs.counts[runs.sampled]):
        pm.Multinomial("counts", counts.sum(axis=1), shares[runs.sampled], observed=counts, dims=("sample_year", "age"))

    variance, words = {
        "full": (sigma2 / (1 - phi**2), "means: a is raised by sigma2 / (2 (1 - phi^2))"),
        "simple": (sigma2, "means, autocorrelation aside: a is raised by sigma2 / 2"),
        "none": (0, "medians, with no mean correction"),
    }[mean_correction]
    when = f" They are for the productivity of the {runs.broods[-1]} brood." * walks
    stock_recruit(runs, lambda S: recruits(S, a_y[-1]), variance=variance, note=f"Sustained yields are {words}.{when}")
