"""Surplus production for a user's own stock: P' = P + r/(m-1) P (1 - P^(m-1)) - C/K."""

from fishstan.biomass.assessment import MEANINGS
from fishstan.biomass.dynamics import Production
from fishstan.biomass.own_stock import OwnStock
from fishstan.biomass.path import Process
from fishstan.core.assessment import Parameter
from fishstan.core.priors import LogNormal


class Schaefer(OwnStock):
    """m = 2: production peaks at half of K."""

    name = "schaefer"
    process = Process(Production(shape=2), lognormal=True)

    def dynamics_parameters(self) -> dict[str, Parameter]:
        return {"r": Parameter(LogNormal(median=0.2, log_sd=0.5), MEANINGS["r"])}


class Fox(Schaefer):
    """The limit m = 1, in which production is -r P log P and peaks at K/e."""

    name = "fox"
    process = Process(Production(shape=1), lognormal=True)


class PellaTomlinson(Schaefer):
    """Any m. The default prior centres the peak on 0.4 K, with 95% of it between 0.29 K and 0.51 K."""

    name = "pella_tomlinson"
    process = Process(Production(shape=None), lognormal=True)
    PRIORS_AS_OPTIONS = ("m",)

    def dynamics_parameters(self) -> dict[str, Parameter]:
        shape = Parameter(LogNormal(median=1.188, log_sd=0.3), "shape of the production curve")
        return super().dynamics_parameters() | {"m": shape}
