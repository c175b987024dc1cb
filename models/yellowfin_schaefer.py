"""Meyer and Millar (1999), Table 3: Schaefer surplus production with normal errors. With P = B/K and Q = qK:

    P_1   = 1 + u_1
    P_t+1 = P_t + r P_t (1 - P_t) - C_t/K + u_t+1       u ~ Normal(0, sigma2)
    I_t   = Q P_t + v_t                                 v ~ Normal(0, w_t tau2)       eq. 7

The paper calls the growth rate s. The weights w_t = (s_t / s_N)^2, s being here a smooth of the index, give it a nearly
constant CV. The paper's priors are in yellowfin's units, and stand in the card. The defaults here are their like.
"""

from typing import Literal

import pymc as pm
import pytensor.tensor as pt

from fishstan import Stock, biomass_path, observe, prior, smooth_index
from fishstan.priors import InverseGamma, LogNormal, LogUniform, flat_in_log


def meyer_millar_schaefer(
    stock: Stock, *, states: Literal["P", "B"] = "P", effort_unit: str | None = None, smooth: list[float] | None = None
):
    s, most = smooth_index(stock, smooth), stock.catch.max()
    K = prior("K", LogUniform(lower=0.4 * most, upper=40 * most), "carrying capacity")
    r = prior("r", LogNormal(quantiles={0.1: 0.1, 0.9: 1.0}), "intrinsic growth rate")
    Q = prior("Q", flat_in_log(stock.index), "index expected at carrying capacity, qK", also={"q": lambda q: q * K})
    q = pm.Deterministic("q", Q / K)
    sigma2 = prior("sigma2", LogUniform(lower=0.001, upper=1), "process variance", also={"sigma": pt.square})
    noise = InverseGamma(mean=(0.1 * s[-1]) ** 2, sd=(0.1 * s[-1]) ** 2)
    tau2 = prior("tau2", noise, "observation variance in the last year", also={"tau": pt.square})
    tau2.tag.unit = f"({stock.index_unit or 'index units'})²"

    def next_year(P, catch):
        return P + r * P * (1 - P) - catch / K

    # Reference points are derived from next_year. `peak` is checked against it: leave it out if you change the curve.
    P = biomass_path(next_year, stock, K=K, sigma=pt.sqrt(sigma2), errors="normal", peak=0.5, states=states)
    observe(stock, P, lambda P, w: pm.Normal.dist(Q * P, pt.sqrt(w) * pt.sqrt(tau2)), w=(s / s[-1]) ** 2)  # eq. 7
    if "Fmsy" in (model := pm.modelcontext(None)):
        pm.Deterministic("Eopt", model["Fmsy"] / q).tag.unit = effort_unit  # the effort that takes MSY
