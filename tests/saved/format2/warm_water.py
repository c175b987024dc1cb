"""The function behind warm_water.nc and warm_water.toml."""

import pymc as pm
import pytensor.tensor as pt

import fishstan
from fishstan.priors import LogNormal, LogUniform


def warm_water(stock):
    K = fishstan.prior("K", LogNormal(median=8 * stock.catch.max(), cv=1))
    r = fishstan.prior("r", LogNormal(median=0.3, cv=0.5))
    Q = fishstan.prior("Q", LogUniform(lower=1e-3, upper=1e6))
    effect, sigma, tau = pm.Normal("effect", 0, 0.5), pm.HalfNormal("sigma", 0.2), pm.HalfNormal("tau", 0.3)

    def next_year(P, catch, sst):
        return P + r * pt.exp(effect * sst) * P * (1 - P) - catch / K

    P = fishstan.biomass_path(next_year, stock, K=K, sigma=sigma)
    fishstan.observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(Q * P), tau))
