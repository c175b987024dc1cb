"""`fit.plot` for a biomass model."""

from fishstan.results.biomass_advice_plots import AdvicePlots
from fishstan.results.biomass_checks_plots import ChecksPlots


class BiomassPlots(AdvicePlots, ChecksPlots):
    """Each method takes `ax=`, and returns the Axes, or array of them, that it drew on."""
