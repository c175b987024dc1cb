"""The result of fitting a biomass model."""

from typing import Any

from fishstan.results.biomass_advice import BiomassAdvice
from fishstan.results.biomass_checks import BiomassChecks


class BiomassFit(BiomassAdvice, BiomassChecks):
    """A `Fit` with biomass paths, diagnostics and advice."""

    @property
    def plot(self) -> Any:
        """The figures, as methods: `fit.plot.biomass()`."""
        from fishstan.results.biomass_figures import BiomassPlots  # Matplotlib is slow to import

        return BiomassPlots(self)
