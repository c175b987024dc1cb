"""The result of a catch-only assessment. Whatever it shows of status says that this is assumed."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.methods import BiomassAdvice
from fishstan.biomass.fit import BiomassFit
from fishstan.core.noted import Noted
from fishstan.errors import Underivable

if TYPE_CHECKING:
    from fishstan.biomass.catch_only.plots import CatchOnlyPlots

_POINTS = {"2.5%": 0.025, "25%": 0.25, "median": 0.5, "75%": 0.75, "97.5%": 0.975}


def _no_index(what: str) -> Underivable:
    return Underivable(f"A catch-only fit has no index, and so no {what}. With an index, fit production.")


class CatchOnlyFit(BiomassAdvice):
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and not hasattr(type(self), name) and hasattr(BiomassFit, name):
                raise _no_index(name)
            return object.__getattribute__(self, name)

    @property
    def plot(self) -> "CatchOnlyPlots":
        """The figures, as methods: `fit.plot.depletion()`."""
        from fishstan.biomass.catch_only.plots import CatchOnlyPlots  # Matplotlib is slow to import

        return CatchOnlyPlots(self)

    def depletion(self) -> pd.DataFrame:
        """B/K in the last year with a catch: the prior that was stated, beside the posterior."""
        shares = np.array(list(_POINTS.values()))
        rows = self._assessment.priors["depletion"].quantile(shares), np.quantile(self._values["depletion"], shares)
        return Noted(rows, pd.Index(["prior", "posterior"], name=f"B/K in {self.data.years[-1]}"), list(_POINTS))

    def _assumed(self) -> list[str]:
        prior, posterior = (
            f"{row['median']:.2f} ({row['2.5%']:.2f} to {row['97.5%']:.2f})" for _, row in self.depletion().iterrows()
        )
        return [
            f"Status is ASSUMED: B/K in {self.data.years[-1]} has the prior {prior} and the posterior {posterior}. "
            "These are medians and 95% intervals. Catches cannot show how depleted a stock is, so try other priors."
        ]

    def _caveats(self) -> list[str]:
        return [*self._assumed(), *super()._caveats()]

    def _heading(self) -> str:
        return f"{super()._heading()}. Catches only: status is assumed"

    @property
    def _replicates(self) -> np.ndarray:
        raise _no_index("predictions of one")

    def ppc(self) -> pd.DataFrame:
        raise _no_index("predictive checks")
