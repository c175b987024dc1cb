"""The checks of a biomass fit that fit it again, to less of the data."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fishstan.biomass.checks import refits
from fishstan.biomass.checks.refits import Digest, Retrospective
from fishstan.biomass.results import BiomassCore
from fishstan.biomass.stock import Stock
from fishstan.core.card import SAMPLING_KEYS
from fishstan.engine.settings import whole_number
from fishstan.errors import OUTSIDE, ConvergenceWarning, DataError, DataWarning, unknown

REFIT_SETTINGS = (*SAMPLING_KEYS, "cores", "progress")


class BiomassRefits(BiomassCore):
    """A refit has this fit's seed and sampling settings, and any that are given in their place. If this fit was given
    `draws`, a refit makes exactly as many; with `draws=None` it goes on until it converges. Each is made only once.
    """

    @functools.cached_property
    def _digest(self) -> Digest:
        cautions = {label: text for found in self._caution_checks().values() for label, text in found.items()}
        return Digest.of(self.data.years, self._values, self.convergence().ok, cautions)

    @functools.cached_property
    def _refits(self) -> dict[Any, Digest]:
        return {}

    def _refit_sampling(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        for key in settings.keys() - set(REFIT_SETTINGS):
            raise unknown("setting of a refit", key, REFIT_SETTINGS)
        given = {key: value for key, value in settings.items() if key in SAMPLING_KEYS}
        sampling = dataclasses.asdict(self._card.settings(given))
        dropped = {key for key, value in given.items() if value is None} - {"seed", "sampler", "chains"}
        return {key: value for key, value in sampling.items() if value is not None and key not in dropped}

    def _refit(self, stock: Stock, settings: Mapping[str, Any], *, peeled: bool = False) -> Digest:
        sampling = self._refit_sampling(settings)
        key = peeled, stock.years[-1], tuple(stock.index.columns), tuple(sampling.items())
        if key not in self._refits:
            parent = type(self)(dataclasses.replace(self._card, sampling=sampling), self._assessment, self._tree)
            refit = parent._narrowed_fit(stock, cores=settings.get("cores"), progress=settings.get("progress"))
            forecast = refit._next_indices(self._assessment) if peeled else refit._digest.forecast
            self._refits[key] = dataclasses.replace(refit._digest, forecast=forecast)
        return self._refits[key]

    def _next_indices(self, later: Any) -> pd.Series:
        return self._assessment.forecast(self._p, self._values["P"], later)

    def _without(self, series: str) -> Stock:
        return self.data.without(series)

    @property
    def _last_year_of_data(self) -> int:
        """Peels are counted back from here. An index may run on for a year after the catches."""
        return int(self.data.index.index[-1])

    def _idle_peels(self, peels: int) -> int:
        """How many of these peels drop no index and no effort."""
        observed = self.data.index.dropna(how="all").index.tolist()
        if self.data.effort is not None:
            observed += self.data.effort.dropna().index.tolist()
        return min(self._last_year_of_data - max(observed), peels)

    def _possible_peels(self, wanted: int) -> int:
        """How many of these peels leave enough data to fit."""
        for peel in range(1, whole_number("peels", wanted, 0) + 1):
            try:
                self.data.until(self._last_year_of_data - peel)
            except DataError:
                return peel - 1
        return wanted

    def _peels(self, peels: int, settings: Mapping[str, Any]) -> list[Digest]:
        possible, last = self._possible_peels(whole_number("peels", peels, 1)), self._last_year_of_data
        if possible < peels:
            raise DataError(
                f"These data allow {possible} peels, not {peels}: too little is left to fit by {last - possible - 1}."
            )
        return [self._refit(self.data.until(last - peel), settings, peeled=True) for peel in range(1, peels + 1)]

    def _warn_of(self, fits: Mapping[str, Digest]) -> None:
        """Warn of fits that did not converge, and of each caution that a refit has and this fit has not."""
        for name, each in fits.items():
            if own := [text for label, text in each.cautions.items() if label not in self._digest.cautions]:
                message = f"{self.name}: {name} may be wrong. {' '.join(own)}"
                warnings.warn(message, DataWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
        if failed := [name for name, each in fits.items() if not each.converged]:
            advice = "To sample the refits for longer, give draws=None, or raise max_draws."
            message = f"{self.name}: these did not converge: {', '.join(failed)}. {advice}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)

    def retrospective(self, peels: int = 5, **settings: Any) -> Retrospective:
        """Refit with the last 1 to `peels` years of both catches and indices dropped. `.rho` is Mohn's rho.

        Years are counted back from the last datum. If that is an index after the catches, peel 1 drops it alone.
        `settings` are those of sampling, as `fishstan.fit` takes them.
        """
        peeled = self._peels(peels, settings)
        fits = {f"peel {number}": peel for number, peel in enumerate(peeled, start=1)}
        self._warn_of({"the full fit": self._digest} | fits)
        return refits.retrospective(self._digest, peeled, self._idle_peels(peels))

    def hindcast(self, peels: int = 5, *, by_year: bool = False, **settings: Any) -> pd.DataFrame:
        """Each index's MASE, from the peels' forecasts of the next year. Below 1 beats "the same as last time".

        With `by_year`, the forecasts themselves.
        """
        peeled = self._peels(peels, settings)
        table = refits.forecasts(self.data.index, peeled)
        if table["forecast"].isna().any():
            raise DataError("A hindcast cannot be derived: this model's law has no median in a year past its data.")
        if table.empty:
            raise DataError(f"No index was observed both in the last {peels} years and before. Give more peels.")
        self._warn_of({f"peel {number}": peel for number, peel in enumerate(peeled, start=1)})
        return table if by_year else refits.mase(table)

    def leave_one_index_out(self, *, by_year: bool = False, **settings: Any) -> pd.DataFrame:
        """The last year's medians with no index left out, and with each in turn. With `by_year`, the whole paths.

        An index is skipped if the others are too short to be fitted without it.
        """
        counts = self.data.index.count()
        names = [name for name in counts.index if len(counts) == 1 or counts.drop(name).max() > 1]
        without = {name: self._refit(self._without(name), settings) for name in names}
        fits = {f"the fit without {name}": each for name, each in without.items()}
        self._warn_of({"the full fit": self._digest} | fits)
        paths = refits.stacked_paths({refits.NONE_LEFT_OUT: self._digest} | without, "left_out")
        if by_year:
            return paths
        table = refits.left_out(paths)
        table.attrs["skipped"] = [name for name in counts.index if name not in names]
        return table
