"""The checks of a biomass fit."""

from fishstan.results.biomass_core import BiomassCore


class BiomassChecks(BiomassCore):
    """Methods of `BiomassFit`."""
