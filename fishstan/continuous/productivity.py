"""Productivity that changes in continuous time. It is the yearly model's, but that a walk reverts to its mean."""

from fishstan.biomass.factories import productivity as yearly
from fishstan.core.named_priors import prior
from fishstan.core.priors import LogNormal


class Productivity(yearly.Productivity):
    clock, walk = "time", None

    def _wander(self) -> None:
        sd = prior("walk_sd", LogNormal(median=0.1, log_sd=0.6), "sd of the change in log r in a year")
        self.walk = sd, prior("reversion", LogNormal(median=0.05, log_sd=0.7), "rate at which that change fades")
