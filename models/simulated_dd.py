"""Campillo and Rakotozafy (2004): delay difference with lognormal errors of known variance.

With F the delay-difference equation at constant recruitment R, and W and V standard normal:

    B_1 = K exp(sigma W_1)                          eq. 5
    B_t = F(R, B_t-1, B_t-2) exp(sigma W_t)         eqs. 6 and 7
    I_t = q B_t exp(tau V_t)                        eq. 8

F is proportional to biomass, catch and R together, so dividing them all by K gives the same model in P = B/K.
The appendix's priors are in yellowfin's units, and stand in the card. The defaults here are their like.
"""

from typing import Literal

import pymc as pm
import pytensor.tensor as pt

from fishstan import Stock, biomass_path, lag, observe, prior
from fishstan.priors import Uniform


def campillo_dd(stock: Stock, *, states: Literal["P", "B"] = "P", effort_unit: str | None = None):
    most, highest = stock.catch.max(), stock.index.max(axis=None)
    K = prior("K", Uniform(lower=1.6 * most, upper=16 * most), "biomass expected in the first year", closed=False)
    R = prior("R", Uniform(lower=0, upper=8 * most), "biomass recruited each year", closed=False)
    r = pm.Deterministic("r", R / K)
    M = prior("M", None, "natural mortality", lower=0)
    rho = prior("rho", None, "Ford's growth coefficient", lower=0, upper=1, closed=True)
    omega = prior("omega", None, "weight before recruitment over weight at it", lower=0, upper=1, closed=True)
    q = prior(
        "q", Uniform(lower=0, upper=2 * highest / most), "catchability", also={"Q": lambda Q: Q / K}, closed=False
    )
    Q = pm.Deterministic("Q", q * K)
    sigma2 = prior("sigma2", None, "process variance", also={"sigma": pt.square}, lower=0)
    tau2 = prior("tau2", None, "observation variance", also={"tau": pt.square}, lower=0)

    def next_year(P, catch):  # eq. 7
        survivors = pt.exp(-M) * (P - catch / K)
        survival = survivors / P
        return (1 + rho) * survivors - rho * survival * lag(survivors) + r * (1 - rho * omega * survival)

    P = biomass_path(next_year, stock, K=K, sigma=pt.sqrt(sigma2), states=states)  # eqs. 5 and 6
    observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(Q * P), pt.sqrt(tau2)))  # eq. 8
