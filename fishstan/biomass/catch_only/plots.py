"""`fit.plot` for a catch-only assessment."""

from typing import Any

from fishstan.biomass.advice.plots import AdvicePlots
from fishstan.core.plots import marks, posterior
from fishstan.core.plots.densities import curves


class CatchOnlyPlots(AdvicePlots):
    def biomass(self, *, relative: bool = False, ax: Any = None) -> Any:
        """Biomass by year, or B/K if `relative`, with 50% and 95% intervals."""
        return marks.mark_cautions(super().biomass(relative=relative, ax=ax), self._fit._assumed())

    def depletion(self, *, ax: Any = None) -> Any:
        """The stated prior on the last year's B/K, and its posterior."""
        table = curves(self._fit._values["depletion"].ravel(), self._fit._assessment.priors["depletion"])
        return self._done(posterior.densities({f"B/K in {self._fit.data.years[-1]} (assumed)": table}, ax))
