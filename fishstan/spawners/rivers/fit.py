"""The result of fitting many rivers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

from fishstan.core.cautions import Cautions
from fishstan.core.noted import Noted
from fishstan.engine.settings import is_number
from fishstan.engine.summary import Table, spread
from fishstan.errors import DataError, unknown
from fishstan.spawners import checks
from fishstan.spawners.assessment import REFERENCE_POINTS
from fishstan.spawners.fit import SpawnersFit
from fishstan.spawners.rivers.assessment import RiversAssessment

if TYPE_CHECKING:
    from fishstan.spawners.rivers.plots import RiversPlots

_PURPOSE, _MOST_NEW = 31, 1000
_QUANTILES = ["2.5%", "25%", "median", "75%", "97.5%"]


class RiversFit(SpawnersFit):
    """A `Fit` with a curve for each river, and predictions for others."""

    _assessment: RiversAssessment
    _tables = ("ppc", "shrinkage", "predict")

    @property
    def plot(self) -> "RiversPlots":
        """The figures, as methods: `fit.plot.shrinkage()`."""
        from fishstan.spawners.rivers.plots import RiversPlots  # Matplotlib is slow to import

        return RiversPlots(self)

    @property
    def _covariates(self) -> pd.DataFrame:
        """Those that the model uses, of every river that the data name."""
        return self.data.covariates[[str(x) for x in np.asarray(self._posterior.coords.get("covariate", []))]]

    def _spawners(self, place: int) -> np.ndarray:
        return self.data.pairs["stock"].to_numpy()[self.data.river_of == place]

    def _caveats(self) -> list[str]:
        return super()._caveats() + self._unused_covariates()

    def _unused_covariates(self) -> list[str]:
        """A note on them, if there are any."""
        unused = ", ".join(self.data.covariates.columns.difference(self._covariates.columns, sort=False))
        if not unused:
            return []
        used = ", ".join(self._covariates) or "none"
        return [f"Covariates used: {used}. The data also have {unused}: see covariates=."]

    def _caution_checks(self) -> dict[str, Cautions]:
        limit = self._assessment.priors["limit"].support[1] if "limit" in self._assessment.priors else np.inf
        near = np.array(self.data.names)[(self._rows("Smsy") > 0.75 * limit).mean(axis=0) > 0.05]
        found = {}
        if len(near):
            words = f"Smsy runs up to its limit of {limit:g} in {', '.join(near)}, so the limit sets its upper end."
            found["Smsy at its limit"] = words
        if (share := np.mean(np.median(self._rows("Umsy"), axis=1) < 0.01)) > 0.05:
            found["no surplus"] = (
                f"In {share:.0%} of draws most rivers barely replace themselves, and Smsy then falls to nothing. Check "
                "that recruits are counted before any harvest, in the unit of the stock; or give firmer priors."
            )
        return super()._caution_checks() | {"curve": found}

    def _predicted(self, covariates: np.ndarray) -> np.ndarray:
        """Quantiles by row of `covariates` and by reference point."""
        found, held, rng = [], len(self.data.names), self._rng(_PURPOSE)
        for start in range(0, len(covariates), held):
            some = covariates[start : start + held]
            drawn = self._assessment.new_rivers(self._posterior, some[np.arange(held) % len(some)], rng)
            draws = np.stack([drawn[name].to_numpy().reshape(-1, held) for name in REFERENCE_POINTS], axis=-1)
            found.append(np.quantile(draws[:, : len(some)], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0).transpose(1, 2, 0))
        return np.concatenate(found)

    def predict(self, rivers: Mapping[str, Any] | pd.DataFrame | None = None, **covariates: Any) -> pd.DataFrame:
        """Smsy, Umsy and MSY of a river with no data, from how the others differ: `fit.predict(latitude=58)`.

        rivers: covariates by name, each a number or a list; or a frame with a row a river. By default, the rivers that
            the data name but have no pairs for.
        """
        new, seen = self._new_rivers(rivers, covariates), self._covariates.loc[self.data.names]
        asked = rivers is not None or covariates
        rows = self._predicted(new.to_numpy()) if asked else self._kept("new", lambda: self._predicted(new.to_numpy()))
        outside = new.columns[((new < seen.min()) | (new > seen.max())).any()]
        notes = [f"The rivers with data have {x} from {seen[x].min():g} to {seen[x].max():g} only." for x in outside]
        index = pd.MultiIndex.from_product([new.index, REFERENCE_POINTS], names=["river", "quantity"])
        return Noted(rows.reshape(-1, len(_QUANTILES)), index, _QUANTILES).noting(self._advice_notes() + notes)

    def _new_rivers(self, rivers: Any, covariates: Mapping[str, Any]) -> pd.DataFrame:
        needed = self._covariates.columns
        if rivers is None and not covariates:
            rivers = self._covariates.drop(index=self.data.names)
            rivers = rivers if len(rivers) or len(needed) else pd.DataFrame(index=["new river"])
        if not isinstance(rivers, pd.DataFrame):
            try:
                rivers = pd.DataFrame(
                    dict(
                        zip(
                            given := {**(rivers or {}), **covariates},
                            np.broadcast_arrays(*map(np.atleast_1d, given.values())),
                            strict=True,
                        )
                    )
                )
            except (TypeError, ValueError):
                raise DataError("Give each covariate by name, as a number, or as lists of one length.") from None
            for name in rivers.columns.difference(needed):
                raise unknown("covariate of this fit", name, needed)
            rivers.index = [", ".join(f"{name} {x}" for name, x in row.items()) for _, row in rivers.iterrows()]
        elif covariates:
            raise DataError("Give the covariates as a frame or as keywords, and not both.")
        rivers = rivers.set_index("river") if "river" in rivers else rivers
        if not 0 < len(rivers) <= _MOST_NEW or not needed.isin(rivers.columns).all():
            example = ", ".join(f"{name!r}: {value:.3g}" for name, value in self._covariates.mean().items())
            raise DataError(f"Give every covariate of 1 to {_MOST_NEW:,} rivers, as in predict({{{example}}}).")
        for river, row in rivers[needed].iterrows():
            for name in (name for name, value in row.items() if not is_number(value)):
                raise DataError(f"The {name} of {river} must be a number, not {row[name]!r:.60}.")
        return rivers[needed].astype(float)

    def shrinkage(self) -> pd.DataFrame:
        """For `Smsy` and `Umsy`, by river: the estimate from its own pairs `alone`, the median `expected` from its
        covariates, and the posterior, which weighs the two. `alone` is missing where the pairs give no proper curve."""
        rivers, each = pd.Index(self.data.names, name="river"), self._assessment
        alone = self._kept("alone", lambda: each.alone(self._posterior))
        expected = self._kept("expected", lambda: self._predicted(self._covariates.loc[rivers].to_numpy()))
        tables = {
            name: Table({"alone": alone[i], "expected": expected[:, i, 2]}, rivers).join(
                spread(self._rows(name), rivers)
            )
            for i, name in enumerate(("Smsy", "Umsy"))
        }
        return pd.concat(tables, axis="columns")

    def ppc(self) -> pd.DataFrame:
        """Features of the residuals, each against its replicates, and each river's mean squared residual. A p-value
        near 0 or 1 marks something that the model misses."""
        names = ["curvature", "skewness", "largest residual", *(f"variance[{name}]" for name in self.data.names)]
        return checks.table(self._kept("ppc", self._checks), names)

    def _checks(self) -> np.ndarray:
        each, pairs, river = self._assessment, self.data.pairs, self.data.river_of
        if "recruits" not in each.model.named_vars:
            raise DataError("This needs the model's observed variable to be called `recruits`.")
        scores = special.ndtri_exp(each.of_observations(pm.logcdf, "recruits", self._p, pairs["recruits"].to_numpy()))
        size = np.log(pairs["stock"])
        bend = ((size - size.groupby(river).transform("mean")) ** 2).to_numpy()

        def statistics(z: np.ndarray) -> dict[str, np.ndarray]:
            variances = {str(place): (z[:, river == place] ** 2).mean(axis=1) for place in each.rivers}
            return {"curvature": checks.correlation(z, bend)} | checks.shape_of(z) | variances

        return checks.compared(
            statistics(scores.clip(-37, 37)), statistics(self._rng(_PURPOSE + 1).normal(size=scores.shape))
        )
