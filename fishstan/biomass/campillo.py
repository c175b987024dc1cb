"""Campillo and Rakotozafy (2004): delay difference with lognormal errors of known variance."""

from typing import Any

from fishstan.biomass.assessment import MEANINGS, growth_and_mortality
from fishstan.biomass.dynamics import DelayDifference, Values
from fishstan.biomass.observation import IndexLaw
from fishstan.biomass.one_index import OneIndexAssessment
from fishstan.biomass.path import Process
from fishstan.core.assessment import Parameter
from fishstan.core.priors import Uniform


class CampilloDelayDifference(OneIndexAssessment):
    """With F the delay-difference equation at constant recruitment R, and W and V standard normal:

    B_1 = K exp(sigma W_1)                          eq. 5
    B_t = F(R, B_t-1, B_t-2) exp(sigma W_t)         eqs. 6 and 7
    I_t = q B_t exp(tau V_t)                        eq. 8

    F is proportional to biomass, catch and R together, so dividing them all by K gives the same model in P.
    """

    name = "campillo_dd"
    process = Process(DelayDifference(), lognormal=True)
    PRIORS_AS_OPTIONS = ("M", "rho", "omega")

    def parameters(self) -> dict[str, Parameter]:
        """The appendix's priors are in yellowfin's units. These defaults are their like, in the data's own."""
        catch, index = self.data.catch.max(), self.observations["value"].max()
        return {
            "K": Parameter(Uniform(lower=1.6 * catch, upper=16 * catch), "biomass expected in the first year"),
            "R": Parameter(Uniform(lower=0, upper=8 * catch), "biomass recruited each year"),
            "q": Parameter(Uniform(lower=0, upper=2 * index / catch), "catchability", rival=True),
            "sigma2": Parameter(None, MEANINGS["sigma2"], rival=True),
            "tau2": Parameter(None, MEANINGS["tau2"], rival=True),
        } | growth_and_mortality()

    def derive(self, xp: Any, given: Values) -> dict[str, Any]:
        return super().derive(xp, given) | {"r": given["R"] / given["K"]}

    def index_law(self, xp: Any, p: Values, P: Any) -> IndexLaw:
        return IndexLaw("lognormal", self.predicted(xp, p, P), xp.sqrt(p["tau2"]))
