"""Meyer and Millar (1999): delay difference, and Schaefer surplus production, with normal errors."""

import functools
import math
from typing import Any

import numpy as np

from fishstan.biomass.assessment import MEANINGS, flat_catchability, growth_and_mortality
from fishstan.biomass.dynamics import DelayDifference, Production, Values
from fishstan.biomass.observation import IndexLaw
from fishstan.biomass.one_index import OneIndexAssessment
from fishstan.biomass.path import Process
from fishstan.biomass.smooth import running_median
from fishstan.core.assessment import Option, Parameter, is_number
from fishstan.core.priors import InverseGamma, LogNormal, LogUniform
from fishstan.errors import DataError


class _NormalErrors(OneIndexAssessment):
    """I_t = Q P_t + v_t, with v_t ~ Normal(0, w_t tau2)    eq. 7

    The weights w_t = (s_t / s_N)^2, s being a smooth of the index, give it a nearly constant CV.
    """

    OPTIONS = OneIndexAssessment.OPTIONS | {
        "smooth": Option(
            None,
            "a list of positive numbers, one an observation",
            lambda values: isinstance(values, list) and all(is_number(x) and x > 0 for x in values),
            of_data=True,
        )
    }

    @functools.cached_property
    def smooth(self) -> np.ndarray:
        index = self.observations["value"].to_numpy()
        if self.options["smooth"] is None:
            return np.maximum(running_median(index), index.min())  # smoothing twice can undershoot a collapse
        if len(self.options["smooth"]) != len(index):
            raise DataError(f"smooth has {len(self.options['smooth'])} values, for {len(index)} observations.")
        return np.array(self.options["smooth"], dtype=float)

    def parameters(self) -> dict[str, Parameter]:
        """The paper's priors are in the units of yellowfin. These defaults are their like, in the data's own."""
        catch, variance = self.data.catch.max(), (0.1 * self.smooth[-1]) ** 2
        return {
            "K": Parameter(LogUniform(lower=0.4 * catch, upper=40 * catch), MEANINGS["K"]),
            "Q": flat_catchability(self.data.index),
            "sigma2": Parameter(LogUniform(lower=0.001, upper=1), MEANINGS["sigma2"], rival=True),
            "tau2": Parameter(
                InverseGamma(mean=variance, sd=variance), "observation variance in the last year", rival=True
            ),
        }

    def inputs(self) -> dict[str, tuple[np.ndarray, str]]:
        return super().inputs() | {"w": ((self.smooth / self.smooth[-1]) ** 2, "observation")}

    def index_law(self, xp: Any, p: Values, P: Any) -> IndexLaw:
        return IndexLaw("normal", self.predicted(xp, p, P), xp.sqrt(p["w"]) * xp.sqrt(p["tau2"]))

    def units(self) -> dict[str, str]:
        units = super().units()
        return units | {"tau2": f"({units['Q']})²"}


class MeyerMillarDelayDifference(_NormalErrors):
    """With P = B/K, c = C/K, r = R/K and u ~ Normal(0, sigma2):    eq. 6

    P_1   = 1 + u_1
    P_t+1 = (1 + rho) e^-M (P_t - c_t) - rho e^-2M (P_t - c_t)/P_t (P_t-1 - c_t-1)
            + r (1 - rho omega e^-M (P_t - c_t)/P_t) + u_t+1,        where P_0 = P_1 and c_0 = 0
    """

    name = "meyer_millar_dd"
    process = Process(DelayDifference(), lognormal=False)
    PRIORS_AS_OPTIONS = ("M", "rho", "omega")

    def parameters(self) -> dict[str, Parameter]:
        """The prior on r has its 10% and 90% points at r(M) = (1 - e^-M)^2, for M = 0.2 and M = 1."""
        quantiles = {0.1: math.expm1(-0.2) ** 2, 0.9: math.expm1(-1.0) ** 2}
        r = Parameter(LogNormal(quantiles=quantiles), "recruitment as a share of K")
        return super().parameters() | {"r": r} | growth_and_mortality()


class MeyerMillarSchaefer(_NormalErrors):
    """P_1 = 1 + u_1, and P_t+1 = P_t + r P_t (1 - P_t) - C_t/K + u_t+1. The paper calls the growth rate s."""

    name = "meyer_millar_schaefer"
    process = Process(Production(shape=2), lognormal=False)

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | {"r": Parameter(LogNormal(quantiles={0.1: 0.1, 0.9: 1.0}), MEANINGS["r"])}
