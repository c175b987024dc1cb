"""The advice of a biomass fit."""

from fishstan.results.biomass_core import BiomassCore


class BiomassAdvice(BiomassCore):
    """Methods of `BiomassFit`."""
