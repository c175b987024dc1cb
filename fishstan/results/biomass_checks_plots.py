"""`fit.plot` for the checks of a biomass fit."""

from fishstan.results.biomass_plots import CorePlots


class ChecksPlots(CorePlots):
    """Methods of `BiomassPlots`."""
