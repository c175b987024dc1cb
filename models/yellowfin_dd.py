"""Meyer and Millar (1999): delay difference with normal errors. With P = B/K, c = C/K, r = R/K and Q = qK:

    P_1   = 1 + u_1                                                       u ~ Normal(0, sigma2)
    P_t+1 = (1 + rho) e^-M (P_t - c_t) - rho e^-2M (P_t - c_t)/P_t (P_t-1 - c_t-1)
            + r (1 - rho omega e^-M (P_t - c_t)/P_t) + u_t+1              P_0 = P_1, c_0 = 0          eq. 6
    I_t   = Q P_t + v_t                                                   v ~ Normal(0, w_t tau2)     eq. 7

The weights w_t = (s_t / s_N)^2, s being a smooth of the index, give it a nearly constant CV. The paper's priors are in
yellowfin's units, and stand in the card. The defaults here are their like, in the units of any data.
"""

import math
from typing import Literal

import pymc as pm
import pytensor.tensor as pt

from fishstan import Stock, biomass_path, lag, observe, prior, smooth_index
from fishstan.priors import InverseGamma, LogNormal, LogUniform, flat_in_log


def meyer_millar_dd(
    stock: Stock, *, states: Literal["P", "B"] = "P", effort_unit: str | None = None, smooth: list[float] | None = None
):
    s, most = smooth_index(stock, smooth), stock.catch.max()
    K = prior("K", LogUniform(lower=0.4 * most, upper=40 * most), "carrying capacity")
    tenth, ninetieth = ((1 - math.exp(-M)) ** 2 for M in (0.2, 1.0))
    r = prior("r", LogNormal(quantiles={0.1: tenth, 0.9: ninetieth}), "recruitment as a share of K")
    M = prior("M", None, "natural mortality", lower=0)
    rho = prior("rho", None, "Ford's growth coefficient", lower=0, upper=1, closed=True)
    omega = prior("omega", None, "weight before recruitment over weight at it", lower=0, upper=1, closed=True)
    Q = prior("Q", flat_in_log(stock.index), "index expected at carrying capacity, qK", also={"q": lambda q: q * K})
    pm.Deterministic("q", Q / K)
    sigma2 = prior("sigma2", LogUniform(lower=0.001, upper=1), "process variance", also={"sigma": pt.square})
    noise = InverseGamma(mean=(0.1 * s[-1]) ** 2, sd=(0.1 * s[-1]) ** 2)
    tau2 = prior("tau2", noise, "observation variance in the last year", also={"tau": pt.square})
    tau2.tag.unit = f"({stock.index_unit or 'index units'})²"

    def next_year(P, catch):  # eq. 6
        survivors = pt.exp(-M) * (P - catch / K)
        survival = survivors / P
        return (1 + rho) * survivors - rho * survival * lag(survivors) + r * (1 - rho * omega * survival)

    P = biomass_path(next_year, stock, K=K, sigma=pt.sqrt(sigma2), errors="normal", states=states)
    observe(stock, P, lambda P, w: pm.Normal.dist(Q * P, pt.sqrt(w) * pt.sqrt(tau2)), w=(s / s[-1]) ** 2)  # eq. 7
