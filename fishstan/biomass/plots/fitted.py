"""`fit.plot` for a biomass model: the papers' figures."""

from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.plots import figures as biomass
from fishstan.core.named_priors import split_label
from fishstan.core.plots import posterior, style
from fishstan.core.plots.methods import Plots
from fishstan.engine.summary import spread
from fishstan.errors import DataError


class CorePlots(Plots):
    def _default_names(self) -> list[str]:
        years = self._fit._assessment.years
        estimated = {split_label(name)[0] for name in (*self._fit._assessment.priors, *self._fit._plain_priors)}
        names = [name for name in self._fit._headline() if name in estimated or name.removesuffix("2") in estimated]
        return [*names, f"P[{years[0]}]", f"P[{years[-2]}]", f"P[{years[-1]}]"]

    def data(self, *, ax: Any = None) -> Any:
        """The catches and the indices."""
        stock = self._fit.data
        axes, gaps = biomass.data(stock.catch, stock.index, self._fit._assessment.units(), ax), stock.catch.isna()
        if gaps.any():
            biomass.estimated_catches(axes[0], spread(self._fit._values["C"][:, gaps], stock.catch.index[gaps]))
        return self._done(axes)

    def biomass(self, *, relative: bool = False, ax: Any = None) -> Any:
        """Biomass by year, or B/K if `relative`, with 50% and 95% intervals."""
        p = self._fit._values
        label = "Biomass / K" if relative else style.labelled("Biomass", self._fit._assessment.units()["B"])
        shown = "Bmsy" in p and not self._fit._constant_recruitment  # that Bmsy needs the caveat in the notes
        Bmsy = float(np.median(p["Bmsy"] / (p["K"] if relative else 1))) if shown else None
        return self._done(biomass.biomass(self._fit.biomass(relative=relative), label, Bmsy, ax))

    def productivity(self, *, ax: Any = None) -> Any:
        """The growth rate by year, where it changes, with 50% and 95% intervals."""
        if "r_by_year" not in self._fit._values:
            raise DataError('Productivity is constant in this fit. See the option productivity= of "production".')
        table = spread(self._fit._values["r_by_year"], pd.Index(self._fit.data.years))
        return self._done(biomass.biomass(table, "Growth rate, r", None, ax))

    def index(self, *, ax: Any = None) -> Any:
        """Each index, its fitted median and its 95% predictive interval."""
        table = self._fit.index_fit()
        tables = {name: table.loc[name] for name in self._fit.data.index.columns}
        return self._done(biomass.index_fit(tables, self._fit._assessment.units()["Q"], ax))

    def ppc(self, *, ax: Any = None) -> Any:
        """Realized against predicted discrepancies, for the four predictive checks."""
        realized, predicted = self._fit._discrepancies
        return self._done(posterior.discrepancies(realized, predicted, self._fit.ppc()["p_value"], ax))
