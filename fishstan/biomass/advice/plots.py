"""`fit.plot` for the advice of a biomass fit, or of an ensemble."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice import figures as advice
from fishstan.biomass.advice.draws import level
from fishstan.biomass.advice.methods import Projection
from fishstan.biomass.plots.fitted import CorePlots
from fishstan.core.amounts import with_unit
from fishstan.core.plots import marks
from fishstan.engine.summary import spread


class StatusPlots:
    """The figures of an `Advice`."""

    _fit: Any
    _done: Callable[[Any], Any]

    def _advised(self, drawn: Any, more: Sequence[str] = ()) -> Any:
        marks.mark_cautions(drawn, [*self._fit._assumed(), *self._fit._cautions(), *more])
        return self._done(marks.mark_unconverged(drawn, bool(self._fit._unconverged())))

    def kobe(self, year: int | None = None, *, ax: Any = None) -> Any:
        """The median track to `year`, or to the last with a catch, with that year's draws and quadrants."""
        last, B, F = self._fit._status_in(year)
        track = self._fit.status().xs("median", axis="columns", level=1).loc[:last]
        return self._advised(advice.kobe(track, B, F, self._fit.kobe(year), ax))

    def status(self, *, ax: Any = None) -> Any:
        """B/Bmsy and F/Fmsy by year, on two panels."""
        return self._advised(advice.status({"median, 50% and 95% intervals": self._fit.status()}, ax))

    def projection(
        self,
        catch: Any = None,
        years: int | None = None,
        *,
        threshold: float | None = None,
        relative_to: str = "K",
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """A fan for each option. It takes the arguments of `fit.project`, or a projection already made."""
        projection = catch if isinstance(catch, Projection) else self._fit.project(catch, years, **options)
        return projection.plot(threshold=threshold, relative_to=relative_to, ax=ax)

    def _recent(self, projection: Projection, relative_to: str) -> pd.DataFrame:
        parts = self._fit._parts()
        years = min((part.years for part in parts), key=len)[-max(15, len(projection.years)) :]
        past = np.concatenate([part.P[:, -len(years) :] * part.p["K"] / part.p[relative_to] for part in parts])
        return spread(np.maximum(past, 0.0), pd.Index(years))

    def _fans(self, projection: Projection, threshold: float | None, relative_to: str, ax: Any) -> Any:
        table, futures = projection.biomass(relative_to=relative_to), {}
        for option, (name, short) in zip(projection.options, projection._short.items(), strict=True):
            name = with_unit(f"catch {option:,.12g}", self._fit._unit) if projection.options.name == "catch" else name
            futures[name + f" (not met in {short:.0%})" * bool(short >= 0.01)] = table.loc[option]
        threshold = None if threshold is None else level("threshold", threshold, relative_to)
        recent = self._recent(projection, relative_to)
        return self._advised(
            advice.fans(recent, futures, f"Biomass / {relative_to}", threshold, ax), projection._excess
        )


class AdvicePlots(CorePlots, StatusPlots):
    """Methods of `BiomassPlots`."""

    def production(self, *, ax: Any = None) -> Any:
        """The equilibrium yield against B/K, with the track of the catches."""
        fit = self._fit
        track = pd.DataFrame({"P": fit.biomass(relative=True)["median"], "catch": fit.data.catch}).dropna()
        return self._advised(advice.production(fit.production(), track, fit._unit, ax))
