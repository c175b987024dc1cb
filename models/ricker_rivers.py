"""Prevost and others (2003), as Parent and Rivot (2012) give it: a Ricker curve for each river k, with covariates x_k.

    log R       ~ Normal(log S + h_k - log(1 - h_k) - h_k S / S*_k, sigma2)
    S*_k        ~ Gamma(mean exp(alpha x_k + beta), CV c), cut at a limit and not renormalized
    logit h_k   ~ Normal(delta x_k + kappa, sigma2_h)

S* and h are the spawners and the harvest rate at MSY, here called Smsy and Umsy. The covariates are centred, so the
flat priors of the intercepts are on their values at the mean of x. For latitude, the slopes' priors are the paper's.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from fishstan import Rivers, prior, stock_recruit
from fishstan.priors import InverseGamma, Uniform


def ricker_rivers(rivers: Rivers, *, covariates: list[str] | None = None):
    table, pairs = rivers.chosen(covariates), rivers.pairs
    pm.modelcontext(None).add_coord("covariate", table.columns)
    x, centre = pm.Data("x", table.to_numpy(dtype=float), dims=("river", "covariate")), table.mean().to_numpy()

    def any_slope(names):
        most = float(f"{25 / table[names[0]].std():.1g}")
        return Uniform(lower=-most, upper=most)

    def line(slope, intercept, of):
        middle = prior(f"{intercept}_centred", Uniform(lower=-50, upper=50), f"{of}, at the mean covariates")
        slopes = prior(slope, any_slope, f"slope of {of}", each="covariate") if len(centre) else pt.zeros(0)
        pm.Deterministic(intercept, middle - (slopes * centre).sum())
        return middle + (slopes * (x - centre)).sum(axis=1)

    vague = InverseGamma(shape=0.001, scale=0.001)
    c = prior("c", Uniform(lower=0, upper=20), "CV of Smsy among rivers", closed=False)
    limit = prior("limit", max(200, 4 * pairs["stock"].max()), "the most that Smsy may be", known=True)
    sigma2_h = prior("sigma2_h", vague, "variance of logit Umsy among rivers", also={"sigma_h": pt.square})
    sigma2 = prior("sigma2", vague, "recruitment variance", also={"sigma": pt.square})

    mean, cut = pt.exp(line("alpha", "beta", "log mean Smsy")), Interval(lower=0, upper=limit)
    Smsy = pm.Gamma("Smsy", alpha=c**-2, beta=c**-2 / mean, default_transform=cut, dims="river")
    logit = pm.Normal("logit_Umsy", line("delta", "kappa", "logit Umsy"), pt.sqrt(sigma2_h), dims="river")
    Umsy = pm.Deterministic("Umsy", pt.sigmoid(logit), dims="river")

    def recruits(S, river):
        h = Umsy[river]
        return S * pt.exp(h - h * S / Smsy[river]) / (1 - h)

    median = recruits(pairs["stock"].to_numpy(), rivers.river_of)
    pm.LogNormal("recruits", pt.log(median), pt.sqrt(sigma2), observed=np.array(pairs["recruits"]), dims="pair")
    stock_recruit(rivers, recruits, note="Sustained yields are medians, with no mean correction.")
