"""`fit.plot` for a biomass model."""

from fishstan.biomass.advice.plots import AdvicePlots
from fishstan.biomass.checks.plots import ChecksPlots


class BiomassPlots(AdvicePlots, ChecksPlots):
    """Each method takes `ax=`, and returns the Axes, or array of them, that it drew on."""
