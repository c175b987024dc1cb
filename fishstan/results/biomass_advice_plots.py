"""`fit.plot` for the advice of a biomass fit."""

from fishstan.results.biomass_plots import CorePlots


class AdvicePlots(CorePlots):
    """Methods of `BiomassPlots`."""
