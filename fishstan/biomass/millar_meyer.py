"""Millar and Meyer (2000): Schaefer surplus production with lognormal errors."""

from typing import Any

from fishstan.biomass.assessment import MEANINGS, flat_catchability
from fishstan.biomass.dynamics import Production, Values
from fishstan.biomass.observation import IndexLaw
from fishstan.biomass.one_index import OneIndexAssessment
from fishstan.biomass.path import Process
from fishstan.core.assessment import Parameter
from fishstan.core.priors import InverseGamma, LogNormal


class MillarMeyerSchaefer(OneIndexAssessment):
    """With P = B/K and Q = qK:

    log P_1 = u_1
    log P_t = log(P + r P (1 - P) - C/K) + u_t,  at last year's P and C     u ~ Normal(0, sigma2)    eq. 6
    log I_t = log Q + log P_t + v_t                                         v ~ Normal(0, tau2)      eq. 7
    """

    name = "millar_meyer_schaefer"
    process = Process(Production(shape=2), lognormal=True)

    def parameters(self) -> dict[str, Parameter]:
        """Section 3.1. The prior on K there is for albacore alone, so the default follows the catches."""
        return {
            "K": Parameter(LogNormal(median=8 * self.data.catch.max(), cv=1), MEANINGS["K"]),
            "r": Parameter(LogNormal(log_mean=-1.38, log_sd=3.845**-0.5), MEANINGS["r"]),
            "Q": flat_catchability(self.data.index),
            "sigma2": Parameter(InverseGamma(shape=3.785518, scale=0.010223), MEANINGS["sigma2"], rival=True),
            "tau2": Parameter(InverseGamma(shape=1.708603, scale=0.008613854), MEANINGS["tau2"], rival=True),
        }

    def index_law(self, xp: Any, p: Values, P: Any) -> IndexLaw:
        return IndexLaw("lognormal", self.predicted(xp, p, P), xp.sqrt(p["tau2"]))
