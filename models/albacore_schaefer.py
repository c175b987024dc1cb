"""Millar and Meyer (2000): Schaefer surplus production with lognormal errors. With P = B/K and Q = qK:

    log P_1   = u_1
    log P_t+1 = log(P_t + r P_t (1 - P_t) - C_t/K) + u_t+1       u ~ Normal(0, sigma2)       eq. 6
    log I_t   = log Q + log P_t + v_t                            v ~ Normal(0, tau2)         eq. 7

The priors are those of section 3.1. The paper's on K is for albacore alone, and so stands in the card.
"""

from typing import Literal

import pymc as pm
import pytensor.tensor as pt

from fishstan import Stock, biomass_path, observe, prior
from fishstan.biomass.factories.history import largest_catch
from fishstan.priors import InverseGamma, LogNormal, flat_in_log


def millar_meyer_schaefer(stock: Stock, *, states: Literal["P", "B"] = "P", effort_unit: str | None = None):
    K = prior("K", LogNormal(median=8 * largest_catch(stock.catch), cv=1), "carrying capacity")
    r = prior("r", LogNormal(log_mean=-1.38, log_sd=3.845**-0.5), "intrinsic growth rate")
    Q = prior("Q", flat_in_log(stock.index), "index expected at carrying capacity, qK", also={"q": lambda q: q * K})
    q = pm.Deterministic("q", Q / K)
    process, observation = InverseGamma(shape=3.785518, scale=0.010223), InverseGamma(shape=1.708603, scale=0.008613854)
    sigma2 = prior("sigma2", process, "process variance", also={"sigma": pt.square})
    tau2 = prior("tau2", observation, "observation variance", also={"tau": pt.square})

    def next_year(P, catch):
        return P + r * P * (1 - P) - catch / K  # eq. 6

    # Reference points are derived from next_year. `peak` is checked against it: leave it out if you change the curve.
    P = biomass_path(next_year, stock, K=K, sigma=pt.sqrt(sigma2), peak=0.5, states=states)
    observe(stock, P, lambda P: pm.LogNormal.dist(pt.log(Q * P), pt.sqrt(tau2)))  # eq. 7
    if "Fmsy" in (model := pm.modelcontext(None)):
        pm.Deterministic("Eopt", model["Fmsy"] / q).tag.unit = effort_unit  # the effort that takes MSY
