"""Delay difference for a user's own stock, with the extensions that Meyer and Millar (1999) name."""

from typing import Any

from fishstan.biomass.assessment import growth_and_mortality
from fishstan.biomass.dynamics import DelayDifference, Values
from fishstan.biomass.own_stock import OwnStock
from fishstan.biomass.path import Process
from fishstan.core.assessment import Option, Parameter
from fishstan.core.priors import Uniform
from fishstan.errors import DataError

_GAMMA = {"beverton_holt": -1.0, "ricker": 0.0}


class OwnDelayDifference(OwnStock):
    """K is the unfished equilibrium, so recruitment there follows from growth and mortality:

    r = R/K = (1 - s)(1 - rho s) / (1 - rho omega s),    s = exp(-M)
    """

    name = "delay_difference"
    PRIORS_AS_OPTIONS = ("M", "rho", "omega")
    OPTIONS = OwnStock.OPTIONS | {
        "recruitment": Option.choice("constant", "beverton_holt", "ricker", "schnute"),
        "lag": Option(1, "a whole number of years from 1 to 50", lambda lag: type(lag) is int and 1 <= lag <= 50),
    }

    @property
    def process(self) -> Process:
        return Process(DelayDifference(self.options["recruitment"] != "constant", self.options["lag"]), lognormal=True)

    def dynamics_parameters(self) -> dict[str, Parameter]:
        found, curve = growth_and_mortality(), self.options["recruitment"]
        if curve != "constant":
            highest = float("inf") if curve == "ricker" else 1.0
            steepness = "steepness: recruitment at 0.2 K as a share of that at K"
            found["h"] = Parameter(Uniform(lower=0.2, upper=1), steepness, lower=0.2, upper=highest)
        if curve == "schnute":
            shape = "shape of the recruitment curve: -1 is Beverton-Holt, 0 is Ricker"
            found["gamma"] = Parameter(Uniform(lower=-1, upper=1), shape, lower=-1.0, upper=1.0, closed=True)
        return found

    def derive(self, xp: Any, given: Values) -> dict[str, Any]:
        r, curve = 1 / DelayDifference.per_recruit(xp, given, 0.0), self.options["recruitment"]
        shape = {"gamma": _GAMMA[curve] * xp.ones_like(given["K"])} if curve in _GAMMA else {}
        return super().derive(xp, given) | shape | {"r": r, "R": r * given["K"]}

    def check(self) -> None:
        if self.options["recruitment"] == "constant" and self.options["lag"] != 1:
            raise DataError(
                "lag is the delay of a stock-recruit curve, and recruitment is constant. Give recruitment= too."
            )
        super().check()
