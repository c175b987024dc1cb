"""The result of fitting a biomass model."""

from typing import Any

from fishstan.biomass.advice.methods import BiomassAdvice
from fishstan.biomass.checks.methods import BiomassChecks


class BiomassFit(BiomassAdvice, BiomassChecks):
    """A `Fit` with biomass paths, diagnostics and advice."""

    @property
    def plot(self) -> Any:
        """The figures, as methods: `fit.plot.biomass()`."""
        from fishstan.biomass.plots.methods import BiomassPlots

        return BiomassPlots(self)
