"""The figures of a comparison and of an ensemble."""

from typing import Any

from fishstan.biomass.advice import figures as advice
from fishstan.biomass.advice.plots import StatusPlots
from fishstan.core.plots import marks, style
from fishstan.errors import DataError


class _OfSeveral:
    def __init__(self, several: Any) -> None:
        self._fit = several

    def _done(self, drawn: Any) -> Any:
        return style.finished(drawn, self._fit._simulated)


class EnsemblePlots(_OfSeveral, StatusPlots):
    """Each method takes `ax=`, and returns the Axes, or array of them, that it drew on."""


class ComparisonPlots(_OfSeveral):
    """Each fit's median and 95% interval. Each method takes `ax=`, and returns what it drew on."""

    def _fits(self) -> dict[str, Any]:
        return {name + " (NOT CONVERGED)" * (not fit.convergence().ok): fit for name, fit in self._fit.fits.items()}

    def _cautioned(self, drawn: Any) -> Any:
        return self._done(marks.mark_cautions(drawn, [*self._fit._assumed(), *self._fit._cautions()]))

    def biomass(self, *, relative: bool = False, ax: Any = None) -> Any:
        """Biomass by year, or B/K if `relative`."""
        units = sorted({fit._unit for fit in self._fit.fits.values()})
        if len(units) > 1 and not relative:
            raise DataError(f"These fits have different units ({', '.join(units)}). Give relative=True for B/K.")
        tables = {name: fit.biomass(relative=relative) for name, fit in self._fits().items()}
        label = "Biomass / K" if relative else style.labelled("Biomass", units[0])
        return self._cautioned(advice.biomasses(tables, label, ax))

    def status(self, *, ax: Any = None) -> Any:
        """B/Bmsy and F/Fmsy by year, on two panels."""
        self._fit._need_msy()
        return self._cautioned(advice.status({name: fit.status() for name, fit in self._fits().items()}, ax))
