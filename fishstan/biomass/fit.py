"""The result of fitting a biomass model."""

import contextlib
from typing import TYPE_CHECKING, Any

from fishstan.biomass.advice.methods import BiomassAdvice
from fishstan.biomass.checks.methods import BiomassChecks
from fishstan.biomass.loop.methods import LoopMethods
from fishstan.errors import DataError

if TYPE_CHECKING:
    from fishstan.biomass.plots.methods import BiomassPlots


class BiomassFit(BiomassAdvice, BiomassChecks, LoopMethods):
    """A `Fit` with biomass paths, diagnostics and advice."""

    @property
    def plot(self) -> "BiomassPlots":
        """The figures, as methods: `fit.plot.biomass()`."""
        from fishstan.biomass.plots.methods import BiomassPlots  # Matplotlib is slow to import

        return BiomassPlots(self)

    def _members(self) -> list[tuple[Any, float]]:
        return [(self, 1.0)]

    def _derive_all(self) -> None:
        for name in (
            "notes",
            "_expected",
            "_lognormal",
            "_constant_recruitment",
            "_discrepancies",
            "_one_step_ahead",
            "_yield_curve",
        ):
            with contextlib.suppress(DataError):  # what this model does not allow
                getattr(self, name)
        self.process_deviations()
